"""SPARTA (Wang et al., 2018), and Algorithm 2 of Wu and Rebeschini, as published."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, amplitude_of, largest, row_energy
from ...sensing.design import Design
from ..core.gradients import hard_threshold, intensity_gradient, truncated_step
from ..core.noise import amplitude_residual
from ..core.problem import Problem
from .base import Attempt, SizedMethod, top_eigenvector
from .hwf import one_step

_TRUST = 0.5  # 1 / (1 + gamma), with gamma = 1


def orthogonality_start(design: Design, amplitude: Array, support: Array) -> Array:
    """Return the direction closest to the sixth of the rows best aligned with the signal."""

    def weigh(norms: Array) -> Array:
        norms = np.maximum(norms, np.finfo(norms.dtype).eps)
        return largest(amplitude / np.sqrt(norms), -(-len(norms) // 6))[0] / norms

    return top_eigenvector(design, support, weigh)


@dataclass
class PublishedSparta(SizedMethod):
    """Truncated amplitude flow with hard thresholding, from the columns that rank highest."""

    name = "sparta"

    def rankings(self, design: Design, y: Array, restarts: range) -> Array:
        """Return, for each restart, values whose largest give the starting support."""
        return design.energy(y)

    def attempt_size(self, problem: Problem, y: Array, restarts: range, size: int) -> Attempt:
        design, amplitude = self.design, amplitude_of(y)
        supports = largest(self.rankings(design, y, restarts), size)
        starts = np.array([orthogonality_start(design, amplitude, row) for row in supports])

        def update(signals: Array, fields: Array, _: int) -> Array:
            return hard_threshold(truncated_step(design, amplitude, signals, fields, _TRUST), size)

        signals, losses = self.descend(y, starts, update)
        fields = design.forward(signals)
        steepness = np.nan_to_num(row_energy(intensity_gradient(design, y, fields)[1]), nan=np.inf)
        best = steepness.argmin()
        exact = amplitude_residual(y, fields)[best] < self.tol
        return Attempt(signals[best], losses[best], -steepness[best], exact)


@dataclass
class PublishedSpartaSupport(PublishedSparta):
    """SPARTA from each restart's one-step support; the smallest gradient of F wins."""

    def rankings(self, design: Design, y: Array, restarts: range) -> Array:
        return abs(one_step(design, y, restarts))
