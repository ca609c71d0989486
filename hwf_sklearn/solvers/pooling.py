"""The answer to give when a few noisy measurements leave several about equally likely."""

import numpy as np

from .._arrays import Array, amplitude_of, largest, row_energy
from ..sensing.design import Design
from .finishing import most_entries

_TINY_SHAPE = (64, 128)
_TEMPERATURE = 5.0  # in nats; the evidence is too sure of itself when the model is only rough


def is_tiny(design: Design) -> bool:
    """Whether restarts are cheaper to finish than to tell apart."""
    return design.shape[0] <= _TINY_SHAPE[0] and design.shape[1] <= _TINY_SHAPE[1]


def consensus(design: Design, y: Array, signals: Array, evidence: Array) -> Array:
    """Return the principal direction of each target's answers, weighted by their evidence.

    It is right more often than the likeliest answer. ``signals`` is (targets, answers, n).
    """
    weights = np.exp((evidence - evidence.max(axis=1, keepdims=True)) / (2 * _TEMPERATURE))
    weighted = np.nan_to_num(weights[:, :, None] * signals)
    mixture = np.linalg.eigh(weighted.conj() @ weighted.transpose(0, 2, 1))[1][:, None, :, -1]
    common = (mixture @ weighted)[:, 0].astype(design.dtype)
    common *= largest(abs(common), most_entries(design))
    modulus = abs(design.forward(common))
    overlap = (modulus * amplitude_of(y)).sum(axis=1)
    common *= (overlap / (row_energy(modulus) + 1e-30))[:, None]
    return common
