"""The trivial ambiguities: changes of a signal that leave y as it is."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from .._utils import Array, abs2, phase, row_energy
from .design import Design

# Two vectors with at least this correlation count as parallel.
_PARALLEL = 0.999
# Where more columns than this share a modulus, that is no sign of an equivalent signal.
_MOST_ALIKE = 8


def best_shift(reference: Array, signal: Array) -> Callable[[Array], Array]:
    """Return the cyclic shift, perhaps after a conjugate mirror, that makes ``signal`` fit best."""
    copies = (signal, np.flip(signal).conj())
    spectra = [fft.fftn(x / (abs(x).max() or 1)) for x in (reference, *copies)]
    overlaps = np.array([abs(fft.ifftn(spectra[0] * one.conj())) for one in spectra[1:]])
    mirrored, *shift = np.unravel_index(overlaps.argmax(), overlaps.shape)
    return lambda x: np.roll(np.flip(x).conj() if mirrored else x, shift, tuple(range(x.ndim)))


def align_shift(reference: Array, signal: Array) -> Array:
    return best_shift(reference, signal)(signal)


def align_subpixel(reference: Array, signal: Array) -> Array:
    """Return a periodic signal at the shift, of less than a pixel, that makes it fit best."""
    spectrum = fft.fftn(signal)
    cross = fft.fftn(reference) * spectrum.conj()
    angle, weight = np.angle(cross * cross.sum().conjugate()), abs(cross)
    for frequency in np.ix_(*map(fft.fftfreq, signal.shape)):
        slope = np.sum(weight * angle * frequency) / (np.sum(weight * frequency**2) + 1e-30)
        spectrum = spectrum * np.exp(1j * slope * frequency)
    return fft.ifftn(spectrum)


def mirror_images(picture: Array) -> list[Array]:
    """Return a picture mirrored about the middle of its frame and about its own, and conjugates."""
    mirrored, axes = np.flip(picture), tuple(range(picture.ndim))
    spectra = [fft.rfftn(abs(one)) for one in (picture, mirrored)]
    overlaps = fft.irfftn(spectra[0] * spectra[1].conj(), picture.shape)
    shift = np.unravel_index(overlaps.argmax(), picture.shape)
    images = [mirrored, np.roll(mirrored, shift, axes)][: 1 + any(shift)]
    return images + [one.conj() for one in (picture, *images) if picture.dtype.kind == "c"]


def shifted_copies(coef: Array, masks: Array) -> list[Array]:
    """Return the shifted copy of a signal, and of its mirror image, that the masks hide best.

    A copy with other phases gives the first mask's pattern at any shift. It gives the second's too
    where the ratio of the two masks repeats itself on the support.
    """
    first, ratio = phase(masks[0]), phase(masks[1] * masks[0].conj())
    lit, axes, copies = coef.reshape(first.shape) * first, tuple(range(first.ndim)), []
    spectrum = fft.fftn(ratio)
    for image, own in ((lit, ratio), (np.flip(lit).conj(), np.flip(ratio).conj())):
        overlaps = abs(fft.ifftn(spectrum * fft.fftn(abs2(image) * own).conj()))
        overlaps.flat[0] *= image is not lit
        shift = np.unravel_index(overlaps.argmax(), first.shape)
        copies.append(np.roll(image, shift, axes) * first.conj())
    return copies


def shift_factor(design: Design, line: int) -> complex | None:
    """Return what a shift multiplies a pair of entries by, if y stays the same; else None.

    It is 1 for plain Fourier magnitudes. Behind one mask it is not, and y then cannot tell a signal
    from a shifted copy with other phases. ``line`` is the length of the signal's last axis.
    """
    pairs = np.flatnonzero(design.active[:-1] & design.active[1:])
    pairs = pairs[(pairs + 1) % line > 0] if line > 1 else pairs
    if len(pairs) < 2 or design.field_dof == 1:
        return None

    def fringes(start: int) -> Array:
        first, second = (design.quickest.columns(np.array([start + i])) for i in range(2))
        return first.conj() * second

    # The pairs are far apart, since smooth masks all look alike from close by.
    first, *others = pairs[:: max(len(pairs) * 3 // 10, 1)][:4]
    before, factors = fringes(first), []
    for after in map(fringes, others):
        factor = np.vdot(before, after) / np.sqrt(row_energy(before) * row_energy(after))[0]
        if not abs(factor) > _PARALLEL:
            return None
        factors.append(complex(factor))
    return max(factors, key=lambda factor: abs(factor - 1))


def has_equivalent(design: Design, signal: Array, row: Array) -> bool:
    """Whether other columns give the signal's field but for a phase in each row, as in a DCT.

    ``row`` holds the moduli of one row of A, which rule that out for most X at once.
    """
    first = int(abs(signal).argmax())
    alike = np.flatnonzero(abs(row - row[first]) < 1e-5 * row[first])
    if not 1 < len(alike) <= _MOST_ALIKE:
        return False
    quick = design.quickest
    own = quick.columns(np.array([first]))
    field = quick.forward(signal[None].astype(quick.signal_dtype))
    for index in alike[alike != first]:
        other = quick.columns(index[None])
        if abs(own[0]) @ abs(other[0]) > _PARALLEL * np.linalg.norm(own) * np.linalg.norm(other):
            # If those phases only permute the columns, they only permute the back-projection.
            images = quick.adjoint(np.vstack([field, field * phase(other * own.conj())]))
            before, after = np.sort(abs(images))
            if np.linalg.norm(before - after) < (1 - _PARALLEL) * np.linalg.norm(before):
                return True
    return False
