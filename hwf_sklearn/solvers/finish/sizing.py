"""Impose a number of entries on signals that were found without one.

Because the search never sees the number, every bound that is large enough gives the same fit.
"""

import numpy as np

from ..._arrays import Array, amplitude_of, largest
from ...sensing.design import Design
from ..core.detector import Readings
from ..core.gradients import amplitude_gap
from ..core.noise import amplitude_residual, rounding_level
from ..core.problem import Fits, most_entries
from .newton import refit


def _with_largest(design: Design, signals: Array, scores: Array, size: int) -> Array:
    """Mask the ``size`` columns of X with the largest scores, and any offset that a signal has."""
    n = design.n_features
    return np.hstack([largest(scores[:, :n], size), signals[:, n:] != 0])


def cut(design: Design, readings: Readings, signals: Array, size: int) -> tuple[Fits, Array]:
    """Keep each signal's ``size`` largest entries; return the refit on those, and their mask."""
    support = _with_largest(design, signals, abs(signals), size)
    return refit(design, readings, signals, support), support


def pad(design: Design, readings: Readings, signals: Array, size: int) -> tuple[Array, Array]:
    """Widen each support to ``size`` columns, and refit on them where that adds anything."""
    fields = design.forward(signals)
    y = readings.correct(fields).y
    # An exact fit leaves no residual to rank columns by; the small second term then decides.
    gradient = design.adjoint(amplitude_gap(amplitude_of(y), fields) + 1e-3 * y * fields)
    support = _with_largest(design, signals, np.where(signals != 0, np.inf, abs(gradient)), size)
    noisy = np.flatnonzero(amplitude_residual(y, fields) > 10 * rounding_level(design))
    if len(noisy) and size <= most_entries(design):
        signals = signals.copy()
        signals[noisy] = refit(design, readings[noisy], signals[noisy], support[noisy]).signals
    return signals, support
