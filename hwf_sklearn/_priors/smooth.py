"""The finish under a denoiser: find the strength that should predict new rows best.

A twin of the fit runs on amplitudes with a little noise added. How far its field follows that
noise counts the freedom that the prior leaves, which generalised cross-validation needs.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._design.conditioning import uniform
from .._design.design import Design
from .._design.least_squares import orthogonal_energy, squared_norm, with_all_rows
from .._detector import Measurements
from .._diagnostics.agreement import from_same_start
from .._diagnostics.error import local_errors
from .._methods.tuned import Recipe, TunedPlan
from .._monitor import in_time, out_of_time
from .._multistart.loop import Wave
from .._multistart.parallel import side_by_side
from .._problem import Candidate, Estimates, Problem, Ranking
from .._solvers.proximal import FadingPrior, MakeDenoiser, PlugIn, ProximalDescent, TotalVariation
from .._solvers.starts import first_guess_starts, flat_starts, random_starts, spectral_starts
from .._utils import Array, lazy, phase, row_energy
from .base import Prior, challenger_waves, challengers
from .dense import REFLECTION_STEPS, Dense, reflections

_STRONGEST, _WEAKEST, _FADE = 0.6, 3e-5, 0.75  # sigma, over a typical entry
_REFINE_STEPS = 16  # at each strength
_PATIENCE, _NO_GAIN = 3, 0.997  # strengths in a row that bring no gain
_NUDGE = 0.2  # the twin's extra noise, as a share of the residual
_FADING_STEPS = 200
_FAR_NEARER = 2.0  # about the accuracy of an estimated error


class _Twin(ProximalDescent):
    """A fit to the amplitudes with ``nudge`` added."""

    nudge: Array | None = None

    def gap(self, fields: Array) -> Array:
        gap = super().gap(fields)
        if self.nudge is not None:
            gap += fields * (self.nudge / (abs(fields) + 1e-6))
        return gap

    def advance(self, steps: int) -> Array:
        """Return the moduli of the field, after these steps."""
        for _ in in_time(range(steps)):
            self.step()
        return abs(self.design.forward(self.signals))[0]


@dataclass(frozen=True)
class DenoisedRefinement:
    """Weaken the prior step by step, from a strength that the guess's residual suggests."""

    #: The design with one gain for all columns, in which a signal is a picture.
    picture: Design
    denoiser: MakeDenoiser
    bound: float

    def __call__(
        self, design: Design, problem: Problem, targets: Array, guesses: Array
    ) -> Estimates:
        pairs = zip(targets, guesses, strict=True)
        signals, dof, sensitivity = map(
            np.array, zip(*(self._one(problem, *one) for one in pairs), strict=True)
        )
        signals = signals.astype(design.signal_dtype)
        return Estimates(signals, design.forward(signals), dof, sensitivity)

    def _one(self, problem: Problem, target: int, guess: Array) -> tuple[Array, float, float]:
        """Return the best signal, its degrees of freedom, and its error for noise of size 1."""
        quick, measurements = self.picture.single, problem.measurements[[target]]
        m, start = quick.shape[0], guess[None].astype(quick.signal_dtype)
        fit, twin = (
            _Twin(quick, measurements, start, self.denoiser(quick, measurements.unit), self.bound)
            for _ in range(2)
        )
        fit.gap(quick.forward(start))
        twin.steps = fit.steps
        signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), m)
        strength = float(np.clip(np.nan_to_num(fit.misfit()[0]), 0.01, _STRONGEST))
        best, lowest, waited = (guess, float(m), np.inf), np.inf, -1
        while strength > _WEAKEST and waited < _PATIENCE:
            nudge = max(_NUDGE * float(np.sqrt(fit.loss[0] * fit.power[0] / m)), 1e-5)
            fit.sigma, twin.sigma, twin.nudge = (
                strength * fit.level,
                strength * fit.level,
                nudge * signs,
            )
            steps = _REFINE_STEPS * (2 if waited < 0 else 1)
            own, other = side_by_side([partial(one.advance, steps) for one in (fit, twin)])
            if out_of_time():
                break
            dof = float(np.clip((other - own) @ signs / nudge, 1, 0.99 * m))
            risk = row_energy((own - fit.amplitude[0])[None])[0] / (m - dof) ** 2
            waited, strength = max(waited, 0) + 1, strength * _FADE
            if risk < lowest:
                first, second = fit.signals[0], twin.signals[0]
                second = second * phase(np.vdot(second, first))
                apart, size = row_energy(np.array([first - second, first]))
                best = (first, dof, float(np.sqrt(apart / (size + 1e-30))) / nudge)
                lowest, waited = risk, waited * (risk > _NO_GAIN * lowest)
            if lowest * m > fit.amplitude[0].var():  # no better than a constant: a wrong basin
                break
        return best


