"""One call of ``fit``, from checked input to a result for each target.

A single target goes through all of its stages at once. Many targets go through passes, so that
each gets no more work than it needs:

1. Every target gets its first restart.
2. Those without a plausible candidate get the other initial restarts.
3. A sample of the plausible ones is diagnosed in full, and those that fit as well are accepted.
4. The others get all of their stages, the plausible ones first.

All of that is done again without some rows, if wrong cells of X turn out to have spoilt it.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._data.design.dot_test import check_adjoint
from .._data.design.matrix import Matrix
from .._data.design.setup import Setup
from .._data.inputs.mistakes import Mistake, find_mistakes
from .._data.inputs.settings import Settings
from .._data.inputs.validation import RawMeasurements
from .._data.shape import has_two_values
from .._runtime.monitor import (
    Monitor,
    Timeout,
    checkpoint,
    current_monitor,
    monitoring,
    now,
    progress_bar,
    without_deadline,
)
from .._runtime.workers import LONG_VECTOR, Task, spare_cores
from .._utils import Array, blocks
from .methods.base import Limits
from .multistart.loop import Multistart
from .multistart.search import Search
from .multistart.stages import Target
from .plans.choice import MakePlans
from .plans.dense import DensePlan
from .records.candidate import Candidate
from .results.explanation import Explanation, explain_failure, explain_timeout
from .results.notices import notices_on_columns
from .results.readings import Case
from .results.reporting import (
    TargetBlock,
    extrapolated_results,
    full_results,
    provisional_results,
)
from .results.wrong_cells import wrong_rows
from .units.model import MeasurementModel
from .units.models import MeasurementModels
from .verdict.result import Diagnosis, Result
from .verdict.sample import TargetSample, count_diagnosed, kind_of


@dataclass
class FitCall:
    """The results of all targets, and what the user should hear of them."""

    matrix: Matrix
    y: RawMeasurements
    settings: Settings
    #: Returns the methods for X as some targets have measured it.
    make_search: Callable[[MeasurementModel], Search]
    #: Returns the plans under which another reading of y is tried, to word a warning.
    make_retry_plans: MakePlans
    coef_init: Array | None
    n_jobs: int | None

    def __post_init__(self) -> None:
        matrix = self.matrix
        count = len(self.y.values)
        #: The warnings that are due even if every target is converged.
        self.notices = []
        if notice := check_adjoint(matrix):
            self.notices.append(notice)
        #: What is wrong with the first target that is not converged.
        self.explanation: Explanation | None = None
        zero = np.zeros(matrix.shape[1], self.settings.coef_dtype(matrix))
        self.results = [Result(candidate=Candidate(coef=zero))] * count
        self.shift_invariant = False
        #: The rows that are left out, since a cell of X is wrong there.
        self.wrong_rows = np.empty(0, int)
        self._seed = self.settings.draw_seed()
        self._mistakes: dict[int, Mistake] = {}
        self._has_read_y = False
        #: The targets with which X has been tested for wrong cells.
        self._tested: set[int] = set()
        self._begin()

    def _begin(self) -> None:
        """Open every target, on the rows that y has."""
        self._models = MeasurementModels(self.matrix, self.y, self.settings)
        guesses = [None] * len(self.results) if self.coef_init is None else self.coef_init
        #: The targets that have no final result yet, by their row in y.
        self._open = {
            index: Target(index=index, coef_init=guess) for index, guess in enumerate(guesses)
        }
        #: Those whose search has paused. Each has its best candidate so far as its result.
        self.waiting: dict[int, Target] = {}
        #: The columns that y cannot tell from another, each with the first of its set.
        self._duplicates: dict[int, int] = {}
        self._twins: dict[int, int] = {}
        self._loop: tuple[int, Multistart] | None = None

    @property
    def target_sets(self) -> list[Array]:
        """The sets of targets that were measured on the same rows."""
        return self._models.targets

    def model_of(self, number: int) -> MeasurementModel:
        """Return the measurement model of the set with this number."""
        return self._loop_of(number).model

    def run(self, deadline: float) -> None:
        """Solve every target, until this time at the latest, and word the warnings."""
        with self.monitored(deadline):
            self.solve()
            self.explain({})

    @contextmanager
    def monitored(self, deadline: float) -> Iterator[None]:
        """Give the work of the fit its deadline, its progress bar and any spare cores."""
        unit = "restart" if len(self.results) == 1 else "target"
        with (
            progress_bar(self.settings.verbose, self.settings.name, unit) as progress,
            monitoring(Monitor(deadline=deadline, progress=progress)),
            spare_cores(self.n_jobs, is_long=self.matrix.max_length > LONG_VECTOR),
        ):
            yield
        self._loop = None  # Its factors make room for the result.

    def solve_if_close(self, *, briefly: list[int], never: list[int]) -> None:
        """Give the targets their cheap restarts, and solve those that come close. The others wait.

        Some get only their first restart, and some none.
        """
        for index in briefly + never:
            self._open[index].is_unlikely = True
        self.waiting = {index: self._open.pop(index) for index in never}
        with suppress(Timeout):
            for number in range(len(self._models.targets)):
                self._begin_with(number)
        self.solve(also_tested=[t.index for t in self.waiting.values() if not t.is_unlikely])

    def _begin_with(self, number: int) -> None:
        """Run the cheap restarts of one model's targets, and let the distant ones wait."""
        targets = self._targets(number)
        if not targets:
            return
        loop = self._loop_of(number)
        loop.run(targets, loop.schedule.cheap_stages)
        distant = [target for target in targets if not loop.schedule.is_close(target)]
        if not distant or (self.settings.shared_support and len(distant) < len(targets)):
            return
        self._report_provisionally()
        self.waiting |= {target.index: self._open.pop(target.index) for target in distant}

    def go_on_with(self, targets: Iterable[int]) -> None:
        """Solve some targets that have waited."""
        self._open |= {index: self.waiting.pop(index) for index in targets}
        self.solve()

    def solve(self, also_tested: Iterable[int] = ()) -> None:
        """Give every open target its result, or its best candidate once the time is up.

        X is tested for wrong cells with those targets, and with any others that are given.
        """
        try:
            self._find_mistakes()
            untested = sorted({*self._open, *also_tested} - self._tested)
            self._solve()
            self._solve_without_wrong_rows(untested)
        except Timeout:
            with without_deadline():
                self._report_provisionally()
        self._show_progress()

    def solve_unfinished(self, besides: set[int]) -> list[int]:
        """Go on with the targets that wait or ran out of time, but for some. Return those."""
        due = [index for index in self.waiting if index not in besides]
        unfinished = [*self._open, *due]
        if unfinished and now() < current_monitor().deadline:
            for target in self._open.values():
                target.chosen = None
            self.go_on_with(due)
        return unfinished

    def solve_again(self, targets: list[int], guesses: list[Array]) -> None:
        """Solve some targets of one measurement model anew, from these coefficients."""
        reopened = [
            Target(index=index, coef_init=guess)
            for index, guess in zip(targets, guesses, strict=True)
        ]
        loop = self._loop_of(self.number_of(targets[0]))
        self._open |= dict(zip(targets, reopened, strict=True))
        self.waiting = {index: left for index, left in self.waiting.items() if index not in targets}
        loop.run(reopened, loop.schedule.all_stages, self._diagnose)

    def _solve(self) -> None:
        """Run the stages of every target, one measurement model after another."""
        settings = self.settings
        numbers = range(len(self._models.targets))
        in_passes = len(self.results) > 1 and settings.refine and not settings.shared_support
        if in_passes:
            for number in numbers:
                self._first_pass(number, is_last=number == numbers[-1])
        for number in reversed(numbers):  # The last one's loop is still at hand.
            if not self._targets(number):
                continue
            loop = self._loop_of(number)
            if in_passes:
                self._middle_passes(loop, self._targets(number))
            loop.run(self._targets(number), loop.schedule.all_stages, self._diagnose)

    def _solve_without_wrong_rows(self, solved: list[int]) -> None:
        """Begin again without the rows in which a cell of X is far out, if those spoil a fit."""
        results = {index: self.results[index] for index in solved}
        rows = wrong_rows(self.matrix, self.y, self.settings, results, self.case)
        self._tested.update(solved)
        if rows is not None:
            self.wrong_rows = np.flatnonzero(rows)
            self.y = self.y.without(rows)
            self._begin()
            self._solve()

    def _first_pass(self, number: int, is_last: bool) -> None:
        """Give the targets of a measurement model their first stage, and report any that end."""
        loop = self._loop_of(number)
        targets = self._targets(number)
        loop.run(targets, loop.schedule.first_stage)
        self._diagnose([target for target in targets if loop.schedule.is_over(target)])
        if not is_last:  # Its loop is about to be dropped, and time may run out before it is back.
            self._report_provisionally()

    def _middle_passes(self, loop: Multistart, targets: list[Target]) -> None:
        """Run the initial stages, accept what a sample can stand for, and finish the plausible."""
        loop.run(targets, loop.schedule.second_pass)
        for alike in self._alike_targets(loop.setup, targets):
            while len(alike) > 2 * count_diagnosed(loop.setup):
                self._extrapolate(loop, alike)
                left = self._still_open(alike)
                if len(left) == len(alike) - count_diagnosed(loop.setup):  # It stood for no other.
                    break
                alike = left
        nearly_done = [target for target in self._still_open(targets) if target.score.is_plausible]
        loop.run(nearly_done, loop.schedule.all_stages, self._diagnose)

    def _alike_targets(self, setup: Setup, targets: list[Target]) -> list[list[Target]]:
        """Return the sets of targets for each of which one sample may stand."""
        by_kind: dict[object, list[Target]] = {}
        for target in targets:
            if target.score.is_plausible and target.index not in self._mistakes:
                by_kind.setdefault(kind_of(setup, target.best), []).append(target)
        return [alike for kind, alike in by_kind.items() if kind is not None]

    def _extrapolate(self, loop: Multistart, targets: list[Target]) -> None:
        """Diagnose a sample of the targets, and accept the others that fit as well."""
        sample = TargetSample(loop.setup, targets)
        loop.run(sample.targets, loop.schedule.all_stages, self._diagnose)
        results = [self.results[target.index] for target in sample.targets]
        rule = sample.rule(results)
        if rule is not None:
            self._report(partial(extrapolated_results, rule), self._still_open(targets))

    def _diagnose(self, targets: list[Target]) -> None:
        self._report(full_results, targets)

    def _report(self, task: Task[dict[int, Result]], targets: list[Target]) -> None:
        """Store the final results that a task gives for blocks of these targets."""
        assert self._loop is not None
        loop = self._loop[1]
        loop.workers.in_order(task, map(self._block, loop.blocks(targets)), self._close)

    def _close(self, results: dict[int, Result]) -> None:
        """Store some final results, and drop the candidates, which may be as large as those."""
        self._store(results)
        for index in results:
            target = self._open.pop(index)
            target.ranking, target.cache = [], {}
        self._show_progress()

    def _show_progress(self) -> None:
        total = len(self.results)
        current_monitor().progress.count("target", total - len(self._open), total)

    def _report_provisionally(self) -> None:
        """Store the best candidates so far of the current loop's targets."""
        if self._loop is None:
            return
        number, loop = self._loop
        begun = [target for target in self._targets(number) if target.ranking or target.chosen]
        for block in map(self._block, loop.blocks(begun)):
            self._store(provisional_results(loop.workers.shared, block))

    def _block(self, targets: list[Target]) -> TargetBlock:
        """Return what a task needs in order to report on these targets."""
        assert self._loop is not None
        indices = [target.index for target in targets]
        chosen = [target.chosen for target in targets]
        return TargetBlock(
            indices=indices,
            y=self.y.of(indices),
            problem=self._loop[1].problem(targets),
            chosen=chosen,
        )

    def _store(self, results: dict[int, Result]) -> None:
        """Store some results. A mistake in y that spoils any estimate denies it."""
        for index, result in results.items():
            if index in self._mistakes and self._mistakes[index].spoils:
                result = result._replace(diagnosis=Diagnosis())
            self.results[index] = result._replace(diagnosis=result.diagnosis.bounded())

    def _targets(self, number: int) -> list[Target]:
        """Return the open targets of the measurement model with this number."""
        indices = self._models.targets[number].tolist()
        return [self._open[index] for index in indices if index in self._open]

    def _still_open(self, targets: list[Target]) -> list[Target]:
        return [target for target in targets if target.index in self._open]

    def _loop_of(self, number: int) -> Multistart:
        """Return the loop of a measurement model. Only one is kept, since it may hold a factor."""
        if self._loop is None or self._loop[0] != number:
            checkpoint()
            self._loop = None
            model = self._models.make(number)
            setup = model.setup
            self._duplicates |= setup.design.duplicates
            self._twins |= {column: twin.first for column, twin in setup.distances.twins.items()}
            if setup.design.n_active:
                self.shift_invariant = setup.symmetries.is_shift_invariant
                search = self.make_search(model)
            else:  # X is zero, so no stage will run.
                search = Search(plans=[DensePlan(setup=setup, limits=Limits())])
            self._loop = number, Multistart(search, model, self.y, self._seed, self.n_jobs)
        return self._loop[1]

    def _find_mistakes(self) -> None:
        """Find the faults that show in X and y. Where one is hopeless, no restart runs."""
        if self._has_read_y:
            return
        for part in blocks(*self.y.values.shape):
            checkpoint()
            found = find_mistakes(self.matrix, self.y.of(part), self.settings.real)
            self._mistakes |= {part.start + row: mistake for row, mistake in found.items()}
        for index, mistake in self._mistakes.items():
            if mistake.hopeless:
                self._open[index].is_read = True  # It then counts as a target without light.
        self._has_read_y = True

    def explain(self, known: dict[int, Explanation | None]) -> None:
        """Word the warnings, given the explanations that some targets have already."""
        failed = (index for index, result in enumerate(self.results) if result.diagnosis.failure)
        first = next(failed, None)
        mistake = None if first is None else self._mistakes.get(first)
        if self._mistakes and mistake is None:  # Else the explanation names one.
            self.notices.append(next(iter(self._mistakes.values())).text)
        twins = self._twins
        if len(known) == len(self.results):  # Either indicator of a factor of two levels will do.
            twins = {column: first for column, first in twins.items() if not self._is_flag(first)}
        self.notices += notices_on_columns(self.settings, self.results, self._duplicates, twins)
        if first is None:
            return
        if known.get(first) and not mistake:
            self.explanation = known[first]
            return
        try:
            self.explanation = explain_failure(self.case(first), mistake)
        except Timeout:
            self.explanation = explain_timeout(self.settings, mistake)

    def _is_flag(self, column: int) -> bool:
        return has_two_values(self.matrix.columns(np.array([column]))[0].real)

    def number_of(self, index: int) -> int:
        """Return the number of a target's measurement model."""
        return next(n for n, targets in enumerate(self._models.targets) if index in targets)

    def case(self, index: int) -> Case:
        """Return what is needed to try other readings of one target."""
        checkpoint()
        model = self.model_of(self.number_of(index))
        return Case(model, self.y.of([index]), self.results[index], self.make_retry_plans)
