"""Accept X and y as they arrive, or say what is wrong with them. Neither is ever written to."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from sklearn.utils import assert_all_finite, check_array

from ..._runtime.memory import is_ample, mapped_base, require_memory
from ..._utils import Array, blocks, working_dtype
from ...sensing._instrument import Instrument
from ..design.conditioning import count_sampled_rows
from ..design.matrix import Matrix
from ..design.operator import (
    OperatorMatrix,
    detector_shape_of,
    is_operator,
    max_length_of,
    signal_shape_of,
)
from ..design.stored import DenseMatrix, SparseMatrix, conversion_bytes, copy_bytes
from .arrays import masked_numbers, numbers
from .settings import Settings

# One restart and its refinement hold this many vectors at once.
_WORKING_VECTORS = 12
# On a stored X, stepwise selection holds about this many in double precision, for a few columns.
_SELECTION_VECTORS = 80
# It holds fewer if it searches only a sample of the rows.
_SAMPLED_SELECTION_VECTORS = 36
# The search for a sum of curves holds about this many.
_CURVE_VECTORS = 60
# The targets that are in hand at once have this many entries.
_TARGET_ENTRIES = 2**20
# This much is kept of each target, besides its coefficients.
_REPORT_BYTES = 500.0


class RawMeasurements(NamedTuple):
    """y with one row a target. Until it is loaded, it is a view of what the user gave."""

    values: Array
    #: Which values were measured, or None for all.
    measured: Array | None
    #: Whether y was one target without an axis for it.
    is_one_target: bool
    #: Whether its first axis, too, could have been the one of the targets.
    ambiguous: bool = False
    #: The weight of each row, unless all that were measured have the same.
    weights: Array | None = None

    def of(self, targets: Array | list[int] | slice) -> "RawMeasurements":
        """Return some of the targets, loaded: in float64, and 0 where nothing was measured."""
        values = np.ascontiguousarray(self.values[targets], float)
        if self.measured is None:
            return self._replace(values=values)
        measured = self.measured[targets]
        return self._replace(values=np.where(measured, values, 0), measured=measured)

    def measured_values(self) -> list[Array]:
        """Return the values of each loaded target that were measured."""
        if self.measured is None:
            return list(self.values)
        return [values[rows] for values, rows in zip(self.values, self.measured, strict=True)]

    def without(self, rows: Array) -> "RawMeasurements":
        """Return y with the marked rows of X masked for every target."""
        if not rows.any():
            return self
        kept = np.broadcast_to(~rows, self.values.shape)
        return self._replace(measured=kept if self.measured is None else self.measured & kept)

    def loaded(self) -> "RawMeasurements":
        """Return all targets, loaded, if they fit in memory and are finite."""
        require_memory(24.0 * self.values.size, f"y of {self.values.size} values")
        self.require_finite()
        return self.of(slice(None))

    def require_finite(self) -> None:
        """Raise ``ValueError`` if a measured value is NaN or infinite."""
        if self.values.dtype.kind != "f":
            return
        parts = blocks(*self.values.shape)
        if not all(np.isfinite(self.of(part).values).all() for part in parts):
            raise ValueError(
                "Input y contains NaN or infinity. If those values were not measured, pass "
                "np.ma.masked_invalid(y)."
            )


def check_X(X: Any) -> Any:
    """Return X as a 2-D array, sparse matrix or operator, unconverted and its values unread."""
    if is_operator(X):
        if not hasattr(X, "rmatvec"):
            raise ValueError("An operator X needs rmatvec, the product with its adjoint.")
    elif not sparse.issparse(X):
        X = numbers(X, "X")
        if X.ndim != 2 or X.size == 0:  # raises, in the words that scikit-learn users know
            check_array(X.real, ensure_all_finite=False, input_name="X")
    if len(X.shape) != 2 or min(X.shape) == 0:
        raise ValueError(f"X must have rows and columns, got shape {X.shape}.")
    return X


def as_matrix(X: Any) -> Matrix:
    """Return the result of ``check_X`` as a ``Matrix``."""
    if is_operator(X):
        return X._as_matrix() if isinstance(X, Instrument) else OperatorMatrix(X)
    return SparseMatrix(X) if sparse.issparse(X) else DenseMatrix(X)


def as_complex_matrix(matrix: Matrix) -> Matrix:
    """Return a real X as it acts on complex signals."""
    if matrix.stored and is_ample(16.0 * matrix.data.size):
        return as_matrix(matrix.data.astype(complex))

    def by_parts(product: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda x: [1, 1j] @ product(np.array([x.real, x.imag], matrix.dtype))

    products = map(by_parts, (matrix.forward, matrix.adjoint))
    return OperatorMatrix(LinearOperator(matrix.shape, *products, dtype=complex))


def require_finite(X: Any) -> None:
    """Raise ``ValueError`` if a stored entry is NaN or infinite. ``fit`` finds this for free."""
    if not is_operator(X):
        assert_all_finite(X.tocoo().data if sparse.issparse(X) else X, input_name="X")


def check_y(y: Any, X: Any) -> RawMeasurements:
    """Return y, which may be masked or in the shape of X's detector, as rows of targets.

    Its values are not read, so that one which is too large can be refused first.
    """
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    values, mask = masked_numbers(y.toarray() if sparse.issparse(y) else y, "y")
    if values.dtype.kind == "c":
        raise ValueError("Complex data not supported for y: pass intensities, abs(field)**2.")
    given, m = values.shape, X.shape[0]
    count, targets_first = _layout(given, X)

    def by_target(table: Array) -> Array:
        return table.reshape(count, m) if targets_first else table.reshape(m, count).T

    ambiguous = count > 1 and not targets_first and given[1:] == detector_shape_of(X)
    measured = None if mask is None else ~by_target(mask)
    return RawMeasurements(
        values=by_target(values), measured=measured, is_one_target=count == 1, ambiguous=ambiguous
    )


def _layout(shape: tuple[int, ...], X: Any) -> tuple[int, bool]:
    """Return the number of targets in a y of this shape, and whether their axis is the first."""
    m, n = X.shape
    detector = detector_shape_of(X)
    if shape and 0 not in shape:
        if shape in ((m,), (1, m), detector):
            return 1, False
        if shape[:-1] in ((m,), detector):
            return shape[-1], False
        if shape[1:] == detector:
            return shape[0], True
    if len(shape) not in (1, 2) or 0 in shape:
        frames = f", or the detector's shape {detector}, or a series of those" if detector else ""
        raise ValueError(f"y must have shape (m,) or (m, n_targets){frames}, got {shape}.")
    hint = f" The detector's shape is {detector}." if detector else ""
    if shape[0] == n or shape == (1, n):
        hint = " X looks transposed: its rows must be the measurements, so try X.T."
    elif shape[1:] == (m,):
        hint = " y looks transposed: its columns must be the targets, so try y.T."
    raise ValueError(
        f"X and y have inconsistent numbers of samples: X has shape {(m, n)} and y has "
        f"shape {shape}.{hint}"
    )


def require_measured(y: RawMeasurements) -> None:
    """Raise ``ValueError`` if a target has nothing to be fitted to."""
    if y.measured is None:
        return
    any_left = y.measured.any(axis=1)
    if not any_left.all():
        raise ValueError(f"Every value of y is masked for target {any_left.argmin()}.")


def check_guess(coef_init: Any, X: Any, count: int, dims: tuple[int, ...]) -> Array:
    """Return ``coef_init`` with one row for each of ``count`` targets."""
    guess = numbers(coef_init, "coef_init")
    n = X.shape[1]
    shapes = [(n,), dims, signal_shape_of(X) or dims]
    allowed = [(count, *shape) for shape in shapes]
    if count == 1:
        allowed += shapes
    if guess.shape not in allowed:
        expected = (n,) if count == 1 else (count, n)
        raise ValueError(f"coef_init must have the shape of coef_, {expected}, got {guess.shape}.")
    if not np.isfinite(guess).all():
        raise ValueError("coef_init contains NaN or infinity.")
    return guess.reshape(count, n).astype(np.result_type(guess, float))


def first_guess_of(X: Any, intensities: Array) -> Array:
    """Return ``X.first_guess`` for one target, flat."""
    guess = numbers(X.first_guess(intensities), "X.first_guess(y)").ravel()
    if len(guess) != X.shape[1]:
        raise ValueError(
            f"X.first_guess(y) returned {len(guess)} values, but X has {X.shape[1]} columns."
        )
    if not np.isfinite(guess).all():
        raise ValueError("X.first_guess(y) returned NaN or infinity.")
    return guess.astype(np.result_type(guess, float))


def check_support(support: Any, shape: tuple[int, ...]) -> Array:
    """Return a mask of the signal's entries, flat."""
    mask = np.asarray(support)
    if mask.size != np.prod(shape) or (mask.shape != shape and min(mask.ndim, len(shape)) > 1):
        raise ValueError(f"support must have the signal's shape, {shape}, got {mask.shape}.")
    if not mask.any():
        raise ValueError("support is False everywhere, which leaves no entry for the signal.")
    return mask.ravel()


