"""The normal equations of a few long rows."""

import numpy as np
from scipy.linalg.lapack import dposv

from .._utils import CACHED_ENTRIES, Array, blocks

# This relative ridge gives 0 to an unknown that no row decides.
_SINGULAR_RIDGE = 1e-12


def weighted_gram(rows: Array, weights: Array, vector: Array) -> tuple[Array, Array]:
    """Return the weighted products of some rows with each other and with a vector, in float64."""
    if rows.dtype == float:
        weighted = rows * weights
        return weighted @ rows.T, weighted @ vector
    parts = blocks(len(weights), len(rows), CACHED_ENTRIES)
    pairs = [weighted_gram(rows[:, at].astype(float), weights[at], vector[at]) for at in parts]
    return np.sum([gram for gram, _ in pairs], 0), np.sum([sums for _, sums in pairs], 0)


def solve(gram: Array, products: Array, damping: float = _SINGULAR_RIDGE) -> Array:
    """Return the solution of the normal equations, with a ridge relative to their diagonal."""
    gram = gram.copy()
    diagonal = gram.reshape(-1)[:: len(gram) + 1]
    diagonal += damping * diagonal + _SINGULAR_RIDGE
    _, solution, failure = dposv(gram.T, products, overwrite_a=True)
    return np.zeros_like(products) if failure else solution
