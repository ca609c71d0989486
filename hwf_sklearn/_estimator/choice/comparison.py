"""Find the curves of some targets, and hold them against their squares by description length."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._curves.coded import report_classes, shorter_classes
from ..._curves.fit import naming_nats, nats_of_means
from ..._curves.response import response_of
from ..._curves.results import CurveOptions, Curves, Found, curves_along, find_curves, report_curves
from ..._curves.search import Guess
from ..._curves.table import Table
from ..._data.inputs.settings import Settings
from ..._data.prediction import square_law
from ..._data.shape import has_one_sign, has_two_values
from ..._runtime.monitor import Timeout, checkpoint, without_deadline
from ..._squares.criterion import CHANCE_NATS, count_dof
from ..._squares.records.candidate import Candidate
from ..._squares.verdict.result import Failure, Result
from ..._stepwise.prices import LEAST_NATS
from ..._utils import Array

# To replace a plausible square on its own columns, a curve must save this many nats in each row,
# which is an eighth of the variance.
_BEND_NATS_PER_ROW = 0.065


class Rival(NamedTuple):
    """What the squares of some targets on one support are held against: their sums of curves."""

    #: The targets on the rows of the table.
    y: Array
    nats: float
    support: Array
    has_signal: bool
    is_line: bool
    has_dependent_rows: bool
    #: Whether a further field would describe y better, so that no single square can stand.
    needs_further_field: bool


class Task(NamedTuple):
    """Some targets on one support, their squares, and any guesses of the user's."""

    y: Array
    squares: list[Result]
    #: Whether the search for the squares has ended. If not, they are no rivals yet.
    are_final: bool
    coef_init: Array | None


class Judge(NamedTuple):
    """Finds the curves of the targets that were measured on one table, and compares the fits."""

    table: Table
    settings: Settings
    options: CurveOptions

    def shorter_curves(self, task: Task) -> tuple[Rival, list[Curves]] | None:
        """Return the curves for some y, unless its squares are shorter or no time is left."""
        y, squares, are_final, coef_init = task
        with suppress(Timeout):
            checkpoint()
            guesses = _guesses(y, squares, coef_init)
            if are_final and self._leaves_no_room(y, squares, guesses):
                return None
            found = find_curves(self.table, y, guesses, self.options)
            if not (found.further_fields or any(fit.terms for fit in found.fits)):
                return None
            classes = None
            is_count = are_final and not squares[0].diagnosis.failure
            if self.options.reads_codes and found.further_fields is not None and not is_count:
                with suppress(Timeout):
                    classes = shorter_classes(found.uncut[0], self.options)
            with without_deadline():
                rival = _rival(y, found, saved=classes.saved if classes else 0)
                if are_final and self.prefers(squares, rival):
                    return None
            if classes:
                return rival, [report_classes(classes, self.options)]
            return rival, report_curves(found, self.options)
        return None

    def _leaves_no_room(self, y: Array, squares: list[Result], guesses: list[list[Guess]]) -> bool:
        """Whether one converged square beats a free curve of its field, and leaves only noise."""
        if len(y) > 1 or not (guesses[0] and guesses[0][-1].suffices):
            return False
        found = curves_along(self.table, y[0], guesses[0][-1])
        return found is not None and self.prefers(squares, _rival(y, found, saved=0))

    def prefers(self, squares: list[Result], rival: Rival) -> bool:
        """Whether some squares describe y more briefly than the curves do."""
        if self.options.is_required:
            return False
        if all((result.attempt or result.candidate).score.is_exact for result in squares):
            return True
        if rival.needs_further_field:
            return False
        table, settings = self.table, self.settings
        nats, n_entries = 0.0, 0
        for y, result in zip(rival.y, squares, strict=True):
            response = replace(response_of(table, y), may_depend=rival.has_dependent_rows)
            square = result.candidate
            has_no_field = result.diagnosis.failure is Failure.NO_SIGNAL or not square.coef.any()
            if not (rival.has_signal or (result.attempt or square).score.criteria.gain > 0):
                return False  # It can only have described the spread of y.
            if response.is_label or has_no_field:  # Only an exact square gives a label.
                return False
            field = table.matrix.fields(square.coef[None], np.array([square.offset]))
            field = table.design.in_rows(field)
            means = square_law(field, np.array([result.intercept]), settings.is_amplitude)[0]
            size = _count_free_entries(square, table.design.entry_dof)
            n_entries += size
            dof = count_dof(table.design, np.array([size])).item() + settings.fit_intercept
            nats += nats_of_means(response, means, dof) - _prior_nats(result, field[0], rival)
        used = table.groups.selected(np.any([result.candidate.coef for result in squares], axis=0))
        nats += naming_nats(response, min(int(used.sum()) - len(table.groups.forced), n_entries))
        return nats < rival.nats


def _count_free_entries(square: Candidate, entry_dof: int) -> int:
    """Return the entries and the offset of a square, but for a tail that a ridge has shrunk."""
    count = int(np.count_nonzero(square.coef)) + bool(square.offset)
    if not square.score.is_plausible:
        return count
    return min(count, math.ceil(square.score.misfit.dof / entry_dof))


def _rival(y: Array, found: Found, saved: float) -> Rival:
    """Return some curves as a rival, less any nats that are saved by reading y as classes."""
    return Rival(
        y=y,
        nats=found.nats - saved,
        support=found.support,
        has_signal=any(fit.terms for fit in found.fits),
        is_line=found.is_line,
        has_dependent_rows=any(fit.response.similarity_power for fit in found.fits),
        needs_further_field=any(found.further_fields or []),
    )


def _prior_nats(square: Result, field: Array, rival: Rival) -> float:
    """Return the log odds of a square against curves that describe y as briefly.

    The user has named that law, and noise can favour another by chance. Near 0, the slightest fault
    of a detector bends a square, which is no reason to give up its scale. But where the field keeps
    one sign by an offset, a square that has failed is only one monotone curve among many.
    """
    is_plausible = square.candidate.score.is_plausible
    if has_one_sign(field):
        has_claim = not square.diagnosis.failure or (is_plausible and not rival.is_line)
        if has_claim:
            return CHANCE_NATS
        return -CHANCE_NATS if square.candidate.offset or rival.is_line else 0.0
    if not is_plausible:
        return LEAST_NATS if rival.has_signal else 0.0
    has_same_columns = not (rival.support & ~square.candidate.selected).any()
    return CHANCE_NATS + has_same_columns * _BEND_NATS_PER_ROW * len(field)


def _guesses(y: Array, squares: list[Result], coef_init: Array | None) -> list[list[Guess]]:
    """Return the fields from which each target's curves may begin: the user's, and the square's."""
    guesses = [
        [] if coef_init is None else [Guess(coef=coef_init[row])] for row in range(len(squares))
    ]
    for some, values, result in zip(guesses, y, squares, strict=True):
        square, is_converged = result.candidate, not result.diagnosis.failure
        if square.score.explains and not has_two_values(values):
            some.append(Guess(coef=square.coef, offset=square.offset, suffices=is_converged))
    return guesses
