"""Find columns that are multiples of one another, so that y cannot tell them apart."""

import numpy as np

from .._arrays import Array, blocks, gaussian, row_energy
from .dense import DenseMatrix
from .design import Design

_ALIKE = 100  # rounding errors, by which the entries of duplicate columns may typically differ


def duplicate_columns(design: Design) -> dict[int, int]:
    """Map each column that is a multiple of an earlier one to the first of those.

    Duplicates respond alike to probes, so they are neighbours when sorted by their response.
    """
    m = design.shape[0]
    if m <= 2 or design.matrix.distinct_columns or _first_row_tells_apart(design):
        return {}
    quick = design.single
    rng, order = np.random.default_rng(0), np.flatnonzero(design.live)
    response = np.vstack([abs(quick.adjoint(gaussian(rng, (1, m), quick.dtype))) for _ in range(3)])
    order = order[np.argsort(response.sum(axis=0)[order])]
    steps = abs(np.diff(response.take(order, axis=1)))
    pairs = np.flatnonzero(steps.max(axis=0) < 1e-5 * m**0.5)
    keeper: dict[int, int] = {}
    found = {}
    for chunk in blocks(len(pairs), m):
        first, second = order[pairs[chunk]], order[pairs[chunk] + 1]
        same = _parallel(design.columns(first), design.columns(second))
        for i, j in zip(first[same].tolist(), second[same].tolist(), strict=True):
            keeper[j], duplicate = sorted((keeper.get(i, i), j))
            found[duplicate] = keeper[j]
    for duplicate in sorted(found):  # an earlier one may itself have turned out a duplicate
        found[duplicate] = found.get(found[duplicate], found[duplicate])
    return found


def _parallel(first: Array, second: Array) -> Array:
    share = (first.conj() * second).sum(axis=1) / row_energy(first)
    gap = row_energy(second - first * share[:, None]) / first.shape[1]
    return gap < (_ALIKE * np.finfo(first.dtype).eps) ** 2


def _first_row_tells_apart(design: Design) -> bool:
    """Whether one stored row shows that no two columns are alike, as it mostly does."""
    if not isinstance(design.matrix, DenseMatrix):
        return False
    sizes = abs(design.row(0))
    sizes.sort()
    slack = _ALIKE * np.finfo(design.dtype).eps * design.shape[0] ** 0.5
    return bool((sizes[1:] - sizes[:-1] > slack).all())
