"""Word the warning of a fit that is not converged. A cause is named only after a test."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._data.design.distances import FAR
from ..._data.inputs.mistakes import Mistake, other_interpretations
from ..._data.inputs.settings import Settings
from ..._utils import Array
from ..records.candidate import Ambiguity
from ..records.score import Score
from ..verdict.result import Failure
from .notices import IN_PARTS
from .readings import Case, looks_like_decibels, suspected_readings

# Another interpretation must leave less than this share of what the fit leaves unexplained.
_BETTER_READING = 0.25
# Where no signal is found, other readings are tried on an X of up to this many entries.
_MOST_RETRIED = 2**20
# Saturation is named from this share of y on.
_MUCH_SATURATION = 0.05


NO_SIGNAL = (
    "No search found a signal that explains y: it shows no dependence on any column, and may be "
    "unrelated to X. Check that the rows of X and y match, or take more measurements."
)
#: The failures that are their own cause.
CAUSES = {
    Failure.BOUND: (
        "The signal has more entries than n_nonzero_coefs allows: raise it, or use None."
    ),
    Failure.BOX: (
        "The object does not fit its box: a larger one explains y much better. Enlarge the "
        "signal_shape of Fourier, or the support if you gave one."
    ),
    Failure.UNLIT: (
        "X leaves many entries of the signal dark: no mask lights them, so y says nothing of them. "
        "Add masks that light every entry."
    ),
    Failure.ONE_MASK: (
        "Behind a single mask, every shift of a complex signal has a twin that gives the same y. "
        "Add a mask, or pass real=True or positive=True if the signal is so."
    ),
    Failure.ONE_AXIS: (
        "Fourier magnitudes along one axis do not fix a dense signal, however finely they are "
        "sampled: many others have the same ones. Add measurements of another kind, such as masks."
    ),
    Failure.DARK: (
        "y cannot tell the dark level from a change of the signal. Measure the dark level, "
        "subtract it, and pass fit_intercept=False."
    ),
    Failure.PARTS: f"Two signals fit alike, so y cannot tell them apart. {IN_PARTS}",
    Failure.SYMMETRY: (
        "Two signals fit alike: X has a symmetry, by which another signal gives exactly the same "
        "y, so y cannot tell them apart. Add measurements of another kind."
    ),
}
# What the diagnosis saw, where restarts agree on a rough fit.
_ROUGH_FINDINGS = {
    Failure.MISFIT: (
        "The fit is reproducible, but the model misses {missed:.0%} of the amplitudes, which puts "
        "its error at about {error:.2f}."
    ),
    Failure.COLLINEAR: (
        "Columns {alike} of X are so alike that y cannot tell them apart: exchanging them moves "
        "the signal by {error:.2f}, and the predictions by no more than chance. Take more "
        "measurements, or less noisy ones; or keep only some of these columns."
    ),
    Failure.NOISE: (
        "y pins the signal down only loosely: its residual leaves room for an error of about "
        "{error:.2f}."
    ),
}
# What it saw otherwise. Advice follows each of these.
_FINDINGS = {
    Failure.UNEXPLAINED: "No search found a signal that explains y.",
    Failure.UNCONFIRMED: "The searches disagree: other starts did not confirm this answer.",
    Failure.DISAGREEMENT: (
        "The searches disagree: they end at different signals that fit alike, so y cannot tell "
        "them apart."
    ),
    Failure.AMBIGUOUS: (
        "Two signals fit alike, so y cannot tell them apart (error about {error:.2f})."
    ),
}
# The failures whose words say that two signals fit. Where neither does, y is unexplained.
_TWO_FIT = (
    Failure.SYMMETRY,
    Failure.PARTS,
    Failure.DISAGREEMENT,
    Failure.AMBIGUOUS,
    Failure.COLLINEAR,
)


class Explanation(NamedTuple):
    """What to tell the user."""

    text: str
    #: Whether the restarts did agree, so that the fit is rough rather than failed.
    is_reproducible: bool = False


def _fits(score: Score) -> bool:
    """Whether a fit leaves of y only noise, or a small part of the signal."""
    left = min(score.error.missing, score.misfit.variance)
    return score.is_exact or (score.explains and left < FAR**2)


def _explain(case: Case) -> Explanation:
    """Return the cause if a test finds one, and otherwise what the diagnosis saw."""
    failure = case.diagnosis.failure or Failure.UNEXPLAINED
    if failure in _TWO_FIT and not _fits(case.score):
        failure = Failure.UNEXPLAINED
    if cause := _cause(case, failure):
        return Explanation(text=cause)
    if failure not in _ROUGH_FINDINGS:
        return Explanation(text=_finding_with_advice(case, failure))
    ambiguity = case.result.candidate.ambiguity or Ambiguity()
    text = _ROUGH_FINDINGS[failure].format(
        error=case.diagnosis.error,
        missed=case.score.misfit.variance**0.5,
        alike=case.model.settings.names_of(ambiguity.columns),
    )
    return Explanation(text=text + _law_advice(case, failure), is_reproducible=True)


def _law_advice(case: Case, failure: Failure) -> str:
    """Return the estimator's advice on another law, if the square is not close to y."""
    is_close = case.score.is_plausible and case.score.misfit.variance < FAR**2
    advice = case.model.settings.advice_on_law
    if not advice or (is_close and failure is not Failure.MISFIT):
        return ""
    return f" y may not be |X @ coef|**2: {advice}."


