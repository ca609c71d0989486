"""The plans of ``PhaseRetrieval``: every prior that X leaves open, the cheap and likely first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._arrays import Array, blocks
from ..._lazy import lazy
from ...sensing.conditioning import uniform
from ...sensing.inverse import orthogonal_energy, squared_norm, with_all_rows
from ..core.problem import most_entries
from ..core.proximal import Prior
from ..core.restarts import Wave, split_restarts
from ..finish.denoised import DenoisedFinish
from ..finish.dense import finish_dense
from ..finish.shifts import ShiftingFinish
from ..pipeline import DensePlan, Recipe, TunedPlan
from ..priors.plug_in import PlugIn
from ..priors.total_variation import TotalVariation
from ..searches.projections import AlternatingProjections
from ..searches.proximal import FadingPrior
from ..searches.reflections import RelaxedReflections, SparseReflections
from ..starts.plain import PLAIN_STARTS, PlainStarts, flat_starts, random_starts
from ..starts.spectral import spectral_starts
from .sparse import (
    Budget,
    counted,
    default_restarts,
    finalists,
    message_passing,
    sparse_finish,
    sparse_guess_plan,
    sparse_plan,
)
from .traits import Traits

_DAMPING = 0.6  # AnchoredAMP's default
_DETERMINED = 1.2  # measurements for each real unknown, below which y cannot fix a dense signal
_DENSE_FINALISTS = 3  # enough to see whether the starts agree
_ROAMING_ENTRIES = 2**13  # in a wave of reflections, which run long enough for the cache to matter
# Set on the problems of benchmarks/priors.py, at other seeds.
_PROJECTION_STEPS, _REFLECTION_STEPS, _SPARSE_REFLECTION_STEPS, _FADING_STEPS = 50, 400, 3000, 200
# Reflections find up to about this many entries times the square root of the measurements. They
# tolerate a size that is 1.4 times too large, so a range of sizes is tried.
_REACH, _SIZE_RANGE, _BOUND_RANGE = 4.0, 6.0, 1.5
_SPARSE_ROAMING_ENTRIES, _SPARSE_ROAMERS = 2**17, (16, 256)  # in all restarts, and their number


@dataclass
class Cascade:
    """Builds each plan only when it is its turn."""

    traits: Traits
    #: "auto", "sparse", "dense", "smooth", or the user's denoiser.
    prior: str | Callable[[Array, float], Any]
    signal_shape: tuple[int, ...]
    n_nonzero_coefs: int | None
    budget: Budget

    @lazy
    def priors(self) -> list[str]:
        """The priors that take part."""
        if self.prior != "auto":
            return ["denoiser" if callable(self.prior) else self.prior]
        if self.n_nonzero_coefs is not None:
            return ["sparse"]
        design = self.traits.design
        rows = min(design.shape[0], design.matrix.independent_rows)
        determined = rows >= _DETERMINED * design.entry_dof * np.count_nonzero(design.live)
        picture = sum(length > 1 for length in self.signal_shape) > 1
        return ["sparse", *["dense"] * bool(determined), *["smooth"] * picture]

    def searches(self, guessed: bool) -> Iterator[TunedPlan]:
        """Yield the plans that look for the basin."""
        if guessed:
            yield from self.refits()
        sparse, dense = "sparse" in self.priors, "dense" in self.priors
        anchored = sparse and not self.traits.shift_blind
        # Projections on a stored X cost less than one restart of message passing does.
        dense_first = dense and anchored and self.traits.design.matrix.stored
        if dense_first:
            yield self._projections()
        if anchored:
            messages = message_passing(self.traits.design, _DAMPING)
            plan = sparse_plan(self.traits, messages, self.budget)
            yield replace(plan, later_waves=[]) if len(self.priors) > 1 else plan
        elif sparse:
            yield self._sparse_reflections()
        if dense and not dense_first:
            yield self._projections()
        if self.priors[-1] in ("smooth", "denoiser"):
            yield self._fading()
        if dense:
            yield self._reflections()
        if anchored and len(self.priors) > 1 and plan.later_waves:
            yield replace(plan, first_waves=[])

    def refits(self) -> Iterator[TunedPlan]:
        """Yield a plan for each prior that finishes the problem's guess."""
        waves = counted([Wave(range(1), 0)])
        for prior in self.priors:
            if prior == "sparse":
                yield sparse_guess_plan(self.traits, self.budget.tol)
            else:
                yield (self._dense if prior == "dense" else self._denoised)(waves, [])

    def _restarts(self, most: int) -> range:
        return range(self.budget.n_restarts or default_restarts(self.traits.design, most))

    def _roaming(self) -> int:
        """Return how many restarts of reflections to batch."""
        return min(max(_ROAMING_ENTRIES // self.traits.design.span, 1), 32)

    def _waves(self, restarts: range, steps: int, recipe: Recipe) -> list[Wave]:
        parts = split_restarts(restarts, self._roaming())
        return [Wave(part, self.budget.max_iter or steps, recipe) for part in parts]

    def _sparse_reflections(self) -> TunedPlan:
        design, bound = self.traits.design, self.n_nonzero_coefs
        most = min(round(_REACH * design.matrix.independent_rows**0.5), most_entries(design))
        most = most if bound is None else min(bound, design.shape[1])
        fewest = max(round(most / (_SIZE_RANGE if bound is None else _BOUND_RANGE)), 1)
        inverse = self.traits.least_squares
        search = partial(SparseReflections, inverse=inverse, fewest=fewest, most=most)
        recipe = Recipe(design, random_starts, search, period=10, finish_below=0.2)
        own = np.clip(_SPARSE_ROAMING_ENTRIES // design.span, *_SPARSE_ROAMERS)
        restarts = range(self.budget.n_restarts or own)
        count = 1 if bound else self._roaming()
        first = [Wave(restarts[:count], self.budget.max_iter or _SPARSE_REFLECTION_STEPS, recipe)]
        later = self._waves(restarts[count:], _SPARSE_REFLECTION_STEPS, recipe)
        plan = sparse_guess_plan(self.traits, self.budget.tol)
        finish = ShiftingFinish(sparse_finish(self.traits, self.budget.tol), self.signal_shape)
        first, later = counted(first), counted(later, count)
        return replace(plan, first_waves=first, later_waves=later, finish=finish)

    def _dense_finalists(self) -> int:
        return max(finalists(self.traits.design), _DENSE_FINALISTS)

    def _dense(self, first: list[Wave], later: list[Wave]) -> TunedPlan:
        design, first = self.traits.design, counted(first)
        later = counted(later, first[-1].done if first else 0)
        blind = self.traits.shift_blind
        return DensePlan(
            design, first, later, finish_dense, "dense", self._dense_finalists(), blind
        )

    def _projections(self) -> TunedPlan:
        design, inverse = self.traits.design, self.traits.least_squares
        search = partial(AlternatingProjections, inverse=inverse)
        plain = Recipe(
            design, PlainStarts(inverse), search, period=5, finish_below=0.01, stall=0.02
        )
        steps, count = self.budget.max_iter or _PROJECTION_STEPS, self.budget.n_restarts or 99
        spectral = Wave(range(min(count - 1, 1)), steps, replace(plain, start=spectral_starts))
        restarts = range(max(min(count - 1, max(self._dense_finalists(), PLAIN_STARTS)), 1))
        parts = [restarts[part] for part in blocks(len(restarts), design.span)]
        return self._dense([*(Wave(part, steps, plain) for part in parts), spectral], [])

    def _reflections(self) -> TunedPlan:
        search = partial(RelaxedReflections, inverse=self.traits.least_squares)
        recipe = Recipe(self.traits.design, random_starts, search, period=10, finish_below=0.1)
        restarts = range(self.budget.n_restarts or min(self._roaming(), 8))
        return self._dense([], self._waves(restarts, _REFLECTION_STEPS, recipe))

    @lazy
    def _denoised_finish(self) -> DenoisedFinish:
        picture = uniform(self.traits.design)
        prior: Prior = partial(TotalVariation, shape=self.signal_shape)
        if callable(self.prior):
            gain = float(picture.gain[0])
            prior = partial(PlugIn, shape=self.signal_shape, denoise=self.prior, gain=gain)
        quick = picture.single
        return DenoisedFinish(
            picture, prior, orthogonal_energy(with_all_rows(quick)) or squared_norm(quick)
        )

    def _denoised(self, first: list[Wave], later: list[Wave]) -> TunedPlan:
        finish, first = self._denoised_finish, counted(first)
        later, blind = counted(later, 1), self.traits.shift_blind
        return TunedPlan(finish.picture, first, later, finish, self.priors[-1], 1, blind)

    def _fading(self) -> TunedPlan:
        finish, steps = self._denoised_finish, self.budget.max_iter or _FADING_STEPS
        search = partial(FadingPrior, prior=finish.prior, bound=finish.bound, steps=steps)
        recipe = Recipe(finish.picture, flat_starts, search, period=steps, finish_below=0.0)
        spectral = Wave(
            range(len(self._restarts(2)) > 1), steps, replace(recipe, start=spectral_starts)
        )
        others = [Wave(part, steps, recipe) for part in split_restarts(self._restarts(2)[2:], 1)]
        return self._denoised([Wave(range(1), steps, recipe)], [spectral, *others])
