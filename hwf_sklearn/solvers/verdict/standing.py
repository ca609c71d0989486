"""How an answer stands among the others of its pool, and when that ends the search."""

import math
from typing import NamedTuple

import numpy as np

from ...sensing.traits import Traits, apart
from ..core.problem import FAR, Answer, Pool, signals_of

# Another answer fits about as well if its unexplained residual is within one of these factors.
# An answer that has not been confirmed may be one of many minima, so its margin is wide.
_NARROW, WIDE = 1.3, 4.0
#: The origin of an answer that grew back from a part of the best one.
REGROWN = ("regrown", 0)
_LEAST_NOISE = 1e-6  # closer fits differ only in where their finish stopped
_HIDDEN = 0.2  # the share of a residual that may be misfit, however much it looks like noise
_CHANCE_NATS = 15.0  # by which noise can make a right answer fit worse than a wrong one
_FLAT_CONTRAST, _FLAT_NATS = 0.03, 100.0  # so flat a y, so barely explained, favours no answer


class Standing(NamedTuple):
    """The answers from other starts that fit about as well as one: those near it, and the rest."""

    peers: list[Answer]
    rivals: list[Answer]
    #: How many further starts, independent of its own, have ended there.
    witnesses: int
    #: Whether those are too few to outweigh the distant answers, or the lack of any.
    unconfirmed: bool

    @property
    def reproducible(self) -> bool:
        """Whether three starts have ended there, after which others will too."""
        return self.witnesses >= 2


UNCHALLENGED = Standing([], [], 0, False)


def kin_of(answer: Answer, pool: Pool) -> dict[str, Answer]:
    """Return the answer and its refits, by their prior."""
    return {one.prior: one for one in [*pool, answer] if one.origin == answer.origin}


def standing(traits: Traits, answer: Answer, pool: Pool) -> Standing:
    """Sort the answers from other starts by how well they fit, and by whether they are near."""
    score, others = answer.score, [one for one in pool if one.origin != answer.origin]
    kin = list(kin_of(answer, pool).values())

    def is_near(one: Answer) -> bool:
        signal, *own = signals_of(traits.design, [one, *kin])
        return any(traits.distance(x, signal) < FAR for x in own)

    def allowance(margin: float) -> float:
        share = max(score.unexplained, _HIDDEN)
        return score.free / 2 * math.log1p((margin**2 - 1) * share) + _CHANCE_NATS

    def lag(one: Answer) -> float:
        return (
            score.free
            / 2
            * math.log((one.score.noise + _LEAST_NOISE) / (score.noise + _LEAST_NOISE))
        )

    def is_bloated(one: Answer, nats: float) -> bool:
        """Whether it needs twice the entries, and is not worth their price."""
        twice = np.count_nonzero(one.coef) >= 2 * np.count_nonzero(answer.coef)
        fits_no_better = lag(one) > -allowance(_NARROW)
        return bool(twice and fits_no_better and one.score.evidence < score.evidence - nats)

    def distant(margin: float) -> list[Answer]:
        nats = allowance(margin)
        close = (one for one in others if lag(one) < nats and not is_bloated(one, nats))
        return [one for one in close if not is_near(one)]

    peers = [one for one in others if lag(one) < allowance(_NARROW) and is_near(one)]
    witnesses = max(len({one.origin for one in [answer, *peers]} - {REGROWN}) - 1, 0)
    # A search for few entries is drawn to the same ones from many starts, so it needs one more.
    confirmations = witnesses if answer.is_filled else witnesses - 1
    unconfirmed = False
    if confirmations < 1 and not traits.like_random:
        unconfirmed = not (others if answer.is_filled else peers) or bool(distant(WIDE))
    rivals = distant(1 + (_NARROW - 1) / max(confirmations, 1))
    return Standing(peers, rivals, witnesses, unconfirmed)


def is_certain(traits: Traits, pool: Pool) -> bool:
    """Whether the best answer needs no challenge: it is exact, or X leaves no room for a rival."""
    return pool[0].score.exact or (pool[0].score.plausible and traits.like_random)


def _is_all_there_is(traits: Traits, pool: Pool) -> bool:
    """Whether a dense fit that explains little is still as good as any: y is flat, or fits agree."""
    score = pool[0].score
    if score.contrast < _FLAT_CONTRAST and score.evidence < _FLAT_NATS:
        return True
    if score.explains or len(pool) < 3:
        return False
    first, *others = traits.design.forward(signals_of(traits.design, pool[:3]))
    return all(apart(first, field) < FAR * 1.2 for field in others)


def is_settled(traits: Traits, pool: Pool) -> bool:
    """Whether more searches are unlikely to change the best answer, or how it stands."""
    score = pool[0].score
    if is_certain(traits, pool) or (pool[0].is_filled and _is_all_there_is(traits, pool)):
        return True
    if not score.evidence > 0:
        return False
    found = standing(traits, pool[0], pool)
    ties = sum(abs(one.score.evidence - score.evidence) < _CHANCE_NATS for one in found.rivals)
    if ties >= 2 and score.plausible:  # twins, of which more would only be found again
        return True
    return found.reproducible or (score.plausible and not (found.rivals or found.unconfirmed))
