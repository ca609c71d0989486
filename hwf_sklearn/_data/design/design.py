"""X in normalised units: the matrix A that the solvers work with."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._runtime.monitor import checkpoint
from ..._utils import Array, abs2, lazy, real_dof, real_dtype, rms, single_dtype
from .groups import Groups
from .matrix import Matrix
from .offset import WithOffset, offset_constants

#: A column with less deviation than this counts as constant.
LEAST_DEVIATION = 1e-3
# A worker makes these again faster than it could receive them.
_REMADE = ("single", "with_offset")


@dataclass(eq=False)
class Design:
    """``A = row_gain * (X * column_gain)[rows] - means``, computed on demand.

    Parameters
    ----------
    column_gain : multiplies each column; 0 switches a column off.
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
    column_gain: Array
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
        self.field_dof = real_dof(self.dtype)
        self.entry_dof = real_dof(self.signal_dtype)
        if self.support is not None:
            self.column_gain = self.column_gain * self.support
        self.column_gain = self.column_gain.astype(real_dtype(self.matrix.dtype), copy=False)
        if self.row_gain is not None:
            self.row_gain = self.row_gain.astype(real_dtype(self.dtype), copy=False)
        self.active = self.column_gain > 0
        if self.means is not None:
            self.active = np.append(self.active, True)
        n_rows = self.matrix.shape[0] if self.rows is None else len(self.rows)
        self.shape = (n_rows, len(self.active))
        #: The most real numbers that y can tell about the signal.
        self.independent_rows = min(n_rows, self.matrix.independent_rows)
        self.max_length = self.matrix.max_length
        self._has_single = False
        #: The number of X's own columns. Those of an offset come after them.
        self.n_features = len(self.column_gain)
        if isinstance(self.matrix, WithOffset):
            self.n_features = self.matrix.n_features

    @lazy
    def with_offset(self) -> "Design":
        """The same matrix with further columns, which add a constant to ``X @ coef``."""
        constants = offset_constants(self.matrix, self.real, self.positive)
        size = 1.0 if self.row_gain is None else rms(self.row_gain)
        gain = np.r_[self.column_gain, np.full(len(constants), 1 / size)]
        return replace(
            self, matrix=WithOffset(self.matrix, constants), column_gain=gain, support=None
        )

    @lazy
    def n_active(self) -> int:
        """The number of columns that take part in the fit."""
        return int(np.count_nonzero(self.active))

    @lazy
    def n_unknowns(self) -> int:
        """The number of real unknowns of a dense signal that A depends on."""
        count = self.entry_dof * self.n_active
        passband = self.matrix.passband
        return count if passband is None else min(count, 2 * int(np.count_nonzero(passband)))

    @lazy
    def _constant(self) -> Array:
        """The field of an offset, at unit energy."""
        field = np.ones(self.shape[0]) if self.row_gain is None else self.row_gain.astype(float)
        return (field / np.linalg.norm(field)).astype(real_dtype(self.dtype))

    def without_mean(self, fields: Array) -> Array:
        """Return the fields without their part along that of an offset."""
        return fields - (fields @ self._constant)[..., None] * self._constant

    @lazy
    def deviations(self) -> Array:
        """The standard deviation of each column, and at least ``LEAST_DEVIATION``."""
        constant = self._constant[None].astype(self.dtype)
        squares = abs2(self.adjoint(constant))
        if self.entry_dof < self.field_dof:
            squares += abs2(self.adjoint(1j * constant))
        return np.sqrt(np.maximum(1 - squares[0] / self.shape[0], LEAST_DEVIATION**2))

    @lazy
    def kurtosis(self) -> Array:
        """The mean of ``abs(A)**4`` in each column of a stored X, and at least 1."""
        m = self.shape[0]
        weights = np.full((1, m), 1 / m) if self.row_gain is None else self.row_gain[None] ** 4 / m
        return np.maximum(self.matrix.fourth_moments(self.padded(weights), self.column_gain), 1)

    def _used(self, fields: Array) -> Array:
        """Return fields of X, which may be overwritten, as those of A."""
        if self.rows is not None:
            fields = fields.take(self.rows, axis=-1)
        fields = fields.astype(self.dtype, copy=False)
        if self.row_gain is not None:
            fields *= self.row_gain
        return fields

    def in_rows(self, values: Array) -> Array:
        """Return what is given for every row of X, along the last axis, in the rows in use."""
        return values if self.rows is None else values[..., self.rows]

    def rows_at(self, places: Array | slice | int) -> Any:
        """Return the rows of X that stand at some places among those in use."""
        return places if self.rows is None else self.rows[places]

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
            return self._used(self.matrix.forward(signals * self.column_gain))
        fields = self._used(self.matrix.forward(signals[:, :-1] * self.column_gain))
        fields += (signals[:, -1] - signals[:, :-1] @ self.means)[:, None]
        return fields

    def adjoint(self, fields: Array) -> Array:
        """Return ``A^H @ z`` for each row z."""
        checkpoint()
        weighted = fields if self.row_gain is None else fields * self.row_gain
        product = self.matrix.real_adjoint if self.real else self.matrix.adjoint
        signals = (
            product(self.padded(weighted).astype(self.matrix.dtype, copy=False)) * self.column_gain
        )
        if self.means is not None:
            total = fields.sum(axis=1, keepdims=True)
            signals = np.hstack([signals - total * self.means.conj(), total])
        return signals.astype(self.signal_dtype, copy=False)

    def columns(self, index: Array) -> Array:
        """Return the chosen columns as a new array of shape ``(*index.shape, m)``."""
        checkpoint()
        of_x = index if self.means is None else np.minimum(index, len(self.column_gain) - 1)
        found = self.matrix.columns(of_x)
        found *= self.column_gain[of_x][..., None]
        found = self._used(found)
        if self.means is not None:
            found -= self.means[of_x][..., None]
            found[index != of_x] = 1
        return found

    def row(self, index: int) -> Array:
        """Return one row of ``X * column_gain``, among those in use."""
        return self.matrix.row(self.rows_at(index)) * self.column_gain

    def energy(self, weights: Array) -> Array:
        """Return ``weights @ abs(A)**2``."""
        checkpoint()
        scaled = weights if self.row_gain is None else weights * self.row_gain**2
        energy = self.matrix.column_energy(self.padded(scaled), self.column_gain)
        if self.means is None:
            return energy
        total = weights.sum(axis=1, keepdims=True)
        cross = (self.adjoint(weights.astype(self.dtype))[:, :-1] * self.means).real
        return np.hstack([energy - 2 * cross - total * abs2(self.means), total])

    def to_coef(self, signals: Array) -> Array:
        """Return signals as coefficients of X."""
        return signals[:, : self.n_features] * self.column_gain[: self.n_features]

    def to_offsets(self, signals: Array) -> Array:
        """Return the constant that each signal adds to ``X @ coef``."""
        if not isinstance(self.matrix, WithOffset):
            return np.zeros(len(signals), self.dtype)
        constant = slice(self.n_features, len(self.column_gain))
        return (signals[:, constant] * self.column_gain[constant]) @ self.matrix.constants

    def from_coef(self, coef: Array, offsets: Array | complex = 0.0) -> Array:
        """Return coefficients of X as signals. Only ``with_offset`` has a place for offsets."""
        if isinstance(self.matrix, WithOffset):
            parts = np.outer(np.broadcast_to(offsets, len(coef)), self.matrix.constants.conj())
            parts = parts.real if self.entry_dof == 1 else parts
            coef = np.hstack([coef, np.maximum(parts, 0) if self.positive else parts])
        signals = coef / np.where(self.column_gain > 0, self.column_gain, np.inf)
        if self.means is not None:
            signals = np.hstack([signals, (signals @ self.means)[:, None]])
        return signals.astype(self.signal_dtype, copy=False)

    @lazy
    def single(self) -> "Design":
        """The same matrix in single precision, for solvers. It must not convert coefficients."""
        matrix, gain = self.matrix.single(self.column_gain)
        self._has_single = True
        return replace(self, matrix=matrix, column_gain=gain, single_precision=True)

    @property
    def quickest(self) -> "Design":
        """``single`` if that has been made, in any process, and otherwise this design."""
        return self.single if self._has_single else self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _REMADE}


def most_entries(design: Design) -> int:
    """Return the size of the largest support that the measurements can determine.

    That is all columns if the rows are plentiful, and else one real unknown for every two rows.
    """
    m, n = design.independent_rows, design.shape[1]
    if n * design.entry_dof <= 0.7 * m:
        return n
    return min(max(m // (2 * design.entry_dof), 1), n)
