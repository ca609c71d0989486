"""Compressive phase retrieval via lifting."""

from typing import Any

from ..estimators.docstrings import documented
from ..estimators.groups import Settings
from ..estimators.parameters import limits, or_default
from ..sensing.design import Design
from ..solvers.published.cprl import MOST_COLUMNS, MOST_ROWS, Lifting
from ..solvers.verdict.score import score_fits
from .base import Baseline


@documented
class CPRL(Baseline):
    """CPRL (Ohlsson et al., 2012): a semidefinite programme for ``W = x x^H``.

    It minimises ``trace(W) + alpha * sum(abs(W))`` subject to the measurements, by ADMM. A step
    costs n^3, so X may have at most 256 columns and 4096 rows.

    Parameters
    ----------
    alpha : float, default=None
        The weight of the l1 term. None is 3.
    max_iter : int, default=None
        The most steps. None is 5000.
    tol : float, default=None
        The primal and dual residual at which to stop. None is 1e-4.
    {shared}

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(40, 32, 3, random_state=0)
    >>> model = CPRL().fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 0.01
    (True, True)
    """

    _advice = "change alpha, raise max_iter, or try AnchoredAMP"

    def __init__(
        self,
        alpha: float | None = None,
        *,
        max_iter: int | None = None,
        tol: float | None = None,
        measurement: str = "intensity",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.alpha = alpha
        self.max_iter = max_iter
        self.tol = tol
        super().__init__(measurement, n_jobs, random_state, verbose)

    def _settings(self, X: Any) -> Settings:
        if X.shape[0] > MOST_ROWS or X.shape[1] > MOST_COLUMNS:
            raise ValueError(
                f"CPRL lifts the signal to an n x n matrix, so its limit is {MOST_COLUMNS} columns "
                f"and {MOST_ROWS} rows, but X has shape {X.shape}. Use AnchoredAMP."
            )
        return super()._settings(X)

    def _published(self, design: Design) -> Lifting:
        alpha = float(or_default(self.alpha, 3.0))
        return Lifting(design, *limits(self, 1, 5000, 1e-4), score_fits, alpha)
