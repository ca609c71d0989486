"""How y scatters around a fitted mean, when nothing is known of its noise.

The variance is a constant, plus a term that grows towards one end of the mean's range, as that of
counts does, or towards its middle, as that of a label does.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._utils import Array, sampled
from .shape import has_two_values

#: A row counts as if the fit had followed at most this share of its noise.
MOST_LEVERAGE = 0.9
# The term of the variance that grows, as a function of where in its range the mean lies.
_SHAPES: list[Callable[[Array], Array]] = [
    lambda rise: rise,
    lambda rise: rise**2,
    lambda rise: 1 - rise,
    lambda rise: (1 - rise) ** 2,
    lambda rise: rise * (1 - rise),
]
# The constant is one of these multiples of the mean of the other term.
_CONSTANT_TERMS = np.array([0.15, 0.7])
# The nats that name one of those shapes.
_SHAPE_NATS = 4.0
# Residual variances below this share of that of y are rounding.
_ROUNDING_SHARE = 1e-18


class Scatter(NamedTuple):
    """The likeliest variance function for the residuals of one fit."""

    #: The variance of each row, at a mean of 1.
    variances: Array
    #: The negative log-likelihood of the residuals, less a constant.
    nats: float
    #: The part of that which names the variance function.
    price: float = 0.0


def least_variance(y: Array) -> float:
    """Return the residual variance below which all fits of a standardised y are alike.

    For a label, that is the variance of one wrong row. Parting the classes perfectly proves little.
    """
    if has_two_values(y):
        return float(np.ptp(y)) ** 2 / len(y) + _ROUNDING_SHARE
    return _ROUNDING_SHARE


def likeliest_scatter(y: Array, means: Array, weights: Array) -> Scatter:
    """Return the scatter of y around these means. The weights have mean 1."""
    squares = weights * (y - means) ** 2 + least_variance(y)
    rows = len(y) / kish_factor(weights)
    even = Scatter(variances=np.ones(len(y)), nats=rows / 2 * float(np.log(squares.mean())))
    if not np.ptp(means) > 0:
        return even
    rise = (means - means.min()) / np.ptp(means)
    tried = np.array([shape(sampled(rise)) for shape in _SHAPES])
    sizes = tried.mean(axis=1) + 1e-100
    tried = ((tried / sizes[:, None])[:, None] + _CONSTANT_TERMS[:, None]).reshape(
        -1, tried.shape[1]
    )
    costs = np.log((sampled(squares) / tried).mean(axis=1))
    costs += np.log(tried) @ sampled(weights) / sampled(weights).sum()
    best, floor = divmod(int(costs.argmin()), len(_CONSTANT_TERMS))
    variances = _SHAPES[best](rise) / max(sizes[best], 1 / len(y)) + _CONSTANT_TERMS[floor]
    variances /= variances.mean()
    cost = np.log((squares / variances).mean()) + np.mean(weights * np.log(variances))
    nats = rows / 2 * float(cost) + _SHAPE_NATS
    return Scatter(variances=variances, nats=nats, price=_SHAPE_NATS) if nats < even.nats else even


def kish_factor(importance: Array | None) -> float:
    """Return the design effect of weights on rows that are all equally noisy."""
    return 1.0 if importance is None else float(np.mean(np.square(importance, dtype=float)))
