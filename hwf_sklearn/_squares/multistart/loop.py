"""The multistart loop.

Each target asks its schedule for a stage of restarts. The loop takes the targets that wait for the
same stage, cuts their work into tasks of one batch of restarts for one block of targets, runs those
on joblib, and merges the candidates. How the work is cut never depends on ``n_jobs``, and outputs
are merged in a fixed order, so that every backend gives the same result.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from typing import NamedTuple, SupportsIndex

import numpy as np
from sklearn.utils import gen_even_slices

from ..._data.inputs.validation import RawMeasurements
from ..._runtime.monitor import Timeout, checkpoint, current_monitor, now, without_deadline
from ..._runtime.workers import Workers, spare_cores
from ..._utils import Array
from ..law.detector import Measurements
from ..methods.base import Restarts, most_fields
from ..records.candidate import Candidate, RankFinding, Ranking
from ..records.problem import Problem
from ..units.model import MeasurementModel
from .interrupted import keep_if_closer, latest_estimates
from .schedule import Schedule, Stages
from .search import Search
from .stages import READS_Y, Kind, Stage, Target

# Fewer values of y than this stay in one block. Their time goes to Python, which two would double.
_LITTLE_WORK = 2**12
# On an X of more entries than this, even the initial restarts outlast the start of workers.
_LONG_RESTARTS = 2**20


@dataclass(frozen=True)
class Shared:
    """What all tasks share."""

    search: Search
    model: MeasurementModel


class _Task(NamedTuple):
    """One batch of restarts. It names its method, since that holds X and is shared instead."""

    stage: Stage
    place: int
    ranks: range
    #: The rows in y of the problem's targets.
    indices: list[int]
    problem: Problem


class _Output(NamedTuple):
    """What a task has found. The lists have one entry for each of its targets."""

    indices: list[int]
    n_restarts: int
    found: list[list[Candidate]]
    caches: list[dict[str, Array]]
    rank_findings: list[RankFinding | None]
    #: The unrefined estimates of a task that ran out of time, by their place in the lists.
    unfinished: list[tuple[int, Candidate]]


class _RunningStage:
    """One stage in progress. It merges the outputs of its tasks into the targets."""

    def __init__(self, schedule: Schedule, stage: Stage, targets: list[Target]) -> None:
        self.schedule = schedule
        self.stage = stage
        self.monitor = current_monitor()
        #: The targets that need more of it, by their row in y.
        self.running = {target.index: target for target in targets}
        #: The candidates of each target when it began.
        self.rankings = {target: target.ranking for target in targets}
        plan = schedule.plans[stage.plan]
        self.n_done = 0
        self.n_restarts = sum(len(part.ranks) for part in schedule.search.restarts(stage))
        if stage.kind is not Kind.PUBLISHED:
            self.n_restarts = max(self.n_restarts, plan.n_restarts)
        self.monitor.progress.running(plan.prior.name)

    def merge(self, output: _Output) -> bool:
        """Give the targets what a task has found, and return whether the stage has ended."""
        progress = self.monitor.progress
        block = [self.running[index] for index in output.indices]
        for row, target in enumerate(block):
            candidates = target.ranking + output.found[row]
            target.ranking = self.schedule.search.rank(self.stage, candidates)
            target.cache, target.rank_finding = output.caches[row], output.rank_findings[row]
            progress.reached(target.score.misfit.variance**0.5)
        for row, candidate in output.unfinished:
            keep_if_closer(block[row], candidate)
        for target in self.schedule.ending(self.stage, block):
            del self.running[target.index]
        self.n_done += output.n_restarts
        progress.selecting(None)
        progress.count("restart", self.n_done, self.n_restarts)
        progress.count("target", len(self.rankings) - len(self.running), len(self.rankings))
        return not self.running


class Multistart:
    """Runs restarts for targets that were measured on the same rows of X."""

    def __init__(
        self,
        search: Search,
        model: MeasurementModel,
        y: RawMeasurements,
        seed: SupportsIndex = 0,
        n_jobs: int | None = 1,
    ) -> None:
        self.search = search
        self.model = model
        self.y = y
        self.seed = seed
        self.setup = search.setup
        self.schedule = Schedule(search)
        self.workers = Workers(Shared(search=search, model=model), n_jobs)
        self._last_read: tuple[list[int], Measurements] | None = None

    def run(
        self,
        targets: list[Target],
        stages_of: Callable[[Target], Stages],
        report: Callable[[list[Target]], None] = lambda _: None,
    ) -> None:
        """Run the stages of each target. Raises ``Timeout`` once the deadline has passed.

        Targets that share a support get every stage together. ``report`` receives the targets
        whose stages have ended, before slow ones go on.
        """
        self._read(targets)
        stages = {
            target: stages_of(target) for target in targets if target.unit or target.has_ranks
        }
        due = list(stages)
        ended = [target for target in targets if target not in stages]
        waiting: dict[Stage, list[Target]] = {}
        while True:
            for target in due:
                stage = next(stages[target], None)
                if stage is None:
                    ended.append(target)
                else:
                    waiting.setdefault(stage, []).append(target)
            n_waiting = sum(map(len, waiting.values()))
            if self.schedule.ends_for_all(len(stages) - n_waiting, len(stages)):
                ended, waiting = targets, {}
            if not waiting:
                break
            stage = min(waiting)
            if ended and stage.kind is Kind.FURTHER and not self.setup.shared_support:
                report(_in_order(ended))
                ended = []
            due = _in_order(waiting.pop(stage))
            if self.setup.shared_support:
                self._run_shared_stage(stage, list(stages))
            else:
                self._run_stage(stage, due)
        if ended:
            report(_in_order(ended))

    def problem(self, targets: list[Target], rankings: list[Ranking] | None = None) -> Problem:
        """Return the problem of a block of targets, with their current rankings by default."""
        measurements = self._measurements(targets)
        coef_init = None
        if targets[0].coef_init is not None:
            guesses = np.array([target.coef_init for target in targets])
            coef_init = self.model.scaled(guesses, measurements)
        return Problem(
            measurements=measurements,
            rankings=rankings or [target.ranking for target in targets],
            caches=[target.cache for target in targets],
            seed=self.seed,
            coef_init=coef_init,
            rank_findings=[target.rank_finding for target in targets],
        )

    def blocks(self, targets: list[Target], n_restarts: int = 1) -> list[list[Target]]:
        """Return the targets in blocks: an even number of them, if the work is worth sharing."""
        if not targets:
            return []
        if self.setup.shared_support:
            return [targets]
        design = self.setup.design
        count = math.ceil(len(targets) * n_restarts / most_fields(design))
        if len(targets) * design.max_length > _LITTLE_WORK:
            count += count % 2
        return [targets[part] for part in gen_even_slices(len(targets), count)]

    def _read(self, targets: list[Target]) -> None:
        """Note what the measurements of each new target say, before any restart."""
        for block in self.blocks([target for target in targets if not target.is_read]):
            checkpoint()
            measurements = self._measurements(block)
            by_plan = np.array([plan.likelihood(measurements) for plan in self.search.plans])
            for row, target in enumerate(block):
                likelihoods = by_plan[:, row].tolist()
                likeliest = [
                    plan for plan, value in enumerate(likelihoods) if value == max(likelihoods)
                ]
                target.is_read = True
                target.likely_plans = likeliest or target.likely_plans
                target.unit = float(measurements.unit[row]) if self.setup.design.n_active else 0.0
                if target.unit and self.model.matrix.has_first_guess:
                    y = self.y.of([target.index])
                    target.cache["first_guess"] = self.model.first_guess(y, measurements[[row]])
                if self.search.ranks is not None:
                    target.has_ranks = bool(target.unit or self.y.of([target.index]).values.any())

    def _measurements(self, targets: list[Target]) -> Measurements:
        """Return a block of y, which may be too large to hold whole. The last block is kept."""
        indices = [target.index for target in targets]
        last = self._last_read
        if last is None or last[0] != indices:
            last = self._last_read = indices, self.model.read(self.y.of(indices))
        return last[1]

    def _run_shared_stage(self, stage: Stage, targets: list[Target]) -> None:
        """Run a stage for all targets of a shared support, whichever has asked for it."""
        sharing = [target for target in targets if target.unit or stage.kind in READS_Y]
        self._run_stage(stage, sharing)
        for target in sharing:
            target.note(stage)

    def _run_stage(self, stage: Stage, targets: list[Target]) -> None:
        """Run the batches of a stage in order, until it has ended for every target.

        Every batch sees the candidates as they were when the stage began. So the batches of a
        single target can run side by side, and those beyond the last that it needs are dropped.
        """
        state = _RunningStage(self.schedule, stage, targets)
        batches = _batches(self.search.restarts(stage))
        is_long = math.prod(self.setup.design.shape) > _LONG_RESTARTS
        # Several targets are shared out by blocks, and an easy fit starts no worker.
        is_alone = len(targets) == 1 or self.setup.shared_support
        is_easy = stage.kind is Kind.FIRST or (stage.kind is Kind.INITIAL and not is_long)
        rounds: Iterable[Iterable[tuple[int, range]]] = [batches]
        if is_easy or not is_alone:
            rounds = ([batch] for batch in batches)
        # The searches of the ranks are one task, which shares them out by itself.
        shares_out = is_alone and is_long and stage.kind is Kind.RANKS
        with spare_cores(self.workers.n_jobs, is_long=True) if shares_out else nullcontext():
            for side_by_side in rounds:
                tasks = self._tasks(state, side_by_side, list(state.running.values()))
                self.workers.in_order(_run_task, tasks, state.merge)
                checkpoint()
                if not state.running:
                    break

    def _tasks(
        self, state: _RunningStage, batches: Iterable[tuple[int, range]], targets: list[Target]
    ) -> Iterator[_Task]:
        """Yield a task for each batch and each block of these targets, until time runs out."""
        for place, ranks in batches:
            for block in self.blocks(targets, len(ranks)):
                if now() > state.monitor.deadline:
                    return
                problem = self.problem(block, [state.rankings[target] for target in block])
                indices = [target.index for target in block]
                if state.stage.kind in READS_Y:
                    problem.given = self.y.of(indices)
                yield _Task(
                    stage=state.stage, place=place, ranks=ranks, indices=indices, problem=problem
                )


def _batches(restarts: list[Restarts]) -> Iterator[tuple[int, range]]:
    """Yield the place of each batch's method, and its ranks. An even number suits two cores."""
    for place, part in enumerate(restarts):
        n_ranks = len(part.ranks)
        count = 1
        if part.batch_size is not None and n_ranks > part.batch_size:
            n_pairs = (n_ranks - 1) // (2 * part.batch_size) + 1
            count = 2 * n_pairs
        for batch in gen_even_slices(n_ranks, count):
            yield place, part.ranks[batch]


def _run_task(shared: Shared, task: _Task) -> _Output:
    """Return what one batch finds. If time runs out, that includes its latest iterates."""
    search = shared.search
    problem = task.problem
    unfinished = []
    try:
        search.restarts(task.stage)[task.place].method.run(problem, task.ranks)
    except Timeout:
        with without_deadline():
            unfinished = latest_estimates(search.setup.design, problem)
    return _Output(
        indices=task.indices,
        n_restarts=len(task.ranks),
        found=problem.found,
        caches=problem.caches,
        rank_findings=problem.rank_findings,
        unfinished=unfinished,
    )


def _in_order(targets: list[Target]) -> list[Target]:
    return sorted(targets, key=lambda target: target.index)
