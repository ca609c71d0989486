"""Which priors ``PhaseRetrieval`` tries, and in what order. A new prior is added here."""

from collections.abc import Callable
from typing import Any

from .._design.setup import Setup
from .._method import Limits
from .._plans.base import Plan
from .._plans.choice import sparse_and_dense_plans, sparse_plan
from .._plans.dense import DensePlan
from .._utils import Array, count_axes
from .compact import CompactPlan
from .smooth import DenoiserPlan, SmoothPlan


def choose_plans(
    setup: Setup,
    wanted: str | Callable[[Array, float], Any],
    bound: int | None,
    limits: Limits,
) -> list[Plan]:
    """Return the plans for ``PhaseRetrieval(wanted, n_nonzero_coefs=bound)``, cheapest first."""
    if callable(wanted):
        return [DenoiserPlan(setup=setup, limits=limits, denoise=wanted)]
    plans: dict[str, list[Plan]] = {
        "sparse": [sparse_plan(setup, limits, bound)],
        "compact": [CompactPlan(setup=setup, limits=limits)],
        "dense": [DensePlan(setup=setup, limits=limits)],
        "smooth": [SmoothPlan(setup=setup, limits=limits)],
    }
    if wanted in plans:
        return plans[wanted]
    return automatic_plans(setup, limits) if bound is None else plans["sparse"]


def automatic_plans(setup: Setup, limits: Limits) -> list[Plan]:
    """Return the plans of ``prior="auto"``: those for any signal, and the one for a picture."""
    plans = sparse_and_dense_plans(setup, limits)
    if count_axes(setup.signal_shape) > 1 and setup.fit_offset is not True:
        ForPictures = CompactPlan if setup.symmetries.is_shift_invariant else SmoothPlan
        plans.append(ForPictures(setup, limits))
    return plans
