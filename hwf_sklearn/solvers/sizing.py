"""Impose a number of entries on an answer that was found without one.

Because the search never sees the number, every bound that is large enough gives the same fit.
"""

import numpy as np

from .._arrays import Array, amplitude_of, largest, phase
from ..sensing.design import Design
from .finishing import most_entries, refit, rounding_level
from .problem import Solution
from .published import amplitude_residual
from .verdict import judge

_TOLERATED_GROWTH = 1.5  # of the residual, before a cut counts as the loss of real entries


def at_most(design: Design, y: Array, solution: Solution, size: int) -> Solution:
    """Cut each answer to its ``size`` largest entries, and refit those."""
    rows = np.flatnonzero(solution.support.sum(axis=1) > size)
    if len(rows) == 0:
        return solution
    signals, support, recovered = (part.copy() for part in solution[:3])
    before = amplitude_residual(y[rows], design.forward(signals[rows]))
    support[rows] = largest(abs(signals[rows]), size)
    signals[rows], fields = refit(design, y[rows], signals[rows], support[rows])
    recovered[rows] &= judge(design, y[rows], fields, np.full(len(rows), size)).recovered
    recovered[rows] &= amplitude_residual(y[rows], fields) < _TOLERATED_GROWTH * before
    return Solution(signals, support, recovered, solution.losses, solution.recovered & ~recovered)


def exactly(design: Design, y: Array, solution: Solution, size: int) -> Solution:
    """Cut or pad each support to ``size`` columns, and refit on them where that adds anything."""
    solution = at_most(design, y, solution, size)
    rows = np.flatnonzero(solution.support.sum(axis=1) < size)
    if len(rows) == 0:
        return solution
    signals, support = solution.signals.copy(), solution.support.copy()
    fields = design.forward(signals[rows])
    # An exact fit leaves no residual to rank columns by; the small second term then decides.
    pull = amplitude_of(y[rows]) * phase(fields) - fields + 1e-3 * y[rows] * fields
    support[rows] = largest(np.where(support[rows], np.inf, abs(design.adjoint(pull))), size)
    noisy = rows[amplitude_residual(y[rows], fields) > 10 * rounding_level(design)]
    if len(noisy) and size <= most_entries(design):
        signals[noisy] = refit(design, y[noisy], signals[noisy], support[noisy])[0]
    return solution._replace(signals=signals, support=support)
