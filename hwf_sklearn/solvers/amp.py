"""Anchored AMP: message passing with a Bernoulli-Gaussian prior, started from one column."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, abs2, row_energy
from ..sensing.design import Design
from .messages import denoise, logit, observe, row_mean
from .problem import Problem
from .tuned import Search, Starts, TunedMethod

P = dict(a0=0.35, bias=0.5, r0=0.13, learn=5, w0=1e-3, wmax=0.3, wr=0.5, fl=0.3, wl=5)


class Messages(Search):
    """The iteration. The order of its updates matters."""

    def __init__(self, design: Design, starts: Starts, damping: float) -> None:
        (m, n), column = design.shape, np.ones((len(starts.y), 1), np.float32)
        self.design, self.damping, self.steps = design, damping, 0
        self.y, self.amplitude = starts.y, np.sqrt(np.maximum(starts.y, 0))
        self.signals = self.centre = self.pull = P["a0"] * starts.directions
        self.hints = P["bias"] * starts.scores
        self.certain = np.where(abs(starts.directions) == 1, np.float32(1e3), np.float32(0))
        self.density = column * min(P["r0"] * m / (design.parts * n), 0.5)
        self.variance, self.noise = column * (1 - P["a0"] ** 2), column * P["w0"]
        self.residual, self.precision = np.zeros(starts.y.shape, design.dtype), 0 * column

    def step(self) -> Array:
        (m, n), new = self.design.shape, self.damping if self.steps else 1.0
        self.steps += 1
        self.fields = self.design.forward(self.signals)
        # Each measurement's field, as predicted without that measurement.
        self.held_out = self.fields - self.variance * self.residual
        # mean(y) = 1, so the field's power and its variance must sum to 1.
        variance = self.variance + self.noise
        gain = 1 / (row_energy(self.held_out)[:, None] / m + variance)
        variance *= gain
        residual, curvature = observe(self.amplitude, self.held_out * np.sqrt(gain), variance)
        surprise = row_energy(residual)[:, None] / m
        slope = np.maximum(row_mean(curvature), P["fl"] * surprise)
        self.residual += new * (residual - self.residual)
        self.precision += new * (m * slope - self.precision)
        self.centre = self.centre + new * (self.signals - self.centre)
        self.pull = self.precision * self.centre + self.design.adjoint(self.residual)
        log_odds = self.hints * variance + (self.certain + logit(self.density))
        posterior = denoise(self.pull, self.precision, 1 / (self.density * n), log_odds)
        self.signals = posterior.mean
        spread = posterior.power.sum(axis=1) - row_energy(posterior.mean)
        self.variance += new * (np.maximum(spread[:, None], 0) - self.variance)
        if self.steps > P["learn"]:
            most = min(0.5 * m / (self.design.parts * n), 0.99)
            self.density = np.minimum(np.maximum(row_mean(posterior.active), 0.5 / n), most)
        if self.steps > P["wl"]:
            # At the right noise level, the residuals are as large as the curvature expects.
            self.noise = (self.noise * (surprise / slope) ** P["wr"]).clip(1e-3, P["wmax"])
        return row_energy(abs(self.fields) - self.amplitude) / m

    def guess(self, rows: Array) -> Array:
        return self.signals[rows] + 1e-4 * self.pull[rows] / self.precision[rows]

    def misfit(self) -> Array:
        return np.sqrt(row_mean((abs(self.held_out) - self.amplitude) ** 2))[:, 0]


@dataclass(frozen=True)
class AnchoredMessages(TunedMethod):
    """Run message passing from each anchor until the finish can take over."""

    damping: float

    period = 4
    scout_steps = 40
    ripe = 0.35

    def search(self, problem: Problem, starts: Starts) -> Messages:
        return Messages(problem.design.single, starts, self.damping)
