"""The entries of a picture that X does not see, although it sees others around them."""

import math

import numpy as np

from ..._utils import Array
from .design import Design


def enclosed(lit: Array) -> Array:
    """Mask, for each axis, the entries from the first true one along it to the last."""
    masks = []
    for axis in range(lit.ndim):
        from_first = np.logical_or.accumulate(lit, axis)
        to_last = np.flip(np.logical_or.accumulate(np.flip(lit, axis), axis), axis)
        masks.append(from_first & to_last)
    return np.array(masks)


def error_of_holes(design: Design) -> float:
    """Return the root of the share of the enclosed entries that X does not see.

    That is the relative error to expect, if they are as large as their neighbours.
    """
    if design.matrix.dims is None or design.active.all():
        return 0.0
    inside = enclosed(design.active.reshape(design.matrix.dims)).all(axis=0).ravel()
    if design.support is not None:
        inside = inside & design.support
    return math.sqrt(1 - design.n_active / np.count_nonzero(inside))
