"""Find whether some columns fall into parts that share no row, as the levels of one factor do.

Centring or recoding the columns hides their zeros, so the parts are sought in a basis of rows: two
rows are in one part if a basis row helps to express both.
"""

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from ..._utils import Array, abs2
from .conditioning import count_sampled_rows
from .design import Design


def rank_tolerance(design: Design) -> float:
    """Return the relative size below which a direction among a design's columns is rounding."""
    return float(np.finfo(design.dtype).eps) ** 0.5


class Parts:
    """Finds the parts of the supports of one design."""

    def __init__(self, design: Design, has_offset: bool) -> None:
        self.design = design.with_offset if has_offset else design
        self.has_offset = has_offset
        self.tolerance = rank_tolerance(design)
        #: The last support and its partitions. All dense targets have the same one.
        self._last: tuple[Array, list[Array]] = np.empty(0, int), []

    def partitions(self, index: Array) -> list[Array]:
        """Return each way in which these columns split the rows, as the part of every row."""
        last_index, partitions = self._last
        if not np.array_equal(index, last_index):
            partitions = [] if self._sample_is_one_part(index) else self._of_all_rows(index)
            self._last = index, partitions
        return partitions

    def _of_all_rows(self, index: Array) -> list[Array]:
        """Return the partitions by the columns as they are, and as an offset could shift them."""
        design = self.design
        columns = design.columns(np.r_[index, design.n_features : design.shape[1]])
        versions = [columns[: len(index)]]
        if self.has_offset:
            given = design.in_rows(design.matrix.columns(index))
            versions += [columns, _about_their_modes(given) * design.column_gain[index, None]]
        partitions = (_part_of_each_row(version, self.tolerance) for version in versions)
        return [parts for parts in partitions if parts.any()]

    def _sample_is_one_part(self, index: Array) -> bool:
        """Whether a sample of a tall table spans these columns, and is all in one part."""
        design = self.design
        m = design.shape[0]
        count = count_sampled_rows((m, design.n_features))
        if count is None or design.rows is not None:
            return False
        columns = (design.matrix.columns(np.array([column])) for column in index)
        sample = np.vstack([column[:, :: m // count].copy() for column in columns])
        sample = sample * design.column_gain[index, None]
        with_constant = np.vstack([sample, np.ones(sample.shape[1])])
        if np.linalg.matrix_rank(with_constant, self.tolerance * count) < len(with_constant):
            return False
        versions = (sample, with_constant, _about_their_modes(sample))
        return not any(_part_of_each_row(version, self.tolerance).any() for version in versions)


def _about_their_modes(columns: Array) -> Array:
    """Return the columns less their commonest values, which were zeros before any centring."""
    tallies = (np.unique(column, return_counts=True) for column in columns)
    modes = np.array([values[counts.argmax()] for values, counts in tallies])
    return columns - modes[:, None]


def _part_of_each_row(columns: Array, tolerance: float) -> Array:
    """Return the number of the part that each row is in."""
    rows = columns / (np.sqrt(abs2(columns).sum(axis=0)) + np.finfo(columns.dtype).tiny)
    triangle, order = linalg.qr(rows, mode="r", pivoting=True, check_finite=False)
    rank = np.count_nonzero(abs(triangle.diagonal()) > tolerance)
    if rank < 2:
        return np.zeros(len(order), int)
    coordinates = abs(linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank]))
    uses = (coordinates > tolerance).astype(np.float32)
    if uses.all(axis=0).any():
        return np.zeros(len(order), int)
    labels = connected_components(uses @ uses.T > 0, directed=False)[1]
    return labels[coordinates.argmax(axis=0)][np.argsort(order)]
