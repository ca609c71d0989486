"""Which of a target's answers is the best?"""

import math

from ..core.problem import Answer, Pool

_KEPT = 16  # answers under each prior
_RISK_ERROR = 8.0  # over sqrt(m): the relative error of an estimated risk


def ranked(answers: list[Answer], m: int) -> Pool:
    """Return the best answers of each prior, one for each start, with the best of all first."""
    groups: dict[str, dict[tuple[str, int], Answer]] = {one.prior: {} for one in answers}
    for answer in sorted(answers, key=_within_prior, reverse=True):
        groups[answer.prior].setdefault(answer.origin, answer)
    best = [list(group.values())[:_KEPT] for group in groups.values()]
    best.sort(key=lambda group: _between_priors(group[0], answers[0].prior, m), reverse=True)
    return [answer for group in best for answer in group]


def _within_prior(answer: Answer) -> tuple[bool, float]:
    """Evidence; but a denoiser's freedom is known too roughly to be charged for."""
    score = answer.score
    return score.exact, score.evidence if score.scatter is None else -score.risk


def _between_priors(answer: Answer, leader: str, m: int) -> tuple[bool, float]:
    """The error to expect on new rows, in both losses; or the sparser of two exact fits."""
    score = answer.score
    if score.exact:
        return True, score.free
    risk = math.sqrt(score.risk * score.learnt_risk)
    if answer.prior != leader and not score.plausible:  # so rough that a small gain is chance
        risk *= 1 + _RISK_ERROR / math.sqrt(m)
    return False, -risk
