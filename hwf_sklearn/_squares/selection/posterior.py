"""Draw supports from their posterior near a square, for its credible sets."""

from collections.abc import Sequence

import numpy as np

from ..._data.design.setup import Setup
from ..._stepwise.columns import GroupedColumns
from ..._stepwise.credible_sets import (
    CredibleSets,
    free_groups,
    sets_from_draws,
)
from ..._stepwise.gibbs import EMPTY, MOST_CANDIDATES, gibbs_draws, log_prior_odds
from ..._utils import Array
from ..law.detector import Measurements
from ..records.candidate import Candidate, design_of, signals_of
from .linearised import LinearisedModel

# A group is sure if it beats every other choice for its slot by this many nats.
_SURE_NATS = 40.0


def credible_sets_of(
    setup: Setup,
    measurements: Sequence[Measurements],
    candidates: Sequence[Candidate],
    support: Array,
    coverage: float,
) -> CredibleSets:
    """Return the sets of some targets that have one support. A forced group is its own set."""
    design = design_of(setup.design, list(candidates))
    columns = GroupedColumns(design)
    signals = signals_of(design, list(candidates))
    pairs = zip(measurements, signals, strict=True)
    models = [LinearisedModel(columns, target, signal) for target, signal in pairs if signal.any()]
    selected = free_groups(columns, support)
    draws = None
    if models and len(selected):
        offset = np.intersect1d(columns.groups_of(signals), columns.offset)
        draws = draw_supports(models, selected, np.r_[columns.forced, offset])
    return sets_from_draws(setup, columns, support, draws, coverage)


def draw_supports(models: list[LinearisedModel], selected: Array, fixed: Array) -> Array:
    """Return draws of the slots as rows, for targets on one support. Each also has ``fixed``.

    A group that nothing comes near replacing keeps its slot, and is projected out once.
    """
    columns = models[0].columns
    allowed = (columns.sizes > 0) & (np.arange(len(columns.sizes)) < columns.n_groups)
    allowed[fixed] = False
    log_prior = log_prior_odds(len(selected), int(allowed.sum()))
    is_sure, relevance = _first_look(models, selected, fixed, allowed, log_prior)
    order = np.argsort(-relevance, kind="stable")[: np.count_nonzero(relevance > -np.inf)]
    count = np.count_nonzero(columns.sizes[order].cumsum() <= MOST_CANDIDATES)
    candidates = np.union1d(order[:count], selected[~is_sure])
    if len(candidates) == 0:
        return selected[None]
    restricted = [model.restricted(candidates, np.r_[fixed, selected[is_sure]]) for model in models]
    draws = gibbs_draws(restricted, candidates.searchsorted(selected[~is_sure]), log_prior)
    draws = np.where(draws == EMPTY, EMPTY, candidates[draws])
    return np.hstack([np.tile(selected[is_sure], (len(draws), 1)), draws])


def _first_look(
    models: list[LinearisedModel], selected: Array, fixed: Array, allowed: Array, log_prior: float
) -> tuple[Array, Array]:
    """Mask the selected groups that are sure, and return each other's best odds in any slot.

    Those are relative to the slot's best choice, and -inf for a group that cannot be drawn.
    """
    is_free = allowed.copy()
    is_free[selected] = False
    places = zip(*(model.odds_in_each_place(selected, fixed) for model in models), strict=True)
    relevance = np.where(is_free, np.sum(next(places), axis=0) + log_prior, -np.inf)
    is_sure = np.zeros(len(selected), bool)
    for place, odds in enumerate(places):
        nats = np.sum(odds, axis=0) + log_prior
        rivals = np.where(is_free, nats, -np.inf)
        is_sure[place] = nats[selected[place]] > max(rivals.max(), 0) + _SURE_NATS
        relevance = np.maximum(relevance, rivals - max(nats[selected[place]], 0))
    return is_sure, relevance
