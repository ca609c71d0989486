"""X with further columns of constants, by which a field gets an offset."""

import numpy as np

from ..._utils import Array, real_dtype
from .matrix import Matrix


def offset_constants(matrix: Matrix, real: bool, positive: bool) -> Array:
    """Return constants that add up to any offset, whatever is known of their coefficients."""
    constants = np.array([1, 1j] if real and matrix.dtype.kind == "c" else [1], matrix.dtype)
    return np.r_[constants, -constants] if positive else constants


class WithOffset(Matrix):
    """X followed by constant columns, whose coefficients make up the offset. X is not copied."""

    def __init__(self, inner: Matrix, constants: Array) -> None:
        super().__init__(inner.data, inner.dtype)
        self.inner = inner
        self.constants = constants.astype(inner.dtype)
        #: The number of X's own columns.
        self.n_features = inner.shape[1]
        self.shape = (inner.shape[0], self.n_features + len(constants))
        self.stored, self.max_length = inner.stored, inner.max_length
        self.independent_rows = inner.independent_rows

    def __reduce__(self) -> tuple[type, tuple[Matrix, Array]]:
        return WithOffset, (self.inner, self.constants)  # ``inner`` knows how to send its data

    def _of_constants(self, fields: Array) -> Array:
        return fields.sum(axis=1, keepdims=True) * self.constants.conj()

    def forward(self, signals: Array) -> Array:
        offsets = signals[:, self.n_features :] @ self.constants
        return self.inner.forward(signals[:, : self.n_features]) + offsets[:, None]

    def adjoint(self, fields: Array) -> Array:
        return np.hstack([self.inner.adjoint(fields), self._of_constants(fields)])

    def real_adjoint(self, fields: Array) -> Array:
        return np.hstack([self.inner.real_adjoint(fields), self._of_constants(fields).real])

    def columns(self, index: Array) -> Array:
        found = self.inner.columns(np.minimum(index, self.n_features - 1))
        constant = index >= self.n_features
        found[constant] = self.constants[index[constant] - self.n_features, None]
        return found

    def column_energy(self, weights: Array, gain: Array) -> Array:
        of_x = self.inner.column_energy(weights, gain[: self.n_features])
        return np.hstack([of_x, weights.sum(axis=1, keepdims=True) * gain[self.n_features :] ** 2])

    def fourth_moments(self, weights: Array, gain: Array) -> Array:
        of_x = self.inner.fourth_moments(weights, gain[: self.n_features])
        return np.r_[of_x, weights.sum() * gain[self.n_features :] ** 4]

    def row_energy(self, gain: Array) -> Array:
        return self.inner.row_energy(gain[: self.n_features]) + np.sum(gain[self.n_features :] ** 2)

    def column_rms(self) -> Array:
        return np.r_[self.inner.column_rms(), np.ones(len(self.constants))]

    def single(self, gain: Array) -> tuple[Matrix, Array]:
        inner, inner_gain = self.inner.single(gain[: self.n_features])
        gain = np.r_[inner_gain, gain[self.n_features :]].astype(real_dtype(inner.dtype))
        return WithOffset(inner, self.constants), gain

    def frames(self) -> Array | None:
        return self.inner.frames()
