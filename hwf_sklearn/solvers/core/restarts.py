"""The restart runner: waves of restarts, until each target has a final answer.

How the work is cut never depends on ``n_jobs``, and results are merged in a fixed order, so
every backend gives the same answer.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ..._arrays import Array, blocks
from ..._memory import require_memory
from ...sensing.design import Design
from .parallel import count_workers, in_order
from .problem import Answer, Problem

#: Receives how many restarts (for one target) or targets (for several) are done, and of how many.
Progress = Callable[[int, int], None]

_BATCH_ENTRIES = 2**17  # in the vectors of targets that run together, which then stay in cache
_WAVE_ENTRIES, _WIDEST_WAVE = 2**16, 25  # enough rows for BLAS to be efficient


class Wave(NamedTuple):
    """Restarts that run together, by rank, and the most steps that they may take."""

    restarts: range
    steps: int
    #: How they start, search and finish, if the plan has more than one way.
    recipe: Any = None
    #: How many of the plan's restarts have run once this wave has.
    done: int = 0


class Plan(ABC):
    """A solver, set up for one design."""

    design: Design
    #: Short waves that run in the caller, so that an easy fit starts no worker.
    first_waves: list[Wave]
    #: The waves that may run in parallel.
    later_waves: list[Wave]

    @abstractmethod
    def run(self, problem: Problem, targets: Array, wave: Wave) -> list[list[Answer]]:
        """Return the wave's answers for each of ``targets``."""

    @abstractmethod
    def conclude(self, problem: Problem, shortlists: list[list[Answer]]) -> list[Answer]:
        """Turn each target's best answers into one judged answer."""

    def shortlist(self, answers: list[Answer]) -> list[Answer]:
        """Keep the answers that ``conclude`` needs, best first."""
        return [max(answers, key=rank)] if answers else []

    def settled(self, shortlist: list[Answer]) -> bool:
        """Whether further waves would be a waste."""
        return bool(shortlist) and shortlist[0].verdict.final


def rank(answer: Answer) -> tuple[bool, float]:
    return answer.verdict.final, answer.merit


def widest_wave(design: Design) -> int:
    """Return how many restarts to batch."""
    entries = _WAVE_ENTRIES * (32 if design.matrix.stored else 1)  # a batch shares one pass over X
    return min(max(entries // design.span, 1), _WIDEST_WAVE)


def split_evenly(whole: range, count: int) -> list[range]:
    """Cut a range into ``count`` parts whose lengths differ by at most 1."""
    return [whole[len(whole) * i // count : len(whole) * (i + 1) // count] for i in range(count)]


def split_restarts(restarts: range, width: int) -> list[range]:
    """Cut restarts into equal parts of at most ``width``, in an even number where possible."""
    count = min(len(restarts), 2 * -(-len(restarts) // (2 * width)))
    if count > 1000:
        require_memory(1e3 * count, f"Scheduling n_restarts={restarts.stop}")
    return split_evenly(restarts, count)


def run_plan(plan: Plan, problem: Problem, n_jobs: int | None, progress: Progress) -> list[Answer]:
    """Solve each target: one in parallel over waves, several in parallel over blocks."""
    count = len(problem.readings)
    if count == 1:
        return _solve_one(plan, problem, n_jobs, progress)
    pairs = -(-count * plan.design.span // (2 * _BATCH_ENTRIES))
    # Ranges, not arrays: on Dask, joblib would scatter an array, and a dying worker could lose it.
    parts = split_evenly(range(count), min(2 * pairs, count))
    answers: list[Answer] = []

    def store(part: list[Answer]) -> bool:
        answers.extend(part)
        progress(len(answers), count)
        return False

    progress(0, count)
    in_order(_solve_block, (plan, problem), parts, n_jobs, store)
    return answers


def _watched(problem: Problem, checkpoint: Callable[[], None]) -> Problem:
    def both() -> None:
        checkpoint()
        problem.checkpoint()

    return replace(problem, checkpoint=both)


def _run_wave(
    shared: tuple[Plan, Problem], number: int, checkpoint: Callable[[], None]
) -> list[Answer]:
    plan, problem = shared
    return plan.run(_watched(problem, checkpoint), np.zeros(1, int), plan.later_waves[number])[0]


def _solve_one(
    plan: Plan, problem: Problem, n_jobs: int | None, progress: Progress
) -> list[Answer]:
    waves = plan.first_waves + plan.later_waves
    pending, total = iter(waves), waves[-1].done
    shortlist: list[Answer] = []
    progress(0, total)

    def merge(answers: list[Answer]) -> bool:
        shortlist[:] = plan.shortlist(shortlist + answers)
        progress(next(pending).done, total)
        return plan.settled(shortlist)

    # While one restart runs, the other cores can share its FFTs, if those are long enough.
    with fft.set_workers(count_workers(n_jobs) if plan.design.span > _BATCH_ENTRIES else 1):
        solved = any(merge(plan.run(problem, np.zeros(1, int), w)[0]) for w in plan.first_waves)
    if not solved:
        in_order(_run_wave, (plan, problem), range(len(plan.later_waves)), n_jobs, merge)
    return plan.conclude(problem, [shortlist])


def _solve_block(
    shared: tuple[Plan, Problem], targets: range, checkpoint: Callable[[], None]
) -> list[Answer]:
    plan, problem = shared[0], _watched(shared[1].subset(targets), checkpoint)
    shortlists: list[list[Answer]] = [[] for _ in targets]
    unsolved = np.arange(len(targets))
    for wave in plan.first_waves + plan.later_waves:
        entries = len(wave.restarts) * plan.design.span
        for chunk in blocks(len(unsolved), entries, _BATCH_ENTRIES):
            found = plan.run(problem, unsolved[chunk], wave)
            for target, answers in zip(unsolved[chunk], found, strict=True):
                shortlists[target] = plan.shortlist(shortlists[target] + answers)
        unsolved = unsolved[[not plan.settled(shortlists[target]) for target in unsolved]]
        if len(unsolved) == 0:
            break
    return plan.conclude(problem, shortlists)