class Smooth(Prior):
    """Descent under total variation that starts strong and fades."""

    name = "smooth"
    finalists, refits_last = 1, True

    @lazy
    def design(self) -> Design:
        return uniform(self.properties.design)

    def _denoiser(self) -> MakeDenoiser:
        return partial(TotalVariation, shape=self.properties.shape)

    @lazy
    def finish(self) -> DenoisedRefinement:
        quick = self.design.single
        bound = orthogonal_energy(with_all_rows(quick)) or squared_norm(quick)
        return DenoisedRefinement(self.design, self._denoiser(), bound)

    @property
    def _steps(self) -> int:
        return self.limits.max_iter or _FADING_STEPS

    @property
    def _recipe(self) -> Recipe:
        finish, steps = self.finish, self._steps
        search = partial(FadingPrior, denoiser=finish.denoiser, bound=finish.bound, steps=steps)
        return Recipe(self.design, flat_starts, search, period=steps, finish_below=0.0)

    def opening(self) -> TunedPlan:
        waves = [Wave(range(1), self._steps, self._recipe)]
        if (
            self.design.matrix.has_first_guess
        ):  # straight to the finish: a strong prior would undo it
            waves.insert(0, Wave(range(1), 1, replace(self._recipe, start=first_guess_starts)))
        return self._opening(waves)

    def challenge(self) -> TunedPlan:
        """Reflections find more minima than descent does, where y is enough for them."""
        restarts = challengers(self.design)
        if self.properties.determined:
            recipe, steps = reflections(self.properties), self.limits.max_iter or REFLECTION_STEPS
        else:
            recipe, steps = replace(self._recipe, start=random_starts), self._steps
        return self._challenge(challenger_waves(restarts, steps, recipe))

    def pursuit(self) -> TunedPlan:
        restarts, recipe = range(self.limits.n_restarts or 2), self._recipe
        spectral = Wave(restarts[:-1][:1], self._steps, replace(recipe, start=spectral_starts))
        others = Wave(restarts[2:], self._steps, recipe, width=1)
        return self._pursuit([spectral, others], done=1)

    def may_beat(self, best: Candidate) -> bool:
        return not self.properties.determined

    def conclude(self, problem: Problem, rankings: list[Ranking]) -> list[Candidate]:
        """The denoiser fills holes, but what it spreads beyond an aperture is no signal."""
        candidates = (
            self._nearest(problem.measurements[[row]], ranking)
            for row, ranking in enumerate(rankings)
        )
        return [
            candidate._replace(coef=candidate.coef * self.properties.aperture)
            for candidate in candidates
        ]

    def _nearest(self, measurements: Measurements, ranking: Ranking) -> Candidate:
        """Return the best answer, or its dense refit if that should be nearer the signal.

        A denoiser flattens slow phases, which y hardly sees, so it can predict better and err more.
        """
        best, dense = ranking[0], from_same_start(ranking[0], ranking).get(Dense.name)
        if (
            dense is None
            or not dense.score.plausible
            or best.score.exact
            or self.properties.random_like
        ):
            return best
        errors = (
            local_errors(self.properties.design, measurements, [one])[0] for one in (best, dense)
        )
        own, other = (math.hypot(*error) for error in errors)
        return dense if _FAR_NEARER * other < own else best


@dataclass(eq=False)
class Denoised(Smooth):
    """The same under the user's ``denoise(image, sigma)``."""

    denoise: Callable[[Array, float], Any]
    name = "denoiser"

    def _denoiser(self) -> MakeDenoiser:
        gain = float(self.design.gain[0])
        return partial(PlugIn, shape=self.properties.shape, denoise=self.denoise, gain=gain)
