"""Hadamard Wirtinger flow: gradient descent on F, with the signal written as ``u^2 - v^2``.

``F(x) = mean((|A x|^2 - y)^2) / 4``. A complex signal has a pair u, v for each of its two parts.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, abs2, real_view, row_energy
from ..sensing.design import Design
from .problem import Problem
from .search import Search
from .starts import blank_starts, ranked_starts
from .tuned import TunedMethod

#: The paper's first estimate has a third of the signal's energy.
ANCHOR_SIZE = 3**-0.5
_LARGEST_CHANGE = 0.5
# Unchecked, unused entries shrink into denormal numbers, which slow BLAS tenfold.
_SMALLEST_FACTOR, _GUARD_PERIOD = 1e-7, 8


def loss_and_gradient(design: Design, y: Array, fields: Array) -> tuple[Array, Array]:
    """Return F and ``m`` times its gradient, for signals that have these ``fields``."""
    excess = abs2(fields)
    excess -= y
    return row_energy(excess) / (4 * fields.shape[1]), design.adjoint(excess * fields)


def anchored_factors(signals: Array, scale: float | Array) -> tuple[Array, Array]:
    """Return u and v of size ``scale``, but for ``u^2 - v^2 = signals``."""
    start = real_view(signals)
    return np.sqrt(np.maximum(start, 0) + scale**2), np.sqrt(np.maximum(-start, 0) + scale**2)


def random_factors(
    problem: Problem, ranks: range | Array, scale: float, dtype: np.dtype
) -> tuple[Array, Array]:
    """Return u and v with independent normal entries of deviation ``scale``."""
    shape = (2, problem.design.shape[1] * problem.design.parts)
    draws = np.stack([problem.rng(rank).normal(0, scale, shape) for rank in ranks], axis=1)
    u, v = abs(draws).astype(np.finfo(dtype).dtype)
    return u, v


class Flow(Search):
    """The iteration. With ``guarded``, no factor may change by more than half in one step."""

    def __init__(
        self,
        design: Design,
        y: Array,
        factors: tuple[Array, Array],
        step_size: float,
        guarded: bool,
    ) -> None:
        self.design, self.y, (self.u, self.v) = design, y, factors
        self.step_size, self.guarded, self.steps = step_size, guarded, 0
        self.signals = (self.u**2 - self.v**2).view(design.dtype)

    def rate(self) -> float | Array:
        return 2 * self.step_size / self.design.shape[0]

    def step(self) -> Array:
        if self.guarded and self.steps % _GUARD_PERIOD == 0:
            np.maximum(self.u, _SMALLEST_FACTOR, out=self.u)
            np.maximum(self.v, _SMALLEST_FACTOR, out=self.v)
        self.fields = self.design.forward(self.signals)
        loss, gradient = loss_and_gradient(self.design, self.y, self.fields)
        change, u, v = real_view(gradient), self.u, self.v
        change *= self.rate()
        if self.guarded:
            change.clip(-_LARGEST_CHANGE, _LARGEST_CHANGE, out=change)
        work = real_view(self.signals)
        u -= np.multiply(u, change, out=work)
        v += np.multiply(v, change, out=work)
        self.steps += 1
        np.square(u, out=work)
        work -= np.square(v, out=change)
        return loss


class HastenedFlow(Flow):
    """A flow from near zero, where the gradient is as small as the signal.

    Longer steps there follow the same path, without its plateau of thousands of steps.
    """

    def rate(self) -> Array:
        return super().rate() * np.maximum(0.3 / np.sqrt(row_energy(self.signals)), 1)[:, None]


@dataclass(frozen=True)
class TunedFlow(TunedMethod):
    """Run the flow only until the finish can take over."""

    step_size: float
    init_scale: float
    random_start: bool

    period = 10
    scout_steps = 100
    ripe = 0.5

    def restarts(self, design: Design) -> range:
        return range(self.n_restarts) if self.random_start else super().restarts(design)

    def search(self, problem: Problem, targets: Array, restarts: range) -> Flow:
        design = problem.design.single
        if self.random_start:
            starts = blank_starts(problem, targets, restarts)
            factors = random_factors(problem, starts.ranks, self.init_scale, design.dtype)
            return HastenedFlow(design, starts.y, factors, self.step_size, guarded=True)
        starts = ranked_starts(problem, targets, restarts, ANCHOR_SIZE)
        # Entries grow exponentially, so a larger scale is a head start for likely columns.
        boost = np.repeat(np.exp(starts.scores.clip(-3, 4)), design.parts, axis=1)
        factors = anchored_factors(starts.signals, self.init_scale * boost)
        return Flow(design, starts.y, factors, self.step_size, guarded=True)
