"""Hadamard Wirtinger flow: gradient descent on F, with the signal written as ``u^2 - v^2``.

``F(x) = mean((|A x|^2 - y)^2) / 4``. A complex signal has a pair u, v for each of its two parts.
"""

import numpy as np

from ..._arrays import Array, real_dtype, real_view
from ...sensing.design import Design
from .gradients import intensity_gradient
from .problem import Problem
from .search import Search

#: The paper's first estimate has a third of the signal's energy.
ANCHOR_SIZE = 3**-0.5


def anchored_factors(signals: Array, scale: float | Array) -> tuple[Array, Array]:
    """Return u and v of size ``scale``, but for ``u^2 - v^2 = signals``."""
    start = real_view(signals)
    return np.sqrt(np.maximum(start, 0) + scale**2), np.sqrt(np.maximum(-start, 0) + scale**2)


def random_factors(
    design: Design, problem: Problem, ranks: range | Array, scale: float
) -> tuple[Array, Array]:
    """Return u and v with independent normal entries of deviation ``scale``."""
    shape = (2, design.shape[1] * design.entry_dof)
    draws = np.stack([problem.rng(rank).normal(0, scale, shape) for rank in ranks], axis=1)
    u, v = abs(draws).astype(real_dtype(design.dtype))
    return u, v


class Flow(Search):
    """The iteration, as the paper states it."""

    def __init__(
        self, design: Design, y: Array, factors: tuple[Array, Array], step_size: float
    ) -> None:
        self.design, self.y, (self.u, self.v) = design, y, factors
        self.step_size, self.steps = step_size, 0
        self.signals = (self.u**2 - self.v**2).view(design.signal_dtype)

    def change(self, gradient: Array) -> Array:
        """Turn ``m`` times the gradient into the relative change of the factors, in place."""
        gradient *= 2 * self.step_size / self.design.shape[0]
        return gradient

    def step(self) -> Array:
        self.fields = self.design.forward(self.signals)
        loss, gradient = intensity_gradient(self.design, self.y, self.fields)
        change, u, v = self.change(real_view(gradient)), self.u, self.v
        work = real_view(self.signals)
        u -= np.multiply(u, change, out=work)
        v += np.multiply(v, change, out=work)
        self.steps += 1
        np.square(u, out=work)
        work -= np.square(v, out=change)
        return loss
