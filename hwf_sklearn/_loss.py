"""The losses on which solvers descend, their gradients, and the levels of rounding.

With z = A x, they are the intensity loss ``F = mean((|z|^2 - y)^2) / 4`` and the amplitude loss
``mean((|z| - sqrt(y))^2)``. What follows a solver gets its loss from ``_law``.
"""

import numpy as np

from ._design.design import Design
from ._utils import Array, abs2, amplitude_of, largest, phase, row_energy

#: ``mean(|z|)^2 / mean(|z|^2)`` for a normal field, real and complex.
MEAN_AMPLITUDE_SQUARED = {1: 2 / np.pi, 2: np.pi / 4}
#: Below this mean squared amplitude error, single precision would soon limit a fit.
FINE_MISFIT = 1e-7
# A real normal field exceeds this multiple of its 90th percentile once in 10,000 rows.
_SPIKE = 5.5
# This many rows show a percentile, or the kind of noise, as well as any more do.
_SAMPLE = 2**14
#: An intensity below this multiple of the mean is dim.
DIM = 0.05
# The share of a normal field's intensities that are, real and complex.
_DIM_SHARE = {1: 0.177, 2: 0.049}
# A field has one sign if less than this share of its rows lie beyond 0.
_FEW_CROSSINGS = 0.05


def rounding_level(design: Design) -> float:
    """Return the relative residual that rounding alone can leave."""
    return 50 * float(np.finfo(design.dtype).eps)


def exact_variance(design: Design) -> float:
    """Return the residual variance below which a fit is exact."""
    return (4 * rounding_level(design)) ** 2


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


def has_one_sign(field: Array) -> bool:
    """Whether a field stays clear of 0 in nearly all rows, as a large offset makes it."""
    mean = field.mean()
    return bool(np.mean((field * np.conj(mean)).real < 0) < _FEW_CROSSINGS and mean != 0)


def has_two_values(y: Array) -> bool:
    """Whether one target is a label, in some coding."""
    if len(set(y[:3].tolist())) == 3:  # as it mostly is, which an easy fit feels
        return False
    return bool(((y == y.min()) | (y == y.max())).all())


def has_too_few_dim(y: Array, field_dof: int) -> bool:
    """Whether far fewer intensities are near 0 than a normal field of this kind gives."""
    count = np.count_nonzero(y < DIM * y.sum() / len(y))
    expected = _DIM_SHARE[field_dof] * len(y)
    return bool(count < min(0.6 * expected, expected - 2 * expected**0.5))


def looks_square(y: Array, field_dof: int) -> bool:
    """Whether one target is mostly positive and often near 0, as a square is even under noise."""
    is_positive = 3 * y.sum() > abs(y).sum()
    return bool(is_positive) and not has_two_values(y) and not has_too_few_dim(y, field_dof)
