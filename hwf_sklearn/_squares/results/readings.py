"""Try other readings of y: as the other measurement, in decibels, on a baseline, or as complex."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._data.design.groups import Groups
from ..._data.inputs.validation import RawMeasurements, as_complex_matrix, as_matrix
from ..._data.prediction import square_law
from ..._data.shape import MEAN_AMPLITUDE_SQUARED, has_too_few_dim
from ..._utils import Array, amplitude_of, lazy, percentile, sampled
from ..law.detector import Measurements
from ..methods.base import Limits
from ..multistart.loop import Multistart
from ..multistart.row_sample import SampledRows, sampled_rows
from ..multistart.search import Search
from ..multistart.stages import Target
from ..plans.choice import MakePlans
from ..records.candidate import Candidate, field_of
from ..records.score import Score
from ..units.model import MeasurementModel
from ..units.models import MeasurementModels
from ..verdict.result import Result
from ..verdict.status import provisional_diagnosis

# At this distance from the mean amplitude of a normal field, y is plainly no such field.
_ODD = 0.1
# These limits make a retry cheap if it fails.
_BRIEF = Limits(n_restarts=8, max_iter=60)


class Reading(NamedTuple):
    """Another way to read y, and the words for it. What is not set stays as the user has it."""

    cause: str
    #: Whether y holds amplitudes where intensities were meant, or the reverse.
    swaps_measurement: bool = False
    #: The multiple of the logarithm, if y is in decibels.
    decibels: int | None = None
    has_baseline: bool = False
    #: Whether the signal is complex, although X is real.
    is_complex: bool = False
    #: The mask of the rows that are left out, since X seems to be wrong there.
    wrong_rows: Array | None = None
    #: The only columns of X that take part.
    columns: Array | None = None


class Retry(NamedTuple):
    """A fit under another reading of y in the user's units, and its mean for each row of X."""

    result: Result
    means: Array

    @property
    def score(self) -> Score:
        return self.result.candidate.score


class Case:
    """One target whose result may be better under another reading."""

    def __init__(
        self,
        model: MeasurementModel,
        y: RawMeasurements,
        result: Result,
        make_plans: MakePlans,
    ) -> None:
        self.model = model
        self.y = y
        self.result = result
        self.make_plans = make_plans
        self.setup = model.setup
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
        self, reading: Reading, *, guess: Array | None = None, allows_offset: bool = True
    ) -> Retry:
        """Return a brief fit under another reading. A ``guess`` is only refined."""
        y = self.y
        top = self.given.max()
        if reading.decibels is not None:
            y = y._replace(values=10 ** (np.minimum(y.values - top, 0) / reading.decibels))
        if reading.wrong_rows is not None:
            y = y.without(reading.wrong_rows)
        model, y = self._model_under(reading, y, allows_offset)
        plans = self.make_plans(model.setup, _BRIEF)
        solved = [plan for plan in plans if plan.prior in self.result.solved_under]
        loop = Multistart(Search(plans=solved or plans[:1]), model, y)
        columns = slice(None) if reading.columns is None else reading.columns
        start = (self.estimate.coef if guess is None else guess)[columns]
        target = Target(index=0, coef_init=start if start.any() else None)
        schedule = loop.schedule
        loop.run([target], schedule.initial_stages if guess is None else schedule.first_stage)
        if not target.ranking:
            nothing = Result(candidate=Candidate.zero(model.setup.design))
            return Retry(result=nothing, means=np.zeros(self.y.values.shape[1]))
        coef, offsets, intercepts = model.in_user_units(model.read(y), [target.best])
        if reading.columns is not None:
            whole = np.zeros((1, len(self.estimate.coef)), coef.dtype)
            whole[:, columns], coef = coef, whole
        of_all_rows = model if self._sample is None and reading.columns is None else self.model
        fields = of_all_rows.matrix.fields(coef, offsets)
        means = square_law(fields, intercepts, model.settings.is_amplitude)[0]
        if reading.decibels is not None:
            means = top + reading.decibels * np.log10(np.maximum(means, np.finfo(means.dtype).tiny))
        candidate = target.best._replace(coef=coef[0], offset=offsets[0].item())
        diagnosis = provisional_diagnosis(model.setup, target.best)
        result = Result(candidate=candidate, intercept=float(intercepts[0]), diagnosis=diagnosis)
        return Retry(result=result, means=means)

    @lazy
    def _sample(self) -> SampledRows | None:
        return sampled_rows(self.model)

    def _model_under(
        self, reading: Reading, y: RawMeasurements, allows_offset: bool
    ) -> tuple[MeasurementModel, RawMeasurements]:
        """Return the measurement model of a reading, and its y. A tall table gives its sample."""
        given, matrix = self.model.settings, self.model.matrix
        settings = replace(
            given,
            searches_ranks=False,
            is_amplitude=given.is_amplitude != reading.swaps_measurement,
            fit_intercept=given.fit_intercept or reading.has_baseline,
            fit_offset=given.fit_offset if allows_offset else False,
        )
        has_same_options = allows_offset and given.refine and not given.shared_support
        has_same_x = self._sample is None and not reading.is_complex and reading.wrong_rows is None
        if has_same_options and has_same_x and reading.columns is None:
            return replace(self.model, settings=settings), y
        if self._sample is not None:
            rows, weights = self._sample
            matrix = as_matrix(matrix.data[rows])
            y = RawMeasurements(
                values=y.values[:, rows],
                measured=None if y.measured is None else y.measured[:, rows],
                is_one_target=y.is_one_target,
                weights=weights,
            )
        if reading.columns is not None:
            matrix = as_matrix(matrix.columns(reading.columns).T)
            settings = replace(settings, signal_shape=matrix.shape[1:], groups=Groups())
        if reading.is_complex:
            matrix = as_complex_matrix(matrix)
        return MeasurementModels(matrix, y, replace(settings, refine=True)).make(0), y


