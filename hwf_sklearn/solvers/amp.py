"""Anchored AMP: message passing with a Bernoulli-Gaussian prior, started from one column."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, row_energy
from ..sensing.design import Design
from .anchor_sets import set_starts, sets_pay
from .messages import Beliefs, logit, row_power
from .problem import Problem
from .search import Search
from .starts import Starts, ranked_starts
from .tuned import TunedMethod

_ANCHOR_SIZE = 0.35
_HINT_WEIGHT = 0.4  # log odds for each standard deviation of a column's score
_FIRST_ENTRIES = 0.13  # per real measurement
_NOISE_RANGE = (1e-3, 0.3)
# Sparsity and noise drift if they are learnt before the signal has taken shape.
_LEARNING_STEP, _LEARNING_VARIANCE = 5, 0.3
_RESTARTS_FOR_VARIETY = 100
_FLATNESS = 0.9  # the share of a nonzero entry's prior energy that is in its fixed size


class Messages(Beliefs, Search):
    """The iteration. The order of its updates matters."""

    def __init__(self, design: Design, starts: Starts, damping: float) -> None:
        (m, n), variance = design.shape, 1 - row_power(starts.signals)
        super().__init__(design, starts.y, starts.signals, variance, damping)
        self.hints = _HINT_WEIGHT * starts.scores
        self.hints[starts.signals == np.float32(_ANCHOR_SIZE)] = 1e6  # an anchor is never zero
        self.density = 0 * variance + min(_FIRST_ENTRIES * m / (design.parts * n), 0.5)
        self.noise = 0 * variance + _NOISE_RANGE[0]

    def step(self) -> Array:
        m, n = self.design.shape
        self.predict()
        # mean(y) = 1, so the field's power and its variance must sum to 1.
        variance = self.variance + self.noise
        gain = 1 / (row_power(self.held_out) / m + variance)
        variance *= gain
        excess = self.confront(self.held_out * np.sqrt(gain), variance)
        # The scores matter only until the field itself says which entries are present.
        log_odds = self.hints * variance
        log_odds += logit(self.density)
        self.estimate(1 / (self.density * n), log_odds)
        if self.steps > _LEARNING_STEP:
            most = min(0.5 * m / (self.design.parts * n), 0.99)
            learnt = self.active.clip(0.25 / n, most)
            self.density = np.where(variance < _LEARNING_VARIANCE, learnt, self.density)
            self.noise = (self.noise * np.sqrt(excess)).clip(*_NOISE_RANGE)
        return self.loss()

    def guess(self, rows: Array) -> Array:
        return self.signals[rows] + 1e-4 * (self.pull / self.precision)[rows]

    def misfit(self) -> Array:
        """Return the leave-one-out residual, which overfitting cannot lower."""
        return np.sqrt(row_energy(abs(self.held_out) - self.amplitude) / self.design.shape[0])


class FlatMessages(Messages):
    """The same for real entries of nearly one size: the slab is two narrow Gaussians at +-size."""

    def estimate(self, slab: Array, log_odds: Array) -> None:
        size, width = np.sqrt(_FLATNESS * slab), (1 - _FLATNESS) * slab
        variance = 1 / (self.precision + 1 / width)
        free, fixed = variance * self.pull, size * variance / width
        side = np.tanh(fixed * self.pull)
        log_cosh = abs(fixed * self.pull) - np.log(1 + abs(side))
        shift = np.log(variance / width) - size * fixed * self.precision
        evidence = log_odds + log_cosh + 0.5 * (free * self.pull + shift)
        side *= fixed
        self.accept(evidence, free + side, variance + fixed * fixed + free * (free + 2 * side))


@dataclass(frozen=True)
class AnchoredMessages(TunedMethod):
    """Run message passing from each anchor until the finish can take over."""

    damping: float

    period = 4
    scout_steps = 24
    ripe = 0.35

    def search(self, problem: Problem, targets: Array, restarts: range) -> Messages:
        """Start from single anchors, but give the last waves to what succeeds where those fail."""
        design, total = problem.design.single, len(self.restarts(problem.design))
        if total >= _RESTARTS_FOR_VARIETY and restarts.start >= total // 2:
            if sets_pay(design):
                last = [wave.restarts for wave in self.plan(design)[1][-2:]]
                if restarts in last:
                    starts = set_starts(problem, targets, restarts, last.index(restarts))
                    return Messages(design, starts, self.damping)
            elif design.parts == 1:
                again = range(restarts.start - total // 2, restarts.stop - total // 2)
                starts = ranked_starts(problem, targets, again, _ANCHOR_SIZE)
                return FlatMessages(design, starts, self.damping)
        starts = ranked_starts(problem, targets, restarts, _ANCHOR_SIZE)
        return Messages(design, starts, self.damping)
