"""SparseAltMinPhase (Netrapalli et al., 2015), as published."""

from dataclasses import dataclass

import numpy as np

from .._data.design.design import Design
from .._estimator.docstrings import documented
from .._squares.methods.published import SizedMethod, top_eigenvector
from .._squares.records.candidate import Candidate
from .._squares.records.problem import Problem
from .._utils import Array, amplitude_of, blocks, largest, phase, real_view
from ._base import SizedBaseline


def amplitude_ranking(design: Design, amplitude: Array) -> Array:
    """Return ``amplitude @ |A|``, a few columns at a time."""
    m, n = design.shape
    columns = (abs(design.columns(np.arange(part.start, part.stop))) for part in blocks(n, m))
    return np.concatenate([block @ amplitude for block in columns])


@dataclass
class AlternatingMinimisation(SizedMethod):
    """Alternate between phases and least squares, on a support that is never revised."""

    def solve_at(self, problem: Problem, restarts: range, size: int) -> Candidate:
        y = problem.measurements.y
        design = self.design
        amplitude = amplitude_of(y[0])
        support = largest(amplitude_ranking(design, amplitude)[None], size)[0]

        def parts(values: Array) -> Array:
            return real_view(values) if design.real else values

        inverse = np.linalg.pinv(parts(design.columns(np.flatnonzero(support))))

        def update(signals: Array, fields: Array, _: int) -> Array:
            moved = np.zeros_like(signals)
            moved[:, support] = parts(amplitude * phase(fields)) @ inverse
            return moved

        start = top_eigenvector(design, support, lambda _: y[0])
        signals, losses = self.descend(y, start[None], update)
        return self.candidate(problem, signals[0], losses[0])


@documented
class SparseAltMinPhase(SizedBaseline):
    """SparseAltMinPhase [2]_: alternating minimisation on a fixed support.

    It minimises ``norm(X x - sqrt(y) * phases)`` over the phases and the k entries in turn.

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
    .. [2] Netrapalli et al., 2015, as cited in [1]_.

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(2000, 100, 2, random_state=0)
    >>> model = SparseAltMinPhase(2).fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 1e-3
    (True, True)
    """

    _method = AlternatingMinimisation
