"""What a worker does with a block of targets: read, solve, judge, and report."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, SupportsIndex

import numpy as np

from .._design.design import Design
from .._design.properties import Traits
from .._diagnostics.overflow import overflows
from .._diagnostics.status import Doubt, Verdict, decide, presume
from .._inputs.mistakes import Misreading, find_misreadings
from .._inputs.scaling import (
    Block,
    Group,
    amplitudes,
    detector_values,
    relative_residual,
    to_coefficients,
)
from .._inputs.validation import Measurements
from .._methods.published import PublishedMethod
from .._monitor import OutOfTime
from .._priors.base import Prior
from .._priors.choice import searched_priors
from .._problem import Answer, Problem
from .._utils import Array
from .parallel import spare_cores
from .schedule import Contest, Record

#: Applies a demand on the size of the support.
Resize = Callable[[Traits, Problem, list[Answer]], list[Answer]]


class Stage(Enum):
    """How far a job takes its targets."""

    FIRST_TRY = auto()
    OPENING = auto()
    FULL = auto()


class Job(NamedTuple):
    """A block of targets, and what each has had so far."""

    stage: Stage
    targets: Array
    y: Measurements
    guesses: Array | None
    records: list[Record]
    n_jobs: int | None


class Report(NamedTuple):
    """What the user is told of one target, unless a later job gets further."""

    #: Its coefficients are in the user's units, in which the solvers' 1 is ``unit``.
    answer: Answer
    unit: float = 0.0
    intercept: float = 0.0
    residual: float = 1.0
    verdict: Verdict = Verdict(doubt=Doubt.TIME)
    misreading: Misreading | None = None
    #: From where to go on, or None if that is over. It has no pool if the answer stands alone.
    record: Record | None = Record()
    #: The priors whose searches have run.
    searched: frozenset[str] = frozenset()

    def unscaled(self, design: Design) -> Answer:
        """Return the answer in the solvers' units."""
        coef = self.answer.coef.real if design.real else self.answer.coef
        coef = coef.astype(np.result_type(coef, float)) / (self.unit or 1)
        return self.answer._replace(coef=coef, offset=self.answer.offset / (self.unit or 1))

    def resumed(self, design: Design) -> Record:
        """Return the record, with its pool."""
        assert self.record is not None
        if self.record.pool or not self.answer.coef.any():
            return self.record
        return self.record._replace(pool=(self.unscaled(design),))


@dataclass
class Treatment:
    """All that the jobs of one group have in common."""

    group: Group
    priors: list[Prior]
    #: The method whose answer is given, and which the priors only challenge; None if tuned.
    published: PublishedMethod | None
    resize: Resize | None
    seed: SupportsIndex

    def run(self, job: Job) -> dict[int, Report]:
        """Return the report of each target."""
        with spare_cores(job.n_jobs, self.group.traits.design.span):
            return self._reports(job)

    def _reports(self, job: Job) -> dict[int, Report]:
        """Solve the targets that have light in them, and hope; the others get a zero signal."""
        group, design = self.group, self.group.traits.design
        block = group.read(job.y)
        faults = find_misreadings(group.matrix, job.y, group.settings.real)
        hopeless = {row for row, fault in faults.items() if fault.hopeless}
        rows = [row for row in block.lit.tolist() if row not in hopeless]
        answers = [Answer.zero(design)] * len(job.targets)
        records, final = [Record()] * len(answers), [True] * len(answers)
        if rows:
            contest, found = self._solved(job, block, rows)
            for place, row in enumerate(rows):
                answers[row], records[row] = found[place], contest.record(place)
                final[row] = job.stage is Stage.FULL or contest.is_over(place)
                if final[row] and self.published is None:
                    answers[row] = contest.final(place, answers[row])
        if self.resize is not None:
            answers = self.resize(group.traits, Problem(block.readings), answers)

        verdicts = self._verdicts(job.y, block, faults, answers, records, final)
        reports = {}
        for row, report in enumerate(self._in_user_units(job.y, block, answers)):
            pool = list(records[row].pool)
            alone = len(pool) == 1 and pool[0] is answers[row]
            record = records[row]._replace(pool=()) if alone else records[row]
            reports[int(job.targets[row])] = report._replace(
                verdict=verdicts[row],
                misreading=faults.get(row),
                record=None if final[row] else record,
                searched=searched_priors(pool),
            )
        return reports

    def _solved(self, job: Job, block: Block, rows: list[int]) -> tuple[Contest, list[Answer]]:
        guesses = None if job.guesses is None else block.scaled(job.guesses[rows], rows)
        offered = self.group.offered(job.y, block, rows)
        problem = Problem(block.readings[rows], self.seed, guesses, offered=offered)
        if self.published is not None:
            answers = self.published.solve(problem, job.n_jobs)
            contest = Contest(self.priors, problem, job.n_jobs, [Record((a,)) for a in answers])
            contest.challenge(contest.targets)
            return contest, answers
        contest = Contest(self.priors, problem, job.n_jobs, [job.records[row] for row in rows])
        steps = {
            Stage.FIRST_TRY: contest.try_once,
            Stage.OPENING: contest.open,
            Stage.FULL: contest.settle,
        }
        with suppress(OutOfTime):
            steps[job.stage]()
        return contest, contest.answers(contest.targets)

    def _verdicts(
        self,
        y: Measurements,
        block: Block,
        faults: dict[int, Misreading],
        answers: list[Answer],
        records: list[Record],
        final: list[bool],
    ) -> dict[int, Verdict]:
        traits = self.group.traits
        verdicts = {row: Verdict() for row, fault in faults.items() if fault.spoils}
        dark = np.flatnonzero(~y.values.any(axis=1)).tolist()
        verdicts |= dict.fromkeys(dark, Verdict(0.0, None))
        rows = [row for row in range(len(answers)) if row not in verdicts]
        verdicts |= {row: presume(traits, answers[row]) for row in rows if not final[row]}
        if due := [row for row in rows if final[row]]:
            own, pools = [answers[row] for row in due], [list(records[row].pool) for row in due]
            verdicts |= zip(due, decide(traits, block.readings[due], own, pools), strict=True)
        for row in due if any(prior.outlines for prior in self.priors) else []:
            if overflows(self.group, y.of([row]), answers[row], self.seed):
                verdicts[row] = Verdict(doubt=Doubt.BOX)
        return verdicts

    def _in_user_units(self, y: Measurements, block: Block, answers: list[Answer]) -> list[Report]:
        matrix, settings, unit = self.group.matrix, self.group.settings, block.readings.unit
        coef, offsets = to_coefficients(answers, unit, settings.coef_dtype(matrix))
        intercept = block.intercepts(list(range(len(answers))), answers)
        predicted = detector_values(matrix.forward(coef), offsets, intercept, "amplitude")
        measured = amplitudes(y.values, settings.measurement)
        residual = relative_residual(predicted, measured, y.measured)
        found = zip(answers, coef, offsets.tolist(), strict=True)
        given = (answer._replace(coef=own, offset=offset) for answer, own, offset in found)
        return list(map(Report, given, unit.tolist(), intercept.tolist(), residual.tolist()))