def require_room(X: Any, n_targets: int, settings: Settings) -> None:
    """Raise ``MemoryError`` unless X, the result, a block of targets and one restart all fit."""
    m, n = map(float, X.shape)
    held = 0.0
    entry = working_dtype(getattr(X, "dtype", None) or complex).itemsize
    block = min(n_targets * (m + n), max(_TARGET_ENTRIES, m + n))
    vector_bytes = entry * _WORKING_VECTORS
    if settings.refine and not is_operator(X):
        is_sampled = settings.searches_ranks and count_sampled_rows(X.shape) is not None
        vector_bytes = 8 * (_SAMPLED_SELECTION_VECTORS if is_sampled else _SELECTION_VECTORS)
        vector_bytes = max(vector_bytes, 8 * _CURVE_VECTORS * settings.fits_curves)
    total = vector_bytes * float(max_length_of(X)) + entry * (4 * block + n_targets * n)
    total += _REPORT_BYTES * n_targets
    if isinstance(X, np.ndarray) and mapped_base(X) is None:
        total = total + copy_bytes(X)
        held = X.nbytes
    elif sparse.issparse(X):
        total = total + conversion_bytes(X)
        held = X.nnz * (X.dtype.itemsize + 4.0)
    request = f"Fitting {n_targets} target(s) with X of shape {tuple(X.shape)}"
    if max_length_of(X) > max(m, n):
        request += f", whose products pass through {max_length_of(X)} values,"
    require_memory(total, request, held)
