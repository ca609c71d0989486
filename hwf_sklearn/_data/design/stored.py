"""X as an array, a memmap or a sparse matrix, of any numeric type and layout."""

from abc import abstractmethod
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.memory import is_ample, mapped_base
from ..._utils import Array, abs2, blocks, is_real, rms, row_energy, single_dtype, times
from .matrix import ALL, Matrix, Tile, is_moderate

# A copy this small is always worth making.
_FREE_COPY_BYTES = 2**25
# A tile of this many entries stays in the cache with its squares.
_TILE_ENTRIES = 2**17
# With this many lines, it is enough for a matrix product.
_FEWEST_LINES = 64
# Where products need no tiles, this many will do if they are whole, which are read faster.
_FEWEST_WHOLE_LINES = 8
# Picking out columns beats a whole product when fewer than one in this many are needed.
_SPARSE_RATIO = 40
# Reading a column of compressed rows passes over all of them. After so many reads, a copy pays.
_READS_BY_ROWS = 64


class StoredMatrix(Matrix):
    """Entries in memory or in a file, which are converted only a tile at a time."""

    #: Whether products can use ``data`` as it is.
    readable: bool

    @abstractmethod
    def _tiles(self) -> Iterator[Tile]:
        """Yield small tiles in the working type, along the axis that is contiguous."""

    @abstractmethod
    def _times(self, rows: Array, tile: Any) -> Array:
        """Return ``rows @ tile``."""

    def _squares(self, tile: Any, gain: Array | None) -> Any:
        return abs2(tile if gain is None else tile * gain)

    def forward(self, signals: Array) -> Array:
        if self.readable:
            return self._times(signals, self.data.T)
        fields = np.zeros((len(signals), self.shape[0]), np.result_type(self.dtype, signals))
        for rows, columns, tile in self._tiles():
            fields[:, rows] += self._times(signals[:, columns], tile.T)
        return fields

    def adjoint(self, fields: Array) -> Array:
        if self.readable:
            return self._times(fields.conj(), self.data).conj()
        signals = np.zeros((len(fields), self.shape[1]), self.dtype)
        for rows, columns, tile in self._tiles():
            signals[:, columns] += self._times(fields[:, rows].conj(), tile)
        return signals.conj()

    def column_energy(self, weights: Array, gain: Array) -> Array:
        total = np.zeros((len(weights), self.shape[1]))
        tame = is_moderate(gain)
        for rows, columns, tile in self._tiles():
            squares = self._squares(tile, None if tame else gain[columns])
            total[:, columns] += self._times(weights[:, rows].astype(squares.dtype), squares)
        return total * gain**2 if tame else total

    def fourth_moments(self, weights: Array, gain: Array) -> Array:
        total = np.zeros(self.shape[1])
        for rows, columns, tile in self._tiles():
            squares = self._squares(tile, gain[columns])
            fourths = self._squares(squares, None)
            total[columns] += self._times(weights[:, rows].astype(fourths.dtype), fourths)[0]
        return total

    def row_energy(self, gain: Array) -> Array:
        total = np.zeros(self.shape[0])
        for rows, columns, tile in self._tiles():
            squares = self._squares(tile, gain[columns])
            total[rows] += squares @ np.ones(squares.shape[1], squares.dtype)
        return total

    def _column_squares(self) -> Array:
        return self.column_energy(np.ones((1, self.shape[0])), np.ones(self.shape[1]))[0]

    def column_rms(self) -> Array:
        m = self.shape[0]
        total = self._column_squares()
        sizes = np.sqrt(total / m)
        # Squares overflow and underflow long before the entries do: redo those columns.
        extreme = np.flatnonzero((total < np.finfo(self.dtype).tiny ** 0.75) | np.isinf(total))
        for chunk in blocks(len(extreme), m):
            sizes[extreme[chunk]] = rms(self.columns(extreme[chunk]))
        return sizes


def copy_bytes(data: Array) -> int:
    """Return the size of the single-precision copy that a fit may make of X, or 0."""
    size = data.size * single_dtype(data.dtype).itemsize
    if size <= _FREE_COPY_BYTES:
        return size
    return size if 2 * size <= data.nbytes and mapped_base(data) is None else 0


