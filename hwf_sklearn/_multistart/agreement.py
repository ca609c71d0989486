"""How an answer stands among the others of its pool, and when that ends the search."""

from collections.abc import Iterator
from typing import NamedTuple

from .._design.properties import Properties, angular_distance
from .._methods.uniqueness import HALF_SUPPORT
from .._problem import FAR, Candidate, Ranking, design_of, from_same_start, signals_of
from .._score import CHANCE_NATS, NARROW, WIDE, allowance, excess_nats
from .._utils import blocks

# Different solvers reach one minimum only to about this residual variance.
_SAME_MINIMUM = 1e-6

FLAT_CONTRAST, _FLAT_NATS = 0.03, 100.0  # so flat a y, so barely explained, favours no answer


class Agreement(NamedTuple):
    """The answers from other starts that fit about as well as one: those near it, and the rest."""

    peers: list[Candidate]
    rivals: list[Candidate]
    #: How many further starts, independent of its own, have ended there.
    n_confirming: int
    #: Whether those are too few to outweigh the distant answers, or the lack of any.
    unconfirmed: bool

    @property
    def reproducible(self) -> bool:
        """Whether three starts have ended there, after which others will too."""
        return self.n_confirming >= 2


UNCHECKED = Agreement([], [], 0, False)


def agreement_of(properties: Properties, candidate: Candidate, ranking: Ranking) -> Agreement:
    """Sort the answers from other starts by how well they fit, and by whether they are near."""
    others = [one for one in ranking if one.start_id != candidate.start_id]
    kin = signals_of(properties.design, list(from_same_start(candidate, ranking).values()))

    def nearness(some: list[Candidate]) -> Iterator[tuple[Candidate, bool]]:
        for part in blocks(len(some), kin.shape[1]):
            distances = properties.distances(kin, signals_of(properties.design, some[part]))
            yield from zip(some[part], (distances < FAR).any(axis=0), strict=True)

    narrow = allowance(candidate.score, NARROW)
    close = [
        one for one in others if excess_nats(one.score, candidate.score, _SAME_MINIMUM) < narrow
    ]
    peers = [one for one, near in nearness(close) if near]
    n_confirming = max(len({one.start_id for one in [candidate, *peers]} - {HALF_SUPPORT}) - 1, 0)
    nats = (
        narrow
        if properties.stable
        else allowance(candidate.score, _margin(candidate, n_confirming))
    )
    close = [one for one in others if _threatens(candidate, one, nats)]
    threats = [one for one, near in nearness(close) if not near]
    rivals = [one for one in threats if _threatens(candidate, one, narrow)]
    # On a table, a search for few entries that has kept most of them has likely missed its goal.
    dense = candidate.is_dense and not (candidate.prior == "sparse" and properties.is_table)
    untested = not (properties.stable or (others if dense else peers))
    return Agreement(peers, rivals, n_confirming, untested or len(threats) > len(rivals))


def _margin(candidate: Candidate, n_confirming: int) -> float:
    """Return the factor by which an answer must beat distant ones. A witness takes its root.

    A search for few entries is drawn to the same ones from many starts, so it needs two more.
    """
    if n_confirming == 0:
        return WIDE
    return WIDE ** (0.5 ** (n_confirming + 1 if candidate.is_dense else n_confirming - 1))


def _threatens(candidate: Candidate, other: Candidate, nats: float) -> bool:
    """Whether the other lags by less than this. With twice the entries, it pays their price too."""
    lag = excess_nats(other.score, candidate.score, _SAME_MINIMUM)
    if other.size >= 2 * candidate.size and lag > -allowance(candidate.score, NARROW):
        lag = max(lag, candidate.score.mdl_gain - other.score.mdl_gain)
    return lag < nats


def is_certain(properties: Properties, ranking: Ranking) -> bool:
    """Whether the best answer needs no challenge: it is exact, or X leaves no room for a rival."""
    return ranking[0].score.exact or (ranking[0].score.plausible and properties.stable)


def is_settled(properties: Properties, ranking: Ranking) -> bool:
    """Whether more searches are unlikely to change the best answer, or how it stands."""
    score = ranking[0].score
    if is_certain(properties, ranking) or (
        ranking[0].is_dense and _is_all_there_is(properties, ranking)
    ):
        return True
    if not score.mdl_gain > 0:
        return False
    found = agreement_of(properties, ranking[0], ranking)
    twins = sum(abs(one.score.mdl_gain - score.mdl_gain) < CHANCE_NATS for one in found.rivals)
    if score.plausible and twins >= 2:  # further starts would only find them again
        return True
    if found.unconfirmed or found.reproducible:
        return not found.unconfirmed
    if (
        properties.shift_invariant and ranking[0].is_dense
    ):  # such searches often end short of the signal
        return False
    explained = ranking[0].is_dense or score.leaves_noise  # or another start may explain the rest
    return score.plausible and explained and not found.rivals


def _is_all_there_is(properties: Properties, ranking: Ranking) -> bool:
    """Whether a dense fit that explains little is as good as any: y is flat, or three agree."""
    score = ranking[0].score
    if score.contrast < FLAT_CONTRAST and score.mdl_gain < _FLAT_NATS:
        return True
    if score.explains or len(ranking) < 3:
        return False
    design = design_of(properties.design, ranking[:3])
    first, *others = design.forward(signals_of(design, ranking[:3]))
    return all(angular_distance(first, field) < FAR for field in others)
