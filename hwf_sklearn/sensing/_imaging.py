"""Instruments whose frames are pictures of the signal, each through a filter of its spectrum."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._utils import Array, abs2
from ._instrument import InstrumentMatrix
from ._masked import MaskedFrames


class Imaging(MaskedFrames):
    """The masks lie in the signal's mirrored spectrum, which is its inverse FFT."""

    signal_shape: tuple[int, ...]

    @property
    def _signal(self) -> tuple[int, ...]:
        return self.signal_shape

    def _fast_matrix(self) -> "ImagingMatrix":
        return ImagingMatrix(self)

    def _source(self, signals: Array) -> Array:
        return fft.ifft2(signals)

    def _frame_energy(self, gain: Array) -> Array:
        """A row reaches far, so it is taken to meet the mean gain."""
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
        plane, spectrum = self._patterns[1:], np.zeros(self.signal_shape, complex)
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
        pixels, measured = self._row_numbers()[~np.ma.getmaskarray(values)], values.compressed()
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
    """One of those. Frequencies that no filter passes are no unknowns."""

    def __init__(self, data: Imaging) -> None:
        super().__init__(data)
        self.passband = data._passband()
