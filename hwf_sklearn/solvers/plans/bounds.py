"""Apply ``n_nonzero_coefs`` to answers that were found without it."""

import numpy as np

from ...sensing.design import Design
from ..core.problem import Answer, Problem, signals_of
from ..finish.sizing import cut, pad
from ..verdict.score import score_fits


def at_most(design: Design, problem: Problem, answers: list[Answer], size: int) -> list[Answer]:
    """Cut each answer to its ``size`` largest entries, refit those, and score it again."""
    large = [t for t, answer in enumerate(answers) if np.count_nonzero(answer.coef) > size]
    if not large:
        return answers
    readings, answers = problem.readings[large], answers.copy()
    signals = signals_of(design, [answers[target] for target in large])
    fits, support = cut(design, readings, signals, size)
    found = zip(
        large,
        design.to_coef(fits.signals),
        support,
        score_fits(design, readings, fits),
        strict=True,
    )
    for target, coef, entries, score in found:
        answers[target] = answers[target]._replace(coef=coef, support=entries, score=score)
    return answers


def exactly(design: Design, problem: Problem, answers: list[Answer], size: int) -> list[Answer]:
    """Cut or pad each answer's support to ``size`` columns."""
    answers = at_most(design, problem, answers, size).copy()
    small = [t for t, answer in enumerate(answers) if np.count_nonzero(answer.coef) < size]
    if small:
        signals = signals_of(design, [answers[target] for target in small])
        signals, support = pad(design, problem.readings[small], signals, size)
        for target, coef, entries in zip(small, design.to_coef(signals), support, strict=True):
            answers[target] = answers[target]._replace(coef=coef, support=entries)
    return answers
