"""Apply ``n_nonzero_coefs`` to a candidate that was found without it.

Because no solver sees the number, every bound that is large enough gives the same fit.
"""

import numpy as np

from .._design.design import Design
from .._design.properties import Properties
from .._detector import Measurements
from .._loss import amplitude_gap, amplitude_residual, rounding_level
from .._problem import Candidate, Estimates, SupportSize, design_of, most_entries, signals_of
from .._score import rescored
from .._stepwise.beam import MOST_COLUMNS
from .._utils import Array, amplitude_of, largest
from .floating import WIDTH, stepwise_refit
from .newton import refit


def with_support_size(
    properties: Properties,
    measurements: Measurements,
    candidate: Candidate,
    wanted: SupportSize,
    *,
    refits: bool = True,
) -> Candidate:
    """Cut or widen the support of one target's candidate. Without ``refits``, that takes no time.

    The score of a widened candidate stays that of the columns which y asks for.
    """
    size = wanted.size
    if np.count_nonzero(candidate.coef) > size and refits:
        candidate = _reselected(properties, measurements, candidate, size)
    if np.count_nonzero(candidate.coef) > size:
        candidate = _cut(properties.design, measurements, candidate, size, refits)
    if not wanted.exact:
        return candidate
    if np.count_nonzero(candidate.coef) < size and refits and not candidate.score.exact:
        wider = _reselected(properties, measurements, candidate, size)
        candidate = candidate._replace(coef=wider.coef, offset=wider.offset)
    if np.count_nonzero(candidate.coef) < size:
        candidate = _padded(properties.design, measurements, candidate, size, refits)
    return candidate


def _reselected(
    properties: Properties, measurements: Measurements, candidate: Candidate, size: int
) -> Candidate:
    """Select again at this size on correlated columns, where the largest need not be the best."""
    design = properties.design
    small = size <= most_entries(design) and 0 < candidate.size <= MOST_COLUMNS > size
    if not (small and properties.suits_stepwise):
        return candidate
    if not properties.is_correlated(signals_of(design, [candidate])[0]):
        return candidate
    return stepwise_refit(properties, measurements, candidate, 4 * WIDTH, size)


def _cut(
    design: Design, measurements: Measurements, candidate: Candidate, size: int, refits: bool
) -> Candidate:
    """Keep the ``size`` largest entries, and refit them."""
    design = design_of(design, [candidate])
    signals = signals_of(design, [candidate])
    support = _with_largest(design, signals, abs(signals), size)
    if refits:
        fits = refit(design, measurements, signals, support)
    else:
        fits = Estimates(signals * support, design.forward(signals * support))
    candidate = rescored(design, measurements, fits, [candidate])[0]
    return candidate._replace(support=support[0, : design.n_features])


def _padded(
    design: Design, measurements: Measurements, candidate: Candidate, size: int, refits: bool
) -> Candidate:
    """Add the columns with the largest gradient, and refit on them where that adds anything."""
    design = design_of(design, [candidate])
    signals = signals_of(design, [candidate])
    fields = design.forward(signals)
    y = measurements.correct(fields).y
    # An exact fit leaves no residual to rank columns by, so the small second term then decides.
    gradient = design.adjoint(amplitude_gap(amplitude_of(y), fields) + 1e-3 * y * fields)
    support = _with_largest(design, signals, np.where(signals != 0, np.inf, abs(gradient)), size)
    noisy = amplitude_residual(y, fields)[0] > 10 * rounding_level(design)
    if refits and noisy and size <= most_entries(design):
        signals = refit(design, measurements, signals, support).signals
    return candidate.with_signal(design, signals[0])._replace(
        support=support[0, : design.n_features]
    )


def _with_largest(design: Design, signals: Array, scores: Array, size: int) -> Array:
    """Mask the ``size`` columns of X with the largest scores, and any offset that a signal has."""
    n = design.n_features
    return np.hstack([largest(scores[:, :n], size), signals[:, n:] != 0])
