"""What measured amplitudes say of a normal field, and of the columns in it."""

import numpy as np

from .._utils import (
    Array,
)


def bounded_weights(y: Array, level: float) -> Array:
    """Return ``-1 / (y + level)`` less its mean, which grows with y but bounds any outlier."""
    weights = -1 / (np.maximum(y, 0) + level)
    return weights - weights.mean(axis=-1, keepdims=True)


def posterior_ratio(amplitude: Array, modulus: Array, variance: Array | float, dof: int) -> Array:
    """Return the mean of ``z`` once ``|z| = amplitude`` is known, over its mean before."""
    weight = amplitude * (dof / variance)
    b = modulus * weight
    weight *= amplitude
    if dof == 1:
        np.maximum(b, 1e-6, out=b)
        return weight * np.tanh(b) / b
    # b / (0.5 + sqrt(b^2 + 2.25)) is I1(b) / I0(b) within 5%, and exact at both ends.
    b *= b
    b += 2.25
    np.sqrt(b, out=b)
    b += 0.5
    return np.divide(weight, b, out=b)
