"""A monotone quadratic spline of the field's magnitude, and its fit by least squares.

Its slope is linear between the knots, so it is monotone if the slopes at the knots have one sign.
It holds ``a + b |z|`` and ``a + b |z|^2`` exactly.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from .._compat import SavedByPublicName
from .._utils import Array

# Knots that are closer than this share of their range count as one.
_SAME_KNOT = 1e-6
# This relative ridge gives a slope of 0 where no row decides it.
_SLOPE_RIDGE = 1e-12


@dataclass(eq=False)
class Link(SavedByPublicName):
    """The mean of y as a function of the field's magnitude, as ``link_`` holds it.

    Call it with an array of magnitudes. It is a quadratic spline that only rises or only falls,
    and beyond its knots a straight line, as far as ``bounds`` allow.

    Attributes
    ----------
    knots : ndarray of shape (n_knots,)
        Two or more magnitudes, in rising order.
    values, slopes : ndarray of shape (n_knots,)
        The spline and its derivative at each knot.
    bounds : ndarray of shape (2,)
        The least and the largest y of the fit. No value lies outside them.
    """

    knots: Array
    values: Array
    slopes: Array
    bounds: Array

    def __call__(self, magnitudes: ArrayLike) -> Array:
        """Return the mean of y at each magnitude."""
        return self._with_slopes(np.asarray(magnitudes, float))[0]

    def _with_slopes(self, magnitudes: Array) -> tuple[Array, Array]:
        """Return the values at these magnitudes, and the derivatives."""
        inside = np.clip(magnitudes, self.knots[0], self.knots[-1])
        piece = self.knots[1:-1].searchsorted(inside)
        run = inside - self.knots[piece]
        first_slopes = self.slopes[piece]
        slopes = first_slopes + run / np.diff(self.knots)[piece] * np.diff(self.slopes)[piece]
        values = self.values[piece] + run * (first_slopes + slopes) / 2
        values += slopes * (magnitudes - inside)
        bounded = np.clip(values, *self.bounds)
        return bounded, slopes * (bounded == values)


def constant_link(value: float) -> Link:
    """Return the link that gives this value at every magnitude."""
    return Link(
        knots=np.array([0.0, 1.0]),
        values=np.full(2, value),
        slopes=np.zeros(2),
        bounds=np.full(2, value),
    )


def fit_spline(magnitudes: Array, y: Array, weights: Array, knots: Array, bounds: Array) -> Link:
    """Return the monotone spline of least weighted squares, within these bounds."""
    shares = weights / weights.sum()
    mean = shares @ y
    if len(knots) < 2:
        return constant_link(mean)
    basis = _basis(knots, magnitudes)
    centres = basis @ shares
    basis -= centres[:, None]
    weighted = basis * shares
    gram = weighted @ basis.T
    products = weighted @ (y - mean)
    direction = 1.0 if products.sum() >= 0 else -1.0  # The basis adds up to the magnitude.
    slopes = direction * _nonnegative_solution(gram, direction * products)
    return Link(
        knots=knots,
        values=mean + slopes @ (_basis(knots, knots) - centres[:, None]),
        slopes=slopes,
        bounds=bounds,
    )


def even_quantiles(ordered: Array, count: int) -> Array:
    """Return up to ``count`` distinct knots among sorted magnitudes, from the least to the most."""
    knots = ordered[np.arange(count) * (len(ordered) - 1) // (count - 1)]
    return knots[np.diff(knots, prepend=-np.inf) > _SAME_KNOT * knots[-1]]


def _basis(knots: Array, magnitudes: Array) -> Array:
    """Return, for each knot, the spline whose slope is 1 there and 0 at the other knots."""
    widths = np.diff(knots)[:, None]
    runs = np.clip(magnitudes - knots[:-1, None], 0, widths)
    ramps = runs * runs / (2 * widths)
    basis = np.zeros((len(knots), len(magnitudes)))
    basis[:-1] = runs - ramps
    basis[1:] += ramps
    return basis


def _nonnegative_solution(gram: Array, products: Array) -> Array:
    """Return the least-squares coefficients that are not negative, from the normal equations."""
    sizes = np.sqrt(gram.diagonal()) + 1e-100
    gram = gram / np.outer(sizes, sizes) + _SLOPE_RIDGE * len(sizes) * np.eye(len(sizes))
    solution = np.linalg.solve(gram, products / sizes)
    if (solution < 0).any():
        root = np.linalg.cholesky(gram)
        goal = solve_triangular(root, products / sizes, lower=True, check_finite=False)
        solution = nnls(root.T, goal, maxiter=100 * len(sizes))[0]
    return solution / sizes
