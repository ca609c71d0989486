"""Which start each restart gets."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..sensing.design import Design
from .anchors import SPECTRAL_OFFSETS, spectral_start
from .problem import Problem


class Starts(NamedTuple):
    """One row a restart: its intensities, its first estimate, column scores, and its rank."""

    y: Array
    signals: Array
    scores: Array
    ranks: Array


def _spectral_ranks(design: Design) -> range:
    """Return the ranks of the restarts that begin from an eigenvector rather than an anchor."""
    m, n = design.shape
    if not design.matrix.sweepable:
        return range(len(SPECTRAL_OFFSETS))
    if m < 2 * n:
        return range(0)
    # Ranking anchors takes a sweep, which an operator makes dear.
    return range(1, 2) if design.matrix.stored else range(1)


def count_starts(design: Design) -> int:
    """Return how many different starts there are."""
    anchors = int(np.count_nonzero(design.live)) if design.matrix.sweepable else 0
    return len(_spectral_ranks(design)) + anchors


def blank_starts(problem: Problem, targets: Array, restarts: range) -> Starts:
    """Return zero starts, grouped by target."""
    design, rows = problem.design.single, len(targets) * len(restarts)
    return Starts(
        problem.search_y[targets].repeat(len(restarts), axis=0),
        np.zeros((rows, design.shape[1]), design.dtype),
        np.zeros((rows, design.shape[1]), np.float32),
        restarts.start + np.arange(rows) % len(restarts),
    )


def ranked_starts(problem: Problem, targets: Array, restarts: range, size: float) -> Starts:
    """Return starts of norm ``size``: the anchor of each rank, or an eigenvector."""
    design, starts = problem.design.single, blank_starts(problem, targets, restarts)
    spectral, order = _spectral_ranks(design), None
    for slot, rank in enumerate(restarts):
        rows = np.arange(slot, len(starts.y), len(restarts))
        if rank in spectral:
            offset = SPECTRAL_OFFSETS[spectral.index(rank)]
            for row in rows:
                starts.signals[row] = size * spectral_start(design, starts.y[row], offset)
            continue
        if order is None:
            scores = problem.scores[targets]
            order = (-scores).argsort() if restarts.stop > 1 else scores.argmax(1)[:, None]
        starts.scores[rows] = scores
        starts.signals[rows, order[:, rank - len(spectral) * (rank >= spectral.stop)]] = size
    return starts
