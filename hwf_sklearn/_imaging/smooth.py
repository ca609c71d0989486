"""The prior of a picture that a denoiser leaves much as it is."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._data.design.aperture import enclosed
from .._data.design.conditioning import uniform
from .._data.design.design import Design
from .._data.design.least_squares import orthogonal_energy, squared_norm, with_all_rows
from .._runtime.workers import side_by_side
from .._squares.law.detector import Measurements
from .._squares.methods.base import Restarts
from .._squares.methods.candidate_maker import CandidateMaker
from .._squares.methods.solver import SolverMethod
from .._squares.methods.uniqueness import UniquenessCheck
from .._squares.plans.base import Plan, check_ranks, check_restarts
from .._squares.plans.dense import reflections
from .._squares.records.candidate import Candidate, Estimates, Ranking, from_same_start
from .._squares.records.origin import StartKind
from .._squares.records.prior import DENSE, Prior
from .._squares.records.problem import Problem
from .._squares.solvers.base import Starts
from .._squares.solvers.starts import first_guess_starts, random_starts, spectral_starts
from .._squares.verdict.error import local_errors
from .._utils import Array, lazy, phase, row_energy
from .proximal import FadingPrior, MakeDenoiser, PlugIn, ProximalDescent, TotalVariation

# The deviation that is denoised, over a typical entry, lies between these and falls by this factor.
_STRONGEST = 0.6
_WEAKEST = 3e-5
_FADE = 0.75
# The refinement takes this many steps at each strength.
_REFINE_STEPS = 16
# It ends after so many strengths in a row that do not lower the risk below this share.
_IDLE_STRENGTHS = 3
_IDLE_RISK = 0.997
# The noise that is added for the second fit is this share of the residual.
_PERTURBATION = 0.2
_FADING_STEPS = 200
# An estimated error is accurate to about this factor.
_FAR_NEARER = 2.0


class _PerturbedDescent(ProximalDescent):
    """A fit to the amplitudes with ``perturbation`` added."""

    perturbation: Array | None = None

    def gap(self, fields: Array) -> Array:
        gap = super().gap(fields)
        if self.perturbation is not None:
            gap += fields * (self.perturbation / (abs(fields) + 1e-6))
        return gap

    def advance(self, steps: int) -> Array:
        """Return the moduli of the field, after these steps."""
        for _ in range(steps):
            self.step()
        return abs(self.design.forward(self.signals))[0]


@dataclass(frozen=True)
class DenoisedRefinement:
    """Weaken the denoiser step by step, and keep the strength that should predict best.

    A second fit runs on amplitudes with a little noise added. How far its field follows that noise
    gives the degrees of freedom, which generalised cross-validation needs.
    """

    #: The design with one gain for all columns, in which a signal is a picture.
    picture: Design
    denoiser: MakeDenoiser
    bound: float

    def __call__(self, design: Design, measurements: Measurements, signals: Array) -> Estimates:
        found = [self._refine(measurements[[row]], signal) for row, signal in enumerate(signals)]
        dof, sensitivity = map(np.array, zip(*found, strict=True))
        return Estimates(
            signals=signals, fields=design.forward(signals), dof=dof, sensitivity=sensitivity
        )

    def _refine(self, measurements: Measurements, signal: Array) -> tuple[float, float]:
        """Refine one signal in place. Return its degrees of freedom and its sensitivity."""
        quick = self.picture.single
        m = quick.shape[0]
        start = signal[None].astype(quick.signal_dtype)
        fit, perturbed = (
            _PerturbedDescent(
                quick, measurements, start, self.denoiser(quick, measurements.unit), self.bound
            )
            for _ in range(2)
        )
        fit.gap(quick.forward(start))
        perturbed.steps = fit.steps
        signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), m)
        strength = float(np.clip(np.nan_to_num(fit.amplitude_residual()[0]), 0.01, _STRONGEST))
        best = (float(m), np.inf)
        lowest = np.inf
        n_idle = 0
        steps = 2 * _REFINE_STEPS  # The first strength has the longest way to go.
        while strength > _WEAKEST and n_idle < _IDLE_STRENGTHS:
            perturbation = max(_PERTURBATION * float(np.sqrt(fit.loss[0] * fit.power[0] / m)), 1e-5)
            fit.sigma = strength * fit.level
            perturbed.sigma = strength * fit.level
            perturbed.perturbation = perturbation * signs
            moduli, moved = side_by_side([partial(run.advance, steps) for run in (fit, perturbed)])
            dof = float(np.clip((moved - moduli) @ signs / perturbation, 1, 0.99 * m))
            risk = row_energy((moduli - fit.amplitude[0])[None])[0] / (m - dof) ** 2
            n_idle = n_idle + 1
            strength = strength * _FADE
            steps = _REFINE_STEPS
            if risk < lowest:
                signal[:] = fit.signals[0]
                best = dof, _relative_distance(fit.signals[0], perturbed.signals[0]) / perturbation
                if risk <= _IDLE_RISK * lowest:
                    n_idle = 0
                lowest = risk
            if lowest * m > fit.amplitude[0].var():  # A constant does as well: a wrong basin.
                break
        return best


def _relative_distance(first: Array, second: Array) -> float:
    """Return the distance of two signals at their closest phase, over the norm of the first."""
    overlap: Any = np.vdot(second, first)
    second = second * phase(overlap)
    apart, size = row_energy(np.array([first - second, first]))
    return float(np.sqrt(apart / (size + 1e-30)))


def flat_starts(design: Design, problem: Problem, restarts: range) -> Starts:
    """Return a constant for the first restart, and for the others that with noise on it."""
    starts = random_starts(design, problem, restarts)
    noise = starts.signals * (starts.ranks > 0)[:, None]
    return starts._replace(
        kind=StartKind(name="flat"), signals=noise + np.float32(design.shape[1] ** -0.5)
    )


class SmoothPlan(Plan):
    """Descent under total variation that starts strong and fades."""

    prior = Prior(name="smooth", has_denoiser=True)
    is_slow = True
    takes_first_guess = True

    @lazy
    def design(self) -> Design:
        return uniform(self.setup.design)

    def _denoiser(self) -> MakeDenoiser:
        return partial(TotalVariation, shape=self.setup.signal_shape)

    @lazy
    def maker(self) -> CandidateMaker:
        refinement = DenoisedRefinement(
            picture=self.design, denoiser=self._denoiser(), bound=self._bound
        )
        return CandidateMaker(
            setup=self.setup,
            design=self.design,
            prior=self.prior,
            refinement=refinement,
            n_refined=1,
            tries_offset=False,
        )

    @lazy
    def _bound(self) -> float:
        single = self.design.single
        return orthogonal_energy(with_all_rows(single)) or squared_norm(single)

    @property
    def _descent(self) -> SolverMethod:
        """The method of descent under a fading prior, from a flat picture."""
        steps = self.limits.max_iter or _FADING_STEPS
        solver = partial(FadingPrior, denoiser=self._denoiser(), bound=self._bound, steps=steps)
        return SolverMethod(
            maker=self.maker,
            design=self.design,
            make_starts=flat_starts,
            make_solver=solver,
            max_iter=steps,
            period=steps,
        )

    def initial(self) -> list[Restarts]:
        restarts = [Restarts(method=self._descent)]
        if self.design.matrix.has_first_guess:  # A strong prior would undo the guess.
            restarts.insert(
                0,
                Restarts(method=replace(self._descent, make_starts=first_guess_starts, max_iter=1)),
            )
        return restarts

    def uniqueness_check(self) -> list[Restarts]:
        """Return reflections if y is enough for them, since they find more minima than descent."""
        ranks = check_ranks(self.design)
        if self.setup.is_determined:
            return reflections(self.maker, self.limits, ranks)
        return check_restarts(
            UniquenessCheck(**vars(replace(self._descent, make_starts=random_starts))), ranks
        )

    def further(self) -> list[Restarts]:
        ranks = range(self.limits.n_restarts or 2)
        spectral = replace(self._descent, make_starts=spectral_starts)
        return [
            Restarts(method=spectral, ranks=ranks[:-1][:1]),
            Restarts(method=self._descent, ranks=ranks[2:], batch_size=1),
        ]

    def estimates(self, measurements: Measurements, rankings: list[Ranking]) -> list[Candidate]:
        """Return the estimates within the aperture. What a denoiser spreads beyond is no signal."""
        found = [self._nearest(measurements[[row]], fits) for row, fits in enumerate(rankings)]
        return [candidate._replace(coef=candidate.coef * self._aperture) for candidate in found]

    @lazy
    def _aperture(self) -> Array:
        """The mask of the entries that are lit, or that lie between lit ones along some axis."""
        lit = self.setup.design.active.reshape(self.setup.signal_shape)
        return enclosed(lit).any(axis=0).ravel()

    def can_beat(self, best: Candidate) -> bool:
        return not self.setup.is_determined

    def _nearest(self, measurements: Measurements, ranking: Ranking) -> Candidate:
        """Return the best candidate, or its dense refit if that should be nearer the signal.

        A denoiser flattens slow phases, which y hardly sees, so it can predict better and err more.
        """
        best = ranking[0]
        dense = from_same_start(ranking[0], ranking).get(DENSE)
        if dense is None or not dense.score.is_plausible:
            return best
        if best.score.is_exact or self.setup.is_random_like:
            return best
        of_best, of_dense = (
            math.hypot(*local_errors(self.setup.design, measurements, [candidate])[0])
            for candidate in (best, dense)
        )
        return dense if _FAR_NEARER * of_dense < of_best else best


@dataclass(eq=False)
class DenoiserPlan(SmoothPlan):
    """The same under the user's ``denoise(image, sigma)``."""

    denoise: Callable[[Array, float], Any]
    prior = Prior(name="denoiser", has_denoiser=True)

    def _denoiser(self) -> MakeDenoiser:
        gain = float(self.design.column_gain[0])
        return partial(PlugIn, shape=self.setup.signal_shape, denoise=self.denoise, gain=gain)
