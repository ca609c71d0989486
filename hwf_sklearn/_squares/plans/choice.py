"""The plans for a signal of which only X says anything, in the order in which they run."""

from collections.abc import Callable

from ..._data.design.setup import Setup
from ..methods.base import Limits
from ..solvers.amp import message_passing
from .base import Plan
from .dense import DensePlan
from .fourier import FourierSparsePlan
from .sparse import SparsePlan

#: Returns the plans of an estimator on a design, under some limits.
MakePlans = Callable[[Setup, Limits], list[Plan]]


def sparse_plan(setup: Setup, limits: Limits, bound: int | None = None) -> Plan:
    """Return the plan for a sparse signal of at most ``bound`` entries, by message passing."""
    options = message_passing(setup.design)
    if setup.symmetries.is_shift_invariant:
        return FourierSparsePlan(setup=setup, limits=limits, options=options, bound=bound)
    return SparsePlan(setup=setup, limits=limits, options=options)


def sparse_and_dense_plans(setup: Setup, limits: Limits) -> list[Plan]:
    """Return the sparse plan, and the dense one if y can determine a dense signal, cheapest first.

    Projections on a stored X cost less than one restart of message passing does.
    """
    sparse = sparse_plan(setup, limits)
    if not setup.is_determined:
        return [sparse]
    dense = DensePlan(setup=setup, limits=limits)
    matrix = setup.design.matrix
    if matrix.has_first_guess or (matrix.stored and not setup.symmetries.is_shift_invariant):
        return [dense, sparse]
    return [sparse, dense]
