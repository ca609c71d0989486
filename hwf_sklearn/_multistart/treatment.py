"""What a worker does with a block of targets: read, solve, judge, and report."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, SupportsIndex

import numpy as np

from .._design.design import Design
from .._design.properties import Properties
from .._diagnostics.overflow import overflows
from .._diagnostics.status import Diagnosis, Failure, diagnose, provisional_diagnosis
from .._inputs.mistakes import Mistake, find_mistakes
from .._inputs.scaling import (
    Block,
    MeasurementModel,
    amplitudes,
    detector_values,
    relative_residual,
    to_coefficients,
)
from .._inputs.validation import RawMeasurements
from .._methods.published import PublishedMethod
from .._monitor import Timeout
from .._priors.base import Prior
from .._priors.choice import searched_priors
from .._problem import Candidate, Problem
from .._utils import Array
from .parallel import spare_cores
from .schedule import Contest, Record

#: Applies a demand on the size of the support.
Resize = Callable[[Properties, Problem, list[Candidate]], list[Candidate]]


class Stage(Enum):
    """How far a job takes its targets."""

    FIRST_TRY = auto()
    OPENING = auto()
    FULL = auto()


class Job(NamedTuple):
    """A block of targets, and what each has had so far."""

    stage: Stage
    targets: Array
    y: RawMeasurements
    guesses: Array | None
    records: list[Record]
    n_jobs: int | None


class Report(NamedTuple):
    """What the user is told of one target, unless a later job gets further."""

    #: Its coefficients are in the user's units, in which the solvers' 1 is ``unit``.
    candidate: Candidate
    unit: float = 0.0
    intercept: float = 0.0
    residual: float = 1.0
    diagnosis: Diagnosis = Diagnosis(failure=Failure.TIME)
    mistake: Mistake | None = None
    #: From where to go on, or None if that is over. It has no pool if the answer stands alone.
    record: Record | None = Record()
    #: The priors whose searches have run.
    searched: frozenset[str] = frozenset()

    def unscaled(self, design: Design) -> Candidate:
        """Return the answer in the solvers' units."""
        coef = self.candidate.coef.real if design.real else self.candidate.coef
        coef = coef.astype(np.result_type(coef, float)) / (self.unit or 1)
        return self.candidate._replace(coef=coef, offset=self.candidate.offset / (self.unit or 1))

    def resumed(self, design: Design) -> Record:
        """Return the record, with its pool."""
        assert self.record is not None
        if self.record.ranking or not self.candidate.coef.any():
            return self.record
        return self.record._replace(ranking=(self.unscaled(design),))


@dataclass
class Treatment:
    """All that the jobs of one group have in common."""

    group: MeasurementModel
    priors: list[Prior]
    #: The method whose answer is given, and which the priors only challenge; None if tuned.
    published: PublishedMethod | None
    resize: Resize | None
    seed: SupportsIndex

    def run(self, job: Job) -> dict[int, Report]:
        """Return the report of each target."""
        with spare_cores(job.n_jobs, self.group.properties.design.max_length):
            return self._reports(job)

    def _reports(self, job: Job) -> dict[int, Report]:
        """Solve the targets that have light in them, and hope; the others get a zero signal."""
        group, design = self.group, self.group.properties.design
        block = group.read(job.y)
        faults = find_mistakes(group.matrix, job.y, group.settings.real)
        hopeless = {row for row, fault in faults.items() if fault.hopeless}
        rows = [row for row in block.lit.tolist() if row not in hopeless]
        candidates = [Candidate.zero(design)] * len(job.targets)
        records, final = [Record()] * len(candidates), [True] * len(candidates)
        if rows:
            contest, found = self._solved(job, block, rows)
            for place, row in enumerate(rows):
                candidates[row], records[row] = found[place], contest.record(place)
                final[row] = job.stage is Stage.FULL or contest.is_over(place)
                if final[row] and self.published is None:
                    candidates[row] = contest.final(place, candidates[row])
        if self.resize is not None:
            candidates = self.resize(group.properties, Problem(block.measurements), candidates)

        diagnoses = self._verdicts(job.y, block, faults, candidates, records, final)
        reports = {}
        for row, report in enumerate(self._in_user_units(job.y, block, candidates)):
            ranking = list(records[row].ranking)
            alone = len(ranking) == 1 and ranking[0] is candidates[row]
            record = records[row]._replace(ranking=()) if alone else records[row]
            reports[int(job.targets[row])] = report._replace(
                diagnosis=diagnoses[row],
                mistake=faults.get(row),
                record=None if final[row] else record,
                searched=searched_priors(ranking),
            )
        return reports

    def _solved(self, job: Job, block: Block, rows: list[int]) -> tuple[Contest, list[Candidate]]:
        guesses = None if job.guesses is None else block.scaled(job.guesses[rows], rows)
        offered = self.group.offered(job.y, block, rows)
        problem = Problem(block.measurements[rows], self.seed, guesses, offered=offered)
        if self.published is not None:
            candidates = self.published.solve(problem, job.n_jobs)
            contest = Contest(self.priors, problem, job.n_jobs, [Record((a,)) for a in candidates])
            contest.challenge(contest.targets)
            return contest, candidates
        contest = Contest(self.priors, problem, job.n_jobs, [job.records[row] for row in rows])
        steps = {
            Stage.FIRST_TRY: contest.try_once,
            Stage.OPENING: contest.open,
            Stage.FULL: contest.settle,
        }
        with suppress(Timeout):
            steps[job.stage]()
        return contest, contest.candidates(contest.targets)

    def _verdicts(
        self,
        y: RawMeasurements,
        block: Block,
        faults: dict[int, Mistake],
        candidates: list[Candidate],
        records: list[Record],
        final: list[bool],
    ) -> dict[int, Diagnosis]:
        properties = self.group.properties
        diagnoses = {row: Diagnosis() for row, fault in faults.items() if fault.spoils}
        dark = np.flatnonzero(~y.values.any(axis=1)).tolist()
        diagnoses |= dict.fromkeys(dark, Diagnosis(0.0, None))
        rows = [row for row in range(len(candidates)) if row not in diagnoses]
        diagnoses |= {
            row: provisional_diagnosis(properties, candidates[row])
            for row in rows
            if not final[row]
        }
        if due := [row for row in rows if final[row]]:
            own, rankings = (
                [candidates[row] for row in due],
                [list(records[row].ranking) for row in due],
            )
            diagnoses |= zip(
                due, diagnose(properties, block.measurements[due], own, rankings), strict=True
            )
        for row in due if any(prior.outlines for prior in self.priors) else []:
            if overflows(self.group, y.of([row]), candidates[row], self.seed):
                diagnoses[row] = Diagnosis(failure=Failure.BOX)
        return diagnoses

    def _in_user_units(
        self, y: RawMeasurements, block: Block, candidates: list[Candidate]
    ) -> list[Report]:
        matrix, settings, unit = self.group.matrix, self.group.settings, block.measurements.unit
        coef, offsets = to_coefficients(candidates, unit, settings.coef_dtype(matrix))
        intercept = block.intercepts(list(range(len(candidates))), candidates)
        predicted = detector_values(matrix.forward(coef), offsets, intercept, "amplitude")
        measured = amplitudes(y.values, settings.measurement)
        residual = relative_residual(predicted, measured, y.measured)
        found = zip(candidates, coef, offsets.tolist(), strict=True)
        given = (candidate._replace(coef=own, offset=offset) for candidate, own, offset in found)
        return list(map(Report, given, unit.tolist(), intercept.tolist(), residual.tolist()))
