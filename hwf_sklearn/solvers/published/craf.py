"""Compressive reweighted amplitude flow (Zhang et al., 2018), as published."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, amplitude_of, largest
from ..core.gradients import amplitude_gap, hard_threshold
from ..core.problem import Problem
from .base import Attempt, SizedMethod, top_eigenvector

_DIM_WEIGHT, _LEAST_WEIGHT, _BETA = -3.0, 0.1, 0.6


@dataclass
class ReweightedFlow(SizedMethod):
    """Amplitude flow with hard thresholding, which trusts a row less the smaller its field is."""

    def attempt_size(self, problem: Problem, y: Array, restarts: range, size: int) -> Attempt:
        design, amplitude = self.design, amplitude_of(y)
        support = largest(design.energy(y), size)[0]
        start = top_eigenvector(design, support, lambda _: np.where(y[0] > 0.5, 1, _DIM_WEIGHT))

        def update(signals: Array, fields: Array, _: int) -> Array:
            weight = np.fmax(abs(fields) / (abs(fields) + _BETA * amplitude), _LEAST_WEIGHT)
            step = design.adjoint(weight * amplitude_gap(amplitude, fields)) / design.shape[0]
            return hard_threshold(signals + step, size)

        signals, losses = self.descend(y, start[None], update)
        return Attempt(signals[0], losses[0])
