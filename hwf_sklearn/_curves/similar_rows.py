"""Rows that depend on each other, as in a series or in repeated visits of the same subjects.

A description of y may predict each residual from that of the most similar earlier row. What two
such rows share is then no evidence for a column. This needs neither times nor subjects, and the
order of the rows matters little.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from .._monitor import checkpoint
from .._utils import Array

# All rows are compared up to this many. More are first split into parts of the second size.
_MOST_COMPARED = 2048
_PART_ROWS = 128
#: The correlation of two residuals is one of these levels, times a power of their rows' cosine.
CORRELATION_LEVELS = np.array([0.5, 0.8, 0.9, 0.95, 0.99, 0.9999])
COSINE_POWERS = (0.25, 1, 4)


class SimilarRows(NamedTuple):
    """For each row, the most similar earlier one, and the cosine between the two."""

    parents: Array
    cosines: Array

    def design_effect(self, correlations: Array, vectors: Array) -> float:
        """Return the factor by which these correlations raise the variance of weighted sums."""
        sums = spsolve_triangular(self.whitening(correlations).T.tocsr(), vectors.T, lower=False)
        return float(np.sum(sums**2) / np.sum(vectors**2))

    def whitening(self, correlations: Array) -> sparse.csr_array:
        """Return the triangular map from such residuals to independent ones of their variance."""
        m = len(correlations)
        rows = np.arange(m, dtype=np.int32)
        places = np.r_[rows, rows], np.r_[rows, self.parents]
        entries = np.r_[np.ones(m), -correlations] / np.tile(np.sqrt(1 - correlations**2), 2)
        return sparse.csr_array((entries, places), shape=(m, m))


def find_similar_rows(points: Array) -> SimilarRows:
    """Return the similar rows of a table of centred columns, which is overwritten.

    Of many rows, each is compared with those in its part of a random projection tree, and with the
    row before it.
    """
    m = len(points)
    points /= np.sqrt(np.einsum("ij,ij->i", points, points))[:, None] + 1e-30
    parents = np.maximum(np.arange(m, dtype=np.int32) - 1, 0)
    cosines = np.r_[0, np.einsum("ij,ij->i", points[1:], points[:-1])]
    size = m if m <= _MOST_COMPARED else _PART_ROWS
    is_earlier = np.tri(size, k=-1, dtype=bool)
    for rows in _parts(points, size):
        checkpoint()
        some = points[rows]
        products = some @ some.T
        products *= is_earlier[: len(rows), : len(rows)]
        nearest = products.argmax(axis=1)
        largest = products[np.arange(len(rows)), nearest]
        is_nearer = largest > np.maximum(cosines[rows], 0)
        parents[rows[is_nearer]] = rows[nearest[is_nearer]]
        cosines[rows[is_nearer]] = largest[is_nearer]
    return SimilarRows(parents=parents, cosines=cosines.clip(0, 1))


def _parts(points: Array, size: int) -> list[Array]:
    """Return all rows in sorted parts of at most this size, by halving along random directions."""
    rng = np.random.default_rng(0)
    parts = [np.arange(len(points))]
    while len(parts[-1]) > size:
        heights = points @ rng.standard_normal(points.shape[1], dtype=np.float32)
        halved = []
        for rows in parts:
            middle = len(rows) // 2
            ordered = rows[heights[rows].argpartition(middle)]
            halved += [ordered[:middle], ordered[middle:]]
        parts = halved
    return list(map(np.sort, parts))
