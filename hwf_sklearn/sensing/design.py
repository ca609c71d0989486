"""X in normalised units: the matrix A that the solvers work with."""

from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array, abs2, blocks, row_energy, single_dtype
from .dense import copy_bytes, is_tame, multiply
from .matrix import Matrix

#: Below this ``unevenness``, entries count as having one modulus; above this, as spiky.
EVEN, _SPIKY = 0.4, 6
_FEW_COLUMNS = 8  # are quicker to pick out than to multiply with all the others


class Design:
    """``A = (X * gain)[rows] - means``, computed on demand in the precision of X.

    Parameters
    ----------
    gain : multiplies each column; 0 switches a column off.
    rows : the rows in use, or None for all.
    means : if given, is subtracted from each row, and A gains a last column of ones. That
        column's coefficient stands for ``means @ x``.
    """

    def __init__(
        self, matrix: Matrix, gain: Array, rows: Array | None = None, means: Array | None = None
    ) -> None:
        self.matrix, self.rows, self.means = matrix, rows, means
        self.dtype = matrix.dtype
        self.gain = gain.astype(np.finfo(self.dtype).dtype)
        self.live = gain > 0 if means is None else np.append(gain > 0, True)
        self.shape = (matrix.shape[0] if rows is None else len(rows), len(self.live))
        #: Real unknowns in one coefficient.
        self.parts = 2 if self.dtype.kind == "c" else 1

    def _used(self, fields: Array) -> Array:
        return fields if self.rows is None else fields[..., self.rows]

    def _padded(self, fields: Array) -> Array:
        if self.rows is None:
            return fields
        padded = np.zeros((len(fields), self.matrix.shape[0]), fields.dtype)
        padded[:, self.rows] = fields
        return padded

    def forward(self, signals: Array) -> Array:
        """Return ``A @ x`` for each row x."""
        own = signals[:, : len(self.gain)]
        fields = self._used(self.matrix.forward(own * self.gain))
        if self.means is not None:
            fields += (signals[:, -1] - own @ self.means)[:, None]
        return fields

    def adjoint(self, fields: Array) -> Array:
        """Return ``A^H @ z`` for each row z."""
        signals = self.matrix.adjoint(self._padded(fields)) * self.gain
        if self.means is None:
            return signals
        total = fields.sum(axis=1, keepdims=True)
        return np.hstack([signals - total * self.means.conj(), total])

    def columns(self, index: Array) -> Array:
        """Return the chosen columns as a new array of shape ``(*index.shape, m)``."""
        own = np.minimum(index, len(self.gain) - 1)
        found = self._used(self.matrix.columns(own))
        found *= self.gain[own][..., None]
        if self.means is not None:
            found -= self.means[own][..., None]
            found[index != own] = 1
        return found

    def energy(self, weights: Array) -> Array:
        """Return ``weights @ abs(A)**2``."""
        energy = self.matrix.energy(self._padded(weights), self.gain)
        if self.means is None:
            return energy
        total = weights.sum(axis=1, keepdims=True)
        cross = (self.adjoint(weights.astype(self.dtype))[:, :-1] * self.means).real
        return np.hstack([energy - 2 * cross - total * abs2(self.means), total])

    @cached_property
    def sample(self) -> Array:
        """A few columns, evenly spread, from which to judge the kind of entries."""
        live = np.flatnonzero(self.live)
        return self.columns(live[:: len(live) // 7 + 1] if len(live) else np.zeros(1, int))

    @cached_property
    def unevenness(self) -> float:
        """The variance of ``|A|^2`` in a typical column: 0 for +-1 entries, 2 for normal ones."""
        variances = sorted(row_energy(abs2(self.sample) - 1).tolist())
        return variances[len(variances) // 2] / self.shape[0]

    @cached_property
    def spiky(self) -> bool:
        """Whether a column touches few rows, so that a wrong entry looks like a few outliers."""
        return self.unevenness > _SPIKY

    @cached_property
    def single(self) -> "SingleDesign":
        """The same matrix in single precision, for the search."""
        return (CopiedDesign if copy_bytes(self.matrix.data) else SingleDesign)(self)

    @property
    def quickest(self) -> "Design":
        """``single`` if it has been made already, and otherwise this design."""
        return vars(self).get("single", self)

    def __getstate__(self) -> dict[str, Any]:
        # A worker rebuilds the single-precision copy faster than it could receive it.
        return {name: value for name, value in vars(self).items() if name != "single"}


class SingleDesign(Design):
    """A design that takes and returns single precision, with no copy of X."""

    def __init__(self, exact: Design) -> None:
        # Holding `exact` itself would make a cycle, which keeps a copy of X alive after a fit.
        super().__init__(exact.matrix, exact.gain, exact.rows, exact.means)
        self.dtype = single_dtype(exact.dtype)

    def forward(self, signals: Array) -> Array:
        return super().forward(signals.astype(self.matrix.dtype)).astype(self.dtype, copy=False)

    def adjoint(self, fields: Array) -> Array:
        return super().adjoint(fields.astype(self.matrix.dtype)).astype(self.dtype, copy=False)


class CopiedDesign(SingleDesign):
    """A dense design in single precision, as ``array * scale``: a product is one BLAS call."""

    def __init__(self, exact: Design) -> None:
        super().__init__(exact)
        data = self.matrix.data
        if self.rows is None and self.means is None and is_tame(self.gain):
            # Scaling the vectors of an easy fit costs less than one more pass over X.
            self.array = np.require(data, self.dtype, ["C", "A"])
            self.scale = self.gain.astype(np.float32)
            return
        self.array, self.scale = np.empty(self.shape, self.dtype), np.ones(self.shape[1], "f4")
        for part in blocks(*self.shape, 2**16):
            source = data[part if self.rows is None else self.rows[part]]
            np.multiply(source, self.gain, out=self.array[part, : len(self.gain)])
        if self.means is not None:
            self.array[:, :-1] -= self.means
            self.array[:, -1] = 1

    def forward(self, signals: Array) -> Array:
        if len(signals) == 1 and len(used := signals[0].nonzero()[0]) <= _FEW_COLUMNS:
            return signals[:, used] @ self.columns(used)
        return multiply(signals * self.scale, self.array.T)

    def adjoint(self, fields: Array) -> Array:
        signals = multiply(fields.conj(), self.array).conj()
        signals *= self.scale
        return signals

    def columns(self, index: Array) -> Array:
        found = self.array.T[index]
        found *= self.scale[index][..., None]
        return found

    def energy(self, weights: Array) -> Array:
        single = weights.astype(np.float32)
        parts = (single[:, rows] @ abs2(self.array[rows]) for rows in blocks(*self.shape, 2**17))
        return sum(parts) * self.scale**2
