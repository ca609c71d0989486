"""Masked Fourier measurements, without a matrix."""

import copy

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._arrays import Array, blocks, row_energy, working_dtype
from .._memory import require_memory
from .far_field import FarField


class CodedDiffraction(FarField):
    """The operator whose l-th block of rows is the unnormalised FFT of ``masks[l] * x``.

    Signals and fields are flat, in C order; ``dims`` and ``dimsd`` are their shapes.
    ``operator[rows]`` keeps some of the rows, which is what cross-validation needs.

    Parameters
    ----------
    masks : array-like of shape (n_masks, *signal_shape)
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

    @property
    def _signal(self) -> tuple[int, ...]:
        return self.masks.shape[1:]

    @property
    def _patterns(self) -> tuple[int, ...]:
        return self.masks.shape

    def _propagate(self, signals: Array) -> Array:
        axes = range(2, signals.ndim + 1)
        return fft.fftn(self.masks * signals[:, None], axes=axes, overwrite_x=True)

    def _back_propagate(self, patterns: Array) -> Array:
        # The conjugate of the whole sum is cheaper than that of each mask.
        axes, dtype = range(2, patterns.ndim), np.result_type(patterns, self.masks)
        total = np.zeros((len(patterns), *self._signal), dtype)
        for some in blocks(len(self.masks), total.size):
            masked = fft.fftn(np.conjugate(patterns[:, some], dtype=dtype), None, axes, None, True)
            masked *= self.masks[some]
            total += masked[:, 0] if masked.shape[1] == 1 else masked.sum(axis=1)
        return np.conjugate(total, out=total)

    def _in_single_precision(self) -> "CodedDiffraction":
        twin = copy.copy(self)
        twin.masks, twin.dtype = self.masks.astype(np.complex64, copy=False), np.dtype(np.complex64)
        return twin

    def _frame_energy(self, gain: Array) -> Array:
        return np.array([row_energy(mask.reshape(1, -1) * gain)[0] for mask in self.masks])

    def column_norms(self) -> Array:
        """Return the Euclidean norm of each column."""
        counts = np.bincount(self._frames(), minlength=len(self.masks))
        sizes = abs(self.masks).reshape(len(self.masks), -1).astype(float, copy=False)
        peak = max(sizes.max(), np.finfo(float).tiny)  # so that no square overflows
        sizes /= peak
        return peak * np.sqrt(counts @ np.square(sizes, out=sizes))
