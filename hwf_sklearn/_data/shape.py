"""What the values of y, or of a field, show before any fit: spikes, a label, or one sign."""

import numpy as np

from .._utils import Array, percentile

#: ``mean(|z|)^2 / mean(|z|^2)`` for a normal field, real and complex.
MEAN_AMPLITUDE_SQUARED = {1: 2 / np.pi, 2: np.pi / 4}
# A real normal field exceeds this multiple of its 90th percentile once in 10,000 rows.
_SPIKE = 5.5
# An intensity below this multiple of the mean is dim.
_DIM = 0.05
# The share of a normal field's intensities that are, real and complex.
_DIM_SHARE = {1: 0.177, 2: 0.049}
# A field has one sign if less than this share of its rows lie beyond 0.
_FEW_CROSSINGS = 0.05
# The most values of a label or a rating, as on a scale from 0 to 10.
_MOST_LEVELS = 11


def without_spikes(y: Array, scales: Array | None) -> Array:
    """Return y with the mean of the others in place of values too bright for a normal field.

    ``scales`` are the factors by which sample weights have scaled the rows, if they have.
    """
    peak = y.max(axis=1, keepdims=True)
    if (_SPIKE * y >= peak).sum(axis=1).min() > 0.1 * y.shape[1] + 1:
        return y
    ceiling = _SPIKE * percentile(y, 0.9, scales)
    spikes = (y > ceiling) & (ceiling > 1e-9 * peak)
    if not spikes.any():
        return y
    return np.where(spikes, np.mean(y, axis=1, keepdims=True, where=~spikes), y)


def has_one_sign(field: Array) -> bool:
    """Whether a field stays clear of 0 in nearly all rows, as a large offset makes it."""
    mean = field.mean()
    return bool(np.mean((field * np.conj(mean)).real < 0) < _FEW_CROSSINGS and mean != 0)


def has_two_values(y: Array) -> bool:
    """Whether one target is a label, in some coding."""
    if len(set(y[:3].tolist())) == 3:  # as it mostly is, which an easy fit feels
        return False
    return bool(((y == y.min()) | (y == y.max())).all())


def has_few_values(y: Array) -> bool:
    """Whether one target may be a label or a rating."""
    return len(np.unique(y)) <= _MOST_LEVELS


def has_too_few_dim(y: Array, field_dof: int) -> bool:
    """Whether far fewer intensities are near 0 than a normal field of this kind gives."""
    count = np.count_nonzero(y < _DIM * y.sum() / len(y))
    expected = _DIM_SHARE[field_dof] * len(y)
    return bool(count < min(0.6 * expected, expected - 2 * expected**0.5))
