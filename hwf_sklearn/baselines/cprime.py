"""Compressive phase retrieval by majorisation-minimisation."""

from typing import Any

from ..estimators.docstrings import documented
from ..estimators.parameters import limits
from ..sensing.design import Design
from ..solvers.published.cprime import Majorisation
from ..solvers.verdict.score import score_fits
from .base import Baseline


@documented
class CPRIME(Baseline):
    """C-PRIME (Qiu and Palomar, 2017): the amplitude loss with an l1 term, from random starts.

    It minimises ``mean((sqrt(y) - |X x|)**2) + alpha * norm(x, 1)``, where y has mean 1 and the
    columns mean square 1. The l1 term shrinks each entry by about ``alpha / 2``.

    Parameters
    ----------
    alpha : float, default=None
        The weight of the l1 term. None runs at 0.2, which finds the signal, and from there at 0.02
        and 0.001, which shrink it less.
    n_restarts : int, default=None
        The most random starts. None is 20.
    max_iter : int, default=None
        The most accelerated steps at one weight. None is 200.
    tol : float, default=None
        The relative amplitude residual at which to stop; a run also ends when a step is below a
        hundredth of it. None is 1e-3.
    {shared}

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(200, 64, 3, random_state=0)
    >>> model = CPRIME(random_state=0).fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 0.01
    (True, True)
    """

    _advice = "raise alpha or n_restarts, or try AnchoredAMP"

    def __init__(
        self,
        alpha: float | None = None,
        *,
        n_restarts: int | None = None,
        max_iter: int | None = None,
        tol: float | None = None,
        measurement: str = "intensity",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.alpha = alpha
        self.n_restarts = n_restarts
        self.max_iter = max_iter
        self.tol = tol
        super().__init__(measurement, n_jobs, random_state, verbose)

    def _has_random_starts(self) -> bool:
        return True

    def _published(self, design: Design) -> Majorisation:
        alphas = (0.2, 0.02, 0.001) if self.alpha is None else (float(self.alpha),)
        return Majorisation(design, *limits(self, 20, 200, 1e-3), score_fits, alphas)
