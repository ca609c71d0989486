"""X as a SciPy sparse matrix or array."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array, abs2, blocks
from .matrix import ALL, StoredMatrix, Tile

_COMPRESSED = {"csr": sparse.csr_array, "csc": sparse.csc_array}


def conversion_bytes(data: Any) -> int:
    """Return the size of the compressed copy that is made of X, or 0 if X is compressed."""
    return 0 if data.format in _COMPRESSED else int(data.nnz) * (data.dtype.itemsize + 4)


class SparseMatrix(StoredMatrix):
    """Compressed rows or columns. Only tiles are tidied, since SciPy does that in place."""

    def __init__(self, data: Any) -> None:
        super().__init__(_COMPRESSED.get(data.format, sparse.csc_array)(data), data.dtype)
        self.readable = data.dtype == self.dtype

    def _tiles(self) -> Iterator[Tile]:
        count = len(self.data.indptr) - 1
        for part in blocks(count, self.data.nnz // count, 2**17):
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
        chosen = self.data[:, index.ravel()].astype(self.dtype).T.toarray(order="C")
        return chosen.reshape(*index.shape, self.shape[0])
