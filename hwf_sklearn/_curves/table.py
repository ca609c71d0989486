"""X as the curves see it. Each column has two forms: as it is, and by its normal scores.

Form j is column j as it is, and form ``n + j`` is its scores. Both are standardised.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._data.design.conditioning import count_sampled_rows, draw_sample, normalise
from .._data.design.design import LEAST_DEVIATION, Design
from .._data.design.matrix import Matrix
from .._data.design.setup import Setup
from .._data.design.stored import DenseMatrix
from .._data.inputs.validation import as_matrix
from .._data.scatter import kish_factor
from .._runtime.monitor import checkpoint
from .._utils import Array, abs2, blocks, lazy, real_dtype, single_dtype
from .ranks import byte_scores, byte_scores_of, score_table
from .similar_rows import Neighbours, SimilarRows, find_neighbours, find_similar_rows

# Beyond this many rows, vectors are held in single precision.
_MOST_DOUBLE_ROWS = 2**14
# Score tests take as many columns as have this many entries, but no fewer than the second number.
_TESTED_ENTRIES = 2**19
_FEWEST_TESTED = 8
# A table is large beyond this many entries. Each pass over it then outweighs a fit.
_MOST_SMALL = 2**22
# Rows are compared in at most so many columns, with at most so many entries in all.
_SIMILARITY_COLUMNS = 256
_SIMILARITY_ENTRIES = 2**22
# No entry counts as more deviations than this in that comparison.
_LARGEST_SCORE = 4
# Normal columns seldom reach this kurtosis.
_HEAVY_KURTOSIS = 7
# A column is centred if its deviation is more than this share of its size.
_LEAST_SPREAD = 0.9
# This many forms are kept once they have been read.
_KEPT_FORMS = 256
# The forms of the latest fields are also kept side by side, with about this many entries in all.
_STACKED_ENTRIES = 2**17


class Form(NamedTuple):
    """One form of a column: ``(x - centre) / size``, where x has gone through any scores."""

    values: Array
    centre: complex
    size: float
    scores: Array | None


@dataclass(eq=False)
class Columns:
    """Some forms in single precision, for score tests. The rows of each array are the forms."""

    forms: Array
    values: Array
    #: The place of the first whose bends are tested. Normal scores show those of either form.
    first_bent: int

    @lazy
    def squares(self) -> Array:
        return abs2(self.values)


@dataclass(eq=False)
class Table:
    """The rows of X on which some targets were measured, and their weights."""

    #: X as the user gave it, and as a design of which no row is scaled.
    matrix: Matrix
    design: Design
    #: The weight of each row, at a mean of 1.
    weights: Array
    #: Whether a field may have an offset. If not, no column is centred.
    has_offset: bool
    #: Whether columns have their normal scores too. Complex or uncentred ones never do.
    has_ranks: bool = True

    def __post_init__(self) -> None:
        self.m, self.n = self.design.shape
        self.groups = self.design.groups
        #: The number of rows of equal weight that would tell as much.
        self.effective_rows = self.m / kish_factor(self.weights)
        self.is_complex = self.design.field_dof == 2
        self.dtype = np.dtype(complex if self.is_complex else float)
        if self.m > _MOST_DOUBLE_ROWS:
            self.dtype = single_dtype(self.dtype)
        #: Whether the rows are so many that a sample of them is searched first.
        self.is_tall = count_sampled_rows(self.design.shape) is not None
        self.is_large = self.m * self.n > _MOST_SMALL
        self.has_ranks &= self.has_offset and not self.is_complex
        self.ones = np.ones((1, self.m), real_dtype(self.dtype))
        self._forms: dict[int, Form] = {}
        self._stacks: dict[tuple[int, ...], Array] = {}

    def prepare(self) -> None:
        """Find what every target needs, so that no worker does so again."""
        table = self if self.sample is None else self.sample[1]
        _ = table.all_columns, table.similar_rows

    def of_rows(self, places: Array, weights: Array) -> "Table":
        """Return the table of some of the rows, with new weights."""
        matrix = as_matrix(self.matrix.data[self.design.rows_at(places)])
        return Table(
            matrix=matrix,
            design=self._design_like(matrix),
            weights=weights / weights.mean(),
            has_offset=self.has_offset,
        )

    @lazy
    def sample(self) -> tuple[Array, "Table"] | None:
        """The places of the rows that are searched first and their table, if this one is tall."""
        drawn = draw_sample(self.design, self.weights)
        return None if drawn is None else (drawn[0], self.of_rows(*drawn))

    def _design_like(self, matrix: Matrix) -> Design:
        """Return the design of another matrix, with the columns and the options of this one."""
        old, new = self.design, normalise(matrix)
        gain = new.column_gain * old.active
        return replace(
            new, column_gain=gain, real=old.real, positive=old.positive, groups=old.groups
        )

    def group_of(self, forms: Array) -> Array:
        """Return the group of each form."""
        columns = forms % self.n
        return columns if self.groups.labels is None else self.groups.labels[columns]

    def forms_of(self, group: int, *, ranked: bool = False) -> Array:
        """Return one form for each column of a group that takes part."""
        labels = self.groups.labels
        columns = np.array([group]) if labels is None else np.flatnonzero(labels == group)
        return columns[self.design.active[columns]] + self.n * ranked

    def form(self, number: int) -> Form:
        """Return one form of one column."""
        form = self._forms.get(number)
        if form is None:
            column = self._read(np.array([number % self.n]))[0]
            scores = score_table(column) if number >= self.n else None
            column = column if scores is None else np.interp(column, *scores)
            values, centres, sizes = self._standardised(column[None])
            form = Form(
                values=values[0].astype(self.dtype), centre=centres[0], size=sizes[0], scores=scores
            )
            if len(self._forms) > _KEPT_FORMS:
                self._forms = {}
            self._forms[number] = form
        return form

    def values(self, forms: Array) -> Array:
        """Return these forms as rows, which must not be written to."""
        key = tuple(forms.tolist())
        rows = self._stacks.get(key)
        if rows is None:
            rows = np.array([self.form(number).values for number in key])
            rows.flags.writeable = False
            if len(self._stacks) * rows.size > _STACKED_ENTRIES:
                self._stacks = {}
            if rows.size < _STACKED_ENTRIES:
                self._stacks[key] = rows
        return rows

    def _read(self, index: Array) -> Array:
        checkpoint()
        columns = self.design.in_rows(self.matrix.columns(index))
        return columns.astype(np.result_type(columns, float), copy=False)

    def _standardised(self, columns: Array) -> tuple[Array, Array, Array]:
        """Return some columns at a mean square of 1, their centres, and their sizes."""
        peaks = np.maximum(abs(columns).max(axis=1), np.finfo(float).tiny)
        columns = columns / peaks[:, None]
        centres = np.zeros(len(columns))
        if self.has_offset:
            is_constant = (columns == columns[:, :1]).all(axis=1)
            centres = np.where(is_constant, columns[:, 0], columns @ self.weights / self.m)
        columns -= centres[:, None]
        sizes = np.sqrt(abs2(columns) @ self.weights / self.m)
        sizes[sizes == 0] = 1
        columns /= sizes[:, None]
        return columns, centres * peaks, sizes * peaks

    @lazy
    def ranked(self) -> Design:
        """The design of all normal scores, or X itself if those add too little for their cost."""
        if self.is_tall or not self.has_ranks:
            return self.design
        if self.is_large and (sparse.issparse(self.matrix.data) or not self.has_skewed_columns):
            return self.design
        scores = byte_scores(self.design)
        return self._design_like(DenseMatrix(scores, may_copy=not self.is_large))

    @lazy
    def varying(self) -> Array:
        """The mask of the columns that can explain anything."""
        if not self.has_offset:
            return self.design.active
        return self.ranked.active & (self.ranked.deviations > LEAST_DEVIATION)

    @lazy
    def has_skewed_columns(self) -> bool:
        """Whether the normal scores of some columns may show what their values hide."""
        design = self.design
        is_narrow = design.deviations < _LEAST_SPREAD  # Its mean hides its kurtosis.
        return bool((design.active & (is_narrow | (design.kurtosis > _HEAVY_KURTOSIS))).any())

    @property
    def most_tested(self) -> int:
        """The number of columns that get score tests in one step."""
        return max(_TESTED_ENTRIES // self.m, _FEWEST_TESTED)

    @lazy
    def all_columns(self) -> Columns | None:
        """All columns that can explain anything, if all get score tests."""
        index = np.flatnonzero(self.varying)
        return self.columns(index) if len(index) <= self.most_tested else None

    def columns(self, index: Array) -> Columns:
        """Return these columns as they are, and then by their scores if ``ranked`` has those."""
        has_scores = self.ranked is not self.design
        forms = np.r_[index, index + self.n] if has_scores else index
        values = np.empty((len(forms), self.m), single_dtype(self.dtype))
        for part in blocks(len(index), self.m):
            values[part] = self._standardised(self._read(index[part]))[0]
            if has_scores:
                values[len(index) :][part] = self.scores(index[part])
        return Columns(forms=forms, values=values, first_bent=len(index) * has_scores)

    def scores(self, index: Array) -> Array:
        """Return these columns of ``ranked``, centred and in single precision."""
        columns = self.ranked.single.columns(index)
        if self.has_offset:
            columns -= columns.mean(axis=1, keepdims=True)
            columns /= self.ranked.deviations[index, None]
        return columns

    def normal_scores(self, index: Array) -> list[Array]:
        """Return a multiple of the normal scores of some columns, or of their two parts."""
        if self.ranked is not self.design:
            return [self.scores(index)]
        columns = self._read(index)
        parts = [columns.real, columns.imag] if self.is_complex else [columns]
        return [byte_scores_of(part).astype(np.float32) for part in parts]

    @lazy
    def similar_rows(self) -> SimilarRows:
        return find_similar_rows(self._points())

    @lazy
    def neighbours(self) -> Neighbours:
        return find_neighbours(self._points())

    def _points(self) -> Array:
        """Return the rows' scores at a length of 1. Of many columns, the least sparse ones tell."""
        index = np.flatnonzero(self.varying)
        count = min(_SIMILARITY_COLUMNS, max(_SIMILARITY_ENTRIES // self.m, 16))
        if len(index) > count and sparse.issparse(self.ranked.matrix.data):
            index = index[self.ranked.kurtosis[index].argsort()[:count]]
        index = index[:: max(math.ceil(len(index) / count), 1)]
        points = np.empty((self.m, len(index), self.design.field_dof), np.float32)
        for part in blocks(len(index), self.m):
            scores = self.scores(index[part])
            scores -= scores.mean(axis=1, keepdims=True)
            parts = scores[:, :, None].view(np.float32)
            points[:, part] = parts.clip(-_LARGEST_SCORE, _LARGEST_SCORE).swapaxes(0, 1)
        rows = points.reshape(self.m, -1)
        rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None] + 1e-30
        return rows


def table_of(matrix: Matrix, setup: Setup, weights: Array) -> Table:
    """Return the table of an X, given its design with no row scaled."""
    return Table(
        matrix=matrix, design=setup.design, weights=weights, has_offset=bool(setup.fit_offset)
    )
