"""Error bars for each entry of a recovered signal."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils import Bunch, check_random_state, check_scalar
from sklearn.utils.validation import check_is_fitted

from ._base import BasePhaseRetrieval, TunedEstimator
from ._design.operator import check_adjoint
from ._design.symmetry import align_shift
from ._detector import find_saturated
from ._diagnostics.results import final_estimates, resized
from ._inputs.scaling import MeasurementModels, detector_values
from ._inputs.validation import RawMeasurements, as_matrix, check_X, check_y, require_measured
from ._memory import require_memory
from ._multistart.loop import Multistart
from ._multistart.schedule import Schedule, Target
from ._parallel.blas import one_blas_thread
from ._parallel.workers import Workers
from ._parameters import draw_seed
from ._utils import Array, blocks
from .metrics import align_phase

_MOST_BATCHED, _BATCH_ENTRIES = 8, 2**17  # resamples in one task, and their values of y
_MOST_INFLATION = 5.0
_BRIGHT = 20.0  # times the mean


__all__ = ["bootstrap"]


def bootstrap(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    n_resamples: int = 30,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> Bunch:
    """Refit a fitted estimator to y with its residuals resampled, to see how far each entry moves.

    Each residual keeps its place and gets a random sign, so noise may be of any kind and size.
    Refits start from ``coef_``: they show the error of noise, and not whether ``coef_`` is the
    right signal, which is what ``converged_`` says.

    Parameters
    ----------
    estimator : a fitted tuned estimator
        It is not changed.
    X, y
        What it was fitted to.
    n_resamples : int, default=30
    n_jobs : int, default=None
        joblib workers. The result does not depend on it.
    random_state : int, RandomState, Generator or None, default=None

    Returns
    -------
    Bunch
        ``coefs``, of shape ``(n_resamples, *coef_.shape)``, each aligned to ``coef_``;
        their deviation ``std``; and ``support_frequency``, the share of them in which an entry is
        nonzero. The last two are shaped like ``coef_``.

    Examples
    --------
    >>> from hwf_sklearn import AnchoredAMP
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> X, y, coef = make_sparse_phase_retrieval(300, 200, 5, noise=0.05, random_state=0)
    >>> model = AnchoredAMP().fit(X, y)
    >>> bars = bootstrap(model, X, y, random_state=0)
    >>> bars.coefs.shape, bool(0 < bars.std.max() < 0.01)
    ((30, 200), True)
    """
    if isinstance(estimator, Pipeline):
        raise TypeError(
            "Pass one step of the pipeline, such as pipeline[-1], and the X that it saw."
        )
    if not (isinstance(estimator, TunedEstimator) and estimator._is_tuned()):
        raise TypeError(f"bootstrap needs a tuned estimator, with refine=True, got {estimator!r}.")
    check_is_fitted(estimator)
    check_scalar(n_resamples, "n_resamples", Integral, min_val=2)
    coef = np.atleast_2d(estimator.coef_)
    require_memory(6.0 * n_resamples * coef.nbytes, f"n_resamples={n_resamples}")
    predicted, checked = np.atleast_2d(estimator.predict(X).T), check_X(X)
    raw = check_y(y, checked).loaded()
    require_measured(raw)
    if (count := len(raw.values)) != len(coef):
        raise ValueError(f"y has {count} target(s), but the estimator was fitted to {len(coef)}.")
    if not isinstance(random_state, np.random.Generator):
        random_state = check_random_state(random_state)
    seed = int(draw_seed(random_state, random=True))
    size = predicted.size
    parts: list[Array] = []
    batches = blocks(n_resamples, size, min(_BATCH_ENTRIES, _MOST_BATCHED * size))

    with one_blas_thread():
        resampler = Resampler(Refitter(estimator, checked), raw, predicted, coef, seed)
        numbers = [range(n_resamples)[batch] for batch in batches]
        Workers(resampler, n_jobs).in_order(Resampler.refitted, numbers, parts.append)
    fitted, coefs = np.tile(coef, (n_resamples, 1)), np.vstack(parts)
    if estimator._shift_invariant:
        pairs = (rows.reshape(-1, *estimator.signal_shape_) for rows in (fitted, coefs))
        coefs = np.reshape(list(map(align_shift, *pairs)), coefs.shape)
    coefs = align_phase(fitted, coefs).astype(coef.dtype)
    coefs = coefs.reshape(n_resamples, *np.shape(estimator.coef_))
    std, frequency = coefs.std(axis=0, ddof=1), (coefs != 0).mean(axis=0)
    return Bunch(coefs=coefs, std=std, support_frequency=frequency)


class Refitter:
    """Refines the estimates of a fitted estimator for other y, each under its own prior."""

    def __init__(self, estimator: BasePhaseRetrieval, X: Any) -> None:
        self.estimator, self.matrix = estimator, as_matrix(X)
        self.settings = estimator._settings(X)
        check_adjoint(self.matrix)

    def __call__(self, y: RawMeasurements, guesses: Array) -> tuple[Array, Array, Array]:
        """Return coefficients, offsets and dark levels. The rows of y cycle through the targets."""
        offsets = np.zeros(len(guesses), self.matrix.dtype)
        coef, intercepts = np.zeros_like(guesses), np.zeros(len(guesses))
        names = np.resize(self.estimator._prior_names(), len(guesses))
        models = MeasurementModels(self.matrix, y, self.settings)
        for model in map(models.make, range(len(models.targets))):
            priors = self.estimator._priors(model.properties)
            for name in np.unique(names[model.targets]):
                rows = model.targets[names[model.targets] == name]
                schedule = Schedule([next((one for one in priors if one.name == name), priors[0])])
                loop = Multistart(schedule, model, y)
                targets = [Target(i, guesses[i]) for i in rows]
                loop.run(targets, schedule.first_stage)
                problem = loop.problem(targets)
                candidates = resized(
                    model, problem.measurements, final_estimates(schedule, problem)
                )
                found = model.in_user_units(problem.measurements, candidates)
                coef[rows], offsets[rows], intercepts[rows] = found
        return coef, offsets, intercepts

    def predict(self, coef: Array, offsets: Array, intercept: Array) -> Array:
        fields = self.matrix.forward(coef)
        return detector_values(fields, offsets, intercept, self.settings.measurement)


class Resampler:
    """Draws new y by the wild bootstrap, which gives each residual a random sign.

    ``predicted`` and ``coef`` have one row for each target.
    """

    def __init__(
        self, refit: Refitter, y: RawMeasurements, predicted: Array, coef: Array, seed: int
    ) -> None:
        self.refit, self.measured, self.coef, self.seed = refit, y.measured, coef, seed
        #: The values that have a residual, and the level that no drawn value may pass.
        self.known = np.ones(y.values.shape, bool) if y.measured is None else y.measured
        self.top: Array | float = np.inf
        if (saturated := find_saturated(y.values)) is not None:
            self.known = self.known & ~saturated
            self.top = y.values.min(axis=1, keepdims=True, where=saturated, initial=np.inf)
        self.centre = np.where(self.known, self._with_gains(predicted, y.values), y.values)
        self.residual = y.values - self.centre
        self.residual *= self._inflation()

    def refitted(self, numbers: range) -> Array:
        """Return the coefficients of these resamples: for each, one row a target."""
        y = self._as_y([self._drawn(1 + number) for number in numbers])
        return self.refit(y, np.tile(self.coef, (len(numbers), 1)))[0]

    def _inflation(self) -> Array:
        """A fit absorbs a share of the noise, and a trial refit the same share of its own."""
        trial = self._drawn(0)
        predicted = self.refit.predict(*self.refit(self._as_y([trial]), self.coef))
        left = trial - self._with_gains(predicted, trial)
        # Bright values steer the fit most, but a few very bright ones must not decide.
        light = abs(self.centre)
        weight = self.known * np.sqrt(light) / (light + _BRIGHT * light.mean(axis=1, keepdims=True))
        before, after = (
            np.linalg.norm(weight * part, axis=1, keepdims=True) for part in (self.residual, left)
        )
        return np.fmin(np.fmax(before / after, 1), _MOST_INFLATION)

    def _with_gains(self, predicted: Array, values: Array) -> Array:
        """Scale each frame of a prediction to its values, since a source's drift is no noise."""
        frames = self.refit.matrix.frames()
        if frames is None:
            return predicted
        seen, expected = (
            np.array([np.bincount(frames, row) for row in part * self.known])
            for part in (values, predicted)
        )
        return predicted * np.where(expected > 0, seen / expected, 1)[:, frames]

    def _drawn(self, number: int) -> Array:
        signs = np.random.default_rng([self.seed, number]).choice([-1, 1], self.residual.shape)
        return np.minimum(self.centre + signs * self.residual, self.top)

    def _as_y(self, draws: list[Array]) -> RawMeasurements:
        measured = None if self.measured is None else np.tile(self.measured, (len(draws), 1))
        return RawMeasurements(np.vstack(draws), measured, False)
