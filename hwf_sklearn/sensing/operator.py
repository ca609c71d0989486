"""X as any object with ``shape``, ``matvec`` and ``rmatvec``."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._arrays import Array, abs2, blocks, gaussian
from .matrix import Matrix

# A sweep visits every row or every column, at one product each, and keeps only sums.
MOST_PRODUCTS = 8192
# Past this many entries, column norms are estimated from random probes rather than by a sweep.
_EXACT_NORM_ENTRIES, _NORM_PROBES = 2**24, 64


def is_operator(X: object) -> bool:
    """Whether X is to be used through its products. PyLops does not subclass SciPy."""
    return hasattr(X, "shape") and hasattr(X, "matvec")


def _unit(length: int, position: int, dtype: np.dtype) -> Array:
    vector = np.zeros((1, length), dtype)
    vector[0, position] = 1
    return vector


class OperatorMatrix(Matrix):
    """An operator, applied to one vector at a time and never stored."""

    stored = False

    def __init__(self, data: Any) -> None:
        declared = getattr(data, "dtype", None)
        if declared is None:
            declared = np.asarray(data.matvec(np.zeros(data.shape[1]))).dtype
        super().__init__(data, np.dtype(declared))
        self.sweepable = min(self.shape) <= MOST_PRODUCTS

    def _apply(self, name: str, vectors: Array, length: int) -> Array:
        product: Callable[[Array], Any] = getattr(self.data, name)
        results = np.empty((len(vectors), length), np.result_type(self.dtype, vectors))
        for result, vector in zip(results, vectors, strict=True):
            value = np.asarray(product(vector.astype(results.dtype))).ravel()
            if value.size != length:
                raise ValueError(
                    f"X.{name} returned {value.size} values, but X.shape={self.shape} "
                    f"calls for {length}."
                )
            if value.dtype.kind == "c" and results.dtype.kind != "c":
                raise ValueError(f"X.{name} returned complex values, but X.dtype is real.")
            result[:] = value
        return results

    def forward(self, signals: Array) -> Array:
        return self._apply("matvec", signals, self.shape[0])

    def adjoint(self, fields: Array) -> Array:
        return self._apply("rmatvec", fields, self.shape[1])

    def columns(self, index: Array) -> Array:
        distinct, position = np.unique(index, return_inverse=True)
        found = [self.forward(_unit(self.shape[1], i, self.dtype))[0] for i in distinct]
        return np.array(found)[position.reshape(index.shape)]

    def _sweep(self) -> Iterator[tuple[slice, slice, Array]]:
        """Yield row range, column range and moduli, by whichever of the two is fewer."""
        (m, n), everything = self.shape, slice(None)
        if m <= n:
            for part in blocks(m, n, 2**14):
                rows = [self.adjoint(_unit(m, j, self.dtype))[0] for j in range(m)[part]]
                yield part, everything, np.abs(rows).astype(float)
        else:
            for part in blocks(n, m, 2**14):
                yield everything, part, abs(self.columns(np.arange(n)[part])).T.astype(float)

    def energy(self, weights: Array, gain: Array) -> Array:
        total = np.zeros((len(weights), self.shape[1]))
        for rows, columns, tile in self._sweep():
            total[:, columns] += weights[:, rows] @ (tile * gain[columns]) ** 2
        return total

    def column_rms(self) -> Array:
        m, n = self.shape
        if hasattr(self.data, "column_norms"):
            return np.asarray(self.data.column_norms(), float) / np.sqrt(m)
        if m * n <= _EXACT_NORM_ENTRIES:
            return np.sqrt(self.energy(np.full((1, m), 1 / m), np.ones(n))[0])
        # E|X^H z|^2 is the squared column norm. A fixed seed keeps fits repeatable.
        rng, total = np.random.default_rng(0), np.zeros(n)
        for _ in range(_NORM_PROBES):
            total += abs2(abs(self.adjoint(gaussian(rng, (1, m), self.dtype))[0]).astype(float))
        return np.sqrt(total / (_NORM_PROBES * m))

    def select(self, index: Array) -> LinearOperator:
        """Return the operator of the chosen columns."""

        def matvec(kept: Array) -> Array:
            signal = np.zeros((1, self.shape[1]), np.result_type(self.dtype, kept))
            signal[0, index] = kept.ravel()
            return self.forward(signal)[0]

        def rmatvec(field: Array) -> Array:
            return self.adjoint(field.reshape(1, -1))[0, index]

        return LinearOperator((self.shape[0], len(index)), matvec, rmatvec, dtype=self.dtype)
