"""A signal with few nonzero entries."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._lazy import lazy
from ...sensing.traits import Traits
from ..core.problem import (
    OFFERED,
    Answer,
    Pool,
    Problem,
    design_of,
    has_faint_entries,
    most_entries,
    signals_of,
)
from ..core.restarts import Wave
from ..finish.consensus import sparse_consensus
from ..finish.shifts import ShiftingFinish
from ..finish.sparse import SparseFinish
from ..finish.tail import with_tail
from ..pipeline import Recipe, TunedPlan
from ..plans.budget import CHALLENGERS, challenger_waves, challengers
from ..plans.sparse import SparseSearch, SparseWaves, sparse_waves
from ..plans.stepwise import stepwise_waves
from ..refits import stepwise_refit
from ..searches.reflections import RivalReflections, SparseReflections
from ..starts.plain import constant_starts, random_starts
from ..verdict.standing import standing
from .base import Prior

# Reflections find up to about this many entries times the square root of the measurements. They
# tolerate a size that is 1.4 times too large, so a range of sizes is tried.
_REACH, _SIZE_RANGE, _BOUND_RANGE = 4.0, 6.0, 1.5
_STEPS = 3000
_FEW_ROWS = 100  # with fewer, the mixture of rough answers beats the best of them
_MOST_PRUNED = 64  # columns of an answer. With more, it is a dense one.
# A challenger's steps; and all their steps times the length of a field, about an easy fit's cost.
_CHALLENGER_STEPS, _CHALLENGER_WORK = (30, 120), 2**21
_WAVE_ENTRIES = 2**13  # reflections run long enough for the cache to matter
_ALL_ENTRIES, _RESTARTS = 2**17, (16, 256)  # in all restarts, and their number


def _is_confirmed(traits: Traits, pool: Pool) -> bool:
    return pool[0].score.exact or standing(traits, pool[0], pool).witnesses > 0


@dataclass(eq=False)
class Sparse(Prior):
    """Searches from single columns, and a finish that adds and drops entries by test."""

    search: SparseSearch
    name = "sparse"

    @property
    def _tries_offset(self) -> bool:
        return bool(self.traits.fit_offset)

    @property
    def finish(self) -> SparseFinish:
        design, spiky = self.design, self.traits.spiky
        return SparseFinish(
            self.budget.tol,
            flip_signs=spiky and design.matrix.stored and not design.positive,
            linear=design.field_dof == 1 and design.matrix.stored and not spiky,
        )

    @lazy
    def _waves(self) -> SparseWaves:
        return sparse_waves(self.traits, self.search, self.budget)

    @lazy
    def _stepwise(self) -> tuple[list[Wave], list[Wave]]:
        """The narrow and the wide restarts of the stepwise search."""
        return stepwise_waves(self.traits, self.budget, self._waves.anchors)

    def _counting(self, waves: list[Wave]) -> TunedPlan:
        plan = self._opening(waves)
        plan.total = self._waves.total
        return plan

    def first_try(self) -> TunedPlan:
        return self._counting(self._waves.first[:1])  # an easy fit asks nothing more about X

    def opening(self) -> TunedPlan:
        (first, *own), others = self._waves.first, self._stepwise[0]
        if not others and self._tries_offset:
            recipe = self._waves.scouting
            recipe = replace(recipe, design=self.design.with_offset, start=constant_starts)
            others = [Wave(range(1), self.budget.max_iter or self.search.max_iter, recipe)]
        return self._counting([first, *(others + own if self.traits.is_table else own + others)])

    def challenge(self) -> TunedPlan:
        """The next best anchors; or reflections on an operator, whose anchors are dear to score."""
        if self.traits.is_table:
            return replace(self._challenge(self._stepwise[0], TunedPlan), enough=_is_confirmed)
        if self.design.matrix.stored and not self.traits.shift_blind:
            recipe, steps = self._waves.scouting, self.search.max_iter
            ranks = range(1, 1 + CHALLENGERS)
        else:
            search = partial(RivalReflections, inverse=self.traits.least_squares)
            recipe = Recipe(self.design, random_starts, search, period=10, finish_below=0.2)
            affordable = _CHALLENGER_WORK // self.design.span
            steps = int(np.clip(affordable, *_CHALLENGER_STEPS))
            ranks = challengers(self.design)[: max(affordable // steps, 1)]
        return self._challenge(challenger_waves(ranks, self.budget.max_iter or steps, recipe))

    def pursuit(self) -> TunedPlan:
        later = self._waves.later()  # the short restarts run again among them
        done, wide = (
            self._waves.total - sum(len(wave.restarts) for wave in later),
            self._stepwise[1],
        )
        return self._pursuit(wide + later if self.traits.is_table else later + wide, done)

    @property
    def always_opens(self) -> bool:
        """On a real table, the dense searches fail where the stepwise one does not."""
        traits = self.traits
        if self.design.field_dof == 2 or not traits.suits_stepwise:
            return False
        return traits.correlated or traits.spiky

    def may_beat(self, best: Answer) -> bool:
        return not best.is_filled

    def may_refine(self, best: Answer) -> bool:
        if best.score.exact:  # an exact dense answer may be sparse underneath
            return bool(abs(best.coef).min() < 1e-5 * abs(best.coef).max())
        settled = best.origin == OFFERED or (best.score.plausible and self.traits.mixes)
        return not settled or has_faint_entries(self.design, best)

    def conclude(self, problem: Problem, pools: list[Pool]) -> list[Answer]:
        """Add what the finish leaves out: what rough finalists share, or a signal's tail."""
        answers = [pool[0] for pool in pools]
        inexact = [t for t, one in enumerate(answers) if not one.score.exact]
        if inexact and self.design.shape[0] >= _FEW_ROWS and self.traits.is_table:
            # In a table, a mixture of stand-ins predicts no better, and would select them all.
            for t in inexact:
                if answers[t].alike is None and 0 < answers[t].size <= _MOST_PRUNED:
                    answers[t] = stepwise_refit(self.traits, problem.readings[[t]], answers[t])
        elif inexact:
            answers = self._pooled(problem, pools, sparse_consensus)
        if noisy := [t for t, one in enumerate(answers) if self._may_have_tail(one)]:
            due = [answers[target] for target in noisy]
            design = design_of(self.design, due)
            tails = with_tail(design, problem.readings[noisy], signals_of(design, due))
            for target, signal in zip(noisy, tails, strict=True):
                answers[target] = answers[target].with_signal(design, signal)
        return answers

    def _may_have_tail(self, answer: Answer) -> bool:
        """The test for a tail needs a noisy fit, on columns that are about orthogonal."""
        if answer.score.exact or not answer.score.plausible:
            return False
        signal = signals_of(self.design, [answer])[0]
        return not (self.traits.suits_stepwise and self.traits.is_correlated(signal))


