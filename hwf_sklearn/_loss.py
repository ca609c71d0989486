"""The losses, their gradients, and the model of the noise.

With z = A x, solvers descend on the intensity loss ``F = mean((|z|^2 - y)^2) / 4``, or on the
amplitude loss ``mean((|z| - sqrt(y))^2)``. Refinement uses ``Loss``, which spans both.
"""

from typing import NamedTuple

import numpy as np

from ._design.design import Design
from ._detector import Corrected, Measurements
from ._utils import Array, abs2, amplitude_of, blocks, largest, phase, row_energy

#: ``mean(|z|)^2 / mean(|z|^2)`` for a normal field, real and complex.
MEAN_AMPLITUDE_SQUARED = {1: 2 / np.pi, 2: np.pi / 4}
#: Below this mean squared amplitude error, single precision would soon limit a fit.
FINE_MISFIT = 1e-7
# The variance of y is taken to be proportional to ``offset + |z|^2``, for one of these offsets.
_OFFSETS = np.array([0.003, 0.03, 0.2, 1.0, 30.0])
# A real normal field exceeds this multiple of its 90th percentile once in 10,000 rows.
_SPIKE = 5.5
# The amplitude error of an outlier is this many times the 90th percentile, and at least this large.
_OUTLIER_SPREADS, _GROSS_AMPLITUDE = 3.0, 0.25
# This offset keeps the square root smooth while the dark level is still moving.
_DARK_OFFSET = 0.01
_CACHED_ENTRIES = 2**16
# This many rows show a percentile, or the kind of noise, as well as any more do.
_SAMPLE = 2**14


class Loss(NamedTuple):
    """The sum of ``(weight * (target - sqrt(|z|^2 + offset)))**2``, for each row.

    The target is ``sqrt(y + offset)``. An offset of 0 compares amplitudes, which has the widest
    basin and suits shot noise. A large offset compares intensities, which suits detector noise.
    """

    target: Array
    offset: Array
    weight: Array

    def of(self, rows: Array) -> "Loss":
        return Loss(self.target[rows], self.offset[rows], self.weight[rows])

    def linearise(self, fields: Array) -> tuple[Array, Array]:
        """Return ``slope`` and ``gap``: a change dz closes ``Re(conj(slope) * dz)`` of the gap."""
        size = abs2(fields)
        size += self.offset
        np.sqrt(size, out=size)
        gap = self.target - size
        gap *= self.weight
        return fields * np.divide(self.weight, size, out=size), gap

    def log_deviation(self, fields: Array) -> Array:
        """Return, for each row, the sum of the log deviations of y that the loss implies.

        They are relative to that of the gap. With them, fits under two losses can be compared.
        """
        used = self.weight > 0
        variance = (abs2(fields) + self.offset) / np.where(used, self.weight, 1) ** 2
        return (np.log(variance) * used).sum(axis=1, dtype=float) / 2


def rounding_level(design: Design) -> float:
    """Return the relative residual that rounding alone can leave."""
    return 50 * float(np.finfo(design.dtype).eps)


def faintest_entry(design: Design) -> float:
    """Return the size up to which rounding can make entries that y hardly sees."""
    return 20 * rounding_level(design)


def amplitude_residual(y: Array, fields: Array) -> Array:
    """Return each row's root-mean-square amplitude error."""
    return np.sqrt(row_energy(abs(fields) - amplitude_of(y)) / fields.shape[1])


