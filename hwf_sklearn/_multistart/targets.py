"""Take many targets through a fit in rounds, so that each gets no more work than it needs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .._diagnostics.sample import Claim, Pilots, count_pilots, kind_of
from .._diagnostics.status import Failure
from .._inputs.validation import RawMeasurements
from .._monitor import display, out_of_time
from .._problem import Candidate
from .._utils import Array
from .loop import batch_rows, split_evenly
from .parallel import Workers
from .treatment import Job, Report, Stage, Treatment

_LITTLE_WORK = 2**12  # values of y. Their time goes to Python, which a second block doubles.


class Ledger:
    """The latest report of each target. Their coefficients are the rows of one array."""

    def __init__(self, count: int, n: int, dtype: np.dtype) -> None:
        self.coef = np.zeros((count, n), dtype)
        self.reports = [Report(Candidate(row)) for row in self.coef]

    def enter(self, reports: dict[int, Report]) -> None:
        for target, report in reports.items():
            if (
                report.diagnosis.failure is Failure.TIME
                and not self.reports[target].diagnosis.failure
            ):
                continue
            self.coef[target] = report.candidate.coef
            self.reports[target] = report._replace(
                candidate=report.candidate._replace(coef=self.coef[target])
            )

    def open(self, targets: Iterable[int]) -> list[int]:
        """Return those of the targets whose verdict is still to come."""
        return [target for target in targets if self.reports[target].record is not None]


@dataclass
class Rounds:
    """The targets of one group. How they are cut into blocks never depends on ``n_jobs``."""

    treatment: Treatment
    y: RawMeasurements
    guesses: Array | None
    ledger: Ledger
    n_jobs: int | None

    def __post_init__(self) -> None:
        self.workers, self.properties = (
            Workers(self.treatment, self.n_jobs),
            self.treatment.group.properties,
        )
        self.targets: list[int] = self.treatment.group.targets.tolist()
        self.reports = self.ledger.reports

    def try_once(self) -> None:
        self._run(Stage.FIRST_TRY, self.targets)

    def treat_all(self) -> None:
        self._run(Stage.FULL, self.targets)

    def settle(self) -> None:
        """Go on from the first tries, with the likeliest targets first."""
        self._run(Stage.OPENING, [t for t in self._open() if not self._is_plausible(t)])
        for targets in self._kinds():
            while len(targets) > 2 * count_pilots(self.properties) and self._vouch(targets):
                targets = self.ledger.open(targets)
        self._run(Stage.FULL, [t for t in self._open() if self._is_plausible(t)])
        self._run(Stage.FULL, self._open())

    def _open(self) -> list[int]:
        return [] if out_of_time() else self.ledger.open(self.targets)

    def _is_plausible(self, target: int) -> bool:
        return self.reports[target].candidate.score.plausible

    def _kinds(self) -> list[list[int]]:
        """Sort the plausible answers into sets that could vouch for each other."""
        kinds: dict[object, list[int]] = {}
        for target in filter(self._is_plausible, self._open()):
            report = self.reports[target]
            kind = kind_of(self.properties, report.unscaled(self.properties.design))
            if kind and not report.mistake:
                kinds.setdefault(kind, []).append(target)
        return list(kinds.values())

    def _claim(self, target: int) -> Claim:
        return Claim(
            self.reports[target].unscaled(self.properties.design), self.reports[target].unit
        )

    def _vouch(self, targets: list[int]) -> bool:
        """Give pilots the full treatment, and pass all who fit as well. Return whether any did."""
        reports = [self.reports[target] for target in targets]
        units = np.array([report.unit for report in reports])
        pilots = Pilots(self.properties, [report.candidate.score for report in reports], units)
        chosen = [targets[place] for place in pilots.chosen]
        before = list(map(self._claim, chosen))
        self._run(Stage.FULL, chosen)
        if out_of_time():
            return False
        diagnoses = [self.reports[target].diagnosis for target in chosen]
        precedent = pilots.precedent(before, list(map(self._claim, chosen)), diagnoses)
        if precedent is None:
            return False
        waiting = self.ledger.open(targets)
        for target in waiting:
            if diagnosis := precedent.diagnosis(self._claim(target)):
                self.reports[target] = self.reports[target]._replace(
                    diagnosis=diagnosis, record=None
                )
        return len(self.ledger.open(waiting)) < len(waiting)

    def _run(self, stage: Stage, targets: list[int]) -> None:
        if not targets:
            return
        done = 0

        def enter(reports: dict[int, Report]) -> None:
            nonlocal done
            self.ledger.enter(reports)
            done += len(reports)
            best = min(reports.values(), key=lambda report: report.residual)
            display().reached(best.residual)  # a worker in another process has no bar to tell
            display().running(best.candidate.prior)
            display().targets(done, len(targets))

        display().targets(0, len(targets))
        self.workers.in_order(Treatment.run, self._jobs(stage, np.array(targets)), enter)

    def _jobs(self, stage: Stage, targets: Array) -> Iterator[Job]:
        """Read an even number of blocks, each when it is needed. A lone one gets all workers."""
        design, count = self.properties.design, 1
        if len(targets) * design.max_length > _LITTLE_WORK:
            count = min(2 * -(-len(targets) // (2 * batch_rows(design))), len(targets))
        for part in split_evenly(range(len(targets)), count):
            own = targets[part.start : part.stop]
            guesses = None if self.guesses is None else self.guesses[own]
            records = [self.reports[target].resumed(design) for target in own]
            n_jobs = self.n_jobs if count == 1 else 1
            yield Job(stage, own, self.y.of(own), guesses, records, n_jobs)
