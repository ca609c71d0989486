"""Apply ``n_nonzero_coefs`` to answers that were found without it."""

import numpy as np

from .._design.design import Design
from .._design.properties import Traits
from .._detector import Readings
from .._loss import amplitude_gap, amplitude_residual, rounding_level
from .._methods.refits import WIDTH, rescored, stepwise_refit
from .._monitor import out_of_time
from .._problem import Answer, Fits, Problem, design_of, most_entries, signals_of
from .._stepwise.beam import MOST_COLUMNS
from .._utils import Array, amplitude_of, largest
from .newton import refit


def at_most(traits: Traits, problem: Problem, answers: list[Answer], size: int) -> list[Answer]:
    """Cut each answer to its ``size`` best entries, refit those, and score it again."""
    answers = _stepwise(traits, problem, answers, size, _larger(answers, size))
    if large := _larger(answers, size):
        readings, due = problem.readings[large], [answers[target] for target in large]
        design = design_of(traits.design, due)
        fits, support = cut(design, readings, signals_of(design, due), size)
        found = rescored(design, readings, fits, due)
        for target, answer, own in zip(large, found, support, strict=True):
            answers[target] = answer._replace(support=own[: design.n_features])
    return answers


def exactly(traits: Traits, problem: Problem, answers: list[Answer], size: int) -> list[Answer]:
    """Cut or pad each answer's support to ``size`` columns."""
    answers = at_most(traits, problem, answers, size)
    noisy = [target for target in _smaller(answers, size) if not answers[target].score.exact]
    widened = _stepwise(traits, problem, answers, size, noisy)
    for target in noisy:  # the verdict is on the columns that y asks for
        own = widened[target]
        answers[target] = answers[target]._replace(coef=own.coef, offset=own.offset)
    if small := _smaller(answers, size):
        due = [answers[target] for target in small]
        design = design_of(traits.design, due)
        signals, support = pad(design, problem.readings[small], signals_of(design, due), size)
        for target, signal, own in zip(small, signals, support, strict=True):
            answer = answers[target].with_signal(design, signal)
            answers[target] = answer._replace(support=own[: design.n_features])
    return answers


def _larger(answers: list[Answer], size: int) -> list[int]:
    return [t for t, answer in enumerate(answers) if np.count_nonzero(answer.coef) > size]


def _smaller(answers: list[Answer], size: int) -> list[int]:
    return [t for t, answer in enumerate(answers) if np.count_nonzero(answer.coef) < size]


def _stepwise(
    traits: Traits, problem: Problem, answers: list[Answer], size: int, targets: list[int]
) -> list[Answer]:
    """Select again at this size on correlated columns, where the largest need not be the best."""
    answers, design = answers.copy(), traits.design
    for target in targets:
        answer = answers[target]
        fits = size <= most_entries(design) and 0 < answer.size <= MOST_COLUMNS > size
        if not (fits and traits.suits_stepwise) or out_of_time():
            continue
        if traits.is_correlated(signals_of(design, [answer])[0]):
            readings = problem.readings[[target]]
            answers[target] = stepwise_refit(traits, readings, answer, 4 * WIDTH, size)
    return answers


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
