"""Sparse Wirtinger flow (Yuan et al., 2019), as published."""

import math
from dataclasses import dataclass

from .._estimator.docstrings import documented
from .._squares.methods.published import SizedMethod, top_eigenvector
from .._squares.records.candidate import Candidate
from .._squares.records.problem import Problem
from .._squares.solvers.losses import hard_threshold, intensity_gradient
from .._utils import Array, largest
from ._base import SizedBaseline

# Rows of more than this multiple of the mean intensity are left out of the start.
_BRIGHTEST_START = 9
# The step grows over about this many steps, up to this length.
_WARM_UP_STEPS = 330
_LARGEST_STEP = 0.1


@dataclass
class SparseFlow(SizedMethod):
    """Gradient descent on F with hard thresholding, from a truncated spectral start."""

    def solve_at(self, problem: Problem, restarts: range, size: int) -> Candidate:
        design, y = self.design, problem.measurements.y
        support = largest(design.energy(y), size)[0]
        start = top_eigenvector(design, support, lambda _: y[0] * (y[0] <= _BRIGHTEST_START))

        def update(signals: Array, fields: Array, step: int) -> Array:
            rate = min((1 - math.exp(-step / _WARM_UP_STEPS)) / 2, _LARGEST_STEP) / design.shape[0]
            return hard_threshold(signals - rate * intensity_gradient(design, y, fields)[1], size)

        signals, losses = self.descend(y, start[None], update)
        return self.candidate(problem, signals[0], losses[0])


@documented
class SparseWirtingerFlow(SizedBaseline):
    """SWF [2]_: gradient descent on the intensity loss with hard thresholding.

    It minimises ``mean((|X x|^2 - y)^2) / 4`` over signals of k entries.

    Parameters
    ----------
    {sized}
    {shared}

    See Also
    --------
    HadamardWirtingerFlow : Gradient descent that finds the number of entries by itself.
    ThresholdedWirtingerFlow : Soft thresholding on the intensity loss.

    References
    ----------
    {paper}
    .. [2] Yuan et al., 2019, as cited in [1]_.

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(600, 500, 5, random_state=0)
    >>> model = SparseWirtingerFlow(5).fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 1e-3
    (True, True)
    """

    _method = SparseFlow
