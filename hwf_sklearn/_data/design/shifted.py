"""X with a constant taken off the columns whose mean dwarfs their spread, as that of a date does.

In any product, rounding would swamp the spread of such a column. The offset makes up for the shift.
"""

import numpy as np
from scipy import sparse

from ..._utils import Array, rms
from .matrix import Matrix
from .stored import DenseMatrix

# A column is shifted if its range is below this share of its size, in single and double precision.
_NARROW_RANGE = {np.dtype(np.float32): 3e-2, np.dtype(np.float64): 3e-3}
# This many rows show which columns may be so.
_SCREENED_ROWS = 8


def with_narrow_columns_shifted(matrix: Matrix) -> Matrix:
    """Return X itself, unless a sample of its rows shows columns that need a shift."""
    if not matrix.stored:
        return matrix
    m = matrix.shape[0]
    limit = _NARROW_RANGE[np.finfo(matrix.dtype).dtype]
    sample = matrix.data[:: max((m - 1) // (_SCREENED_ROWS - 1), 1)]
    sample = sample.toarray() if sparse.issparse(sample) else sample
    sample = sample.astype(matrix.dtype, copy=False)
    index = np.flatnonzero(abs(sample - sample[0]).max(axis=0) < limit * abs(sample[0]))
    if len(index) == 0:
        return matrix
    columns = matrix.columns(index)
    shifts = columns.mean(axis=1, dtype=np.result_type(columns, float)).astype(matrix.dtype)
    is_constant = (columns == columns[:, :1]).all(axis=1)
    columns -= shifts[:, None]
    narrow = ~is_constant & (rms(columns) < limit / 3 * abs(shifts))
    if not narrow.any():
        return matrix
    return Shifted(matrix, index[narrow], DenseMatrix(columns[narrow].T), shifts[narrow])


class Shifted(Matrix):
    """X with the columns ``index`` replaced by ``shifted``, which are those less ``shifts``."""

    def __init__(self, inner: Matrix, index: Array, shifted: Matrix, shifts: Array) -> None:
        super().__init__(inner.data, inner.dtype)
        self.inner = inner
        self.index = index
        self.shifted = shifted
        self.shifts = shifts

    def __reduce__(self) -> tuple[type, tuple[Matrix, Array, Matrix, Array]]:
        return Shifted, (self.inner, self.index, self.shifted, self.shifts)

    def offset_change(self, coef: Array) -> Array:
        return coef[..., self.index].astype(np.result_type(coef, float)) @ self.shifts

    def _of_others(self, values: Array) -> Array:
        values = values.copy()
        values[..., self.index] = 0
        return values

    def _merged(self, of_inner: Array, of_shifted: Array) -> Array:
        merged = np.array(of_inner, np.result_type(of_inner, of_shifted))
        merged[..., self.index] = of_shifted
        return merged

    def forward(self, signals: Array) -> Array:
        fields = self.inner.forward(self._of_others(signals))
        return fields + self.shifted.forward(signals[:, self.index])

    def adjoint(self, fields: Array) -> Array:
        return self._merged(self.inner.adjoint(fields), self.shifted.adjoint(fields))

    def row(self, index: int) -> Array:
        return self._merged(self.inner.row(index), self.shifted.row(index))

    def columns(self, index: Array) -> Array:
        columns = self.inner.columns(index)
        is_shifted = np.isin(index, self.index)
        columns[is_shifted] = self.shifted.columns(self.index.searchsorted(index[is_shifted]))
        return columns

    def column_energy(self, weights: Array, gain: Array) -> Array:
        of_inner = self.inner.column_energy(weights, self._of_others(gain))
        return self._merged(of_inner, self.shifted.column_energy(weights, gain[self.index]))

    def fourth_moments(self, weights: Array, gain: Array) -> Array:
        of_inner = self.inner.fourth_moments(weights, self._of_others(gain))
        return self._merged(of_inner, self.shifted.fourth_moments(weights, gain[self.index]))

    def row_energy(self, gain: Array) -> Array:
        of_inner = self.inner.row_energy(self._of_others(gain))
        return of_inner + self.shifted.row_energy(gain[self.index])

    def column_rms(self) -> Array:
        return self._merged(self.inner.column_rms(), self.shifted.column_rms())

    def single(self, gain: Array) -> tuple[Matrix, Array]:
        inner, inner_gain = self.inner.single(gain)
        if inner.dtype == self.dtype:
            return self, gain
        scale = gain[self.index]
        columns = (self.shifted.data * scale).astype(inner.dtype)
        gain = self._merged(inner_gain, np.ones(len(scale)))
        return Shifted(inner, self.index, DenseMatrix(columns), self.shifts), gain