class DenseMatrix(StoredMatrix):
    """An array, and at most one single-precision copy of it."""

    def __init__(self, data: Array, may_copy: bool = True) -> None:
        super().__init__(data, data.dtype)
        self.readable = data.dtype == self.dtype and data.flags.forc and data.flags.aligned
        self.may_copy = may_copy
        self._copy: tuple[DenseMatrix, Array | float] | None = None

    def __reduce__(self) -> Any:
        # A worker makes the copy faster than it could receive it.
        return _received, (type(self), self.data, self.may_copy)

    def without_copy(self) -> Matrix:
        return DenseMatrix(self.data, may_copy=False)

    def _tiles(self) -> Iterator[Tile]:
        m, n = self.shape
        # A tile runs along the contiguous axis, but has enough lines for a matrix product.
        length = m if self.data.flags.f_contiguous else n
        are_whole = self.readable and length <= _TILE_ENTRIES // _FEWEST_WHOLE_LINES
        longest = length if are_whole else _TILE_ENTRIES // _FEWEST_LINES
        if self.data.flags.f_contiguous:
            ranges = product(
                blocks(m, width=1, entries=longest), blocks(n, min(m, longest), _TILE_ENTRIES)
            )
        else:
            ranges = product(
                blocks(m, min(n, longest), _TILE_ENTRIES), blocks(n, width=1, entries=longest)
            )
        for rows, columns in ranges:
            yield rows, columns, self.data[rows, columns].astype(self.dtype, copy=False)

    def _times(self, rows: Array, tile: Array) -> Array:
        if len(rows) in (2, 3) and tile.size >= 2**16:  # BLAS would spend longer packing the tile.
            return np.stack([row @ tile for row in rows])
        return rows @ tile

    def forward(self, signals: Array) -> Array:
        if len(signals) == 1 and _SPARSE_RATIO * np.count_nonzero(signals) <= self.shape[1]:
            used = signals[0].nonzero()[0]
            return signals[:, used] @ self.columns(used)
        return super().forward(signals)

    def row(self, index: int) -> Array:
        return self.data[index]

    def columns(self, index: Array) -> Array:
        return self.data.T[index].astype(self.dtype, copy=False)

    def _column_squares(self) -> Array:
        if not self.readable:
            return super()._column_squares()
        parts = (self.data.real, self.data.imag) if self.dtype.kind == "c" else (self.data,)
        return np.sum([np.einsum("ij,ij->j", part, part) for part in parts], axis=0, dtype=float)

    def row_energy(self, gain: Array) -> Array:
        has_one_gain = gain.max() < 1.5 * gain.min() and 1.5 * gain.min() < 1e12
        if self.readable and self.data.flags.c_contiguous and has_one_gain:  # One pass will do.
            return row_energy(self.data) * float(gain.mean()) ** 2
        return super().row_energy(gain)

    def single(self, gain: Array) -> tuple[Matrix, Array]:
        if self._copy is None:
            if self.may_copy and copy_bytes(self.data):
                self._copy = self._copied(gain)
            elif self.data.dtype.kind in "biu" and is_moderate(gain):
                self._copy = _IntegersAsSingle(self.data), 1.0
            else:
                return self, gain
        return self._copy[0], gain / self._copy[1]

    def _copied(self, gain: Array) -> tuple["DenseMatrix", Array | float]:
        """Return ``X * scale`` in single precision, and the scale that keeps it in range."""
        dtype = single_dtype(self.dtype)
        if is_moderate(gain) and dtype.kind == "c" and is_real(self.data):
            return _RealParts(np.require(self.data.real, np.float32, ["C", "A"])), 1.0
        if is_moderate(gain):
            return DenseMatrix(np.require(self.data, dtype, ["C", "A"])), 1.0
        copy = np.empty(self.shape, dtype)
        scale = np.where(gain > 0, gain, gain[gain > 0].min())
        for rows, columns, tile in self._tiles():
            copy[rows, columns] = tile * scale[columns]
        return DenseMatrix(copy), scale


class _RealParts(DenseMatrix):
    """The copy of a complex X that has no imaginary part, such as a mirror array's patterns."""

    def __init__(self, data: Array, may_copy: bool = True) -> None:
        super().__init__(data, may_copy)
        self.dtype = np.dtype(np.complex64)

    def _times(self, rows: Array, tile: Array) -> Array:
        return times(rows, tile)


class _IntegersAsSingle(DenseMatrix):
    """Integers that are too many to copy, read a tile at a time in single precision."""

    def __init__(self, data: Array, may_copy: bool = False) -> None:
        super().__init__(data, may_copy)
        self.dtype = np.dtype(np.float32)


def _received(kind: type[DenseMatrix], data: Array, may_copy: bool) -> DenseMatrix:
    # An array that arrives over a network can be misaligned, and BLAS then cannot read it.
    return kind(np.require(data, requirements="A"), may_copy)


_COMPRESSED = {"csr": sparse.csr_array, "csc": sparse.csc_array}


def conversion_bytes(data: Any) -> int:
    """Return the size of the compressed copy that is made of X, or 0 if X is compressed."""
    return 0 if data.format in _COMPRESSED else int(data.nnz) * (data.dtype.itemsize + 4)


class SparseMatrix(StoredMatrix):
    """Compressed rows or columns. Only tiles are tidied, since SciPy does that in place."""

    def __init__(self, data: Any) -> None:
        super().__init__(_COMPRESSED.get(data.format, sparse.csc_array)(data), data.dtype)
        self.readable = data.dtype == self.dtype
        # What columns are read from, and how often they have been.
        self._by_columns, self._n_reads = self.data, 0

    def __reduce__(self) -> Any:
        return SparseMatrix, (self.data,)

    def _tiles(self) -> Iterator[Tile]:
        count = len(self.data.indptr) - 1
        for part in blocks(count, self.data.nnz // count, _TILE_ENTRIES):
            rows, columns = (part, ALL) if self.data.format == "csr" else (ALL, part)
            tile = self.data[rows, columns].astype(self.dtype)
            tile.sum_duplicates()
            yield rows, columns, tile

    def _times(self, rows: Array, tile: Any) -> Array:
        return np.ascontiguousarray((tile.T @ rows.T).T)

    def _squares(self, tile: Any, gain: Array | None) -> Any:
        entries = tile.tocoo()
        values = entries.data if gain is None else entries.data * gain[entries.col]
        return sparse.coo_array((abs2(values), (entries.row, entries.col)), tile.shape)

    def columns(self, index: Array) -> Array:
        self._n_reads += 1
        is_slow = self._by_columns.format == "csr" and self._n_reads > _READS_BY_ROWS
        if is_slow and is_ample(self.data.nnz * (self.data.dtype.itemsize + 4.0)):
            self._by_columns = self.data.tocsc()
        chosen = self._by_columns[:, index.ravel()].astype(self.dtype).T.toarray(order="C")
        return chosen.reshape(*index.shape, self.shape[0])
