"""C-PRIME (Qiu and Palomar, 2017): majorisation-minimisation with an l1 term, and SQUAREM."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, amplitude_of, gaussian, row_energy
from ...sensing.design import Design
from ...sensing.inverse import squared_norm
from ..core.detector import Readings
from ..core.gradients import amplitude_gap, soft_threshold
from ..core.problem import Problem
from .base import Attempt, PublishedMethod, Update

_MOST_BACKTRACKS = 10


def _squarem(design: Design, amplitude: Array, bound: float, alpha: float) -> Update:
    """Return one accelerated step. ``bound`` is at least the largest eigenvalue of ``A^H A``."""
    m = design.shape[0]

    def objective(signals: Array, fields: Array) -> float:
        return float(row_energy(abs(fields) - amplitude)[0] / m + alpha * abs(signals).sum())

    def majorised(signals: Array, fields: Array) -> Array:
        moved = signals + design.adjoint(amplitude_gap(amplitude, fields)) / bound
        return soft_threshold(moved, alpha * m / (2 * bound))

    def update(signals: Array, fields: Array, _: int) -> Array:
        first = majorised(signals, fields)
        second = majorised(first, design.forward(first))
        step, bend = first - signals, second - 2 * first + signals
        length = np.fmax(np.sqrt(row_energy(step) / (row_energy(bend) + 1e-30)), 1)
        plain = objective(second, design.forward(second))
        for _ in range(_MOST_BACKTRACKS):
            leap = signals + 2 * length * step + length**2 * bend
            if objective(leap, their_fields := design.forward(leap)) <= plain:
                return majorised(leap, their_fields)
            length = (length + 1) / 2
        return second

    return update


@dataclass
class Majorisation(PublishedMethod):
    """Minimise ``mean((sqrt(y) - |A x|)**2) + alpha * norm(x, 1)`` from random starts."""

    #: The weights of the l1 term. Each run starts where the last one ended.
    alphas: tuple[float, ...]

    batched, random = False, True

    def attempt(self, problem: Problem, readings: Readings, restarts: range) -> Attempt:
        design, amplitude = self.design, amplitude_of(readings.y)
        n, bound, losses = design.shape[1], squared_norm(design), []
        signals = gaussian(problem.rng(restarts.start), (1, n), design.signal_dtype) / n**0.5
        for alpha in self.alphas:
            update = _squarem(design, amplitude, bound, alpha)
            signals, (curve,) = self.descend(readings.y, signals, update)
            losses.append(curve)
        merit = np.nan_to_num(-curve[-1] - alpha * abs(signals).sum(), nan=-np.inf)
        plausible = self.scored(readings, signals)[1][0].plausible
        return Attempt(signals[0], np.concatenate(losses), merit, plausible)
