"""Bring a measurement matrix close to the independent, zero-mean one that solvers assume."""

from functools import lru_cache

import numpy as np

from .._arrays import Array, abs2, blocks, gaussian, row_energy
from .dense import DenseMatrix
from .design import Design
from .matrix import Matrix

_ALIKE = 100  # rounding errors, by which the entries of duplicate columns may typically differ


def normalise(matrix: Matrix) -> Design:
    """Scale each column to mean square 1. Raises ``ValueError`` if X is not finite."""
    rms = matrix.column_rms()
    if not np.isfinite(rms).all():
        raise ValueError("Input X contains NaN or infinity.")
    usable = rms > np.finfo(matrix.dtype).tiny
    return Design(matrix, np.divide(1, rms, out=np.zeros_like(rms), where=usable))


@lru_cache(maxsize=4)
def _probes(length: int, dtype: np.dtype) -> Array:
    """Two generic vectors; any others would give the same answers."""
    return gaussian(np.random.default_rng(0), (2, length), dtype)


def prune(design: Design) -> Design:
    """Leave out zero rows, and each column that is a multiple of an earlier one."""
    (m, n), quick = design.shape, design.single
    lit = design.sample.any(axis=0)
    if not lit.all():
        lit |= quick.forward(_probes(n, quick.dtype)[:1])[0] != 0
    duplicates = _duplicates(design) if m > 2 and not _first_row_tells_apart(design) else []
    if not lit.any() or (lit.all() and not duplicates):
        return design
    gain = design.gain * np.sqrt(lit.mean())
    gain[duplicates] = 0
    return Design(design.matrix, gain, None if lit.all() else np.flatnonzero(lit))


def _first_row_tells_apart(design: Design) -> bool:
    """Whether one stored row shows that no two columns are alike, as it mostly does."""
    if not isinstance(design.matrix, DenseMatrix):
        return False
    sizes = abs(design.matrix.data[0] * design.gain)
    sizes.sort()
    slack = _ALIKE * np.finfo(design.dtype).eps * design.shape[0] ** 0.5
    return bool((sizes[1:] - sizes[:-1] > slack).all())


def _duplicates(design: Design) -> list[int]:
    """Find duplicate columns: they respond alike to probes, so they are neighbours when sorted."""
    m, quick = design.shape[0], design.single
    order = np.flatnonzero(design.live)
    response = abs(quick.adjoint(_probes(m, quick.dtype)))
    order = order[np.argsort((response[0] + response[1])[order])]
    steps = abs(np.diff(response.take(order, axis=1)))
    pairs = np.flatnonzero(np.maximum(*steps) < 1e-5 * m**0.5)
    keeper: dict[int, int] = {}
    found = []
    for chunk in blocks(len(pairs), m):
        first, second = order[pairs[chunk]], order[pairs[chunk] + 1]
        a, b = design.columns(first), design.columns(second)
        gap = row_energy(b - a * (a.conj() * b).mean(axis=1, keepdims=True)) / m
        same = gap < (_ALIKE * np.finfo(design.dtype).eps) ** 2
        for i, j in zip(first[same].tolist(), second[same].tolist(), strict=True):
            keeper[j], duplicate = sorted((keeper.get(i, i), j))
            found.append(duplicate)
    return found


def centre(design: Design) -> Design:
    """Subtract the column means where they dominate, as for 0/1 masks; else return ``design``."""
    m, n = design.shape
    sums = design.single.adjoint(np.ones((1, m), design.single.dtype))
    # The means form a rank-one part, harmless while it is within the rest of the spectrum.
    if row_energy(sums)[0] / m < 2 * (m**0.5 + n**0.5) ** 2:
        return design
    del design.single  # the centred design makes its own, and two would double the memory
    means = design.adjoint(np.ones((1, m), design.dtype))[0].conj() / m
    variance = 1 - abs2(means)
    stretch = np.where(variance > 1e-4, 1 / np.sqrt(np.maximum(variance, 1e-4)), 0)
    means = (means * stretch).astype(design.dtype)
    return Design(design.matrix, design.gain * stretch, design.rows, means)


def uncentre(signals: Array, centred: Design, plain: Design) -> Array:
    """Express coefficients of ``centre(plain)`` as coefficients of ``plain``."""
    stretch = np.divide(centred.gain, plain.gain, out=np.zeros_like(plain.gain), where=plain.live)
    own = signals[:, :-1] * stretch
    constant = np.flatnonzero(plain.live & ~centred.live[:-1])[:1]
    if len(constant):  # centring erased a constant column; it gets what the means leave over
        offset = signals[:, -1] - signals[:, :-1] @ centred.means
        own[:, constant[0]] = offset / plain.columns(constant).mean()
    return own
