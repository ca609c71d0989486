"""Which priors ``PhaseRetrieval`` tries, and in what order. A new prior is added here."""

from collections.abc import Callable
from typing import Any

from .._design.setup import Setup
from .._method import Limits
from .._plans.base import Prior
from .._plans.choice import sparse_and_dense_plans, sparse_plan
from .._plans.dense import Dense
from .._utils import Array, count_axes
from .compact import Compact
from .smooth import Denoised, Smooth


def choose_priors(
    setup: Setup,
    wanted: str | Callable[[Array, float], Any],
    bound: int | None,
    limits: Limits,
) -> list[Prior]:
    """Return the plans for ``PhaseRetrieval(wanted, n_nonzero_coefs=bound)``, cheapest first."""
    if callable(wanted):
        return [Denoised(setup, limits, wanted)]
    plans: dict[str, list[Prior]] = {
        "sparse": [sparse_plan(setup, limits, bound)],
        "compact": [Compact(setup, limits)],
        "dense": [Dense(setup, limits)],
        "smooth": [Smooth(setup, limits)],
    }
    if wanted in plans:
        return plans[wanted]
    return automatic_plans(setup, limits) if bound is None else plans["sparse"]


def automatic_plans(setup: Setup, limits: Limits) -> list[Prior]:
    """Return the plans of ``prior="auto"``: those for any signal, and the one for a picture."""
    plans = sparse_and_dense_plans(setup, limits)
    if count_axes(setup.signal_shape) > 1 and setup.fit_offset is not True:
        ForPictures = Compact if setup.symmetries.is_shift_invariant else Smooth
        plans.append(ForPictures(setup, limits))
    return plans
