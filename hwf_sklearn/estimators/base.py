"""What every estimator does: validate, normalise, solve, predict and select."""

import copy
import warnings
from abc import abstractmethod
from typing import Any, ClassVar, TypeVar

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arrays import Array, abs2
from ..sensing.conditioning import normalise
from ..sensing.design import Design
from ..sensing.operator import OperatorMatrix, is_operator
from ..solvers.parallel import one_blas_thread
from ..solvers.problem import Method, Solution
from ..solvers.restarts import solve
from . import inputs, units
from .diagnosis import failure_message, likely_cause
from .parameters import check_parameters, draw_seed, or_default
from .progress import progress_bar

Self = TypeVar("Self", bound="BasePhaseRetrieval")

#: Saved with each pickle. Raise it, and migrate in ``__setstate__``, when attributes change.
PICKLE_FORMAT = 1


class BasePhaseRetrieval(MultiOutputMixin, RegressorMixin, SelectorMixin, BaseEstimator):
    """A regressor for ``y = |X @ coef_|**2`` that is also a selector of the support."""

    #: What to try after a failure, besides taking more measurements.
    _advice: ClassVar[str] = "raise n_restarts or max_iter, or try AnchoredAMP"

    def __init__(
        self, measurement: str, n_jobs: int | None, random_state: Any, verbose: int
    ) -> None:
        self.measurement = measurement
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @abstractmethod
    def _method(self, design: Design) -> Method:
        """Return the solver that the parameters describe."""

    def _limits(self, n_restarts: int, max_iter: int, tol: float) -> tuple[int, int, float]:
        """Return these three parameters, with the given values where they are unset."""
        return (
            int(or_default(getattr(self, "n_restarts", None), n_restarts)),
            int(or_default(getattr(self, "max_iter", None), max_iter)),
            float(or_default(getattr(self, "tol", None), tol)),
        )

    def _resize(self, design: Design, y: Array, solution: Solution) -> Solution:
        """Apply any demand on the size of the support."""
        return solution

    def fit(self: Self, X: Any, y: Any) -> Self:
        """Recover the signal. If this raises, the estimator is left as it was.

        Parameters
        ----------
        X : array-like, sparse matrix or operator of shape (n_samples, n_features)
            The measurement matrix, real or complex, with one row a measurement. An operator is
            anything with ``shape``, ``matvec`` and ``rmatvec``.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            ``|X @ coef|**2``, or ``|X @ coef|`` for ``measurement="amplitude"``.

        Returns
        -------
        self

        Warns
        -----
        ConvergenceWarning
            Once, if any target is not recovered.
        """
        check_parameters(type(self).__name__, vars(self))
        checked = inputs.check_X(X)
        y = inputs.check_y(y, checked.shape)
        inputs.require_room(checked, y.size // len(y))
        staged = copy.copy(self)
        staged.__dict__.pop("feature_names_in_", None)
        staged.n_features_in_ = int(checked.shape[1])
        if hasattr(X, "columns"):
            validate_data(staged, X, y, skip_check_array=True)
        with one_blas_thread():
            complaint = staged._fit(checked, y)
        self.__dict__ = staged.__dict__
        if complaint:
            warnings.warn(complaint, ConvergenceWarning, stacklevel=2)
        return self

    def _fit(self, X: Any, y: Array) -> str | None:
        """Set the fitted attributes, and return the text of a warning if one is due."""
        matrix, targets = inputs.as_matrix(X), np.atleast_2d(y.T)
        design = normalise(matrix)
        method = self._method(design)
        design = method.answer_design(design)
        intensities, unit = units.normalised(targets, self.measurement, design, method.robust)
        solution = self._solve(method, design, intensities, lit=(unit > 0) & design.live.any())
        solution = self._resize(design, intensities, solution)
        coef = units.to_coefficients(solution.signals, design, unit)
        converged = solution.recovered | ~targets.any(axis=1)
        residual = units.relative_residual(
            matrix, coef, units.amplitudes(targets, self.measurement)
        )

        single = y.ndim == 1
        self.coef_ = coef[0] if single else coef
        self.support_ = solution.support[0] if single else solution.support
        self.converged_ = bool(converged[0]) if single else converged
        self.residual_ = float(residual[0]) if single else residual
        curves = [np.array(curve, float) for curve in solution.losses]
        self.loss_curve_ = curves[0] if single else curves
        self.n_iter_ = max(map(len, curves))
        if converged.all():
            return None
        first = int(converged.argmin())
        if solution.cramped is not None and solution.cramped[first]:
            cause = (
                "The signal has more entries than n_nonzero_coefs allows: raise it, or use None."
            )
        else:
            signal = solution.signals[first]
            cause = likely_cause(design, targets[first], signal, self.measurement, self._advice)
        return failure_message(type(self).__name__, converged, residual, cause)

    def _solve(self, method: Method, design: Design, y: Array, lit: Array) -> Solution:
        """Solve for the ``lit`` targets; the others, with no light in them, get a zero signal."""
        solution = Solution.zeros(design, len(y))
        if lit.any():
            unit = "restart" if lit.sum() == 1 else "target"
            with progress_bar(self.verbose, type(self).__name__, unit) as progress:
                seed = draw_seed(self.random_state)
                solution.put(
                    np.flatnonzero(lit), solve(method, design, y[lit], seed, self.n_jobs, progress)
                )
        return solution

    def _check_new_X(self, X: Any) -> Any:
        check_is_fitted(self)
        if hasattr(X, "columns"):
            validate_data(self, X, reset=False, skip_check_array=True)
        checked = inputs.check_X(X)
        if checked.shape[0] == self.n_features_in_ != checked.shape[1]:
            raise ValueError(
                f"X has {checked.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input. X may be transposed: try X.T."
            )
        if not hasattr(X, "columns"):
            validate_data(self, checked, reset=False, skip_check_array=True)
        inputs.require_finite(checked)
        return checked

    def predict(self, X: Any) -> Array:
        """Return the intensities, or amplitudes, that the rows of X would measure."""
        matrix = inputs.as_matrix(self._check_new_X(X))
        fields = matrix.forward(np.atleast_2d(self.coef_))
        values = abs(fields) if self.measurement == "amplitude" else abs2(fields)
        return values[0] if self.coef_.ndim == 1 else values.T

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the R² of ``predict(X)`` against y."""
        predicted = self.predict(X).astype(float)
        measured = inputs.check_y(y, (len(predicted), self.n_features_in_))
        return float(r2_score(measured, predicted, sample_weight=sample_weight))

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return np.logical_or.reduce(np.atleast_2d(self.support_))

    def transform(self, X: Any) -> Any:
        """Keep the columns of the recovered support. Complex, sparse or operator X stays so."""
        checked, index = self._check_new_X(X), self.get_support(indices=True)
        if is_operator(checked):
            return OperatorMatrix(checked).select(index)
        return (checked.tocsr() if sparse.issparse(checked) else checked)[:, index]

    def inverse_transform(self, X: Any) -> Any:
        """Put columns of zeros where ``transform`` removed columns."""
        index, n = self.get_support(indices=True), self.n_features_in_
        if is_operator(X):
            raise ValueError(
                "inverse_transform needs an array or a sparse matrix, not an operator."
            )
        kept: Any = np.asarray(X) if np.shape(X)[1:] == (0,) else inputs.check_X(X)
        if kept.shape[1] != len(index):
            raise ValueError(f"X has {kept.shape[1]} columns, but the support has {len(index)}.")
        if sparse.issparse(kept):
            rows = kept.tocsr()
            return type(rows)(
                (rows.data, index[rows.indices], rows.indptr), (rows.shape[0], n), copy=True
            )
        whole = np.zeros((len(kept), n), kept.dtype)
        whole[:, index] = kept
        return whole

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.regressor_tags.poor_score = True  # scikit-learn's generic check fits linear data
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_pickle_format": PICKLE_FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        saved = state.pop("_pickle_format", PICKLE_FORMAT)
        if saved > PICKLE_FORMAT:
            raise ValueError(
                f"This estimator was saved in format {saved}, and this release of hwf_sklearn "
                f"reads formats up to {PICKLE_FORMAT}. Upgrade hwf_sklearn."
            )
        super().__setstate__(state)
