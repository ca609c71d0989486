"""X as a NumPy array or memmap, of any numeric type and layout."""

import mmap
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import Array, abs2, blocks, single_dtype
from .matrix import Matrix

# A copy this small is always worth making; a larger one only if it is at most half of X.
_FREE_COPY_BYTES = 2**25
# Picking out columns beats a whole product when fewer than one in this many are needed.
_SPARSE_RATIO = 32


def multiply(rows: Array, matrix: Array) -> Array:
    """Return ``rows @ matrix``, avoiding the packing cost that BLAS pays for very few rows."""
    if 1 < len(rows) <= 3 and matrix.size >= 2**16:
        return np.stack([row @ matrix for row in rows])
    return rows @ matrix


def is_tame(gain: Array) -> bool:
    """Whether X can be squared, or cast to single precision, before it is scaled: a saving."""
    return bool(1e-12 < gain.min() <= gain.max() < 1e12)


def is_mapped(array: object) -> bool:
    """Whether the array lives in a file rather than in memory."""
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)


def copy_bytes(data: Any) -> int:
    """Return the size of the single-precision copy that a search should make of X, or 0."""
    if not isinstance(data, np.ndarray):
        return 0
    size = data.size * single_dtype(data.dtype).itemsize
    halves = 2 * size <= data.nbytes and not is_mapped(data)
    return size if size <= _FREE_COPY_BYTES or halves else 0


class DenseMatrix(Matrix):
    """An array that is converted, where BLAS cannot read it, only a block at a time."""

    def __init__(self, data: Array) -> None:
        super().__init__(data, data.dtype)
        readable = data.dtype == self.dtype and data.flags.forc and data.flags.aligned
        if not readable and data.size * self.dtype.itemsize <= _FREE_COPY_BYTES:
            self.data, readable = np.array(data, self.dtype, order="C"), True
        self._readable = readable

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An array that arrives over a network can be misaligned, and BLAS then cannot read it.
        vars(self).update(state, data=np.require(state["data"], requirements="A"))

    def _tiles(self, whole: bool) -> Iterator[tuple[slice, slice, Array]]:
        """Yield row range, column range and entries, along the axis that is contiguous."""
        (m, n), everything = self.shape, slice(None)
        if whole and self._readable:
            ranges = [(everything, everything)]
        elif self.data.flags.f_contiguous:
            ranges = [(everything, part) for part in blocks(n, m)]
        else:
            ranges = [(part, everything) for part in blocks(m, n)]
        for rows, columns in ranges:
            yield rows, columns, self.data[rows, columns].astype(self.dtype, copy=False)

    def forward(self, signals: Array) -> Array:
        used = np.flatnonzero(signals.any(axis=0))
        if _SPARSE_RATIO * len(used) <= self.shape[1] and len(used) * self.shape[0] <= 2**22:
            return signals[:, used] @ self.columns(used)
        fields = np.zeros((len(signals), self.shape[0]), np.result_type(self.dtype, signals))
        for rows, columns, tile in self._tiles(whole=True):
            fields[:, rows] += multiply(signals[:, columns], tile.T)
        return fields

    def adjoint(self, fields: Array) -> Array:
        signals = np.zeros((len(fields), self.shape[1]), self.dtype)
        for rows, columns, tile in self._tiles(whole=True):
            signals[:, columns] += multiply(fields[:, rows].conj(), tile)
        return signals.conj()

    def columns(self, index: Array) -> Array:
        return self.data.T[index].astype(self.dtype, copy=False)

    def energy(self, weights: Array, gain: Array) -> Array:
        total, tame = np.zeros((len(weights), self.shape[1])), is_tame(gain)
        for rows, columns, tile in self._tiles(whole=False):
            squares = abs2(tile if tame else tile * gain[columns])
            total[:, columns] += weights[:, rows].astype(squares.dtype) @ squares
        return total * gain**2 if tame else total

    def column_rms(self) -> Array:
        m, n = self.shape
        total = np.zeros(n)
        for _, columns, tile in self._tiles(whole=True):
            for part in (tile.real, tile.imag) if self.dtype.kind == "c" else (tile,):
                total[columns] += np.einsum("ij,ij->j", part, part)
        rms = np.sqrt(total / m)
        # Squares overflow and underflow long before the entries do: redo those columns.
        extreme = np.flatnonzero((total < np.finfo(self.dtype).tiny ** 0.75) | np.isinf(total))
        for chunk in blocks(len(extreme), m):
            sizes = abs(self.columns(extreme[chunk])).astype(float)
            peak = np.maximum(sizes.max(axis=1), np.finfo(float).tiny)
            rms[extreme[chunk]] = peak * np.sqrt(((sizes / peak[:, None]) ** 2).mean(axis=1))
        return rms
