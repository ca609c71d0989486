"""Thresholded Wirtinger flow."""

from typing import Any

from ..estimators.docstrings import documented
from ..estimators.parameters import limits, or_default
from ..sensing.design import Design
from ..solvers.core.noise import rounding_level
from ..solvers.published.twf import ThresholdedFlow
from ..solvers.verdict.score import score_fits
from .base import Baseline


@documented
class ThresholdedWirtingerFlow(Baseline):
    """TWF (Cai, Li and Ma, 2016): descent on the intensity loss with soft thresholding.

    It needs no number of entries. The paper treats real data; complex data takes the same steps.

    Parameters
    ----------
    alpha : float, default=1.5
        How far a column's energy must stand out for the column to enter the start.
    beta : float, default=0.3
        The squared threshold, relative to the noise of the gradient.
    step_size : float, default=0.23
        The paper's mu.
    max_iter : int, default=None
        The most steps. None is 1000.
    tol : float, default=None
        The relative amplitude residual at which to stop. None is rounding level.
    {shared}

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(1500, 300, 5, random_state=0)
    >>> model = ThresholdedWirtingerFlow().fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 0.01
    (True, True)
    """

    _advice = "lower step_size if it diverged, change beta, or try AnchoredAMP"

    def __init__(
        self,
        *,
        alpha: float = 1.5,
        beta: float = 0.3,
        step_size: float = 0.23,
        max_iter: int | None = None,
        tol: float | None = None,
        measurement: str = "intensity",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.alpha = alpha
        self.beta = beta
        self.step_size = step_size
        self.max_iter = max_iter
        self.tol = tol
        super().__init__(measurement, n_jobs, random_state, verbose)

    def _published(self, design: Design) -> ThresholdedFlow:
        constants = (or_default(self.alpha, 1.5), self.beta, or_default(self.step_size, 0.23))
        own = limits(self, 1, 1000, rounding_level(design))
        return ThresholdedFlow(design, *own, score_fits, *map(float, constants))
