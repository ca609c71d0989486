"""Try other readings of y: as the other measurement, in decibels, on a baseline, or as complex."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._inputs.validation import RawMeasurements, as_complex_matrix, as_matrix
from .._law.detector import Measurements
from .._law.prediction import square_law
from .._law.shape import MEAN_AMPLITUDE_SQUARED, has_one_sign, has_too_few_dim, has_two_values
from .._method import Limits
from .._methods.choice_of_law import fits_as_well_as_link
from .._multistart.loop import Multistart
from .._multistart.row_sample import sampled_rows
from .._multistart.search import Search
from .._multistart.stages import Target
from .._plans.choice import MakePlans
from .._records.candidate import Candidate, field_of
from .._records.score import Score
from .._units import MeasurementModel, MeasurementModels
from .._utils import Array, amplitude_of, lazy, percentile, sampled
from .status import Failure, Result

_OTHER = {"intensity": "amplitude", "amplitude": "intensity"}
# At this distance from the mean amplitude of a normal field, y is plainly no such field.
_ODD = 0.1
# These limits make a retry cheap if it fails.
_BRIEF = Limits(n_restarts=8, max_iter=60)


class Retry(NamedTuple):
    """A fit under another reading of y, and the mean of y that it gives for each row of X."""

    candidate: Candidate
    means: Array

    @property
    def score(self) -> Score:
        return self.candidate.score


class Case:
    """One target that is not converged, or that has kept a link."""

    def __init__(
        self,
        model: MeasurementModel,
        y: RawMeasurements,
        result: Result,
        make_plans: MakePlans,
    ) -> None:
        self.model, self.y, self.result, self.make_plans = model, y, result, make_plans
        self.setup, self.measurement = model.setup, model.settings.measurement
        self.estimate = result.attempt or result.candidate
        self.score, self.diagnosis = self.estimate.score, result.diagnosis
        #: Its measured values, as the user gave them.
        self.given = y.values[0] if y.measured is None else y.values[y.measured]

    @lazy
    def measurements(self) -> Measurements:
        return self.model.read(self.y)

    @lazy
    def predicted(self) -> Array:
        """The moduli that its estimate predicts, in normalised units."""
        coef, offset = self.estimate.coef, self.estimate.offset
        candidate = self.model.in_normalised_units(self.measurements, coef, offset)
        return abs(field_of(self.setup.design, candidate))[0]

    def retry(
        self,
        decibels: int | None = None,
        as_complex: bool = False,
        from_guess: bool = False,
        **changes: Any,
    ) -> Retry:
        """Fit briefly with other settings, a complex signal, or y in decibels of this multiple.

        With ``from_guess``, the estimate is only refined.
        """
        model, y, top = self.model, self.y, self.given.max()
        if decibels is not None:
            y = y._replace(values=10 ** (np.minimum(y.values - top, 0) / decibels))
        settings = replace(model.settings, fit_link=None, **changes)
        needs_model = not settings.tuned or settings.shared_support or "fit_offset" in changes
        matrix, drawn = model.matrix, sampled_rows(model)
        if drawn is not None:  # A tall table is tried on its sample.
            rows, weights = drawn
            matrix = as_matrix(matrix.data[rows])
            y = RawMeasurements(
                values=y.values[:, rows], measured=None, single=y.single, weights=weights
            )
        if as_complex or needs_model or drawn is not None:
            matrix = as_complex_matrix(matrix) if as_complex else matrix
            model = MeasurementModels(matrix, y, replace(settings, tuned=True)).make(0)
        else:
            model = replace(model, settings=settings)
        plans = self.make_plans(model.setup, _BRIEF)
        solved = [plan for plan in plans if plan.prior in self.result.solved_under]
        search = Search(plans=solved or plans[:1])
        target, loop = Target(index=0, coef_init=self.estimate.coef), Multistart(search, model, y)
        loop.run(
            [target], loop.schedule.first_stage if from_guess else loop.schedule.initial_stages
        )
        if not target.ranking:
            return Retry(
                candidate=Candidate.zero(model.setup.design), means=np.zeros(self.y.values.shape[1])
            )
        best = target.ranking[0]
        coef, offsets, intercepts = model.in_user_units(model.read(y), [best])
        fields = (model if drawn is None else self.model).matrix.fields(coef, offsets)
        means = square_law(fields, intercepts, settings.measurement)[0]
        if decibels is not None:
            means = top + decibels * np.log10(np.maximum(means, np.finfo(means.dtype).tiny))
        return Retry(candidate=best, means=means)


def hint_under_link(case: Case) -> str | None:
    """Return how to name a law that fits as well as the link does, and needs no offset.

    Such a law gives ``coef_`` its true scale. It rises, and its field passes through 0.
    """
    model, link = case.model, case.result.link
    assert model.linked is not None and link is not None
    linked, fitted = model.linked.read(case.y), case.result.candidate
    candidate = model.linked.in_normalised_units(linked, fitted.coef, fitted.offset)
    field = field_of(model.linked.setup.design, candidate)[0]
    if link.slopes.sum() <= 0 or has_one_sign(field) or has_two_values(case.given):
        return None
    for changes, cause in suspicions(case):
        # A complex signal is two fields, and is sought afresh.
        as_complex = changes.get("as_complex", False)
        if as_complex != (case.diagnosis.failure is Failure.SEVERAL_FIELDS):
            continue
        other = case.retry(**changes, fit_offset=False, from_guess=not as_complex)
        if other.score.explains and fits_as_well_as_link(model.linked, linked, candidate, *other):
            name = model.settings.name
            return f"{name} has learnt a link, but {cause} That gives coef_ its true scale."
    return None


def suspicions(case: Case) -> Iterator[tuple[dict[str, Any], str]]:
    """Yield only the other interpretations of y that something points to, since each is a fit."""
    design, y = case.setup.design, sampled(case.measurements.y[0])
    if (case.given > 0).any() and _hints_at_other_measurement(case):
        other = _OTHER[case.measurement]
        cause = f"y is explained when read as {other} values: pass measurement={other!r}."
        yield {"measurement": other}, cause
    if looks_like_decibels(case.given):
        divisor = 10 if case.measurement == "intensity" else 20
        cause = f"y is explained when read as decibels (dB): pass 10 ** (y / {divisor})."
        yield {"decibels": divisor}, cause
    if not case.measurements.fit_intercept and has_too_few_dim(y, design.field_dof):
        cause = (
            "y is explained with a constant background, or baseline: subtract it, or pass "
            "fit_intercept=True to a tuned estimator."
        )
        yield {"fit_intercept": True}, cause
    lowest = percentile(y[None], 0.005)[0]
    if design.field_dof == 1 and not design.real and has_too_few_dim(y - lowest, 1):
        cause = "y is explained by a complex signal behind this real X: pass X.astype(complex)."
        yield {"as_complex": True}, cause


def _hints_at_other_measurement(case: Case) -> bool:
    """Whether y would then be more like a Gaussian field's, or more like the failed fit."""

    def strain(amplitude: Array) -> Array:
        amplitude = amplitude / np.sqrt(np.mean(amplitude**2))
        cosine = case.predicted @ amplitude / np.linalg.norm(case.predicted) / len(amplitude) ** 0.5
        evenness = MEAN_AMPLITUDE_SQUARED[case.setup.design.field_dof]
        return np.array([abs(amplitude.mean() ** 2 - evenness), 1 - cosine])

    own = amplitude_of(case.measurements.y[0]).astype(float)
    other = own**2 if case.measurement == "intensity" else np.sqrt(own)
    return bool((strain(other) < np.minimum([1, 0.5] * strain(own), [_ODD, 1])).any())


def looks_like_decibels(y: Array) -> bool:
    """Intensities have a tail of bright values. Their logarithms have a tail of dark ones."""
    centred = (y - y.mean()) / max(abs(y).max(), np.finfo(float).tiny)
    return bool((centred**3).mean() < -0.2 * (centred**2).mean() ** 1.5)
