"""Rough tests of all columns against a residual, each by one product with X.

A *pull* is a weighted residual, times any slope. Its product with a column is that column's score.
"""

import numpy as np
from scipy import sparse

from .._runtime.monitor import checkpoint
from .._utils import CACHED_ENTRIES, Array, abs2, blocks, largest, row_energy
from .table import Table

#: The powers of the anchor and of the other column in each kind of product.
PRODUCT_POWERS = ((1, 1), (2, 1), (1, 2), (2, 2))
# At most this many pairs of each kind go on to a full test.
_TESTED_PAIRS = 8
# The search for pairs among unused columns may take this many multiplications.
_UNUSED_PAIR_WORK = 2**31
# Its anchors may have this many entries.
_ANCHOR_ENTRIES = 2**20
# At most this many of those are in hand at once, and fewer beside a small X.
_PULL_ENTRIES = 2**19
# A product with a sparse matrix takes this many times as long for each entry.
_SPARSE_COST = 64


def powers_of(scores: Array, power: int) -> Array:
    """Return some scores, or their standardised squares."""
    if power == 1:
        return scores
    squares = abs2(scores)
    squares -= squares.mean(axis=1, keepdims=True)
    return squares / (squares.std(axis=1, keepdims=True) + 1e-3)


def likeliest_anchors(table: Table, pull: Array) -> Array:
    """Return as many columns as X affords for pairs: those in which the residual spreads most."""
    data = table.ranked.matrix.data
    work = int(data.size) * (_SPARSE_COST if sparse.issparse(data) else 1)
    count = max(min(_UNUSED_PAIR_WORK // work, _ANCHOR_ENTRIES // table.m), 1)
    scores = np.where(table.varying, bend_scores(table, abs(pull)), -np.inf)
    return np.flatnonzero(largest(scores[None], count)[0] & table.varying)


def likeliest_pairs(table: Table, anchors: Array, pull: Array) -> list[Array]:
    """Return, for each kind of product, a few pairs of columns whose one step is beyond chance."""
    sizes, partners = [], []
    entries = min(max(table.ranked.matrix.data.size // 4, CACHED_ENTRIES * 2), _PULL_ENTRIES)
    for part in blocks(len(anchors), max(table.m, table.n), entries):
        checkpoint()
        some = anchors[part]
        scores = table.scores(some)
        pulls = np.concatenate([scores, powers_of(scores, 2)])
        pulls *= pull
        steps = np.array([line_steps(table, pulls), bend_steps(table, pulls)]) * table.varying
        steps = steps.reshape(len(PRODUCT_POWERS), len(some), table.n)
        steps[:, np.arange(len(some)), some] = 0
        sizes.append(steps.max(axis=2))
        partners.append(steps.argmax(axis=2))
    chance = 2 * np.log(len(anchors) * table.n) * float(pull @ pull)
    pairs = []
    for steps, others in zip(np.hstack(sizes), np.hstack(partners), strict=True):
        best = np.argsort(-steps)[: min(_TESTED_PAIRS, np.sum(steps > chance))]
        pairs.append(np.c_[anchors[best], others[best]])
    return pairs


def has_product(table: Table, pull: Array, least: float) -> bool:
    """Whether the squared t of some product of a likely anchor and a column is above ``least``."""
    anchors = likeliest_anchors(table, pull)
    for part in blocks(len(anchors), max(table.m, table.n), _PULL_ENTRIES):
        pulls = table.scores(anchors[part]) * pull
        # The sandwich estimate can only lower a statistic, so few anchors need it.
        steps = (line_steps(table, pulls) * table.varying).max(axis=1)
        pulls = pulls[steps > least * row_energy(pulls)]
        if len(pulls) and line_scores(table, pulls)[:, table.varying].max() > least:
            return True
    return False


def line_steps(table: Table, pulls: Array) -> Array:
    """Return the squared product of each centred column of scores with each of these rows."""
    design = table.ranked
    centred = pulls.astype(design.single.dtype)
    centred -= centred.mean(axis=1, keepdims=True)
    return abs2(design.single.adjoint(centred)) / design.deviations**2


def bend_steps(table: Table, pulls: Array) -> Array:
    """Return the same for the standardised squares of the scores."""
    centred = pulls.real - pulls.real.mean(axis=1, keepdims=True)
    design = table.ranked
    return design.single.energy(centred) ** 2 / (design.kurtosis - 1 + 1e-3)


def line_scores(table: Table, pulls: Array) -> Array:
    """Return about the squared t of each column for each row of pulls, whatever the fit holds."""
    design = table.ranked
    squares = abs2(pulls)
    sandwich = design.single.energy(squares) / design.deviations**2
    return line_steps(table, pulls) / (np.maximum(sandwich, squares.sum(axis=1)[:, None]) + 1e-30)


def bend_scores(table: Table, pull: Array) -> Array:
    """Return the same for the square of each column, and one pull, whose extremes are cut off."""
    bounded = pull.clip(*np.quantile(pull, [0.01, 0.99]))
    return bend_steps(table, bounded[None])[0] / (table.m * bounded.var() + 1e-30)
