"""From checked input to a report for each target, and what the user should hear of them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from .._design.design import Design
from .._design.matrix import Matrix
from .._design.operator import check_adjoint
from .._design.properties import Properties
from .._diagnostics.explanation import Explanation, explain_failure, explain_timeout
from .._inputs.scaling import MeasurementModels, Settings
from .._inputs.validation import RawMeasurements
from .._methods.published import PublishedMethod
from .._monitor import Monitor, Timeout, monitoring, out_of_time, progress_bar
from .._priors.base import Prior
from .._utils import Array
from .targets import Ledger, Rounds
from .treatment import Report, Resize, Treatment


class Parts(NamedTuple):
    """An estimator's part in a fit."""

    priors: Callable[[Properties], list[Prior]]
    published: Callable[[Design], PublishedMethod]
    resize: Resize | None
    n_jobs: int | None


class Outcome(NamedTuple):
    """One row and one report a target, and what is wrong with the first that is not converged."""

    coef: Array
    reports: list[Report]
    complaint: Explanation | None
    #: What the user should hear of even if the fit succeeds.
    notices: list[str]
    shift_invariant: bool


@dataclass
class Fit:
    """One call of ``fit``."""

    matrix: Matrix
    y: RawMeasurements
    guesses: Array | None
    settings: Settings
    solver: Parts

    def __post_init__(self) -> None:
        matrix, settings = self.matrix, self.settings
        self.notices = [notice] if (notice := check_adjoint(matrix)) else []
        self.groups, self.seed = MeasurementModels(matrix, self.y, settings), settings.draw_seed()
        self.ledger = Ledger(len(self.y.values), matrix.shape[1], settings.coef_dtype(matrix))
        self.shift_invariant = False
        self.duplicates: dict[int, int] = {}
        self._latest: dict[int, Rounds] = {}

    def outcome(self, deadline: float) -> Outcome:
        """Solve each group of targets, until this time at the latest."""
        settings, reports = self.settings, self.ledger.reports
        bar = progress_bar(settings.verbose, settings.name, len(reports))
        with bar as shown, monitoring(Monitor(deadline, shown)):
            with suppress(Timeout):
                self._solve()
            first = next((t for t, one in enumerate(reports) if one.diagnosis.failure), None)
            complaint = None if first is None else self._complaint(first)
        if first is None or reports[first].mistake is None:
            self.notices += [one.mistake.text for one in reports if one.mistake][:1]
        self.notices += self._duplicates_notice()
        return Outcome(self.ledger.coef, reports, complaint, self.notices, self.shift_invariant)

    def _duplicates_notice(self) -> list[str]:
        """Name the selected columns that have multiples in X, and those multiples."""
        pairs = [pair for pair in self.duplicates.items() if self.ledger.coef[:, pair[1]].any()]
        if not pairs:
            return []
        names = self.settings.names_of(sorted({column for pair in pairs for column in pair}))
        return [
            f"Columns {names} of X include multiples of each other, so alike that y cannot tell "
            "them apart. The first of each set takes the whole coefficient."
        ]

    def _solve(self) -> None:
        numbers = range(len(self.groups.targets))
        if len(self.y.values) == 1 or not self.settings.tuned:
            for number in numbers:
                self._rounds(number).treat_all()
            return
        for number in numbers:
            self._rounds(number).try_once()
        for number in reversed(numbers):  # the last is still at hand
            if self.ledger.open(self.groups.targets[number]):
                self._rounds(number).settle()

    def _rounds(self, number: int) -> Rounds:
        """Learn about X as one group has it. Only the latest is kept: each may hold a factor."""
        if number in self._latest:
            return self._latest[number]
        if out_of_time():
            raise Timeout
        self._latest.clear()
        group, solver = self.groups.make(number), self.solver
        properties, priors, published = group.properties, [], None
        self.duplicates |= properties.design.duplicates
        if properties.design.active.any():
            self.shift_invariant, priors = properties.shift_invariant, solver.priors(properties)
            if not self.settings.tuned:
                published = solver.published(properties.design)
            elif len(group.targets) > 1:
                priors[0].first_try()  # so that workers share what it learns about X
        treatment = Treatment(group, priors, published, solver.resize, self.seed)
        self._latest[number] = Rounds(treatment, self.y, self.guesses, self.ledger, solver.n_jobs)
        return self._latest[number]

    def _complaint(self, target: int) -> Explanation:
        report = self.ledger.reports[target]
        number = next(n for n, targets in enumerate(self.groups.targets) if target in targets)
        with suppress(Timeout):
            if not out_of_time():
                group = self._rounds(number).treatment.group
                complaint = explain_failure(group, self.y.of([target]), report)
                if not out_of_time():
                    return complaint
        return explain_timeout(self.settings, report)
