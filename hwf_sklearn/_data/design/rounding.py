"""The sizes below which a residual, or an entry, is only rounding."""

import numpy as np

from .design import Design

#: Below this mean squared amplitude error, single precision would soon limit a fit.
FINE_MISFIT = 1e-7


def rounding_level(design: Design) -> float:
    """Return the relative residual that rounding alone can leave."""
    return 50 * float(np.finfo(design.dtype).eps)


def exact_variance(design: Design) -> float:
    """Return the residual variance below which a fit is exact."""
    return (4 * rounding_level(design)) ** 2


def faintest_entry(design: Design) -> float:
    """Return the size up to which rounding can make entries that y hardly sees."""
    return 20 * rounding_level(design)
