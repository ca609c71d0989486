"""Restarts that all run to their end, since one that loses may still be a rival."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._design.properties import Properties
from .._diagnostics.agreement import NARROW, REGROWN, WIDE
from .._monitor import checkpoint
from .._multistart.loop import Wave
from .._problem import Candidate, Problem, Ranking, Score, design_of, signals_of
from .._solvers.base import Solver, Starts
from .._utils import Array
from .tuned import DIVERGED, Leader, MakeSearch, Race, Rules, TunedPlan, credited

_SAME = 0.05  # a relative distance, within which two guesses end at one answer
_FINISHES = 3  # in one wave, and more on a small X
_AT_REST = 0.005  # the change of a misfit between two looks
_SETTLING_SHARE = 0.25  # of the steps of a search that roams


class _Goal(NamedTuple):
    """When one target's challengers may end. Each test gets their signals, misfits and motion."""

    properties: Properties
    #: The best answer as a row, if there is one.
    best: Array | None
    #: The misfit from which they need roam no further.
    floor: float

    def have_met(self, signals: Array, misfit: Array, moving: Array) -> bool:
        if (misfit < self.floor).all():
            return True
        if len(signals) == 1:
            return self._are_near(self.best, signals, 2 * _SAME)
        return self._are_near(signals[:1], signals[1:], 2 * _SAME)

    def are_at_rest(self, signals: Array, misfit: Array, moving: Array) -> bool:
        """Whether each has stopped, or is at the best answer."""
        return not moving.any() or self._are_near(self.best, signals[moving], _SAME)

    def _are_near(self, row: Array | None, others: Array, limit: float) -> bool:
        n, distances = (
            self.properties.design.shape[1],
            self.properties.distances,
        )  # centring adds a column
        parts = (others[:1, :n], others[1:, :n])  # the first mostly tells
        return row is not None and all((distances(row[:, :n], x) < limit).all() for x in parts)


