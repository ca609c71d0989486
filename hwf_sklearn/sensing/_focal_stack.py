"""Images of a point at several depths, from which a microscope's pupil is found."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._utils import Array
from ._masked import MaskedFrames
from ._optics import as_aperture, as_plane, as_positive, as_table, is_beyond, sines_of, transfer


class FocalStack(MaskedFrames):
    """The operator from a pupil to the image of a point at each of some distances from focus.

    The pupil is a picture of ``detector_shape``, with zero frequency in the middle. Its entries
    beyond ``na / wavelength`` are not seen. A frame is the unitary ``ifft2`` of the pupil times the
    H of ``Propagation``. Rows are indexed as in ``CodedDiffraction``.

    Parameters
    ----------
    detector_shape : tuple of two int
    distances : array-like of shape (n_frames,)
        From focus. All lengths share any one unit.
    wavelength : float
        In the medium: divide that in air, and ``na``, by the refractive index.
    pixel_size : float
        Of a detector pixel, as seen in the sample.
    na : float
        The numerical aperture.
    centered : bool, default=False
        Whether the point's image is in the middle of each frame, and not in its corner.

    Examples
    --------
    >>> import numpy as np
    >>> from hwf_sklearn.sensing import FocalStack
    >>> optics = {"wavelength": 0.52, "pixel_size": 0.13, "na": 0.85}
    >>> X = FocalStack((32, 32), [-1, 0, 1], **optics, centered=True)
    >>> frames = abs(X @ np.ones(32 * 32)).reshape(X.dimsd) ** 2
    >>> bool(frames[1, 16, 16] == frames.max())
    True
    """

    def __init__(
        self,
        detector_shape: Sequence[int],
        distances: ArrayLike,
        *,
        wavelength: float,
        pixel_size: float,
        na: float,
        centered: bool = False,
    ) -> None:
        self.detector_shape = shape = as_plane(detector_shape, "detector_shape")
        self.distances = as_table(distances, "distances", (), shape)
        self.wavelength = as_positive(wavelength, "wavelength")
        self.pixel_size = as_positive(pixel_size, "pixel_size")
        self.na = as_aperture(na, self.wavelength, self.pixel_size)
        sines = sines_of(shape, self.wavelength, self.pixel_size)
        aperture = ~is_beyond(sines, self.na) / math.sqrt(sines.size)
        self.masks = transfer(sines, self.distances, self.wavelength) * aperture
        self._lay_out(np.dtype(complex), centered)

    def _source(self, signals: Array) -> Array:
        """Return the mirrored pupil, with its middle in the corner."""
        shift = [side // 2 + 1 for side in self.detector_shape]
        return np.roll(signals[:, ::-1, ::-1], shift, (1, 2))

    def first_guess(self, y: ArrayLike) -> Array:
        """Return a pupil without aberrations, whatever the intensities y are."""
        return (self.column_norms() > 0).astype(complex)
