"""Masked Fourier measurements, without a matrix."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import working_dtype
from .._memory import require_memory
from .masked import MaskedFrames


class CodedDiffraction(MaskedFrames):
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
