"""One loss that spans amplitude noise, intensity noise and gross outliers."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, abs2, amplitude_of
from ..sensing.design import Design

# Candidates for the variance of y, which is proportional to offset + |z|^2.
_OFFSETS = np.array([0.003, 0.03, 0.2, 1.0, 30.0])
_SPIKE = 5.5  # times the 90th percentile: 1 in 10,000 for a real Gaussian field
_OUTLIER_SPREADS, _GROSS_AMPLITUDE = 3.0, 0.25


@dataclass
class Loss:
    """The sum of ``(weight * (sqrt(y + offset) - sqrt(|z|^2 + offset)))**2``, for each row.

    An offset of 0 compares amplitudes, which has the widest basin and suits shot noise. A large
    offset compares intensities, which suits detector noise.
    """

    y: Array
    offset: Array
    weight: Array

    def __post_init__(self) -> None:
        self._target = amplitude_of(self.y + self.offset)

    def __getitem__(self, rows: Array | slice) -> "Loss":
        return Loss(self.y[rows], self.offset[rows], self.weight[rows])

    def linearise(self, fields: Array) -> tuple[Array, Array]:
        """Return ``slope`` and ``gap``: a change dz closes ``Re(conj(slope) * dz)`` of the gap."""
        size = np.sqrt(abs2(fields) + self.offset)
        return fields * (self.weight / size), self.weight * (self._target - size)


def without_spikes(design: Design, y: Array) -> Array:
    """Replace intensities too bright for a Gaussian field by the mean of the others."""
    peak = y.max(axis=1, keepdims=True)
    if design.spiky or (_SPIKE * y >= peak).sum(axis=1).min() > 0.1 * y.shape[1] + 1:
        return y
    rank = int(np.ceil(0.9 * (y.shape[1] - 1)))
    ceiling = _SPIKE * np.partition(y, rank, axis=1)[:, rank : rank + 1]
    spikes = (y > ceiling) & (ceiling > 1e-9 * peak)
    if not spikes.any():
        return y
    rest = np.mean(y, axis=1, keepdims=True, where=~spikes)
    return np.where(spikes, rest, y)


def inliers(design: Design, gaps: Array) -> Array:
    """Mask all but the amplitude gaps that are both gross and far beyond the others."""
    size = abs(gaps)
    if design.spiky or size.max() <= _GROSS_AMPLITUDE:
        return np.ones(gaps.shape, bool)
    rank = int(0.9 * (size.shape[1] - 1))
    spread = np.partition(size, rank, axis=1)[:, rank : rank + 1]
    return size <= np.maximum(_OUTLIER_SPREADS * spread, _GROSS_AMPLITUDE)


def amplitude_loss(design: Design, y: Array, fields: Array) -> Loss:
    """Compare amplitudes, ignoring the measurements that ``fields`` shows to be outliers."""
    weight = inliers(design, amplitude_of(y) - abs(fields)).astype(y.dtype)
    return Loss(y, np.full((len(y), 1), np.finfo(y.dtype).tiny, y.dtype), weight)


def learnt_loss(design: Design, y: Array, fields: Array) -> Loss:
    """Pick the likeliest offset, and weight the gaps so that they read as amplitude errors."""
    kept = amplitude_loss(design, y, fields).weight
    count = kept.sum(axis=1, keepdims=True)
    power = abs2(fields)
    variance = power[:, None] + _OFFSETS[:, None].astype(y.dtype)
    errors = (kept * (y - power) ** 2)[:, None] / variance
    cost = count * np.log(errors.sum(axis=2) + np.finfo(y.dtype).tiny)
    cost += (kept[:, None] * np.log(variance)).sum(axis=2)
    offset = _OFFSETS[cost.argmin(axis=1), None].astype(y.dtype)
    information = (kept * power / (power + offset)).sum(axis=1, keepdims=True) / count
    return Loss(y, offset, kept / np.sqrt(information + 1e-6))
