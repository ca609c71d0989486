"""A signal of which nothing is assumed."""

from dataclasses import replace
from functools import partial

from .._design.design import Design
from .._design.properties import Properties
from .._diagnostics.agreement import FLAT_CONTRAST
from .._methods.tuned import Recipe, TunedPlan
from .._methods.uniqueness import Pursuit
from .._multistart.loop import Wave
from .._problem import Candidate, Problem, Ranking, Refinement
from .._refine.averaging import dense_average
from .._refine.dense import DenseRefinement
from .._solvers.base import Solver, Starts
from .._solvers.projections import (
    AlternatingProjections,
    OnsagerProjections,
    RelaxedReflections,
    ThinnedReflections,
)
from .._solvers.starts import (
    PLAIN_STARTS,
    PlainStarts,
    constant_starts,
    first_guess_starts,
    random_starts,
    spectral_starts,
)
from .._utils import blocks
from .base import CHALLENGERS, Prior, challenger_waves, challengers, default_restarts

_FINALISTS = 3  # enough to see whether the starts agree
_AMPLE = 1.75  # rows for each real unknown, from which y sees every direction of a random X
_RANDOM_STARTS, _RANDOM_STEPS = 3, (45, 120)
_PROJECTION_STEPS, REFLECTION_STEPS = 50, 400


def reflections(properties: Properties, kind: type = RelaxedReflections) -> Recipe:
    """Return the recipe that roams from random starts, and then comes to rest by projections."""
    roam, settle = (
        partial(search, inverse=properties.least_squares)
        for search in (kind, AlternatingProjections)
    )
    return Recipe(
        properties.design, random_starts, roam, period=10, finish_below=0.0, settle=settle
    )


def _needs_no_offset(properties: Properties, ranking: Ranking) -> bool:
    return ranking[0].score.plausible or ranking[0].score.contrast >= FLAT_CONTRAST


class Dense(Prior):
    """Projections from the starts that instruments often suit, and reflections from random ones."""

    name = "dense"

    @property
    def _tries_offset(self) -> bool:
        return self.properties.dense_offset

    @property
    def finalists(self) -> int:
        return max(super().finalists, _FINALISTS)

    @property
    def finish(self) -> Refinement:
        design = self.design
        return DenseRefinement(
            design.shape[0] >= _AMPLE * design.n_unknowns and self.properties.random_like
        )

    def opening(self) -> TunedPlan:
        design, inverse = self.design, self.properties.least_squares
        search = partial(AlternatingProjections, inverse=inverse)
        plain = Recipe(
            design, PlainStarts(inverse), search, period=5, finish_below=0.01, stall=0.02
        )
        steps, count = self.limits.max_iter or _PROJECTION_STEPS, self.limits.n_restarts or 99
        spectral = Wave(range(min(count - 1, 1)), steps, replace(plain, start=spectral_starts))
        restarts = range(max(min(count - 1, max(self.finalists, PLAIN_STARTS)), 1))
        parts = [restarts[part] for part in blocks(len(restarts), design.max_length)]
        waves = [*(Wave(part, steps, plain) for part in parts), spectral]
        # Behind a real X the plain starts are real, and would agree on the best real signal.
        random = design.matrix.stored and self.properties.random_like and not design.positive
        if random or self.properties.conjugate_invariant:
            waves = self._random_waves(range(min(count, _RANDOM_STARTS))) + waves
        if design.matrix.has_first_guess:
            waves.insert(0, Wave(range(1), steps, replace(plain, start=first_guess_starts)))
        if self._tries_offset:
            last = replace(plain, design=design.with_offset, start=constant_starts)
            waves.append(Wave(range(1), steps, replace(last, search=self._search_with_offset)))
        return self._opening(waves)

    def first_try(self) -> TunedPlan:
        """A large offset makes y flat, which ends a search. So a flat y tries one at once."""
        first, *others = self.opening().first_waves
        plan = self._opening([first, *others[-1:]] if self._tries_offset else [first])
        return replace(plan, enough=_needs_no_offset)

    def _search_with_offset(self, design: Design, starts: Starts) -> Solver:
        return AlternatingProjections(design, starts, self.properties.least_squares_with_offset)

    def _random_waves(self, restarts: range) -> list[Wave]:
        """Return one restart that suits a random X, and then a few that roam for longer."""
        inverse = self.properties.least_squares
        search = partial(RelaxedReflections, inverse=inverse)
        first = later = Recipe(self.design, random_starts, search, period=3, finish_below=0.003)
        if (
            not self.properties.conjugate_invariant
        ):  # whose two real fields do not share one variance
            messages = partial(OnsagerProjections, inverse=inverse)
            first = replace(later, search=messages, stall=0.03, rest_below=0.35)
        short, long = (self.limits.max_iter or steps for steps in _RANDOM_STEPS)
        return [Wave(restarts[:1], short, first), Wave(restarts[1:], long, later)]

    def _reflections(self, restarts: range, kind: type) -> list[Wave]:
        steps = self.limits.max_iter or REFLECTION_STEPS
        return challenger_waves(restarts, steps, reflections(self.properties, kind))

    def challenge(self) -> TunedPlan:
        return self._challenge(self._reflections(challengers(self.design), RelaxedReflections))

    def pursuit(self) -> TunedPlan:
        own = default_restarts(self.design, max(self.finalists, CHALLENGERS))
        waves = self._reflections(range(self.limits.n_restarts or own), ThinnedReflections)
        return self._pursuit(waves, kind=Pursuit)

    def takes_over(self, best: Candidate) -> bool:
        return best.is_dense and not best.compact

    def may_beat(self, best: Candidate) -> bool:
        return not best.compact

    def conclude(self, problem: Problem, rankings: list[Ranking]) -> list[Candidate]:
        return self._pooled(problem, rankings, dense_average)
