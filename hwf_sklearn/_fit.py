"""One call of ``fit``, from checked input to a result for each target.

A single target goes through all of its stages at once. Many targets go through passes, so that
each gets no more work than it needs:

1. Every target gets its first restart.
2. Those without a plausible candidate get the other initial restarts.
3. A sample of the plausible ones is diagnosed in full, and those that fit as well are accepted.
4. The others get all of their stages, the plausible ones first.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from ._design.dot_test import check_adjoint
from ._design.matrix import Matrix
from ._diagnostics.explanation import Explanation, explain_failure, explain_timeout
from ._diagnostics.notices import notices_on_columns
from ._diagnostics.readings import Case, hint_under_link
from ._diagnostics.results import (
    TargetBlock,
    extrapolated_results,
    full_results,
    provisional_results,
)
from ._diagnostics.sample import Sample, kind_of, sample_size
from ._diagnostics.status import Diagnosis, Failure, Result
from ._inputs.mistakes import Mistake, find_mistakes
from ._inputs.settings import Settings
from ._inputs.validation import RawMeasurements
from ._method import Limits
from ._monitor import (
    Monitor,
    Timeout,
    checkpoint,
    current_monitor,
    monitoring,
    progress_bar,
    without_deadline,
)
from ._multistart.loop import Multistart
from ._multistart.schedule import Schedule, Target
from ._parallel.workers import LONG_VECTOR, Task, spare_cores
from ._plans.choice import MakePlans
from ._plans.dense import DensePlan
from ._records.candidate import Candidate
from ._units import MeasurementModel, MeasurementModels
from ._utils import Array, blocks


@dataclass
class Fit:
    """The results of all targets, and what the user should hear of them."""

    matrix: Matrix
    y: RawMeasurements
    settings: Settings
    #: Returns the schedule of restarts for X as some targets have measured it.
    make_schedule: Callable[[MeasurementModel], Schedule]
    #: Returns the plans under which another reading of y is tried, to word a warning.
    make_retry_plans: MakePlans
    coef_init: Array | None
    n_jobs: int | None

    def __post_init__(self) -> None:
        matrix, count = self.matrix, len(self.y.values)
        #: The warnings that are due even if every target is converged.
        self.notices = [notice] if (notice := check_adjoint(matrix)) else []
        #: What is wrong with the first target that is not converged.
        self.explanation: Explanation | None = None
        zero = np.zeros(matrix.shape[1], self.settings.coef_dtype(matrix))
        self.results = [Result(candidate=Candidate(coef=zero))] * count
        self.shift_invariant = False
        self._models = MeasurementModels(matrix, self.y, self.settings)
        self._seed = self.settings.draw_seed()
        guesses = [None] * count if self.coef_init is None else self.coef_init
        #: The targets that have no final result yet, by their row in y.
        self._open = {
            index: Target(index=index, coef_init=guess) for index, guess in enumerate(guesses)
        }
        self._mistakes: dict[int, Mistake] = {}
        #: The columns that y cannot tell from another, each with the first of its set.
        self._duplicates: dict[int, int] = {}
        self._twins: dict[int, int] = {}
        self._loop: tuple[int, Multistart] | None = None

    def run(self, deadline: float) -> None:
        """Solve every target, until this time at the latest."""
        settings, numbers = self.settings, range(len(self._models.targets))
        unit = "restart" if len(self.results) == 1 else "target"
        bar = progress_bar(settings.verbose, settings.name, unit)
        with bar as progress, monitoring(Monitor(deadline=deadline, progress=progress)):
            with spare_cores(self.n_jobs, self.matrix.max_length > LONG_VECTOR):
                try:
                    self._find_mistakes()
                    in_passes = (
                        len(self.results) > 1 and settings.tuned and not settings.shared_support
                    )
                    for number in numbers if in_passes else ():
                        self._first_pass(number, is_last=number == numbers[-1])
                    for number in reversed(numbers):  # The last one's loop is still at hand.
                        if targets := self._targets(number):
                            loop = self._loop_of(number)
                            if in_passes:
                                self._middle_passes(loop, targets)
                            loop.run(
                                self._targets(number), loop.schedule.all_stages, self._diagnose
                            )
                except Timeout:
                    with without_deadline():
                        self._report_provisionally()
            progress.count("target", len(self.results) - len(self._open), len(self.results))
            self._explain()
        self._loop = None  # Its factors make room for the result.

    def supports(self) -> list[Array]:
        """Return each target's support. One without light or time still gets what was asked for."""
        settings, supports = self.settings, [result.candidate.selected for result in self.results]
        groups, wanted = settings.groups, settings.support_size
        if wanted is None or not wanted.is_exact:
            supports = self._without_needless_columns(supports)
        if settings.shared_support:
            lit = [index for index in range(len(supports)) if self.y.of([index]).values.any()]
            supports = [np.any([supports[index] for index in lit or [0]], axis=0)] * len(supports)
        if wanted is None or not wanted.is_exact:
            return list(map(groups.completed, supports))
        return [
            groups.columns_of(groups.best(groups.selected(support), wanted.size))
            for support in supports
        ]

    def _without_needless_columns(self, supports: list[Array]) -> list[Array]:
        """Empty the supports of targets without a signal, unless a pipeline would then get none."""
        failures = [result.diagnosis.failure for result in self.results]
        emptied = [
            support & (failure is not Failure.NO_SIGNAL)
            for support, failure in zip(supports, failures, strict=True)
        ]
        if Failure.NO_SIGNAL in failures and not any(support.any() for support in emptied):
            first = failures.index(Failure.NO_SIGNAL)
            emptied[first] = supports[first]
        return emptied

    def _first_pass(self, number: int, is_last: bool) -> None:
        loop, targets = self._loop_of(number), self._targets(number)
        loop.run(targets, loop.schedule.first_stage)
        self._diagnose([one for one in targets if loop.schedule.is_over(one)])
        if not is_last:  # Its loop is about to be dropped, and time may run out before it is back.
            self._report_provisionally()

    def _middle_passes(self, loop: Multistart, targets: list[Target]) -> None:
        schedule, setup = loop.schedule, loop.schedule.setup
        squares = [target for target in targets if target.unit and target.looks_square]
        loop.run([one for one in squares if not one.score.is_plausible], schedule.initial_stages)
        kinds: dict[object, list[Target]] = {}
        for target in targets:
            if target.law_holds and target.index not in self._mistakes:
                kinds.setdefault(kind_of(setup, target.ranking[0]), []).append(target)
        for kind, own in kinds.items():
            while kind and len(own) > 2 * sample_size(setup) and self._extrapolate(loop, own):
                own = self._still_open(own)
        plausible = [one for one in self._still_open(targets) if one.score.is_plausible]
        loop.run(plausible, schedule.all_stages, self._diagnose)

    def _extrapolate(self, loop: Multistart, targets: list[Target]) -> bool:
        """Diagnose a sample, and accept the others that fit as well. Return whether any do."""
        sample = Sample(loop.schedule.setup, targets)
        loop.run(sample.targets, loop.schedule.all_stages, self._diagnose)
        results = [self.results[one.index] for one in sample.targets]
        if any(result.link is not None for result in results):
            return False
        others = self._still_open(targets)
        rule = sample.rule([one.candidate for one in results], [one.diagnosis for one in results])
        if rule is not None:
            self._report(partial(extrapolated_results, rule), others)
        return len(self._still_open(others)) < len(others)

    def _diagnose(self, targets: list[Target]) -> None:
        self._report(full_results, targets)

    def _report(self, task: Task[dict[int, Result]], targets: list[Target]) -> None:
        """Store the final results that a task gives for blocks of these targets."""
        assert self._loop is not None
        loop, progress = self._loop[1], current_monitor().progress

        def store(results: dict[int, Result]) -> None:
            self._store(results)
            for index in results:
                target = self._open.pop(index)
                target.ranking, target.cache = [], {}  # They may be as large as the result.
            progress.count("target", len(self.results) - len(self._open), len(self.results))

        loop.workers.in_order(task, map(self._block, loop.blocks(targets)), store)

    def _report_provisionally(self) -> None:
        """Store the best candidates so far of the current loop's targets."""
        if self._loop is None:
            return
        number, loop = self._loop
        begun = [
            one for one in self._targets(number) if one.ranking or one.chosen or one.prefers_link
        ]
        for block in map(self._block, loop.blocks(begun)):
            self._store(provisional_results(loop.workers.shared, block))

    def _block(self, targets: list[Target]) -> TargetBlock:
        assert self._loop is not None
        indices, chosen = [one.index for one in targets], [one.chosen for one in targets]
        return TargetBlock(
            indices=indices,
            y=self.y.of(indices),
            problem=self._loop[1].problem(targets),
            chosen=chosen,
        )

    def _store(self, results: dict[int, Result]) -> None:
        for index, result in results.items():
            if index in self._mistakes and self._mistakes[index].spoils:
                result = result._replace(diagnosis=Diagnosis())
            self.results[index] = result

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
            self._loop, model = None, self._models.make(number)
            setup = model.setup
            self._duplicates |= setup.design.duplicates
            self._twins |= {column: twin.first for column, twin in setup.distances.twins.items()}
            if setup.design.n_active:
                self.shift_invariant = setup.symmetries.is_shift_invariant
                schedule = self.make_schedule(model)
            else:  # X is zero, so no stage will run.
                schedule = Schedule([DensePlan(setup=setup, limits=Limits())])
            self._loop = number, Multistart(schedule, model, self.y, self._seed, self.n_jobs)
        return self._loop[1]

    def _find_mistakes(self) -> None:
        """Find the faults that show in X and y. Where one is hopeless, no restart runs."""
        for part in blocks(*self.y.values.shape):
            checkpoint()
            found = find_mistakes(self.matrix, self.y.of(part), self.settings.real)
            self._mistakes |= {part.start + row: mistake for row, mistake in found.items()}
        for index, mistake in self._mistakes.items():
            if mistake.hopeless:
                self._open[index].likely = []  # It stays unread, like a target without light.

    def _explain(self) -> None:
        """Word the warnings."""
        failed = (index for index, one in enumerate(self.results) if one.diagnosis.failure)
        first, mistakes = next(failed, None), self._mistakes
        if first not in mistakes:
            self.notices += [mistake.text for mistake in mistakes.values()][:1]
        self.notices += notices_on_columns(
            self.settings, self.results, self._duplicates, self._twins
        )
        with suppress(Timeout):
            self.notices += self._hints()
        if first is None:
            return
        try:
            self.explanation = explain_failure(self._case(first), mistakes.get(first))
        except Timeout:
            self.explanation = explain_timeout(self.settings, mistakes.get(first))

    def _hints(self) -> list[str]:
        """Return how to name the law of the first target that has kept a link, if one fits."""
        if self.settings.fit_link != "auto":
            return []
        for index, result in enumerate(self.results):
            if result.link is not None and result.diagnosis.failure is not Failure.NO_SIGNAL:
                hint = hint_under_link(self._case(index))
                return [hint] if hint else []
        return []

    def _case(self, index: int) -> Case:
        """Return what is needed to try other readings of one target."""
        checkpoint()
        number = next(n for n, targets in enumerate(self._models.targets) if index in targets)
        model = self._loop_of(number).model
        return Case(model, self.y.of([index]), self.results[index], self.make_retry_plans)
