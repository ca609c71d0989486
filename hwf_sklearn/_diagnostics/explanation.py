"""Word the warning of a fit that is not converged. A cause is named only after a test."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._detector import Measurements
from .._inputs.mistakes import Mistake, other_interpretations
from .._inputs.scaling import MeasurementModel, MeasurementModels, Settings
from .._inputs.validation import RawMeasurements, as_complex_matrix
from .._loss import MEAN_AMPLITUDE_SQUARED, percentile, sampled
from .._multistart.loop import Multistart
from .._multistart.schedule import Schedule, Target
from .._priors.choice import brief_priors
from .._problem import FAR, Ambiguity, Score, design_of, signals_of
from .._utils import Array, amplitude_of, lazy
from .results import Result
from .status import Failure

_OTHER = {"intensity": "amplitude", "amplitude": "intensity"}
# At this distance from the mean amplitude of a normal field, y is plainly no such field.
_ODD = 0.1
# Another interpretation must leave less than this share of what the fit leaves unexplained.
_MUCH_BETTER = 0.25
# The share of its intensities, real and complex, below a twentieth of their mean.
_DIM, _DIM_SHARE = 0.05, {1: 0.177, 2: 0.049}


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


class Case:
    """One target that is not converged."""

    def __init__(
        self,
        model: MeasurementModel,
        y: RawMeasurements,
        measurements: Measurements,
        result: Result,
    ) -> None:
        self.model, self.y, self.measurements, self.result = model, y, measurements, result
        self.properties, self.measurement = model.properties, model.settings.measurement
        self.score, self.diagnosis = result.candidate.score, result.diagnosis
        if self.diagnosis.failure in _TWO_FIT and not _fits(self.score):
            self.diagnosis = self.diagnosis._replace(failure=Failure.UNEXPLAINED)
        #: Its measured values, as the user gave them.
        self.given = y.values[0] if y.measured is None else y.values[y.measured]

    @lazy
    def predicted(self) -> Array:
        """The moduli that its estimate predicts, in normalised units."""
        candidate = self.result.candidate
        candidate = self.model.in_normalised_units(
            self.measurements, candidate.coef, candidate.offset
        )
        design = design_of(self.properties.design, [candidate])
        return abs(design.forward(signals_of(design, [candidate])))[0]

    def retry(
        self,
        convert: Callable[[Array], Array] = np.asarray,
        as_complex: bool = False,
        **changes: Any,
    ) -> Score:
        """Score a brief fit with ``convert`` applied to y, a complex signal, or other settings."""
        model, y = self.model, self.y._replace(values=convert(self.y.values))
        settings = replace(model.settings, **changes)
        if as_complex or not settings.tuned or settings.shared_support:
            matrix = as_complex_matrix(model.matrix) if as_complex else model.matrix
            model = MeasurementModels(matrix, y, replace(settings, tuned=True)).make(0)
        else:
            model = model._replace(settings=settings)
        schedule = Schedule(brief_priors(model.properties, self.result.solved_under))
        target = Target(0, self.result.candidate.coef)
        Multistart(schedule, model, y).run([target], schedule.initial_stages)
        return target.score


class Explanation(NamedTuple):
    """What to tell the user."""

    text: str
    #: Whether the restarts did agree, so that the fit is rough rather than failed.
    reproducible: bool = False


def explain(case: Case, advice: str) -> Explanation:
    """Return the cause if a test finds one, and otherwise what the diagnosis saw."""
    if not case.properties.design.active.any():
        return Explanation("X is zero, so it cannot explain y.")
    if case.diagnosis.failure in _CAUSES:
        return Explanation(_CAUSES[case.diagnosis.failure])
    if (
        case.given.sum() <= 0
        and not case.measurements.fit_dark
        and not _looks_like_decibels(case.given)
    ):
        return Explanation(
            "y is negative on average. Pass magnitudes, with no mean or excess background removed."
        )
    left = _MUCH_BETTER * case.score.risk / case.score.contrast
    for changes, cause in _suspicions(case):
        other = case.retry(**changes)
        if other.plausible and other.risk / other.contrast < left:
            return Explanation(cause)
    return _finding(case, advice)


def _fits(score: Score) -> bool:
    """Whether a fit leaves of y only noise, or a small part of the signal."""
    return score.exact or (score.explains and min(score.missing, score.noise) < FAR**2)


def _finding(case: Case, advice: str) -> Explanation:
    (error, failure), (m, n) = case.diagnosis, case.properties.design.shape
    if failure is Failure.MISFIT:
        return Explanation(
            f"The fit is reproducible, but the model misses {case.score.noise**0.5:.0%} of the "
            f"amplitudes, which puts its error at about {error:.2f}.",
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
    finding = _FINDINGS[failure or Failure.UNEXPLAINED].format(error=error)
    if (saturated := case.measurements.saturated) is not None and saturated.mean() > _DIM:
        return Explanation(
            f"{finding} {saturated.mean():.0%} of y is tied at its top, so the detector looks "
            "saturated: shorten the exposure."
        )
    if failure is Failure.AMBIGUOUS:
        return Explanation(f"{finding} Measurements of another kind would decide between them.")
    if m < 2 * case.properties.design.entry_dof * n:
        return Explanation(
            f"{finding} {m} measurements of {n} unknowns fix only a simple signal, so take more "
            f"measurements, or {advice}."
        )
    return Explanation(f"{finding} To search further, {advice}.")


def _suspicions(case: Case) -> Iterator[tuple[dict[str, Any], str]]:
    """Yield only the other interpretations of y that something points to, since each is a fit."""
    design, y = case.properties.design, sampled(case.measurements.y[0])
    if (case.given > 0).any() and _hints_at_other_measurement(case):
        other = _OTHER[case.measurement]
        cause = f"y is explained when read as {other} values: pass measurement={other!r}."
        yield {"measurement": other}, cause
    if _looks_like_decibels(case.given):
        top, divisor = case.given.max(), 10 if case.measurement == "intensity" else 20
        cause = f"y is explained when read as decibels (dB): pass 10 ** (y / {divisor})."
        yield {"convert": lambda values: 10 ** (np.minimum(values - top, 0) / divisor)}, cause
    if not case.measurements.fit_dark and _too_few_dim(y, design.field_dof):
        cause = (
            "y is explained with a constant background, or dark level: subtract it, or pass "
            "fit_intercept=True to a tuned estimator."
        )
        yield {"fit_intercept": True}, cause
    lowest = percentile(y[None], 0.005)[0]
    if design.field_dof == 1 and not design.real and _too_few_dim(y - lowest, 1):
        cause = "y is explained by a complex signal behind this real X: pass X.astype(complex)."
        yield {"as_complex": True}, cause


def _hints_at_other_measurement(case: Case) -> bool:
    """Whether y would then be more like a Gaussian field's, or more like the failed fit."""

    def strain(amplitude: Array) -> Array:
        amplitude = amplitude / np.sqrt(np.mean(amplitude**2))
        cosine = case.predicted @ amplitude / np.linalg.norm(case.predicted) / len(amplitude) ** 0.5
        evenness = MEAN_AMPLITUDE_SQUARED[case.properties.design.field_dof]
        return np.array([abs(amplitude.mean() ** 2 - evenness), 1 - cosine])

    own = amplitude_of(case.measurements.y[0]).astype(float)
    other = own**2 if case.measurement == "intensity" else np.sqrt(own)
    return bool((strain(other) < np.minimum([1, 0.5] * strain(own), [_ODD, 1])).any())


def _looks_like_decibels(y: Array) -> bool:
    """Intensities have a tail of bright values. Their logarithms have a tail of dark ones."""
    centred = (y - y.mean()) / max(abs(y).max(), np.finfo(float).tiny)
    return bool((centred**3).mean() < -0.2 * (centred**2).mean() ** 1.5)


def _too_few_dim(y: Array, dof: int) -> bool:
    """Whether far fewer values are near 0 than a field of this kind gives."""
    count, expected = (y < _DIM * y.mean()).sum(), _DIM_SHARE[dof] * len(y)
    return bool(count < min(0.6 * expected, expected - 2 * expected**0.5))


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


def explain_failure(
    model: MeasurementModel, y: RawMeasurements, result: Result, mistake: Mistake | None
) -> Explanation:
    """Say what is wrong with the one target of y."""
    if mistake:
        explanation = Explanation(mistake.text)
    else:
        explanation = explain(Case(model, y, model.read(y), result), model.settings.advice)
    notes = other_interpretations(model.matrix, y)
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
