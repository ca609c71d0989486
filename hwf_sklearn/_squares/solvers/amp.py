"""Generalised approximate message passing (GAMP) on amplitudes, with a sparse prior.

With psi = sqrt(y), and v for the variance of each field around its prediction, one step is::

    p = A x - v s                  each field, predicted without its own measurement
    s = (psi h p / |p| - p) / v    h = tanh(psi |p| / v), or I1 / I0 at twice that if complex
    r = x + A^H s / (m tau)        tau is the mean of -ds/dp
    x, v = the posterior mean and total variance of x, given r
"""

from functools import partial

import numpy as np
from scipy.special import erfcx

from ..._data.design.design import Design
from ..._stepwise.amplitudes import posterior_ratio
from ..._utils import CACHED_ENTRIES, Array, abs2, amplitude_of, blocks, row_dot, row_energy
from .base import Rows, Solver, SolverOptions, Starts

# The curvature is at least this share of the energy of the residual, which it equals on average.
_LEAST_CURVATURE = 0.3
# The first iterate has this value at its anchor.
_START_SIZE = 0.35
# Each standard deviation of a column's score adds this to the log odds that it is in the support.
_HINT_WEIGHT = 0.4
# At first, the signal is taken to have this many entries for each real measurement.
_FIRST_ENTRIES = 0.13
_NOISE_RANGE = (1e-3, 0.3)
# Density and noise drift if they are learnt too soon. So they wait for this many steps.
_LEARNING_STEP = 5
# The density also waits until the variance is below this.
_LEARNING_VARIANCE = 0.3
# In the prior of entries of one size, that size holds this share of an entry's energy.
_FLATNESS = 0.9


def _per_row(values: Array) -> Array:
    """Return one value a row, to broadcast along it. Scalar arithmetic is ten times cheaper."""
    return values[0] if len(values) == 1 else values[:, None]


def row_sum(values: Array) -> Array:
    """Return each row's sum, shaped to broadcast along the row."""
    return _per_row(np.add.reduce(values, axis=1))


def row_power(values: Array) -> Array:
    """Return each row's sum of squared moduli, shaped to broadcast along the row."""
    return _per_row(row_energy(values))


def output_channel(amplitude: Array, field: Array, variance: Array | float) -> tuple[Array, Array]:
    """Return the gradient of the log-likelihood at ``field``, and the posterior variance of z.

    Each z is normal around ``field`` with this variance, until ``|z| = amplitude`` is measured.
    """
    precision = 1 / variance
    if field.dtype.kind != "c":
        mean = amplitude * np.tanh(amplitude * field * precision)
        return (mean - field) * precision, amplitude * amplitude - mean * mean
    modulus = abs(field)
    scale = posterior_ratio(amplitude, modulus, variance, dof=2)
    modulus *= scale
    scale -= 1
    scale *= precision
    return field * scale, amplitude * amplitude - modulus * modulus


def logit(probability: Array) -> Array:
    return np.log(probability / (1 - probability))


class GAMP(Rows):
    """Damped GAMP with one variance for each restart.

    A step calls ``predict``, ``output_step`` and ``input_step``, in that order.
    """

    def __init__(
        self, design: Design, y: Array, signals: Array, variance: Array, damping: float
    ) -> None:
        self.design = design
        self.damping = damping
        self.steps = 0
        self.amplitude = amplitude_of(y)
        self.signals = signals
        self.centre = signals.copy()
        self.variance = variance
        self.precision = 0 * variance
        self.residual = np.zeros(y.shape, design.dtype)
        self.parts = list(blocks(design.shape[0], width=1, entries=CACHED_ENTRIES))

    def predict(self) -> Array:
        """Predict each field without its own measurement, and return the iterate's loss."""
        self.held_out = self.design.forward(self.signals)
        loss: Array | int = 0
        for part in self.parts:
            fields = self.held_out[:, part]
            loss += row_energy(abs(fields) - self.amplitude[:, part])
            fields -= self.variance * self.residual[:, part]
        self.share = self.damping if self.steps else 1.0
        self.steps += 1
        return np.divide(loss, self.design.shape[0])

    def output_step(self, variance: Array, scale: Array | float = 1.0) -> Array:
        """Pass the measurements' messages to the entries, with the prediction times ``scale``.

        Returns the size of the residuals against what ``variance`` leads one to expect.
        """
        design = self.design
        residual_energy = 0 * variance
        left = 0 * variance
        for part in self.parts:
            new, posterior_variance = output_channel(
                self.amplitude[:, part], self.held_out[:, part] * scale, variance
            )
            residual_energy = residual_energy + row_power(new)
            left = left + row_sum(posterior_variance)
            residual = self.residual[:, part]
            new -= residual
            new *= self.share
            residual += new
        # The two agree on average, but the curvature of a poor fit can be negative.
        curvature = (design.shape[0] - left / variance) / variance
        curvature = np.maximum(curvature, _LEAST_CURVATURE * residual_energy)
        both_parts = design.field_dof // design.entry_dof  # of a field, which tell of a real entry
        self.precision += self.share * (both_parts * curvature - self.precision)
        self.centre *= 1 - self.share
        self.centre += self.share * self.signals
        self.precision_mean = design.adjoint(self.residual)
        if both_parts == 2:
            self.precision_mean *= 2
        self.precision_mean += self.precision * self.centre
        return residual_energy / curvature

    def input_step(self, slab: Array, log_odds: Array) -> None:
        """Combine a Bernoulli-Gaussian prior with the message ``x = precision_mean / precision``.

        A nonzero entry has prior variance ``slab``, and prior ``log_odds`` against a zero.
        """
        half = self.design.entry_dof / 2
        variance = 1 / (self.precision + 1 / slab)
        mean = variance * self.precision_mean
        power = abs2(mean)
        odds = power * (half / variance)
        odds += half * np.log(variance / slab) + log_odds
        power += variance
        self.update_posterior(odds, mean, power)

    def update_posterior(self, log_odds: Array, mean: Array, power: Array) -> None:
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
        self.signals = mean
        self.active = row_sum(active) / active.shape[1]
        self.energy = _per_row(row_dot(active, power))
        variance = np.maximum(self.energy - row_power(mean), 0)
        self.variance = self.variance + self.share * (variance - self.variance)


