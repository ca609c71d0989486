"""Greedy sparse phase retrieval."""

from dataclasses import replace
from typing import Any

from ..estimators.docstrings import documented
from ..estimators.groups import Settings
from ..estimators.parameters import limits
from ..sensing.design import Design
from ..solvers.published.gespar import GreedySwaps
from ..solvers.verdict.score import score_fits
from .base import Baseline


@documented
class GESPAR(Baseline):
    """GESPAR (Shechtman, Beck and Eldar, 2014): Gauss-Newton on a support, improved by swaps.

    It was made for plain Fourier magnitudes.

    Parameters
    ----------
    n_nonzero_coefs : int, default=None
        The number of entries kept. None runs the method at rising sizes, and keeps the likeliest.
    real : bool, default=True
        Whether the signal is real even if X is complex, as it is in the paper.
    max_iter : int, default=None
        The most swaps, over all random starts. None is the paper's 6400.
    tol : float, default=None
        The relative amplitude residual at which to stop. None is 1e-4.
    {shared}

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(60, 60, 4, random_state=0)
    >>> model = GESPAR(4, random_state=0).fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 0.01
    (True, True)
    """

    _advice = "pass real=False for a complex signal, raise max_iter, or try AnchoredAMP"

    def __init__(
        self,
        n_nonzero_coefs: int | None = None,
        *,
        real: bool = True,
        max_iter: int | None = None,
        tol: float | None = None,
        measurement: str = "intensity",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.real = real
        self.max_iter = max_iter
        self.tol = tol
        super().__init__(measurement, n_jobs, random_state, verbose)

    def _settings(self, X: Any) -> Settings:
        return replace(super()._settings(X), real=bool(self.real))

    def _has_random_starts(self) -> bool:
        return True

    def _published(self, design: Design) -> GreedySwaps:
        return GreedySwaps(design, *limits(self, 1, 6400, 1e-4), score_fits, self.n_nonzero_coefs)
