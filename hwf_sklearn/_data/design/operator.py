"""X as any object with ``shape``, ``matvec`` and ``rmatvec``."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from ..._runtime.monitor import checkpoint
from ..._utils import Array, abs2, blocks, gaussian, phase, real_dof, rms
from .matrix import Matrix

# Entries are read at one product for each row or column. A pass over them may compute this many
# numbers, so that its cost levels off as X grows, where it turns from exact to sampled.
_READ_ENTRIES = 2**25
# It may always take this many products.
_FEWEST_PRODUCTS = 64
# Column norms get this fraction of that work, since every fit needs them and rough ones will do.
_NORM_SHARE = 8
# This many random probes show whether all rows are of one size.
_FIRST_PROBES = 4
# Rows or columns are read in parts of this many entries.
_PART_ENTRIES = 2**14


_WRAPPED_MATRIX = type(aslinearoperator(np.eye(1)))


def is_operator(X: object) -> bool:
    """Whether X is to be used through its products. PyLops does not subclass SciPy."""
    return hasattr(X, "shape") and callable(getattr(X, "matvec", None))


def signal_shape_of(X: Any) -> tuple[int, ...] | None:
    """Return an operator's ``dims``, if it has one that matches its columns."""
    return _shape_of_size(getattr(X, "dims", None), X.shape[1]) if is_operator(X) else None


def detector_shape_of(X: Any) -> tuple[int, ...] | None:
    """Return an operator's ``dimsd``, if it has one that matches its rows."""
    return _shape_of_size(getattr(X, "dimsd", None), X.shape[0]) if is_operator(X) else None


def _shape_of_size(axes: Any, size: int) -> tuple[int, ...] | None:
    if isinstance(axes, tuple | list) and math.prod(axes) == size:
        return tuple(map(int, axes))
    return None


def max_length_of(X: Any) -> int:
    """Return the length of the longest vector in a product, which may be one inside an operator."""
    return max(*map(int, X.shape), getattr(X, "_max_length", 0))


def wraps_matrix(X: object) -> bool:
    """Whether X is what ``aslinearoperator`` makes of an array or a sparse matrix."""
    return type(X) is _WRAPPED_MATRIX


def adjoint_product(X: Any) -> Callable[[Array], Any]:
    """Return ``X.rmatvec``, or for a wrapped matrix the same without SciPy's conjugated copy."""
    if wraps_matrix(X):
        return lambda field: (X.A.T @ field.conj()).conj()
    return X.rmatvec