class SparseGAMP(GAMP, Solver):
    """GAMP for normal nonzero entries, which learns their density and the noise."""

    name = "amp"

    def __init__(self, design: Design, starts: Starts, damping: float) -> None:
        signals = starts.signals if starts.sized else starts.signals * np.float32(_START_SIZE)
        m, n = design.shape
        variance = 1 - row_power(signals)
        super().__init__(design, starts.y, signals, variance, damping)
        self.hints: Array | float = 0.0
        if starts.scores is not None:  # an anchor is never zero
            self.hints = np.where(
                starts.signals == 1, np.float32(1e6), _HINT_WEIGHT * starts.scores
            )
        self.density = 0 * variance + min(_FIRST_ENTRIES * m / (design.entry_dof * n), 0.5)
        self.noise = 0 * variance + _NOISE_RANGE[0]

    def step(self) -> Array:
        m, n = self.design.shape
        loss = self.predict()
        # mean(y) = 1, so the field's power and its variance must sum to 1.
        variance = self.variance + self.noise
        gain = 1 / (row_power(self.held_out) / m + variance)
        variance *= gain
        excess = self.output_step(variance, np.sqrt(gain))
        # The scores matter only until the field itself says which entries are present.
        self.input_step(1 / (self.density * n), self.hints * variance + logit(self.density))
        if self.steps > _LEARNING_STEP:
            most = min(0.5 * m / (self.design.entry_dof * n), 0.99)
            learnt = self.active.clip(0.25 / n, most)
            self.density = np.where(variance < _LEARNING_VARIANCE, learnt, self.density)
            self.noise = (self.noise * np.sqrt(excess)).clip(*_NOISE_RANGE)
        return loss

    def estimates(self, rows: Array) -> Array:
        return (self.signals + self.precision_mean * (1e-4 / self.precision))[rows]

    def amplitude_residual(self) -> Array:
        """Return the leave-one-out residual, which overfitting cannot lower."""
        return np.sqrt(row_energy(abs(self.held_out) - self.amplitude) / self.design.shape[0])


class FlatGAMP(SparseGAMP):
    """The same for real entries of nearly one size, as two narrow normals of opposite mean."""

    def input_step(self, slab: Array, log_odds: Array) -> None:
        size = np.sqrt(_FLATNESS * slab)
        width = (1 - _FLATNESS) * slab
        variance = 1 / (self.precision + 1 / width)
        free = variance * self.precision_mean
        fixed = size * variance / width
        side = np.tanh(fixed * self.precision_mean)
        log_cosh = abs(fixed * self.precision_mean) - np.log(1 + abs(side))
        shift = np.log(variance / width) - size * fixed * self.precision
        odds = log_odds + log_cosh + 0.5 * (free * self.precision_mean + shift)
        side *= fixed
        self.update_posterior(
            odds, free + side, variance + fixed * fixed + free * (free + 2 * side)
        )


class PositiveGAMP(SparseGAMP):
    """The same for positive entries, as half of a normal."""

    def input_step(self, slab: Array, log_odds: Array) -> None:
        variance = 1 / (self.precision + 1 / slab)
        free = variance * self.precision_mean
        tail = erfcx(free / -np.sqrt(2 * variance))
        mean = free + np.sqrt(variance * np.float32(2 / np.pi)) / tail
        odds = np.log(tail) + (log_odds + 0.5 * np.log(variance / slab))
        self.update_posterior(odds, mean, free * mean + variance)


def message_passing(design: Design, damping: float = 0.6) -> SolverOptions:
    """Return the options of GAMP, with the prior that suits what is known of the signal."""
    make = partial(PositiveGAMP if design.positive else SparseGAMP, damping=damping)
    signed = design.entry_dof == 1 and not design.positive
    other = partial(FlatGAMP, damping=damping) if signed else make
    return SolverOptions(
        make_solver=make,
        n_restarts=300,
        max_iter=60,
        first_iter=24,
        period=4,
        refine_below=0.35,
        make_other_solver=other,
    )
