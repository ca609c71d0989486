"""Apply ``n_nonzero_coefs`` to answers that were found without it."""

import numpy as np

from ...sensing.design import Design
from ..core.problem import Answer, Problem, signals_of
from ..finish.sizing import cut, pad
from ..verdict.judge import judge

_TOLERATED_GROWTH = 1.5**2  # of the risk, before a cut counts as the loss of real entries


def at_most(design: Design, problem: Problem, answers: list[Answer], size: int) -> list[Answer]:
    """Cut each answer to its ``size`` largest entries, refit those, and judge it again."""
    large = [t for t, answer in enumerate(answers) if np.count_nonzero(answer.coef) > size]
    if not large:
        return answers
    readings, answers = problem.readings[large], answers.copy()
    signals = signals_of(design, [answers[target] for target in large])
    fits, support = cut(design, readings, signals, size)
    found = zip(
        large, design.to_coef(fits.signals), support, judge(design, readings, fits), strict=True
    )
    for target, coef, entries, verdict in found:
        before = answers[target].verdict
        as_good = verdict.recovered and verdict.risk < _TOLERATED_GROWTH * before.risk
        if not (before.recovered and as_good):
            verdict = verdict.doubted("bound" if before.recovered else before.doubt)
        answers[target] = answers[target]._replace(coef=coef, support=entries, verdict=verdict)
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
