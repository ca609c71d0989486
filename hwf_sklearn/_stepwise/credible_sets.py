"""Credible sets of columns, from posterior draws of the support."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from .._data.design.groups import Groups
from .._data.design.setup import Setup
from .._utils import Array, abs2, row_energy
from .columns import GroupedColumns
from .gibbs import EMPTY


class CredibleSets(NamedTuple):
    """A set of columns and its probability for each selected group, and that of every column."""

    sets: list[Array]
    probabilities: Array
    inclusion: Array


def free_groups(columns: GroupedColumns, support: Array) -> Array:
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
    selected = free_groups(columns, support)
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
