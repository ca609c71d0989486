"""Masked Fourier measurements, without a matrix."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.sparse.linalg import LinearOperator

from .._arrays import Array, working_dtype


class CodedDiffraction(LinearOperator):
    """The operator whose l-th block of rows is the unnormalised FFT of ``masks[l] * x``.

    Signals and fields are flat, in C order. ``operator[rows]`` keeps some of the rows, which is
    what cross-validation needs.

    Parameters
    ----------
    masks : array-like of shape (n_masks, *signal_shape)
        Real, complex or boolean. Single-precision masks give a single-precision operator.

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

    __module__ = "hwf_sklearn.sensing"

    def __init__(self, masks: ArrayLike) -> None:
        given = np.asarray(masks)
        if given.dtype.kind not in "biufc":
            raise ValueError(f"masks must be numeric, got dtype {given.dtype}.")
        if given.ndim < 2 or given.size == 0:
            raise ValueError(
                f"masks must be non-empty, of shape (n_masks, *signal_shape), got {given.shape}. "
                "For a single mask, pass mask[None]."
            )
        if not np.isfinite(given).all():
            raise ValueError("masks contains NaN or infinity.")
        self.masks = given.astype(np.result_type(working_dtype(given.dtype), np.complex64))
        self._axes = tuple(range(1, given.ndim))
        self._rows: Array | None = None
        super().__init__(self.masks.dtype, (given.size, given[0].size))

    def _matvec(self, x: Array) -> Array:
        masked = self.masks * np.asarray(x).reshape(self.masks.shape[1:])
        field = fft.fftn(masked, axes=self._axes, overwrite_x=True).ravel()
        return field if self._rows is None else field[self._rows]

    def _rmatvec(self, x: Array) -> Array:
        field = np.asarray(x).ravel()
        if self._rows is not None:
            kept, field = field, np.zeros(self.masks.size, np.result_type(field, self.dtype))
            np.add.at(field, self._rows, kept)  # a row may have been chosen twice
        masked = fft.ifftn(field.reshape(self.masks.shape), axes=self._axes, norm="forward")
        return (self.masks.conj() * masked).sum(axis=0).ravel()

    def _row_numbers(self) -> Array:
        return np.arange(self.masks.size) if self._rows is None else self._rows

    def column_norms(self) -> Array:
        """Return the Euclidean norm of each column."""
        n_masks = len(self.masks)
        rows_per_mask = np.bincount(self._row_numbers() // self.shape[1], minlength=n_masks)
        return np.sqrt(rows_per_mask @ abs(self.masks).reshape(n_masks, -1).astype(float) ** 2)

    def __getitem__(self, rows: Any) -> "CodedDiffraction":
        """Keep the rows named by an integer, a slice, an index array or a boolean mask."""
        if isinstance(rows, tuple):
            rows, *rest = rows
            whole = [key is ... or (isinstance(key, slice) and key == slice(None)) for key in rest]
            if len(rest) > 1 or not all(whole):
                raise IndexError("CodedDiffraction can be indexed by rows only.")
        chosen = np.atleast_1d(self._row_numbers()[rows])
        if chosen.ndim != 1:
            raise IndexError("CodedDiffraction needs a one-dimensional row index.")
        subset = copy.copy(self)
        subset._rows, subset.shape = chosen, (len(chosen), self.shape[1])
        return subset
