"""Draw new values of y around a fit, by the wild bootstrap."""

import numpy as np

from .._arrays import Array
from ..solvers.core.detector import find_saturated
from .inputs import Measurements
from .refitting import Refitter

_MOST_INFLATION = 5.0
_BRIGHT = 20.0  # times the mean


class Resampler:
    """Gives each residual a random sign. ``predicted`` and ``coef`` have one row a target."""

    def __init__(
        self, refit: Refitter, y: Measurements, predicted: Array, coef: Array, seed: int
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

    def _as_y(self, draws: list[Array]) -> Measurements:
        measured = None if self.measured is None else np.tile(self.measured, (len(draws), 1))
        return Measurements(np.vstack(draws), measured, False)
