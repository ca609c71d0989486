"""Thresholded Wirtinger flow (Cai, Li and Ma, 2016), as published."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.design.design import Design
from .._data.design.rounding import rounding_level
from .._estimator.docstrings import documented
from .._estimator.parameters import or_default, resolved_limits
from .._squares.methods.published import PublishedMethod, top_eigenvector
from .._squares.records.candidate import Candidate
from .._squares.records.problem import Problem
from .._squares.solvers.losses import intensity_gradient, soft_threshold
from .._utils import Array, abs2, row_energy
from ._base import Baseline


@dataclass
class ThresholdedFlow(PublishedMethod):
    """Gradient descent on F, soft-thresholded at the size that the gradient's noise has."""

    alpha: float
    beta: float
    step_size: float

    def solve(self, problem: Problem, restarts: range) -> Candidate:
        design, y = self.design, problem.measurements.y
        m, n = design.shape
        energy = design.energy(y)[0] / m
        log = math.log(m * n)
        support = energy >= min(1 + self.alpha * math.sqrt(log / m), energy.max())

        def update(signals: Array, fields: Array, _: int) -> Array:
            gradient = intensity_gradient(design, y, fields)[1] / m
            level = np.sqrt(self.beta * log * row_energy((abs2(fields) - y) * fields))[:, None] / m
            return soft_threshold(signals - self.step_size * gradient, self.step_size * level)

        start = top_eigenvector(design, support, lambda _: y[0])
        signals, losses = self.descend(y, start[None], update)
        return self.candidate(problem, signals[0], losses[0])


@documented
class ThresholdedWirtingerFlow(Baseline):
    """TWF [2]_: gradient descent on the intensity loss with soft thresholding.

    It minimises ``mean((|X x|^2 - y)^2) / 4``, and needs no number of entries. The paper treats
    real data; complex data takes the same steps.

    Parameters
    ----------
    alpha : float, default=1.5
        How far a column's energy must stand out for the column to enter the start. Lower it if
        the start misses the signal.
    beta : float, default=0.3
        The squared threshold, relative to the noise of the gradient. Raise it for fewer entries.
    step_size : float, default=0.23
        The paper's mu. Lower it if the descent diverges.
    max_iter : int, default=None
        The most steps. None is 1000. Raise it along with a smaller step.
    tol : float, default=None
        The relative amplitude residual at which to stop. None is rounding level. Raise it if a
        rough estimate will do.
    {shared}

    See Also
    --------
    HadamardWirtingerFlow : Gradient descent that finds the number of entries by itself.
    SparseWirtingerFlow : Hard thresholding on the intensity loss.

    References
    ----------
    {paper}
    .. [2] Cai, Li and Ma, 2016, as cited in [1]_.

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
        limits = resolved_limits(self, n_restarts=1, max_iter=1000, tol=rounding_level(design))
        return ThresholdedFlow(
            design=design,
            alpha=float(or_default(self.alpha, 1.5)),
            beta=float(self.beta),
            step_size=float(or_default(self.step_size, 0.23)),
            **limits,
        )
