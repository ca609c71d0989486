"""Compressive reweighted amplitude flow (Zhang et al., 2018), as published."""

from dataclasses import dataclass

import numpy as np

from .._estimator.docstrings import documented
from .._squares.methods.published import SizedMethod, top_eigenvector
from .._squares.records.candidate import Candidate
from .._squares.records.problem import Problem
from .._squares.solvers.losses import amplitude_gap, hard_threshold
from .._utils import Array, amplitude_of, largest
from ._base import SizedBaseline

# The weight of a dim row in the start, where a bright one has 1.
_DIM_WEIGHT = -3.0
# In a step, a row's weight is ``|z| / (|z| + beta * sqrt(y))``, and at least the second of these.
_BETA = 0.6
_LEAST_WEIGHT = 0.1


@dataclass
class ReweightedFlow(SizedMethod):
    """Amplitude flow with hard thresholding, which trusts a row less the smaller its field is."""

    def solve_at(self, problem: Problem, restarts: range, size: int) -> Candidate:
        y = problem.measurements.y
        design = self.design
        amplitude = amplitude_of(y)
        support = largest(design.energy(y), size)[0]
        start = top_eigenvector(design, support, lambda _: np.where(y[0] > 0.5, 1, _DIM_WEIGHT))

        def update(signals: Array, fields: Array, _: int) -> Array:
            weight = np.fmax(abs(fields) / (abs(fields) + _BETA * amplitude), _LEAST_WEIGHT)
            step = design.adjoint(weight * amplitude_gap(amplitude, fields)) / design.shape[0]
            return hard_threshold(signals + step, size)

        signals, losses = self.descend(y, start[None], update)
        return self.candidate(problem, signals[0], losses[0])


@documented
class CRAF(SizedBaseline):
    """CRAF [2]_: reweighted amplitude flow with hard thresholding.

    It minimises ``mean((|X x| - sqrt(y))^2)`` over signals of k entries. A row counts for less
    where ``|X x|`` is far below ``sqrt(y)``.

    Parameters
    ----------
    {sized}
    {shared}

    See Also
    --------
    Sparta : SPARTA from its own spectral start.
    SpartaSupport : SPARTA from the support that one step of HWF picks out.

    References
    ----------
    {paper}
    .. [2] Zhang et al., 2018, as cited in [1]_.

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(600, 500, 5, random_state=0)
    >>> model = CRAF(5).fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 1e-3
    (True, True)
    """

    _method = ReweightedFlow
