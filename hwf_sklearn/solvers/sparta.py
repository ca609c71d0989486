"""SPARTA's truncated amplitude flow, and its tuned start from one step of HWF."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, abs2, largest, phase, row_energy
from ..sensing.design import Design
from .finishing import most_entries
from .hwf import loss_and_gradient
from .problem import Problem
from .tuned import Search, Starts, TunedMethod

Q = dict(s0=4, g=1.12, top=0.15, mu=1.0, tr=0.5, soft=0.0, a=0.3)


def amplitude_step(design: Design, amplitude: Array, signals: Array, fields: Array) -> Array:
    """Step down the amplitude loss, trusting only fields of half their amplitude or more."""
    pull = (amplitude * phase(fields) - fields) * (abs(fields) >= Q["tr"] * amplitude)
    rate = Q["mu"] * (0.9 if design.parts == 2 else 1.0) / design.shape[0]
    return signals + rate * design.adjoint(pull)


class GrowingSupport(Search):
    """One step of HWF, then SPARTA's iteration on a support that grows, so that k is not needed."""

    def __init__(self, design: Design, starts: Starts) -> None:
        self.design, self.y, self.amplitude = design, starts.y, np.sqrt(np.maximum(starts.y, 0))
        start = starts.directions / 3**0.5
        gradient = loss_and_gradient(design, self.y, design.forward(start))[1]
        self.unpruned = start - gradient * (Q["a"] / design.shape[0])
        self.size = max(Q["s0"], design.shape[0] / 200)
        self.most = min(most_entries(design), max(Q["top"] * design.shape[0] / design.parts, 2))

    def step(self) -> Array:
        power = abs2(self.unpruned)
        cut = power.shape[1] - int(min(self.size, self.most))
        level = np.partition(power, cut, axis=1)[:, cut : cut + 1]
        self.size = min(self.size * Q["g"], self.most)
        self.signals = self.unpruned * (power >= level)
        if Q["soft"]:
            self.signals *= np.maximum(1 - Q["soft"] * level / (power + 1e-20), 0)
        self.fields = self.design.forward(self.signals)
        self.unpruned = amplitude_step(self.design, self.amplitude, self.signals, self.fields)
        return row_energy(abs(self.fields) - self.amplitude) / self.design.shape[0]

    def guess(self, rows: Array) -> Array:
        return self.signals[rows] + 1e-3 * self.unpruned[rows]


@dataclass(frozen=True)
class TunedSparta(TunedMethod):
    """Run SPARTA from each anchor's one-step support until the finish can take over."""

    period = 5
    scout_steps = 40
    ripe = 0.35

    def search(self, problem: Problem, starts: Starts) -> GrowingSupport:
        return GrowingSupport(problem.design.single, starts)
