"""Generalised approximate message passing (GAMP) on amplitudes, for a batch of rows."""

import numpy as np

from .._arrays import Array, abs2, amplitude_of, phase, row_energy
from ..sensing.design import Design
from .search import Rows

_LEAST_CURVATURE = 0.3


def _per_row(values: Array) -> Array:
    """Return one value a row, to broadcast along it. Scalar arithmetic is ten times cheaper."""
    return values[0] if len(values) == 1 else values[:, None]


def row_mean(values: Array) -> Array:
    """Return each row's mean, shaped to broadcast along the row."""
    return _per_row(np.add.reduce(values, axis=1)) / values.shape[1]


def row_power(values: Array) -> Array:
    """Return each row's sum of squared moduli, shaped to broadcast along the row."""
    return _per_row(row_energy(values))


def observe(amplitude: Array, field: Array, variance: Array | float) -> tuple[Array, Array]:
    """Confront a Gaussian belief about each ``z`` with ``|z| = amplitude``.

    Returns the gradient of the log-likelihood with respect to the belief's mean ``field``, and
    minus its curvature.
    """
    precision = 1 / variance
    if field.dtype.kind == "c":
        b = abs(field) * amplitude * (2 * precision)
        trust = b / (0.5 + np.sqrt(b * b + 2.25))  # I1(b) / I0(b) within 5%, exact at both ends
        mean = phase(field) * (amplitude * trust)
    else:
        mean = amplitude * np.tanh(amplitude * field * precision)
    spread = amplitude * amplitude - abs2(mean)
    return (mean - field) * precision, precision - spread * (precision * precision)


def logit(probability: Array) -> Array:
    return np.log(probability / (1 - probability))


class Beliefs(Rows):
    """Damped GAMP with one variance a row. A step is ``predict``, ``confront``, ``estimate``."""

    def __init__(
        self, design: Design, y: Array, signals: Array, variance: Array, damping: float
    ) -> None:
        self.design, self.damping, self.steps = design, damping, 0
        self.y, self.amplitude = y, amplitude_of(y)
        self.signals, self.centre = signals, signals.copy()
        self.variance, self.precision = variance, 0 * variance
        self.residual = np.zeros(y.shape, design.dtype)

    def predict(self) -> None:
        """Find each measurement's field, and the same as predicted without that measurement."""
        self.fields = self.design.forward(self.signals)
        self.held_out = self.fields - self.variance * self.residual
        self.share = self.damping if self.steps else 1.0
        self.steps += 1

    def confront(self, field: Array, variance: Array) -> Array:
        """Pass the measurements' messages to the entries.

        Returns the size of the residuals against what ``variance`` leads one to expect.
        """
        m = self.design.shape[0]
        residual, curvature = observe(self.amplitude, field, variance)
        surprise = row_power(residual) / m
        # The two agree on average, but the curvature of a poor fit can be negative.
        slope = np.maximum(row_mean(curvature), _LEAST_CURVATURE * surprise)
        self.residual += self.share * (residual - self.residual)
        self.precision += self.share * (m * slope - self.precision)
        self.centre *= 1 - self.share
        self.centre += self.share * self.signals
        self.pull = self.design.adjoint(self.residual)
        self.pull += self.precision * self.centre
        return surprise / slope

    def estimate(self, slab: Array, log_odds: Array) -> None:
        """Combine a Bernoulli-Gaussian prior with the evidence that ``x = pull / precision``.

        A nonzero entry has prior variance ``slab``, and prior ``log_odds`` against a zero.
        """
        half, variance = self.design.parts / 2, 1 / (self.precision + 1 / slab)
        mean = variance * self.pull
        power = abs2(mean)
        evidence = power * (half / variance)
        evidence += half * np.log(variance / slab)
        evidence += log_odds
        power += variance
        self.accept(evidence, mean, power)

    def accept(self, log_odds: Array, mean: Array, power: Array) -> None:
        """Take the posterior of each entry: its odds of being nonzero, and its moments if so.

        The arguments are overwritten.
        """
        # The logistic function, by way of tanh: several times faster, and exactly 0 far out,
        # which keeps denormal numbers away from BLAS.
        log_odds *= 0.5
        active = np.tanh(log_odds, out=log_odds)
        active += 1
        active *= 0.5
        mean *= active
        self.signals, self.active = mean, row_mean(active)
        self.energy = _per_row((active[:, None] @ power[:, :, None])[:, 0, 0])
        spread = np.maximum(self.energy - row_power(mean), 0)
        self.variance = self.variance + self.share * (spread - self.variance)

    def loss(self) -> Array:
        """Return the mean squared amplitude error of the last prediction."""
        return row_energy(abs(self.fields) - self.amplitude) / self.design.shape[0]
