"""Turn the traits of X into waves of restarts for a sparse signal.

A size sets the order of the strategies and their share of the restarts, never whether they exist.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._design.design import Design
from .._design.operator import affordable_products
from .._design.properties import Properties
from .._diagnostics.agreement import agreement_of
from .._methods.refits import stepwise_refit
from .._methods.stepwise import stepwise_waves
from .._methods.tuned import MakeSearch, Recipe, TunedPlan
from .._multistart.loop import Wave, split_evenly, widest_wave
from .._problem import (
    FIRST_GUESS,
    Candidate,
    Problem,
    Ranking,
    design_of,
    has_faint_entries,
    most_entries,
    signals_of,
)
from .._refine.averaging import sparse_average
from .._refine.shifts import ShiftingRefinement
from .._refine.sparse import SparseRefinement
from .._refine.tail import with_tail
from .._solvers.amp import FlatGAMP, PositiveGAMP, SparseGAMP
from .._solvers.anchor_sets import AnchorSets
from .._solvers.projections import SparseReflections, WideReflections
from .._solvers.starts import (
    OFFSETS,
    Anchors,
    constant_starts,
    random_starts,
    spectral_starts,
    zero_starts,
)
from .._utils import lazy
from .base import CHALLENGERS, Limits, Prior, challenger_waves, challengers, default_restarts

_FIRST_ANCHORS = 4
_PAIR_WORK = 2**33  # multiplications allowed for scoring a stored X by pairs, for each target
_PAIRS_PER_RESTART = 20  # columns of an operator, which cost a third of what a restart does
_LITTLE_WORK = 2**17  # multiplications in one step of a wave
_ROWS_FOR_SETS = 250  # real measurements; sets of anchors help up to here, and fade by twice that
# Reflections find up to about this many entries times the square root of the measurements. They
# tolerate a size that is 1.4 times too large, so a range of sizes is tried.
_REACH, _SIZE_RANGE, _BOUND_RANGE = 4.0, 6.0, 1.5
_REFLECTION_STEPS = 3000
_FEW_ROWS = 100  # with fewer, the mixture of rough answers beats the best of them
_MOST_PRUNED = 64  # columns of an answer. With more, it is a dense one.
# A challenger's steps; and all their steps times the length of a field, about an easy fit's cost.
_CHALLENGER_STEPS, _CHALLENGER_WORK = (30, 120), 2**21
_WAVE_ENTRIES = 2**13  # reflections run long enough for the cache to matter
_ALL_ENTRIES, _RESTARTS = 2**17, (16, 256)  # in all restarts, and their number


@dataclass(frozen=True)
class SparseSearch:
    """A search for a sparse signal, and what was tuned for it on real Gaussian matrices."""

    make: MakeSearch
    n_restarts: int
    max_iter: int
    #: The steps that the first few restarts get, before any wave runs to ``max_iter``.
    first_steps: int
    period: int
    finish_below: float
    #: A search that succeeds on other signals than ``make`` does, if there is one.
    other: MakeSearch | None = None
    #: Whether it brings its own random starts.
    random: bool = False


def message_passing(design: Design, damping: float = 0.6) -> SparseSearch:
    make = partial(PositiveGAMP if design.positive else SparseGAMP, damping=damping)
    signed = design.entry_dof == 1 and not design.positive
    other = partial(FlatGAMP, damping=damping) if signed else make
    return SparseSearch(make, 300, 60, first_steps=24, period=4, finish_below=0.35, other=other)


class SparseWaves(NamedTuple):
    """A few short restarts; then full ones from each anchor, and those for harder signals."""

    first: list[Wave]
    #: Makes the later ones, which an easy fit never asks for.
    later: Callable[[], list[Wave]]
    #: The recipe of the first anchors.
    scouting: Recipe
    #: How many restarts the first and later ones are.
    total: int
    anchors: Anchors


def sparse_waves(properties: Properties, search: SparseSearch, limits: Limits) -> SparseWaves:
    design, steps = properties.centred, limits.max_iter or search.max_iter
    total = limits.n_restarts or default_restarts(design, search.n_restarts)
    if not search.random:
        total = min(total, max(int(design.active.sum()), 2 * _FIRST_ANCHORS))
    scouting, anchored = (
        _anchored_recipe(properties, search, one) for one in _pairs(design, total)
    )
    spectral = replace(anchored, start=spectral_starts, one_start=True)
    ranks = range(0 if search.random else min(total // 8 + 1, len(OFFSETS)))
    if design.matrix.stored:
        ranks = ranks[: total - 1]  # the best anchor comes first
    anchors = range(total - len(ranks))

    short = min(search.first_steps, steps)
    first = [Wave(part, short, scouting) for part in (anchors[:1], anchors[1:_FIRST_ANCHORS])]
    if ranks and not design.matrix.stored:  # scoring anchors costs more than every eigenvector
        eigenvectors = [Wave(range(rank, rank + 1), steps, spectral) for rank in ranks]
        first, ranks = eigenvectors + (first if widest_wave(design) > 1 else []), range(0)
    elif ranks and design.shape[0] >= 2 * design.shape[1]:  # an eigenvector needs many rows
        first, ranks = [first[0], Wave(ranks[:1], steps, spectral), first[1]], ranks[1:]
    later = partial(_later_waves, search, steps, anchors, anchored, Wave(ranks, steps, spectral))
    return SparseWaves(
        first, later, scouting, total, _anchors(properties, _pairs(design, total)[0])
    )


def _later_waves(
    search: SparseSearch, steps: int, anchors: range, anchored: Recipe, spectral: Wave
) -> list[Wave]:
    harder = len(anchors) // 2 if search.other and len(anchors) >= 4 * _FIRST_ANCHORS else 0
    later = _widening(anchors[: len(anchors) - harder], steps, anchored)
    later += _equal_waves(spectral.restarts, steps, spectral.recipe, 1)
    if harder:
        later += _harder_waves(search, anchors[-harder:], steps, anchored)
    return later


def _pairs(design: Design, restarts: int) -> tuple[int, int]:
    """Return how many columns may be scored by pairs: for the first restarts, and for the rest."""
    if design.matrix.stored:
        count = max(_PAIR_WORK // math.prod(design.shape), 64)
        return count, count
    count = affordable_products(design.max_length) // 8
    return count, max(count, _PAIRS_PER_RESTART * restarts)


def _anchors(properties: Properties, pairs: int) -> Anchors:
    return Anchors(pairs if properties.constant_modulus else 0)


def _anchored_recipe(properties: Properties, search: SparseSearch, pairs: int) -> Recipe:
    design = properties.centred
    start = zero_starts if search.random else _anchors(properties, pairs)
    # Complex fields fit anything more closely. On spiky designs the finish, which can flip signs,
    # gets further than a search does.
    below = (
        search.finish_below
        * (0.8 if design.field_dof == 2 else 1)
        * (1.5 if properties.heavy_tailed else 1)
    )
    return Recipe(design, start, search.make, period=search.period, finish_below=below)


def _equal_waves(restarts: range, steps: int, recipe: Recipe, width: int) -> list[Wave]:
    """Cut restarts into waves, unless they are too little work to be worth sharing."""
    little = len(restarts) * math.prod(recipe.design.shape) < _LITTLE_WORK
    return [Wave(restarts, steps, recipe, width=None if little else width)]


def _widening(restarts: range, steps: int, recipe: Recipe) -> list[Wave]:
    """Narrow waves reach an answer sooner; wide ones are more efficient, above all on threads."""
    width = widest_wave(recipe.design)
    tiers = (restarts[: 2 * width], restarts[2 * width : 6 * width], restarts[6 * width :])
    return [
        wave
        for factor, tier in enumerate(tiers, 1)
        for wave in _equal_waves(tier, steps, recipe, min(factor, width) * width)
    ]


def _harder_waves(search: SparseSearch, ranks: range, steps: int, recipe: Recipe) -> list[Wave]:
    """Share the last restarts between another search and, in a stored X, sets of anchors."""
    assert search.other is not None and isinstance(recipe.start, Anchors)
    design, width = recipe.design, widest_wave(recipe.design)
    share = np.clip(2 - design.shape[0] / (_ROWS_FOR_SETS * design.entry_dof), 0.1, 0.8)
    sets = round(share * len(ranks)) if design.matrix.stored else 0
    # Another search starts again from the best anchors.
    rest = (ranks if search.other is search.make else range(len(ranks)))[: len(ranks) - sets]
    waves = _equal_waves(rest, steps, replace(recipe, search=search.other), min(3, width) * width)
    for half, part in enumerate(split_evenly(range(sets), 2)):
        waves.append(Wave(part, steps, replace(recipe, start=AnchorSets(recipe.start, half))))
    return waves


def _is_confirmed(properties: Properties, ranking: Ranking) -> bool:
    return ranking[0].score.exact or agreement_of(properties, ranking[0], ranking).n_confirming > 0


@dataclass(eq=False)
class Sparse(Prior):
    """Searches from single columns, and a finish that adds and drops entries by test."""

    search: SparseSearch
    name = "sparse"

    @property
    def _tries_offset(self) -> bool:
        return bool(self.properties.fit_offset)

    @property
    def finish(self) -> SparseRefinement:
        design, heavy_tailed = self.design, self.properties.heavy_tailed
        return SparseRefinement(
            self.limits.tol,
            flip_signs=heavy_tailed and design.matrix.stored and not design.positive,
            linear=design.field_dof == 1 and design.matrix.stored and not heavy_tailed,
        )

    @lazy
    def _waves(self) -> SparseWaves:
        return sparse_waves(self.properties, self.search, self.limits)

    @lazy
    def _stepwise(self) -> tuple[list[Wave], list[Wave]]:
        """The narrow and the wide restarts of the stepwise search."""
        return stepwise_waves(self.properties, self.limits, self._waves.anchors)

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
            others = [Wave(range(1), self.limits.max_iter or self.search.max_iter, recipe)]
        return self._counting(
            [first, *(others + own if self.properties.is_table else own + others)]
        )

    def challenge(self) -> TunedPlan:
        """The next best anchors; or reflections on an operator, whose anchors are dear to score."""
        if self.properties.is_table:
            return replace(self._challenge(self._stepwise[0], TunedPlan), enough=_is_confirmed)
        if self.design.matrix.stored and not self.properties.shift_invariant:
            recipe, steps = self._waves.scouting, self.search.max_iter
            ranks = range(1, 1 + CHALLENGERS)
        else:
            search = partial(WideReflections, inverse=self.properties.least_squares)
            recipe = Recipe(self.design, random_starts, search, period=10, finish_below=0.2)
            affordable = _CHALLENGER_WORK // self.design.max_length
            steps = int(np.clip(affordable, *_CHALLENGER_STEPS))
            ranks = challengers(self.design)[: max(affordable // steps, 1)]
        return self._challenge(challenger_waves(ranks, self.limits.max_iter or steps, recipe))

    def pursuit(self) -> TunedPlan:
        later = self._waves.later()  # the short restarts run again among them
        done, wide = (
            self._waves.total - sum(len(wave.restarts) for wave in later),
            self._stepwise[1],
        )
        return self._pursuit(wide + later if self.properties.is_table else later + wide, done)

    @property
    def always_opens(self) -> bool:
        """On a real table, the dense searches fail where the stepwise one does not."""
        properties = self.properties
        if self.design.field_dof == 2 or not properties.suits_stepwise:
            return False
        return properties.correlated or properties.heavy_tailed

    def may_beat(self, best: Candidate) -> bool:
        return not best.is_dense

    def may_refine(self, best: Candidate) -> bool:
        if best.score.exact:  # an exact dense answer may be sparse underneath
            return bool(abs(best.coef).min() < 1e-5 * abs(best.coef).max())
        settled = best.start_id == FIRST_GUESS or (
            best.score.plausible and self.properties.random_like
        )
        return not settled or has_faint_entries(self.design, best)

    def conclude(self, problem: Problem, rankings: list[Ranking]) -> list[Candidate]:
        """Add what the finish leaves out: what rough finalists share, or a signal's tail."""
        candidates = [ranking[0] for ranking in rankings]
        inexact = [t for t, one in enumerate(candidates) if not one.score.exact]
        if inexact and self.design.shape[0] >= _FEW_ROWS and self.properties.is_table:
            # In a table, a mixture of stand-ins predicts no better, and would select them all.
            for t in inexact:
                if candidates[t].ambiguity is None and 0 < candidates[t].size <= _MOST_PRUNED:
                    candidates[t] = stepwise_refit(
                        self.properties, problem.measurements[[t]], candidates[t]
                    )
        elif inexact:
            candidates = self._pooled(problem, rankings, sparse_average)
        if noisy := [t for t, one in enumerate(candidates) if self._may_have_tail(one)]:
            due = [candidates[target] for target in noisy]
            design = design_of(self.design, due)
            tails = with_tail(design, problem.measurements[noisy], signals_of(design, due))
            for target, signal in zip(noisy, tails, strict=True):
                candidates[target] = candidates[target].with_signal(design, signal)
        return candidates

    def _may_have_tail(self, candidate: Candidate) -> bool:
        """The test for a tail needs a noisy fit, on columns that are about orthogonal."""
        if candidate.score.exact or not candidate.score.plausible:
            return False
        signal = signals_of(self.design, [candidate])[0]
        return not (self.properties.suits_stepwise and self.properties.is_correlated(signal))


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
        inverse = self.properties.least_squares
        search = partial(SparseReflections, inverse=inverse, fewest=fewest, most=most)
        return Recipe(design, random_starts, search, period=10, finish_below=0.2)

    @property
    def _width(self) -> int:
        return min(max(_WAVE_ENTRIES // self.design.max_length, 1), 32)

    @property
    def _restarts(self) -> tuple[range, range]:
        """The ranks of the first restarts, and of the others."""
        own = np.clip(_ALL_ENTRIES // self.design.max_length, *_RESTARTS)
        restarts, count = range(self.limits.n_restarts or own), 1 if self.bound else self._width
        return restarts[:count], restarts[count:]

    def _shifting(self, plan: TunedPlan) -> TunedPlan:
        return replace(plan, finish=ShiftingRefinement(self.finish, self.properties.shape))

    def first_try(self) -> TunedPlan:
        return self.opening()

    def opening(self) -> TunedPlan:
        wave = Wave(self._restarts[0], self.limits.max_iter or _REFLECTION_STEPS, self._recipe)
        return self._shifting(self._opening([wave]))

    def pursuit(self) -> TunedPlan:
        (first, later), steps = self._restarts, self.limits.max_iter or _REFLECTION_STEPS
        waves = [Wave(later, steps, self._recipe, width=self._width)]
        return self._shifting(self._pursuit(waves, len(first)))