def suspected_readings(case: Case) -> Iterator[Reading]:
    """Yield only the other readings of y that something points to, since each costs a fit."""
    design = case.setup.design
    y = sampled(case.measurements.y[0])
    is_amplitude = case.model.settings.is_amplitude
    if (case.given > 0).any() and _hints_at_other_measurement(case):
        other = "intensity" if is_amplitude else "amplitude"
        cause = f"y is explained when read as {other} values: pass measurement={other!r}."
        yield Reading(cause=cause, swaps_measurement=True)
    if looks_like_decibels(case.given):
        divisor = 20 if is_amplitude else 10
        cause = f"y is explained when read as decibels (dB): pass 10 ** (y / {divisor})."
        yield Reading(cause=cause, decibels=divisor)
    if not case.measurements.fit_intercept and has_too_few_dim(y, design.field_dof):
        cause = (
            "y is explained with a constant background, or baseline: subtract it, or "
            + ("pass" if case.model.settings.refine else "use an estimator with refinement and")
            + " fit_intercept=True."
        )
        yield Reading(cause=cause, has_baseline=True)
    lowest = percentile(y[None], share=0.005)[0]
    if design.field_dof == 1 and not design.real and has_too_few_dim(y - lowest, field_dof=1):
        cause = "y is explained by a complex signal behind this real X: pass X.astype(complex)."
        yield Reading(cause=cause, is_complex=True)


def _hints_at_other_measurement(case: Case) -> bool:
    """Whether y would then be more like a normal field's, or far more like the failed fit."""

    def distances(amplitude: Array) -> tuple[float, float]:
        """Return how far some amplitudes are from those of a normal field, and from the fit."""
        amplitude = amplitude / np.sqrt(np.mean(amplitude**2))
        cosine = case.predicted @ amplitude / np.linalg.norm(case.predicted) / len(amplitude) ** 0.5
        evenness = MEAN_AMPLITUDE_SQUARED[case.setup.design.field_dof]
        return abs(amplitude.mean() ** 2 - evenness), 1 - cosine

    as_given = amplitude_of(case.measurements.y[0]).astype(float)
    swapped = np.sqrt(as_given) if case.model.settings.is_amplitude else as_given**2
    new_from_normal, new_from_fit = distances(swapped)
    from_normal, from_fit = distances(as_given)
    return bool(new_from_normal < min(from_normal, _ODD) or new_from_fit < min(from_fit / 2, 1))


def looks_like_decibels(y: Array) -> bool:
    """Whether y has a tail of dark values, as logarithms do, and not one of bright values."""
    centred = (y - y.mean()) / max(abs(y).max(), np.finfo(float).tiny)
    return bool((centred**3).mean() < -0.2 * (centred**2).mean() ** 1.5)
