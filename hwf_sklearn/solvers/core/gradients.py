"""The steps that published and tuned methods have in common."""

import numpy as np

from ..._arrays import Array, abs2, largest, phase, row_energy
from ...sensing.design import Design


def intensity_gradient(design: Design, y: Array, fields: Array) -> tuple[Array, Array]:
    """Return ``F = mean((|z|^2 - y)^2) / 4``, and ``m`` times its gradient in the signal."""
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
    """Step down the amplitude loss, ignoring fields below ``trust`` times their amplitude."""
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
    m, n = design.shape[0], int(np.count_nonzero(design.live))
    return (misfit * (design.field_dof * n * m / max(m - design.n_unknowns, m / 3)))[:, None]
