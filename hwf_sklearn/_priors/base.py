"""How many restarts an X of a given size can afford."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._design.design import Design
from .._design.properties import Properties
from .._diagnostics.agreement import is_settled
from .._methods.tuned import Recipe, TunedPlan
from .._methods.uniqueness import Challenge, Regrowth
from .._multistart.loop import Wave
from .._problem import Candidate, Problem, Ranking, Refinement, design_of, signals_of
from .._utils import Array

# An operator runs restarts one by one, and the larger it is, the less further ones help. So by
# default it gets fewer, and a fit that fails costs only a few times one that succeeds.
_ONE_RESTART_SIZE, _FEWEST_RESTARTS = 120_000, 3
_FINALIST_ENTRIES, _MOST_FINALISTS = 2**17, 16  # in a small X, finishing is cheaper than ranking
#: Each finds a twin half of the time, so that all miss it in one fit of 64.
CHALLENGERS = 6
_FIRST_CHALLENGER = 1200  # their ranks, and so their random starts, are their own
_CHALLENGER_ENTRIES = 2**16  # in a wave, which runs long enough for the cache to matter


@dataclass(frozen=True)
class Limits:
    """The user's limits. None is the method's own."""

    n_restarts: int | None = None
    max_iter: int | None = None
    tol: float = 0.0


def default_restarts(design: Design, most: int) -> int:
    if design.matrix.stored:
        return most
    return min(max(int((_ONE_RESTART_SIZE / design.max_length) ** 2), _FEWEST_RESTARTS), most)


def finalists(design: Design) -> int:
    return min(max(_FINALIST_ENTRIES // (design.shape[0] * design.shape[1]), 1), _MOST_FINALISTS)


def counted(waves: Iterable[Wave], done: int = 0) -> list[Wave]:
    """Drop empty waves, and number the restarts that have run after each."""
    kept = []
    for wave in waves:
        if wave.restarts:
            done += len(wave.restarts)
            kept.append(wave._replace(done=done))
    return kept


def challengers(design: Design) -> range:
    """Return the ranks of challengers that start at random."""
    return range(_FIRST_CHALLENGER, _FIRST_CHALLENGER + default_restarts(design, CHALLENGERS))


def challenger_waves(restarts: range, steps: int, recipe: Recipe) -> list[Wave]:
    """Batch challengers, unless they are so long that cores had better share them."""
    max_length = recipe.design.max_length
    width = int(np.clip(_CHALLENGER_ENTRIES // max_length, _FEWEST_RESTARTS, _MOST_FINALISTS))
    if max_length > _CHALLENGER_ENTRIES and not recipe.design.matrix.stored:
        width = 1
    return [Wave(restarts, steps, recipe, width=width if len(restarts) > width else None)]


def _is_plausible(properties: Properties, ranking: Ranking) -> bool:
    return ranking[0].score.plausible


def _is_exact(properties: Properties, ranking: Ranking) -> bool:
    return ranking[0].score.exact


@dataclass(eq=False)
class Prior(ABC):
    """An assumption about the signal: three sets of searches, and the finish that they share."""

    properties: Properties
    limits: Limits

    #: As ``prior_`` reports it.
    name: ClassVar[str]
    #: Whether its finish is so dear that it refits an answer only once the basin is chosen.
    refits_last: ClassVar[bool] = False
    #: Whether its answers choose an outline, within which they are dense.
    outlines: ClassVar[bool] = False

    @property
    def design(self) -> Design:
        """The form of A in which its answers are finished."""
        return self.properties.design

    @property
    def finalists(self) -> int:
        """How many of a wave's restarts are finished."""
        return finalists(self.design)

    @property
    @abstractmethod
    def finish(self) -> Refinement:
        """Leads guesses to the best fit near them."""

    @abstractmethod
    def opening(self) -> TunedPlan:
        """Return the cheap and likely restarts, which run until an answer is plausible."""

    @abstractmethod
    def challenge(self) -> TunedPlan:
        """Return restarts from independent starts, which an answer of this prior must outlast."""

    @abstractmethod
    def pursuit(self) -> TunedPlan:
        """Return the restarts for a problem that has resisted all others."""

    def first_try(self) -> TunedPlan:
        """Return the first wave of the opening."""
        return self.opening().part(slice(1))

    def second_tries(self) -> TunedPlan:
        """Return its other waves."""
        return self.opening().part(slice(1, None))

    def refit(self) -> TunedPlan:
        """Return the plan that finishes a guess."""
        return self._opening([Wave(range(1), 0)])

    def regrowth(self) -> TunedPlan:
        """Return the plan that tests a sparse answer which no other start has found."""
        return Regrowth(*self._parts(), counted([Wave(range(1), 0)]), [], _is_exact)

    def promise(self, problem: Problem) -> Array:
        """Return how much each target's y looks like this prior's, from 0 to 1.

        The most promising priors run all their searches before any other begins.
        """
        return np.full(len(problem.measurements), 0.5)

    @property
    def always_opens(self) -> bool:
        """Whether its opening runs even where another prior's starts agree on a rough answer."""
        return False

    def takes_over(self, best: Candidate) -> bool:
        """Whether its challengers suit another prior's answer better than that prior's own."""
        return False

    def may_refine(self, best: Candidate) -> bool:
        """Whether its finish could improve another prior's answer."""
        return not best.score.exact

    def may_beat(self, best: Candidate) -> bool:
        """Whether its pursuit could, although that answer explains y."""
        return True

    def conclude(self, problem: Problem, rankings: list[Ranking]) -> list[Candidate]:
        """Return the answer to give for each target whose best one is of this prior."""
        return [ranking[0] for ranking in rankings]

    def _opening(self, waves: list[Wave]) -> TunedPlan:
        return TunedPlan(*self._parts(), counted(waves), [], _is_plausible)

    def _challenge(self, waves: list[Wave], kind: type = Challenge) -> TunedPlan:
        return kind(*self._parts(), [], counted(waves), _is_exact)

    def _pursuit(self, waves: list[Wave], done: int = 0, kind: type = TunedPlan) -> TunedPlan:
        return kind(*self._parts(), [], counted(waves, done), is_settled)

    def _parts(self) -> tuple[Properties, Design, str, Refinement, int, bool, bool]:
        own = self.name, self.finish, self.finalists, self.outlines
        return self.properties, self.design, *own, self._tries_offset

    @property
    def _tries_offset(self) -> bool:
        """Whether an answer whose residual shows an offset is finished again with one."""
        return False

    def _pooled(
        self, problem: Problem, rankings: list[Ranking], average: Callable
    ) -> list[Candidate]:
        """Where no answer is plausible, give what the finalists have in common."""
        candidates = [ranking[0] for ranking in rankings]
        for target, ranking in enumerate(rankings):
            own = [one for one in ranking[: self.finalists] if one.prior == self.name]
            own = [one for one in own if bool(one.offset) == bool(ranking[0].offset)]
            own = [one for one in own if np.isfinite(one.score.mdl_gain)]
            if len(own) > 1 and not ranking[0].score.plausible:
                design, nats = design_of(self.design, own), [one.score.mdl_gain for one in own]
                signals = signals_of(design, own)
                common = average(design, problem.measurements[[target]], signals, np.array(nats))
                candidates[target] = ranking[0].with_signal(design, common[0])
        return candidates
