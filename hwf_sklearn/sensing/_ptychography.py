"""A microscope's pictures of a sample that is lit from several angles."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._runtime.memory import require_memory
from .._utils import Array
from ._optics import Imaging, as_aperture, as_plane, as_positive, as_table, is_beyond


class FourierPtychography(Imaging):
    """The operator from a thin sample to its image under each of some plane waves.

    The sample covers the detector's field of view, and is taken to repeat beyond it. A clear one
    gives an intensity of 1 in the bright field. Rows are indexed as in ``CodedDiffraction``.

    Parameters
    ----------
    signal_shape : tuple of two int
        The grid of the sample's complex transmission, which is finer than the detector's.
    detector_shape : tuple of two int
    sines : array-like of shape (n_frames, 2)
        Frame l is lit by ``exp(2j * pi * sines[l] @ r / wavelength)``, where r runs along the rows
        and the columns. The sines need not fall on the frequencies of the grid.
    wavelength : float
        In the medium: divide that in air, and ``na``, by the refractive index.
    pixel_size : float
        Of a detector pixel, as seen in the sample, and in the unit of ``wavelength``.
    na : float
        The numerical aperture of the objective.

    Examples
    --------
    >>> import numpy as np
    >>> from hwf_sklearn.sensing import FourierPtychography
    >>> optics = {"wavelength": 0.5, "pixel_size": 2, "na": 0.1}
    >>> X = FourierPtychography((48, 48), (16, 16), [[0, 0.05], [0, 0.15]], **optics)
    >>> bright, dark = abs(X @ np.ones(48 * 48)).reshape(X.dimsd) ** 2
    >>> np.allclose(bright, 1), np.allclose(dark, 0)
    (True, True)
    """

    def __init__(
        self,
        signal_shape: Sequence[int],
        detector_shape: Sequence[int],
        sines: ArrayLike,
        *,
        wavelength: float,
        pixel_size: float,
        na: float,
    ) -> None:
        self.signal_shape = as_plane(signal_shape, "signal_shape")
        self.detector_shape = as_plane(detector_shape, "detector_shape")
        if np.less(self.signal_shape, self.detector_shape).any():
            raise ValueError(
                f"signal_shape={self.signal_shape} must be no coarser than "
                f"detector_shape={self.detector_shape} along either axis."
            )
        require_memory(16.0 * np.prod(self.signal_shape, dtype=float), "This signal_shape")
        self.sines = as_table(sines, "sines", (2,), self.detector_shape)
        self.wavelength = as_positive(wavelength, "wavelength")
        self.pixel_size = as_positive(pixel_size, "pixel_size")
        self.na = as_aperture(na, self.wavelength, self.pixel_size)
        self._check_angles()
        (rows, down, first), (columns, across, second) = map(self._along, range(2))
        self._windows = rows[:, :, None] * self.signal_shape[1] + columns[:, None]
        self.masks = ~is_beyond(np.hypot(down[:, :, None], across[:, None]), self.na) + 0j
        self._carriers = first[:, :, None] * second[:, None]
        self._lay_out(np.dtype(complex), centered=False)

    @property
    def _steps(self) -> Array:
        """The sine between two frequencies of the grid, along each axis."""
        return self.wavelength / self.pixel_size / np.array(self.detector_shape)

    def _check_angles(self) -> None:
        steepest = np.hypot(*self.sines.T).max()
        if steepest > 1:
            raise ValueError(f"sines has a row of length {steepest:g}, but no sine is above 1.")
        reach = 2 * (abs(self.sines).max(axis=0) + self.na) / self._steps
        if any(map(is_beyond, reach, self.signal_shape)):
            needed = np.maximum(np.ceil(reach).astype(int), self.signal_shape)
            raise ValueError(
                f"With na={self.na:g}, the angles of sines reach beyond what the grid of "
                f"signal_shape={self.signal_shape} samples. It needs {tuple(needed.tolist())}."
            )

    def _lowest(self, axis: int) -> Array:
        """Return, for each frame, the first of the frequencies that its window holds."""
        centre = self.sines[:, axis] / self._steps[axis]
        return np.floor(centre - self.detector_shape[axis] / 2 + 1e-6).astype(int) + 1

    def _along(self, axis: int) -> tuple[Array, Array, Array]:
        """Return each frame's window along an axis, the sines in the pupil there, and its light."""
        side = self.detector_shape[axis]
        lowest = self._lowest(axis)[:, None]
        sines = self.sines[:, [axis]]
        pixels = np.arange(side)
        frequencies = lowest + (pixels - lowest) % side  # each where the detector aliases it to
        light = np.exp(2j * np.pi * sines * pixels * self.pixel_size / self.wavelength)
        return frequencies % self.signal_shape[axis], frequencies * self._steps[axis] - sines, light

    def _filter(self, frame: int) -> Array:
        return np.roll(self.masks[frame], [-self._lowest(axis)[frame] for axis in (0, 1)], (0, 1))

    def first_guess(self, y: ArrayLike) -> Array:
        """Return the sample without any phase, as the bright-field intensities in y show it."""
        lit, frames = self._as_frames(y)
        if len(lit) == 0:
            return np.zeros(self.shape[1], complex)
        tilts = np.hypot(*self.sines[lit].T)
        picture = np.sqrt(frames[tilts <= max(self.na, tilts.min())].mean(axis=0))
        spectrum = np.zeros(self.signal_shape, complex)
        terms = (fft.ifftshift(np.arange(side) - side // 2) for side in self.detector_shape)
        spectrum[np.ix_(*terms)] = fft.fft2(picture, norm="forward")
        return fft.ifft2(spectrum, norm="forward").real.ravel() + 0j
