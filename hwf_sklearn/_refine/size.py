"""Apply ``n_nonzero_coefs`` to answers that were found without it."""

import numpy as np

from .._design.design import Design
from .._design.properties import Properties
from .._detector import Measurements
from .._loss import amplitude_gap, amplitude_residual, rounding_level
from .._methods.refits import WIDTH, rescored, stepwise_refit
from .._monitor import out_of_time
from .._problem import Candidate, Estimates, Problem, design_of, most_entries, signals_of
from .._stepwise.beam import MOST_COLUMNS
from .._utils import Array, amplitude_of, largest
from .newton import refit


def at_most(
    properties: Properties, problem: Problem, candidates: list[Candidate], size: int
) -> list[Candidate]:
    """Cut each answer to its ``size`` best entries, refit those, and score it again."""
    candidates = _stepwise(properties, problem, candidates, size, _larger(candidates, size))
    if large := _larger(candidates, size):
        measurements, due = problem.measurements[large], [candidates[target] for target in large]
        design = design_of(properties.design, due)
        fits, support = cut(design, measurements, signals_of(design, due), size)
        found = rescored(design, measurements, fits, due)
        for target, candidate, own in zip(large, found, support, strict=True):
            candidates[target] = candidate._replace(support=own[: design.n_features])
    return candidates


def exactly(
    properties: Properties, problem: Problem, candidates: list[Candidate], size: int
) -> list[Candidate]:
    """Cut or pad each answer's support to ``size`` columns."""
    candidates = at_most(properties, problem, candidates, size)
    noisy = [target for target in _smaller(candidates, size) if not candidates[target].score.exact]
    widened = _stepwise(properties, problem, candidates, size, noisy)
    for target in noisy:  # the verdict is on the columns that y asks for
        own = widened[target]
        candidates[target] = candidates[target]._replace(coef=own.coef, offset=own.offset)
    if small := _smaller(candidates, size):
        due = [candidates[target] for target in small]
        design = design_of(properties.design, due)
        signals, support = pad(design, problem.measurements[small], signals_of(design, due), size)
        for target, signal, own in zip(small, signals, support, strict=True):
            candidate = candidates[target].with_signal(design, signal)
            candidates[target] = candidate._replace(support=own[: design.n_features])
    return candidates


def _larger(candidates: list[Candidate], size: int) -> list[int]:
    return [t for t, candidate in enumerate(candidates) if np.count_nonzero(candidate.coef) > size]


def _smaller(candidates: list[Candidate], size: int) -> list[int]:
    return [t for t, candidate in enumerate(candidates) if np.count_nonzero(candidate.coef) < size]


def _stepwise(
    properties: Properties,
    problem: Problem,
    candidates: list[Candidate],
    size: int,
    targets: list[int],
) -> list[Candidate]:
    """Select again at this size on correlated columns, where the largest need not be the best."""
    candidates, design = candidates.copy(), properties.design
    for target in targets:
        candidate = candidates[target]
        fits = size <= most_entries(design) and 0 < candidate.size <= MOST_COLUMNS > size
        if not (fits and properties.suits_stepwise) or out_of_time():
            continue
        if properties.is_correlated(signals_of(design, [candidate])[0]):
            measurements = problem.measurements[[target]]
            candidates[target] = stepwise_refit(
                properties, measurements, candidate, 4 * WIDTH, size
            )
    return candidates


def _with_largest(design: Design, signals: Array, scores: Array, size: int) -> Array:
    """Mask the ``size`` columns of X with the largest scores, and any offset that a signal has."""
    n = design.n_features
    return np.hstack([largest(scores[:, :n], size), signals[:, n:] != 0])


def cut(
    design: Design, measurements: Measurements, signals: Array, size: int
) -> tuple[Estimates, Array]:
    """Keep each signal's ``size`` largest entries; return the refit on those, and their mask."""
    support = _with_largest(design, signals, abs(signals), size)
    return refit(design, measurements, signals, support), support


def pad(
    design: Design, measurements: Measurements, signals: Array, size: int
) -> tuple[Array, Array]:
    """Widen each support to ``size`` columns, and refit on them where that adds anything."""
    fields = design.forward(signals)
    y = measurements.correct(fields).y
    # An exact fit leaves no residual to rank columns by; the small second term then decides.
    gradient = design.adjoint(amplitude_gap(amplitude_of(y), fields) + 1e-3 * y * fields)
    support = _with_largest(design, signals, np.where(signals != 0, np.inf, abs(gradient)), size)
    noisy = np.flatnonzero(amplitude_residual(y, fields) > 10 * rounding_level(design))
    if len(noisy) and size <= most_entries(design):
        signals = signals.copy()
        signals[noisy] = refit(design, measurements[noisy], signals[noisy], support[noisy]).signals
    return signals, support
