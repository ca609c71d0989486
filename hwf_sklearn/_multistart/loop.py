"""The restart runner: waves of restarts, until each target is settled.

How the work is cut never depends on ``n_jobs``, and results are merged in a fixed order, so
every backend gives the same answer.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._design.design import Design
from .._monitor import Timeout, display, out_of_time
from .._problem import Problem
from .._utils import Array, blocks
from .parallel import Workers

Found = TypeVar("Found")

_BATCH_ENTRIES = 2**17  # in the vectors of targets that run together, which then stay in cache
# A stored X is read once for a whole batch, so that may be wider: this many rows, or entries.
_WIDE_ROWS, _WIDE_ENTRIES = 64, 2**19
_WAVE_ENTRIES, _WIDEST_WAVE = 2**16, 25  # enough rows for BLAS to be efficient


class Wave(NamedTuple):
    """Restarts that run together, by rank, and the most steps that they may take."""

    restarts: range
    steps: int
    #: How they start, search and finish, if the plan has more than one way.
    recipe: Any = None
    #: How many of the plan's restarts have run once this wave has.
    done: int = 0
    #: If given, it runs as several waves of at most this many restarts.
    width: int | None = None


class Plan(ABC, Generic[Found]):
    """Waves of restarts, set up for one design."""

    design: Design
    #: Short waves that run in the caller, so that an easy fit starts no worker.
    first_waves: list[Wave]
    #: The waves that may run in parallel.
    later_waves: list[Wave]
    #: The restarts that a progress bar counts towards, if they go on in another plan.
    total: int = 0

    @abstractmethod
    def run(self, problem: Problem, targets: Array, wave: Wave) -> list[list[Found]]:
        """Return what the wave finds for each of ``targets``."""

    @abstractmethod
    def shortlist(self, found: list[Found]) -> list[Found]:
        """Keep what is still needed, best first."""

    @abstractmethod
    def settled(self, shortlist: list[Found]) -> bool:
        """Whether further waves would be a waste."""

    def known(self, problem: Problem, target: int) -> list[Found]:
        """Return the shortlist with which a target begins."""
        return []


def widest_wave(design: Design) -> int:
    """Return how many restarts to batch."""
    entries = _WAVE_ENTRIES * (32 if design.matrix.stored else 1)  # a batch shares one pass over X
    return min(max(entries // design.max_length, 1), _WIDEST_WAVE)


def split_evenly(whole: range, count: int) -> Iterator[range]:
    """Cut a range into ``count`` parts whose lengths differ by at most 1."""
    return (whole[len(whole) * i // count : len(whole) * (i + 1) // count] for i in range(count))


def _as_run(waves: list[Wave]) -> Iterator[Wave]:
    """Cut waves to their width, in an even number of parts where possible, as they are needed."""
    for wave in waves:
        size = len(wave.restarts)
        count = min(size, 2 * -(-size // (2 * wave.width))) if wave.width else 1
        for part in split_evenly(wave.restarts, count):
            yield wave._replace(restarts=part, done=wave.done - (wave.restarts.stop - part.stop))


def batch_rows(design: Design) -> int:
    """Return how many fields to hold at once."""
    wide = min(_WIDE_ROWS, _WIDE_ENTRIES // design.max_length) if design.matrix.stored else 0
    return max(_BATCH_ENTRIES // design.max_length, wide, 1)


def run_plan(plan: Plan[Found], problem: Problem, n_jobs: int | None) -> list[list[Found]]:
    """Return each target's shortlist. The waves of a single target run in parallel."""
    if len(problem.measurements) == 1:
        return [_solve_one(plan, problem, n_jobs)]
    return _solve_together(plan, problem)


def _found(plan: Plan[Found], problem: Problem, targets: Array, wave: Wave) -> list[list[Found]]:
    with suppress(Timeout):
        if not out_of_time():
            return plan.run(problem, targets, wave)
    return [[] for _ in targets]


def _run_wave(
    shared: tuple[Plan[Found], Problem], item: tuple[int, Wave]
) -> tuple[int, list[Found]]:
    """Run a part of the wave with this number. Its recipe is not sent again, since it holds X."""
    (plan, problem), (number, part) = shared, item
    wave = part._replace(recipe=(plan.first_waves + plan.later_waves)[number].recipe)
    return wave.done, _found(plan, problem, np.zeros(1, int), wave)[0]


def _solve_one(plan: Plan[Found], problem: Problem, n_jobs: int | None) -> list[Found]:
    waves, shown = plan.first_waves + plan.later_waves, display()
    total, first = plan.total or waves[-1].done, len(plan.first_waves)
    shortlist = list(plan.known(problem, 0))
    shown.restarts(0, total)

    def parts(numbers: range) -> Iterator[tuple[int, Wave]]:
        return ((n, part._replace(recipe=None)) for n in numbers for part in _as_run([waves[n]]))

    def merge(result: tuple[int, list[Found]]) -> bool:
        shortlist[:] = plan.shortlist(shortlist + result[1])
        shown.restarts(result[0], total)
        return not out_of_time() and plan.settled(shortlist)

    workers = Workers((plan, problem), n_jobs)
    for part in parts(range(first)):
        if merge(_run_wave(workers.shared, part)) or out_of_time():
            return shortlist
    workers.in_order(_run_wave, parts(range(first, len(waves))), merge)
    return shortlist


def _solve_together(plan: Plan[Found], problem: Problem) -> list[list[Found]]:
    unsolved = np.arange(len(problem.measurements))
    shortlists = [plan.known(problem, target) for target in unsolved.tolist()]
    for wave in _as_run(plan.first_waves + plan.later_waves):
        for chunk in blocks(len(unsolved), len(wave.restarts), batch_rows(plan.design)):
            found = _found(plan, problem, unsolved[chunk], wave)
            for target, candidates in zip(unsolved[chunk], found, strict=True):
                shortlists[target] = plan.shortlist(shortlists[target] + candidates)
        if out_of_time():
            break
        unsolved = unsolved[[not plan.settled(shortlists[target]) for target in unsolved]]
        if len(unsolved) == 0:
            break
    return shortlists
