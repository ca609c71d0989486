"""X as a SciPy sparse matrix or array."""

from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array, abs2
from .matrix import Matrix


class SparseMatrix(Matrix):
    """A private compressed-column copy, since SciPy reorders shared index arrays in place."""

    def __init__(self, data: Any) -> None:
        super().__init__(data, data.dtype)
        self.data = sparse.csc_array(data, dtype=self.dtype, copy=True)
        self.data.sum_duplicates()

    def _owners(self) -> Array:
        """Return the column of each stored entry."""
        return np.repeat(np.arange(self.shape[1]), np.diff(self.data.indptr))

    def forward(self, signals: Array) -> Array:
        return np.ascontiguousarray((self.data @ signals.T).T)

    def adjoint(self, fields: Array) -> Array:
        return np.ascontiguousarray((self.data.T @ fields.conj().T).T).conj()

    def columns(self, index: Array) -> Array:
        return self.data[:, index.ravel()].T.toarray().reshape(*index.shape, -1)

    def energy(self, weights: Array, gain: Array) -> Array:
        squares = abs2(self.data.data * gain[self._owners()])
        return weights @ sparse.csc_array(
            (squares, self.data.indices, self.data.indptr), self.shape
        )

    def column_rms(self) -> Array:
        m, n = self.shape
        return np.sqrt(np.bincount(self._owners(), abs(self.data.data).astype(float) ** 2, n) / m)
