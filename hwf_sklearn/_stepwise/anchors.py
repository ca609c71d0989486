"""Score the columns as anchors: a true one tends to be large in the rows where y is."""

import math

import numpy as np

from .._data.design.design import Design
from .._data.design.operator import affordable_products
from .._data.design.setup import Setup
from .._utils import Array, abs2, blocks, row_energy
from .amplitudes import bounded_weights

# Few rows show only a column's strongest partners. Behind few masks a shifted copy of the signal
# has a few as strong. So their number grows with the rows, within this range.
_PARTNER_RANGE = (5, 24)
_ROWS_PER_PARTNER = 80
# The levels of ``bounded_weights`` by which columns are scored: by their energy, and by pairs.
_ENERGY_LEVEL = 4.0
_PAIR_LEVEL = 2.0
# Scoring a stored X by pairs of columns may take this many multiplications for each target.
_PAIR_WORK = 2**33


def anchor_scores(design: Design, y: Array, paired_columns: int) -> Array:
    """Return the score of each column for each row of y, in deviations above the typical column.

    So many columns are scored by pairs. With 0, all are scored by their energy.
    """
    active = design.active
    if paired_columns:
        rows = bounded_weights(y, _PAIR_LEVEL)
        scores = np.array([_pair_scores(design, row, paired_columns) for row in rows])
    else:
        scores = design.energy(bounded_weights(y, _ENERGY_LEVEL))
    count = np.count_nonzero(active)
    scores = (scores - (scores @ active)[:, None] / count) * active
    scores /= np.sqrt(row_energy(scores) / count)[:, None] + 1e-20
    return np.where(active, scores, -10).astype(np.float32)


def _pair_scores(design: Design, weights: Array, paired_columns: int) -> Array:
    """Return the energy of the few largest entries in each row of ``A^H diag(w) A``.

    Only an evenly spread sample of the columns may be scored: one good anchor is enough.
    """
    m, n = design.shape
    active = np.flatnonzero(design.active)
    count = min(paired_columns, len(active))
    sample = active[np.arange(count) * len(active) // count]
    scores = np.zeros(n)
    cut = max(n - int(np.clip(m // _ROWS_PER_PARTNER, *_PARTNER_RANGE)), 0)
    for chunk in blocks(count, design.max_length):
        pairs = abs2(design.adjoint(design.columns(sample[chunk]) * weights))
        scores[sample[chunk]] = np.partition(pairs, cut, axis=1)[:, cut:].sum(axis=1)
    scores[scores == 0] = np.median(scores[sample])
    return scores


def count_paired_columns(setup: Setup) -> int:
    """Return how many columns to score by pairs: none, or as many as X affords.

    Where all entries of A have one modulus, only pairs show the signal.
    """
    design = setup.centred
    if not setup.statistics.has_one_modulus_once_centred:
        return 0
    if design.matrix.stored:
        return max(_PAIR_WORK // math.prod(design.shape), 64)
    return affordable_products(design.max_length) // 8
