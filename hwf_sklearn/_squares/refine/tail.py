"""Keep the tail of a compressible signal, which a test of significance would cut off."""

import numpy as np

from ..._data.design.design import Design
from ..._utils import Array, abs2, largest, row_energy
from ..law.detector import Measurements
from .newton import Ridge, newton_step

# The likeliest unknowns take part, up to this many, at a cost that grows as their cube.
_MOST_TAIL_UNKNOWNS = 600
_TAIL_ROUNDS = 4
# An entry is weak if its squared t-statistic is below this.
_WEAK_T_SQUARED = 80.0
# A signal looks compressible if this share of its entries, and at least so many, are weak.
_WEAK_SHARE = 0.3
_FEWEST_WEAK = 4


def with_tail(design: Design, measurements: Measurements, signals: Array) -> Array:
    """Return ``signals``, with those that look compressible refitted on many more columns.

    A signal looks compressible when many of its entries are barely significant, which suggests
    many more just below, and when its residual is neither detector noise nor shot noise.
    """
    m = design.shape[0]
    sizes = np.count_nonzero(signals, axis=1)
    most = _MOST_TAIL_UNKNOWNS // design.entry_dof
    if sizes.min() >= most:
        return signals
    fields = design.forward(signals)
    slope, gap = measurements.law.search_loss(fields).linearise(fields)
    noise = (row_energy(gap) / np.maximum(m - design.entry_dof * sizes, 1))[:, None]
    weak = (signals != 0) & (abs2(signals) < _WEAK_T_SQUARED * noise * design.field_dof / m)
    many = weak.sum(axis=1) >= np.maximum(_FEWEST_WEAK, _WEAK_SHARE * sizes)
    rows = np.flatnonzero(many & (sizes < most))
    if len(rows):
        rows = rows[~measurements[rows].law.leaves_plain_noise(fields[rows])]
    if len(rows) == 0:
        return signals
    promise = np.where(signals[rows] != 0, np.inf, abs(design.adjoint((slope * gap)[rows])))
    promise[:, design.n_features :] *= signals[rows, design.n_features :] != 0  # adds no offset
    support = largest(promise, most) & design.active & (promise > 0)
    signals = signals.copy()
    signals[rows] = _shrink(design, measurements[rows], signals[rows], support, noise[rows])
    return np.maximum(signals, 0) if design.positive else signals


def _shrink(
    design: Design, measurements: Measurements, signals: Array, support: Array, noise: Array
) -> Array:
    """Return the fits of Gauss-Newton under a ridge that loosens as each entry grows."""
    fields = design.forward(signals)
    floor = noise * design.field_dof / design.shape[1]
    for _ in range(_TAIL_ROUNDS):
        ridge = Ridge(
            entries=0.5 * design.entry_dof * noise / (abs2(signals) + floor), step=0 * noise
        )
        loss = measurements.law.search_loss(fields)
        signals, fields = newton_step(design, loss, signals, fields, support, ridge)[:2]
    return signals
