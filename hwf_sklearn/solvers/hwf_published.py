"""Algorithm 1 and Lemma 1 of Wu and Rebeschini (arXiv:2006.01065), as published."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, abs2, largest
from ..sensing.design import Design
from .finishing import refit
from .hwf import ANCHOR_SIZE, Flow, anchored_factors, random_factors
from .problem import Candidate, Problem
from .published import PublishedMethod, SizedMethod, amplitude_residual, is_finite, paper_anchors

STEP_SIZE, INIT_SCALE, RANDOM_INIT_SCALE = 0.1, 1e-3, 1e-2


def _anchored_flow(
    design: Design, y: Array, restarts: range, step_size: float, scale: float
) -> Flow:
    factors = anchored_factors(ANCHOR_SIZE * paper_anchors(design, y, restarts), scale)
    return Flow(design, np.repeat(y, len(restarts), axis=0), factors, step_size, guarded=False)


def one_step(design: Design, y: Array, restarts: range) -> Array:
    """Return each restart's estimate after one step of the flow."""
    # The lemma holds for any small step and scale, and the ranking barely depends on them.
    flow = _anchored_flow(design, y, restarts, STEP_SIZE, INIT_SCALE)
    flow.step()
    return flow.signals


def bulk_size(signals: Array, sparsity_tol: float) -> Array:
    """Count the fewest entries of each row that hold ``1 - sparsity_tol`` of its energy."""
    held = np.cumsum(-np.sort(-abs2(signals), axis=1), axis=1)
    return (held < (1 - sparsity_tol) * held[:, -1:]).sum(axis=1) + 1


@dataclass(frozen=True)
class PublishedFlow(PublishedMethod):
    """Run every restart until F is at most ``tol``, and return the sparsest."""

    step_size: float
    init_scale: float
    random_start: bool
    sparsity_tol: float

    def count_restarts(self, design: Design) -> int:
        return self.n_restarts if self.random_start else super().count_restarts(design)

    def attempt(self, problem: Problem, y: Array, restarts: range) -> Candidate:
        design = problem.design
        if self.random_start:
            factors = random_factors(problem, restarts, self.init_scale, design.dtype)
            flow = Flow(design, np.repeat(y, len(restarts), axis=0), factors, self.step_size, False)
        else:
            flow = _anchored_flow(design, y, restarts, self.step_size, self.init_scale)
        signals, running = flow.signals.copy(), np.arange(len(restarts))
        history: list[Array] = []
        while len(history) < self.max_iter and len(running):
            problem.checkpoint()
            loss = flow.step()
            history.append(np.full(len(restarts), np.nan))
            history[-1][running] = loss
            # A row that already met the tolerance keeps the iterate that met it.
            going = (loss > self.tol) & (loss < 1e16)
            if not going.all():
                flow.keep(going)
                running = running[going]
            signals[running] = flow.signals
        sizes = np.where(is_finite(signals), bulk_size(signals, self.sparsity_tol), np.inf)
        best = sizes.argmin()
        losses = np.array(history)[:, best]
        return Candidate(signals[best], -sizes[best], False, losses[np.isfinite(losses)])


@dataclass(frozen=True)
class OneStepSupport(SizedMethod):
    """Refit on each restart's largest entries after one step, and keep the best fit."""

    def attempt_size(self, problem: Problem, y: Array, restarts: range, size: int) -> Candidate:
        design = problem.design
        steps = one_step(design, y, restarts)
        support = largest(abs(steps), size)
        signals, fields = refit(design, np.repeat(y, len(steps), axis=0), steps * support, support)
        residual = np.nan_to_num(amplitude_residual(y, fields), nan=np.inf)
        best = residual.argmin()
        # The support is read off the nonzero entries, so none of it may be exactly zero.
        signal = np.where(
            support[best] & (signals[best] == 0), np.finfo(y.dtype).tiny, signals[best]
        )
        return Candidate(signal, -residual[best], False, residual[[best]] ** 2)
