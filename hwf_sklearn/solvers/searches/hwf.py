"""Hadamard Wirtinger flow with long steps, and the guards that those need."""

import numpy as np

from ..._arrays import Array, row_energy
from ...sensing.design import Design
from ..core.flow import ANCHOR_SIZE, Flow, anchored_factors, random_factors
from ..core.search import Starts

_LARGEST_CHANGE = 0.5
# Unchecked, unused entries shrink into denormal numbers, which slow BLAS tenfold.
_SMALLEST_FACTOR, _GUARD_PERIOD = 1e-7, 8
_PLATEAU = 0.3  # the norm below which the gradient is as small as the signal


class GuardedFlow(Flow):
    """No factor changes by more than half in a step. A positive signal is ``u^2`` alone."""

    name = "hwf"

    def __init__(self, design: Design, starts: Starts, step_size: float, scale: float) -> None:
        u, v = self.first_factors(design, starts, scale)
        super().__init__(design, starts.y, (u, 0 * v if design.positive else v), step_size)

    def first_factors(self, design: Design, starts: Starts, scale: float) -> tuple[Array, Array]:
        signals = starts.signals * np.float32(ANCHOR_SIZE)
        if starts.scores is None:
            return anchored_factors(signals, scale)
        # Entries grow exponentially, so a larger scale is a head start for likely columns.
        boost = np.repeat(np.exp(starts.scores.clip(-3, 4)), design.entry_dof, axis=1)
        return anchored_factors(signals, scale * boost)

    def change(self, gradient: Array) -> Array:
        if self.steps % _GUARD_PERIOD == 0:
            for factor in (self.u,) if self.design.positive else (self.u, self.v):
                np.maximum(factor, _SMALLEST_FACTOR, out=factor)
        return super().change(gradient).clip(-_LARGEST_CHANGE, _LARGEST_CHANGE, out=gradient)


class RandomFlow(GuardedFlow):
    """A flow from near zero. Longer steps there follow the same path, without its long plateau."""

    def first_factors(self, design: Design, starts: Starts, scale: float) -> tuple[Array, Array]:
        return random_factors(design, starts.problem, starts.ranks, scale)

    def change(self, gradient: Array) -> Array:
        gradient *= np.maximum(_PLATEAU / np.sqrt(row_energy(self.signals)), 1)[:, None]
        return super().change(gradient)
