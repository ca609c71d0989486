"""How an answer stands among the others of its pool, and when that ends the search."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from .._design.properties import Traits, apart
from .._problem import FAR, Answer, Pool, Score, design_of, signals_of
from .._score import CHANCE_NATS
from .._utils import blocks

#: The origin of an answer that grew back from a part of the best one.
REGROWN = ("regrown", 0)
# Another answer fits about as well if its unexplained residual is within the first factor. One
# that stands alone may be one of many minima, so it must beat distant ones by the second.
NARROW, WIDE = 1.3, 4.0
_HIDDEN = 0.2  # the share of a residual that may be misfit, however much it looks like noise
_LEAST_NOISE = 1e-6  # closer fits differ only in where their finish stopped
FLAT_CONTRAST, _FLAT_NATS = 0.03, 100.0  # so flat a y, so barely explained, favours no answer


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
    others = [one for one in pool if one.origin != answer.origin]
    kin = signals_of(traits.design, list(kin_of(answer, pool).values()))

    def nearness(some: list[Answer]) -> Iterator[tuple[Answer, bool]]:
        for part in blocks(len(some), kin.shape[1]):
            distances = traits.distances(kin, signals_of(traits.design, some[part]))
            yield from zip(some[part], (distances < FAR).any(axis=0), strict=True)

    narrow = _allowance(answer.score, NARROW)
    close = [one for one in others if _lag(answer, one) < narrow]
    peers = [one for one, near in nearness(close) if near]
    witnesses = max(len({one.origin for one in [answer, *peers]} - {REGROWN}) - 1, 0)
    nats = narrow if traits.like_random else _allowance(answer.score, _margin(answer, witnesses))
    close = [one for one in others if _threatens(answer, one, nats)]
    threats = [one for one, near in nearness(close) if not near]
    rivals = [one for one in threats if _threatens(answer, one, narrow)]
    # On a table, a search for few entries that has kept most of them has likely missed its goal.
    dense = answer.is_filled and not (answer.prior == "sparse" and traits.is_table)
    untested = not (traits.like_random or (others if dense else peers))
    return Standing(peers, rivals, witnesses, untested or len(threats) > len(rivals))


def _margin(answer: Answer, witnesses: int) -> float:
    """Return the factor by which an answer must beat distant ones. A witness takes its root.

    A search for few entries is drawn to the same ones from many starts, so it needs two more.
    """
    if witnesses == 0:
        return WIDE
    return WIDE ** (0.5 ** (witnesses + 1 if answer.is_filled else witnesses - 1))


def _allowance(score: Score, margin: float) -> float:
    """Return the nats that a fit loses if its unexplained residual grows by this factor."""
    share = max(score.unexplained, _HIDDEN)
    return score.free / 2 * math.log1p((margin**2 - 1) * share) + CHANCE_NATS


def fits_as_well(score: Score, excess: float) -> bool:
    """Whether a fit would tie with one whose noise is lower by this logarithm."""
    return score.free / 2 * excess < _allowance(score, NARROW)


def _lag(answer: Answer, other: Answer) -> float:
    """Return the nats by which the other's residual is the larger."""
    ratio = (other.score.noise + _LEAST_NOISE) / (answer.score.noise + _LEAST_NOISE)
    return answer.score.free / 2 * math.log(ratio)


def _threatens(answer: Answer, other: Answer, nats: float) -> bool:
    """Whether the other lags by less than this. With twice the entries, it pays their price too."""
    lag = _lag(answer, other)
    if other.size >= 2 * answer.size and lag > -_allowance(answer.score, NARROW):
        lag = max(lag, answer.score.evidence - other.score.evidence)
    return lag < nats


def is_certain(traits: Traits, pool: Pool) -> bool:
    """Whether the best answer needs no challenge: it is exact, or X leaves no room for a rival."""
    return pool[0].score.exact or (pool[0].score.plausible and traits.like_random)


def is_settled(traits: Traits, pool: Pool) -> bool:
    """Whether more searches are unlikely to change the best answer, or how it stands."""
    score = pool[0].score
    if is_certain(traits, pool) or (pool[0].is_filled and _is_all_there_is(traits, pool)):
        return True
    if not score.evidence > 0:
        return False
    found = standing(traits, pool[0], pool)
    twins = sum(abs(one.score.evidence - score.evidence) < CHANCE_NATS for one in found.rivals)
    if score.plausible and twins >= 2:  # further starts would only find them again
        return True
    if found.unconfirmed or found.reproducible:
        return not found.unconfirmed
    if traits.shift_blind and pool[0].is_filled:  # such searches often end short of the signal
        return False
    explained = pool[0].is_filled or score.leaves_noise  # or another start may explain the rest
    return score.plausible and explained and not found.rivals


def _is_all_there_is(traits: Traits, pool: Pool) -> bool:
    """Whether a dense fit that explains little is as good as any: y is flat, or three agree."""
    score = pool[0].score
    if score.contrast < FLAT_CONTRAST and score.evidence < _FLAT_NATS:
        return True
    if score.explains or len(pool) < 3:
        return False
    design = design_of(traits.design, pool[:3])
    first, *others = design.forward(signals_of(design, pool[:3]))
    return all(apart(first, field) < FAR for field in others)
