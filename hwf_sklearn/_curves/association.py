"""Test whether each column is related to y on its own: by a rise, a fall or a bend.

The ranks of y are held against each column's normal scores, and against the square of those. Each
sum of products is divided by the larger of its plain and its sandwich variance, so that no few rows
make a discovery. Dependent rows are met in two ways. Where the residual of the model follows that
of similar rows, both sides are first whitened. What dependence is left then raises the variance.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.special import chdtrc
from scipy.stats import rankdata

from .._runtime.monitor import checkpoint
from .._utils import Array, blocks, largest, row_energy
from .response import response_of
from .screening import bend_scores, line_scores
from .similar_rows import variance_inflation
from .table import Table

# Of a sparse X, only the likeliest columns are tested, with so many entries in all.
_MOST_SPARSE_ENTRIES = 2**25
# One parent never whitens a row fully, which raises the variance by about this factor.
_LEFT_BY_WHITENING = 1.4
# A square with less than this share of its variance beside the line is that line.
_LEAST_BEND = 1e-4


def association_pvalues(table: Table, y: Array, residuals: Array) -> Array:
    """Return the p-value of each group, against all the targets in the rows of y together."""
    pairs = zip(y, residuals, strict=True)
    tests = [_Test(table, values, residual) for values, residual in pairs if np.ptp(values)]
    pvalues = np.ones((max(len(tests), 1), table.n))
    for index in _tested_columns(table, tests):
        checkpoint()
        terms = _lines_and_bends(table, index)
        n_terms = terms.any(axis=2).sum(axis=0)
        for test, row in zip(tests, pvalues, strict=False):
            row[index] = chdtrc(n_terms.clip(min=1), sum(map(test.statistics, terms)))
    return _by_group(table, pvalues)


class _Test:
    """The ranks of one target, ready to be held against any column."""

    def __init__(self, table: Table, y: Array, residual: Array) -> None:
        self.table = table
        self.roots = np.sqrt(table.weights).astype(np.float32)
        found = response_of(table, rankdata(residual)).likeliest_correlations(np.zeros(table.m))
        self.whitening = None
        if found is not None:
            self.whitening = table.similar_rows.whitening(found[1]).astype(np.float32)
        ranks = rankdata(y)
        ranks -= ranks @ table.weights / table.m
        (self.ranks,) = self._whitened((ranks / abs(ranks).max()).astype(np.float32)[None])
        self.inflation = variance_inflation(table.neighbours, self.ranks)
        self.margin = 1.0 if found is None else _LEFT_BY_WHITENING

    def _whitened(self, rows: Array) -> Array:
        rows = rows * self.roots
        return rows if self.whitening is None else (self.whitening @ rows.T).T

    def statistics(self, terms: Array) -> Array:
        """Return the chi-squared of each of these centred rows."""
        terms = self._whitened(terms)
        squares = np.square(terms)
        plain = squares.mean(axis=1) * float(self.ranks**2 @ self.table.weights)
        variances = np.maximum(plain, squares @ self.ranks**2) * self.inflation(terms) * self.margin
        return (terms @ self.ranks).astype(float) ** 2 / (variances + 1e-30)


def _tested_columns(table: Table, tests: list[_Test]) -> Iterator[Array]:
    """Yield the columns that vary, in blocks."""
    tested = table.varying
    if sparse.issparse(table.matrix.data) and tested.sum() * table.m > _MOST_SPARSE_ENTRIES:
        scores = np.zeros(table.n)
        for pull in (test.ranks * test.roots for test in tests):
            scores = np.maximum(
                scores, line_scores(table, pull[None])[0] + bend_scores(table, pull)
            )
        tested = tested & largest((scores * tested)[None], _MOST_SPARSE_ENTRIES // table.m)[0]
    index = np.flatnonzero(tested)
    return (index[part] for part in blocks(len(index), table.m))


def _lines_and_bends(table: Table, index: Array) -> Array:
    """Return centred and orthogonal terms of each column, of shape (terms, columns, rows).

    A column of two values has zeros for its bend. A complex one has the terms of both its parts.
    """
    shares = (table.weights / table.m).astype(np.float32)
    terms: list[Array] = []
    for scores in table.normal_scores(index):
        for term in (scores, scores**2):
            least = _LEAST_BEND * row_energy(term)
            term = term - (term @ shares)[:, None]
            for earlier in terms:
                weighted = earlier * shares
                along = np.einsum("ij,ij->i", term, weighted)
                term -= (along / (np.einsum("ij,ij->i", earlier, weighted) + 1e-30))[
                    :, None
                ] * earlier
            terms.append(term * (row_energy(term) > least)[:, None])
    return np.array(terms)


def _by_group(table: Table, pvalues: Array) -> Array:
    """Return Bonferroni's p-value of each group, over its columns and all the targets."""
    groups = table.groups
    least = np.ones(groups.count(table.n))
    np.minimum.at(least, table.group_of(np.arange(table.n)), pvalues.min(axis=0))
    n_tests = len(pvalues) * groups.sums(table.varying).clip(min=1)
    return np.minimum(least * n_tests, 1)
