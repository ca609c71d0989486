"""The wild bootstrap of a square: draw new y around a fit, and refit them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._data.design.matrix import Matrix
from .._data.inputs.settings import Settings
from .._data.inputs.validation import RawMeasurements
from .._data.prediction import square_law
from .._squares.law.detector import Measurements
from .._squares.multistart.estimates import final_estimates
from .._squares.multistart.loop import Multistart
from .._squares.multistart.search import Search
from .._squares.multistart.stages import Target
from .._squares.records.candidate import Candidate, design_of, signals_of
from .._squares.refine.jacobian import jacobian
from .._squares.refine.newton import MOST_COLUMN_ENTRIES
from .._squares.selection.size import resized
from .._squares.units.model import MeasurementModel
from .._squares.units.models import MeasurementModels
from .._utils import Array, abs2, row_energy
from .base import BasePhaseRetrieval

# A trial refit may enlarge the residuals by at most this factor.
_MOST_INFLATION = 5.0
# Values beyond this multiple of the mean count less and less in that factor.
_BRIGHT = 20.0


class Predictor(NamedTuple):
    """What gives the mean of y, with one entry for each target."""

    coef: Array
    offsets: Array
    intercepts: Array


class ResampleFitter:
    """Refines a fitted estimator's estimates for other y, each under its own prior."""

    def __init__(self, estimator: BasePhaseRetrieval, matrix: Matrix, settings: Settings) -> None:
        self.estimator = estimator
        self.matrix = matrix
        self.settings = settings

    def __call__(self, y: RawMeasurements, fitted: Predictor) -> Predictor:
        """Return refits from the estimator's own fit. The rows of y cycle through its targets."""
        count = len(y.values)
        guesses = fitted.coef[np.arange(count) % len(fitted.coef)]
        offsets = np.zeros(count, self.matrix.dtype)
        refitted = Predictor(
            coef=np.zeros_like(guesses), offsets=offsets, intercepts=np.zeros(count)
        )
        models = MeasurementModels(self.matrix, y, self.settings)
        for model in map(models.make, range(len(models.targets))):
            self._refit(model, y, guesses, refitted)
        return refitted

    def _refit(
        self, model: MeasurementModel, y: RawMeasurements, guesses: Array, into: Predictor
    ) -> None:
        """Refit a model's targets, each under its own prior, and write the results ``into``."""
        due = model.targets
        names = np.resize(self.estimator._prior_names(), len(guesses))[due]
        priors = self.estimator._plans(model.setup)
        plans = {plan.prior.name: plan for plan in priors}
        for name in np.unique(names):
            rows = due[names == name]
            search = Search(plans=[plans.get(name, priors[0])])
            loop = Multistart(search, model, y)
            targets = [Target(index=row, coef_init=guesses[row]) for row in rows]
            loop.run(targets, loop.schedule.first_stage)
            problem = loop.problem(targets)
            candidates = resized(model, problem.measurements, final_estimates(search, problem))
            found = model.in_user_units(problem.measurements, candidates)
            into.coef[rows], into.offsets[rows], into.intercepts[rows] = found

    def predict(self, fitted: Predictor) -> Array:
        """Return the mean of y for each target."""
        fields = self.matrix.fields(fitted.coef, fitted.offsets)
        return square_law(fields, fitted.intercepts, self.settings.is_amplitude)


class Noise(NamedTuple):
    """What the model of y says of each value, with one row for each target."""

    #: Whether it is only a lower bound.
    saturated: Array
    #: The deviation of the intensity that the fit has absorbed by the leverage of its row.
    absorbed: Array


def noise_of(
    fitted: Iterable[tuple[int, MeasurementModel, Measurements, Candidate]], y: RawMeasurements
) -> Noise:
    """Return what each fitted target's law says of the noise of its values."""
    noise = Noise(saturated=np.zeros(y.values.shape, bool), absorbed=np.zeros(y.values.shape))
    for target, model, measurements, candidate in fitted:
        if not candidate.coef.any():
            continue
        design = design_of(model.setup.design, [candidate])
        signals = signals_of(design, [candidate])
        fields = design.forward(signals)
        loss = measurements.law.learnt_loss(fields)
        saturated, binding = measurements.saturated, loss.binding
        if saturated is not None and binding is not None and (saturated & ~binding).any():
            noise.saturated[target] = y.values[target] == y.values[target].max()
        index = np.flatnonzero(signals)
        m = design.shape[0]
        if model.setup.suits_stepwise and len(index) * m <= MOST_COLUMN_ENTRIES:
            slope, gap = loss.linearise(fields)
            leverage = _leverage(jacobian(design, design.columns(index[None]), slope)[0])
            variance = row_energy(gap)[0] / max(loss.count_binding(gap)[0] - leverage.sum(), 1)
            deviation = loss.deviation(fields) * np.sqrt(leverage * variance)
            deviation *= 1 if measurements.row_size is None else measurements.row_size
            noise.absorbed[target] = design.padded(deviation)[0] * measurements.unit[0] ** 2
    return noise


