"""The restarts of the stepwise search: ever wider beams, on rows and columns taken three ways."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from .._design.properties import Properties
from .._multistart.loop import Wave
from .._priors.base import Limits
from .._problem import FAR, Candidate, Estimates, Problem, Ranking, signals_of
from .._refine.newton import MOST_COLUMN_ENTRIES
from .._solvers.starts import Anchors
from .._stepwise.beam import MOST_COLUMNS
from .._stepwise.forward import ForwardSelection
from .._utils import Array
from .refits import STEPWISE, WIDTH, rescored, stepwise_refit

#: "centred" holds an offset in every support. "balanced" divides each row by about its amplitude,
#: which keeps a few heavy rows from deciding the first choices.
Way = Literal["plain", "centred", "balanced"]
_NARROW = 8
_SCHEDULE: list[tuple[int, Way]] = [
    *((width, way) for width in (_NARROW, 32) for way in get_args(Way)),
    (128, "plain"),
]
# Behind a random X, further restarts of the estimator's own search do more for the same time.
_IF_RANDOM: list[tuple[int, Way]] = [(_NARROW, "plain"), (_NARROW, "centred"), (24, "plain")]
_TINY = 2**13  # entries of an X on which the estimator's own restarts are nearly exhaustive
_WORK = 2**27  # multiplications in one product of a wider beam with X


@dataclass(frozen=True)
class StepwiseRestart:
    """Forward selection, and then floating selection from its result."""

    properties: Properties
    #: Ranks the columns where their energy cannot.
    anchors: Anchors | None
    width: int
    way: Way

    def __call__(self, problem: Problem, targets: Array, wave: Wave) -> list[list[Candidate]]:
        start_id = (STEPWISE, wave.restarts.start)
        return [
            []
            if self._is_idle(problem.ranking(target), start_id)
            else [self._answer(problem, target, wave.steps)._replace(start_id=start_id)]
            for target in targets.tolist()
        ]

    def _is_idle(self, ranking: Ranking, start_id: tuple[str, int]) -> bool:
        """Whether this restart has run, or is wide where narrow ones agree on a rough answer."""
        own = [candidate for candidate in ranking if candidate.start_id[0] == STEPWISE]
        if any(candidate.start_id == start_id for candidate in own):
            return True
        if self.width == _NARROW or len(own) < 2 or ranking[0].score.plausible:
            return False
        agree = self.properties.distance(*signals_of(self.properties.design, own[:2])) < FAR
        return agree and ranking[0].score.explains

    def _answer(self, problem: Problem, target: int, steps: int) -> Candidate:
        properties, measurements, ranking = (
            self.properties,
            problem.measurements[[target]],
            problem.ranking(target),
        )
        design = properties.design.with_offset if self.way == "centred" else properties.design
        scores = None
        if self.anchors is not None:
            scores = self.anchors.scores(properties.centred.single, problem)[target]
        # A narrow beam that arrives at a good answer confirms it. A wider one may get further.
        confirms = (
            self.width == _NARROW
            and ranking
            and ranking[0].ambiguity
            and ranking[0].score.leaves_noise
        )
        known = ranking[0] if confirms else None
        search = ForwardSelection(
            design, problem.clipped_y[target], self.width, self.way == "balanced"
        )
        support = None if known is None else np.flatnonzero(known.coef)
        signal, losses, promising = search.run(steps, scores, support)
        found = Candidate(signal, losses=losses, n_active=properties.n_active, solver=STEPWISE)
        found = found.with_signal(design, signal)
        if not (promising or found.offset or design.positive):  # a refit would only overfit
            signals = signals_of(design, [found])
            return rescored(
                design, measurements, Estimates(signals, design.forward(signals)), [found]
            )[0]
        return stepwise_refit(
            properties, measurements, found, max(self.width // 4, WIDTH), known=known
        )


def stepwise_waves(
    properties: Properties, limits: Limits, anchors: Anchors
) -> tuple[list[Wave], list[Wave]]:
    """Return the restarts with the narrowest beam, and those with the wider ones that X affords."""
    if not properties.suits_stepwise:
        return [], []
    design, steps = properties.design, limits.max_iter or MOST_COLUMNS
    affordable = min(_WORK // math.prod(design.shape), MOST_COLUMN_ENTRIES // design.max_length)
    schedule = [
        (width, way)
        for width, way in (
            _IF_RANDOM if properties.random_like and not properties.correlated else _SCHEDULE
        )
        if width <= max(affordable, _NARROW) and (way != "centred" or properties.fit_offset)
    ]
    paired = anchors if anchors.paired_columns else None
    waves = [
        Wave(range(rank, rank + 1), steps, StepwiseRestart(properties, paired, *restart))
        for rank, restart in enumerate(schedule[: limits.n_restarts])
    ]
    return waves[:2], waves[2:] if math.prod(design.shape) > _TINY else []
