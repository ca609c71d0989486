"""What the instruments, which all end in an FFT, share: batches, centring, and indexing by rows."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy import fft

from .._compat import SavedByPublicName
from .._data.design.matrix import Matrix, is_moderate
from .._data.design.operator import OperatorMatrix
from .._runtime.memory import require_memory
from .._utils import Array, blocks, single_dtype
from ._composed import Operator

Self = TypeVar("Self", bound="Instrument")

_FEW_PIXELS = 2**16  # their products are too quick to look up the memory limit for


# The methods that make up an operator's products.
_PRODUCTS = (
    *("matvec", "rmatvec", "_matvec", "_rmatvec", "_matmat", "_rmatmat", "_adjoint"),
    *("_forward", "_backward", "_propagate", "_back_propagate", "_source"),
)


class Instrument(SavedByPublicName, Operator, ABC):
    """An operator whose rows are the pixels of one or more frames."""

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

    @property
    def _detector(self) -> tuple[int, ...]:
        """The shape of those that the detector has."""
        return self._patterns

    @abstractmethod
    def _propagate(self, signals: Array) -> Array:
        """Return the patterns of a batch of signals, in the precision of the two."""

    @abstractmethod
    def _back_propagate(self, patterns: Array) -> Array:
        """Return the adjoint of ``_propagate``."""

    @abstractmethod
    def _in_single_precision(self: Self) -> Self:
        """Return a copy whose products keep single-precision vectors so."""

    @abstractmethod
    def _frame_energy(self, gain: Array) -> Array:
        """Return the energy of a row of ``self * gain``, for each pattern."""

    @property
    def dimsd(self) -> tuple[int, ...]:
        """The shape of the detector's data. It is flat once rows have been chosen."""
        laid_out = self.centered or self._detector != self._patterns
        whole = self._rows is None or (laid_out and not self._indexed)
        return self._detector if whole else (self.shape[0],)

    @property
    def _max_length(self) -> int:
        return math.prod(self._patterns)

    def _as_matrix(self) -> Matrix:
        """Return X as the solvers see it.

        A subclass keeps the fast paths and the symmetries, unless it has products of its own.
        """
        ours = next(cls for cls in type(self).__mro__ if cls.__module__.startswith("hwf_sklearn."))
        inherited = all(
            name not in vars(self) and getattr(type(self), name, None) is getattr(ours, name, None)
            for name in _PRODUCTS
        )
        return self._fast_matrix() if inherited else OperatorMatrix(self)

    def _fast_matrix(self) -> "InstrumentMatrix":
        return InstrumentMatrix(self)

    def _require(self, bytes_a_pixel: int) -> None:
        if self._max_length > _FEW_PIXELS:
            require_memory(
                float(bytes_a_pixel) * self._max_length, f"A detector of {self._patterns}"
            )

    def _lay_out(self, dtype: np.dtype, centered: bool) -> None:
        if not isinstance(centered, bool | np.bool_):
            raise ValueError(f"centered must be True or False, got {centered!r}.")
        if centered:
            self._require(16)
            pixels = np.arange(self._max_length)
            axes = range(-len(self.dims), 0)
            self._rows = fft.fftshift(pixels.reshape(self._patterns), axes).ravel()
            self.centered = True
        super().__init__(dtype, (math.prod(self._detector), math.prod(self.dims)))

    def _row_numbers(self) -> Array:
        if self._rows is not None:
            return self._rows
        self._require(8)
        return np.arange(self._max_length)

    def _frames(self) -> Array:
        """Return the number of each row's pattern."""
        pixels = math.prod(self._patterns[-len(self.dims) :])
        return (self._row_numbers() // pixels).astype(np.int32)

    def _in_blocks(self, product: Callable[[Array], Array], vectors: Array) -> Array:
        """Return a product, of few vectors at a time where whole patterns outweigh their rows."""
        self._require(32)
        if len(vectors) == 1 or self._max_length <= 2 * self.shape[0]:
            return product(vectors)
        return np.vstack(
            [product(vectors[part]) for part in blocks(len(vectors), self._max_length)]
        )

    def _forward(self, signals: Array) -> Array:
        fields = self._propagate(signals.reshape(-1, *self.dims)).reshape(len(signals), -1)
        return fields if self._rows is None else fields.take(self._rows, axis=1)

    def _backward(self, fields: Array) -> Array:
        if self._rows is not None:
            shape = (len(fields), self._max_length)
            kept = fields
            fields = np.zeros(shape, np.result_type(fields, np.complex64))
            for whole, part in zip(fields, kept, strict=True):
                np.add.at(whole, self._rows, part)  # a row may have been chosen twice
        return self._back_propagate(fields.reshape(-1, *self._patterns)).reshape(len(fields), -1)

    def _matvec(self, x: Array) -> Array:
        return self._in_blocks(self._forward, np.asarray(x).reshape(1, -1))[0]

    def _rmatvec(self, x: Array) -> Array:
        return self._in_blocks(self._backward, np.asarray(x).reshape(1, -1))[0]

    def __getitem__(self: Self, rows: Any) -> Self:
        """Return the rows named by an integer, a slice, an index array or a boolean mask."""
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
        subset._rows, subset._indexed = chosen.copy(), True  # a slice would hold every row's number
        subset.shape = (len(chosen), self.shape[1])
        return subset


class InstrumentMatrix(OperatorMatrix):
    """An ``Instrument``, applied to whole batches and in either precision."""

    instrument = True

    def __init__(self, data: Instrument) -> None:
        super().__init__(data)
        self.distinct_columns = data._detector == data._patterns and not data._indexed
        self._single: InstrumentMatrix | None = None

    def forward(self, signals: Array) -> Array:
        return self.data._in_blocks(self.data._forward, signals)

    def adjoint(self, fields: Array) -> Array:
        return self.data._in_blocks(self.data._backward, fields)

    def frames(self) -> Array | None:
        frames = self.data._frames()
        return frames if frames.min() < frames.max() else None

    def row_energy(self, gain: Array) -> Array:
        return self.data._frame_energy(gain)[self.data._frames()]

    def single(self, gain: Array) -> tuple[Matrix, Array]:
        if not is_moderate(gain):
            return self, gain
        if self._single is None:
            single_copy = copy.copy(self)
            single_copy.data = self.data._in_single_precision()
            single_copy.dtype = single_dtype(self.dtype)
            self._single = single_copy
        return self._single, gain
