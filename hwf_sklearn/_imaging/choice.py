"""Which priors ``PhaseRetrieval`` tries, and in what order. A new prior is added here."""

from collections.abc import Callable
from typing import Any

from .._design.properties import Properties
from .._method import Limits
from .._plans.base import Prior
from .._plans.choice import sparse_and_dense_plans, sparse_plan
from .._plans.dense import Dense
from .._utils import Array
from .compact import Compact
from .shrinkwrap import count_axes
from .smooth import Denoised, Smooth


def choose_priors(
    properties: Properties,
    wanted: str | Callable[[Array, float], Any],
    bound: int | None,
    limits: Limits,
) -> list[Prior]:
    """Return the plans for ``PhaseRetrieval(wanted, n_nonzero_coefs=bound)``, cheapest first."""
    if callable(wanted):
        return [Denoised(properties, limits, wanted)]
    plans: dict[str, list[Prior]] = {
        "sparse": [sparse_plan(properties, limits, bound)],
        "compact": [Compact(properties, limits)],
        "dense": [Dense(properties, limits)],
        "smooth": [Smooth(properties, limits)],
    }
    if wanted in plans:
        return plans[wanted]
    return automatic_plans(properties, limits) if bound is None else plans["sparse"]


def automatic_plans(properties: Properties, limits: Limits) -> list[Prior]:
    """Return the plans of ``prior="auto"``: those for any signal, and the one for a picture."""
    plans = sparse_and_dense_plans(properties, limits)
    if count_axes(properties.shape) > 1 and properties.fit_offset is not True:
        ForPictures = Compact if properties.shift_invariant else Smooth
        plans.append(ForPictures(properties, limits))
    return plans
