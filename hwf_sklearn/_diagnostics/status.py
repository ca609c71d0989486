"""The one place that sees all of a target's answers, and says whether to trust one."""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._design.properties import Traits
from .._detector import Readings
from .._monitor import out_of_time
from .._problem import FAR, Answer, Pool
from .agreement import UNCHALLENGED, Standing, kin_of, standing
from .error import LocalError, dark_level_error, local_errors

_CUT_GROWTH = 1.5**2  # of the risk, beyond which a bound on the entries has cut real ones


class Doubt(Enum):
    """Why an answer is not converged."""

    UNEXPLAINED = auto()
    UNCONFIRMED = auto()
    DISAGREEMENT = auto()
    RIVAL = auto()
    ALIKE = auto()
    NOISE = auto()
    MISFIT = auto()
    BOUND = auto()
    BOX = auto()
    ONE_MASK = auto()
    ONE_AXIS = auto()
    DARK = auto()
    TWIN = auto()
    UNLIT = auto()
    TIME = auto()


class Verdict(NamedTuple):
    """What is reported of an answer: its estimated relative error, and any doubt."""

    error: float = math.inf
    doubt: Doubt | None = Doubt.UNEXPLAINED


def decide(
    traits: Traits, readings: Readings, answers: list[Answer], pools: list[Pool]
) -> list[Verdict]:
    """Judge the answer that is to be given for each target, which need not be its pool's best."""
    verdicts, due = [Verdict(doubt=Doubt.TIME)] * len(answers), {}
    for row, (answer, pool) in enumerate(zip(answers, pools, strict=True)):
        if answer.score.exact:
            found = _ruled_out(traits, answer, pool, UNCHALLENGED)
            verdicts[row] = found or _weighed(traits, answer, pool, UNCHALLENGED, None)
        elif not out_of_time():
            stands = standing(traits, answer, pool)
            if found := _ruled_out(traits, answer, pool, stands):
                verdicts[row] = found
            else:
                due[row] = stands
    if due and not out_of_time():
        errors = local_errors(traits.design, readings[list(due)], [answers[row] for row in due])
        for (row, stands), error in [] if out_of_time() else zip(due.items(), errors, strict=True):
            verdicts[row] = _weighed(traits, answers[row], pools[row], stands, error)
    trusted = [row for row, verdict in enumerate(verdicts) if not verdict.doubt]
    for row in trusted if readings.fit_dark and not traits.like_random else ():
        if answers[row].score.scatter is None and not out_of_time():
            own = dark_level_error(traits.design, readings[[row]], answers[row])
            total = math.hypot(verdicts[row].error, own)
            verdicts[row] = Verdict(total, None if total < FAR else Doubt.DARK)
    return verdicts


def presume(traits: Traits, answer: Answer) -> Verdict:
    """Judge a first answer, in case time runs out before it gets the full treatment."""
    score = answer.score
    if out_of_time() or not (score.plausible and traits.like_random) or traits.unlit:
        return Verdict(doubt=Doubt.TIME)
    doubt = symmetry_doubt(traits, answer)
    return Verdict(doubt=doubt) if doubt else Verdict(score.rough_error, None)


def symmetry_doubt(traits: Traits, answer: Answer) -> Doubt | None:
    """Return the reason why another signal gives exactly the same y, if there is one."""
    if traits.scrambles and answer.score.scatter is None:  # a denoiser tells such twins apart
        return Doubt.ONE_MASK
    if answer.score.scatter is None and traits.is_one_run(answer.coef, answer.score.exact):
        return Doubt.ONE_AXIS
    return Doubt.TWIN if traits.has_twin(answer.coef) else None


def _ruled_out(traits: Traits, answer: Answer, pool: Pool, found: Standing) -> Verdict | None:
    """Return the verdict on an answer whose error cannot be told, and None for any other."""
    if _was_cut_short(answer, pool):
        return Verdict(doubt=Doubt.BOUND)
    if not (answer.score.explains or found.reproducible):
        return Verdict()
    if doubt := symmetry_doubt(traits, answer):
        return Verdict(doubt=doubt)
    if answer.alike and answer.alike.distance and answer.score.explains:
        return Verdict(answer.alike.distance, Doubt.ALIKE if answer.alike.columns else Doubt.RIVAL)
    if found.rivals and not found.witnesses:
        return Verdict(doubt=Doubt.DISAGREEMENT)
    if found.unconfirmed and not (found.rivals or found.reproducible):
        return Verdict(doubt=Doubt.UNCONFIRMED)
    return None


def _weighed(
    traits: Traits, answer: Answer, pool: Pool, found: Standing, local: LocalError | None
) -> Verdict:
    """Add up the error. An exact answer has no ``local`` one."""
    score = answer.score
    denoised = score.scatter is not None  # which fills holes
    errors = {Doubt.UNLIT: 0.0 if denoised else traits.unlit, Doubt.NOISE: score.rough_error}
    if local is not None:
        errors[Doubt.NOISE], errors[Doubt.MISFIT] = local
        errors[Doubt.RIVAL] = _spread(traits, answer, pool, found)
    error = math.hypot(*errors.values())
    if math.isnan(error):
        return Verdict()
    for doubted, doubt in (
        (found.rivals, Doubt.RIVAL),
        (found.unconfirmed, Doubt.UNCONFIRMED),
        (not score.explains, Doubt.UNEXPLAINED),
    ):
        if doubted:
            return Verdict(max(error, FAR), doubt)
    return Verdict(error, None if error < FAR else max(errors, key=errors.__getitem__))


def _was_cut_short(answer: Answer, pool: Pool) -> bool:
    """Whether the answer is a good one of the pool, cut to fewer entries than it needs."""
    uncut = (one.score for one in pool if (one.origin, one.prior) == (answer.origin, answer.prior))
    return any(one.plausible and _CUT_GROWTH * one.risk < answer.score.risk for one in uncut)


def _spread(traits: Traits, answer: Answer, pool: Pool, found: Standing) -> float:
    """Return the deviation of the answers that fit, from their distances to this one."""
    if not (others := found.peers + found.rivals):
        return 0.0
    kin, fitting = (
        np.array([one.coef for one in some]) * traits.design.live
        for some in (kin_of(answer, pool).values(), others)
    )
    return math.sqrt(np.mean(traits.distances(kin, fitting).min(axis=0) ** 2) / 2)
