"""The trivial ambiguities: changes of a signal that leave y as it is."""

import numpy as np
from scipy import fft

from ..._utils import Array, abs2, count_axes, gaussian, lazy, phase, row_energy
from .conditioning import uniform
from .design import Design
from .statistics import ColumnStatistics

# Two vectors with at least this correlation count as parallel.
_PARALLEL = 0.999
# Where more columns than this share a modulus, that is no sign of an equivalent signal.
_MOST_ALIKE = 8
# The zeros of a real signal that is shorter than this may give only its mirror image.
_SHORTEST_RUN = 4


class Symmetries:
    """The symmetries of one design, for a signal of this shape. Each is tested on demand."""

    def __init__(
        self, design: Design, signal_shape: tuple[int, ...], statistics: ColumnStatistics
    ) -> None:
        self.design = design
        self.signal_shape = signal_shape
        self.statistics = statistics

    @lazy
    def _shift_factor(self) -> complex | None:
        if not self.statistics.has_one_modulus:
            return None
        return _shift_factor_of(self.statistics.design, self.signal_shape[-1])

    @property
    def is_shift_invariant(self) -> bool:
        """Whether a signal and its shifted copy give one y, so that no column is a better start."""
        return self._shift_factor is not None and abs(self._shift_factor - 1) < 0.01

    @property
    def has_one_mask(self) -> bool:
        """Whether each shift of a complex signal gives the same y, once its phases are changed."""
        if self.design.entry_dof == 1:
            return False
        return self._shift_factor is not None and not self.is_shift_invariant

    @lazy
    def is_conjugate_invariant(self) -> bool:
        """Whether a complex signal is behind a real X, so that its conjugate gives the same y."""
        quick = self.design.quickest
        if quick.entry_dof == 1:
            return False
        probe = gaussian(np.random.default_rng(0), (1, quick.shape[1]), np.float32)
        field = quick.forward(probe.astype(quick.dtype))
        return bool(row_energy(field.imag)[0] < 1e-8 * row_energy(field)[0])

    @lazy
    def _row_moduli(self) -> tuple[Design, Array]:
        """A, and the moduli of one row. An operator's own gains are too rough to compare those."""
        design = self.design if self.design.matrix.stored else uniform(self.design)
        return design, abs(design.row(design.shape[0] * 5 // 13))

    def has_equivalent(self, coef: Array) -> bool:
        """Whether a signal on other columns gives exactly the same y, and is no mere shift."""
        if self.statistics.has_one_modulus:
            return False
        design, row = self._row_moduli
        return _has_equivalent(design, design.from_coef(coef[None])[0], row)

    def is_dense_on_one_axis(self, coef: Array, exact: bool) -> bool:
        """Whether y is the spectrum of a signal that is dense along its one axis.

        Each zero of its z-transform can then be reflected in the unit circle, and y stays the same.
        """
        if count_axes(self.signal_shape) > 1 or not self.is_shift_invariant:
            return False
        used = np.flatnonzero(coef)
        if len(used) < _SHORTEST_RUN or not self.design.active[used[0] : used[-1]].all():
            return False
        longest = len(used) if exact else 2 * len(used)  # Noise hides faint entries.
        return bool(used[-1] - used[0] < longest)


def mirror_images(picture: Array) -> list[Array]:
    """Return a picture mirrored about the middle of its frame and about its own, and conjugates."""
    mirrored = np.flip(picture)
    axes = tuple(range(picture.ndim))
    spectra = [fft.rfftn(abs(image)) for image in (picture, mirrored)]
    overlaps = fft.irfftn(spectra[0] * spectra[1].conj(), picture.shape)
    shift = np.unravel_index(overlaps.argmax(), picture.shape)
    images = [mirrored]
    if any(shift):
        images.append(np.roll(mirrored, shift, axes))
    if picture.dtype.kind == "c":
        images += [image.conj() for image in (picture, *images)]
    return images


def shifted_copies(coef: Array, masks: Array) -> list[Array]:
    """Return the shifted copy of a signal, and of its mirror image, that the masks hide best.

    A copy with other phases gives the first mask's pattern at any shift. It gives the second's too
    where the ratio of the two masks repeats itself on the support.
    """
    first = phase(masks[0])
    ratio = phase(masks[1] * masks[0].conj())
    lit = coef.reshape(first.shape) * first
    axes = tuple(range(first.ndim))
    copies = []
    spectrum = fft.fftn(ratio)
    for image, image_ratio in ((lit, ratio), (np.flip(lit).conj(), np.flip(ratio).conj())):
        overlaps = abs(fft.ifftn(spectrum * fft.fftn(abs2(image) * image_ratio).conj()))
        if image is lit:  # At no shift, it is the signal itself.
            overlaps.flat[0] = 0
        shift = np.unravel_index(overlaps.argmax(), first.shape)
        copies.append(np.roll(image, shift, axes) * first.conj())
    return copies


def _shift_factor_of(design: Design, line: int) -> complex | None:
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
    first, *others = pairs[:: max(len(pairs) * 3 // 10, 1)][:4].tolist()
    before = fringes(first)
    factors = []
    for after in map(fringes, others):
        factor = np.vdot(before, after) / np.sqrt(row_energy(before) * row_energy(after))[0]
        if not abs(factor) > _PARALLEL:
            return None
        factors.append(complex(factor))
    return max(factors, key=lambda factor: abs(factor - 1))


def _has_equivalent(design: Design, signal: Array, row: Array) -> bool:
    """Whether other columns give the signal's field but for a phase in each row, as in a DCT.

    ``row`` holds the moduli of one row of A, which rule that out for most X at once.
    """
    first = int(abs(signal).argmax())
    alike = np.flatnonzero(abs(row - row[first]) < 1e-5 * row[first])
    if len(alike) < 2 or len(alike) > _MOST_ALIKE:
        return False
    quick = design.quickest
    column = quick.columns(np.array([first]))
    field = quick.forward(signal[None].astype(quick.signal_dtype))
    for index in alike[alike != first]:
        other = quick.columns(index[None])
        overlap = abs(column[0]) @ abs(other[0])
        if overlap > _PARALLEL * np.linalg.norm(column) * np.linalg.norm(other):
            # If those phases only permute the columns, they only permute the back-projection.
            images = quick.adjoint(np.vstack([field, field * phase(other * column.conj())]))
            before, after = np.sort(abs(images))
            if np.linalg.norm(before - after) < (1 - _PARALLEL) * np.linalg.norm(before):
                return True
    return False
