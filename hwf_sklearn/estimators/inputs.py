"""Accept X and y as they arrive, or say what is wrong with them. Neither is ever written to."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import assert_all_finite, check_array

from .._arrays import Array, working_dtype
from .._memory import require_memory
from ..sensing.dense import DenseMatrix, copy_bytes, is_mapped
from ..sensing.matrix import Matrix
from ..sensing.operator import OperatorMatrix, is_operator
from ..sensing.sparse import SparseMatrix

_WORKING_VECTORS = 40  # that one restart and its finish hold at once


def _numeric(values: Any, name: str) -> Array:
    if np.ma.isMaskedArray(values) and np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries. Drop those measurements first.")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from error
    if array.dtype.kind == "O":
        if hasattr(values, "isna") and np.any(values.isna()):
            raise ValueError(f"Input {name} contains NaN or missing values.")
        is_complex = any(isinstance(entry, complex | np.complexfloating) for entry in array.flat)
        return array.astype(complex if is_complex else float)
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must be numeric, got dtype {array.dtype}.")
    return array


def check_X(X: Any) -> Any:
    """Return X as a 2-D array, sparse matrix or operator, unconverted and its values unread."""
    if is_operator(X):
        if not hasattr(X, "rmatvec"):
            raise ValueError("An operator X needs rmatvec, the product with its adjoint.")
    elif not sparse.issparse(X):
        X = _numeric(X, "X")
        if X.ndim != 2 or X.size == 0:  # raises, in the words that scikit-learn users know
            check_array(X.real, ensure_all_finite=False, input_name="X")
    if len(X.shape) != 2 or min(X.shape) == 0:
        raise ValueError(f"X must have rows and columns, got shape {X.shape}.")
    return X


def as_matrix(X: Any) -> Matrix:
    """Wrap the result of ``check_X``."""
    if is_operator(X):
        return OperatorMatrix(X)
    return SparseMatrix(X) if sparse.issparse(X) else DenseMatrix(X)


def require_finite(X: Any) -> None:
    """Raise ``ValueError`` if a stored entry is NaN or infinite. ``fit`` finds this for free."""
    if not is_operator(X):
        assert_all_finite(X.tocoo().data if sparse.issparse(X) else X, input_name="X")


def check_y(y: Any, shape: tuple[int, int]) -> Array:
    """Return y in float64, as ``(m,)`` for one target and ``(m, n_targets)`` for several."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    values = _numeric(y.toarray() if sparse.issparse(y) else y, "y")
    if values.dtype.kind == "c":
        raise ValueError("Complex data not supported for y: pass intensities, abs(field)**2.")
    if values.ndim not in (1, 2) or values.size == 0:
        raise ValueError(f"y must have shape (m,) or (m, n_targets), got {values.shape}.")
    m, n = shape
    if values.shape[1:] == (1,) or (len(values) == 1 < m):  # MATLAB has no 1-D arrays
        values = values.ravel()
    if len(values) != m:
        hint = ""
        if len(values) == n:
            hint = " X looks transposed: its rows must be the measurements, so try X.T."
        elif values.shape[1:] == (m,):
            hint = " y looks transposed: its columns must be the targets, so try y.T."
        raise ValueError(
            f"X and y have inconsistent numbers of samples: X has shape {(m, n)} and y has "
            f"shape {values.shape}.{hint}"
        )
    require_memory(24.0 * values.size, f"y of shape {values.shape}")
    values = values.astype(float)
    if not np.isfinite(values).all():
        raise ValueError("Input y contains NaN or infinity.")
    return values


def require_room(X: Any, n_targets: int) -> None:
    """Raise ``MemoryError`` unless X, the results and the work of one restart all fit."""
    m, n = (float(length) for length in X.shape)
    entry = working_dtype(getattr(X, "dtype", None) or complex).itemsize
    total = entry * (_WORKING_VECTORS * max(m, n) + 4 * n_targets * (m + n))
    if isinstance(X, np.ndarray) and not is_mapped(X):
        total += X.nbytes + copy_bytes(X)
    require_memory(total, f"Fitting {n_targets} target(s) with X of shape {tuple(X.shape)}")
