"""A picture that a denoiser leaves much as it is."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..._arrays import Array
from ..._lazy import lazy
from ...sensing.conditioning import uniform
from ...sensing.design import Design
from ...sensing.inverse import orthogonal_energy, squared_norm, with_all_rows
from ..core.detector import Readings
from ..core.problem import Answer, Pool, Problem
from ..core.proximal import MakeDenoiser
from ..core.restarts import Wave
from ..denoisers.plug_in import PlugIn
from ..denoisers.total_variation import TotalVariation
from ..finish.denoised import DenoisedFinish
from ..pipeline import Recipe, TunedPlan
from ..plans.budget import challenger_waves, challengers
from ..searches.proximal import FadingPrior
from ..starts.plain import flat_starts, offered_starts, random_starts
from ..starts.spectral import spectral_starts
from ..verdict.error import local_errors
from ..verdict.standing import kin_of
from .base import Prior
from .dense import REFLECTION_STEPS, Dense, reflections

_FADING_STEPS = 200
_FAR_NEARER = 2.0  # about the accuracy of an estimated error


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
        waves = [Wave(range(1), self._steps, self._recipe)]
        if self.design.matrix.offers_guess:  # straight to the finish: a strong prior would undo it
            waves.insert(0, Wave(range(1), 1, replace(self._recipe, start=offered_starts)))
        return self._opening(waves)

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
        others = Wave(restarts[2:], self._steps, recipe, width=1)
        return self._pursuit([spectral, others], done=1)

    def may_beat(self, best: Answer) -> bool:
        return not self.traits.determined

    def conclude(self, problem: Problem, pools: list[Pool]) -> list[Answer]:
        """The denoiser fills holes, but what it spreads beyond an aperture is no signal."""
        answers = (self._nearest(problem.readings[[row]], pool) for row, pool in enumerate(pools))
        return [answer._replace(coef=answer.coef * self.traits.aperture) for answer in answers]

    def _nearest(self, readings: Readings, pool: Pool) -> Answer:
        """Return the best answer, or its dense refit if that should be nearer the signal.

        A denoiser flattens slow phases, which y hardly sees, so it can predict better and err more.
        """
        best, dense = pool[0], kin_of(pool[0], pool).get(Dense.name)
        if dense is None or not dense.score.plausible or best.score.exact or self.traits.mixes:
            return best
        errors = (local_errors(self.traits.design, readings, [one])[0] for one in (best, dense))
        own, other = (math.hypot(*error) for error in errors)
        return dense if _FAR_NEARER * other < own else best


@dataclass(eq=False)
class Denoised(Smooth):
    """The same under the user's ``denoise(image, sigma)``."""

    denoise: Callable[[Array, float], Any]
    name = "denoiser"

    def _denoiser(self) -> MakeDenoiser:
        gain = float(self.design.gain[0])
        return partial(PlugIn, shape=self.traits.shape, denoise=self.denoise, gain=gain)
