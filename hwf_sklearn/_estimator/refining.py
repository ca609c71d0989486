"""What estimators with refinement add: options for the signal, weights and guesses."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np

from .._data.design.design import Design
from .._data.design.dot_test import check_adjoint
from .._data.design.matrix import Matrix
from .._data.design.setup import Setup
from .._data.inputs.settings import Settings, SupportSize
from .._data.inputs.validation import RawMeasurements, as_matrix
from .._squares.law.detector import Measurements
from .._squares.methods.base import Limits
from .._squares.multistart.row_sample import sample_search
from .._squares.multistart.search import Search
from .._squares.plans.base import Plan
from .._squares.plans.sparse import SparsePlan
from .._squares.records.candidate import Candidate
from .._squares.solvers.base import SolverOptions
from .._squares.units.model import MeasurementModel
from .._squares.units.models import MeasurementModels
from .._utils import Array
from .base import BasePhaseRetrieval
from .parameters import as_count

_OPTIONS_OF_REFINEMENT = ("fit_intercept", "real", "positive", "warm_start")


Refining = TypeVar("Refining", bound="RefiningEstimator")


class RefiningEstimator(BasePhaseRetrieval):
    """An estimator whose solver is followed by refinement, unless ``refine`` is False.

    It can fit an offset and a dark level, be told that the signal is real or positive, and begin at
    ``coef_init``.
    """

    _has_weights = True
    _shifts_columns: ClassVar[bool] = False
    #: Whether each target's fit beats no column at all. It is True where that was not tested.
    _has_signal: bool | list[bool] = True
    #: It stays True on the estimators that have no published form.
    refine = True
    fit_intercept: bool
    fit_offset: bool | Literal["auto"]
    real: bool
    positive: bool
    warm_start: bool
    max_time: float | None
    n_restarts: int | None
    max_iter: int | None
    tol: float | None

    def _refines(self) -> bool:
        return bool(self.refine)

    def _refuse_if_published(self, option: str) -> None:
        """Raise ``ValueError`` if this option is set beside ``refine=False``."""
        if not self._refines():
            raise ValueError(
                f"{option} needs refine=True: with refine=False, {type(self).__name__} is the "
                "algorithm as published, which has no such option."
            )

    def _settings(self, X: Any) -> Settings:
        for option in _OPTIONS_OF_REFINEMENT:
            if getattr(self, option):
                self._refuse_if_published(f"{option}=True")
        offset = self.fit_offset if isinstance(self.fit_offset, str) else bool(self.fit_offset)
        if offset is True:
            self._refuse_if_published("fit_offset=True")
        if self.max_time is not None:
            self._refuse_if_published("max_time")
        return replace(
            super()._settings(X),
            refine=self._refines(),
            shifts_columns=self._shifts_columns,
            fit_intercept=bool(self.fit_intercept),
            fit_offset=self._refines() and offset,
            real=bool(self.real or self.positive),
            positive=bool(self.positive),
            max_time=float(self.max_time or math.inf),
        )

    def _limits(self) -> Limits:
        return Limits(
            n_restarts=None if self.n_restarts is None else as_count(self.n_restarts),
            max_iter=None if self.max_iter is None else as_count(self.max_iter),
            tol=float(self.tol or 0),
        )

    def _last_coef(self, staged: BasePhaseRetrieval, n_targets: int) -> Array | None:
        if not (self.warm_start and hasattr(self, "coef_")):
            return None
        coef = np.atleast_2d(self.coef_)
        shape = (n_targets, staged.n_features_in_)
        if coef.shape != shape:
            raise ValueError(
                f"warm_start=True needs as many targets and columns as the last fit had, "
                f"{coef.shape}, but y and X have {shape}. Set warm_start=False."
            )
        old, new = (getattr(fit, "feature_names_in_", None) for fit in (self, staged))
        if old is not None and new is not None and not np.array_equal(old, new):
            raise ValueError(
                "warm_start=True needs the columns of the last fit, in the same order, but X has "
                "other feature names. Set warm_start=False."
            )
        return coef.astype(np.result_type(coef, float))

    def fit(
        self: Refining, X: Any, y: Any, coef_init: Any = None, sample_weight: Any = None
    ) -> Refining:
        """Recover the signal. If this raises, the estimator is left as it was.

        Parameters
        ----------
        X : array-like, sparse matrix or operator of shape (n_samples, n_features)
            The measurement matrix, real or complex, with one row a measurement. An operator is
            anything with ``shape``, ``matvec`` and ``rmatvec``.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            ``|X @ coef|**2``, or ``|X @ coef|`` for ``measurement="amplitude"``. It may also have
            the shape ``X.dimsd``, or be a series of such frames. Masked values were not measured.
        coef_init : array-like shaped like ``coef_``, default=None
            A first guess, such as the last frame's. Other starts follow if it fails.
        sample_weight : array-like shaped like one target, default=None
            Each weight multiplies the loss of its row, so use the inverse variance of y. Only their
            ratios matter. A weight of 0 drops the row, as a mask does.

        Returns
        -------
        self

        Warns
        -----
        ConvergenceWarning
            Once, if any target is not recovered.
        """
        if coef_init is not None:
            self._refuse_if_published("coef_init")
        return self._fit(X, y, coef_init, sample_weight)

    def _checked_again(
        self, X: Any, y: Any, sample_weight: Any
    ) -> tuple[Matrix, RawMeasurements, Settings]:
        """Return what the estimator was fitted to, as the fit took it."""
        checked, raw, settings = self._checked(self._check_new_X(X), y, sample_weight)
        count = len(raw.values)
        fitted = len(np.atleast_2d(self.coef_))
        if count != fitted:
            raise ValueError(f"y has {count} target(s), but the estimator was fitted to {fitted}.")
        matrix = as_matrix(checked)
        check_adjoint(matrix)
        return matrix, raw.without(np.isin(np.arange(matrix.shape[0]), self._wrong_rows)), settings

    def _with_signal(self) -> Array:
        """Mask the targets whose fit beats no column at all, as far as that was tested."""
        return np.broadcast_to(self._has_signal, len(np.atleast_2d(self.coef_)))

    def _has_curves(self) -> Array:
        """Mask the targets whose model is a sum of curves, and neither a square nor a constant."""
        return np.zeros(len(np.atleast_2d(self.coef_)), bool)

    def _fitted_squares(
        self, X: Any, y: Any, sample_weight: Any
    ) -> Iterator[tuple[int, MeasurementModel, Measurements, Candidate]]:
        """Yield the number, the model, and the normalised y and estimate of each other target."""
        models = MeasurementModels(*self._checked_again(X, y, sample_weight))
        coef = np.atleast_2d(self.coef_)
        offsets = np.atleast_1d(self.offset_)
        has_curves = self._has_curves()
        for number, targets in enumerate(models.targets):
            if has_curves[targets].all():
                continue
            model = models.make(number)
            for target in targets[~has_curves[targets]].tolist():
                measurements = model.read(models.y.of([target]))
                fitted = model.in_normalised_units(measurements, coef[target], offsets[target])
                yield target, model, measurements, fitted


class SparseEstimator(RefiningEstimator):
    """An estimator with one solver and refinement, for a sparse signal."""

    n_nonzero_coefs: int | None
    _shifts_columns = True

    def _support_size(self) -> SupportSize | None:
        size = self.n_nonzero_coefs
        return None if size is None else SupportSize(size=size)

    @abstractmethod
    def _solver_options(self, design: Design) -> SolverOptions:
        """Return the solver that the parameters describe."""

    def _search(self, model: MeasurementModel) -> Search:
        search = super()._search(model)
        if not self._refines():
            return search
        return replace(search, sample=sample_search(model, self._search))

    def _plans(self, setup: Setup) -> list[Plan]:
        if not self._refines():
            return super()._plans(setup)
        return [
            SparsePlan(
                setup=setup, limits=self._limits(), options=self._solver_options(setup.design)
            )
        ]
