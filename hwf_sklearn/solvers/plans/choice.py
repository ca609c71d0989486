"""Run plans in turn, and choose among their answers."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..core.problem import Answer, Problem, Verdict
from ..core.restarts import Plan, Progress, run_plan
from ..pipeline import TunedPlan
from ..verdict.blind_spots import unlit_error
from .traits import Traits

_WRONG = 0.3  # a relative error
_RISK_ERROR = 8.0  # over sqrt(m): the relative error of an estimated risk


def solve(
    plans: Iterable[Plan],
    problem: Problem,
    n_jobs: int | None,
    progress: Progress,
    refits: Iterable[TunedPlan] = (),
) -> list[Answer]:
    """Try the plans in turn on the targets that have no final answer yet.

    Each of ``refits`` then starts from the best answers, where those are not exact, and takes over
    where its prior should predict new rows better.
    """
    best: dict[int, Answer] = {}

    def attempt(plan: Plan, problem: Problem, targets: list[int]) -> Iterable[tuple[int, Answer]]:
        found = run_plan(plan, problem.subset(np.array(targets)), n_jobs, progress)
        return zip(targets, found, strict=True)

    unsolved = list(range(len(problem.readings)))
    for plan in plans:
        tried, unsolved = attempt(plan, problem, unsolved), []
        for target, new in tried:
            best[target] = max(best.get(target, new), new, key=_promise)
            if not new.verdict.final:
                unsolved.append(target)
        if not unsolved:
            break
    found_under = {t: answer.prior for t, answer in best.items() if _may_improve(answer)}
    for refit in refits if found_under else ():
        rough = [target for target, prior in found_under.items() if prior != refit.prior]
        guessed = replace(problem, guesses=np.array([answer.coef for answer in best.values()]))
        for target, new in attempt(refit, guessed, rough) if rough else ():
            best[target] = _better_refit(best[target], new, refit.design.shape[0])
    return list(best.values())


def _may_improve(answer: Answer) -> bool:
    """Whether another prior could do better. An exact dense answer may be sparse underneath."""
    if answer.verdict.exact:
        return answer.prior != "sparse" and abs(answer.coef).min() < 1e-5 * abs(answer.coef).max()
    return bool(answer.coef.any())


def _better_refit(old: Answer, new: Answer, m: int) -> Answer:
    """Choose between an answer and its refit, which is in the same basin and has its rivals."""
    if new.prior == "sparse" and new.is_filled and old.prior == "dense":
        return old
    if old.verdict.doubt == "rival":
        new = new._replace(verdict=new.verdict.doubted("rival"))
    if old.verdict.recovered and new.verdict.recovered and not old.verdict.exact:
        better = new.verdict.exact or new.verdict.noise_risk < old.verdict.noise_risk
    else:  # the risk of a fit that is no recovery is a rough estimate: a small gain does not count
        wary = new.verdict._replace(risk=new.verdict.risk * (1 + _RISK_ERROR / m**0.5))
        better = _promise(new._replace(verdict=wary)) > _promise(old)
    return new._replace(losses=old.losses) if better else old


def _promise(answer: Answer) -> tuple[bool, bool, float]:
    verdict = answer.verdict
    return verdict.recovered, verdict.exact and answer.prior == "sparse", -verdict.risk


def with_blind_spots(traits: Traits, answers: list[Answer]) -> list[Answer]:
    """Overrule the recoveries that what X hides from y could make wrong."""
    unlit = unlit_error(traits.design)

    def checked(answer: Answer) -> Verdict:
        verdict = answer.verdict
        if answer.prior not in ("sparse", "dense"):
            return verdict  # a prior on pictures fills holes, and tells a scrambled twin apart
        if (verdict.recovered or verdict.doubt) and traits.scrambles:
            return verdict.doubted("one mask")
        if not verdict.recovered:
            return verdict
        error = float(np.hypot(verdict.error, unlit))
        if error > _WRONG:  # noise, too, can do that, in a column that is far weaker than the rest
            return verdict.doubted("unlit" if unlit > verdict.error else "", error)
        return verdict._replace(error=error)

    return [answer._replace(verdict=checked(answer)) for answer in answers]
