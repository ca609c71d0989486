"""Credible sets from draws of the support, and those draws for a square."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from .._design.groups import Groups
from .._design.setup import Setup
from .._law.detector import Measurements
from .._records.candidate import Candidate, design_of, signals_of
from .._utils import Array, abs2, row_energy
from .columns import GroupedColumns
from .gibbs import EMPTY, MOST_CANDIDATES, gibbs_draws, log_prior_odds
from .linearised import LinearisedModel

# A group is sure if it beats every other choice for its slot by this many nats.
_SURE_NATS = 40.0


class CredibleSets(NamedTuple):
    """A set of columns and its probability for each selected group, and that of every column."""

    sets: list[Array]
    probabilities: Array
    inclusion: Array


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
    selected = _free_groups(columns, support)
    draws = None
    if models and len(selected):
        offset = np.intersect1d(columns.groups_of(signals), columns.offset)
        draws = draw_supports(models, selected, np.r_[columns.forced, offset])
    return sets_from_draws(setup, columns, support, draws, coverage)


def _free_groups(columns: GroupedColumns, support: Array) -> Array:
    """Return the groups of a support that take part in a fit, and are not forced."""
    groups = columns.design.groups
    chosen = groups.selected(support) & (columns.sizes[: columns.n_groups] > 0)
    return np.setdiff1d(np.flatnonzero(chosen), groups.forced)


def sets_from_draws(
    setup: Setup, columns: GroupedColumns, support: Array, draws: Array | None, coverage: float
) -> CredibleSets:
    """Return the sets of a support, given any draws of its groups as rows."""
    groups, count = setup.design.groups, columns.n_groups
    is_forced = np.isin(np.arange(count), groups.forced)
    sets: dict[np.integer, tuple[Array, float]] = {
        group: (np.array([group]), float(is_forced[group]))
        for group in np.flatnonzero(groups.selected(support))
    }
    inclusion = 1.0 * is_forced
    selected = _free_groups(columns, support)
    if draws is not None and len(selected):
        shares = _shares_of_twins(setup)
        inclusion = np.maximum(inclusion, _frequencies(draws, count) @ shares)
        for group, drawn in zip(selected, stand_ins(columns, selected, draws).T, strict=True):
            sets[group] = _smallest_set(_frequencies(drawn, count) @ shares, coverage)
    return CredibleSets(
        sets=[_columns_in_order(groups, members) for members, _ in sets.values()],
        probabilities=np.array([probability for _, probability in sets.values()]),
        inclusion=groups.columns_of(inclusion),
    )


def surest_sets(of_targets: list[CredibleSets], coverage: float) -> CredibleSets:
    """Return, for each group of one support, the smallest set that any target gives it."""
    places = zip(
        *(zip(some.sets, some.probabilities, strict=True) for some in of_targets), strict=True
    )
    best = [
        min(place, key=lambda pair: (-min(pair[1], coverage), len(pair[0]))) for place in places
    ]
    return CredibleSets(
        sets=[members for members, _ in best],
        probabilities=np.array([probability for _, probability in best]),
        inclusion=np.max([some.inclusion for some in of_targets], axis=0),
    )


def _columns_in_order(groups: Groups, members: Array) -> Array:
    """Return the columns of each of these groups in turn."""
    if groups.labels is None:
        return members
    return np.concatenate(
        [members[:0], *(np.flatnonzero(groups.labels == group) for group in members)]
    )


def _frequencies(draws: Array, n: int) -> Array:
    """Return the share of the draws that hold each of n groups."""
    return np.bincount(draws[draws != EMPTY], minlength=n) / len(draws)


def _shares_of_twins(setup: Setup) -> sparse.csr_array:
    """Return the map that divides the probability of twins and duplicates evenly among them."""
    design = setup.design
    count = design.groups.count(design.n_features)
    labels = design.groups.columns_of(np.arange(count))
    first = np.arange(count)
    for column, twin in setup.distances.twins.items():
        first[labels[column]] = labels[twin.first]
    for column, kept in design.duplicates.items():
        first[labels[column]] = first[labels[kept]]
    first[design.groups.forced] = count + np.arange(len(design.groups.forced))
    places = np.arange(count), first
    pooling = sparse.csr_array((np.ones(count), places))
    return pooling @ sparse.csr_array((1 / np.bincount(first)[first], places)).T


def _smallest_set(probabilities: Array, coverage: float) -> tuple[Array, float]:
    """Return the fewest groups whose probability reaches the coverage, or all that have any."""
    order = np.argsort(-probabilities, kind="stable")[: np.count_nonzero(probabilities)]
    members = order[: probabilities[order].cumsum().searchsorted(coverage - 1e-12) + 1]
    return members, min(float(probabilities[members].sum()), 1.0)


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


def stand_ins(columns: GroupedColumns, selected: Array, draws: Array) -> Array:
    """Return, for each draw, the group that takes the place of each selected one, or ``EMPTY``.

    Groups are paired so that the squared correlations of their columns add up to the most.
    """
    index = np.union1d(selected, draws[draws != EMPTY])
    values = columns.design.columns(columns.members(index[None])[0])
    values -= 0.999 * (
        values - columns.design.without_mean(values)
    )  # A constant keeps a direction.
    values /= np.sqrt(row_energy(values))[:, None]
    labels = np.arange(len(index)).repeat(columns.sizes[index])
    is_selected = np.isin(index, selected)[labels]
    likeness = Groups(labels=labels).sums(abs2(values[is_selected] @ values.conj().T))
    likeness = Groups(labels=selected.searchsorted(index[labels[is_selected]])).sums(likeness.T).T
    likeness /= np.sqrt(np.outer(columns.sizes[selected], columns.sizes[index]))
    found = np.full((len(draws), len(selected)), EMPTY)
    for row, draw in zip(found, draws, strict=True):
        drawn = draw[draw != EMPTY]
        places, partners = linear_sum_assignment(
            likeness[:, index.searchsorted(drawn)], maximize=True
        )
        row[places] = drawn[partners]
    return found
