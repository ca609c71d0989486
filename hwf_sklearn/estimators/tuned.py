"""What tuned estimators add: an offset, a dark level, what is known of the signal, and a guess."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any, Literal, TypeVar

from ..sensing.design import Design
from ..sensing.traits import Traits
from ..solvers.plans.budget import Budget
from ..solvers.plans.sparse import SparseSearch
from ..solvers.priors.base import Prior
from ..solvers.priors.sparse import Sparse
from .base import BasePhaseRetrieval
from .groups import Settings
from .parameters import as_count, own_parameters

Self = TypeVar("Self", bound="TunedEstimator")

_OPTIONS = ("fit_intercept", "real", "positive")


class TunedEstimator(BasePhaseRetrieval):
    """An estimator that searches only for the basin, and shares the finish and the verdict."""

    # Defaults for a subclass whose constructor does not take these.
    fit_intercept = real = positive = False
    fit_offset: bool | Literal["auto"] = "auto"
    max_time: float | None = None
    n_restarts: int | None
    max_iter: int | None
    tol: float | None

    def _is_tuned(self) -> bool:
        return "refine" not in own_parameters(self) or bool(getattr(self, "refine", True))

    def _refuse_if_published(self, option: str) -> None:
        if not self._is_tuned():
            raise ValueError(
                f"{option} needs refine=True: with refine=False, {type(self).__name__} is the "
                "algorithm as published, which has no such option."
            )

    def _settings(self, X: Any) -> Settings:
        for option in _OPTIONS:
            if getattr(self, option):
                self._refuse_if_published(f"{option}=True")
        offset = self.fit_offset if isinstance(self.fit_offset, str) else bool(self.fit_offset)
        if offset is True:
            self._refuse_if_published("fit_offset=True")
        if self.max_time is not None:
            self._refuse_if_published("max_time")
        return replace(
            super()._settings(X),
            tuned=self._is_tuned(),
            fit_intercept=bool(self.fit_intercept),
            fit_offset=self._is_tuned() and offset,
            real=bool(self.real or self.positive),
            positive=bool(self.positive),
            max_time=float(self.max_time or math.inf),
        )

    def _budget(self) -> Budget:
        restarts, steps = (value and as_count(value) for value in (self.n_restarts, self.max_iter))
        return Budget(restarts, steps, float(self.tol or 0))

    def fit(self: Self, X: Any, y: Any, coef_init: Any = None) -> Self:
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
        return self._fit(X, y, coef_init)

    def _migrate_from_format_1(self, state: dict[str, Any]) -> None:
        super()._migrate_from_format_1(state)
        state.update(dict.fromkeys(_OPTIONS, False))

    def _migrate_from_format_2(self, state: dict[str, Any]) -> None:
        state.setdefault("max_time", None)

    def _migrate_from_format_3(self, state: dict[str, Any]) -> None:
        super()._migrate_from_format_3(state)
        state.setdefault("fit_offset", "auto")


class SparseEstimator(TunedEstimator):
    """A tuned estimator with one search, for a sparse signal."""

    @abstractmethod
    def _search(self, design: Design) -> SparseSearch:
        """Return the search that the parameters describe."""

    def _priors(self, traits: Traits) -> list[Prior]:
        if not self._is_tuned():
            return super()._priors(traits)
        return [Sparse(traits, self._budget(), self._search(traits.design))]
