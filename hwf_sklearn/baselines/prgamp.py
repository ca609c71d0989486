"""The message-passing method that Wu and Rebeschini compare against."""

from typing import Any

from ..estimators.docstrings import documented
from ..estimators.parameters import limits
from ..sensing.design import Design
from ..solvers.published.prgamp import RandomMessages
from ..solvers.verdict.score import score_fits
from .base import Baseline


@documented
class PRGAMP(Baseline):
    """PR-GAMP (Schniter and Rangan, 2015): message passing from random starts, tuned by EM.

    Parameters
    ----------
    damping : float in (0, 1], default=0.25
        The share of each new message that is accepted.
    n_restarts : int, default=None
        The most random starts. None is 10.
    max_iter : int, default=None
        The most steps in each of up to 20 EM rounds. None is 200.
    tol : float, default=None
        The relative amplitude residual that ends the rounds. None is 1e-6.
    {shared}

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(300, 500, 8, random_state=0)
    >>> model = PRGAMP(random_state=0).fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 1e-3
    (True, True)
    """

    def __init__(
        self,
        *,
        damping: float = 0.25,
        n_restarts: int | None = None,
        max_iter: int | None = None,
        tol: float | None = None,
        measurement: str = "intensity",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.damping = damping
        self.n_restarts = n_restarts
        self.max_iter = max_iter
        self.tol = tol
        super().__init__(measurement, n_jobs, random_state, verbose)

    def _has_random_starts(self) -> bool:
        return True

    def _published(self, design: Design) -> RandomMessages:
        return RandomMessages(design, *limits(self, 10, 200, 1e-6), score_fits, float(self.damping))