@dataclass(eq=False)
class ShiftBlindSparse(Sparse):
    """The same where all columns look alike: reflections from random starts, at several sizes."""

    #: The most entries, if that is known.
    bound: int | None

    @lazy
    def _recipe(self) -> Recipe:
        design, bound = self.design, self.bound
        most = min(round(_REACH * design.matrix.independent_rows**0.5), most_entries(design))
        most = most if bound is None else min(bound, design.shape[1])
        fewest = max(round(most / (_SIZE_RANGE if bound is None else _BOUND_RANGE)), 1)
        inverse = self.traits.least_squares
        search = partial(SparseReflections, inverse=inverse, fewest=fewest, most=most)
        return Recipe(design, random_starts, search, period=10, finish_below=0.2)

    @property
    def _width(self) -> int:
        return min(max(_WAVE_ENTRIES // self.design.span, 1), 32)

    @property
    def _restarts(self) -> tuple[range, range]:
        """The ranks of the first restarts, and of the others."""
        own = np.clip(_ALL_ENTRIES // self.design.span, *_RESTARTS)
        restarts, count = range(self.budget.n_restarts or own), 1 if self.bound else self._width
        return restarts[:count], restarts[count:]

    def _shifting(self, plan: TunedPlan) -> TunedPlan:
        return replace(plan, finish=ShiftingFinish(self.finish, self.traits.shape))

    def first_try(self) -> TunedPlan:
        return self.opening()

    def opening(self) -> TunedPlan:
        wave = Wave(self._restarts[0], self.budget.max_iter or _STEPS, self._recipe)
        return self._shifting(self._opening([wave]))

    def pursuit(self) -> TunedPlan:
        (first, later), steps = self._restarts, self.budget.max_iter or _STEPS
        waves = [Wave(later, steps, self._recipe, width=self._width)]
        return self._shifting(self._pursuit(waves, len(first)))
