"""Run the search for squares and that for curves, and keep the shorter description of y."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._curves.results import CurveOptions, Curves
from .._design.distances import FAR
from .._design.groups import MOST_GROUPS
from .._diagnostics.readings import Reading
from .._diagnostics.result import Result
from .._fit import FitCall
from .._inputs.validation import RawMeasurements
from .._law.shape import has_two_values
from .._monitor import Timeout, current_monitor, monitoring, now
from .._parallel.workers import Workers
from .comparison import Judge, Rival
from .tables import Tables
from .verdict import report_verdicts


def fit_square_or_curves(
    squares: FitCall, tables: Tables, options: CurveOptions
) -> dict[int, Curves]:
    """Give each target its result in ``squares``, and return the curves of those that keep them.

    The squares come first, with half of the time. If that is too little, they also get what the
    curves leave of the other half.
    """
    kept: dict[int, Curves] = {}
    options = options._replace(reads_codes=options.reads_codes and squares.y.is_one_target)
    squares.want_only_exact(_labels(squares.y))  # No other square describes a label.
    monitor = current_monitor()
    with monitoring(monitor._replace(deadline=(now() + monitor.deadline) / 2)):
        squares.solve()
    with suppress(Timeout):
        for judge, targets, rival, curves in _shorter_curves(squares, tables, options):
            if not _wins_on_their_columns(squares, judge, targets, rival, curves):
                kept |= dict(zip(targets, curves, strict=True))
    for target in squares.solve_unfinished():
        if not (options.is_required or squares.results[target].diagnosis.failure):
            kept.pop(target, None)
    report_verdicts(squares, tables, kept, options)
    return kept


def _shorter_curves(
    squares: FitCall, tables: Tables, options: CurveOptions
) -> Iterator[tuple[Judge, list[int], Rival, list[Curves]]]:
    """Yield the sets of targets on one support whose curves are shorter than their squares."""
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
            (
                plain.values_of(squares.y.of(some)),
                [squares.results[target] for target in some],
                None if squares.coef_init is None else squares.coef_init[some],
            )
            for some in sets
        )
        judge = Judge(table=tables[number], settings=model.settings, options=options)
        outputs: list[tuple[Rival, list[Curves]] | None] = []
        Workers(judge, squares.n_jobs).in_order(Judge.shorter_curves, tasks, outputs.append)
        for some, output in zip(sets, outputs, strict=True):
            if output is not None:
                yield judge, some, *output


def _labels(y: RawMeasurements) -> list[int]:
    """Return the targets that have only two values."""
    targets = range(len(y.values))
    return [target for target in targets if has_two_values(*y.of([target]).measured_values())]


def _leaves_doubt(square: Result) -> bool:
    """Whether a square is neither exact, nor converged on more columns than a field can have."""
    candidate = square.attempt or square.candidate
    is_large = not square.diagnosis.failure and np.count_nonzero(candidate.coef) > MOST_GROUPS
    return not (candidate.score.is_exact or is_large)


def _wins_on_their_columns(
    squares: FitCall, judge: Judge, targets: list[int], rival: Rival, curves: list[Curves]
) -> bool:
    """Whether squares that have failed win after all, once they are sought on the rival's columns.

    A brief fit on those alone gives the start for one on all of X.
    """
    has_failed = any(squares.results[target].diagnosis.failure for target in targets)
    if rival.is_unbeatable or not (has_failed and rival.support.any()):
        return False
    pairs = zip(rival.y, curves, strict=True)
    if any(has_two_values(y) and some.residual > FAR for y, some in pairs):
        return False  # Curves that miss some rows of a label hold no exact square.
    with suppress(Timeout):
        reading = Reading(cause="", columns=np.flatnonzero(rival.support))
        brief = [squares.case(target).retry(reading).result for target in targets]
        if judge.prefers(brief, rival):
            squares.solve_again(targets, [result.candidate.coef for result in brief])
            return judge.prefers([squares.results[target] for target in targets], rival)
    return False
