"""What every estimator does: validate its input, fit, predict and score."""

import warnings
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning, UndefinedMetricWarning
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._compat import SavedByPublicName, migrated, with_format
from .._data.design.design import Design
from .._data.design.matrix import Matrix
from .._data.design.operator import signal_shape_of
from .._data.design.setup import Setup
from .._data.inputs.settings import Settings, SupportSize
from .._data.inputs.validation import (
    RawMeasurements,
    as_matrix,
    check_guess,
    check_X,
    check_y,
    require_finite,
    require_measured,
    require_room,
)
from .._data.inputs.weights import check_weights, weighted
from .._data.prediction import square_law
from .._runtime.blas import one_blas_thread
from .._runtime.monitor import now
from .._runtime.seeds import draw_seed
from .._squares.call import FitCall
from .._squares.methods.base import Limits
from .._squares.methods.published import PublishedMethod
from .._squares.multistart.search import Search
from .._squares.plans.base import Plan
from .._squares.plans.choice import sparse_and_dense_plans, sparse_plan
from .._squares.results.explanation import TargetNames, warning_text
from .._squares.results.supports import final_supports
from .._squares.units.model import MeasurementModel
from .._utils import Array
from .parameters import check_parameters
from .transform import SupportSelector

# Restarts get this share of max_time. The rest is for the current product, and for the report.
_SOLVING_SHARE = 0.95


Estimator = TypeVar("Estimator", bound="BasePhaseRetrieval")


