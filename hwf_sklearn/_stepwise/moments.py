"""Search the ranks of a tall table by the first two moments of its columns.

Where a signal is so weak that only all the rows show it, expectation-maximisation would take
thousands of steps. The direction in which the columns' covariance changes most with y is then as
good. It is the principal Hessian direction of Li (1992). Least squares gives a field of one sign.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from .._data.design.design import Design
from .._data.scatter import kish_factor
from .._runtime.monitor import checkpoint
from .._utils import Array, abs2, blocks, largest
from .ranks import ONE_SIGN_OFFSET, RankFit, at_ranks, price_of

# The moments are those of at most this many columns.
_MOST_MOMENT_COLUMNS = 512
# A fit keeps at most this many of them.
_MOST_KEPT = 32
# Directions in which the columns have less than this share of their largest variance are left out.
_LEAST_VARIANCE_SHARE = 1e-9


class Moments(NamedTuple):
    """The covariance of some columns, and their first two moments under the normal scores of y."""

    covariance: Array
    first: Array
    second: Array

    def of(self, places: Array) -> "Moments":
        """Return the moments of some of the columns."""
        both = np.ix_(places, places)
        return Moments(
            covariance=self.covariance[both], first=self.first[places], second=self.second[both]
        )


class Direction(NamedTuple):
    """The values of a field of variance 1."""

    values: Array
    #: The share of the scores' variance that it explains, and the variance of each value over that.
    share: float
    variances: Array
    #: The mean that the field should have.
    mean: complex


#: Returns the best field of one kind on all the columns of some moments, given ``field_dof``.
FindDirection = Callable[[Moments, int], Direction]


def moment_searches(design: Design, y: Array, weights: Array) -> list[RankFit]:
    """Return a fit of each kind for the targets in the rows of y, best first.

    No row of the design may be scaled.
    """
    rows = len(weights) / kish_factor(weights)
    kinds: list[FindDirection] = [
        partial(_hessian_direction, rises=False),
        partial(_hessian_direction, rises=True),
        _least_squares_direction,
    ]
    signals = np.zeros((len(kinds), len(y), design.shape[1]), design.signal_dtype)
    gains = np.zeros(signals.shape[:2])
    for target, values in enumerate(y):
        scores = at_ranks(ndtri, values, weights)
        scores -= np.average(scores, weights=weights)
        scores /= np.sqrt(np.average(scores**2, weights=weights)) or 1
        index = _likeliest_columns(design, scores * weights)
        moments = _moments(design, index, scores, weights)
        for number, find in enumerate(kinds):
            places, direction = _sparse_direction(design, moments, find, rows)
            signal, field = _signal(design, index[places], direction, weights)
            signals[number, target] = signal
            share = max(_explained(scores, abs(field) ** power, weights) for power in (1, 2))
            gains[number, target] = -rows / 2 * np.log1p(-min(share, 1 - 1 / rows))
    fits = [
        RankFit(signals=found, losses=np.ones(1), gains=gain, price=price_of(design, found, rows))
        for found, gain in zip(signals, gains, strict=True)
    ]
    return sorted(fits, key=lambda fit: -fit.evidence)


def _likeliest_columns(design: Design, scores: Array) -> Array:
    """Return all columns of X, or of many, those whose value or size follows the scores."""
    active = np.flatnonzero(design.active[: design.n_features])
    if len(active) <= _MOST_MOMENT_COLUMNS:
        return active
    by_value = abs2(design.adjoint(scores[None].astype(design.dtype)))[0] / design.deviations**2
    by_size = design.energy(scores[None])[0] ** 2 / design.kurtosis
    return active[largest((by_value + by_size)[None, active], _MOST_MOMENT_COLUMNS)[0]]


def _moments(design: Design, index: Array, scores: Array, weights: Array) -> Moments:
    """Return the moments of these columns, from one pass over their rows."""
    shares = weights / weights.sum()
    dtype = np.result_type(design.dtype, float)
    covariance, second = np.zeros((2, len(index), len(index)), dtype)
    means, first = np.zeros((2, len(index)), dtype)
    centre = None  # Any value near the mean keeps rounding small.
    for part, block in _row_blocks(design, index):
        centre = block.mean(axis=0) if centre is None else centre
        block -= centre
        weighted = block.conj().T * shares[part]
        means += weighted.sum(axis=1)
        covariance += weighted @ block
        weighted *= scores[part]
        first += weighted.sum(axis=1)
        second += weighted @ block
    covariance -= np.outer(means, means.conj())
    second -= np.outer(first, means.conj()) + np.outer(means, first.conj())
    moments = Moments(covariance=covariance, first=first, second=second)
    return Moments._make(part.real for part in moments) if design.entry_dof == 1 else moments


def _row_blocks(design: Design, index: Array) -> Iterator[tuple[slice, Array]]:
    """Yield some columns of the design, up to a constant each, in blocks of its rows."""
    data = design.matrix.data
    columns: Array | slice = index
    if sparse.issparse(data):  # Its columns are picked once, and not in each block.
        data = data[:, index].tocsr()
        columns = slice(None)
    for part in blocks(design.shape[0], len(index)):
        checkpoint()
        block = data[design.rows_at(part)][:, columns]
        block = block.toarray() if sparse.issparse(block) else block
        yield part, block * design.column_gain[index].astype(float)


def _whitened(moments: Moments) -> tuple[Array, Array, Array]:
    """Return the map that whitens the columns, their whitened first moment, and its variances."""
    variances, axes = np.linalg.eigh(moments.covariance)
    least = _LEAST_VARIANCE_SHARE * variances[-1]
    whitening = axes * (variances > least) / np.sqrt(np.maximum(variances, least) + 1e-100)
    return whitening, whitening.conj().T @ moments.first, abs2(whitening).sum(axis=1) + 1e-100


def _least_squares_direction(moments: Moments, field_dof: int) -> Direction:
    """Return the best field of one sign, which is the regression of the scores on the columns."""
    whitening, slope, variances = _whitened(moments)
    size = float(np.linalg.norm(slope))
    return Direction(
        values=whitening @ slope / (size or 1),
        share=size**2,
        variances=variances,
        mean=ONE_SIGN_OFFSET,
    )


def _hessian_direction(moments: Moments, field_dof: int, *, rises: bool) -> Direction:
    """Return the best field whose magnitude rises with y, or falls: an extreme eigenvector."""
    whitening, slope, variances = _whitened(moments)
    curvatures, directions = np.linalg.eigh(whitening.conj().T @ moments.second @ whitening)
    end = -1 if rises else 0
    curvature, direction = curvatures[end], directions[:, end]
    mean = np.vdot(slope, direction) / (curvature or 1)
    # The square of a normal field has a variance of 2, or of 1 if it is complex.
    share = curvature**2 * field_dof / 2
    return Direction(
        values=whitening @ direction,
        share=share,
        variances=variances,
        mean=mean if abs(mean) < 1 else 0.0,
    )


def _sparse_direction(
    design: Design, moments: Moments, find: FindDirection, rows: float
) -> tuple[Array, Direction]:
    """Return the places of the columns that earn their price, and their field.

    Backward elimination begins at those that stand out most, beside all others or alone.
    """
    whole = find(moments, design.field_dof)
    alone = abs2(moments.covariance @ whole.values) / (moments.covariance.diagonal().real + 1e-100)
    worths = np.array([abs2(whole.values) / whole.variances, alone])
    places = np.flatnonzero(largest(worths, _MOST_KEPT // 2).any(axis=0))
    price = np.log(design.n_features) + design.entry_dof * np.log(rows) / 2
    fits = []
    while len(places):
        direction = find(moments.of(places), design.field_dof)
        fits.append((rows * direction.share / 2 - price * len(places), places, direction))
        places = np.delete(places, (abs2(direction.values) / direction.variances).argmin())
    return max(fits, key=lambda fit: fit[0])[1:]


def _signal(
    design: Design, index: Array, direction: Direction, weights: Array
) -> tuple[Array, Array]:
    """Return a direction as a signal, with any offset that gives it its mean, and its field."""
    coef = np.zeros((1, design.n_features), design.signal_dtype)
    coef[0, index] = direction.values * design.column_gain[index]
    if design.positive:
        coef = abs(coef)
    field = design.forward(design.from_coef(coef))[0]
    if design.shape[1] == design.n_features:
        return design.from_coef(coef)[0], field
    offset = direction.mean - np.average(field, weights=weights)
    return design.from_coef(coef, offset)[0], field + offset


def _explained(scores: Array, values: Array, weights: Array) -> float:
    """Return the share of the scores' variance that a line in these values explains."""
    values = values - np.average(values, weights=weights)
    variance = np.average(values**2, weights=weights)
    return float(np.average(scores * values, weights=weights) ** 2 / variance) if variance else 0.0
