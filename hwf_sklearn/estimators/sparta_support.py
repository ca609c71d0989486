"""Algorithm 2 of Wu and Rebeschini."""

from typing import Any

from .._arrays import Array
from ..sensing.design import Design
from ..solvers.finishing import rounding_level
from ..solvers.problem import Method, Solution
from ..solvers.sizing import at_most
from ..solvers.sparta import TunedSparta
from ..solvers.sparta_published import PublishedSpartaSupport
from .base import BasePhaseRetrieval
from .docstrings import public


class OneStepEstimator(BasePhaseRetrieval):
    """The parameters and the tuned path of the estimators that begin with one step of HWF."""

    def __init__(
        self,
        n_nonzero_coefs: int | None = None,
        *,
        refine: bool = True,
        n_restarts: int | None = None,
        max_iter: int | None = None,
        tol: float | None = None,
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
        super().__init__(measurement, n_jobs, random_state, verbose)

    def _tuned_method(self) -> Method:
        return TunedSparta(*self._limits(50, 60, 0.0))


@public
class SpartaSupport(OneStepEstimator):
    """Minimise the amplitude loss by SPARTA, from the support that one step of HWF picks out.

    Parameters
    ----------
    n_nonzero_coefs : int, default=None
        An upper bound on the number of nonzero entries. None finds it from the data.
    refine : bool, default=True
        Grow the support, stop early and finish exactly. False is the algorithm as published.
    n_restarts : int, default=None
        The most restarts, each from another anchor column. None is 50.
    max_iter : int, default=None
        The most steps in one restart. None is 60, or 1000 for ``refine=False``.
    tol : float, default=None
        The relative amplitude residual that counts as exact. None is rounding level.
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

    def _method(self, design: Design) -> Method:
        if self.refine:
            return self._tuned_method()
        limits = self._limits(50, 1000, rounding_level(design))
        return PublishedSpartaSupport(*limits, self.n_nonzero_coefs)

    def _resize(self, design: Design, y: Array, solution: Solution) -> Solution:
        if self.n_nonzero_coefs is None:
            return solution
        return at_most(design, y, solution, self.n_nonzero_coefs)
