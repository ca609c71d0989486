"""Which priors ``PhaseRetrieval`` tries, and in what order. A new prior is added here."""

from collections.abc import Callable
from typing import Any

from .._data.design.setup import Setup
from .._squares.methods.base import Limits
from .._squares.plans.base import Plan
from .._squares.plans.choice import sparse_and_dense_plans, sparse_plan
from .._squares.plans.dense import DensePlan
from .._squares.plans.sparse import SparsePlan
from .._squares.records.prior import Prior
from .._utils import Array, count_axes
from .compact import CompactPlan
from .smooth import DenoiserPlan, SmoothPlan

#: What the parameter ``prior`` of ``PhaseRetrieval`` may be.
PriorParameter = str | Callable[[Array, float], Any]
_NAMED_PLANS: dict[str, type[Plan]] = {
    plan.prior.name: plan for plan in (SparsePlan, CompactPlan, DensePlan, SmoothPlan)
}


def requested_prior(parameter: PriorParameter) -> Prior | None:
    """Return the prior that the parameter asks for, or None if it leaves the choice open."""
    if callable(parameter):
        return DenoiserPlan.prior
    return _NAMED_PLANS[parameter].prior if parameter in _NAMED_PLANS else None


def choose_plans(
    setup: Setup, parameter: PriorParameter, bound: int | None, limits: Limits
) -> list[Plan]:
    """Return the plans for ``PhaseRetrieval(parameter, n_nonzero_coefs=bound)``, cheapest first."""
    if callable(parameter):
        return [DenoiserPlan(setup=setup, limits=limits, denoise=parameter)]
    prior = requested_prior(parameter)
    if prior is None and bound is None:
        return automatic_plans(setup, limits)
    if prior is None or prior.selects_entries:
        return [sparse_plan(setup, limits, bound)]
    return [_NAMED_PLANS[parameter](setup=setup, limits=limits)]


def automatic_plans(setup: Setup, limits: Limits) -> list[Plan]:
    """Return the plans of ``prior="auto"``: those for any signal, and the one for a picture."""
    plans = sparse_and_dense_plans(setup, limits)
    if count_axes(setup.signal_shape) > 1 and setup.fit_offset is not True:
        ForPictures = CompactPlan if setup.symmetries.is_shift_invariant else SmoothPlan
        plans.append(ForPictures(setup=setup, limits=limits))
    return plans
