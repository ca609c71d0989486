"""X followed by constant columns, whose coefficients make up the offset of the field."""

import numpy as np

from .._arrays import Array, real_dtype
from .matrix import Matrix


def offset_constants(matrix: Matrix, real: bool, positive: bool) -> Array:
    """Return constants that add up to any offset, whatever is known of their coefficients."""
    constants = np.array([1, 1j] if real and matrix.dtype.kind == "c" else [1], matrix.dtype)
    return np.r_[constants, -constants] if positive else constants


class WithOffset(Matrix):
    """``[X, constants]``, which never copies X."""

    def __init__(self, inner: Matrix, constants: Array) -> None:
        super().__init__(inner.data, inner.dtype)
        self.inner, self.constants = inner, constants.astype(inner.dtype)
        #: The number of X's own columns.
        self.n = inner.shape[1]
        self.shape = (inner.shape[0], self.n + len(constants))
        self.stored, self.span = inner.stored, inner.span
        self.independent_rows = inner.independent_rows

    def __reduce__(self) -> tuple[type, tuple[Matrix, Array]]:
        return WithOffset, (self.inner, self.constants)  # ``inner`` knows how to send its data

    def _of_constants(self, fields: Array) -> Array:
        return fields.sum(axis=1, keepdims=True) * self.constants.conj()

    def forward(self, signals: Array) -> Array:
        offsets = signals[:, self.n :] @ self.constants
        return self.inner.forward(signals[:, : self.n]) + offsets[:, None]

    def adjoint(self, fields: Array) -> Array:
        return np.hstack([self.inner.adjoint(fields), self._of_constants(fields)])

    def real_adjoint(self, fields: Array) -> Array:
        return np.hstack([self.inner.real_adjoint(fields), self._of_constants(fields).real])

    def columns(self, index: Array) -> Array:
        found, constant = self.inner.columns(np.minimum(index, self.n - 1)), index >= self.n
        found[constant] = self.constants[index[constant] - self.n, None]
        return found

    def column_energy(self, weights: Array, gain: Array) -> Array:
        own = self.inner.column_energy(weights, gain[: self.n])
        return np.hstack([own, weights.sum(axis=1, keepdims=True) * gain[self.n :] ** 2])

    def row_energy(self, gain: Array) -> Array:
        return self.inner.row_energy(gain[: self.n]) + np.sum(gain[self.n :] ** 2)

    def column_rms(self) -> Array:
        return np.r_[self.inner.column_rms(), np.ones(len(self.constants))]

    def single(self, gain: Array) -> tuple[Matrix, Array]:
        inner, own = self.inner.single(gain[: self.n])
        gain = np.r_[own, gain[self.n :]].astype(real_dtype(inner.dtype))
        return WithOffset(inner, self.constants), gain

    def frames(self) -> Array | None:
        return self.inner.frames()
