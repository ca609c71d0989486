"""Window, multiply, transform: the products of every instrument that takes several frames."""

import copy
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._runtime.memory import require_memory
from .._utils import Array, blocks, row_energy, working_dtype
from ._instrument import Instrument, InstrumentMatrix

Masked = TypeVar("Masked", bound="MaskedFrames")


class MaskedFrames(Instrument):
    """Frame l is ``carriers[l] * fftn(masks[l] * source(x)[windows[l]])``.

    An inverse FFT is a forward one of the mirrored input, so a lens needs no other transform.
    """

    masks: Array
    #: For each frame, the flat index of the source at each pixel. None is the source as it is.
    _windows: Array | None = None
    #: A phase for each pixel of each frame, if there is one.
    _carriers: Array | None = None

    @property
    def dims(self) -> tuple[int, ...]:
        return self.masks.shape[1:]

    @property
    def _patterns(self) -> tuple[int, ...]:
        return self.masks.shape

    def _source(self, signals: Array) -> Array:
        """Return what lies in the plane of the masks. The map must be its own transpose."""
        return signals

    def _propagate(self, signals: Array) -> Array:
        source = self._source(signals.astype(np.result_type(signals, self.masks), copy=False))
        if self._windows is None:
            masked = self.masks * source[:, None]
        else:
            masked = source.reshape(len(source), -1).take(self._windows, axis=1)
            masked *= self.masks
        frames = fft.fftn(masked, axes=range(2, masked.ndim), overwrite_x=True)
        if self._carriers is not None:
            frames *= self._carriers
        return frames

    def _back_propagate(self, patterns: Array) -> Array:
        # The conjugate of the whole sum is cheaper than that of each mask.
        axes = range(2, patterns.ndim)
        dtype = np.result_type(patterns, self.masks)
        total = np.zeros((len(patterns), *self.dims), dtype)
        for some in blocks(len(self.masks), total.size):
            frames = np.conjugate(patterns[:, some], dtype=dtype)
            if self._carriers is not None:
                frames *= self._carriers[some]
            masked = fft.fftn(frames, None, axes, None, True)
            masked *= self.masks[some]
            if self._windows is None:
                total += masked[:, 0] if masked.shape[1] == 1 else masked.sum(axis=1)
            else:
                for source, parts in zip(total.reshape(len(total), -1), masked, strict=True):
                    for window, part in zip(self._windows[some], parts, strict=True):
                        source[window] += part
        total = self._source(total)
        return np.conjugate(total, out=total)

    def _in_single_precision(self: Masked) -> Masked:
        single_copy = copy.copy(self)
        single_copy.masks = self.masks.astype(np.complex64, copy=False)
        single_copy.dtype = np.dtype(np.complex64)
        if self._carriers is not None:
            single_copy._carriers = self._carriers.astype(np.complex64)
        return single_copy

    def _frame_energy(self, gain: Array) -> Array:
        gain = self._source(gain.reshape(1, *self.dims)).ravel()
        return np.array([row_energy(mask.reshape(1, -1) * gain)[0] for mask in self.masks])

    def column_norms(self) -> Array:
        """Return the Euclidean norm of each column."""
        counts = np.bincount(self._frames(), minlength=len(self.masks))
        sizes = abs(self.masks).reshape(len(self.masks), -1).astype(float, copy=False)
        peak = max(sizes.max(), np.finfo(float).tiny)  # so that no square overflows
        sizes /= peak
        norms = peak * np.sqrt(counts @ np.square(sizes, out=sizes))
        return self._source(norms.reshape(1, *self.dims)).ravel()


class CodedDiffraction(MaskedFrames):
    """The operator whose l-th block of rows is the unnormalised FFT of ``masks[l] * x``.

    Signals and fields are flat, in C order; ``dims`` and ``dimsd`` are their shapes.
    ``operator[rows]`` keeps some of the rows, which is what cross-validation needs.

    Parameters
    ----------
    masks : array-like of shape ``(n_masks, *signal_shape)``
        Real, complex or boolean. Single-precision masks give a single-precision operator.
    centered : bool, default=False
        Whether zero frequency is in the middle of each pattern, as a camera records it.

    Examples
    --------
    >>> import numpy as np
    >>> from hwf_sklearn.sensing import CodedDiffraction
    >>> masks = np.random.default_rng(0).choice([1, -1, 1j, -1j], (4, 8, 8))
    >>> X, image = CodedDiffraction(masks), np.eye(8)
    >>> X.shape, X[:100].shape
    ((256, 64), (100, 64))
    >>> np.allclose(X @ image.ravel(), np.fft.fft2(masks * image).ravel())
    True
    """

    def __init__(self, masks: ArrayLike, centered: bool = False) -> None:
        given = np.asarray(masks)
        if given.dtype.kind not in "biufc":
            raise ValueError(f"masks must be numeric, got dtype {given.dtype}.")
        if given.ndim < 2 or given.size == 0:
            raise ValueError(
                f"masks must be non-empty, of shape (n_masks, *signal_shape), got {given.shape}. "
                "For a single mask, pass mask[None]."
            )
        dtype = np.result_type(working_dtype(given.dtype), np.complex64)
        require_memory(float(given.size) * dtype.itemsize, f"Masks of shape {given.shape}")
        if not np.isfinite(given).all():
            raise ValueError("masks contains NaN or infinity.")
        self.masks = given.astype(dtype, order="C")
        self._lay_out(dtype, centered)

    def _fast_matrix(self) -> InstrumentMatrix:
        matrix = InstrumentMatrix(self)
        matrix.masks = self.masks if len(self.masks) > 1 else None
        return matrix
