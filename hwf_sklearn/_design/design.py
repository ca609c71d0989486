"""X in normalised units: the matrix A that the solvers work with."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._monitor import checkpoint
from .._utils import Array, abs2, lazy, real_dtype, rms, single_dtype
from .groups import Groups
from .matrix import Matrix

#: A column with less spread than this counts as constant.
LEAST_SPREAD = 1e-3
# A worker makes these again faster than it could receive them.
_REMADE = ("single", "with_offset")


@dataclass(eq=False)
class Design:
    """``A = row_gain * (X * gain)[rows] - means``, computed on demand.

    Parameters
    ----------
    gain : multiplies each column; 0 switches a column off.
    rows : the rows in use, or None for all.
    row_gain : multiplies each row in use, if given.
    means : if given, is subtracted from each row, and A gains a last column of ones. That
        column's coefficient stands for ``means @ x``.
    real, positive : what is known of the signal. The adjoint of a real one is real.
    support : if given, masks the only entries that the signal may have. The others have no gain.
    single_precision : whether vectors are in single precision, whatever that of X.
    duplicates : the columns that are off as multiples of an earlier one, each with that one.
    has_no_twins : whether it is known that no column is a multiple of another up to a constant.
    groups : which of X's columns are selected together, and which always are.
    """

    matrix: Matrix
    gain: Array
    rows: Array | None = None
    row_gain: Array | None = None
    means: Array | None = None
    real: bool = False
    positive: bool = False
    support: Array | None = None
    single_precision: bool = False
    duplicates: dict[int, int] = field(default_factory=dict)
    has_no_twins: bool = False
    groups: Groups = field(default_factory=Groups)

    def __post_init__(self) -> None:
        #: The types of fields and of signals.
        self.dtype = single_dtype(self.matrix.dtype) if self.single_precision else self.matrix.dtype
        self.signal_dtype = real_dtype(self.dtype) if self.real else self.dtype
        #: The real numbers in one value of the field, and in one entry of the signal.
        self.field_dof = 2 if self.dtype.kind == "c" else 1
        self.entry_dof = 2 if self.signal_dtype.kind == "c" else 1
        if self.support is not None:
            self.gain = self.gain * self.support
        self.gain = self.gain.astype(real_dtype(self.matrix.dtype), copy=False)
        if self.row_gain is not None:
            self.row_gain = self.row_gain.astype(real_dtype(self.dtype), copy=False)
        self.active = self.gain > 0 if self.means is None else np.append(self.gain > 0, True)
        self.shape = (
            self.matrix.shape[0] if self.rows is None else len(self.rows),
            len(self.active),
        )
        self.max_length, self._has_single = self.matrix.max_length, False
        #: The number of X's own columns. Those of an offset come after them.
        self.n_features = self.matrix.n if isinstance(self.matrix, WithOffset) else len(self.gain)

    @lazy
    def with_offset(self) -> "Design":
        """The same matrix with further columns, which add a constant to ``X @ coef``."""
        constants = offset_constants(self.matrix, self.real, self.positive)
        size = 1.0 if self.row_gain is None else rms(self.row_gain)
        gain = np.r_[self.gain, np.full(len(constants), 1 / size)]
        return replace(self, matrix=WithOffset(self.matrix, constants), gain=gain, support=None)

    @lazy
    def n_unknowns(self) -> int:
        """The number of real unknowns of a dense signal that A depends on."""
        own = self.entry_dof * int(np.count_nonzero(self.active))
        passband = self.matrix.passband
        return own if passband is None else min(own, 2 * int(np.count_nonzero(passband)))

    @lazy
    def _constant(self) -> Array:
        """The field of an offset, at unit energy."""
        field = np.ones(self.shape[0]) if self.row_gain is None else self.row_gain.astype(float)
        return (field / np.linalg.norm(field)).astype(real_dtype(self.dtype))

    def centred(self, fields: Array) -> Array:
        """Return the fields without their part along that of an offset."""
        return fields - (fields @ self._constant)[..., None] * self._constant

    @lazy
    def spreads(self) -> Array:
        """The standard deviation of each column, and at least ``LEAST_SPREAD``."""
        constant = self._constant[None].astype(self.dtype)
        squares = abs2(self.adjoint(constant))
        if self.entry_dof < self.field_dof:
            squares += abs2(self.adjoint(1j * constant))
        return np.sqrt(np.maximum(1 - squares[0] / self.shape[0], LEAST_SPREAD**2))

    @lazy
    def kurtosis(self) -> Array:
        """The mean of ``abs(A)**4`` in each column of a stored X, and at least 1."""
        m = self.shape[0]
        weights = np.full((1, m), 1 / m) if self.row_gain is None else self.row_gain[None] ** 4 / m
        return np.maximum(self.matrix.fourth_moments(self.padded(weights), self.gain), 1)

    def _used(self, fields: Array) -> Array:
        """Turn fields of X, which may be overwritten, into those of A."""
        if self.rows is not None:
            fields = fields.take(self.rows, axis=-1)
        fields = fields.astype(self.dtype, copy=False)
        if self.row_gain is not None:
            fields *= self.row_gain
        return fields

    def padded(self, values: Array) -> Array:
        """Return one value for each row of X, with 0 in the rows that are not in use."""
        if self.rows is None:
            return values
        padded = np.zeros((len(values), self.matrix.shape[0]), values.dtype)
        padded[:, self.rows] = values
        return padded

    def forward(self, signals: Array) -> Array:
        """Return ``A @ x`` for each row x."""
        checkpoint()
        if self.means is None:
            return self._used(self.matrix.forward(signals * self.gain))
        fields = self._used(self.matrix.forward(signals[:, :-1] * self.gain))
        fields += (signals[:, -1] - signals[:, :-1] @ self.means)[:, None]
        return fields

    def adjoint(self, fields: Array) -> Array:
        """Return ``A^H @ z`` for each row z."""
        checkpoint()
        weighted = fields if self.row_gain is None else fields * self.row_gain
        product = self.matrix.real_adjoint if self.real else self.matrix.adjoint
        signals = product(self.padded(weighted).astype(self.matrix.dtype, copy=False)) * self.gain
        if self.means is not None:
            total = fields.sum(axis=1, keepdims=True)
            signals = np.hstack([signals - total * self.means.conj(), total])
        return signals.astype(self.signal_dtype, copy=False)

    def columns(self, index: Array) -> Array:
        """Return the chosen columns as a new array of shape ``(*index.shape, m)``."""
        checkpoint()
        own = index if self.means is None else np.minimum(index, len(self.gain) - 1)
        found = self.matrix.columns(own)
        found *= self.gain[own][..., None]
        found = self._used(found)
        if self.means is not None:
            found -= self.means[own][..., None]
            found[index != own] = 1
        return found

    def row(self, index: int) -> Array:
        """Return one row of ``X * gain``, among those in use."""
        return self.matrix.row(index if self.rows is None else self.rows[index]) * self.gain

    def energy(self, weights: Array) -> Array:
        """Return ``weights @ abs(A)**2``."""
        checkpoint()
        scaled = weights if self.row_gain is None else weights * self.row_gain**2
        energy = self.matrix.column_energy(self.padded(scaled), self.gain)
        if self.means is None:
            return energy
        total = weights.sum(axis=1, keepdims=True)
        cross = (self.adjoint(weights.astype(self.dtype))[:, :-1] * self.means).real
        return np.hstack([energy - 2 * cross - total * abs2(self.means), total])

    def to_coef(self, signals: Array) -> Array:
        """Return signals as coefficients of X."""
        return signals[:, : self.n_features] * self.gain[: self.n_features]

    def to_offsets(self, signals: Array) -> Array:
        """Return the constant that each signal adds to ``X @ coef``."""
        if not isinstance(self.matrix, WithOffset):
            return np.zeros(len(signals), self.dtype)
        own = slice(self.n_features, len(self.gain))
        return (signals[:, own] * self.gain[own]) @ self.matrix.constants

    def from_coef(self, coef: Array, offsets: Array | complex = 0.0) -> Array:
        """Return coefficients of X as signals. Only ``with_offset`` has a place for offsets."""
        if isinstance(self.matrix, WithOffset):
            parts = np.outer(np.broadcast_to(offsets, len(coef)), self.matrix.constants.conj())
            parts = parts.real if self.entry_dof == 1 else parts
            coef = np.hstack([coef, np.maximum(parts, 0) if self.positive else parts])
        signals = coef / np.where(self.gain > 0, self.gain, np.inf)
        if self.means is not None:
            signals = np.hstack([signals, (signals @ self.means)[:, None]])
        return signals.astype(self.signal_dtype, copy=False)

    @lazy
    def single(self) -> "Design":
        """The same matrix in single precision, for solvers. It must not convert coefficients."""
        matrix, gain = self.matrix.single(self.gain)
        self._has_single = True
        return replace(self, matrix=matrix, gain=gain, single_precision=True)

    @property
    def quickest(self) -> "Design":
        """``single`` if that has been made, in any process, and otherwise this design."""
        return self.single if self._has_single else self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _REMADE}


def offset_constants(matrix: Matrix, real: bool, positive: bool) -> Array:
    """Return constants that add up to any offset, whatever is known of their coefficients."""
    constants = np.array([1, 1j] if real and matrix.dtype.kind == "c" else [1], matrix.dtype)
    return np.r_[constants, -constants] if positive else constants


class WithOffset(Matrix):
    """X followed by constant columns, whose coefficients make up the offset. X is not copied."""

    def __init__(self, inner: Matrix, constants: Array) -> None:
        super().__init__(inner.data, inner.dtype)
        self.inner, self.constants = inner, constants.astype(inner.dtype)
        #: The number of X's own columns.
        self.n = inner.shape[1]
        self.shape = (inner.shape[0], self.n + len(constants))
        self.stored, self.max_length = inner.stored, inner.max_length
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

    def fourth_moments(self, weights: Array, gain: Array) -> Array:
        own = self.inner.fourth_moments(weights, gain[: self.n])
        return np.r_[own, weights.sum() * gain[self.n :] ** 4]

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


def most_entries(design: Design) -> int:
    """Return the size of the largest support that the measurements can determine."""
    m, n = min(design.shape[0], design.matrix.independent_rows), design.shape[1]
    return min(max(m // (2 * design.entry_dof), 1), n) if n * design.entry_dof > 0.7 * m else n
