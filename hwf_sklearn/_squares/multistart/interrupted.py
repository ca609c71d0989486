"""What is kept of restarts that run out of time: their latest estimates, unrefined."""

import numpy as np

from ..._data.design.design import Design
from ..._utils import amplitude_of
from ..records.candidate import Candidate, design_of, signals_of
from ..records.problem import Problem
from ..records.score import Misfit, Score
from ..solvers.losses import amplitude_residual, best_size
from .stages import Target


def latest_estimates(design: Design, problem: Problem) -> list[tuple[int, Candidate]]:
    """Return the row and the latest estimate of each target, at the size that fits y best."""
    latest: dict[int, Candidate] = {}
    for get_estimates in problem.unfinished:
        latest.update(reversed(get_estimates()))  # The first of a target is its best.
    rows = [row for row, candidate in latest.items() if np.isfinite(candidate.coef).all()]
    if not rows:
        return []
    candidates = [latest[row] for row in rows]
    design = design_of(design, candidates)
    signals = signals_of(design, candidates)
    fields = design.forward(signals)
    corrected = problem.measurements[rows].correct(fields)
    sizes = best_size(amplitude_of(corrected.y), fields)
    variances = amplitude_residual(corrected.y, fields * sizes) ** 2
    signals = signals * sizes
    estimates = []
    for place, (row, candidate) in enumerate(zip(rows, candidates, strict=True)):
        score = Score(
            misfit=Misfit(variance=variances.item(place)), dark=corrected.dark.item(place)
        )
        estimates.append((row, candidate.with_signal(design, signals[place])._replace(score=score)))
    return estimates


def keep_if_closer(target: Target, unrefined: Candidate) -> None:
    """Choose an unrefined estimate if it fits y more closely than any that is not plausible."""
    closest = target.score if target.chosen is None else target.chosen.score
    if not target.score.is_plausible and unrefined.score.misfit.variance < closest.misfit.variance:
        target.chosen = unrefined
