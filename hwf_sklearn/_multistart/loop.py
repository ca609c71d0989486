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

from .._design.design import Design
from .._inputs.validation import RawMeasurements
from .._law.detector import Measurements
from .._law.shape import has_two_values, looks_square
from .._loss import amplitude_residual, best_size
from .._method import Restarts, most_fields
from .._monitor import Timeout, checkpoint, current_monitor, now, without_deadline
from .._parallel.workers import Workers, spare_cores
from .._records.candidate import Candidate, LinkFit, Ranking, design_of, signals_of
from .._records.problem import Problem
from .._records.score import Misfit, Score
from .._units import MeasurementModel
from .._utils import Array, amplitude_of, split_evenly
from .schedule import READS_Y, Kind, Schedule, Stage, Stages, Target

# Fewer values of y than this stay in one block. Their time goes to Python, which two would double.
_LITTLE_WORK = 2**12
# On an X of more entries than this, even the initial restarts outlast the start of workers.
_LONG_RESTARTS = 2**20


@dataclass(frozen=True)
class Shared:
    """What all tasks share. It is no tuple, whose parts Dask would send with an X each."""

    schedule: Schedule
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
    link_fits: list[LinkFit | None]
    #: The unrefined estimates of a task that ran out of time, by their place in the lists.
    unfinished: list[tuple[int, Candidate]]