def _cause(case: Case, failure: Failure) -> str | None:
    """Return the cause that X, y or a fit under another reading of y shows, if there is one."""
    design = case.setup.design
    if not design.active.any():
        return "X is zero, so it cannot explain y."
    if failure in CAUSES:
        return CAUSES[failure]
    is_negative = case.given.sum() <= 0 and not case.measurements.fit_intercept
    if is_negative and case.model.plain is None and not looks_like_decibels(case.given):
        return (
            "y is negative on average. Pass magnitudes, with no mean or excess background removed."
        )
    if failure is Failure.NO_SIGNAL and math.prod(design.shape) > _MOST_RETRIED:
        return None  # The ranks of y are the same under most readings.
    limit = _BETTER_READING * case.score.criteria.risk / case.score.misfit.total_variance
    for reading in suspected_readings(case):
        score = case.retry(reading).score
        if score.is_plausible and score.criteria.risk / score.misfit.total_variance < limit:
            return reading.cause
    return None


def _finding_with_advice(case: Case, failure: Failure) -> str:
    """Return what the diagnosis of a failed fit saw, and what to try next."""
    design, advice = case.setup.design, case.model.settings.advice
    if failure is Failure.NO_SIGNAL:
        return f"{NO_SIGNAL} If y is |X @ coef|**2, {advice}."
    finding = _FINDINGS[failure].format(error=case.diagnosis.error)
    if failure is Failure.UNEXPLAINED and case.model.plain is not None:
        finding = "y depends on X, but the square law explains only a part of it."
    finding += _law_advice(case, failure)
    saturated = case.measurements.saturated
    if saturated is not None and saturated.mean() > _MUCH_SATURATION:
        return (
            f"{finding} {saturated.mean():.0%} of y is tied at its top, so the detector looks "
            "saturated: shorten the exposure."
        )
    if failure is Failure.AMBIGUOUS:
        return f"{finding} Measurements of another kind would decide between them."
    m, n = design.shape
    if m < 2 * design.entry_dof * n:
        return (
            f"{finding} {m} measurements of {n} unknowns fix only a simple signal, so take more "
            f"measurements, or {advice}."
        )
    return f"{finding} To search further, {advice}."


class TargetNames(NamedTuple):
    """The word for a target, and the name or number of each."""

    singular: str
    plural: str
    names: list[Any]


def warning_text(
    name: str, explanation: Explanation, converged: Array, residual: Array, targets: TargetNames
) -> str:
    """Return the whole warning, about the first target that is not converged."""
    failed = np.flatnonzero(~converged)
    detail = f"(relative residual {residual[failed[0]]:.3g}). {explanation.text}"
    if len(converged) > 1:
        first = f"{targets.singular} {targets.names[failed[0]]!r}"
        return (
            f"{name} did not recover {len(failed)} of {len(converged)} {targets.plural}, of which "
            f"the first is {first} {detail}"
        )
    if explanation.is_reproducible:
        return f"{name} found only a rough signal {detail}"
    return f"{name} did not recover the signal {detail}"


def explain_failure(case: Case, mistake: Mistake | None) -> Explanation:
    """Return what is wrong with one target: its mistake if it has one, or what tests find."""
    explanation = Explanation(text=mistake.text) if mistake else _explain(case)
    notes = other_interpretations(case.model.matrix, case.y)
    return explanation._replace(text=f"{explanation.text} {notes}".rstrip())


def explain_timeout(settings: Settings, mistake: Mistake | None) -> Explanation:
    """Return that there was no time to go on, or to look for a cause."""
    text = (
        f"The time ran out (max_time={settings.max_time:g}), so coef_ is the best answer so far. "
        "To go on from it, raise max_time and pass it as coef_init."
    )
    return Explanation(text=f"{text} {mistake.text}" if mistake else text)
