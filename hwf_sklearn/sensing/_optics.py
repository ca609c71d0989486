"""The scalar optics that instruments share: free flight, filtered images, and their parameters."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._runtime.memory import require_memory
from .._utils import Array, abs2, as_shape
from ._instrument import InstrumentMatrix
from ._masked import MaskedFrames

_ROUNDING = 1 + 1e-9  # a frequency that is meant to lie on a limit is within it


def as_plane(value: Any, name: str) -> tuple[int, ...]:
    """Return the shape of a picture. Raises ``ValueError`` for all else."""
    shape = as_shape(value, name)
    if len(shape) != 2:
        raise ValueError(f"{name} must have two axes, (rows, columns), got {value!r}.")
    return shape


def as_positive(value: Any, name: str) -> float:
    """Return a finite number above 0. Raises ``ValueError`` for all else."""
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise ValueError(f"{name} must be a finite number above 0, got {value!r}.")
    return float(value)


def as_table(values: Any, name: str, row: tuple[int, ...], plane: tuple[int, ...]) -> Array:
    """Return real numbers with one ``row`` for each frame, if frames of ``plane`` fit in memory."""
    wanted = f"{name} must be finite real numbers of shape (n_frames,{' 2' if row else ''})"
    try:
        table = np.array(values, ndmin=1 + len(row))
    except ValueError as error:
        raise ValueError(f"{wanted}, but its rows differ in length.") from error
    if table.dtype.kind not in "iuf" or table.shape[1:] != row or table.size == 0:
        raise ValueError(f"{wanted}, got {table.dtype} of shape {np.shape(values)}.")
    if not np.isfinite(table).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    require_memory(64.0 * len(table) * math.prod(plane), f"{len(table)} frames of {plane}")
    return table.astype(float)


def as_aperture(na: Any, wavelength: float, pixel_size: float) -> float:
    """Return a numerical aperture that these pixels sample."""
    na = as_positive(na, "na")
    limit = wavelength / (2 * pixel_size)
    if na > 1:
        raise ValueError(
            f"na={na:g} is above 1. In a medium, divide both na and wavelength by its refractive "
            "index."
        )
    if is_beyond(na, limit):
        raise ValueError(
            f"na={na:g} is beyond what the grid samples, wavelength / (2 pixel_size) = {limit:g}. "
            "pixel_size is that of a pixel as seen in the sample, in the unit of wavelength."
        )
    return na


def is_beyond(sine: Any, limit: float) -> Any:
    """Whether a sine exceeds a limit by more than rounding."""
    return sine > _ROUNDING * limit


def sines_of(shape: tuple[int, ...], wavelength: float, pixel_size: float) -> Array:
    """Return the sine of the angle at which each term of a picture's FFT leaves the axis."""
    return np.hypot(*np.ix_(*(fft.fftfreq(side, pixel_size / wavelength) for side in shape)))


def transfer(sines: Array, distances: Array | float, wavelength: float) -> Array:
    """Return what each distance multiplies each plane wave by, less the phase on the axis."""
    lag = sines**2 / (1 + np.sqrt(np.maximum(1 - sines**2, 0)))  # 1 - cosine, with no cancellation
    phases = np.multiply.outer(-2 * np.pi * distances / wavelength, lag)
    return np.exp(1j * phases) * ~is_beyond(sines, 1)


class Imaging(MaskedFrames):
    """An instrument whose frames are pictures of the signal, each through a filter.

    The masks lie in the signal's mirrored spectrum, which is its inverse FFT.
    """

    signal_shape: tuple[int, ...]

    @property
    def dims(self) -> tuple[int, ...]:
        return self.signal_shape

    def _fast_matrix(self) -> "ImagingMatrix":
        return ImagingMatrix(self)

    def _source(self, signals: Array) -> Array:
        return fft.ifft2(signals)

    def _frame_energy(self, gain: Array) -> Array:
        """Return the energy of a row in each frame, at the mean gain, since a row reaches far."""
        return abs2(self.masks).sum(axis=(1, 2)) * np.mean(gain**2) / len(gain)

    def _counts(self) -> Array:
        """Return how many rows each pixel of each frame is."""
        return np.bincount(self._row_numbers(), minlength=self._max_length).reshape(self._patterns)

    def _filter(self, frame: int) -> Array:
        """Return a frame's mask, with its frequencies side by side and in order."""
        return fft.fftshift(self.masks[frame])

    def column_norms(self) -> Array:
        """Return the Euclidean norm of each column."""
        # The squared image of a point has the filter's autocorrelation as its spectrum.
        plane = self._patterns[1:]
        spectrum = np.zeros(self.signal_shape, complex)
        lags = [np.r_[:side, -side:0] for side in plane]
        seen, lit = (np.ix_(*map(np.mod, lags, shape)) for shape in (plane, self.signal_shape))
        for frame, counts in enumerate(self._counts()):
            if counts.min() == counts.max():
                spectrum[0, 0] += counts.sum() * abs2(self.masks[frame]).sum()
            else:
                overlap = fft.ifft2(abs2(fft.fft2(self._filter(frame), list(map(len, lags)))))
                np.add.at(spectrum, lit, overlap * fft.fft2(counts)[seen])
        energy = fft.ifft2(spectrum).real.ravel() / self.shape[1]
        return np.sqrt(np.where(energy > 1e-12 * energy.max(), energy, 0))

    def _passband(self) -> Array:
        """Return the eigenvalues of ``X^H X`` in the order of ``_source``, were no frame cut."""
        energy = abs2(self.masks) * self._counts().max(axis=(1, 2), keepdims=True)
        energy *= self.masks[0].size / self.shape[1]
        if self._windows is None:
            return energy.sum(axis=0)
        total = np.bincount(self._windows.ravel(), energy.ravel(), self.shape[1])
        return total.reshape(self.signal_shape)

    def _as_frames(self, y: ArrayLike) -> tuple[Array, Array]:
        """Return the numbers of the frames that have light in y, and their whole pictures.

        A pixel that was not measured gets the mean of its frame.
        """
        values = np.ma.ravel(np.ma.asarray(y, float))
        if len(values) != self.shape[0]:
            raise ValueError(f"y must have {self.shape[0]} values, got {len(values)}.")
        pixels = self._row_numbers()[~np.ma.getmaskarray(values)]
        measured = values.compressed()
        light, counts = (
            np.bincount(pixels, weights, self._max_length).reshape(len(self.masks), -1)
            for weights in (np.maximum(measured, 0), None)
        )
        lit = np.flatnonzero(light.any(axis=1))
        light, counts = light[lit], counts[lit]
        mean = (light.sum(axis=1) / counts.sum(axis=1))[:, None]
        frames = np.where(counts > 0, light / np.maximum(counts, 1), mean)
        return lit, frames.reshape(-1, *self._patterns[1:])


class ImagingMatrix(InstrumentMatrix):
    """An ``Imaging`` operator. Frequencies that no filter passes are no unknowns."""

    def __init__(self, data: Imaging) -> None:
        super().__init__(data)
        self.passband = data._passband()
