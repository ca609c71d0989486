"""SPARTA (Wang et al., 2018), and Algorithm 2 of Wu and Rebeschini, as published."""

from dataclasses import dataclass

import numpy as np

from .._data.design.design import Design
from .._estimator.docstrings import documented
from .._squares.methods.published import SizedMethod, top_eigenvector
from .._squares.records.candidate import Candidate
from .._squares.records.problem import Problem
from .._squares.solvers.losses import (
    amplitude_residual,
    hard_threshold,
    intensity_gradient,
    truncated_step,
)
from .._utils import Array, amplitude_of, largest, row_energy
from ._base import SizedBaseline

_TRUNCATION = 0.5  # 1 / (1 + gamma), with gamma = 1


def orthogonality_start(design: Design, amplitude: Array, support: Array) -> Array:
    """Return the direction closest to the sixth of the rows best aligned with the signal."""

    def weigh(norms: Array) -> Array:
        norms = np.maximum(norms, np.finfo(norms.dtype).eps)
        return largest(amplitude / np.sqrt(norms), -(-len(norms) // 6))[0] / norms

    return top_eigenvector(design, support, weigh)


@dataclass
class PublishedSparta(SizedMethod):
    """Truncated amplitude flow with hard thresholding, from the columns that rank highest."""

    name = "sparta"

    def start_scores(self, design: Design, y: Array, restarts: range) -> Array:
        """Return, for each restart, values whose largest give the starting support."""
        return design.energy(y)

    def solve_at(self, problem: Problem, restarts: range, size: int) -> Candidate:
        y = problem.measurements.y
        design = self.design
        amplitude = amplitude_of(y)
        supports = largest(self.start_scores(design, y, restarts), size)
        starts = np.array([orthogonality_start(design, amplitude, row) for row in supports])

        def update(signals: Array, fields: Array, _: int) -> Array:
            return hard_threshold(
                truncated_step(design, amplitude, signals, fields, _TRUNCATION), size
            )

        signals, losses = self.descend(y, starts, update)
        fields = design.forward(signals)
        steepness = np.nan_to_num(row_energy(intensity_gradient(design, y, fields)[1]), nan=np.inf)
        best = steepness.argmin()
        exact = amplitude_residual(y, fields)[best] < self.tol
        criterion = -np.inf if exact else steepness[best]
        return self.candidate(problem, signals[best], losses[best], criterion)


@documented
class Sparta(SizedBaseline):
    """SPARTA [2]_: truncated amplitude flow with hard thresholding.

    It minimises ``mean((|X x| - sqrt(y))^2)`` over signals of k entries.

    Parameters
    ----------
    {sized}
    {shared}

    See Also
    --------
    SpartaSupport : SPARTA from the support that one step of HWF picks out.
    CRAF : Amplitude flow with weights in place of truncation.

    References
    ----------
    {paper}
    .. [2] Wang et al., 2018, as cited in [1]_.

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(600, 500, 5, random_state=0)
    >>> model = Sparta(5).fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 1e-3
    (True, True)
    """

    _method = PublishedSparta
