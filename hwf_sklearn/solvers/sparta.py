"""SPARTA's truncated amplitude flow, and its tuned start from one step of HWF."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, abs2, amplitude_of, phase, row_energy
from ..sensing.design import Design
from .finishing import most_entries
from .hwf import ANCHOR_SIZE, loss_and_gradient
from .problem import Problem
from .search import Search
from .starts import Starts, ranked_starts
from .tuned import TunedMethod

# The support starts at this many entries or this share of m, and grows to a larger share.
_FIRST_SIZE, _FIRST_SHARE, _GROWTH, _LAST_SHARE = 12, 0.01, 1.07, 0.15
_FIRST_STEP, _TRUST = 0.5, 0.3


def amplitude_step(
    design: Design, amplitude: Array, signals: Array, fields: Array, trust: float
) -> Array:
    """Step down the amplitude loss, ignoring fields below ``trust`` times their amplitude."""
    pull = (amplitude * phase(fields) - fields) * (abs(fields) >= trust * amplitude)
    rate = (0.9 if design.parts == 2 else 1.0) / design.shape[0]
    return signals + rate * design.adjoint(pull)


class GrowingSupport(Search):
    """One step of HWF, then SPARTA's iteration on a support that grows, so that k is not needed."""

    def __init__(self, design: Design, starts: Starts) -> None:
        self.design, self.y, self.amplitude = design, starts.y, amplitude_of(starts.y)
        start = starts.signals
        gradient = loss_and_gradient(design, self.y, design.forward(start))[1]
        self.unpruned = start - gradient * (_FIRST_STEP / design.shape[0])
        self.size = max(_FIRST_SIZE, _FIRST_SHARE * design.shape[0])
        self.most = min(most_entries(design), max(_LAST_SHARE * design.shape[0] / design.parts, 2))

    def step(self) -> Array:
        power = abs2(self.unpruned)
        cut = power.shape[1] - int(min(self.size, self.most))
        level = np.partition(power, cut, axis=1)[:, cut : cut + 1]
        self.size = min(self.size * _GROWTH, self.most)
        self.signals = self.unpruned * (power >= level)
        self.fields = self.design.forward(self.signals)
        self.unpruned = amplitude_step(
            self.design, self.amplitude, self.signals, self.fields, _TRUST
        )
        return row_energy(abs(self.fields) - self.amplitude) / self.design.shape[0]

    def guess(self, rows: Array) -> Array:
        return self.signals[rows] + 1e-3 * self.unpruned[rows]


@dataclass(frozen=True)
class TunedSparta(TunedMethod):
    """Run SPARTA from each anchor's one-step support until the finish can take over."""

    period = 5
    scout_steps = 20
    ripe = 0.35

    def search(self, problem: Problem, targets: Array, restarts: range) -> GrowingSupport:
        starts = ranked_starts(problem, targets, restarts, ANCHOR_SIZE)
        return GrowingSupport(problem.design.single, starts)
