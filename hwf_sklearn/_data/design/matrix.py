"""What the solvers may ask of X, whatever its storage."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..._utils import Array, working_dtype

#: A range of rows, a range of columns, and the entries there.
Tile = tuple[slice, slice, Any]
ALL = slice(None)


def is_moderate(gain: Array) -> bool:
    """Whether X can be squared, or cast to single precision, before it is scaled by ``gain``."""
    return bool(gain.max() < 1e12 and gain.min(where=gain > 0, initial=1) > 1e-12)


class Matrix(ABC):
    """Read-only access to X in the user's units. Vectors travel as the rows of a 2-D array."""

    #: Whether entries can be read, rather than computed by products.
    stored = True
    #: Whether X is one of our instruments, rather than a table or the user's own operator.
    instrument = False
    #: Whether it is known that no column is a multiple of another.
    distinct_columns = False
    #: Whether X is linear in real signals only, as PyLops's operators with ``clinear=False`` are.
    real_only = False
    #: Whether X transforms the signal with no padding, so that it repeats beyond its frame.
    periodic = False
    #: The shape of the signal, where X tells it.
    dims: tuple[int, ...] | None = None
    #: Where X only filters the signal, the energy that it passes of each term of its inverse FFT.
    passband: Array | None = None
    #: Where X takes Fourier transforms behind two or more masks, those masks.
    masks: Array | None = None

    def __init__(self, data: Any, dtype: np.dtype) -> None:
        self.data = data
        self.shape: tuple[int, int] = (int(data.shape[0]), int(data.shape[1]))
        self.dtype = working_dtype(dtype)
        #: The length of the longest vector in a product, which measures work and memory.
        self.max_length = max(self.shape)
        #: The most real numbers that y can tell about the signal.
        self.independent_rows = self.shape[0]

    @abstractmethod
    def forward(self, signals: Array) -> Array:
        """Return ``X @ x`` for each row x."""

    @abstractmethod
    def adjoint(self, fields: Array) -> Array:
        """Return ``X^H @ z`` for each row z."""

    def real_adjoint(self, fields: Array) -> Array:
        """Return the real part of ``adjoint``."""
        return self.adjoint(fields).real

    def row(self, index: int) -> Array:
        """Return one row of X."""
        unit = np.zeros((1, self.shape[0]), self.dtype)
        unit[0, index] = 1
        return self.adjoint(unit)[0].conj()

    @abstractmethod
    def columns(self, index: Array) -> Array:
        """Return the chosen columns as a new array of shape ``(*index.shape, m)``."""

    @abstractmethod
    def column_energy(self, weights: Array, gain: Array) -> Array:
        """Return ``weights @ abs(X * gain)**2``."""

    def fourth_moments(self, weights: Array, gain: Array) -> Array:
        """Return ``weights @ abs(X * gain)**4``, for one row of weights. X must be stored."""
        raise NotImplementedError

    @abstractmethod
    def row_energy(self, gain: Array) -> Array:
        """Return the sum of ``abs(X * gain)**2`` along each row."""

    @abstractmethod
    def column_rms(self) -> Array:
        """Return each column's root mean square in float64, not finite if an entry is not."""

    def single(self, gain: Array) -> tuple["Matrix", Array]:
        """Return a matrix and gain for ``X * gain``, in single precision where that pays."""
        return self, gain

    def without_copy(self) -> "Matrix":
        """Return the same matrix, but one that makes no copy of X in single precision."""
        return self

    def fields(self, coef: Array, offsets: Array) -> Array:
        """Return ``X @ coef + offset`` for each row of coefficients."""
        fields = self.forward(coef)
        if not offsets.any():
            return fields
        kind = np.complex64 if offsets.dtype.kind == "c" else np.float32
        return fields + offsets.astype(np.result_type(fields, kind))[:, None]

    def offset_change(self, coef: Array) -> Array:
        """Return what the user's X adds to the field of these coefficients, beyond this matrix."""
        return np.zeros(coef.shape[:-1])

    @property
    def has_first_guess(self) -> bool:
        """Whether X has a method ``first_guess(y)``."""
        return not self.stored and callable(getattr(self.data, "first_guess", None))

    def frames(self) -> Array | None:
        """Return the number of the exposure that each row belongs to, if there are several."""
        return None
