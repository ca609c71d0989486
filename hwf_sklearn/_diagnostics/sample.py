"""Diagnose many targets from a sample: the others need only fit as well as that does."""

import math
from typing import NamedTuple

import numpy as np

from .._comparison import fits_as_well
from .._design.distances import FAR
from .._design.setup import Setup
from .._multistart.schedule import Target
from .._records.candidate import Candidate, has_faint_entries, signals_of
from .._records.prior import Prior
from .status import Diagnosis, Failure, symmetry_failure

# Behind a stable X the sample only gauges the error. Elsewhere all of it must be unambiguous, so an
# X that leaves a third of its signals ambiguous passes once in 25 times.
_SAMPLE_SIZE, _SAMPLE_SIZE_IF_STABLE = 8, 3
# The noise of a bright target may be a share of its light, that of its photons, or a detector's.
# Its variance then falls as one of these powers of the modulus.
_NOISE_LAWS = np.array([0, 2, 4])


def kind_of(setup: Setup, candidate: Candidate) -> tuple[Prior, bool, bool] | None:
    """Return what candidates must share for a sample to stand for them, or None if none can.

    Behind a structured X, it is the support that decides whether a sparse signal is ambiguous.
    """
    if candidate.score.is_exact or not (candidate.is_dense or setup.is_stable):
        return None
    return (
        candidate.effective_prior,
        has_faint_entries(setup.design, candidate),
        candidate.score.leaves_rows,
    )


def sample_size(setup: Setup) -> int:
    return _SAMPLE_SIZE_IF_STABLE if setup.is_stable else _SAMPLE_SIZE


class Sample:
    """A few targets of one kind, whose residuals span those of all."""

    def __init__(self, setup: Setup, targets: list[Target]) -> None:
        noise, units = np.log([[target.score.misfit.variance, target.unit] for target in targets]).T
        levels = noise + np.outer(_NOISE_LAWS, units)
        best = np.median(abs(levels - np.median(levels, axis=1)[:, None]), axis=1).argmin()
        self.setup = setup
        self.law = int(_NOISE_LAWS[best])
        count = sample_size(setup)
        places = (2 * np.arange(count) + 1) * len(targets) // (2 * count)
        self.targets = [
            targets[place] for place in sorted(levels[best].argsort(kind="stable")[places])
        ]
        #: Their best candidates before any uniqueness check.
        self.first = [target.ranking[0] for target in self.targets]

    def rule(self, final: list[Candidate], diagnoses: list[Diagnosis]) -> "SampleRule | None":
        """Return what the sample shows, given its final estimates and their diagnoses.

        It shows nothing if one has failed, or if the rule would have passed a first candidate that
        has since been overturned.
        """
        setup, units = self.setup, [target.unit for target in self.targets]
        if any(diagnosis.failure for diagnosis in diagnoses):
            return None
        noise = np.log([one.score.misfit.variance for one in final])
        level = float(np.max(noise + self.law * np.log(units)))
        pairs = zip(final, diagnoses, strict=True)
        gain = np.median([diagnosis.error / _scale(one) for one, diagnosis in pairs])
        rule = SampleRule(law=self.law, level=level, gain=float(gain))
        for old, new, unit in zip(self.first, final, units, strict=True):
            new = new._replace(coef=(new.coef.real if setup.design.real else new.coef) / unit)
            moved = setup.distances.between(*signals_of(setup.design, [old, new])) > FAR
            overturned = moved or old.effective_prior != new.effective_prior
            if overturned and not rule.diagnose(setup, old, unit).failure:
                return None
        return rule


class SampleRule(NamedTuple):
    """How closely a right estimate fits behind this X, and how large its error then is."""

    law: int
    #: The logarithm of the largest residual variance in the sample, at a modulus of 1.
    level: float
    #: The typical error in the sample, relative to that behind a random X.
    gain: float

    def diagnose(self, setup: Setup, candidate: Candidate, unit: float) -> Diagnosis:
        """Call a candidate converged if it fits as well as the sample does."""
        score = candidate.score
        error = self.gain * _scale(candidate)
        noise = float(np.exp(self.level - self.law * math.log(unit)))
        fits = fits_as_well(score.misfit, score.misfit._replace(variance=noise))
        is_ambiguous = candidate.ambiguity is not None and candidate.ambiguity.distance > 0
        if fits and error < FAR and not is_ambiguous and not symmetry_failure(setup, candidate):
            return Diagnosis(error=error, failure=None)
        return Diagnosis(failure=Failure.UNCONFIRMED)


def _scale(candidate: Candidate) -> float:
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
