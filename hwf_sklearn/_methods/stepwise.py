"""The restarts of the stepwise search: ever wider beams, on rows and columns taken three ways."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from .._design.properties import Traits
from .._multistart.loop import Wave
from .._priors.base import Budget
from .._problem import FAR, Answer, Fits, Pool, Problem, signals_of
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

    traits: Traits
    #: Ranks the columns where their energy cannot.
    anchors: Anchors | None
    width: int
    way: Way

    def __call__(self, problem: Problem, targets: Array, wave: Wave) -> list[list[Answer]]:
        origin = (STEPWISE, wave.restarts.start)
        return [
            []
            if self._is_idle(problem.pool(target), origin)
            else [self._answer(problem, target, wave.steps)._replace(origin=origin)]
            for target in targets.tolist()
        ]

    def _is_idle(self, pool: Pool, origin: tuple[str, int]) -> bool:
        """Whether this restart has run, or is wide where narrow ones agree on a rough answer."""
        own = [answer for answer in pool if answer.origin[0] == STEPWISE]
        if any(answer.origin == origin for answer in own):
            return True
        if self.width == _NARROW or len(own) < 2 or pool[0].score.plausible:
            return False
        agree = self.traits.distance(*signals_of(self.traits.design, own[:2])) < FAR
        return agree and pool[0].score.explains

    def _answer(self, problem: Problem, target: int, steps: int) -> Answer:
        traits, readings, pool = self.traits, problem.readings[[target]], problem.pool(target)
        design = traits.design.with_offset if self.way == "centred" else traits.design
        scores = None
        if self.anchors is not None:
            scores = self.anchors.scores(traits.centred.single, problem)[target]
        # A narrow beam that arrives at a good answer confirms it. A wider one may get further.
        confirms = self.width == _NARROW and pool and pool[0].alike and pool[0].score.leaves_noise
        known = pool[0] if confirms else None
        search = ForwardSelection(
            design, problem.search_y[target], self.width, self.way == "balanced"
        )
        support = None if known is None else np.flatnonzero(known.coef)
        signal, losses, promising = search.run(steps, scores, support)
        found = Answer(signal, losses=losses, room=traits.n_lit, solver=STEPWISE)
        found = found.with_signal(design, signal)
        if not (promising or found.offset or design.positive):  # a refit would only overfit
            signals = signals_of(design, [found])
            return rescored(design, readings, Fits(signals, design.forward(signals)), [found])[0]
        return stepwise_refit(traits, readings, found, max(self.width // 4, WIDTH), known=known)


def stepwise_waves(
    traits: Traits, budget: Budget, anchors: Anchors
) -> tuple[list[Wave], list[Wave]]:
    """Return the restarts with the narrowest beam, and those with the wider ones that X affords."""
    if not traits.suits_stepwise:
        return [], []
    design, steps = traits.design, budget.max_iter or MOST_COLUMNS
    affordable = min(_WORK // math.prod(design.shape), MOST_COLUMN_ENTRIES // design.span)
    schedule = [
        (width, way)
        for width, way in (_IF_RANDOM if traits.mixes and not traits.correlated else _SCHEDULE)
        if width <= max(affordable, _NARROW) and (way != "centred" or traits.fit_offset)
    ]
    paired = anchors if anchors.paired_columns else None
    waves = [
        Wave(range(rank, rank + 1), steps, StepwiseRestart(traits, paired, *restart))
        for rank, restart in enumerate(schedule[: budget.n_restarts])
    ]
    return waves[:2], waves[2:] if math.prod(design.shape) > _TINY else []
