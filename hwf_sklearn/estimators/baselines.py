"""The methods of fixed sparsity that Wu and Rebeschini compare against, each as published."""

from typing import Any, ClassVar

from ..sensing.design import Design
from ..solvers.altmin import AlternatingMinimisation
from ..solvers.finishing import rounding_level
from ..solvers.problem import Method
from ..solvers.published import SizedMethod
from ..solvers.sparta_published import PublishedSparta
from ..solvers.swf import ThresholdedFlow
from .base import BasePhaseRetrieval
from .docstrings import public


class _Baseline(BasePhaseRetrieval):
    """A method that has one start."""

    _solver: ClassVar[type[SizedMethod]]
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

    def _method(self, design: Design) -> Method:
        return self._solver(*self._limits(1, 1000, rounding_level(design)), self.n_nonzero_coefs)


@public
class Sparta(_Baseline):
    """SPARTA (Wang et al., 2018): truncated amplitude flow with hard thresholding.

    Parameters
    ----------
    {sized}
    {shared}

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(600, 500, 5, random_state=0)
    >>> model = Sparta(5).fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 1e-3
    (True, True)
    """

    _solver = PublishedSparta


@public
class SparseWirtingerFlow(_Baseline):
    """SWF (Yuan et al., 2019): descent on the intensity loss with hard thresholding.

    Parameters
    ----------
    {sized}
    {shared}

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(600, 500, 5, random_state=0)
    >>> model = SparseWirtingerFlow(5).fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 1e-3
    (True, True)
    """

    _solver = ThresholdedFlow


@public
class SparseAltMinPhase(_Baseline):
    """SparseAltMinPhase (Netrapalli et al., 2015): alternating minimisation on a fixed support.

    Parameters
    ----------
    {sized}
    {shared}

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(2000, 100, 2, random_state=0)
    >>> model = SparseAltMinPhase(2).fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 1e-3
    (True, True)
    """

    _solver = AlternatingMinimisation
