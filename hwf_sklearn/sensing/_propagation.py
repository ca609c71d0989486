"""A field after free flights, as in in-line holography and beam profiling."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._utils import Array
from ._optics import Imaging, as_plane, as_positive, as_table, sines_of, transfer

_DARK = 0.1  # of the mean intensity. Fainter light moves too little to show its phase.


class Propagation(Imaging):
    """The operator from the field at distance 0 to that at each of some distances.

    It is the angular spectrum method. At the distance z, and over the spatial frequencies f::

        frame = ifft2(H * fft2(x)),    H = exp(2j pi z (sqrt(wavelength^-2 - f^2) - 1 / wavelength))

    H is 0 for evanescent waves. The field is taken to repeat beyond its frame. Rows are indexed as
    in ``CodedDiffraction``.

    Parameters
    ----------
    signal_shape : tuple of two int
    distances : array-like of shape (n_frames,)
        Along the light's way. All lengths share any one unit.
    wavelength : float
        In the medium: divide that in air by the refractive index.
    pixel_size : float
        Of a detector pixel, as seen in the sample.
    detector_shape : tuple of two int, default=None
        A smaller detector sees the middle of each frame. None is ``signal_shape``.

    Examples
    --------
    >>> import numpy as np
    >>> from hwf_sklearn.sensing import Propagation
    >>> X = Propagation((32, 32), [0, 50], wavelength=0.5, pixel_size=1)
    >>> beam = np.exp(-((np.mgrid[-16:16, -16:16] / 3) ** 2).sum(axis=0))
    >>> near, far = abs(X @ beam.ravel()).reshape(X.dimsd) ** 2
    >>> np.allclose(near.sum(), far.sum()), bool(far.max() < 0.6 * near.max())
    (True, True)
    """

    def __init__(
        self,
        signal_shape: Sequence[int],
        distances: ArrayLike,
        *,
        wavelength: float,
        pixel_size: float,
        detector_shape: Sequence[int] | None = None,
    ) -> None:
        self.signal_shape = shape = as_plane(signal_shape, "signal_shape")
        given = shape if detector_shape is None else detector_shape
        self.detector_shape = as_plane(given, "detector_shape")
        if np.greater(self.detector_shape, shape).any():
            raise ValueError(
                f"detector_shape={self.detector_shape} must be no larger than "
                f"signal_shape={shape} along either axis."
            )
        self.distances = as_table(distances, "distances", (), shape)
        self.wavelength = as_positive(wavelength, "wavelength")
        self.pixel_size = as_positive(pixel_size, "pixel_size")
        self.masks = transfer(self._sines, self.distances, self.wavelength)
        if self.detector_shape != shape:
            pixels = np.arange(self.masks.size).reshape(self.masks.shape)
            self._rows = pixels[(slice(None), *self._middle)].ravel()
        self._lay_out(np.dtype(complex), centered=False)

    @property
    def _sines(self) -> Array:
        return sines_of(self.signal_shape, self.wavelength, self.pixel_size)

    @property
    def _middle(self) -> list[slice]:
        sides = zip(self.signal_shape, self.detector_shape, strict=True)
        return [
            slice(whole // 2 - seen // 2, whole // 2 - seen // 2 + seen) for whole, seen in sides
        ]

    @property
    def _detector(self) -> tuple[int, ...]:
        return (len(self.distances), *self.detector_shape)

    def first_guess(self, y: ArrayLike) -> Array:
        """Return the field that the transport of the intensities y between two near planes gives.

        One plane alone gives no phase, and its amplitudes are only carried back.
        """
        lit, frames = self._as_frames(y)
        if len(lit) == 0:
            return np.zeros(self.shape[1], complex)
        distances = self.distances[lit]
        pair = _nearest_pair(distances)
        field = np.sqrt(frames[pair].mean(axis=0)) + 0j
        gap = distances[pair[1]] - distances[pair[0]]
        if gap != 0:
            field *= np.exp(1j * self._transported(frames[pair], gap))
        back = transfer(self._sines, -distances[pair].mean(), self.wavelength)
        return fft.ifft2(back * fft.fft2(field)).ravel()

    def _transported(self, frames: Array, gap: float) -> Array:
        """Return the phase with ``div(I grad(phase)) = -k dI/dz`` between two frames (Teague)."""
        frequencies = np.ix_(*(fft.fftfreq(side, self.pixel_size) for side in self.signal_shape))
        slopes = [2j * np.pi * frequency for frequency in frequencies]
        laplacian = (slopes[0] ** 2 + slopes[1] ** 2).real
        laplacian[0, 0] = -np.inf
        near, far = frames / frames.mean(axis=(1, 2), keepdims=True)
        potential = fft.fft2(near - far) * (2 * np.pi / self.wavelength / gap) / laplacian
        light = np.maximum((near + far) / 2, _DARK)
        curvature = sum(
            slope * fft.fft2(fft.ifft2(slope * potential).real / light) for slope in slopes
        )
        return fft.ifft2(curvature / laplacian).real


def _nearest_pair(distances: Array) -> list[int]:
    """Return the two different planes that are nearest each other and the sample, if two differ."""
    gaps = distances - distances[:, None]
    cost = np.where(gaps > 0, gaps + abs(distances + distances[:, None]) / 2, np.inf)
    return list(map(int, np.unravel_index(cost.argmin(), cost.shape)))