class _Challengers(Race):
    """A race in which no restart is finished early. Each target has its own test of the end."""

    def __init__(
        self, search: Solver, steps: int, period: int, tests: list[Callable[..., bool]]
    ) -> None:
        rules = Rules(period=period, finish_below=0.0)
        super().__init__(search, len(tests), steps, len(search.signals) // len(tests), rules)
        self.tests = tests

    def ends(self) -> list[Leader]:
        """Return every restart at its end, in the order in which they began."""
        leaders = [leader for some in self.leaders() for leader in some]
        checkpoint()
        return sorted(leaders, key=lambda leader: leader[:2])

    def _resting(self, misfit: Array) -> Array:
        moving = ~(abs(misfit / self.misfit - 1) < _AT_REST)
        signals = self.search.signals.reshape(*misfit.shape, -1)
        states = zip(self.owners.tolist(), signals, misfit, moving, strict=True)
        return np.array([self.tests[owner](*state) for owner, *state in states])


class Challenge(TunedPlan):
    """Waves of challengers."""

    def run(self, problem: Problem, targets: Array, wave: Wave) -> list[list[Candidate]]:
        """Finish each restart that fits well enough to matter, unless its end is known."""
        rankings, width = [problem.ranking(target) for target in targets], len(wave.restarts)
        ends, found = self._searched(problem, targets, wave), []
        fresh: list[list[list[Leader]]] = []
        for owner, ranking in enumerate(rankings):
            own = sorted(ends[owner * width : (owner + 1) * width], key=lambda one: one.misfit)
            known, new = self._sorted_out(wave, ranking, own)
            found.append(known)
            fresh.append(new)
        for places in (slice(1), slice(1, None)):  # after an exact answer, the others are idle
            going = (t for t, own in enumerate(found) if not any(one.score.exact for one in own))
            due = [alike for owner in going for alike in fresh[owner][places]]
            candidates = self._finished_leaders(problem, targets, wave, [alike[0] for alike in due])
            for alike, candidate in zip(due, candidates, strict=True):
                found[alike[0].owner] += [credited(wave, one, candidate) for one in alike]
        return found

    def _floor(self, best: Score) -> float:
        """Return the misfit from which challengers need roam no further.

        Where the model misses much of y they never meet, but they come to fit as well as the best.
        """
        return NARROW * best.noise**0.5 if best.explains and not best.plausible else 0.0

    def _sorted_out(
        self, wave: Wave, ranking: Ranking, ends: list[Leader]
    ) -> tuple[list[Candidate], list[list[Leader]]]:
        """Return the ends that the pool has already, and sets of alike ones to finish."""
        recipe, n = wave.recipe, self.design.shape[1]  # centring adds a column
        known = list(signals_of(recipe.design, ranking)[:, :n]) if ranking else []
        limit = (
            max(WIDE * ranking[0].score.noise ** 0.5, recipe.finish_below) if ranking else DIVERGED
        )
        # A dense answer that has no peer needs some other to be compared with.
        first_limit = max(limit, 1) if ranking and ranking[0].is_dense else limit
        old: list[Candidate] = []
        new: list[list[Leader]] = []
        for end in ends:
            same = self.properties.first_within(_SAME, end.guess[:n], known)
            if same is None:
                wanted = end.misfit < min(first_limit if end is ends[0] else limit, DIVERGED)
                if wanted and len(new) < max(self.finalists, _FINISHES):
                    known.append(end.guess[:n])
                    new.append([end])
            elif same < len(ranking):
                old.append(credited(wave, end, ranking[same]))
            else:
                new[same - len(ranking)].append(end)
        return old, new

    def _searched(self, problem: Problem, targets: Array, wave: Wave) -> list[Leader]:
        """Let the restarts roam until they agree, and run until they rest or are at the best."""
        recipe, quick = wave.recipe, wave.recipe.design.single
        goals = [
            _Goal(
                self.properties,
                signals_of(recipe.design, ranking[:1]),
                self._floor(ranking[0].score),
            )
            if ranking
            else _Goal(self.properties, None, 0.0)
            for ranking in map(problem.ranking, targets)
        ]

        def ends(make: MakeSearch, starts: Starts, steps: int, test: Callable) -> list[Leader]:
            tests: list[Callable[..., bool]] = [partial(test, goal) for goal in goals]
            return _Challengers(make(quick, starts), steps, recipe.period, tests).ends()

        starts = recipe.start(quick, problem, targets, wave.restarts)
        if recipe.settle is None:
            return ends(recipe.search, starts, wave.steps, _Goal.are_at_rest)
        steps = int(_SETTLING_SHARE * wave.steps)
        roamed = ends(recipe.search, starts, wave.steps - steps, _Goal.have_met)
        if steps == 0:
            return roamed
        starts = starts._replace(signals=np.array([one.guess for one in roamed]))
        pairs = zip(roamed, ends(recipe.settle, starts, steps, _Goal.are_at_rest), strict=True)
        return [
            end._replace(losses=np.r_[before.losses, end.losses], solver=before.solver)
            for before, end in pairs
        ]


class Pursuit(Challenge):
    """Restarts that roam on until they meet, in the hope of a far better answer."""

    def _floor(self, best: Score) -> float:
        return 0.0


class Regrowth(TunedPlan):
    """Finish each best answer again without every second entry, to see whether those come back."""

    def run(self, problem: Problem, targets: Array, wave: Wave) -> list[list[Candidate]]:
        best = [problem.ranking(target)[0] for target in targets]
        design = design_of(self.design, best)
        guesses = signals_of(design, best)
        entries = guesses[:, : design.n_features]  # an offset stays
        np.put_along_axis(entries, np.argsort(-abs(entries))[:, 1::2], 0, axis=1)
        found = zip(best, self.finished(design, problem, targets, guesses), strict=True)
        return [
            [new._replace(losses=old.losses, start_id=REGROWN, solver=old.solver)]
            for old, new in found
        ]
