"""Which of a target's answers is the best?"""

from ..core.problem import Answer, Pool

_KEPT = 16  # answers under each prior
_RISK_ERROR = 8.0  # over sqrt(m): the relative error of an estimated risk


def ranked(answers: list[Answer], m: int) -> Pool:
    """Return the best answers of each prior, one for each start, with the best of all first.

    Evidence ranks the answers under one prior, and the error to expect on new rows ranks priors.
    """
    groups: dict[str, dict[tuple[str, int], Answer]] = {one.prior: {} for one in answers}
    for answer in sorted(
        answers,
        key=lambda one: (
            not one.score.exact,
            -one.score.evidence if one.score.scatter is None else one.score.risk,
        ),
    ):
        groups[answer.prior].setdefault(answer.origin, answer)

    def promise(group: list[Answer]) -> tuple[bool, float]:
        score = group[0].score
        if score.exact:
            return True, score.free
        # Where the risk is a rough estimate, a small gain does not unseat the leading prior.
        wary = group[0].prior != answers[0].prior and not score.plausible
        return False, -score.risk * score.learnt_risk * (
            (1 + _RISK_ERROR / m**0.5) ** 2 if wary else 1
        )

    best = [list(group.values())[:_KEPT] for group in groups.values()]
    return [answer for group in sorted(best, key=promise, reverse=True) for answer in group]
