"""Algorithm 2 of Wu and Rebeschini."""

from functools import partial
from typing import Any, Literal

from ..sensing.design import Design
from ..solvers.core.noise import rounding_level
from ..solvers.plans.bounds import at_most
from ..solvers.plans.sparse import SparseSearch, growing_support
from ..solvers.published.base import PublishedMethod
from ..solvers.published.sparta import PublishedSpartaSupport
from ..solvers.verdict.score import score_fits
from .docstrings import documented
from .parameters import limits
from .treatment import Resize
from .tuned import SparseEstimator


class OneStepEstimator(SparseEstimator):
    """The parameters and the tuned path of the estimators that begin with one step of HWF."""

    def __init__(
        self,
        n_nonzero_coefs: int | None = None,
        *,
        refine: bool = True,
        n_restarts: int | None = None,
        max_iter: int | None = None,
        tol: float | None = None,
        max_time: float | None = None,
        fit_intercept: bool = False,
        fit_offset: bool | Literal["auto"] = "auto",
        real: bool = False,
        positive: bool = False,
        measurement: str = "intensity",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.refine = refine
        self.n_restarts = n_restarts
        self.max_iter = max_iter
        self.tol = tol
        self.max_time = max_time
        self.fit_intercept = fit_intercept
        self.fit_offset = fit_offset
        self.real = real
        self.positive = positive
        super().__init__(measurement, n_jobs, random_state, verbose)

    def _search(self, design: Design) -> SparseSearch:
        return growing_support()


@documented
class SpartaSupport(OneStepEstimator):
    """Minimise the amplitude loss by SPARTA, from the support that one step of HWF picks out.

    Where SPARTA does not explain y, as on correlated columns, stepwise selection takes over.

    Parameters
    ----------
    n_nonzero_coefs : int, default=None
        An upper bound on the number of nonzero entries. None finds it from the data.
    refine : bool, default=True
        Grow the support, stop early and finish exactly. False is the algorithm as published.
    n_restarts : int, default=None
        The most restarts, each from another anchor column. None is 50, and fewer on a large
        operator.
    max_iter : int, default=None
        The most steps in one restart. None is 60, or 1000 for ``refine=False``.
    tol : float, default=None
        The relative amplitude residual that counts as exact. None is rounding level.
    {signal}
    {shared}

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(300, 500, 8, random_state=0)
    >>> model = SpartaSupport().fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 1e-9
    (True, True)
    """

    def _published(self, design: Design) -> PublishedMethod:
        own = limits(self, 50, 1000, rounding_level(design))
        return PublishedSpartaSupport(design, *own, score_fits, self.n_nonzero_coefs)

    def _resize(self) -> Resize | None:
        size = self.n_nonzero_coefs
        return None if size is None else partial(at_most, size=size)