class BasePhaseRetrieval(
    SavedByPublicName, MultiOutputMixin, RegressorMixin, SupportSelector, BaseEstimator
):
    """A regressor for ``y = |X @ coef_ + offset_|**2 + intercept_`` that selects its support."""

    #: What to try after a failure, besides taking more measurements.
    _advice: ClassVar[str] = "raise n_restarts or max_iter, or try AnchoredAMP"
    #: Whether ``fit`` takes weights, and so treats the copies of a row as one.
    _has_weights: ClassVar[bool] = False

    def __init__(
        self, measurement: str, n_jobs: int | None, random_state: Any, verbose: int
    ) -> None:
        self.measurement = measurement
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @property
    def _is_amplitude(self) -> bool:
        return self.measurement == "amplitude"

    def _published(self, design: Design) -> PublishedMethod:
        """Return the published method that the parameters describe, if no refinement follows."""
        raise NotImplementedError

    def _plans(self, setup: Setup) -> list[Plan]:
        """Return the plans that take part. After a published method they only check uniqueness."""
        return [sparse_plan(setup, Limits())]

    def _plans_for_retries(self, setup: Setup, limits: Limits) -> list[Plan]:
        """Return the plans under which another reading of y may be tried, to word a warning."""
        return sparse_and_dense_plans(setup, limits)

    def _refines(self) -> bool:
        return False

    def _search(self, model: MeasurementModel) -> Search:
        """Return the methods that the parameters describe."""
        setup = model.setup
        published = None if self._refines() else self._published(setup.design)
        return Search(plans=self._plans(setup), published=published)

    def _prior_names(self) -> Array:
        """Return the name of the prior of each fitted target."""
        return np.array(["sparse"])

    def _settings(self, X: Any) -> Settings:
        """Return how X and y are to be read. Raises ``ValueError`` if parameters and X conflict."""
        name = type(self).__name__
        shape = signal_shape_of(X) or (int(X.shape[1]),)
        seed = partial(draw_seed, self.random_state, self._has_random_starts())
        return Settings(
            name=name,
            advice=self._advice,
            is_amplitude=self._is_amplitude,
            draw_seed=seed,
            verbose=self.verbose,
            signal_shape=shape,
            feature_names=getattr(self, "feature_names_in_", None),
            support_size=self._support_size(),
        )

    def _has_random_starts(self) -> bool:
        return False

    def _support_size(self) -> SupportSize | None:
        """Return the size that the support must have, if a parameter sets one."""
        return None

    def _note_classes(self, y: Any) -> None:
        """Set ``classes_`` if y is labels, and the estimator takes those."""

    def _as_numbers(self, y: Any) -> Any:
        """Return y with any labels turned into the numbers that stand for them."""
        return y

    def _target_names(self, y: Any) -> TargetNames:
        """Return what a warning calls the targets of a fitted y."""
        count = len(np.atleast_2d(self.coef_))
        given = y.columns if getattr(y, "ndim", 2) == 2 and hasattr(y, "columns") else []
        names = given if len(given) == count else range(count)
        return TargetNames(singular="target", plural="targets", names=list(names))

    def _with_structure(self, settings: Settings, X: Any, y: RawMeasurements) -> Settings:
        """Return the settings with what the parameters ask of a support, besides its size."""
        return settings

    def fit(self: Estimator, X: Any, y: Any) -> Estimator:
        """Recover the signal. If this raises, the estimator is left as it was.

        Parameters
        ----------
        X : array-like, sparse matrix or operator of shape (n_samples, n_features)
            The measurement matrix, real or complex, with one row a measurement. An operator is
            anything with ``shape``, ``matvec`` and ``rmatvec``.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            ``|X @ coef|**2``, or ``|X @ coef|`` for ``measurement="amplitude"``. It may also have
            the shape ``X.dimsd``, or be a series of such frames. Masked values were not measured.

        Returns
        -------
        self

        Warns
        -----
        ConvergenceWarning
            Once, if any target is not recovered.
        """
        return self._fit(X, y)

    def _checked(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, RawMeasurements, Settings]:
        """Return X, y and the settings as a fit takes them, or say what is wrong with them."""
        checked = check_X(X)
        raw = check_y(self._as_numbers(y), checked)
        settings = self._settings(checked)
        require_room(checked, len(raw.values), settings)
        require_measured(raw)
        if self._has_weights:
            checked, raw = weighted(checked, raw, sample_weight)
        raw.require_finite()
        return checked, raw, self._with_structure(settings, checked, raw)

    def _fit(
        self: Estimator, X: Any, y: Any, coef_init: Any = None, sample_weight: Any = None
    ) -> Estimator:
        """Return the estimator, fitted.

        The work is done on a staged copy, whose state is taken over only once nothing can fail.
        """
        start = now()
        check_parameters(self)
        staged = object.__new__(type(self))  # copy.copy would save and migrate it on the way
        staged.__dict__.update(self.__dict__)
        staged.__dict__.pop("feature_names_in_", None)
        if hasattr(X, "columns"):
            validate_data(staged, X, y, skip_check_array=True)
        with one_blas_thread():
            staged._note_classes(y)
            checked, raw, settings = staged._checked(X, y, sample_weight)
            staged.n_features_in_ = int(checked.shape[1])
            if coef_init is None:
                coef_init = self._last_coef(staged, len(raw.values))
            else:
                coef_init = check_guess(coef_init, checked, len(raw.values), settings.signal_shape)
            call = FitCall(
                matrix=as_matrix(checked),
                y=raw,
                settings=settings,
                make_search=self._search,
                make_retry_plans=self._plans_for_retries,
                coef_init=coef_init,
                n_jobs=self.n_jobs,
            )
            staged._run(call, deadline=start + _SOLVING_SHARE * settings.max_time)
        staged.signal_shape_ = settings.signal_shape
        self.__dict__ = staged.__dict__
        for notice in call.notices:
            warnings.warn(notice, UserWarning, stacklevel=3)
        if call.explanation:
            converged, residual = np.atleast_1d(self.converged_, self.residual_)
            message = warning_text(
                settings.name, call.explanation, converged, residual, self._target_names(y)
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return self

    def _last_coef(self, staged: "BasePhaseRetrieval", n_targets: int) -> Array | None:
        """Return the guess of a warm start, if there is one. ``staged`` has seen the new X."""
        return None

    def _run(self, call: FitCall, deadline: float) -> None:
        """Solve every target, and set the fitted attributes."""
        call.run(deadline)
        self._store(call, call.y.is_one_target)

    def _store(self, call: FitCall, is_one_target: bool) -> None:
        """Set the fitted attributes. Those of one target have no axis for it."""

        def shaped(values: list[Any]) -> Any:
            return values[0] if is_one_target else np.array(values)

        results = call.results
        candidates = [result.candidate for result in call.results]
        curves = [np.array(candidate.origin.losses, float) for candidate in candidates]
        self.coef_ = shaped([candidate.coef for candidate in candidates])
        self.intercept_ = shaped([result.intercept for result in results])
        self.offset_ = shaped([candidate.offset for candidate in candidates])
        self.solver_ = shaped([candidate.origin.credited_solver for candidate in candidates])
        self.support_ = shaped(final_supports(call.settings, call.y, results))
        self.converged_ = shaped([not result.diagnosis.failure for result in results])
        self.error_ = shaped([float(result.diagnosis.error) for result in results])
        self.residual_ = shaped([result.residual for result in results])
        self.loss_curve_ = curves[0] if is_one_target else curves
        self.n_iter_ = max(map(len, curves))
        #: Whether X hid shifts and mirror images from the fit.
        self._shift_invariant = call.shift_invariant
        self._wrong_rows = call.wrong_rows

    def _check_new_X(self, X: Any) -> Any:
        """Return an X to predict from. Raises ``ValueError`` if it is unlike that of the fit."""
        check_is_fitted(self)
        if hasattr(X, "columns"):
            validate_data(self, X, reset=False, skip_check_array=True)
        checked = check_X(X)
        n = self.n_features_in_
        if checked.shape[1] != n:
            hint = " X may be transposed: try X.T." if checked.shape[0] == n else ""
            raise ValueError(
                f"X has {checked.shape[1]} features, but {type(self).__name__} is expecting "
                f"{n} features as input.{hint}"
            )
        if not hasattr(X, "columns"):
            validate_data(self, checked, reset=False, skip_check_array=True)
        require_finite(checked)
        return checked

    def predict_field(self, X: Any) -> Array:
        """Return ``X @ coef_ + offset_``: the signed or complex score whose magnitude gives y."""
        fields = self._fields(X)
        return fields[0] if np.ndim(self.coef_) == 1 else fields.T

    def predict(self, X: Any) -> Array:
        """Return the mean of y for each row of X, under the square law or any learnt curves."""
        values = self._means(as_matrix(self._check_new_X(X)))
        return values[0] if np.ndim(self.coef_) == 1 else values.T

    def _means(self, matrix: Matrix) -> Array:
        """Return the mean of each target, as a row."""
        fields = matrix.fields(np.atleast_2d(self.coef_), np.atleast_1d(self.offset_))
        return square_law(fields, np.atleast_1d(self.intercept_), self._is_amplitude)

    def _fields(self, X: Any) -> Array:
        """Return the field of each target, as a row."""
        matrix = as_matrix(self._check_new_X(X))
        return matrix.fields(np.atleast_2d(self.coef_), np.atleast_1d(self.offset_))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the R² of ``predict(X)`` against the values of y that are not masked.

        It is the mean over the targets that have two or more of those, and NaN if none has.
        """
        predicted = np.atleast_2d(self.predict(X).astype(float).T)
        targets = self._as_numbers(y)
        checked = check_X(X)
        raw = check_y(targets, checked)
        if sample_weight is not None:
            sample_weight = check_weights(sample_weight, checked)
            raw = raw.without(sample_weight == 0)
        values, measured, *_ = raw.loaded()
        if measured is None or values.shape != predicted.shape:
            return float(r2_score(values.T, predicted.T, sample_weight=sample_weight))
        weights = measured * (1.0 if sample_weight is None else sample_weight)
        scored = np.flatnonzero(np.count_nonzero(weights, axis=1) > 1)
        if len(scored) == 0:
            message = "R² is not defined, since no target has two values of y that are not masked."
            warnings.warn(message, UndefinedMetricWarning, stacklevel=2)
            return np.nan
        scores = [
            r2_score(values[row], predicted[row], sample_weight=weights[row]) for row in scored
        ]
        return float(np.mean(scores))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.regressor_tags.poor_score = True  # scikit-learn's generic check fits linear data
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return with_format(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrated(state, type(self)))
