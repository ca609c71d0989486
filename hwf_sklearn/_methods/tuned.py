"""Advance a wave of restarts, and say which of them are due to be finished."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat
from typing import NamedTuple

import numpy as np

from .._design.conditioning import uncentre
from .._design.design import Design
from .._design.properties import Properties
from .._diagnostics.ranking import merit, rank_candidates
from .._loss import best_size
from .._monitor import display, in_time, out_of_time
from .._multistart.loop import Plan, Wave, batch_rows
from .._problem import Candidate, Problem, Ranking, Refinement, Score
from .._solvers.base import Solver, Starts
from .._utils import Array, amplitude_of, blocks, row_energy
from .refits import STEPWISE, rescored, where_correlated, where_offset_shows, with_offsets

DIVERGED = 3.0  # the zero signal has a misfit of 1
_WORTH_ANOTHER_FINISH = 0.75  # times the misfit at which a target's leader was last finished
_GIVEN = "coef_init"  # the solver of an answer that no search has found
_ROUGH = 0.1  # an error from which further steps of the search may still lead to an exact fit
_NUDGE = 0.1  # radians
_NEARLY_REAL = 0.9  # of the energy


@dataclass(frozen=True, kw_only=True)
class Rules:
    """When a search is looked at, and what is then done with it."""

    #: Steps between looks at the restarts.
    period: int
    #: The misfit below which a restart is finished before its last step.
    finish_below: float
    #: A target rests when its leader gains less than this share between two looks.
    stall: float = 0.0
    #: Above this misfit that is only a plateau, from which the search may yet fall.
    rest_below: float = np.inf


class Leader(NamedTuple):
    """A restart to finish: its target and number, its misfit and losses so far, and its guess."""

    owner: int
    restart: int
    misfit: float
    losses: Array
    guess: Array
    solver: str


class Race:
    """The restarts of ``count`` targets, the same number for each and grouped by target."""

    def __init__(
        self, search: Solver, count: int, steps: int, finalists: int, rules: Rules
    ) -> None:
        self.search, self.steps, self.finalists, self.rules = search, steps, finalists, rules
        #: One row a target, as of the last look.
        self.misfit = np.full((count, len(search.signals) // count), np.inf)
        #: The targets that are still in the race, and the misfit that makes each one's leader due.
        self.owners, self.due_below = np.arange(count), np.full(count, rules.finish_below)
        self.retired = np.zeros(count, bool)
        #: For each step, one loss a restart.
        self.losses: list[Array] = []

    def retire(self, owner: int) -> None:
        """Take a target out of the race."""
        self.retired[owner] = True

    def leaders(self) -> Iterator[list[Leader]]:
        """Yield the leaders that are due at each look, and last the finalists of all that rest."""
        finalists: list[Leader] = []
        while (misfit := self._advance()) is not None:
            lowest = misfit.min(axis=1)
            display().reached(float(lowest.min()))
            if len(self.losses) >= self.steps or out_of_time():
                finalists += self._best(misfit, self.owners >= 0)
                break
            resting, self.misfit = self._resting(misfit), misfit
            if resting.any():
                finalists += self._best(misfit, resting)
            if (due := ~resting & (lowest < self.due_below)).any():
                self.due_below[due] = _WORTH_ANOTHER_FINISH * lowest[due]
                yield self._best(misfit, due, most=1)
            if not self._keep(~(resting | self.retired[self.owners])):
                break
        if finalists:
            yield finalists

    def _resting(self, misfit: Array) -> Array:
        """Mask the targets that need no further steps, now that they have these misfits."""
        lowest, rules = misfit.min(axis=1), self.rules
        if (spent := self.search.spent()) is not None:
            return spent.reshape(misfit.shape).all(axis=1)
        if not rules.stall:
            return np.zeros(len(lowest), bool)
        change = abs(lowest / self.misfit.min(axis=1) - 1)
        return (change < rules.stall) & (lowest < rules.rest_below)

    def _advance(self) -> Array | None:
        """Return each target's misfits after more steps, or None if there was no time for one."""
        count = min(self.rules.period, self.steps - len(self.losses))
        recent = [self.search.step() for _ in in_time(range(count))]
        if not recent:
            return None
        self.losses += recent
        return np.fmin(self.search.misfit(), DIVERGED).reshape(len(self.owners), -1)

    def _keep(self, going: Array) -> bool:
        """Go on with the targets in this mask. Return whether there are any."""
        if not going.any():
            return False
        if not going.all():
            rows = np.flatnonzero(going.repeat(self.misfit.shape[1]))
            self.search.keep(rows)
            self.owners, self.due_below = self.owners[going], self.due_below[going]
            self.losses, self.misfit = list(np.array(self.losses)[:, rows]), self.misfit[going]
        return True

    def _best(self, misfit: Array, chosen: Array, most: int | None = None) -> list[Leader]:
        """Return the best restarts of the chosen targets, best first."""
        slots, width = chosen.nonzero()[0], misfit.shape[1]
        most = 1 if out_of_time() else most or self.finalists
        best = misfit[slots].argsort(axis=1, kind="stable")[:, :most]
        rows = (slots[:, None] * width + best).ravel()
        parts = (
            self.owners[rows // width].tolist(),
            (rows % width).tolist(),
            misfit.ravel()[rows].tolist(),
        )
        losses, guesses = np.array(self.losses).T[rows], self.search.guess(rows)
        return list(map(Leader, *parts, losses, guesses, repeat(self.search.name)))


Start = Callable[[Design, Problem, Array, range], Starts]
MakeSearch = Callable[[Design, Starts], Solver]


@dataclass(frozen=True)
class Recipe(Rules):
    """One way to start and search."""

    #: The form of A in which the search runs.
    design: Design
    start: Start
    search: MakeSearch
    #: Whether its restarts begin so close together that they count as one start.
    one_start: bool = False
    #: For challengers that roam, the search that then brings them to rest.
    settle: MakeSearch | None = None

    def start_id(self, rank: int) -> tuple[str, int]:
        name = getattr(self.start, "__name__", type(self.start).__name__)
        return name, 0 if self.one_start else rank


def credited(wave: Wave, leader: Leader, candidate: Candidate) -> Candidate:
    """Return the answer as the end of this restart."""
    start_id = wave.recipe.start_id(wave.restarts[leader.restart])
    solver = STEPWISE if candidate.solver == STEPWISE else leader.solver
    return candidate._replace(losses=leader.losses, start_id=start_id, solver=solver)


def _ends_race(score: Score) -> bool:
    if score.exact:
        return True
    return score.plausible and score.rough_error**2 - score.missing < _ROUGH**2


@dataclass
class TunedPlan(Plan[Candidate]):
    """Waves of restarts under one prior.

    A wave without a recipe finishes the problem's guess. A recipe that is callable runs its wave.
    """

    properties: Properties
    design: Design
    prior: str
    finish: Refinement
    #: How many of a wave's restarts are finished when it ends.
    finalists: int
    #: Whether its answers choose an outline, within which they are dense.
    outlines: bool
    #: Whether its finish can fit an offset, and X may need one.
    offsets: bool
    first_waves: list[Wave]
    later_waves: list[Wave]
    #: The rule that ends the waves.
    enough: Callable[[Properties, Ranking], bool]

    @property
    def work(self) -> int:
        """The most steps that its restarts take together. A guess counts as one."""
        waves = self.first_waves + self.later_waves
        return sum(len(wave.restarts) * max(wave.steps, 1) for wave in waves)

    def part(self, waves: slice) -> "TunedPlan":
        """Return the plan with only some of its first waves."""
        plan = replace(self, first_waves=self.first_waves[waves])
        plan.total = self.total
        return plan

    def known(self, problem: Problem, target: int) -> Ranking:
        return problem.ranking(target)

    def shortlist(self, found: Ranking) -> Ranking:
        ranking = rank_candidates(found, self.design.shape[0])
        if ranking:
            display().reached(ranking[0].score.noise ** 0.5)
        return ranking

    def settled(self, shortlist: Ranking) -> bool:
        return bool(shortlist) and self.enough(self.properties, shortlist)

    def run(self, problem: Problem, targets: Array, wave: Wave) -> list[list[Candidate]]:
        recipe = wave.recipe
        if recipe is None:
            return [[candidate] for candidate in self._refitted(problem, targets)]
        if callable(recipe):
            return recipe(problem, targets, wave)
        quick = recipe.design.single
        search = recipe.search(quick, recipe.start(quick, problem, targets, wave.restarts))
        race = Race(search, len(targets), wave.steps, self.finalists, recipe)
        found: list[list[Candidate]] = [[] for _ in targets]
        for leaders in race.leaders():
            leaders = [one for one in leaders if one.misfit < DIVERGED]
            candidates = self._finished_leaders(problem, targets, wave, leaders)
            for leader, candidate in zip(leaders, candidates, strict=True):
                found[leader.owner].append(candidate)
                if _ends_race(candidate.score):
                    race.retire(leader.owner)
        return found

    def _finished_leaders(
        self, problem: Problem, targets: Array, wave: Wave, leaders: list[Leader]
    ) -> list[Candidate]:
        candidates: list[Candidate] = []
        for part in blocks(len(leaders), 1, batch_rows(self.design)):
            due = targets[[one.owner for one in leaders[part]]]
            guesses = np.array([one.guess for one in leaders[part]])
            candidates += self.finished(wave.recipe.design, problem, due, guesses)
        return list(map(partial(credited, wave), leaders, candidates))

    def _refitted(self, problem: Problem, targets: Array) -> list[Candidate]:
        """Finish the problem's guesses. One that stands for a known answer takes its origin."""
        assert problem.guesses is not None
        guesses = self.design.from_coef(problem.guesses[targets])
        candidates = self._both_ways(self.design, problem, targets, guesses)
        candidates = self._refined(problem, targets, candidates, guesses)
        for row, ranking in enumerate(map(problem.ranking, targets)):
            own = candidates[row]._replace(solver=_GIVEN)
            if ranking:
                solver = STEPWISE if candidates[row].solver == STEPWISE else ranking[0].solver
                own = own._replace(
                    losses=ranking[0].losses, start_id=ranking[0].start_id, solver=solver
                )
            candidates[row] = own
        return candidates

    def finished(
        self, searched: Design, problem: Problem, targets: Array, guesses: Array
    ) -> list[Candidate]:
        """Finish and score guesses that were found in the design ``searched``."""
        candidates = self._both_ways(searched, problem, targets, guesses)
        if searched.n_features < len(searched.gain):  # it has an offset
            candidates = with_offsets(
                self.properties, self.finish, problem, targets, candidates, guesses
            )
        # Only an answer that leads its target's others is worth a further refit.
        leading: dict[int, int] = {}
        for row in sorted(range(len(candidates)), key=lambda row: merit(candidates[row])):
            known = [one for one in problem.ranking(targets[row]) if one.prior == self.prior]
            if not known or merit(candidates[row]) > merit(known[0]):
                leading[targets[row]] = row
        if rows := sorted(leading.values()):
            refined = self._refined(problem, targets[rows], [candidates[row] for row in rows])
            for row, candidate in zip(rows, refined, strict=True):
                candidates[row] = candidate
        return candidates

    def _refined(
        self,
        problem: Problem,
        targets: Array,
        candidates: list[Candidate],
        guesses: Array | None = None,
    ) -> list[Candidate]:
        """Try an offset, and floating selection. ``guesses`` are given where no search has run."""
        if self.offsets:
            candidates = where_offset_shows(
                self.properties, self.finish, problem, targets, candidates, guesses
            )
        if self.prior != "sparse":
            return candidates
        return where_correlated(
            self.properties, problem.measurements[targets], candidates, guesses is None
        )

    def _both_ways(
        self, searched: Design, problem: Problem, targets: Array, guesses: Array
    ) -> list[Candidate]:
        """Finish and score guesses, with no offset.

        Behind a real X a real guess stays real, and a complex one never quite becomes so. One that
        is nearly real is therefore finished as both.
        """
        if not self.properties.conjugate_invariant:
            return self._scored(searched, problem, targets, guesses)
        real = (guesses * np.exp(-0.5j * np.angle((guesses**2).sum(axis=1)))[:, None]).real
        nearly = row_energy(real) > _NEARLY_REAL * row_energy(guesses)
        candidates = self._scored(
            searched, problem, targets, np.where(nearly[:, None], real, guesses)
        )
        rows = [row for row in np.flatnonzero(nearly).tolist() if not candidates[row].score.exact]
        if rows and not out_of_time():
            turns = _NUDGE * np.random.default_rng(0).standard_normal(guesses.shape[1])
            turned = guesses[rows] * np.exp(1j * turns).astype(guesses.dtype)
            others = self._scored(searched, problem, targets[rows], turned)
            for row, other in zip(rows, others, strict=True):
                if (
                    other.score.mdl_gain - other.size > candidates[row].score.mdl_gain
                ):  # a nat a phase
                    candidates[row] = other
        return candidates

    def _scored(
        self, searched: Design, problem: Problem, targets: Array, guesses: Array
    ) -> list[Candidate]:
        if searched.means is not None:  # the tests of the finish need columns with no mean, too
            guesses = self.finish(searched, problem, targets, guesses).signals
            guesses = uncentre(guesses, searched, self.design)
        elif searched is not self.design:
            guesses = self.design.from_coef(searched.to_coef(guesses))
        fits, measurements = (
            self.finish(self.design, problem, targets, guesses),
            problem.measurements[targets],
        )
        if out_of_time():  # a search leaves the size to the finish
            size = best_size(amplitude_of(measurements.correct(fits.fields).y), fits.fields)
            fits = fits._replace(signals=fits.signals * size, fields=fits.fields * size)
        blank = Candidate(
            guesses[0], prior=self.prior, n_active=self.properties.n_active, compact=self.outlines
        )
        candidates = rescored(self.design, measurements, fits, [blank] * len(guesses))
        return [one._replace(losses=np.array([min(one.score.risk, 1)])) for one in candidates]
