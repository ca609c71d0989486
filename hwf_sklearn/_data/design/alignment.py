"""Move a signal by the shift, or the mirror image, that brings it closest to another."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from ..._utils import Array


def best_shift(reference: Array, signal: Array) -> Callable[[Array], Array]:
    """Return the cyclic shift, perhaps after a conjugate mirror, that makes ``signal`` fit best."""
    copies = (signal, np.flip(signal).conj())
    spectra = [fft.fftn(x / (abs(x).max() or 1)) for x in (reference, *copies)]
    overlaps = np.array([abs(fft.ifftn(spectra[0] * other.conj())) for other in spectra[1:]])
    mirrored, *shift = np.unravel_index(overlaps.argmax(), overlaps.shape)
    return lambda x: np.roll(np.flip(x).conj() if mirrored else x, shift, tuple(range(x.ndim)))


def align_shift(reference: Array, signal: Array) -> Array:
    """Return ``signal`` at the shift and the mirror image that ``best_shift`` finds."""
    return best_shift(reference, signal)(signal)


def align_subpixel(reference: Array, signal: Array) -> Array:
    """Return a periodic signal at the shift, of less than a pixel, that makes it fit best."""
    spectrum = fft.fftn(signal)
    cross = fft.fftn(reference) * spectrum.conj()
    angle = np.angle(cross * cross.sum().conjugate())
    weight = abs(cross)
    for frequency in np.ix_(*map(fft.fftfreq, signal.shape)):
        slope = np.sum(weight * angle * frequency) / (np.sum(weight * frequency**2) + 1e-30)
        spectrum = spectrum * np.exp(1j * slope * frequency)
    return fft.ifftn(spectrum)
