"""Run the search for squares and that for curves, and keep the shorter description of y.

The squares begin, with as many cheap restarts as the values of y deserve. Those that come close go
on to their end. The others wait for the curves, and go on only if those leave room for a square.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..._curves.results import CurveOptions, Curves, Errors
from ..._data.design.distances import FAR
from ..._data.design.groups import MOST_GROUPS
from ..._data.design.rounding import FINE_MISFIT
from ..._data.shape import has_two_values
from ..._runtime.monitor import Timeout, current_monitor, monitoring, now
from ..._runtime.workers import Workers
from ..._squares.call import FitCall
from ..._squares.results.readings import Reading
from ..._squares.verdict.result import Result
from ..._utils import real_dof
from .comparison import Judge, Rival, Task
from .likeness import Likeness, likeness_of
from .report import report_kept_curves
from .tables import Tables

# A square on the columns of the curves is near them if it saves this share of what they do.
_NEAR_SHARE = 0.7
# Rows of less than this share of a large weight may hold anything, and say nothing of its kind.
_LITTLE_WEIGHT = 0.1
# The curves of this many targets are worth the start of worker processes.
_WORTH_PROCESSES = 4
# Curves that leave less than this share of the deviation of y may be imitating an exact square.
_NEARLY_EXACT = 0.1


def fit_square_or_curves(
    squares: FitCall, tables: Tables, options: CurveOptions
) -> dict[int, Curves]:
    """Give each target its result in ``squares``, and return the curves of those that keep them.

    The squares come first, with half of the time. If that is too little, they also get what the
    curves leave of the other half.
    """
    kept: dict[int, Curves] = {}
    options = options._replace(reads_codes=options.reads_codes and squares.y.is_one_target)
    kinds = _kinds(squares)
    monitor = current_monitor()
    with monitoring(monitor._replace(deadline=(now() + monitor.deadline) / 2)):
        squares.solve_if_close(
            briefly=[target for target, kind in enumerate(kinds) if kind is Likeness.UNLIKELY],
            never=[target for target, kind in enumerate(kinds) if kind is Likeness.NONE],
        )
    with suppress(Timeout):
        for judge, targets, rival, curves in _shorter_curves(squares, tables, options):
            if not _square_wins_later(squares, judge, targets, rival, curves, kinds[targets[0]]):
                kept |= dict(zip(targets, curves, strict=True))
    for target in squares.solve_unfinished(besides=squares.waiting.keys() & kept):
        if not (options.is_required or squares.results[target].diagnosis.failure):
            kept.pop(target, None)
    report_kept_curves(squares, tables, kept, options)
    return kept


def _kinds(squares: FitCall) -> list[Likeness]:
    """Return how like a square each target is. On a shared support, the likest speaks for all."""
    count, dof = len(squares.results), real_dof(squares.matrix.dtype)
    if squares.coef_init is not None:
        return [Likeness.SQUARE] * count
    y = squares.y
    if y.weights is not None:
        y = y.without(y.weights < _LITTLE_WEIGHT)
    values = (y.of([target]).measured_values()[0] for target in range(count))
    kinds = [likeness_of(some, squares.settings, dof) for some in values]
    return [max(kinds)] * count if squares.settings.shared_support else kinds


def _shorter_curves(
    squares: FitCall, tables: Tables, options: CurveOptions
) -> Iterator[tuple[Judge, list[int], Rival, list[Curves]]]:
    """Yield the sets of targets on one support whose curves beat their squares so far."""
    for number, alike in enumerate(squares.target_sets):
        targets = alike.tolist()
        doubtful = [t for t in targets if options.is_required or _leaves_doubt(squares.results[t])]
        if not doubtful:
            continue
        model = squares.model_of(number)
        plain = model.plain
        if plain is None:  # X is zero.
            continue
        due = targets if model.setup.shared_support else doubtful
        due = [target for target in due if squares.y.of([target]).values.any()]
        sets = [[due[row] for row in rows] for rows in model.setup.sharing_sets(len(due)) if rows]
        tasks = (
            Task(
                y=plain.values_of(squares.y.of(some)),
                squares=[squares.results[target] for target in some],
                are_final=some[0] not in squares.waiting,
                coef_init=None if squares.coef_init is None else squares.coef_init[some],
            )
            for some in sets
        )
        judge = Judge(table=tables[number], settings=model.settings, options=options)
        outputs: list[tuple[Rival, list[Curves]] | None] = []
        is_in_python = len(sets) >= _WORTH_PROCESSES and not judge.table.is_large
        if len(sets) > 1:
            judge.table.prepare()
        workers = Workers(judge, squares.n_jobs, prefer="processes" if is_in_python else "threads")
        workers.in_order(Judge.shorter_curves, tasks, outputs.append)
        for some, output in zip(sets, outputs, strict=True):
            if output is not None:
                yield judge, some, *output


def _leaves_doubt(square: Result) -> bool:
    """Whether a square is neither exact, nor converged on more columns than a field can have."""
    candidate = square.attempt or square.candidate
    is_large = not square.diagnosis.failure and np.count_nonzero(candidate.coef) > MOST_GROUPS
    return not (candidate.score.is_exact or is_large)


def _square_wins_later(
    squares: FitCall,
    judge: Judge,
    targets: list[int],
    rival: Rival,
    curves: list[Curves],
    kind: Likeness,
) -> bool:
    """Whether squares that wait or have failed win after all.

    A brief fit on the rival's columns alone shows whether their search is worth going on with, and
    is a further start for it.
    """

    def wins() -> bool:
        results = [squares.results[target] for target in targets]
        return judge.prefers(results, rival)

    is_waiting = targets[0] in squares.waiting
    has_failed = any(squares.results[target].diagnosis.failure for target in targets)
    if judge.options.is_required or not (is_waiting or has_failed):
        return False
    with suppress(Timeout):
        residual = max(some.residual for some in curves)
        is_likely = kind is Likeness.SQUARE
        brief = _on_their_columns(squares, targets, rival, curves, is_likely or residual < FAR)
        near = rival
        # With an offset, a square imitates any rising curve. Without one, it is seldom near.
        has_offset = any(result.candidate.offset for result in brief)
        if is_likely or residual < _NEARLY_EXACT or not has_offset:
            near = rival._replace(nats=_NEAR_SHARE * min(rival.nats, 0))
        is_unsure = kind is not Likeness.NONE and not all(map(_is_sure, curves))
        is_near = brief and (judge.prefers(brief, near) or all(map(_leaves_nothing, brief)))
        if is_waiting and (is_unsure or is_near):
            squares.go_on_with(targets)
            if wins():
                return True
        if brief and judge.prefers(brief, rival):
            squares.solve_again(targets, [result.candidate.coef for result in brief])
            return wins()
    return False


def _on_their_columns(
    squares: FitCall, targets: list[int], rival: Rival, curves: list[Curves], is_thorough: bool
) -> list[Result]:
    """Return brief squares on the columns of some curves, or none if those can hold none."""
    pairs = zip(rival.y, curves, strict=True)
    misses_label = any(has_two_values(y) and some.residual > _NEARLY_EXACT / 2 for y, some in pairs)
    if misses_label or not rival.has_signal:
        return []
    reading = Reading(cause="", columns=np.flatnonzero(rival.support))
    return [
        squares.case(target).retry(reading, guess=None if is_thorough else some.coef).result
        for target, some in zip(targets, curves, strict=True)
    ]


def _leaves_nothing(square: Result) -> bool:
    return square.candidate.score.misfit.variance < FINE_MISFIT


def _is_sure(curves: Curves) -> bool:
    """Whether some curves have a small error, and so are no mere part of a hidden square."""
    errors = curves.errors or Errors()
    return (
        bool(curves.classes)
        or math.hypot(errors.noise, errors.left_out, errors.further_field) < FAR
    )
