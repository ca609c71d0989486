"""What the comparison estimators share."""

from typing import Any, ClassVar

from .._data.design.design import Design
from .._data.design.rounding import rounding_level
from .._estimator.base import BasePhaseRetrieval
from .._estimator.parameters import resolved_limits
from .._squares.methods.published import PublishedMethod, SizedMethod


class Baseline(BasePhaseRetrieval):
    """A method as its paper states it, on X with its columns scaled."""

    #: It stays None on the methods that have one start.
    n_restarts: int | None = None


class SizedBaseline(Baseline):
    """A method that has one start, and is told how many entries there are."""

    _method: ClassVar[type[SizedMethod]]
    _advice = "change n_nonzero_coefs, raise max_iter, or try AnchoredAMP"

    def __init__(
        self,
        n_nonzero_coefs: int | None = None,
        *,
        max_iter: int | None = None,
        tol: float | None = None,
        measurement: str = "intensity",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.max_iter = max_iter
        self.tol = tol
        super().__init__(measurement, n_jobs, random_state, verbose)

    def _published(self, design: Design) -> PublishedMethod:
        limits = resolved_limits(self, n_restarts=1, max_iter=1000, tol=rounding_level(design))
        return self._method(design=design, size=self.n_nonzero_coefs, **limits)
