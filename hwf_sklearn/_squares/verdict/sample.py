"""Diagnose many targets from a sample: the others need only fit as well as that does."""

import math
from typing import NamedTuple

import numpy as np

from ..._data.design.distances import FAR
from ..._data.design.setup import Setup
from ..comparison import fits_as_well
from ..multistart.same_support import may_have_second_solution
from ..multistart.stages import Target
from ..records.candidate import Candidate, has_faint_entries, signals_of
from ..records.prior import Prior
from .result import Diagnosis, Failure, Result
from .status import symmetry_failure

# Behind a stable X the sample only gauges the error. Elsewhere all of it must be unambiguous, so an
# X that leaves a third of its signals ambiguous passes once in 25 times.
_DIAGNOSED = 8
_DIAGNOSED_IF_STABLE = 3
# The noise of a bright target may be a share of its light, that of its photons, or a detector's.
# Its variance then falls as one of these powers of the modulus.
_NOISE_POWERS = np.array([0, 2, 4])


def kind_of(setup: Setup, candidate: Candidate) -> tuple[Prior, bool, bool] | None:
    """Return what candidates must share for a sample to stand for them, or None if none can.

    Behind a structured X, it is the signal that decides whether it is ambiguous.
    """
    if candidate.score.is_exact or not setup.is_random_like:
        return None
    if not candidate.is_dense and (
        not setup.is_stable or may_have_second_solution(setup, candidate)
    ):
        return None
    return (
        candidate.effective_prior,
        has_faint_entries(setup.design, candidate),
        candidate.score.leaves_rows,
    )


def count_diagnosed(setup: Setup) -> int:
    """Return how many targets a sample has."""
    return _DIAGNOSED_IF_STABLE if setup.is_stable else _DIAGNOSED


class TargetSample:
    """A few targets of one kind, whose residuals span those of all."""

    def __init__(self, setup: Setup, targets: list[Target]) -> None:
        noise, units = np.log([[target.score.misfit.variance, target.unit] for target in targets]).T
        levels = noise + np.outer(_NOISE_POWERS, units)
        best = np.median(abs(levels - np.median(levels, axis=1)[:, None]), axis=1).argmin()
        self.setup = setup
        self.noise_power = int(_NOISE_POWERS[best])
        count = count_diagnosed(setup)
        places = (2 * np.arange(count) + 1) * len(targets) // (2 * count)
        self.targets = [
            targets[place] for place in sorted(levels[best].argsort(kind="stable")[places])
        ]
        #: Their best candidates before any uniqueness check.
        self.first = [target.ranking[0] for target in self.targets]

    def rule(self, results: list[Result]) -> "SampleRule | None":
        """Return what the sample shows, given the results of its targets.

        It shows nothing if one has failed, or if the rule would have passed a first
        candidate that has since been overturned.
        """
        if any(result.diagnosis.failure for result in results):
            return None
        setup = self.setup
        units = [target.unit for target in self.targets]
        noise = np.log([result.candidate.score.misfit.variance for result in results])
        factors = [result.diagnosis.error / _error_scale(result.candidate) for result in results]
        rule = SampleRule(
            noise_power=self.noise_power,
            level=float(np.max(noise + self.noise_power * np.log(units))),
            error_factor=float(np.median(factors)),
        )
        for first, result, unit in zip(self.first, results, units, strict=True):
            coef = result.candidate.coef.real if setup.design.real else result.candidate.coef
            final = result.candidate._replace(coef=coef / unit)
            has_moved = setup.distances.between(*signals_of(setup.design, [first, final])) > FAR
            is_overturned = has_moved or first.effective_prior != final.effective_prior
            if is_overturned and not rule.diagnose(setup, first, unit).failure:
                return None
        return rule


class SampleRule(NamedTuple):
    """How closely a right estimate fits behind this X, and how large its error then is."""

    #: The power of the modulus by which the variance of the noise falls.
    noise_power: int
    #: The logarithm of the largest residual variance in the sample, at a modulus of 1.
    level: float
    #: The typical error in the sample, relative to that behind a random X.
    error_factor: float

    def diagnose(self, setup: Setup, candidate: Candidate, unit: float) -> Diagnosis:
        """Return the diagnosis of a candidate: converged if it fits as well as the sample does."""
        score = candidate.score
        error = self.error_factor * _error_scale(candidate)
        noise = float(np.exp(self.level - self.noise_power * math.log(unit)))
        fits = fits_as_well(score.misfit, score.misfit._replace(variance=noise))
        is_ambiguous = candidate.ambiguity is not None and candidate.ambiguity.distance > 0
        if fits and error < FAR and not is_ambiguous and not symmetry_failure(setup, candidate):
            return Diagnosis(error=error, failure=None)
        return Diagnosis(failure=Failure.UNCONFIRMED)


def _error_scale(candidate: Candidate) -> float:
    """Return the error that noise leaves behind a random X, but for a constant."""
    score = candidate.score
    if candidate.prior.has_denoiser:
        return score.error.sensitivity * score.misfit.variance**0.5
    return math.sqrt(
        score.misfit.variance
        / score.misfit.total_variance
        * score.misfit.dof
        / score.misfit.residual_dof
    )
