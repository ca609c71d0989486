"""Word the warning of a fit that is not converged. A cause is named only after a test."""

import math
from typing import NamedTuple

import numpy as np

from .._design.distances import FAR
from .._inputs.mistakes import Mistake, other_interpretations
from .._inputs.settings import Settings
from .._law.shape import DIM
from .._records.candidate import Ambiguity, Score
from .._utils import Array
from .readings import Case, looks_like_decibels, suspicions
from .status import Failure, Result

# Another interpretation must leave less than this share of what the fit leaves unexplained.
_MUCH_BETTER = 0.25
# Where no signal is found, other readings are tried on an X of up to this many entries.
_MOST_RETRIED = 2**20


_IN_PARTS = (
    "The selected columns fall into parts that share no row, as the levels of one factor do, so y "
    "does not show the relative signs of the parts."
)
# The failures that are their own cause.
_CAUSES = {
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
    Failure.PARTS: f"Two signals fit alike, so y cannot tell them apart. {_IN_PARTS}",
    Failure.SYMMETRY: (
        "Two signals fit alike: X has a symmetry, by which another signal gives exactly the same "
        "y, so y cannot tell them apart. Add measurements of another kind."
    ),
}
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
_TWO_FIT = (Failure.SYMMETRY, Failure.PARTS, Failure.DISAGREEMENT, Failure.AMBIGUOUS)


class Explanation(NamedTuple):
    """What to tell the user."""

    text: str
    #: Whether the restarts did agree, so that the fit is rough rather than failed.
    reproducible: bool = False


def explain(case: Case, advice: str) -> Explanation:
    """Return the cause if a test finds one, and otherwise what the diagnosis saw."""
    if case.diagnosis.failure in _TWO_FIT and not _fits(case.score):
        case.diagnosis = case.diagnosis._replace(failure=Failure.UNEXPLAINED)
    if not case.setup.design.active.any():
        return Explanation("X is zero, so it cannot explain y.")
    if case.diagnosis.failure in _CAUSES:
        return Explanation(_CAUSES[case.diagnosis.failure])
    if case.result.link is not None and case.diagnosis.failure is not Failure.NO_SIGNAL:
        return _finding(case, advice)
    is_negative = case.given.sum() <= 0 and not case.measurements.fit_dark
    if is_negative and case.model.linked is None and not looks_like_decibels(case.given):
        return Explanation(
            "y is negative on average. Pass magnitudes, with no mean or excess background removed."
        )
    left = _MUCH_BETTER * case.score.risk / case.score.contrast
    # Its ranks are the same under most readings, so a large table is spared their fits.
    is_large = math.prod(case.setup.design.shape) > _MOST_RETRIED
    is_spared = is_large and case.diagnosis.failure is Failure.NO_SIGNAL
    for changes, cause in [] if is_spared else suspicions(case):
        other = case.retry(**changes).score
        if other.plausible and other.risk / other.contrast < left:
            return Explanation(cause)
    return _finding(case, advice)


def _fits(score: Score) -> bool:
    """Whether a fit leaves of y only noise, or a small part of the signal."""
    return score.exact or (score.explains and min(score.missing, score.noise) < FAR**2)


