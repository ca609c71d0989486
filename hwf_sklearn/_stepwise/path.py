"""The fits of every size around one fit, on nested supports.

Backward elimination orders the fit's own columns, and forward selection those that follow, both in
the model linearised at the fit. The support of size s is then the first s columns. So one QR
factorisation serves all sizes, which are refined together by projecting their gradients.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .._design.design import Design
from .._law.base import Loss
from .._utils import Array, abs2, real_view, row_energy
from .beam import WeightedColumns
from .floating import row_weights

# The refinement ends after so many steps, or once no size gains this share of its loss.
_MOST_STEPS, _LEAST_GAIN = 20, 2e-3


class Path(NamedTuple):
    """One signal for each size from 1 up, and its mean squared gap."""

    signals: Array
    losses: Array


def nested_path(
    design: Design, loss: Loss, signal: Array, count: int, *, exact: bool, correlated: bool
) -> Path:
    """Return the fits of ``count`` sizes. An offset that the signal has is in all of them.

    A size that has no column left to add has an infinite loss.
    """
    field = design.forward(signal[None])
    slope, gap = loss.linearise(field)
    columns = WeightedColumns(design, row_weights(slope[0]))
    n, index = design.n_features, np.flatnonzero(signal)
    offset, target = index[index >= n], field * columns.weights + slope * gap / columns.weights
    order = np.r_[offset, _backward_order(columns, index, signal[index], int(np.sum(index < n)))]
    orders = [order if exact else _extended(columns, order, target, count + len(offset))]
    if correlated:  # A column that stands in for several may be the best of a small support.
        orders.append(_extended(columns, offset, target, min(count + len(offset), len(index))))
    paths = [
        _fitted(columns, loss, order[: count + len(offset)], len(offset), target)
        for order in orders
    ]
    signals, losses = np.zeros((count, len(signal)), signal.dtype), np.full(count, np.inf)
    for path in paths:
        better = np.flatnonzero(path.losses < losses[: len(path.losses)])
        signals[better], losses[better] = path.signals[better], path.losses[better]
    return Path(signals, losses)


def _backward_order(columns: WeightedColumns, index: Array, values: Array, count: int) -> Array:
    """Order the first ``count`` of these columns by how long elimination keeps them."""
    inverse, left = np.linalg.inv(columns.gram(columns[index[None]]))[0], np.arange(count)
    removed = []
    while len(left):
        weakest = left[(abs2(values[left]) / inverse.diagonal().real[left]).argmin()]
        shares = inverse[:, weakest] / inverse[weakest, weakest]
        values = values - shares * values[weakest]
        inverse = inverse - np.outer(shares, inverse[weakest])
        left = left[left != weakest]
        removed.append(weakest)
    return index[removed[::-1]]


def _extended(columns: WeightedColumns, order: Array, target: Array, length: int) -> Array:
    """Add columns to an order by their gain, as orthogonal least squares does."""
    design, known = columns.design, len(order)
    if known >= length:
        return order
    free = design.active & (np.arange(design.shape[1]) < design.n_features)
    free[order] = False
    correlations = columns.correlate(target)[0]
    within = np.zeros((length, design.shape[1]), np.result_type(design.signal_dtype, float))
    if known:
        within[:known] = columns.within(order[None])[0]
        parts = np.linalg.solve(within[:known, order].conj().T, correlations[order])
        correlations = correlations - parts @ within[:known].conj()
    outside = columns.energy - abs2(within).sum(axis=0)
    for size in range(known, length):
        free &= outside > 2 * columns.rounding
        usable = free & (correlations > 0) if design.positive else free
        if not usable.any():
            break
        gains = abs2(correlations) / np.maximum(outside, columns.rounding)
        best = np.where(usable, gains, -1).argmax()
        root, order, free[best] = np.sqrt(outside[best]), np.r_[order, best], False
        within[size] = (columns.products(best[None])[0] - within[:, best].conj() @ within) / root
        correlations = correlations - correlations[best] / root * within[size].conj()
        outside = outside - abs2(within[size])
    return order


def _fitted(
    columns: WeightedColumns, loss: Loss, order: Array, n_fixed: int, target: Array
) -> Path:
    """Fit the first columns of an order, for each number of them beyond the fixed ones."""
    design, weights = columns.design, columns.weights
    flat = real_view if design.entry_dof == 1 else np.asarray
    order = order[: len(weights)]
    basis, triangle = np.linalg.qr(flat(columns[order]).T)
    used = np.tri(len(order), dtype=bool)[n_fixed:]

    def linearised(parts: Array) -> tuple[Array, Array]:
        slope, gap = loss.linearise((parts @ basis.T).view(target.dtype) / weights)
        return flat(slope * (gap / weights)) @ basis.conj() * used, row_energy(gap) / len(weights)

    parts, rates = flat(target) @ basis.conj() * used, np.ones((len(used), 1))
    steps, losses = linearised(parts)
    for _ in range(_MOST_STEPS):
        moved = parts + rates * steps
        new_steps, new_losses = linearised(moved)
        better, change = new_losses < losses, abs(new_losses - losses) / (losses + 1e-20)
        for old, new in ((parts, moved), (steps, new_steps), (losses, new_losses)):
            old[better] = new[better]
        rates[~better] /= 2
        if not (change > _LEAST_GAIN).any():
            break
    signals = np.zeros((len(used), design.shape[1]), design.signal_dtype)
    signals[:, order] = solve_triangular(triangle, parts.T, check_finite=False).T
    return Path(signals, losses)
