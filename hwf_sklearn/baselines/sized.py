"""The methods that need only the number of entries."""

from ..estimators.docstrings import documented
from ..solvers.published.altmin import AlternatingMinimisation
from ..solvers.published.craf import ReweightedFlow
from ..solvers.published.sparta import PublishedSparta
from ..solvers.published.swf import SparseFlow
from .base import SizedBaseline


@documented
class Sparta(SizedBaseline):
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


@documented
class SparseWirtingerFlow(SizedBaseline):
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

    _solver = SparseFlow


@documented
class SparseAltMinPhase(SizedBaseline):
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


@documented
class CRAF(SizedBaseline):
    """CRAF (Zhang et al., 2018): reweighted amplitude flow with hard thresholding.

    Parameters
    ----------
    {sized}
    {shared}

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(600, 500, 5, random_state=0)
    >>> model = CRAF(5).fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 1e-3
    (True, True)
    """

    _solver = ReweightedFlow