def _leverage(slopes: Array) -> Array:
    """Return the share of each row's noise that a least-squares fit on these slopes follows."""
    _, sizes, basis = np.linalg.svd(np.nan_to_num(slopes), full_matrices=False)
    return abs2(basis[sizes > 100 * np.finfo(sizes.dtype).eps * sizes[0]]).sum(axis=0)


class Resampler:
    """Draws new y by the wild bootstrap, which gives each residual a random sign."""

    def __init__(
        self, fitter: ResampleFitter, y: RawMeasurements, fitted: Predictor, noise: Noise, seed: int
    ) -> None:
        self.fitter = fitter
        self.y = y
        self.fitted = fitted
        self.seed = seed
        predicted = fitter.predict(fitted)
        #: The values that have a residual, and the level that no drawn value may pass.
        self.known = np.ones(y.values.shape, bool) if y.measured is None else y.measured
        self.known = self.known & ~noise.saturated
        self.top = y.values.min(axis=1, keepdims=True, where=noise.saturated, initial=np.inf)
        self.centre = np.where(self.known, self._with_gains(predicted, y.values), y.values)
        self.absorbed = noise.absorbed * self.known
        if fitter.settings.is_amplitude:
            self.absorbed = np.sqrt(self.centre**2 + self.absorbed) - abs(self.centre)
        self.residual = self._restored(y.values - self.centre)
        self.residual *= self._inflation()

    def refitted(self, numbers: range) -> Array:
        """Return the coefficients of these resamples: for each, one row a target."""
        y = self._as_y([self._drawn(1 + number) for number in numbers])
        return self.fitter(y, self.fitted).coef

    def _restored(self, residual: Array) -> Array:
        """Return each residual with the variance back that its row's leverage has taken."""
        return np.hypot(residual, self.absorbed)

    def _inflation(self) -> Array:
        """Return the factor for the noise that is still lacking, as a trial refit shows it."""
        trial = self._drawn(0)
        predicted = self.fitter.predict(self.fitter(self._as_y([trial]), self.fitted))
        left = self._restored(trial - self._with_gains(predicted, trial))
        # Bright values steer the fit most, but a few very bright ones must not decide.
        light = abs(self.centre)
        weight = self.known * np.sqrt(light) / (light + _BRIGHT * light.mean(axis=1, keepdims=True))
        weight *= 1 if self.y.weights is None else np.sqrt(self.y.weights)
        before, after = (
            np.linalg.norm(weight * part, axis=1, keepdims=True) for part in (self.residual, left)
        )
        return np.fmin(np.fmax(before / after, 1), _MOST_INFLATION)

    def _with_gains(self, predicted: Array, values: Array) -> Array:
        """Return a prediction with each frame scaled to its values, since drift is no noise."""
        frames = self.fitter.matrix.frames()
        if frames is None:
            return predicted
        seen, expected = (
            np.array([np.bincount(frames, row) for row in part * self.known])
            for part in (values, predicted)
        )
        return predicted * np.where(expected > 0, seen / expected, 1)[:, frames]

    def _drawn(self, number: int) -> Array:
        """Return the y of the resample with this number."""
        signs = np.random.default_rng([self.seed, number]).choice([-1, 1], self.residual.shape)
        return np.minimum(self.centre + signs * self.residual, self.top)

    def _as_y(self, draws: list[Array]) -> RawMeasurements:
        measured = None if self.y.measured is None else np.tile(self.y.measured, (len(draws), 1))
        return RawMeasurements(
            values=np.vstack(draws), measured=measured, is_one_target=False, weights=self.y.weights
        )
