"""Which priors take part, and in what order. A new prior is added here."""

from collections.abc import Callable
from typing import Any

from .._design.properties import Traits
from .._problem import Pool
from .._solvers.shrinkwrap import count_axes
from .._utils import Array
from .base import Budget, Prior
from .compact import Compact
from .dense import Dense
from .smooth import Denoised, Smooth
from .sparse import ShiftBlindSparse, Sparse, message_passing


def choose_priors(
    traits: Traits, wanted: str | Callable[[Array, float], Any], bound: int | None, budget: Budget
) -> list[Prior]:
    """Return the priors for ``PhaseRetrieval(wanted, n_nonzero_coefs=bound)``, cheapest first."""
    if callable(wanted):
        return [Denoised(traits, budget, wanted)]
    messages = message_passing(traits.design)
    sparse = Sparse(traits, budget, messages)
    if traits.shift_blind:
        sparse = ShiftBlindSparse(traits, budget, messages, bound)
    compact, dense, smooth = (kind(traits, budget) for kind in (Compact, Dense, Smooth))
    if wanted != "auto" or bound is not None:
        return [{one.name: one for one in (sparse, compact, dense, smooth)}.get(wanted, sparse)]
    priors: list[Prior] = [sparse]
    if traits.determined:
        # Projections on a stored X cost less than one restart of message passing does.
        matrix = traits.design.matrix
        first = matrix.offers_guess or (matrix.stored and not traits.shift_blind)
        priors = [dense, sparse] if first else [sparse, dense]
    if count_axes(traits.shape) > 1 and traits.fit_offset is not True:
        priors.append(compact if traits.shift_blind else smooth)
    return priors


def default_priors(traits: Traits) -> list[Prior]:
    """Return the sparse prior alone, at its own limits."""
    return choose_priors(traits, "sparse", None, Budget())


def searched_priors(pool: Pool) -> frozenset[str]:
    """Name the priors whose searches gave this pool. A refit leaves only one answer."""
    names = [answer.prior for answer in pool]
    return frozenset(name for name in names if names.count(name) > 1)


def brief_priors(traits: Traits, names: frozenset[str]) -> list[Prior]:
    """Return these priors, with a budget that makes a failure cheap."""
    budget = Budget(n_restarts=8, max_iter=60)
    priors = [
        prior for prior in choose_priors(traits, "auto", None, budget) if not prior.refits_last
    ]
    return [prior for prior in priors if prior.name in names] or priors[:1]
