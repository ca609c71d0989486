"""Learn about X once. A few pilots are judged in full, and the others need only fit as well."""

import math
from typing import NamedTuple

import numpy as np

from .._design.properties import Properties
from .._problem import FAR, Candidate, Score, has_faint_entries, signals_of
from .._utils import Array
from .agreement import fits_as_well
from .status import Diagnosis, symmetry_failure

# Behind a random X they only gauge the error. Elsewhere, all of them must be without a rival, so
# an X that gives one to a third of its signals passes once in 25 times.
_PILOTS, _PILOTS_IF_RANDOM = 8, 3
# The noise of a bright target may be a share of its light, that of its photons, or a detector's.
# Its variance then falls as one of these powers of the modulus.
_NOISE_LAWS = np.array([0, 2, 4])


class Claim(NamedTuple):
    """A plausible answer, and the modulus in the user's units that 1 stands for in it."""

    candidate: Candidate
    unit: float


def kind_of(properties: Properties, candidate: Candidate) -> tuple[str, bool] | None:
    """Return what answers must have in common for one to vouch for another; None if none can.

    Behind a structured X, it is the support that decides whether a sparse signal has a rival.
    """
    if candidate.score.exact or not (candidate.is_dense or properties.stable):
        return None
    return candidate.assumption, has_faint_entries(properties.design, candidate)


def count_pilots(properties: Properties) -> int:
    return _PILOTS_IF_RANDOM if properties.stable else _PILOTS


class Pilots:
    """Picks, among the targets of one kind, some whose residuals span those of all."""

    def __init__(self, properties: Properties, scores: list[Score], units: Array) -> None:
        levels = np.log([score.noise for score in scores]) + np.outer(_NOISE_LAWS, np.log(units))
        best = np.median(abs(levels - np.median(levels, axis=1)[:, None]), axis=1).argmin()
        self.properties, self.law, count = (
            properties,
            int(_NOISE_LAWS[best]),
            count_pilots(properties),
        )
        places = (2 * np.arange(count) + 1) * len(scores) // (2 * count)
        #: Their places among the scores.
        self.chosen = np.sort(levels[best].argsort(kind="stable")[places])

    def precedent(
        self, before: list[Claim], after: list[Claim], diagnoses: list[Diagnosis]
    ) -> "Precedent | None":
        """Return what the pilots show, from their answers before and after the full treatment.

        They show nothing if one is in doubt, or if the rule would have passed an answer of
        theirs that has since been overturned.
        """
        if any(diagnosis.failure for diagnosis in diagnoses):
            return None
        level = max(_level(claim, self.law) for claim in after)
        errors = zip(after, diagnoses, strict=True)
        gain = np.median(
            [one.error / _scale(self.properties, own.candidate.score) for own, one in errors]
        )
        rule = Precedent(self.properties, self.law, level, float(gain))
        for old, new in zip(before, after, strict=True):
            moved = self.properties.distance(
                *signals_of(self.properties.design, [old.candidate, new.candidate])
            )
            if (
                moved > FAR or old.candidate.assumption != new.candidate.assumption
            ) and rule.diagnosis(old):
                return None
        return rule


class Precedent(NamedTuple):
    """How closely a right answer fits behind this X, and how far off it then is."""

    properties: Properties
    law: int
    #: The logarithm of the most noise that a pilot was left with, at a modulus of 1.
    level: float
    #: The pilots' typical error, over what a random X would give.
    gain: float

    def diagnosis(self, claim: Claim) -> Diagnosis | None:
        """Vouch for an answer, or return None if it needs the full treatment."""
        score = claim.candidate.score
        error = self.gain * _scale(self.properties, score)
        fits = fits_as_well(score, _level(claim, self.law) - self.level)
        if fits and error < FAR and not symmetry_failure(self.properties, claim.candidate):
            return Diagnosis(error, None)
        return None


def _level(claim: Claim, law: int) -> float:
    return math.log(claim.candidate.score.noise) + law * math.log(claim.unit)


def _scale(properties: Properties, score: Score) -> float:
    """Return the error that noise leaves behind a random X, but for a constant."""
    if score.sensitivity is not None:
        return score.sensitivity * score.noise**0.5
    rows = min(properties.design.shape[0], properties.design.matrix.independent_rows)
    return math.sqrt(score.noise / score.contrast * max(rows - score.free, 1) / score.free)
