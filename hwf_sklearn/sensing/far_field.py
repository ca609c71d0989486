"""What the operators that end in an FFT share: batches, centring, and indexing by rows."""

import copy
import math
from abc import ABC, abstractmethod
from typing import Any, TypeVar

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator

from .._arrays import Array, single_dtype
from .._saving import SavedByPublicName
from .composed import Product
from .matrix import Matrix, is_tame
from .operator import OperatorMatrix, is_operator

Self = TypeVar("Self", bound="FarField")


class FarField(SavedByPublicName, LinearOperator, ABC):
    """An operator whose rows are the pixels of one or more diffraction patterns."""

    centered = False
    #: The pixels in use, in the FFT's own order, or None for all of them in that order.
    _rows: Array | None = None
    _indexed = False

    @property
    @abstractmethod
    def dims(self) -> tuple[int, ...]:
        """The shape of the signal."""

    @property
    @abstractmethod
    def _patterns(self) -> tuple[int, ...]:
        """The shape of all the pixels."""

    @abstractmethod
    def _propagate(self, signals: Array) -> Array:
        """Return the patterns of a batch of signals, in the precision of the two."""

    @abstractmethod
    def _back_propagate(self, patterns: Array) -> Array:
        """Return the adjoint of ``_propagate``."""

    @abstractmethod
    def _in_single_precision(self: Self) -> Self:
        """Return a twin that leaves single-precision vectors so."""

    @abstractmethod
    def _frame_energy(self, gain: Array) -> Array:
        """Return the energy of a row of ``self * gain``, for each pattern."""

    @property
    def dimsd(self) -> tuple[int, ...]:
        """The shape of the detector's data. It is flat once rows have been chosen."""
        whole = self._rows is None or (self.centered and not self._indexed)
        return self._patterns if whole else (self.shape[0],)

    def _lay_out(self, dtype: np.dtype, centered: bool) -> None:
        if not isinstance(centered, bool | np.bool_):
            raise ValueError(f"centered must be True or False, got {centered!r}.")
        self.centered, size = bool(centered), math.prod(self._patterns)
        if centered:
            axes = range(-len(self.dims), 0)
            self._rows = fft.fftshift(np.arange(size).reshape(self._patterns), axes).ravel()
        super().__init__(dtype, (size, math.prod(self.dims)))

    def _row_numbers(self) -> Array:
        return np.arange(self.shape[0]) if self._rows is None else self._rows

    def _frames(self) -> Array:
        """Return the number of each row's pattern."""
        pixels = math.prod(self._patterns[-len(self.dims) :])
        return (self._row_numbers() // pixels).astype(np.int32)

    def _forward(self, signals: Array) -> Array:
        fields = self._propagate(signals.reshape(-1, *self.dims)).reshape(len(signals), -1)
        return fields if self._rows is None else fields.take(self._rows, axis=1)

    def _backward(self, fields: Array) -> Array:
        if self._rows is not None:
            shape = (len(fields), math.prod(self._patterns))
            kept, fields = fields, np.zeros(shape, np.result_type(fields, self.dtype))
            for whole, part in zip(fields, kept, strict=True):
                np.add.at(whole, self._rows, part)  # a row may have been chosen twice
        return self._back_propagate(fields.reshape(-1, *self._patterns)).reshape(len(fields), -1)

    def _matvec(self, x: Array) -> Array:
        return self._forward(np.asarray(x).reshape(1, -1))[0]

    def _rmatvec(self, x: Array) -> Array:
        return self._backward(np.asarray(x).reshape(1, -1))[0]

    def dot(self, x: Any) -> Any:
        """Multiply by an array, a number, or an operator of SciPy or PyLops."""
        return Product(self, x) if is_operator(x) else super().dot(x)

    def __matmul__(self, x: Any) -> Any:
        return Product(self, x) if is_operator(x) else super().__matmul__(x)

    def __getitem__(self: Self, rows: Any) -> Self:
        """Keep the rows named by an integer, a slice, an index array or a boolean mask."""
        name = type(self).__name__
        if isinstance(rows, tuple):
            rows, *rest = rows
            whole = [key is ... or (isinstance(key, slice) and key == slice(None)) for key in rest]
            if len(rest) > 1 or not all(whole):
                raise IndexError(f"{name} can be indexed by rows only.")
        chosen = np.atleast_1d(self._row_numbers()[rows])
        if chosen.ndim != 1:
            raise IndexError(f"{name} needs a one-dimensional row index.")
        subset = copy.copy(self)
        subset._rows, subset._indexed, subset.shape = chosen, True, (len(chosen), self.shape[1])
        return subset


class FarFieldMatrix(OperatorMatrix):
    """One of those operators, applied to whole batches and in either precision."""

    def __init__(self, data: FarField) -> None:
        super().__init__(data)
        self.distinct_columns = not data._indexed
        self._single: FarFieldMatrix | None = None

    def forward(self, signals: Array) -> Array:
        return self.data._forward(signals)

    def adjoint(self, fields: Array) -> Array:
        return self.data._backward(fields)

    def frames(self) -> Array | None:
        frames = self.data._frames()
        return frames if frames.min() < frames.max() else None

    def row_energy(self, gain: Array) -> Array:
        return self.data._frame_energy(gain)[self.data._frames()]

    def single(self, gain: Array) -> tuple[Matrix, Array]:
        if not is_tame(gain):
            return self, gain
        if self._single is None:
            twin = copy.copy(self)
            twin.data, twin.dtype = self.data._in_single_precision(), single_dtype(self.dtype)
            self._single = twin
        return self._single, gain
