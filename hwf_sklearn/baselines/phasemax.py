"""Sparse phase retrieval as a linear programme."""

from typing import Any

from ..estimators.docstrings import documented
from ..estimators.groups import Settings
from ..sensing.design import Design
from ..solvers.published.phasemax import MOST_ENTRIES, AnchoredProgramme
from ..solvers.verdict.score import score_fits
from .base import Baseline


@documented
class SparsePhaseMax(Baseline):
    """SparsePhaseMax (Hand and Voroninski, 2016), for real data.

    It maximises ``anchor @ x - alpha * norm(x, 1)`` subject to ``|X x| <= sqrt(y)``, by HiGHS. X
    may have at most 2**21 entries.

    Parameters
    ----------
    n_nonzero_coefs : int, default=None
        The number of entries in the anchor vector, which is the sparse spectral start. None runs
        the method at rising sizes, and keeps the likeliest.
    alpha : float, default=None
        The weight of the l1 term, for an anchor of norm 1. None is ``0.5 / sqrt(n_nonzero_coefs)``.
    {shared}

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(400, 60, 3, random_state=0)
    >>> model = SparsePhaseMax(3).fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 0.01
    (True, True)
    """

    _advice = "change n_nonzero_coefs or alpha, or try AnchoredAMP"

    def __init__(
        self,
        n_nonzero_coefs: int | None = None,
        *,
        alpha: float | None = None,
        measurement: str = "intensity",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.alpha = alpha
        super().__init__(measurement, n_jobs, random_state, verbose)

    def _settings(self, X: Any) -> Settings:
        if X.shape[0] * X.shape[1] > MOST_ENTRIES:
            raise ValueError(
                f"SparsePhaseMax solves a dense linear programme, so its limit is {MOST_ENTRIES:,} "
                f"entries, but X has shape {X.shape}. Use AnchoredAMP."
            )
        return super()._settings(X)

    def _published(self, design: Design) -> AnchoredProgramme:
        if design.field_dof == 2:
            raise ValueError("SparsePhaseMax is a method for real data, but X is complex.")
        return AnchoredProgramme(design, 1, 1, 0.0, score_fits, self.n_nonzero_coefs, self.alpha)
