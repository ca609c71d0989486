"""Keep the tail of a compressible signal, which a test of significance would cut off."""

import numpy as np

from .._arrays import Array, abs2, blocks, real_view, row_energy
from ..sensing.design import Design
from .finishing import rounding_level
from .newton import curvature, descent, diagonal, field_of
from .noise import amplitude_loss, learnt_loss

_MOST_UNKNOWNS = 600  # every column takes part, at a cost that grows as the cube
_ROUNDS = 4
_WEAK_STATISTIC, _WEAK_SHARE, _FEWEST_WEAK = 80.0, 0.3, 4


def soften(design: Design, y: Array, signals: Array, tol: float) -> Array:
    """Return ``signals``, with those that look compressible refitted on every column.

    A signal looks compressible when many of its entries are barely significant, which suggests
    many more just below, and when its residual is not detector noise.
    """
    (m, n), parts = design.shape, design.parts
    if n * parts > _MOST_UNKNOWNS or not design.matrix.stored:
        return signals
    fields, sizes = design.forward(signals), np.count_nonzero(signals, axis=1)
    gap = amplitude_loss(design, y, fields).linearise(fields)[1]
    noise = (row_energy(gap) / np.maximum(m - parts * sizes, 1))[:, None]
    weak = ((signals != 0) & (abs2(signals) < _WEAK_STATISTIC * noise * parts / m)).sum(axis=1)
    rows = np.flatnonzero(
        (weak >= np.maximum(_FEWEST_WEAK, _WEAK_SHARE * sizes))
        & (noise[:, 0] > max(tol, rounding_level(design)) ** 2)
    )
    if len(rows):
        rows = rows[learnt_loss(design, y[rows], fields[rows]).offset[:, 0] < 0.1]
    signals = signals.copy()
    for chunk in blocks(len(rows), n * max(m, n)):
        some = rows[chunk]
        signals[some] = _shrink(design, y[some], signals[some], noise[some])
    return signals


def _shrink(design: Design, y: Array, signals: Array, noise: Array) -> Array:
    """Gauss-Newton with a ridge on each entry that loosens as the entry grows."""
    (m, n), parts = design.shape, design.parts
    columns = np.broadcast_to(design.columns(np.arange(n)), (len(y), n, m))
    for _ in range(_ROUNDS):
        fields = field_of(columns, signals)
        slope, gap = amplitude_loss(design, y, fields).linearise(fields)
        prior = abs2(signals) + noise * parts / n  # the residual, shared among all the entries
        ridge = np.repeat(0.5 * parts * noise / prior, parts, axis=1)
        hessian = curvature(columns, slope, signals)
        # The last term damps the step, since a complex field's modulus is far from linear.
        diagonal(hessian)[:] += ridge + 0.3 * m * (parts - 1) * noise
        downhill = descent(columns, slope * gap) - (ridge * real_view(signals))[:, :, None]
        signals = signals + np.linalg.solve(hessian, downhill)[:, :, 0].view(design.dtype)
    return signals
