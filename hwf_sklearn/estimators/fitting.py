"""From checked input to coefficients in the user's units: solve, decide, and explain."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, SupportsIndex

import numpy as np

from .._arrays import Array, real_dtype
from ..sensing.adjointness import check_adjoint
from ..sensing.design import Design
from ..sensing.matrix import Matrix
from ..sensing.traits import Traits
from ..solvers.contest import Contest
from ..solvers.core.problem import Answer, Pool, Problem, Score, signals_of
from ..solvers.priors.base import Prior
from ..solvers.priors.choice import brief_priors
from ..solvers.published.base import PublishedMethod
from ..solvers.verdict.decide import Verdict, decide
from . import units
from .diagnosis import Case, Complaint, explain
from .groups import Group, Settings, groups_of
from .inputs import Measurements, as_complex_matrix
from .misreadings import find_misreadings, other_readings
from .progress import progress_bar, silent


class Solver(NamedTuple):
    """An estimator's part in a fit."""

    priors: Callable[[Traits], list[Prior]]
    published: Callable[[Design], PublishedMethod]
    resize: Callable[[Design, Problem, list[Answer]], list[Answer]]
    n_jobs: int | None


class Outcome(NamedTuple):
    """One row or value for each target, and what is wrong with the first that is not converged."""

    answers: list[Answer]
    coef: Array
    intercept: Array
    converged: Array
    error: Array
    complaint: Complaint | None
    #: What the user should hear of even if the fit succeeds.
    notices: list[str]
    shift_blind: bool


class _Result(NamedTuple):
    """One target's answer, and its row in its group."""

    group: Group
    row: int
    answer: Answer
    pool: Pool
    verdict: Verdict


@dataclass
class Fit:
    """One call of ``fit``."""

    matrix: Matrix
    y: Measurements
    guesses: Array | None
    settings: Settings
    solver: Solver

    def __post_init__(self) -> None:
        self.notices: list[str] = []
        if notice := check_adjoint(self.matrix):
            self.notices.append(notice)
        self.misreadings = find_misreadings(self.matrix, self.y, self.settings.real)

    def outcome(self) -> Outcome:
        """Solve each group of targets, and return to the user's units."""
        count, seed = len(self.y.values), self.settings.draw_seed()
        answers: list[Any] = [None] * count
        unit, intercept, error = np.zeros((3, count))
        converged, failure = np.ones(count, bool), None
        for group in groups_of(self.matrix, self.y, self.settings):
            for result in self._results(group, seed):
                row, target = result.row, group.targets[result.row]
                answers[target], unit[target] = result.answer, group.readings.unit[row]
                error[target], converged[target] = result.verdict.error, not result.verdict.doubt
                if self.settings.fit_intercept:
                    intercept[target] = group.intercept(row, result.answer)
                if not converged[target] and converged.argmin() == target:
                    failure = result
        complaint = failure and self._complaint(failure)
        if self.misreadings and not (failure and converged.argmin() in self.misreadings):
            self.notices.append(next(iter(self.misreadings.values())).text)
        dtype = real_dtype(self.matrix.dtype) if self.settings.real else self.matrix.dtype
        coef = units.to_coefficients(np.array([one.coef for one in answers]), unit, dtype)
        blind = bool(group.traits.design.live.any() and group.traits.shift_blind)
        return Outcome(answers, coef, intercept, converged, error, complaint, self.notices, blind)

    def _results(self, group: Group, seed: SupportsIndex) -> list[_Result]:
        """Solve the targets that have light in them, and hope; the others get a zero signal."""
        traits, readings = group.traits, group.readings
        answers = [Answer.zero(traits.design)] * len(readings)
        pools: list[Pool] = [[] for _ in answers]
        hopeless = {target for target, fault in self.misreadings.items() if fault.hopeless}
        if rows := [row for row in group.lit.tolist() if group.targets[row] not in hopeless]:
            for row, answer, pool in zip(
                rows, *self._solved(group, np.array(rows), seed), strict=True
            ):
                answers[row], pools[row] = answer, pool
        results = []
        for row, answer in enumerate(self.solver.resize(traits.design, Problem(readings), answers)):
            fault = self.misreadings.get(group.targets[row])
            if not self.y.values[group.targets[row]].any():
                verdict = Verdict(0.0, None)
            elif fault and fault.spoils:
                verdict = Verdict()
            else:
                verdict = decide(traits, readings[[row]], answer, pools[row])
            results.append(_Result(group, row, answer, pools[row], verdict))
        return results

    def _solved(
        self, group: Group, rows: Array, seed: SupportsIndex
    ) -> tuple[list[Answer], list[Pool]]:
        settings, solver, guesses = self.settings, self.solver, self.guesses
        if guesses is not None:
            guesses = group.scaled(guesses[group.targets[rows]], rows)
        with progress_bar(settings.verbose, settings.name, len(rows)) as (progress, tick):
            problem = Problem(group.readings[rows], seed, guesses, tick)
            begin = partial(
                Contest, solver.priors(group.traits), n_jobs=solver.n_jobs, progress=progress
            )
            if settings.tuned:
                contest = begin(problem)
                return contest.solve(), contest.pools
            answers = solver.published(group.traits.design).solve(problem, solver.n_jobs, progress)
            contest = begin(replace(problem, pools=[[answer] for answer in answers]))
            contest.challenge(contest.targets)
            return answers, contest.pools

    def _complaint(self, result: _Result) -> Complaint:
        group, row, answer, _, verdict = result
        target, design = int(group.targets[row]), group.traits.design
        if target in self.misreadings:
            complaint = Complaint(self.misreadings[target].text)
        else:
            y = self.y.of(target)
            given = y.values[0] if y.measured is None else y.values[y.measured]
            predicted = abs(design.forward(signals_of(design, [answer])))[0]
            known = (answer.score, verdict, given, self.settings.measurement, predicted)
            case = Case(
                group.traits, group.readings[[row]], *known, partial(self._retry, y, result)
            )
            complaint = explain(case, self.settings.advice)
        notes = other_readings(self.matrix, self.y)
        return complaint._replace(text=f"{complaint.text} {notes}".rstrip())

    def _retry(
        self,
        y: Measurements,
        result: _Result,
        convert: Callable[[Array], Array] = np.asarray,
        as_complex: bool = False,
        **changes: Any,
    ) -> Score:
        """Score a brief fit of one target, from its answer, under another reading of the input."""
        matrix = as_complex_matrix(self.matrix) if as_complex else self.matrix
        y, settings = y._replace(values=convert(y.values)), replace(self.settings, **changes)
        group = next(groups_of(matrix, y, replace(settings, tuned=True)))
        if len(group.lit) == 0:
            return Score()
        problem = Problem(group.readings, guesses=group.scaled(result.answer.coef[None], group.lit))
        contest = Contest(brief_priors(group.traits, result.pool), problem, 1, silent)
        contest.open()
        return contest.answers([0])[0].score
