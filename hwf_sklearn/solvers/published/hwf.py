"""Algorithm 1 and Lemma 1 of Wu and Rebeschini (arXiv:2006.01065), as published."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, abs2, largest
from ..._watch import checkpoint
from ...sensing.design import Design
from ..core.detector import Readings
from ..core.flow import ANCHOR_SIZE, Flow, anchored_factors, random_factors
from ..core.noise import amplitude_residual
from ..core.problem import Fits, Problem
from .base import Attempt, PublishedMethod, SizedMethod, is_finite

STEP_SIZE, INIT_SCALE, RANDOM_INIT_SCALE = 0.1, 1e-3, 1e-2


def paper_anchors(design: Design, y: Array, restarts: range) -> Array:
    """Return a unit vector for each restart: the b-th picks the b-th largest ``y @ |A|^2``."""
    order = np.argsort(-design.energy(y)[0], kind="stable")
    anchors = np.zeros((len(restarts), design.shape[1]), design.dtype)
    anchors[np.arange(len(restarts)), order[restarts]] = 1
    return anchors


def _anchored_flow(
    design: Design, y: Array, restarts: range, step_size: float, scale: float
) -> Flow:
    factors = anchored_factors(ANCHOR_SIZE * paper_anchors(design, y, restarts), scale)
    return Flow(design, np.repeat(y, len(restarts), axis=0), factors, step_size)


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


@dataclass
class PublishedFlow(PublishedMethod):
    """Run every restart until F is at most ``tol``, and return the sparsest."""

    name = "hwf"

    step_size: float
    init_scale: float
    random_start: bool
    sparsity_tol: float

    def count_restarts(self) -> int:
        return self.n_restarts if self.random_start else super().count_restarts()

    def attempt(self, problem: Problem, readings: Readings, restarts: range) -> Attempt:
        design, y = self.design, readings.y
        if self.random_start:
            factors = random_factors(design, problem, restarts, self.init_scale)
            flow = Flow(design, np.repeat(y, len(restarts), axis=0), factors, self.step_size)
        else:
            flow = _anchored_flow(design, y, restarts, self.step_size, self.init_scale)
        signals, running = flow.signals.copy(), np.arange(len(restarts))
        history: list[Array] = []
        while len(history) < self.max_iter and len(running):
            checkpoint()
            loss = flow.step()
            history.append(np.full(len(restarts), np.nan))
            history[-1][running] = loss
            # A row that already met the tolerance keeps the iterate that met it.
            going = (loss > self.tol) & (loss < 1e16)
            if not going.all():
                flow.keep(np.flatnonzero(going))
                running = running[going]
            signals[running] = flow.signals
        sizes = np.where(is_finite(signals), bulk_size(signals, self.sparsity_tol), np.inf)
        best = sizes.argmin()
        losses = np.array(history)[:, best]
        return Attempt(signals[best], losses[np.isfinite(losses)], -sizes[best])


@dataclass
class OneStepSupport(SizedMethod):
    """Refit on each restart's largest entries after one step, and keep the best fit."""

    name = "hwf"

    #: The lemma gives only a support; this finds the best signal on it.
    refit: Callable[[Design, Readings, Array, Array], Fits]

    holds_columns = False

    def attempt_size(self, problem: Problem, y: Array, restarts: range, size: int) -> Attempt:
        design = self.design
        steps = one_step(design, y, restarts)
        support = largest(abs(steps), size)
        copies = Readings(np.repeat(y, len(steps), axis=0), np.ones(len(steps)))
        signals, fields = self.refit(design, copies, steps * support, support)[:2]
        residual = np.nan_to_num(amplitude_residual(y, fields), nan=np.inf)
        best = residual.argmin()
        # The support is read off the nonzero entries, so none of it may be exactly zero.
        lost = support[best] & (signals[best] == 0)
        signal = np.where(lost, np.finfo(y.dtype).eps ** 2, signals[best])
        return Attempt(signal, residual[[best]] ** 2, -residual[best])
