"""Thresholded Wirtinger flow (Cai, Li and Ma, 2016), as published."""

import math
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, abs2, row_energy
from ..core.detector import Readings
from ..core.gradients import intensity_gradient, soft_threshold
from ..core.problem import Problem
from .base import Attempt, PublishedMethod, top_eigenvector


@dataclass
class ThresholdedFlow(PublishedMethod):
    """Gradient descent on F, soft-thresholded at the size that the gradient's noise has."""

    alpha: float
    beta: float
    step_size: float

    def attempt(self, problem: Problem, readings: Readings, restarts: range) -> Attempt:
        design, y = self.design, readings.y
        m, n = design.shape
        energy, log = design.energy(y)[0] / m, math.log(m * n)
        support = energy >= min(1 + self.alpha * math.sqrt(log / m), energy.max())

        def update(signals: Array, fields: Array, _: int) -> Array:
            gradient = intensity_gradient(design, y, fields)[1] / m
            level = np.sqrt(self.beta * log * row_energy((abs2(fields) - y) * fields))[:, None] / m
            return soft_threshold(signals - self.step_size * gradient, self.step_size * level)

        start = top_eigenvector(design, support, lambda _: y[0])
        signals, losses = self.descend(y, start[None], update)
        return Attempt(signals[0], losses[0])
