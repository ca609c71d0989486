"""The changes of a signal that plain Fourier magnitudes cannot see."""

import numpy as np
from scipy import fft

from .._arrays import Array


def nearest_twin(reference: Array, signal: Array) -> Array:
    """Return the cyclic shift of ``signal``, or of its conjugate mirror image, that fits best."""
    twins = (signal, np.flip(signal).conj())
    spectra = [fft.fftn(x / (abs(x).max() or 1)) for x in (reference, *twins)]
    overlaps = np.array([abs(fft.ifftn(spectra[0] * one.conj())) for one in spectra[1:]])
    mirrored, *shift = np.unravel_index(overlaps.argmax(), overlaps.shape)
    return np.roll(twins[mirrored], shift, tuple(range(signal.ndim)))
