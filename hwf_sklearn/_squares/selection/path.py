"""The fits of every size around one fit, on nested supports.

Backward elimination orders the fit's own groups, and forward selection those that follow, both in
the model linearised at the fit. The support of size s is then the first s groups. So one QR
factorisation serves all sizes, which are refined together by projecting their gradients.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ..._data.design.design import Design, most_entries
from ..._stepwise.columns import WeightedColumns
from ..._utils import Array, abs2, real_view, row_energy
from ..law.base import Loss
from .floating import row_weights

# The refinement ends after so many steps, or once no size gains this share of its loss.
_PATH_STEPS = 20
_LEAST_PATH_GAIN = 2e-3


class NestedFits(NamedTuple):
    """One fit for each number of free groups from 0 up. Sizes not reached have infinite loss."""

    signals: Array
    #: The mean squared gap, and the number of columns of X.
    losses: Array
    n_columns: Array


def nested_path(
    design: Design, loss: Loss, signal: Array, count: int, *, exact: bool, correlated: bool
) -> NestedFits:
    """Return the fits of up to ``count`` groups, beside the forced ones and any offset."""
    field = design.forward(signal[None])
    slope, gap = loss.linearise(field)
    columns = WeightedColumns(design, row_weights(slope))
    goal = field * columns.weights + slope * gap / columns.weights
    support = columns.groups_of(signal[None])
    fixed = np.r_[support[support >= columns.n_groups], columns.forced]
    length = len(fixed) + count
    order = _backward_order(columns, support, fixed, field * columns.weights)
    orders = [order if exact else _extended(columns, order, goal, length)]
    if correlated:  # A group that stands in for several may be the best of a small support.
        orders.append(_extended(columns, fixed, goal, min(length, len(support))))
    best = NestedFits(
        signals=np.zeros((count + 1, len(signal)), signal.dtype),
        losses=np.full(count + 1, np.inf),
        n_columns=np.zeros(count + 1, int),
    )
    for order in orders:
        path = _fitted(columns, loss, order[:length], len(fixed), goal)
        better = np.flatnonzero(path.losses < best.losses[: len(path.losses)])
        for whole, part in zip(best, path, strict=True):
            whole[better] = part[better]
    return best


def _backward_order(columns: WeightedColumns, support: Array, fixed: Array, field: Array) -> Array:
    """Return the fixed groups, and then the others by how long elimination keeps them."""
    left = np.r_[fixed, np.setdiff1d(support, fixed)]
    removed = []
    index = columns.members(left[None])[0]
    chosen = columns[index]
    gram = columns.inner(chosen, chosen)
    sums = columns.inner(chosen, field)
    labels = left.repeat(columns.sizes[left])
    while len(left) > len(fixed):
        kept = np.isin(labels, left)
        inverse = columns.invert(gram[np.ix_(kept, kept)][None])
        losses = columns.losses(left[None], inverse, (inverse @ sums[kept]).swapaxes(1, 2))[0]
        weakest = len(fixed) + (losses / columns.sizes[left])[len(fixed) :].argmin()
        removed.append(left[weakest])
        left = np.delete(left, weakest)
    return np.r_[fixed, removed[::-1]].astype(int)


def _extended(columns: WeightedColumns, order: Array, goal: Array, length: int) -> Array:
    """Return an order with further groups, by gain a column as in orthogonal least squares."""
    design, sizes = columns.design, columns.sizes
    free = (sizes > 0) & (np.arange(len(sizes)) < columns.n_groups)
    correlations = columns.correlate(goal)[0]
    outside = columns.energy
    # Every column's coordinates in an orthonormal basis of the groups so far.
    within = np.zeros((0, design.shape[1]), np.result_type(design.signal_dtype, float))
    for place in range(length):
        if place == len(order):
            if columns.are_single_columns:
                gains = abs2(correlations) / np.maximum(outside, columns.rounding)
            else:
                gains = columns.group_gains(within[None], correlations[None, None])[0]
            adds = (outside > 2 * columns.rounding) & (not design.positive or correlations > 0)
            usable = free & (columns.groups.sums(adds) > 0)
            usable &= sizes <= most_entries(design) - sizes[order].sum()
            if not usable.any():
                break
            order = np.r_[order, np.where(usable, gains / np.maximum(sizes, 1), -1).argmax()]
        free[order[place]] = False
        for column in columns.members(order[None, place : place + 1])[0]:
            if outside[column] > 2 * columns.rounding[column]:
                root = np.sqrt(outside[column])
                row = (columns.products(column[None])[0] - within[:, column].conj() @ within) / root
                correlations = correlations - correlations[column] / root * row.conj()
                within = np.vstack([within, row])
                outside = outside - abs2(row)
    return order


def _fitted(
    columns: WeightedColumns, loss: Loss, order: Array, n_fixed: int, goal: Array
) -> NestedFits:
    """Return the fits of the first groups of an order, for each number from the fixed ones on."""
    design, weights = columns.design, columns.weights

    def flat(values: Array) -> Array:
        return real_view(values) if design.entry_dof == 1 else values

    index = columns.members(order[None])[0][: len(weights)]
    ends = np.r_[0, columns.sizes[order].cumsum()][n_fixed:]
    basis, triangle = np.linalg.qr(flat(columns[index]).T)
    places = np.flatnonzero(abs2(triangle.diagonal()) > columns.rounding[index])
    if len(places) < len(index):  # The others are in the span of earlier ones.
        basis, triangle = np.linalg.qr(flat(columns[index[places]]).T)
    used = places < ends[:, None]

    def linearised(parts: Array) -> tuple[Array, Array]:
        slope, gap = loss.linearise((parts @ basis.T).view(goal.dtype) / weights)
        return flat(slope * (gap / weights)) @ basis.conj() * used, row_energy(gap) / len(weights)

    parts = flat(goal) @ basis.conj() * used
    rates = np.ones((len(used), 1))
    steps, losses = linearised(parts)
    for _ in range(_PATH_STEPS):
        moved = parts + rates * steps
        new_steps, new_losses = linearised(moved)
        better = new_losses < losses
        change = abs(new_losses - losses) / (losses + 1e-20)
        for old, new in ((parts, moved), (steps, new_steps), (losses, new_losses)):
            old[better] = new[better]
        rates[~better] /= 2
        if not (change > _LEAST_PATH_GAIN).any():
            break
    signals = np.zeros((len(used), design.shape[1]), design.signal_dtype)
    signals[:, index[places]] = solve_triangular(triangle, parts.T, check_finite=False).T
    if len(places) < len(index) and not columns.are_single_columns:
        fields = (parts @ basis.T).view(goal.dtype)
        for signal, field, end in zip(signals, fields, ends, strict=True):
            signal[index[:end]] = _least_norm(columns, index[:end], field) if end else 0
    return NestedFits(
        signals=signals,
        losses=losses,
        n_columns=ends - np.count_nonzero(index >= design.n_features),
    )


def _least_norm(columns: WeightedColumns, index: Array, field: Array) -> Array:
    """Return the smallest values on these columns that give this field."""
    chosen = columns[index[None]]
    return (columns.gram_inverse(chosen) @ columns.inner(chosen, field[None, None]))[0, :, 0]
