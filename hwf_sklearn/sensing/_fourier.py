"""Plain Fourier magnitudes, and the half of them that a real signal needs."""

import copy
import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from .._utils import Array, as_shape, real_dtype, row_energy
from ._instrument import Instrument, InstrumentMatrix


class Fourier(Instrument):
    """The unnormalised FFT of a signal that is padded with zeros to the size of the detector.

    Its magnitudes are the same for a shifted signal and for its conjugate mirror image, so compare
    estimates by ``metrics.fourier_error``. Rows are indexed as in ``CodedDiffraction``.

    Parameters
    ----------
    signal_shape : int or tuple of int
    detector_shape : int or tuple of int, default=None
        At least ``signal_shape`` along each axis. None is no padding.
    centered : bool, default=False
        Whether zero frequency is in the middle of the pattern, as a camera records it.

    Examples
    --------
    >>> import numpy as np
    >>> from hwf_sklearn.sensing import Fourier
    >>> X, image = Fourier((4, 4), (8, 8)), np.eye(4)
    >>> np.allclose(X @ image.ravel(), np.fft.fft2(image, (8, 8)).ravel())
    True
    """

    def __init__(
        self,
        signal_shape: int | Sequence[int],
        detector_shape: int | Sequence[int] | None = None,
        centered: bool = False,
    ) -> None:
        signal = as_shape(signal_shape, "signal_shape")
        detector = signal if detector_shape is None else as_shape(detector_shape, "detector_shape")
        if len(detector) != len(signal) or np.less(detector, signal).any():
            raise ValueError(
                f"detector_shape={detector} must have the axes of signal_shape={signal}, and be "
                "no smaller along any of them."
            )
        self.signal_shape, self.detector_shape = signal, detector
        self._lay_out(np.dtype(complex), centered)

    @property
    def dims(self) -> tuple[int, ...]:
        return self.signal_shape

    @property
    def _patterns(self) -> tuple[int, ...]:
        return self.detector_shape

    def _fast_matrix(self) -> "FourierMatrix":
        return FourierMatrix(self)

    def _with_box(self, signal_shape: tuple[int, ...]) -> "Fourier":
        """Return the operator with the same rows, for a signal of another shape."""
        other = copy.copy(self)
        other.signal_shape = signal_shape
        other.shape = (self.shape[0], math.prod(signal_shape))
        return other

    def _crop(self, padded: Array) -> Array:
        return padded[(slice(None), *map(slice, self.signal_shape))]

    def _propagate(self, signals: Array) -> Array:
        """Return the FFT one axis at a time, which leaves out the lines that are all padding."""
        for axis, length in enumerate(self.detector_shape, 1):
            signals = fft.fft(signals, length, axis)
        return signals

    def _back_propagate(self, patterns: Array) -> Array:
        for axis, length in reversed(list(enumerate(self.signal_shape, 1))):
            lines = fft.ifft(patterns, axis=axis, norm="forward")
            patterns = lines[(*[slice(None)] * axis, slice(length))]
        return patterns

    def _in_single_precision(self) -> "Fourier":
        return self

    def _frame_energy(self, gain: Array) -> Array:
        return row_energy(gain[None])

    def column_norms(self) -> Array:
        """Return the Euclidean norm of each column."""
        return np.full(self.shape[1], math.sqrt(self.shape[0]))


class FourierMatrix(InstrumentMatrix):
    """A ``Fourier`` operator. However many rows it has, y holds only the autocorrelation."""

    def __init__(self, data: Fourier) -> None:
        super().__init__(data)
        lags = np.minimum(2 * np.array(data.signal_shape) - 1, data.detector_shape)
        self.independent_rows = min(self.shape[0], int(lags.prod()))
        self.periodic = data.signal_shape == data.detector_shape

    def forward(self, signals: Array) -> Array:
        precision = self.dtype if signals.dtype.kind == "c" else real_dtype(self.dtype)
        return super().forward(signals.astype(precision, copy=False))


class HalfSpectrum(FourierMatrix):
    """The same for a real signal, whose pattern is symmetric: one row for each pair of pixels.

    A row that stands for two has twice the energy, so the columns stay orthogonal. The adjoint is
    that of a map from real vectors.
    """

    def __init__(self, data: Fourier) -> None:
        super().__init__(data)
        *others, last = data.detector_shape
        self._half = (*others, last // 2 + 1)
        self._axes = tuple(range(1, len(self._half) + 1))
        self.shape = (math.prod(self._half), self.shape[1])
        self.max_length = max(self.shape)
        self.distinct_columns = True
        self.independent_rows = (self.independent_rows + 1) // 2
        paired = 2 * np.arange(self._half[-1]) % last > 0
        #: How many pixels each row stands for.
        self.pixels = np.broadcast_to(1.0 + paired, self._half).ravel()
        self._weights = {
            np.dtype(kind): (np.sqrt(self.pixels).astype(kind), (self.pixels**-0.5).astype(kind))
            for kind in (np.complex64, np.complex128)
        }

    def fold(self, intensities: Array, weights: Array) -> tuple[Array, Array]:
        """Return the weighted mean of each row's pixels, and the sum of their weights."""
        detector = np.array(self.data.detector_shape)[:, None]
        pixel = np.array(np.unravel_index(self.data._row_numbers(), self.data.detector_shape))
        pixel = np.where(pixel[-1] < self._half[-1], pixel, -pixel % detector)
        row = np.ravel_multi_index(tuple(pixel), self._half)
        total, count = (
            np.array([np.bincount(row, values, self.shape[0]) for values in part])
            for part in (intensities * weights, weights)
        )
        return total / np.where(count > 0, count, 1), count

    def forward(self, signals: Array) -> Array:
        images = signals.real.astype(real_dtype(self.dtype), copy=False)
        images = images.reshape(-1, *self.data.signal_shape)
        fields = fft.rfftn(images, self.data.detector_shape, self._axes).reshape(len(signals), -1)
        fields *= self._weights[self.dtype][0]
        return fields

    def adjoint(self, fields: Array) -> Array:
        halves = (fields * self._weights[self.dtype][1]).reshape(-1, *self._half)
        images = fft.irfftn(halves, self.data.detector_shape, self._axes, "forward", True)
        return self.data._crop(images).reshape(len(fields), -1)

    def column_rms(self) -> Array:
        return np.full(self.shape[1], math.sqrt(self.pixels.mean()))

    def row_energy(self, gain: Array) -> Array:
        return self.pixels * row_energy(gain[None])