class Multistart:
    """Runs restarts for targets that were measured on the same rows of X."""

    def __init__(
        self,
        schedule: Schedule,
        model: MeasurementModel,
        y: RawMeasurements,
        seed: SupportsIndex = 0,
        n_jobs: int | None = 1,
    ) -> None:
        self.schedule, self.model, self.y, self.seed = schedule, model, y, seed
        self.workers = Workers(Shared(schedule=schedule, model=model), n_jobs)
        self._last_read: tuple[list[int], Measurements] | None = None

    def run(
        self,
        targets: list[Target],
        stages_of: Callable[[Target], Stages],
        report: Callable[[list[Target]], None] = lambda _: None,
    ) -> None:
        """Run the stages of each target. Raises ``Timeout`` once the deadline has passed.

        Targets that share a support get every stage together, until most of them need no more.
        ``report`` receives the targets whose stages have ended, before slow ones go on.
        """
        self._read(targets)
        schedules = {
            target: stages_of(target) for target in targets if target.unit or target.has_ranks
        }
        due, ended = list(schedules), [target for target in targets if target not in schedules]
        waiting: dict[Stage, list[Target]] = {}
        shared = self.schedule.setup.shared_support
        while True:
            for target in due:
                stage = next(schedules[target], None)
                (ended if stage is None else waiting.setdefault(stage, [])).append(target)
            still_waiting = sum(map(len, waiting.values()))
            if shared and 2 * still_waiting < len(schedules):
                ended, waiting = targets, {}
            is_slow = waiting and min(waiting).kind is Kind.FURTHER and not shared
            if ended and (is_slow or not waiting):
                report(sorted(ended, key=lambda target: target.index))
                ended = []
            if not waiting:
                return
            stage = min(waiting)
            due = sorted(waiting.pop(stage), key=lambda target: target.index)
            if not shared:
                self._run_stage(stage, due)
                continue
            # Every target has the stage, whichever has asked for it.
            sharing = [target for target in schedules if target.unit or stage.kind in READS_Y]
            self._run_stage(stage, sharing)
            for target in sharing:
                target.done.add((stage, None))

    def problem(self, targets: list[Target], rankings: list[Ranking] | None = None) -> Problem:
        """Return the problem of a block of targets, with their current rankings by default."""
        measurements, model, coef_init = self._measurements(targets), self.model, None
        if targets[0].coef_init is not None:
            coef_init = model.scaled(np.array([one.coef_init for one in targets]), measurements)
        rankings = rankings or [target.ranking for target in targets]
        caches, link_fits = [one.cache for one in targets], [one.link_fit for one in targets]
        return Problem(
            measurements=measurements,
            rankings=rankings,
            caches=caches,
            seed=self.seed,
            coef_init=coef_init,
            link_fits=link_fits,
        )

    def blocks(self, targets: list[Target], n_restarts: int = 1) -> list[list[Target]]:
        """Cut targets into blocks: an even number of them, if the work is worth sharing."""
        if self.schedule.setup.shared_support:
            return [targets] if targets else []
        design = self.schedule.setup.design
        count = -(-len(targets) * n_restarts // most_fields(design))
        if len(targets) * design.max_length > _LITTLE_WORK:
            count += count % 2
        return [targets[part] for part in split_evenly(len(targets), min(count, len(targets)))]

    def _read(self, targets: list[Target]) -> None:
        """Note what the measurements of each new target say, before any restart."""
        model, priors = self.model, self.schedule.priors
        for block in self.blocks([target for target in targets if target.likely is None]):
            checkpoint()
            measurements = self._measurements(block)
            likelihoods = np.array([prior.likelihood(measurements) for prior in priors]).T.tolist()
            for row, (target, own) in enumerate(zip(block, likelihoods, strict=True)):
                target.unit = float(measurements.unit[row]) if model.setup.design.n_active else 0.0
                target.likely = [index for index, value in enumerate(own) if value == max(own)]
                if target.unit and model.matrix.has_first_guess:
                    y = self.y.of([target.index])
                    target.cache["first_guess"] = model.first_guess(y, measurements[[row]])
            if self.schedule.link is not None:
                self._read_shapes(block, measurements)

    def _read_shapes(self, targets: list[Target], measurements: Measurements) -> None:
        """Note whether the values of each y look like a label, or like a square."""
        field_dof = self.model.setup.design.field_dof
        for target, intensities in zip(targets, measurements.y, strict=True):
            values = self.y.values[target.index]
            values = values if self.y.measured is None else values[self.y.measured[target.index]]
            target.has_ranks = bool(target.unit or values.any())
            target.is_label = has_two_values(values)
            target.looks_square = not target.is_label and looks_square(intensities, field_dof)

    def _measurements(self, targets: list[Target]) -> Measurements:
        """Read a block of y, which may be too large to hold whole. The last block is kept."""
        indices, last = [target.index for target in targets], self._last_read
        if last is None or last[0] != indices:
            last = self._last_read = indices, self.model.read(self.y.of(indices))
        return last[1]

    def _run_stage(self, stage: Stage, targets: list[Target]) -> None:
        """Run the batches of a stage in order, until it has ended for every target.

        Every batch sees the candidates as they were when the stage began. So the batches of a
        single target can run side by side, and those beyond the last that it needs are dropped.
        """
        schedule = self.schedule
        monitor = current_monitor()
        prior = self.schedule.priors[stage.prior]
        restarts, done = schedule.restarts(stage), 0
        total = sum(len(one.ranks) for one in restarts)
        total = total if stage.kind is Kind.PUBLISHED else max(total, prior.n_restarts)
        running = {target.index: target for target in targets}
        rankings = {target: target.ranking for target in targets}
        monitor.progress.running(prior.prior.name)

        def tasks(batches: Iterable[tuple[int, range]], due: list[Target]) -> Iterator[_Task]:
            for place, ranks in batches:
                for block in self.blocks(due, len(ranks)):
                    if now() > monitor.deadline:
                        return
                    problem = self.problem(block, [rankings[target] for target in block])
                    indices = [target.index for target in block]
                    if stage.kind in READS_Y:
                        problem.given = self.y.of(indices)
                    yield _Task(
                        stage=stage, place=place, ranks=ranks, indices=indices, problem=problem
                    )

        def merge(output: _Output) -> bool:
            nonlocal done
            block, done = [running[index] for index in output.indices], done + output.n_restarts
            for target, found, cache in zip(block, output.found, output.caches, strict=True):
                target.ranking, target.cache = schedule.rank(stage, target.ranking + found), cache
                monitor.progress.reached(target.score.misfit.variance**0.5)
            for target, link_fit in zip(block, output.link_fits, strict=True):
                target.link_fit = link_fit
            for row, candidate in output.unfinished:
                _keep_if_closer(block[row], candidate)
            for target in schedule.ended(stage, block):
                del running[target.index]
            monitor.progress.selecting(None)
            monitor.progress.count("restart", done, total)
            monitor.progress.count("target", len(targets) - len(running), len(targets))
            return not running

        batches = _batches(restarts)
        # An easy fit starts no worker. Several targets are shared out by blocks instead.
        alone = len(targets) == 1 or schedule.setup.shared_support
        is_long = math.prod(schedule.setup.design.shape) > _LONG_RESTARTS
        is_easy = stage.kind is Kind.FIRST or (stage.kind is Kind.INITIAL and not is_long)
        side_by_side = alone and not is_easy
        # The searches of the ranks are one task, which shares them out by itself.
        shares_out = alone and is_long and stage.kind is Kind.LINK
        with spare_cores(self.workers.n_jobs, is_long=True) if shares_out else nullcontext():
            for some in [batches] if side_by_side else ([batch] for batch in batches):
                self.workers.in_order(_run_task, tasks(some, list(running.values())), merge)
                checkpoint()
                if not running:
                    break


def _batches(restarts: list[Restarts]) -> Iterator[tuple[int, range]]:
    """Yield the place of each batch's method, and its ranks. An even number suits two cores."""
    for place, (_, ranks, size) in enumerate(restarts):
        count = 1 if size is None or len(ranks) <= size else 2 * -(-len(ranks) // (2 * size))
        for part in split_evenly(len(ranks), min(count, len(ranks))):
            yield place, ranks[part]


def _run_task(shared: Shared, task: _Task) -> _Output:
    """Run one batch. If time runs out, the iterates that it has reached are kept too."""
    schedule, problem, unfinished = shared.schedule, task.problem, []
    try:
        schedule.restarts(task.stage)[task.place].method.run(problem, task.ranks)
    except Timeout:
        with without_deadline():
            unfinished = _scored_by_residual(schedule.setup.design, problem)
    return _Output(
        indices=task.indices,
        n_restarts=len(task.ranks),
        found=problem.found,
        caches=problem.caches,
        link_fits=problem.link_fits,
        unfinished=unfinished,
    )


def _scored_by_residual(design: Design, problem: Problem) -> list[tuple[int, Candidate]]:
    """Return the latest unrefined estimate of each target, at the size that fits y best."""
    latest = dict(pair for estimates in problem.unfinished for pair in reversed(estimates()))
    latest = {row: one for row, one in latest.items() if np.isfinite(one.coef).all()}
    if not latest:
        return []
    candidates = list(latest.values())
    design = design_of(design, candidates)
    signals = signals_of(design, candidates)
    fields = design.forward(signals)
    y, dark, *_ = problem.measurements[list(latest)].correct(fields)
    size = best_size(amplitude_of(y), fields)
    noise = amplitude_residual(y, fields * size) ** 2
    scores = [
        Score(misfit=Misfit(variance=float(one)), dark=float(level[0]))
        for one, level in zip(noise, dark, strict=True)
    ]
    return [
        (row, one.with_signal(design, signal)._replace(score=score))
        for row, one, signal, score in zip(latest, candidates, signals * size, scores, strict=True)
    ]


def _keep_if_closer(target: Target, unrefined: Candidate) -> None:
    """Choose an unrefined estimate if it fits y more closely than any that is not plausible."""
    lowest = (target.score if target.chosen is None else target.chosen.score).misfit.variance
    if not target.score.is_plausible and unrefined.score.misfit.variance < lowest:
        target.chosen = unrefined
