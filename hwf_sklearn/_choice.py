"""Run the search for squares and that for curves, and keep the shorter description of y."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ._criterion import CHANCE_NATS, LEAST_NATS, count_dof
from ._curve_verdict import report_verdicts
from ._curves.fit import naming_nats, nats_of_means
from ._curves.response import response_of
from ._curves.results import CurveOptions, Curves, find_curves, report_curves
from ._curves.search import Guess
from ._curves.table import Table, table_of
from ._design.distances import FAR
from ._design.groups import MOST_GROUPS
from ._diagnostics.readings import Reading
from ._diagnostics.result import Result
from ._fit import FitCall
from ._inputs.settings import Settings
from ._inputs.validation import RawMeasurements
from ._law.prediction import square_law
from ._law.shape import has_one_sign, has_two_values
from ._monitor import Timeout, checkpoint, current_monitor, monitoring, now, without_deadline
from ._parallel.workers import Workers
from ._utils import Array

# To replace a plausible square on its own columns, a curve must save this many nats in each row,
# which is an eighth of the variance.
_BEND_NATS_PER_ROW = 0.065


def fit_square_or_curves(
    squares: FitCall, options: CurveOptions, deadline: float
) -> dict[int, Curves]:
    """Give each target its result in ``squares``, and return the curves of those that keep them.

    The squares come first, with half of the time. If that is too little, they also get what the
    curves leave of the other half.
    """
    kept: dict[int, Curves] = {}
    with squares.monitored(deadline):
        squares.want_only_exact(_labels(squares.y))  # No other square describes a label.
        with monitoring(current_monitor()._replace(deadline=(now() + deadline) / 2)):
            squares.solve()
        with suppress(Timeout):
            for judge, targets, rival, curves in _shorter_curves(squares, options):
                if not _wins_on_their_columns(squares, judge, targets, rival, curves):
                    kept |= dict(zip(targets, curves, strict=True))
        for target in squares.solve_unfinished():
            if not (options.is_required or squares.results[target].diagnosis.failure):
                kept.pop(target, None)
        report_verdicts(squares, kept, options)
    return kept


class Rival(NamedTuple):
    """What the squares of some targets on one support are held against: their sums of curves."""

    #: The targets on the rows of the table.
    y: Array
    nats: float
    support: Array
    is_line: bool


class Judge(NamedTuple):
    """Finds the curves of the targets that were measured on one table, and compares the fits."""

    table: Table
    settings: Settings
    options: CurveOptions

    def shorter_curves(
        self, task: tuple[Array, list[Result], Array | None]
    ) -> tuple[Rival, list[Curves]] | None:
        """Return the curves for some y, unless its squares are shorter or no time is left.

        The task also has the user's guesses at the coefficients, if there are any.
        """
        y, squares, coef_init = task
        with suppress(Timeout):
            checkpoint()
            found = find_curves(self.table, y, _guesses(squares, coef_init), self.options)
            if not (found.further_fields or any(fit.terms for fit in found.fits)):
                return None
            with without_deadline():
                # No square can stand where a further field describes y better than one does.
                is_unbeatable = self.options.is_required or any(found.further_fields or [])
                nats = -math.inf if is_unbeatable else found.nats
                rival = Rival(y=y, nats=nats, support=found.support, is_line=found.is_line)
                is_shorter = is_unbeatable or not self.prefers(squares, rival)
            return (rival, report_curves(found, self.options)) if is_shorter else None
        return None

    def prefers(self, squares: list[Result], rival: Rival) -> bool:
        """Whether some squares describe y more briefly than the curves do."""
        table, settings = self.table, self.settings
        rows = slice(None) if table.design.rows is None else table.design.rows
        nats = 0.0
        for y, result in zip(rival.y, squares, strict=True):
            response, square = response_of(table, y), result.candidate
            if response.is_label or not square.coef.any():  # Only an exact square gives a label.
                return all(result.candidate.score.is_exact for result in squares)
            field = table.matrix.fields(square.coef[None], np.array([square.offset]))[:, rows]
            means = square_law(field, np.array([result.intercept]), settings.is_amplitude)[0]
            sizes = np.count_nonzero(square.coef[None], axis=1) + bool(square.offset)
            dof = count_dof(table.design, sizes).item() + settings.fit_intercept
            nats += nats_of_means(response, means, dof) - _prior_nats(result, field[0], rival)
        used = table.groups.selected(np.any([result.candidate.coef for result in squares], axis=0))
        nats += naming_nats(response, int(used.sum()) - len(table.groups.forced))
        return nats < rival.nats


def _prior_nats(square: Result, field: Array, rival: Rival) -> float:
    """Return the log odds of a square against curves that describe y as briefly.

    The user has named that law, and noise can favour another by chance. Near 0, the slightest fault
    of a detector bends a square, which is no reason to give up its scale. But where the field keeps
    one sign, a square that has failed is only one monotone curve among many.
    """
    is_plausible = square.candidate.score.is_plausible
    if has_one_sign(field):
        has_claim = not square.diagnosis.failure or (is_plausible and not rival.is_line)
        return CHANCE_NATS if has_claim else -CHANCE_NATS
    if not is_plausible:
        return LEAST_NATS
    has_same_columns = not (rival.support & ~square.candidate.selected).any()
    return CHANCE_NATS + has_same_columns * _BEND_NATS_PER_ROW * len(field)


def _shorter_curves(
    squares: FitCall, options: CurveOptions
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
        judge = Judge(
            table=table_of(model.matrix, *plain), settings=model.settings, options=options
        )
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
    candidate = square.candidate
    is_large = not square.diagnosis.failure and np.count_nonzero(candidate.coef) > MOST_GROUPS
    return not (candidate.score.is_exact or is_large)


def _guesses(squares: list[Result], coef_init: Array | None) -> list[list[Guess]]:
    """Return the fields from which each target's curves may begin: the user's, and the square's."""
    guesses = [
        [] if coef_init is None else [Guess(coef=coef_init[row])] for row in range(len(squares))
    ]
    for some, result in zip(guesses, squares, strict=True):
        square, is_converged = result.candidate, not result.diagnosis.failure
        if square.score.explains:
            some.append(Guess(coef=square.coef, offset=square.offset, suffices=is_converged))
    return guesses


def _wins_on_their_columns(
    squares: FitCall, judge: Judge, targets: list[int], rival: Rival, curves: list[Curves]
) -> bool:
    """Whether squares that have failed win after all, once they are sought on the rival's columns.

    A brief fit on those alone gives the start for one on all of X.
    """
    has_failed = any(squares.results[target].diagnosis.failure for target in targets)
    if not (has_failed and rival.support.any() and rival.nats > -math.inf):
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
