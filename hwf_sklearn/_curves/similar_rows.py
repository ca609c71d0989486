"""Rows that depend on each other, as in a series or in repeated visits of the same subjects.

A description of y may predict each residual from that of the most similar earlier row. What two
such rows share is then no evidence for a column. This needs neither times nor subjects, and the
order of the rows matters little.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.monitor import checkpoint
from .._utils import Array, blocks

# All rows are compared up to this many. More are first split into parts of the second size.
_MOST_COMPARED = 2048
_PART_ROWS = 128
#: The correlation of two residuals is one of these levels, times a power of their rows' cosine.
CORRELATION_LEVELS = np.array([0.5, 0.8, 0.9, 0.95, 0.99, 0.9999])
COSINE_POWERS = (0.25, 1, 4)
# So many rows are compared with all others, for so many of their nearest and their farthest.
_QUERIED_ROWS = 512
_NEIGHBOURS = 32
# Rows may be dependent if the squared sine to their nearest is below this share of that to their
# farthest.
_CLOSER_THAN_CHANCE = 0.93
# Some rows that depend on a row are not among those. All would add this many times as much.
_ALL_OVER_NEAREST = 1.5


class SimilarRows(NamedTuple):
    """For each row, the most similar earlier one, and the cosine between the two."""

    parents: Array
    cosines: Array

    def whitening(self, correlations: Array) -> sparse.csr_array:
        """Return the triangular map from such residuals to independent ones of their variance."""
        m = len(correlations)
        rows = np.arange(m, dtype=np.int32)
        places = np.r_[rows, rows], np.r_[rows, self.parents]
        entries = np.r_[np.ones(m), -correlations] / np.tile(np.sqrt(1 - correlations**2), 2)
        return sparse.csr_array((entries, places), shape=(m, m))


def find_similar_rows(points: Array) -> SimilarRows:
    """Return the similar rows among these points, which have a length of 1.

    Of many rows, each is compared with those in its part of a random projection tree, and with the
    row before it.
    """
    m = len(points)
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


class Neighbours(NamedTuple):
    """Some rows, and for each the other rows that are most and least like it, the extreme first."""

    rows: Array
    nearest: Array
    farthest: Array


def find_neighbours(points: Array) -> Neighbours:
    """Return the neighbours of some of these points, which have a length of 1.

    Independent rows get none. They are no more like their nearest than unlike their farthest.
    """
    m = len(points)
    rows = np.random.default_rng(0).permutation(m)[:_QUERIED_ROWS]
    count = min(_NEIGHBOURS, m // 4 + 1)
    nearest, farthest = np.empty((2, len(rows), count), int)
    for part in blocks(len(rows), m):
        checkpoint()
        cosines = points[rows[part]] @ points.T
        cosines[np.arange(len(cosines)), rows[part]] = 0
        for found, distances in ((nearest, -cosines), (farthest, cosines)):
            some = distances.argpartition(count - 1, axis=1)[:, :count]
            order = np.take_along_axis(distances, some, axis=1).argsort(axis=1)
            found[part] = np.take_along_axis(some, order, axis=1)
    extremes = points[np.array([nearest[:, 0], farthest[:, 0]])]
    near, far = np.mean(1 - np.einsum("kij,ij->ki", extremes, points[rows]) ** 2, axis=1)
    kept = slice(count if near < _CLOSER_THAN_CHANCE * far else 0)
    return Neighbours(rows=rows, nearest=nearest[:, kept], farthest=farthest[:, kept])


def variance_inflation(neighbours: Neighbours, values: Array) -> Callable[[Array], Array]:
    """Return the function that gives the design effect of each column's product with some values.

    That is Bartlett's formula for two series, with the rank of a neighbour in the place of a lag.
    Any rows are like their nearest in a line in X, but they are as unlike their farthest. So the
    same sum over those is taken off.
    """
    rows, nearest, farthest = neighbours
    others = np.hstack([nearest, farthest])
    correlations = values[rows] @ values[others] / (len(rows) * np.mean(values**2) + 1e-30)
    correlations[nearest.shape[1] :] *= -1
    starts = np.arange(len(rows) + 1) * others.shape[1]
    entries = np.tile(correlations, len(rows)), others.ravel(), starts
    lagged = sparse.csr_array(entries, shape=(len(rows), len(values)))

    def inflation(columns: Array) -> Array:
        excess = np.einsum("ji,ij->j", columns[:, rows], lagged @ columns.T) / len(rows)
        return 1 + _ALL_OVER_NEAREST * excess.clip(min=0) / (np.mean(columns**2, axis=1) + 1e-30)

    return inflation
