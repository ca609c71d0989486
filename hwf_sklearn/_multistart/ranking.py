"""Which of a target's answers is the best?"""

import math

from .._problem import FIRST_GUESS, Candidate, Ranking
from .._score import fits_as_well, merit

_KEPT = 16  # answers under each prior
_RISK_ERROR = 8.0  # over sqrt(m): the relative error of an estimated risk


def rank_candidates(candidates: list[Candidate], m: int) -> Ranking:
    """Return the best answers of each prior, one for each start, with the best of all first.

    Where answers tie, the best is the one from the guess that X offers.
    """
    groups: dict[str, dict[tuple[str, int], Candidate]] = {one.prior: {} for one in candidates}
    for candidate in sorted(candidates, key=merit, reverse=True):
        groups[candidate.prior].setdefault(candidate.start_id, candidate)
    best = [list(group.values())[:_KEPT] for group in groups.values()]
    # Rows of one pattern are oversampled, so what predicts them best may be a large tangle.
    compact = any(candidate.compact for candidate in candidates)

    def worth(one: Candidate) -> tuple[bool, float]:
        if compact:
            return (
                one.score.exact,
                one.score.mdl_gain if one.score.sensitivity is None else -one.score.risk,
            )
        return _between_priors(one, candidates[0].prior, m)

    best.sort(key=lambda group: worth(group[0]), reverse=True)
    if best and best[0][0].offset:  # it is kept only where no prior does as well without one
        top = best[0][0]
        best.sort(key=lambda group: not _does_without_offset(group[0], top))
    ranking = [candidate for group in best for candidate in group]
    offered = [candidate for candidate in ranking if candidate.start_id == FIRST_GUESS]
    if offered:
        first = max(offered, key=worth)
        if _ties(first, ranking[0]):
            return [first, *(candidate for candidate in ranking if candidate is not first)]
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


def _between_priors(candidate: Candidate, leader: str, m: int) -> tuple[bool, float]:
    """The error to expect on new rows, in both losses; or the sparser of two exact fits."""
    score = candidate.score
    if score.exact:
        return True, score.free
    risk = math.sqrt(score.risk * score.learnt_risk)
    if candidate.prior != leader and not score.plausible:  # so rough that a small gain is chance
        risk *= 1 + _RISK_ERROR / math.sqrt(m)
    return False, -risk
