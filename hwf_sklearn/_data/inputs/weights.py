"""Sample weights: their check, repeated rows as weights, and the scaling of rows that they imply.

A weight multiplies the loss of its row, and only the ratios of weights matter. A row of weight 0
becomes a masked value, so nothing after this module tells the two apart.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.stats import rankdata

from ..._utils import Array, real_view
from ..design.operator import detector_shape_of, is_operator
from .arrays import masked_numbers
from .validation import RawMeasurements

# Weights are measured against this quantile of those that count.
_REFERENCE = 0.9
# Those that count are within this factor of the weight that so many rows reach.
_COUNTED_RANGE = 1e3
_HEAVIEST_ROWS = 20
# A weight below this multiple of the reference acts as 0 does.
_LEAST_WEIGHT_RATIO = 1e-9
# None counts as more than this multiple of it.
_MOST_WEIGHT_RATIO = 1e4
# Rows are compared and sorted if neither X nor y has more entries than this.
_MOST_SORTED = 2**20
# Rows could be equal by chance if independent columns would give this many equal pairs. Real
# columns are correlated, and give far more.
_CHANCE_PAIRS = 1e-4
# Weights may follow shot noise, as ``1 / (y + level)`` at one of these multiples of y's mean.
_SHOT_NOISE_LEVELS = np.array([1e6, 1.0, 0.2, 0.03, 0.003])


def check_weights(sample_weight: Any, X: Any) -> Array:
    """Return one weight for each row of X. A masked weight is 0."""
    weights, mask = masked_numbers(sample_weight, "sample_weight")
    m = X.shape[0]
    detector = detector_shape_of(X)
    if weights.shape not in ((), (m,), (m, 1), (1, m), detector):
        expected = f"({m},) or {detector}" if detector else f"({m},)"
        raise ValueError(
            f"sample_weight must have the shape of one target, {expected}, got {weights.shape}."
        )
    if weights.dtype.kind == "c":
        raise ValueError("sample_weight must be real, got complex values.")
    weights = weights.astype(float) if mask is None else np.where(mask, 0.0, weights)
    if not np.isfinite(weights).all():
        raise ValueError("sample_weight contains NaN or infinity. A weight of 0 drops a row.")
    if (weights < 0).any():
        raise ValueError(f"sample_weight must not be negative, got {weights.min():g}.")
    if not weights.any():
        raise ValueError("Every sample_weight is zero, which leaves no measurement.")
    return np.broadcast_to(weights.ravel(), m)


def _counted(weights: Array) -> Array:
    """Return the weights without the tiny ones, however many those are."""
    few = min(_HEAVIEST_ROWS, len(weights) // 10 + 1)
    return weights[weights >= np.partition(weights, -few)[-few] / _COUNTED_RANGE]


def typical_large(weights: Array) -> float:
    """Return a large weight, which neither a few huge ones move nor any number of tiny ones."""
    return float(np.quantile(_counted(weights), _REFERENCE, method="higher"))


def with_weights(y: RawMeasurements, weights: Array) -> RawMeasurements:
    """Return y with the rows of weight 0 masked, and with the other weights if they differ."""
    if y.measured is not None:
        left = (y.measured & (weights > 0)).any(axis=1)
        if not left.all():
            raise ValueError(
                f"Every value of target {left.argmin()} is masked or has a sample_weight of zero."
            )
        weights = weights * y.measured.any(axis=0)
    weights = weights / typical_large(weights[weights > 0])
    used = weights > _LEAST_WEIGHT_RATIO
    weights = np.minimum(weights, _MOST_WEIGHT_RATIO) * used
    return y.without(~used)._replace(weights=weights if np.ptp(weights[used]) else None)


def weighted(X: Any, y: RawMeasurements, sample_weight: Any) -> tuple[Any, RawMeasurements]:
    """Return X and y with their weights, where copies of a row have become one heavier row.

    A copy, such as resampling makes, is no further measurement. But if any equal rows of X differ
    in y, or rows could be equal by chance, all are independent replicates, and stay. Weighted rows
    are sorted, so that whole weights give exactly the fit that repeated rows do.
    """
    weights = np.ones(X.shape[0]) if sample_weight is None else check_weights(sample_weight, X)
    given = y if sample_weight is None else with_weights(y, weights)
    if is_operator(X) or max(X.shape[1], len(y.values)) * X.shape[0] > _MOST_SORTED:
        return X, given
    rows = np.arange(X.shape[0])
    if given.measured is not None:
        rows = rows[given.measured.any(axis=0)]
    ordered = np.sort(given.values[0, rows])
    if given.weights is None and (ordered[1:] != ordered[:-1]).all():
        return X, given
    table = (X.toarray() if sparse.issparse(X) else X)[rows]
    loaded = given.of(slice(None))
    _, first, copies = np.unique(_as_bytes(table), return_index=True, return_inverse=True)
    parts = [part[:, rows] for part in (loaded.values, loaded.measured) if part is not None]
    if any((part[:, first[copies]] != part).any() for part in parts):
        return X, given
    if given.weights is None and len(first) == len(rows):
        return X, given
    if _may_coincide(np.hstack([real_view(table[first]), parts[0].T[first]])):
        return X, given
    values, *masks = (part[:, first] for part in parts)
    merged = y._replace(values=values, measured=next((m for m in masks if not m.all()), None))
    return table[first], with_weights(merged, np.bincount(copies, weights[rows]))


def _may_coincide(rows: Array) -> bool:
    """Whether some distinct rows take so few values that others like them may be equal."""
    n_ties = rankdata(rows, "max", axis=0) - rankdata(rows, "min", axis=0)
    chances = n_ties.mean(axis=0) / len(rows)
    return bool(len(rows) ** 2 / 2 * chances.prod() > _CHANCE_PAIRS)


def _as_bytes(table: Array) -> Array:
    """Return each row as one item, which can be compared and sorted."""
    return np.ascontiguousarray(table).view(f"V{table.itemsize * table.shape[1]}")[:, 0]


def amplitude_weights(weights: Array, y: Array) -> Array:
    """Return how precise the amplitude of each row is, beside those of equally bright rows.

    The root of y is as noisy in a dim row as in a bright one under shot noise. So whatever part of
    the weights only undoes that noise is taken out.
    """
    counts = np.minimum(weights / np.median(_counted(weights)), 1)
    light = np.maximum(y, 0)
    candidates = weights * (
        light / (np.average(light, weights=counts) or 1) + _SHOT_NOISE_LEVELS[:, None]
    )
    logs = np.log(candidates)
    logs -= np.average(logs, 1, counts, keepdims=True)
    return candidates[np.average(logs**2, 1, counts).argmin()]
