"""Starts from one column: the likeliest to carry a large entry of the signal."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, abs2, blocks, row_energy
from ..._watch import checkpoint
from ...sensing.design import Design
from ..core.problem import Problem
from ..core.search import Starts

# Few rows show only a column's strongest partners. Behind few masks a shifted copy of the signal
# has a few as strong, so more are counted where the rows allow it.
_PARTNERS, _ROWS_PER_PARTNER = (5, 24), 80
_OPERATOR_SPAN = 2**14
_ENERGY_OFFSET, _PAIR_OFFSET = 4.0, 2.0


def bounded_weights(y: Array, offset: float) -> Array:
    """Return centred weights that grow with y but that no outlier can dominate."""
    weights = -1 / (np.maximum(y, 0) + offset)
    return (weights - weights.mean(axis=1, keepdims=True)).astype(np.float32, copy=False)


@dataclass(frozen=True)
class Anchors:
    """Restart b begins from the column with the b-th highest score."""

    #: How many columns to score by pairs, or 0 to score all of them by their energy. Where all
    #: entries of A have one modulus, only pairs show the signal.
    paired_columns: int

    def scores(self, design: Design, problem: Problem) -> Array:
        """Score each column for each target, in standard deviations above the typical column."""
        name = f"scores {min(self.paired_columns, design.shape[1])}"
        return problem.remember(name, lambda: self._scores(design, problem))

    def _scores(self, design: Design, problem: Problem) -> Array:
        y, live = problem.search_y, design.live
        if self.paired_columns:
            rows = bounded_weights(y, _PAIR_OFFSET)
            scores = np.array([self._pair_scores(design, row) for row in rows])
        else:
            scores = design.energy(bounded_weights(y, _ENERGY_OFFSET))
        count = np.count_nonzero(live)
        scores = (scores - (scores @ live)[:, None] / count) * live
        scores /= np.sqrt(row_energy(scores) / count)[:, None] + 1e-20
        return np.where(live, scores, -10).astype(np.float32)

    def _pair_scores(self, design: Design, weights: Array) -> Array:
        """Return the energy of the few largest entries in each row of ``A^H diag(w) A``.

        Only an evenly spread sample of the columns may be scored: one good anchor is enough.
        """
        (m, n), live = design.shape, np.flatnonzero(design.live)
        count = min(self.paired_columns, len(live))
        sample, scores = live[np.arange(count) * len(live) // count], np.zeros(n)
        cut = max(n - int(np.clip(m // _ROWS_PER_PARTNER, *_PARTNERS)), 0)
        # An operator takes its vectors one by one, so wider steps would only delay the checkpoint.
        span = design.span if design.matrix.stored else max(design.span, _OPERATOR_SPAN)
        for chunk in blocks(count, span):
            checkpoint()
            pairs = abs2(design.adjoint(design.columns(sample[chunk]) * weights))
            scores[sample[chunk]] = np.partition(pairs, cut, axis=1)[:, cut:].sum(axis=1)
        scores[scores == 0] = np.median(scores[sample])
        return scores

    def __call__(self, design: Design, problem: Problem, targets: Array, restarts: range) -> Starts:
        scores = self.scores(design, problem)[targets]
        order = (-scores).argsort() if restarts.stop > 1 else scores.argmax(axis=1)[:, None]
        signals = np.zeros((len(targets) * len(restarts), design.shape[1]), design.signal_dtype)
        signals[np.arange(len(signals)), order.take(restarts, axis=1, mode="wrap").ravel()] = 1
        starts = Starts.of(problem, targets, restarts, signals)
        return starts._replace(scores=scores.repeat(len(restarts), axis=0))
