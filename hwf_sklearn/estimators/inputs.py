"""Accept X and y as they arrive, or say what is wrong with them. Neither is ever written to."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils import assert_all_finite, check_array

from .._arrays import Array, real_dtype, working_dtype
from .._memory import require_memory
from ..sensing.coded_diffraction import CodedDiffraction
from ..sensing.dense import DenseMatrix, copy_bytes, is_mapped
from ..sensing.far_field import FarFieldMatrix
from ..sensing.fourier import Fourier, FourierMatrix
from ..sensing.matrix import Matrix
from ..sensing.operator import OperatorMatrix, axes_of, is_operator
from ..sensing.sparse import SparseMatrix, conversion_bytes

_WORKING_VECTORS = 12  # that one restart and its finish hold at once


class Measurements(NamedTuple):
    """y in float64, one row a target, with 0 where nothing was measured."""

    values: Array
    #: Which values were measured, or None for all.
    measured: Array | None
    #: Whether y was one target without an axis for it.
    single: bool


def _unmasked(values: Any) -> tuple[Any, Array | None]:
    """Return the data and the mask of anything with a boolean ``mask``, such as a masked array."""
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        values = np.ma.stack([np.ma.asarray(part) for part in values])
    mask = getattr(values, "mask", None)
    if not isinstance(mask, np.ndarray | np.bool_ | bool) or np.asarray(mask).dtype != bool:
        return values, None
    for name in ("unmasked", "data"):  # astropy's name, and NumPy's
        data: Any = getattr(values, name, None)
        if np.ndim(data) and not isinstance(data, memoryview):
            values = data
            break
    return values, np.broadcast_to(mask, np.shape(values)) if np.any(mask) else None


def _from_compound(array: Array) -> Array:
    """Return the complex numbers that HDF5 holds as pairs named ``real`` and ``imag``."""
    dtype = np.result_type(working_dtype(array.dtype["real"]), np.complex64)
    if array.dtype == np.dtype([(name, real_dtype(dtype)) for name in ("real", "imag")]):
        return array.view(dtype)
    return (array["real"] + 1j * array["imag"]).astype(dtype, copy=False)


def _numeric(values: Any, name: str) -> Array:
    values, mask = _unmasked(values)
    if mask is not None:
        raise ValueError(f"{name} has masked entries. Mask those measurements in y instead.")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from error
    if set(array.dtype.names or ()) == {"real", "imag"}:
        return _from_compound(array)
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
    if is_operator(X):  # a subclass of ours may have products of its own
        kinds: dict[type, type] = {CodedDiffraction: FarFieldMatrix, Fourier: FourierMatrix}
        return kinds.get(type(X), OperatorMatrix)(X)
    return SparseMatrix(X) if sparse.issparse(X) else DenseMatrix(X)


def require_finite(X: Any) -> None:
    """Raise ``ValueError`` if a stored entry is NaN or infinite. ``fit`` finds this for free."""
    if not is_operator(X):
        assert_all_finite(X.tocoo().data if sparse.issparse(X) else X, input_name="X")


def check_y(y: Any, X: Any) -> Measurements:
    """Return y, which may be masked or in the shape of X's detector, as rows of targets."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    data, mask = _unmasked(y.toarray() if sparse.issparse(y) else y)
    values = _numeric(data, "y")
    if values.dtype.kind == "c":
        raise ValueError("Complex data not supported for y: pass intensities, abs(field)**2.")
    shape = _table_shape(values.shape, X)
    require_memory(24.0 * values.size, f"y of shape {values.shape}")
    values = np.atleast_2d(values.astype(float, copy=False).reshape(shape).T)
    measured = None if mask is None else ~np.atleast_2d(mask.reshape(shape).T)
    if measured is not None:
        if not measured.any(axis=1).all():
            target = int(measured.any(axis=1).argmin())
            raise ValueError(f"Every value of y is masked for target {target}.")
        values = np.where(measured, values, 0)
    if not np.isfinite(values).all():
        raise ValueError(
            "Input y contains NaN or infinity. If those values were not measured, pass "
            "np.ma.masked_invalid(y)."
        )
    return Measurements(np.ascontiguousarray(values), measured, len(shape) == 1)


def _table_shape(shape: tuple[int, ...], X: Any) -> tuple[int, ...]:
    """Return ``(m,)`` or ``(m, n_targets)`` for a y of this shape."""
    (m, n), detector = X.shape, axes_of(X, "dimsd")
    if shape == detector:
        return (m,)
    if detector and len(detector) > 1 and shape[:-1] == detector and shape[-1]:
        shape = (m, shape[-1])
    if len(shape) not in (1, 2) or 0 in shape:
        own = f", or the detector's shape {detector}" if detector else ""
        raise ValueError(f"y must have shape (m,) or (m, n_targets){own}, got {shape}.")
    if shape[1:] == (1,) or (shape[0] == 1 < m):  # MATLAB has no 1-D arrays
        shape = (math.prod(shape),)
    if shape[0] == m:
        return shape
    hint = f" The detector's shape is {detector}." if detector else ""
    if shape[0] == n:
        hint = " X looks transposed: its rows must be the measurements, so try X.T."
    elif shape[1:] == (m,):
        hint = " y looks transposed: its columns must be the targets, so try y.T."
    raise ValueError(
        f"X and y have inconsistent numbers of samples: X has shape {(m, n)} and y has "
        f"shape {shape}.{hint}"
    )


def check_guess(coef_init: Any, X: Any, count: int, dims: tuple[int, ...]) -> Array:
    """Return ``coef_init`` with one row for each of ``count`` targets."""
    guess, n = _numeric(coef_init, "coef_init"), X.shape[1]
    if guess.shape not in ([(n,), (1, n), dims] if count == 1 else [(count, n)]):
        expected = (n,) if count == 1 else (count, n)
        raise ValueError(f"coef_init must have the shape of coef_, {expected}, got {guess.shape}.")
    if not np.isfinite(guess).all():
        raise ValueError("coef_init contains NaN or infinity.")
    return guess.reshape(count, n).astype(np.result_type(guess, float))


def require_room(X: Any, n_targets: int) -> None:
    """Raise ``MemoryError`` unless X, the results and the work of one restart all fit."""
    m, n = (float(length) for length in X.shape)
    entry = working_dtype(getattr(X, "dtype", None) or complex).itemsize
    total = entry * (_WORKING_VECTORS * max(m, n) + 4 * n_targets * (m + n))
    if isinstance(X, np.ndarray) and not is_mapped(X):
        total += X.nbytes + copy_bytes(X)
    elif sparse.issparse(X):
        total += X.nnz * (X.dtype.itemsize + 4.0) + conversion_bytes(X)
    require_memory(total, f"Fitting {n_targets} target(s) with X of shape {tuple(X.shape)}")
