"""The normal scores of columns, in which a skewed column or a code such as -999 does no harm."""

import numpy as np
from scipy.special import ndtr, ndtri

from .._data.design.design import Design
from .._utils import Array, blocks, sampled

# Ranks stay this far from 0 and 1, so that no score is extreme: in a fit, and in a score test.
_TAIL_SHARE = 0.001
_SCREENED_TAIL_SHARE = 0.01
# A column's scores are interpolated between these of its quantiles.
_QUANTILES = np.r_[0, ndtr(np.linspace(-2.4, 2.4, 25)), 1]
# An extreme value is a code for "missing" if its gap is this many times the range of the others.
_CODE_GAP = 3.0
# Scores are multiplied by this to be held in one byte.
_STEPS_PER_SCORE = 50


def _normal_scores(shares: Array, tail: float) -> Array:
    return ndtri(tail + (1 - 2 * tail) * shares)


def score_table(column: Array) -> Array:
    """Return some rising values of a column in one row, and their normal scores in a second.

    A code for a missing value gets the score of the median.
    """
    ordered = np.sort(sampled(column))
    ordered[[0, -1]] = column.min(), column.max()
    codes = _codes(ordered)
    ordered = ordered[~np.isin(ordered, codes)] if codes else ordered
    values = np.unique(ordered[np.rint(_QUANTILES * (len(ordered) - 1)).astype(int)])
    ranks = (ordered.searchsorted(values) + ordered.searchsorted(values, "right")) / 2
    values = np.r_[values, codes]
    scores = np.r_[
        _normal_scores(ranks / len(ordered), _TAIL_SHARE),
        np.zeros(len(codes)),
    ]
    return np.array([values, scores])[:, values.argsort()]


def _codes(ordered: Array) -> list[float]:
    """Return the least or the largest of some sorted values, if it is far from all the others."""
    others = ordered[(ordered > ordered[0]) & (ordered < ordered[-1])]
    if 2 * len(others) < len(ordered):
        return []
    gap = _CODE_GAP * (others[-1] - others[0])
    ends = [(ordered[0], others[0]), (ordered[-1], others[-1])]
    return [end for end, neighbour in ends if gap > 0 and abs(end - neighbour) > gap]


def byte_scores(design: Design) -> Array:
    """Return a multiple of the normal scores of all columns, with one byte for each entry."""
    m, n = design.shape
    scores = np.zeros((n, m), np.int8)
    active = np.flatnonzero(design.active)
    for part in blocks(len(active), m, entries=2**16):
        scores[active[part]] = byte_scores_of(design.columns(active[part]))
    return scores.T


def byte_scores_of(columns: Array) -> Array:
    """Return the same for the columns in these rows, which are overwritten."""
    m = columns.shape[1]
    # The score at each sum of the first and the last place that a value has among the sorted ones.
    at_sum = _normal_scores(np.arange(1, 2 * m) / (2 * m), _SCREENED_TAIL_SHARE)
    at_sum = np.rint(_STEPS_PER_SCORE * at_sum).astype(np.int8)
    order = columns.argsort(axis=1)
    columns.sort(axis=1)
    scores = np.empty(columns.shape, np.int8)
    sums = _sums_of_places(columns[:, 1:] == columns[:, :-1])
    np.put_along_axis(scores, order, at_sum[sums], axis=1)
    return scores


def _sums_of_places(is_tied: Array) -> Array:
    """Return the first plus the last place of each sorted value, given which equal the next."""
    places = np.arange(is_tied.shape[1] + 1, dtype=np.int32)
    if not is_tied.any():
        return 2 * places[None]
    first = np.where(np.pad(is_tied, [(0, 0), (1, 0)]), 0, places)
    last = np.where(np.pad(is_tied, [(0, 0), (0, 1)]), places[-1], places)
    last = np.minimum.accumulate(last[:, ::-1], axis=1)[:, ::-1]
    return np.maximum.accumulate(first, axis=1) + last
