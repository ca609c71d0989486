"""The two halves of generalised approximate message passing (GAMP), for a batch of rows."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, abs2, phase


def row_mean(values: Array) -> Array:
    """Return each row's mean as a column, at less overhead than ``ndarray.mean``."""
    return np.add.reduce(values, axis=1, keepdims=True) / values.shape[1]


def observe(amplitude: Array, field: Array, variance: Array) -> tuple[Array, Array]:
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


class Posterior(NamedTuple):
    """For each entry: its mean, mean square, and probability of being nonzero."""

    mean: Array
    power: Array
    active: Array


def denoise(pull: Array, precision: Array, slab: Array, log_odds: Array) -> Posterior:
    """Combine a Bernoulli-Gaussian prior with the evidence that ``x = pull / precision``.

    A nonzero entry has prior variance ``slab``, and prior ``log_odds`` against a zero.
    """
    half = 0.5 if pull.dtype.kind == "c" else 0.25
    variance = 1 / (precision + 1 / slab)
    energy = abs2(pull) * variance
    # The logistic function, by way of tanh: several times faster, and exactly 0 far out, which
    # keeps denormal numbers away from BLAS.
    active = np.tanh(half * energy + (0.5 * log_odds + half * np.log(variance / slab)))
    active += 1
    active *= 0.5
    share = active * variance
    energy += 1
    return Posterior(share * pull, share * energy, active)


def logit(probability: Array) -> Array:
    return np.log(probability / (1 - probability))