def affordable_products(max_length: int) -> int:
    """Return how many products one pass over an operator's entries may take."""
    return max(_READ_ENTRIES // max_length, _FEWEST_PRODUCTS)


def _units(index: Array, length: int, dtype: np.dtype) -> Array:
    """Return a unit vector for each index."""
    vectors = np.zeros((len(index), length), dtype)
    vectors[np.arange(len(index)), index] = 1
    return vectors


class OperatorMatrix(Matrix):
    """An operator, applied to one vector at a time and never stored."""

    stored = False

    def __init__(self, data: Any, dtype: np.dtype | None = None) -> None:
        declared = getattr(data, "dtype", None) if dtype is None else dtype
        if declared is None:
            declared = np.asarray(data.matvec(np.zeros(data.shape[1]))).dtype
        super().__init__(data, np.dtype(declared))
        self.dims = signal_shape_of(data)
        self.max_length = max_length_of(data)
        #: Multiplies ``rmatvec``, which may be the adjoint only up to a constant.
        self.adjoint_factor: complex = 1
        #: Whether ``rmatvec`` gives the conjugate of the adjoint.
        self.adjoint_conjugated = False

    def _apply(
        self, product: Callable[[Array], Any], vectors: Array, *, name: str, length: int
    ) -> Array:
        """Return the user's product of each vector, which must have this length."""
        results = np.empty((len(vectors), length), np.result_type(self.dtype, vectors))
        for result, vector in zip(results, vectors, strict=True):
            checkpoint()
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
        if self.real_only and signals.imag.any():
            return self.forward(signals.real) + 1j * self.forward(signals.imag)
        return self._apply(self.data.matvec, signals, name="matvec", length=self.shape[0])

    def _rmatvec(self, fields: Array) -> Array:
        """Return the user's ``rmatvec``, with what the dot test has found undone."""
        signals = self._apply(
            adjoint_product(self.data), fields, name="rmatvec", length=self.shape[1]
        )
        if self.adjoint_conjugated:
            signals = signals.conj()
        return signals if self.adjoint_factor == 1 else signals * self.adjoint_factor

    def adjoint(self, fields: Array) -> Array:
        if self.real_only:
            return self.real_adjoint(fields) + 1j * self.real_adjoint(-1j * fields)
        return self._rmatvec(fields)

    def real_adjoint(self, fields: Array) -> Array:
        return (self._rmatvec(fields) if self.real_only else self.adjoint(fields)).real

    def columns(self, index: Array) -> Array:
        distinct, position = np.unique(index, return_inverse=True)
        found = self.forward(_units(distinct, self.shape[1], self.dtype))
        return found[position.reshape(index.shape)]

    def frames(self) -> Array | None:
        detector = detector_shape_of(self.data) or ()
        signal = self.dims or (0,)
        # A stack of exposures has one axis more than a picture of the signal has.
        if len(detector) <= (len(signal) if len(signal) > 1 else 2) or detector[0] == 1:
            return None
        return np.arange(detector[0], dtype=np.int32).repeat(self.shape[0] // detector[0])

    def _parts(self, count: int) -> Iterator[slice]:
        """Return slices of so many rows or columns, each of which is read at once."""
        return blocks(count, self.max_length, _PART_ENTRIES)

    def _column_blocks(self) -> Iterator[tuple[slice, Array]]:
        n = self.shape[1]
        for part in self._parts(n):
            yield part, self.columns(np.arange(n)[part])

    def column_energy(self, weights: Array, gain: Array) -> Array:
        """Return exact sums where that is affordable, and otherwise those of the heaviest rows."""
        m, n = self.shape
        most = affordable_products(self.max_length)
        if n <= min(m, most):
            parts = [weights @ abs2(tile.T * gain[part]) for part, tile in self._column_blocks()]
            return np.hstack(parts)
        if m > most and len(weights) > 1:
            return np.vstack([self.column_energy(row[None], gain) for row in weights])
        rows = np.arange(m)
        total = np.zeros((len(weights), n))
        if m > most:
            rows = np.argsort(-abs(weights[0]), kind="stable")[:most]
        for part in self._parts(len(rows)):
            tile = self.adjoint(_units(rows[part], m, self.dtype))
            total += weights[:, rows[part]] @ abs2(tile * gain)
        return total

    def _norm_products(self) -> int:
        return max(affordable_products(self.max_length) // _NORM_SHARE, _FEWEST_PRODUCTS)

    def row_energy(self, gain: Array) -> Array:
        """Return estimates by random probes, or one value if the first few find all rows alike."""
        m, n = self.shape
        rng = np.random.default_rng(0)
        total = np.zeros(m)
        for count in range(1, _FEWEST_PRODUCTS + 1):
            total += abs2(self.forward(gaussian(rng, (1, n), self.dtype) * gain)[0])
            if count == _FIRST_PROBES and _alike(total, dof=count * real_dof(self.dtype)):
                return np.full(m, total.mean() / count)
        return total / _FEWEST_PRODUCTS

    def column_rms(self) -> Array:
        """Return the operator's own norms if it has them, and else exact or estimated ones."""
        m, n = self.shape
        if hasattr(self.data, "column_norms"):
            return np.asarray(self.data.column_norms(), float) / np.sqrt(m)
        rng, most = np.random.default_rng(0), self._norm_products()  # a fixed seed: fits repeat
        first, second = (self._norms_if_orthogonal(rng) for _ in range(2))
        if np.allclose(first, second, rtol=1e-3, atol=0):
            return first / np.sqrt(m)
        if n <= min(m, most):
            return np.hstack([rms(tile) for _, tile in self._column_blocks()])
        # Rows give the exact norms, and random sums of rows give them on average.
        norms = np.zeros(n)
        for row in range(min(m, most)):
            probe = _units(np.array([row]), m, self.dtype)
            if m > most:
                probe = gaussian(rng, (1, m), self.dtype) / most**0.5
            norms = np.hypot(norms, abs(self.adjoint(probe)[0]))
        return norms / np.sqrt(m)

    def _norms_if_orthogonal(self, rng: np.random.Generator) -> Array:
        """Return the column norms, provided that ``X^H X`` is diagonal, from one probe of it."""
        probe = phase(gaussian(rng, (1, self.shape[1]), self.dtype))
        probe *= rng.uniform(1, 2, probe.shape)
        field = self.forward(probe)
        size = max(float(abs(field).max()), np.finfo(self.dtype).tiny)
        return np.sqrt(abs(self.adjoint(field / size)[0] / probe[0]).astype(float)) * size**0.5


def _alike(energies: Array, dof: int) -> bool:
    """Whether sums of ``dof`` squared normal numbers could all have one scale."""
    relative = energies / max(energies.mean(), np.finfo(float).tiny)
    return bool(relative.var() < 1.3 * 2 / dof and relative.max() < 60 / dof and relative.all())
