"""Where restarts begin: the columns likeliest to carry a large entry of the signal."""

from functools import partial

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from .._arrays import Array, abs2, blocks, gaussian, real_view, row_energy
from ..sensing.design import EVEN, Design
from ..sensing.operator import MOST_PRODUCTS

_PAIR_WORK = 2**33  # multiplications allowed for ranking by pairs, per target
_PARTNERS = 5
_ENERGY_OFFSET, _PAIR_OFFSET = 4.0, 2.0
#: Softer and softer weightings, one for each spectral start.
SPECTRAL_OFFSETS = (0.03, 0.2, 1.0)


def bounded_weights(y: Array, offset: float) -> Array:
    """Return centred weights that grow with y but that no outlier can dominate."""
    weights = -1 / (np.maximum(y, 0) + offset)
    return (weights - weights.mean(axis=1, keepdims=True)).astype(np.float32)


def anchor_scores(design: Design, y: Array) -> Array:
    """Score each column for each target, in standard deviations above the typical column."""
    if design.unevenness < EVEN:  # then |A|^2 is too flat to show the signal
        weights = bounded_weights(y, _PAIR_OFFSET)
        scores = np.array([_pair_scores(design.single, row) for row in weights])
    else:
        scores = design.single.energy(bounded_weights(y, _ENERGY_OFFSET))
    count = np.count_nonzero(design.live)
    scores = (scores - (scores @ design.live)[:, None] / count) * design.live
    scores /= np.sqrt(row_energy(scores) / count)[:, None] + 1e-20
    return np.where(design.live, scores, -10).astype(np.float32)


def _pair_scores(design: Design, weights: Array) -> Array:
    """Return the energy of the few largest entries in each row of ``A^H diag(w) A``.

    Where that is too much work, only an evenly spread sample of the columns is scored: one good
    anchor among them is enough.
    """
    m, n = design.shape
    live = np.flatnonzero(design.live)
    affordable = max(64, _PAIR_WORK // (m * n)) if design.matrix.stored else MOST_PRODUCTS // 2
    sample = live[:: -(-len(live) // affordable)]
    scores = np.zeros(n)
    for chunk in blocks(len(sample), max(m, n)):
        pairs = abs2(design.adjoint((design.columns(sample[chunk]) * weights).astype(design.dtype)))
        cut = max(n - _PARTNERS, 0)
        scores[sample[chunk]] = np.partition(pairs, cut, axis=1)[:, cut:].sum(axis=1)
    scores[scores == 0] = np.median(scores[sample])
    return scores


def spectral_start(design: Design, y: Array, offset: float) -> Array:
    """Return the top eigenvector of ``A^H diag(w) A`` for one target, shrunk, at unit norm."""
    n, weights = design.shape[1], bounded_weights(y[None], offset)

    def product(parts: Array, dtype: np.dtype) -> Array:
        signal = parts.ravel().astype(np.float32).view(dtype)[None]
        return real_view(design.adjoint(weights * design.forward(signal)))[0]

    vector = real_view(gaussian(np.random.default_rng(0), (n,), design.dtype))
    if len(vector) > 2:
        shape = (len(vector), len(vector))
        matrix = LinearOperator(shape, partial(product, dtype=design.dtype), dtype=np.float32)
        try:
            vector = eigsh(matrix, 1, which="LA", v0=vector, tol=3e-3, maxiter=40)[1][:, 0]
        except ArpackError:  # no direction stands out; any start is as good as another
            vector = product(vector, design.dtype)
    start = np.ascontiguousarray(vector, np.float32).view(design.dtype)
    power = abs2(start)
    start = start * (power / (power + 4 * power.mean() + 1e-30))
    return start / (np.sqrt(row_energy(start)) + 1e-30)
