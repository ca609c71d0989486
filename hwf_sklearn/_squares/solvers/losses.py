"""The losses on which solvers descend, their gradients, and their thresholds.

With z = A x, they are the intensity loss ``F = mean((|z|^2 - y)^2) / 4`` and the amplitude loss
``mean((|z| - sqrt(y))^2)``. What follows a solver gets its loss from ``law``.
"""

import numpy as np

from ..._data.design.design import Design
from ..._utils import Array, abs2, amplitude_of, largest, phase, row_energy


def amplitude_residual(y: Array, fields: Array) -> Array:
    """Return each row's root-mean-square amplitude error."""
    return np.sqrt(row_energy(abs(fields) - amplitude_of(y)) / fields.shape[1])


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
    """Return the signals after SPARTA's step, on the rows with ``|z| >= trust * sqrt(y)``."""
    gap = (amplitude * phase(fields) - fields) * (abs(fields) >= trust * amplitude)
    rate = (0.9 if design.field_dof == 2 else 1.0) / design.shape[0]  # SPARTA's
    return signals + rate * design.adjoint(gap)


def hard_threshold(signals: Array, size: int | Array) -> Array:
    """Return each row with only its ``size`` largest entries."""
    return signals * largest(abs(signals), size)


def soft_threshold(signals: Array, level: float | Array) -> Array:
    """Return the signals with each modulus lowered by ``level``, but not below 0."""
    return phase(signals) * np.maximum(abs(signals) - level, 0)
