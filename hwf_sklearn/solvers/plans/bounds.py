"""Apply ``n_nonzero_coefs`` to answers that were found without it."""

import numpy as np

from ..._watch import out_of_time
from ...sensing.traits import Traits
from ..core.problem import Answer, Problem, design_of, most_entries, signals_of
from ..finish.sizing import cut, pad
from ..refits import WIDTH, rescored, stepwise_refit
from ..stepwise.beam import MOST_COLUMNS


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
