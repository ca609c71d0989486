"""Turn the traits of X into waves of restarts for a sparse signal.

A size sets the order of the strategies and their share of the restarts, never whether they exist.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...sensing.design import Design
from ...sensing.operator import affordable_products
from ...sensing.traits import Traits
from ..core.restarts import Wave, split_evenly, widest_wave
from ..pipeline import MakeSearch, Recipe
from ..searches.amp import FlatMessages, Messages, PositiveMessages
from ..searches.hwf import GuardedFlow, RandomFlow
from ..searches.sparta import GrowingSupport
from ..starts.anchor_sets import AnchorSets
from ..starts.anchors import Anchors
from ..starts.plain import zero_starts
from ..starts.spectral import OFFSETS, spectral_starts
from .budget import Budget, default_restarts

_FIRST_ANCHORS = 4
_PAIR_WORK = 2**33  # multiplications allowed for scoring a stored X by pairs, for each target
_PAIRS_PER_RESTART = 20  # columns of an operator, which cost a third of what a restart does
_LITTLE_WORK = 2**17  # multiplications in one step of a wave
_ROWS_FOR_SETS = 250  # real measurements; sets of anchors help up to here, and fade by twice that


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
    make = partial(PositiveMessages if design.positive else Messages, damping=damping)
    signed = design.entry_dof == 1 and not design.positive
    other = partial(FlatMessages, damping=damping) if signed else make
    return SparseSearch(make, 300, 60, first_steps=24, period=4, finish_below=0.35, other=other)


def hadamard_flow(step_size: float, scale: float, random: bool) -> SparseSearch:
    make = partial(RandomFlow if random else GuardedFlow, step_size=step_size, scale=scale)
    steps = round(np.clip(45 / step_size, 150, 3000)) * (2 if random else 1)
    return SparseSearch(make, 150, steps, 100, period=10, finish_below=0.5, random=random)


def growing_support() -> SparseSearch:
    return SparseSearch(GrowingSupport, 50, 60, first_steps=20, period=5, finish_below=0.35)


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


def sparse_waves(traits: Traits, search: SparseSearch, budget: Budget) -> SparseWaves:
    design, steps = traits.centred, budget.max_iter or search.max_iter
    total = budget.n_restarts or default_restarts(design, search.n_restarts)
    if not search.random:
        total = min(total, max(int(design.live.sum()), 2 * _FIRST_ANCHORS))
    scouting, anchored = (_anchored_recipe(traits, search, one) for one in _pairs(design, total))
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
    return SparseWaves(first, later, scouting, total, _anchors(traits, _pairs(design, total)[0]))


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
    count = affordable_products(design.span) // 8
    return count, max(count, _PAIRS_PER_RESTART * restarts)


def _anchors(traits: Traits, pairs: int) -> Anchors:
    return Anchors(pairs if traits.one_modulus else 0)


def _anchored_recipe(traits: Traits, search: SparseSearch, pairs: int) -> Recipe:
    design = traits.centred
    start = zero_starts if search.random else _anchors(traits, pairs)
    # Complex fields fit anything more closely. On spiky designs the finish, which can flip signs,
    # gets further than a search does.
    below = (
        search.finish_below * (0.8 if design.field_dof == 2 else 1) * (1.5 if traits.spiky else 1)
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
