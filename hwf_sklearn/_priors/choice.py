"""Which priors take part, and in what order. A new prior is added here."""

from collections.abc import Callable
from typing import Any

from .._design.properties import Properties
from .._methods.base import Limits
from .._problem import Ranking
from .._solvers.amp import message_passing
from .._solvers.shrinkwrap import count_axes
from .._utils import Array
from .base import Prior
from .compact import Compact
from .dense import Dense
from .smooth import Denoised, Smooth
from .sparse import FourierSparse, Sparse


def choose_priors(
    properties: Properties,
    wanted: str | Callable[[Array, float], Any],
    bound: int | None,
    limits: Limits,
) -> list[Prior]:
    """Return the priors for ``PhaseRetrieval(wanted, n_nonzero_coefs=bound)``, cheapest first."""
    if callable(wanted):
        return [Denoised(properties, limits, wanted)]
    messages = message_passing(properties.design)
    sparse = Sparse(properties, limits, messages)
    if properties.shift_invariant:
        sparse = FourierSparse(properties, limits, messages, bound)
    compact, dense, smooth = (kind(properties, limits) for kind in (Compact, Dense, Smooth))
    if wanted != "auto" or bound is not None:
        return [{one.name: one for one in (sparse, compact, dense, smooth)}.get(wanted, sparse)]
    priors: list[Prior] = [sparse]
    if properties.determined:
        # Projections on a stored X cost less than one restart of message passing does.
        matrix = properties.design.matrix
        first = matrix.has_first_guess or (matrix.stored and not properties.shift_invariant)
        priors = [dense, sparse] if first else [sparse, dense]
    if count_axes(properties.shape) > 1 and properties.fit_offset is not True:
        priors.append(compact if properties.shift_invariant else smooth)
    return priors


def default_priors(properties: Properties) -> list[Prior]:
    """Return the sparse prior alone, at its own limits."""
    return choose_priors(properties, "sparse", None, Limits())


def priors_with_restarts(ranking: Ranking) -> frozenset[str]:
    """Name the priors whose solvers gave these candidates. A refit gives only one."""
    names = [candidate.prior for candidate in ranking]
    return frozenset(name for name in names if names.count(name) > 1)


def brief_priors(properties: Properties, names: frozenset[str]) -> list[Prior]:
    """Return these priors, with limits that make a failure cheap."""
    limits = Limits(n_restarts=8, max_iter=60)
    priors = [
        prior for prior in choose_priors(properties, "auto", None, limits) if not prior.refits_last
    ]
    return [prior for prior in priors if prior.name in names] or priors[:1]
