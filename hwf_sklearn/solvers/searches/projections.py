"""Alternating projections: the measured amplitudes, then least squares."""

import numpy as np

from ..._arrays import Array, abs2
from ...sensing.design import Design
from ...sensing.inverse import LeastSquares
from ..core.gradients import dense_ridge
from ..core.proximal import MOMENTUM, AmplitudeSearch
from ..core.search import Starts


class AlternatingProjections(AmplitudeSearch):
    """Gerchberg and Saxton's iteration, with momentum and a ridge that fades with the misfit."""

    name = "projections"

    def __init__(self, design: Design, starts: Starts, inverse: LeastSquares) -> None:
        super().__init__(design, starts.readings, starts.signals)
        self.inverse = inverse
        self.signals = self.ahead = self.scaled_to_y(starts.signals)

    def step(self) -> Array:
        gap = self.gap(self.design.forward(self.ahead))
        new = self.ahead + self.inverse(gap, self.ahead, dense_ridge(self.design, self.loss))
        if self.design.positive:
            np.maximum(new, 0, out=new)
        momentum = min((self.steps - 1) / (self.steps + 4), MOMENTUM)
        self.signals, self.ahead = new, new + momentum * (new - self.signals)
        return self.loss

    def misfit(self) -> Array:
        """Count the ridge too: of two close fits, the smaller signal predicts better."""
        energy = abs2(self.signals) @ self.inverse.weights / self.power
        return np.sqrt(self.loss + dense_ridge(self.design, self.loss)[:, 0] * energy)
