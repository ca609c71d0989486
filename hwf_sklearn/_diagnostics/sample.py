"""Learn about X once. A few pilots are judged in full, and the others need only fit as well."""

import math
from typing import NamedTuple

import numpy as np

from .._design.properties import Traits
from .._problem import FAR, Answer, Score, has_faint_entries, signals_of
from .._utils import Array
from .agreement import fits_as_well
from .status import Verdict, symmetry_doubt

# Behind a random X they only gauge the error. Elsewhere, all of them must be without a rival, so
# an X that gives one to a third of its signals passes once in 25 times.
_PILOTS, _PILOTS_IF_RANDOM = 8, 3
# The noise of a bright target may be a share of its light, that of its photons, or a detector's.
# Its variance then falls as one of these powers of the modulus.
_NOISE_LAWS = np.array([0, 2, 4])


class Claim(NamedTuple):
    """A plausible answer, and the modulus in the user's units that 1 stands for in it."""

    answer: Answer
    unit: float


def kind_of(traits: Traits, answer: Answer) -> tuple[str, bool] | None:
    """Return what answers must have in common for one to vouch for another; None if none can.

    Behind a structured X, it is the support that decides whether a sparse signal has a rival.
    """
    if answer.score.exact or not (answer.is_filled or traits.like_random):
        return None
    return answer.assumption, has_faint_entries(traits.design, answer)


def count_pilots(traits: Traits) -> int:
    return _PILOTS_IF_RANDOM if traits.like_random else _PILOTS


class Pilots:
    """Picks, among the targets of one kind, some whose residuals span those of all."""

    def __init__(self, traits: Traits, scores: list[Score], units: Array) -> None:
        levels = np.log([score.noise for score in scores]) + np.outer(_NOISE_LAWS, np.log(units))
        best = np.median(abs(levels - np.median(levels, axis=1)[:, None]), axis=1).argmin()
        self.traits, self.law, count = traits, int(_NOISE_LAWS[best]), count_pilots(traits)
        places = (2 * np.arange(count) + 1) * len(scores) // (2 * count)
        #: Their places among the scores.
        self.chosen = np.sort(levels[best].argsort(kind="stable")[places])

    def precedent(
        self, before: list[Claim], after: list[Claim], verdicts: list[Verdict]
    ) -> "Precedent | None":
        """Return what the pilots show, from their answers before and after the full treatment.

        They show nothing if one is in doubt, or if the rule would have passed an answer of
        theirs that has since been overturned.
        """
        if any(verdict.doubt for verdict in verdicts):
            return None
        level = max(_level(claim, self.law) for claim in after)
        errors = zip(after, verdicts, strict=True)
        gain = np.median([one.error / _scale(self.traits, own.answer.score) for own, one in errors])
        rule = Precedent(self.traits, self.law, level, float(gain))
        for old, new in zip(before, after, strict=True):
            moved = self.traits.distance(*signals_of(self.traits.design, [old.answer, new.answer]))
            if (moved > FAR or old.answer.assumption != new.answer.assumption) and rule.verdict(
                old
            ):
                return None
        return rule


class Precedent(NamedTuple):
    """How closely a right answer fits behind this X, and how far off it then is."""

    traits: Traits
    law: int
    #: The logarithm of the most noise that a pilot was left with, at a modulus of 1.
    level: float
    #: The pilots' typical error, over what a random X would give.
    gain: float

    def verdict(self, claim: Claim) -> Verdict | None:
        """Vouch for an answer, or return None if it needs the full treatment."""
        score = claim.answer.score
        error = self.gain * _scale(self.traits, score)
        fits = fits_as_well(score, _level(claim, self.law) - self.level)
        if fits and error < FAR and not symmetry_doubt(self.traits, claim.answer):
            return Verdict(error, None)
        return None


def _level(claim: Claim, law: int) -> float:
    return math.log(claim.answer.score.noise) + law * math.log(claim.unit)


def _scale(traits: Traits, score: Score) -> float:
    """Return the error that noise leaves behind a random X, but for a constant."""
    if score.scatter is not None:
        return score.scatter * score.noise**0.5
    rows = min(traits.design.shape[0], traits.design.matrix.independent_rows)
    return math.sqrt(score.noise / score.contrast * max(rows - score.free, 1) / score.free)
