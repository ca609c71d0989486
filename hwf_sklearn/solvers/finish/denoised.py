"""The finish under a denoiser: find the strength that should predict new rows best.

A twin of the fit runs on amplitudes with a little noise added. How far its field follows that
noise counts the freedom that the prior leaves, which generalised cross-validation needs.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._arrays import Array, phase, row_energy
from ..._watch import in_time, out_of_time
from ...sensing.design import Design
from ..core.parallel import side_by_side
from ..core.problem import Fits, Problem
from ..core.proximal import MakeDenoiser, ProximalDescent

_STRONGEST, _WEAKEST, _FADE = 0.6, 3e-5, 0.75  # sigma, over a typical entry
_STEPS = 16  # at each strength
_PATIENCE, _NO_GAIN = 3, 0.997  # strengths in a row that bring no gain
_NUDGE = 0.2  # the twin's extra noise, as a share of the residual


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
class DenoisedFinish:
    """Weaken the prior step by step, from a strength that the guess's residual suggests."""

    #: The design with one gain for all columns, in which a signal is a picture.
    picture: Design
    denoiser: MakeDenoiser
    bound: float

    def __call__(self, design: Design, problem: Problem, targets: Array, guesses: Array) -> Fits:
        pairs = zip(targets, guesses, strict=True)
        signals, dof, scatter = map(
            np.array, zip(*(self._one(problem, *one) for one in pairs), strict=True)
        )
        signals = signals.astype(design.signal_dtype)
        return Fits(signals, design.forward(signals), dof, scatter)

    def _one(self, problem: Problem, target: int, guess: Array) -> tuple[Array, float, float]:
        """Return the best signal, its degrees of freedom, and its error for noise of size 1."""
        quick, readings = self.picture.single, problem.readings[[target]]
        m, start = quick.shape[0], guess[None].astype(quick.signal_dtype)
        fit, twin = (
            _Twin(quick, readings, start, self.denoiser(quick, readings.unit), self.bound)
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
            steps = _STEPS * (2 if waited < 0 else 1)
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
