"""Which of a target's answers is the best?"""

import math
from functools import partial

from .._problem import FIRST_GUESS, Candidate, Ranking
from .._score import fits_as_well, merit

_KEPT = 16  # answers under each prior
_RISK_ERROR = 8.0  # over sqrt(m): the relative error of an estimated risk


def rank_candidates(candidates: list[Candidate], m: int) -> Ranking:
    """Return the best candidates of each prior, one for each start, with the best of all first.

    Where candidates tie, the best is the one from ``X.first_guess``.
    """
    if len(candidates) < 2:
        return candidates
    by_prior: dict[str, dict[tuple[str, int], Candidate]] = {one.prior: {} for one in candidates}
    for candidate in sorted(candidates, key=merit, reverse=True):
        by_prior[candidate.prior].setdefault(candidate.start_id, candidate)
    lists = [list(own.values())[:_KEPT] for own in by_prior.values()]
    # The pixels of one pattern are oversampled, so a wrong dense fit may predict them best.
    compact = any(one.compact for one in candidates)
    worth = (
        _by_description_length
        if compact
        else partial(_between_priors, leader=candidates[0].prior, m=m)
    )
    lists.sort(key=lambda own: worth(own[0]), reverse=True)
    if (top := lists[0][0]).offset:  # It is kept only where no prior does as well without one.
        lists.sort(key=lambda own: not _does_without_offset(own[0], top))
    ranking = [candidate for own in lists for candidate in own]
    guessed = max((one for one in ranking if one.start_id == FIRST_GUESS), key=worth, default=None)
    if guessed is not None and _ties(guessed, ranking[0]):
        return [guessed, *(one for one in ranking if one is not guessed)]
    return ranking


def _does_without_offset(candidate: Candidate, best: Candidate) -> bool:
    score = candidate.score
    return not candidate.offset and score.explains and fits_as_well(score, best.score)


def _ties(candidate: Candidate, best: Candidate) -> bool:
    """Whether y gives no reason to prefer the best answer. Far fewer entries are such a reason."""
    if not (best.is_dense and candidate.score.explains):
        return False
    if best.score.exact:
        return candidate.score.exact
    return fits_as_well(candidate.score, best.score)


def _by_description_length(candidate: Candidate) -> tuple[bool, float]:
    """Order candidates of different priors by the nats that they save."""
    return candidate.score.exact, candidate.score.mdl_gain


def _between_priors(candidate: Candidate, leader: str, m: int) -> tuple[bool, float]:
    """The error to expect on new rows, in both losses; or the sparser of two exact fits."""
    score = candidate.score
    if score.exact:
        return True, score.free
    risk = math.sqrt(score.risk * score.learnt_risk)
    if candidate.prior != leader and not score.plausible:  # so rough that a small gain is chance
        risk *= 1 + _RISK_ERROR / math.sqrt(m)
    return False, -risk
