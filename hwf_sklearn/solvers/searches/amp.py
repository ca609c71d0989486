"""Message passing with a sparse prior, whose density is learnt along with the noise."""

import numpy as np
from scipy.special import erfcx

from ..._arrays import Array, row_energy
from ...sensing.design import Design
from ..core.messages import Beliefs, logit, row_power
from ..core.search import Search, Starts

_START_SIZE = 0.35
_HINT_WEIGHT = 0.4  # log odds for each standard deviation of a column's score
_FIRST_ENTRIES = 0.13  # per real measurement
_NOISE_RANGE = (1e-3, 0.3)
# Sparsity and noise drift if they are learnt before the signal has taken shape.
_LEARNING_STEP, _LEARNING_VARIANCE = 5, 0.3
_FLATNESS = 0.9  # the share of a nonzero entry's prior energy that is in its fixed size


class Messages(Beliefs, Search):
    """The iteration, for nonzero entries that are Gaussian. The order of its updates matters."""

    name = "amp"

    def __init__(self, design: Design, starts: Starts, damping: float) -> None:
        signals = starts.signals if starts.sized else starts.signals * np.float32(_START_SIZE)
        (m, n), variance = design.shape, 1 - row_power(signals)
        super().__init__(design, starts.y, signals, variance, damping)
        self.hints: Array | float = 0.0
        if starts.scores is not None:  # an anchor is never zero
            self.hints = np.where(
                starts.signals == 1, np.float32(1e6), _HINT_WEIGHT * starts.scores
            )
        self.density = 0 * variance + min(_FIRST_ENTRIES * m / (design.entry_dof * n), 0.5)
        self.noise = 0 * variance + _NOISE_RANGE[0]

    def step(self) -> Array:
        m, n = self.design.shape
        loss = self.predict()
        # mean(y) = 1, so the field's power and its variance must sum to 1.
        variance = self.variance + self.noise
        gain = 1 / (row_power(self.held_out) / m + variance)
        variance *= gain
        excess = self.confront(variance, np.sqrt(gain))
        # The scores matter only until the field itself says which entries are present.
        self.estimate(1 / (self.density * n), self.hints * variance + logit(self.density))
        if self.steps > _LEARNING_STEP:
            most = min(0.5 * m / (self.design.entry_dof * n), 0.99)
            learnt = self.active.clip(0.25 / n, most)
            self.density = np.where(variance < _LEARNING_VARIANCE, learnt, self.density)
            self.noise = (self.noise * np.sqrt(excess)).clip(*_NOISE_RANGE)
        return loss

    def guess(self, rows: Array) -> Array:
        return (self.signals + self.evidence * (1e-4 / self.precision))[rows]

    def misfit(self) -> Array:
        """Return the leave-one-out residual, which overfitting cannot lower."""
        return np.sqrt(row_energy(abs(self.held_out) - self.amplitude) / self.design.shape[0])


class FlatMessages(Messages):
    """The same for real entries of nearly one size: two narrow Gaussians at +-size."""

    def estimate(self, slab: Array, log_odds: Array) -> None:
        size, width = np.sqrt(_FLATNESS * slab), (1 - _FLATNESS) * slab
        variance = 1 / (self.precision + 1 / width)
        free, fixed = variance * self.evidence, size * variance / width
        side = np.tanh(fixed * self.evidence)
        log_cosh = abs(fixed * self.evidence) - np.log(1 + abs(side))
        shift = np.log(variance / width) - size * fixed * self.precision
        odds = log_odds + log_cosh + 0.5 * (free * self.evidence + shift)
        side *= fixed
        self.accept(odds, free + side, variance + fixed * fixed + free * (free + 2 * side))


class PositiveMessages(Messages):
    """The same for positive entries: half a Gaussian."""

    def estimate(self, slab: Array, log_odds: Array) -> None:
        variance = 1 / (self.precision + 1 / slab)
        free = variance * self.evidence
        tail = erfcx(free / -np.sqrt(2 * variance))
        mean = free + np.sqrt(variance * np.float32(2 / np.pi)) / tail
        odds = np.log(tail) + (log_odds + 0.5 * np.log(variance / slab))
        self.accept(odds, mean, free * mean + variance)
