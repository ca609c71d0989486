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


class GrowingSupport(Search):
    """The iteration."""

    def __init__(self, design: Design, starts: Starts) -> None:
        self.design, self.y, m = design, starts.y, design.shape[0]
        self.amplitude, start = amplitude_of(self.y), starts.signals * np.float32(ANCHOR_SIZE)
        gradient = intensity_gradient(design, self.y, design.forward(start))[1]
        self.signals = self.unpruned = start - gradient * (_FIRST_STEP / m)
        self.size = max(_FIRST_SIZE, _FIRST_SHARE * m)
        self.most = min(most_entries(design), max(_LAST_SHARE * m / design.entry_dof, 2))

    def step(self) -> Array:
        allowed = np.maximum(self.unpruned, 0) if self.design.positive else self.unpruned
        power = abs2(allowed)
        cut = power.shape[1] - int(min(self.size, self.most))
        level = np.partition(power, cut, axis=1)[:, cut : cut + 1]
        self.size = min(self.size * _GROWTH, self.most)
        self.signals = allowed * (power >= level)
        self.fields = self.design.forward(self.signals)
        self.unpruned = truncated_step(
            self.design, self.amplitude, self.signals, self.fields, _TRUST
        )
        return row_energy(abs(self.fields) - self.amplitude) / self.design.shape[0]

    def guess(self, rows: Array) -> Array:
        return self.signals[rows] + 1e-3 * self.unpruned[rows]
