"""A picture that a denoiser leaves much as it is."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..._arrays import Array
from ..._lazy import lazy
from ...sensing.conditioning import uniform
from ...sensing.design import Design
from ...sensing.inverse import orthogonal_energy, squared_norm, with_all_rows
from ..core.problem import Answer, Pool, Problem
from ..core.proximal import MakeDenoiser
from ..core.restarts import Wave, split_restarts
from ..denoisers.plug_in import PlugIn
from ..denoisers.total_variation import TotalVariation
from ..finish.denoised import DenoisedFinish
from ..pipeline import Recipe, TunedPlan
from ..plans.budget import challenger_waves, challengers
from ..searches.proximal import FadingPrior
from ..starts.plain import flat_starts, random_starts
from ..starts.spectral import spectral_starts
from .base import Prior
from .dense import REFLECTION_STEPS, reflections

_FADING_STEPS = 200


class Smooth(Prior):
    """Descent under total variation that starts strong and fades."""

    name = "smooth"
    finalists, refits_last = 1, True

    @lazy
    def design(self) -> Design:
        return uniform(self.traits.design)

    def _denoiser(self) -> MakeDenoiser:
        return partial(TotalVariation, shape=self.traits.shape)

    @lazy
    def finish(self) -> DenoisedFinish:
        quick = self.design.single
        bound = orthogonal_energy(with_all_rows(quick)) or squared_norm(quick)
        return DenoisedFinish(self.design, self._denoiser(), bound)

    @property
    def _steps(self) -> int:
        return self.budget.max_iter or _FADING_STEPS

    @property
    def _recipe(self) -> Recipe:
        finish, steps = self.finish, self._steps
        search = partial(FadingPrior, denoiser=finish.denoiser, bound=finish.bound, steps=steps)
        return Recipe(self.design, flat_starts, search, period=steps, finish_below=0.0)

    def opening(self) -> TunedPlan:
        return self._opening([Wave(range(1), self._steps, self._recipe)])

    def challenge(self) -> TunedPlan:
        """Reflections find more minima than descent does, where y is enough for them."""
        restarts = challengers(self.design)
        if self.traits.determined:
            recipe, steps = reflections(self.traits), self.budget.max_iter or REFLECTION_STEPS
        else:
            recipe, steps = replace(self._recipe, start=random_starts), self._steps
        return self._challenge(challenger_waves(restarts, steps, recipe))

    def pursuit(self) -> TunedPlan:
        restarts, recipe = range(self.budget.n_restarts or 2), self._recipe
        spectral = Wave(restarts[:-1][:1], self._steps, replace(recipe, start=spectral_starts))
        others = [Wave(part, self._steps, recipe) for part in split_restarts(restarts[2:], 1)]
        return self._pursuit([spectral, *others], done=1)

    def may_beat(self, best: Answer) -> bool:
        return not self.traits.determined

    def conclude(self, problem: Problem, pools: list[Pool]) -> list[Answer]:
        """The denoiser fills holes, but what it spreads beyond an aperture is no signal."""
        return [pool[0]._replace(coef=pool[0].coef * self.traits.aperture) for pool in pools]


@dataclass(eq=False)
class Denoised(Smooth):
    """The same under the user's ``denoise(image, sigma)``."""

    denoise: Callable[[Array, float], Any]
    name = "denoiser"

    def _denoiser(self) -> MakeDenoiser:
        gain = float(self.design.gain[0])
        return partial(PlugIn, shape=self.traits.shape, denoise=self.denoise, gain=gain)
