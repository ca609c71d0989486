"""Which of a target's answers is the best?"""

import math

from .._problem import OFFERED, Answer, Pool
from .agreement import fits_as_well

_KEPT = 16  # answers under each prior
_LEAST_NOISE2 = 1e-20  # below which fits differ only by rounding
_RISK_ERROR = 8.0  # over sqrt(m): the relative error of an estimated risk


def ranked(answers: list[Answer], m: int) -> Pool:
    """Return the best answers of each prior, one for each start, with the best of all first.

    Where answers tie, the best is the one from the guess that X offers.
    """
    groups: dict[str, dict[tuple[str, int], Answer]] = {one.prior: {} for one in answers}
    for answer in sorted(answers, key=merit, reverse=True):
        groups[answer.prior].setdefault(answer.origin, answer)
    best = [list(group.values())[:_KEPT] for group in groups.values()]
    # Rows of one pattern are oversampled, so what predicts them best may be a large tangle.
    outlined = any(answer.outlined for answer in answers)

    def worth(one: Answer) -> tuple[bool, float]:
        if outlined:
            return (
                one.score.exact,
                one.score.evidence if one.score.scatter is None else -one.score.risk,
            )
        return _between_priors(one, answers[0].prior, m)

    best.sort(key=lambda group: worth(group[0]), reverse=True)
    if best and best[0][0].offset:  # it is kept only where no prior does as well without one
        top = best[0][0]
        best.sort(key=lambda group: not _does_without_offset(group[0], top))
    pool = [answer for group in best for answer in group]
    offered = [answer for answer in pool if answer.origin == OFFERED]
    if offered:
        first = max(offered, key=worth)
        if _ties(first, pool[0]):
            return [first, *(answer for answer in pool if answer is not first)]
    return pool


def _does_without_offset(answer: Answer, best: Answer) -> bool:
    ratio = (answer.score.noise + _LEAST_NOISE2) / (best.score.noise + _LEAST_NOISE2)
    return not answer.offset and answer.score.explains and fits_as_well(best.score, math.log(ratio))


def _ties(answer: Answer, best: Answer) -> bool:
    """Whether y gives no reason to prefer the best answer. Far fewer entries are such a reason."""
    if not (best.is_filled and answer.score.explains):
        return False
    if best.score.exact:
        return answer.score.exact
    return fits_as_well(best.score, math.log(answer.score.noise / best.score.noise))


def merit(answer: Answer) -> tuple[int, float]:
    """Order the answers of one prior: by evidence, under the learnt noise where they have one.

    A denoiser's freedom is known too roughly to be charged for.
    """
    score = answer.score
    if score.scatter is not None:
        return score.exact, -score.risk
    return score.exact + (score.explains and answer.prior == "sparse"), score.learnt_evidence


def _between_priors(answer: Answer, leader: str, m: int) -> tuple[bool, float]:
    """The error to expect on new rows, in both losses; or the sparser of two exact fits."""
    score = answer.score
    if score.exact:
        return True, score.free
    risk = math.sqrt(score.risk * score.learnt_risk)
    if answer.prior != leader and not score.plausible:  # so rough that a small gain is chance
        risk *= 1 + _RISK_ERROR / math.sqrt(m)
    return False, -risk