def _finding(case: Case, advice: str) -> Explanation:
    (error, failure), (m, n) = case.diagnosis, case.setup.design.shape
    if failure is Failure.MISFIT:
        return Explanation(
            f"The fit is reproducible, but the model misses {case.score.noise**0.5:.0%} of the "
            f"amplitudes, which puts its error at about {error:.2f}.",
            reproducible=True,
        )
    if failure is Failure.SEVERAL_FIELDS:
        return Explanation(
            "y depends on X, but not through one field alone: X still predicts the residual. That "
            f"puts the error of the field at about {error:.2f}.",
            reproducible=True,
        )
    if failure is Failure.COLLINEAR:
        alike = case.model.settings.names_of(
            (case.result.candidate.ambiguity or Ambiguity()).columns
        )
        return Explanation(
            f"Columns {alike} of X are so alike that y cannot tell them apart: exchanging "
            f"them moves the signal by {error:.2f}, and the predictions by no more than chance. "
            "Take more measurements, or less noisy ones; or keep only some of these columns.",
            reproducible=True,
        )
    if failure is Failure.NOISE:
        return Explanation(
            f"y pins the signal down only loosely: its residual leaves room for an error of about "
            f"{error:.2f}.",
            reproducible=True,
        )
    if failure is Failure.NO_SIGNAL:
        return Explanation(
            "No search found a signal that explains y: no support beats no column at all, so y may "
            f"be unrelated to X. If it is not, take more measurements, or {advice}."
        )
    finding = _FINDINGS[failure or Failure.UNEXPLAINED].format(error=error)
    if failure is Failure.UNEXPLAINED and case.model.linked is not None:
        finding = "y depends on X, but the square law explains only a part of it."
        if case.model.settings.fit_link is False:
            return Explanation(f"{finding} Pass fit_link='auto' to learn its law, or {advice}.")
    if (saturated := case.measurements.saturated) is not None and saturated.mean() > DIM:
        return Explanation(
            f"{finding} {saturated.mean():.0%} of y is tied at its top, so the detector looks "
            "saturated: shorten the exposure."
        )
    if failure is Failure.AMBIGUOUS:
        return Explanation(f"{finding} Measurements of another kind would decide between them.")
    if m < 2 * case.setup.design.entry_dof * n:
        return Explanation(
            f"{finding} {m} measurements of {n} unknowns fix only a simple signal, so take more "
            f"measurements, or {advice}."
        )
    return Explanation(f"{finding} To search further, {advice}.")


def warning_text(name: str, explanation: Explanation, converged: Array, residual: Array) -> str:
    """Return the whole warning, about the first target that is not converged."""
    failed = np.flatnonzero(~converged)
    detail = f"(relative residual {residual[failed[0]]:.3g}). {explanation.text}"
    if len(converged) > 1:
        return (
            f"{name} did not recover {len(failed)} of {len(converged)} targets, of which the first "
            f"is target {failed[0]} {detail}"
        )
    if explanation.reproducible:
        return f"{name} found only a rough signal {detail}"
    return f"{name} did not recover the signal {detail}"


def explain_failure(case: Case, mistake: Mistake | None) -> Explanation:
    """Return what is wrong with one target: its mistake if it has one, or what tests find."""
    explanation = (
        Explanation(mistake.text) if mistake else explain(case, case.model.settings.advice)
    )
    notes = other_interpretations(case.model.matrix, case.y)
    return explanation._replace(text=f"{explanation.text} {notes}".rstrip())


def notices_on_columns(
    settings: Settings, results: list[Result], duplicates: dict[int, int], twins: dict[int, int]
) -> list[str]:
    """Return the warnings on what y leaves open of the selected columns, converged or not."""

    def names_if_selected(firsts: dict[int, int]) -> str:
        selected = {
            first
            for column, first in firsts.items()
            if any(result.candidate.coef[[column, first]].any() for result in results)
        }
        columns = {column for column, first in firsts.items() if first in selected}
        return settings.names_of(sorted(columns | selected))

    notices = []
    if names := names_if_selected(duplicates):
        notices.append(
            f"Columns {names} of X include multiples of each other, so alike that y cannot tell "
            "them apart. The first of each set takes the whole coefficient."
        )
    if names := names_if_selected(twins):
        notices.append(
            f"Columns {names} of X include multiples of each other up to a constant. Beside an "
            "offset, y cannot tell them apart."
        )
    converged = (result.candidate.ambiguity for result in results if not result.diagnosis.failure)
    if any(ambiguity is not None and ambiguity.in_parts for ambiguity in converged):
        notices.append(f"{_IN_PARTS} Only small coefficients are in doubt, and error_ counts them.")
    return notices


def explain_timeout(settings: Settings, mistake: Mistake | None) -> Explanation:
    """Say that there was no time to go on, or to look for a cause."""
    cause = f" {mistake.text}" if mistake else ""
    return Explanation(
        f"The time ran out (max_time={settings.max_time:g}), so coef_ is the best answer so far. "
        f"To go on from it, raise max_time and pass it as coef_init.{cause}"
    )