def sampled(values: Array) -> Array:
    """Return evenly spread values of each row. An odd stride avoids the lines of a camera."""
    return values[..., :: values.shape[-1] // _SAMPLE | 1]


def percentile(values: Array, share: float) -> Array:
    """Return, as a column, the value that this share of each row does not exceed."""
    some = sampled(values)
    rank = int(np.ceil(share * (some.shape[1] - 1)))
    return np.partition(some, rank, axis=1)[:, rank : rank + 1]


def without_spikes(y: Array) -> Array:
    """Replace intensities too bright for a Gaussian field by the mean of the others."""
    peak = y.max(axis=1, keepdims=True)
    if (_SPIKE * y >= peak).sum(axis=1).min() > 0.1 * y.shape[1] + 1:
        return y
    ceiling = _SPIKE * percentile(y, 0.9)
    spikes = (y > ceiling) & (ceiling > 1e-9 * peak)
    if not spikes.any():
        return y
    return np.where(spikes, np.mean(y, axis=1, keepdims=True, where=~spikes), y)


def count_sizes(measurements: Measurements) -> Array:
    """Return the intensity of one count where y is whole counts, which implies shot noise."""
    size = np.ones(1) if measurements.row_size is None else sampled(measurements.row_size)
    y = np.sort(sampled(measurements.y) * size.astype(float))
    steps = np.diff(y)
    least = np.where(steps > 1e-5, steps, 1).min(axis=1, initial=1)
    counts = (y - y[:, :1]) / least[:, None]
    whole = (abs(counts - counts.round()).max(axis=1) < 0.05) & (y.shape[1] > 10)
    return whole * least / np.median(size)


def _inliers(y: Array, fields: Array) -> Array | None:
    """Mask the rows whose amplitude error is no gross outlier. None stands for all rows."""
    modulus = abs(fields)
    gaps = abs(amplitude_of(y) - modulus)
    if gaps.max() <= _GROSS_AMPLITUDE:
        return None
    spread = percentile(gaps, 0.9 - 1 / gaps.shape[1])
    # Where light is concentrated, the brightest rows hold the signal, and the model's own errors.
    gaps /= np.maximum(modulus * modulus / 4, 1)
    return gaps <= np.maximum(_OUTLIER_SPREADS * spread, _GROSS_AMPLITUDE)


def screened(measurements: Measurements, fields: Array) -> Corrected:
    """Correct the measurements for a fit, and leave out the outliers that it shows."""
    seen = measurements.correct(fields)
    if not measurements.outliers or (kept := _inliers(seen.y, fields)) is None:
        return seen
    if not measurements.is_ideal and not kept.all():
        seen = measurements.correct(fields, kept)
        kept = _inliers(seen.y, fields)
        if kept is None:
            return seen
    return seen._replace(binding=kept if seen.binding is None else kept & seen.binding)


def amplitude_loss(measurements: Measurements, fields: Array) -> Loss:
    """Return the loss that compares amplitudes, in the rows that count."""
    y, dark, binding = screened(measurements, fields)
    weight = np.ones_like(dark) if binding is None else binding.astype(y.dtype)
    if not measurements.fit_dark:
        return Loss(amplitude_of(y), dark + np.finfo(y.dtype).tiny, weight)
    offset = np.maximum(measurements.dark_rows(dark), _DARK_OFFSET)
    return Loss(amplitude_of(y + offset), offset, weight)


def learnt_loss(measurements: Measurements, fields: Array) -> Loss:
    """Return the loss of the likeliest noise, scaled so that its gaps are amplitude errors.

    The noise may have come before the rows were balanced, or be in proportion to their size. Sample
    weights are taken to be the inverse variances of the values as they were given.
    """
    y, _, binding = screened(measurements, fields)
    kept = np.ones_like(y) if binding is None else binding.astype(y.dtype)
    power = abs2(fields)
    one, size, weights = np.ones(1, y.dtype), measurements.row_size, measurements.weights
    cost, offset = _likeliest_offset(y, power, kept, one, one)
    if size is not None:
        precision = size if weights is None else size * weights.given
        other_cost, other = _likeliest_offset(y, power, kept, size, precision)
        before = (other_cost < cost)[:, None] | (weights is not None)
        offset = np.where(before, other / size, offset)
        kept *= np.where(before, np.sqrt(precision), 1)
    count = np.count_nonzero(kept, axis=1)[:, None].astype(y.dtype)
    information = (kept * kept * power / (power + offset)).sum(axis=1, keepdims=True) / count
    return Loss(amplitude_of(y + offset), offset, kept / np.sqrt(information + 1e-6))


def _likeliest_offset(
    y: Array, power: Array, kept: Array, size: Array, precision: Array
) -> tuple[Array, Array]:
    """Return twice the negative log-likelihood of each row's best offset, and that offset."""
    y, power, kept, size, precision = map(sampled, (y, power, kept, size, precision))
    offsets, tiny = _OFFSETS[:, None].astype(y.dtype) / size, np.finfo(y.dtype).tiny
    cost = np.empty((len(y), len(_OFFSETS)), y.dtype)
    for part in blocks(len(y), len(_OFFSETS) * y.shape[1], _CACHED_ENTRIES):
        variance, own = (power[part, None] + offsets) / precision, kept[part]
        errors = (own * (y[part] - power[part]) ** 2)[:, None] / variance
        cost[part] = own.sum(axis=1, keepdims=True) * np.log(errors.sum(axis=2) + tiny)
        cost[part] += (own[:, None] * np.log(variance)).sum(axis=2)
    return cost.min(axis=1), _OFFSETS[cost.argmin(axis=1), None].astype(y.dtype)


def intensity_gradient(design: Design, y: Array, fields: Array) -> tuple[Array, Array]:
    """Return F, and ``m`` times its gradient, which is ``A^H ((|z|^2 - y) z)``."""
    excess = abs2(fields)
    excess -= y
    return row_energy(excess) / (4 * fields.shape[1]), design.adjoint(excess * fields)


def amplitude_gap(amplitude: Array, fields: Array) -> Array:
    """Return the least change that gives each field its measured amplitude."""
    modulus = abs(fields)
    np.maximum(modulus, np.finfo(modulus.dtype).tiny ** 0.5, out=modulus)
    ratio = np.divide(amplitude, modulus, out=modulus)
    ratio -= 1
    return fields * ratio


def best_size(amplitude: Array, fields: Array) -> Array:
    """Return, as a column, the factor by which each field comes closest to its amplitudes."""
    modulus = abs(fields)
    return ((modulus * amplitude).sum(axis=1) / (row_energy(modulus) + 1e-30))[:, None]


def truncated_step(
    design: Design, amplitude: Array, signals: Array, fields: Array, trust: float
) -> Array:
    """Take SPARTA's step, without the rows where ``|z|`` is below ``trust * sqrt(y)``."""
    gap = (amplitude * phase(fields) - fields) * (abs(fields) >= trust * amplitude)
    rate = (0.9 if design.field_dof == 2 else 1.0) / design.shape[0]  # SPARTA's
    return signals + rate * design.adjoint(gap)


def hard_threshold(signals: Array, size: int | Array) -> Array:
    """Keep the ``size`` largest entries of each row."""
    return signals * largest(abs(signals), size)


def soft_threshold(signals: Array, level: float | Array) -> Array:
    """Lower the modulus of each entry by ``level``, but not below 0."""
    return phase(signals) * np.maximum(abs(signals) - level, 0)


def dense_ridge(design: Design, misfit: Array) -> Array:
    """Return, as a column, the ridge of a signal whose entries are all of one typical size.

    ``misfit`` is the share of the amplitudes' energy that each fit leaves.
    """
    m, n = design.shape[0], int(np.count_nonzero(design.active))
    return (misfit * (design.field_dof * n * m / max(m - design.n_unknowns, m / 3)))[:, None]


def bounded_weights(y: Array, offset: float) -> Array:
    """Return ``-1 / (y + offset)`` less its mean, which grows with y but bounds any outlier."""
    weights = -1 / (np.maximum(y, 0) + offset)
    return weights - weights.mean(axis=-1, keepdims=True)
