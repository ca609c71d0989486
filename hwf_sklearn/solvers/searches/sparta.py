"""One step of HWF, then SPARTA's iteration on a support that grows, so that k is not needed."""

import numpy as np

from ..._arrays import Array, abs2, amplitude_of, row_energy
from ...sensing.design import Design
from ..core.flow import ANCHOR_SIZE
from ..core.gradients import intensity_gradient, truncated_step
from ..core.problem import most_entries
from ..core.search import Search, Starts

# The support starts at this many entries or this share of m, and grows to a larger share.
_FIRST_SIZE, _FIRST_SHARE, _GROWTH, _LAST_SHARE = 12, 0.01, 1.07, 0.15
_FIRST_STEP, _TRUST = 0.5, 0.3
_STABLE = 2.0  # times the inverse of the curvature: a longer step raises a quadratic loss
_STILL = 1e-8  # the energy of a move that shows only rounding


class GrowingSupport(Search):
    """The iteration, with a step that is cut back wherever correlated columns make it overshoot."""

    name = "sparta"

    def __init__(self, design: Design, starts: Starts) -> None:
        self.design, self.y, m = design, starts.y, design.shape[0]
        self.amplitude, start = amplitude_of(self.y), starts.signals * np.float32(ANCHOR_SIZE)
        self.signals, self.fields = start, design.forward(start)
        gradient = intensity_gradient(design, self.y, self.fields)[1]
        self.unpruned = start - gradient * (_FIRST_STEP / m)
        #: The share of SPARTA's step that each restart takes, as a column.
        self.rate = np.ones((len(start), 1), np.float32)
        self.size = max(_FIRST_SIZE, _FIRST_SHARE * m)
        self.most = min(most_entries(design), max(_LAST_SHARE * m / design.entry_dof, 2))

    def step(self) -> Array:
        allowed = np.maximum(self.unpruned, 0) if self.design.positive else self.unpruned
        power = abs2(allowed)
        cut = power.shape[1] - int(min(self.size, self.most))
        level = np.partition(power, cut, axis=1)[:, cut : cut + 1]
        self.size = min(self.size * _GROWTH, self.most)
        self._move_to(allowed * (power >= level))
        moved = truncated_step(self.design, self.amplitude, self.signals, self.fields, _TRUST)
        self.unpruned = self.signals + self.rate * (moved - self.signals)
        return row_energy(abs(self.fields) - self.amplitude) / self.design.shape[0]

    def _move_to(self, signals: Array) -> None:
        """Take a step, or the share of it that the curvature along it allows."""
        fields = self.design.forward(signals)
        move, change = signals - self.signals, fields - self.fields
        curvature = row_energy(change) / (self.design.shape[0] * (row_energy(move) + _STILL))
        length = self.rate * curvature[:, None]
        if (length > _STABLE).any():
            share = np.where(length > _STABLE, 1 / length, 1)
            signals, fields = self.signals + share * move, self.fields + share * change
            self.rate *= share
        self.signals, self.fields = signals, fields

    def guess(self, rows: Array) -> Array:
        return self.signals[rows] + 1e-3 * self.unpruned[rows]
