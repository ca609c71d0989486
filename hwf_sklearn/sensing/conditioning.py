"""Bring a measurement matrix close to the independent, zero-mean one that solvers assume."""

import numpy as np

from .._arrays import Array, abs2, blocks, gaussian, row_energy
from .design import Design
from .matrix import Matrix


def normalise(matrix: Matrix) -> Design:
    """Scale each column to mean square 1. Raises ``ValueError`` if X is not finite."""
    rms = matrix.column_rms()
    if not np.isfinite(rms).all():
        raise ValueError("Input X contains NaN or infinity.")
    usable = rms > np.finfo(matrix.dtype).tiny
    return Design(matrix, np.divide(1, rms, out=np.zeros_like(rms), where=usable))


def prune(design: Design) -> Design:
    """Leave out zero rows, and each column that is a multiple of an earlier one."""
    m, n = design.shape
    rng = np.random.default_rng(0)  # any generic probe gives the same answer
    rows = np.flatnonzero(design.forward(gaussian(rng, (1, n), design.dtype))[0])
    if len(rows) == 0:
        return design
    gain = design.gain * np.sqrt(len(rows) / m)
    if m > 2:
        gain[_duplicates(design, gaussian(rng, (2, m), design.dtype))] = 0
    return Design(design.matrix, gain, rows if len(rows) < m else None)


def _duplicates(design: Design, probes: Array) -> list[int]:
    """Find duplicate columns: they respond alike to probes, so they are neighbours when sorted."""
    m = design.shape[0]
    eps = np.finfo(design.dtype).eps
    response = abs(design.adjoint(probes)) / np.sqrt(m)
    order = np.flatnonzero(design.live)
    order = order[np.argsort(response[0, order] + response[1, order])]
    pairs = np.flatnonzero((abs(np.diff(response[:, order])) < 100 * eps).all(axis=0))
    keeper: dict[int, int] = {}
    found = []
    for chunk in blocks(len(pairs), m):
        first, second = order[pairs[chunk]], order[pairs[chunk] + 1]
        a, b = design.columns(first), design.columns(second)
        gap = row_energy(b - a * (a.conj() * b).mean(axis=1, keepdims=True)) / m
        same = gap < (100 * eps) ** 2
        for i, j in zip(first[same].tolist(), second[same].tolist(), strict=True):
            keeper[j], duplicate = sorted((keeper.get(i, i), j))
            found.append(duplicate)
    return found


def centre(design: Design) -> Design:
    """Subtract the column means where they dominate, as for 0/1 masks; else return ``design``."""
    m, n = design.shape
    means = design.adjoint(np.ones((1, m), design.dtype))[0].conj() / m
    # The means form a rank-one part, harmless while it is within the rest of the spectrum.
    if m * abs2(means).sum() < 2 * (np.sqrt(m) + np.sqrt(n)) ** 2:
        return design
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
