"""PR-GAMP (Schniter and Rangan, 2015): message passing from random starts, tuned by EM."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, gaussian, row_energy
from ..._watch import checkpoint
from ...sensing.design import Design
from ..core.detector import Readings
from ..core.messages import Beliefs, logit
from ..core.noise import amplitude_residual
from ..core.problem import Problem
from .base import Attempt, PublishedMethod

_EM_ROUNDS = 20
_FIRST_NOISE = 1 / 11  # 10 dB below the signal
_FIRST_ENTRIES = 0.1  # per real measurement
# A round ends when a step, and the tuning ends when a round, moves the estimate by less than
# these shares of the residual.
_STEP_SETTLED, _ROUND_SETTLED = 1e-3, 3e-2


class _Restart:
    """One run of message passing, and the prior that it has learnt so far."""

    def __init__(self, design: Design, y: Array, rng: np.random.Generator, damping: float) -> None:
        (m, n), one = design.shape, np.ones((1, 1), y.dtype)
        self.density = one * min(_FIRST_ENTRIES * m / (design.entry_dof * n), 0.5)
        self.noise = one * _FIRST_NOISE
        self.slab = (1 - self.noise) / (self.density * n)
        active = rng.random(n) < self.density
        active[0, rng.integers(n)] = True  # zero is a fixed point
        start = gaussian(rng, (1, n), design.signal_dtype) * active * np.sqrt(self.slab)
        self.beliefs = Beliefs(design, y, start, one, damping)

    def step(self) -> float:
        beliefs = self.beliefs
        loss = beliefs.predict()
        beliefs.confront(beliefs.variance + self.noise)
        beliefs.estimate(self.slab, logit(self.density))
        return float(loss[0])

    def learn(self, loss: float) -> None:
        """Update the prior and the noise by expectation-maximisation."""
        design = self.beliefs.design
        self.density = self.beliefs.active.clip(0.5 / design.shape[1], 0.99)
        self.slab = np.maximum(self.beliefs.energy / self.density, 1e-3) / design.shape[1]
        self.noise[:] = max(design.entry_dof * loss, np.finfo(self.noise.dtype).eps)


@dataclass
class RandomMessages(PublishedMethod):
    """Restart until one run explains y; otherwise the lowest residual wins."""

    damping: float

    batched, random = False, True

    def attempt(self, problem: Problem, readings: Readings, restarts: range) -> Attempt:
        design, y = self.design, readings.y
        losses: list[float] = []
        restart = _Restart(design, y, problem.rng(restarts.start), self.damping)
        beliefs = restart.beliefs

        def moved(before: Array, share: float) -> bool:
            return bool(row_energy(beliefs.signals - before)[0] > share**2 * losses[-1])

        for _ in range(_EM_ROUNDS):
            first = beliefs.signals
            for _ in range(self.max_iter):
                checkpoint()
                previous = beliefs.signals
                losses.append(restart.step())
                if not moved(previous, _STEP_SETTLED):
                    break
            if losses[-1] <= self.tol**2 or not moved(first, _ROUND_SETTLED):
                break
            restart.learn(losses[-1])
        residual = amplitude_residual(y, design.forward(beliefs.signals))[0]
        plausible = self.scored(readings, beliefs.signals)[1][0].plausible
        merit = np.nan_to_num(-residual, nan=-np.inf)
        return Attempt(beliefs.signals[0], np.array(losses), merit, plausible)
