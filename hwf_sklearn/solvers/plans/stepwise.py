"""The restarts of the stepwise search: ever wider beams, on rows and columns taken three ways."""

import math
from dataclasses import dataclass

from ..._arrays import Array
from ...sensing.traits import Traits
from ..core.jacobian import MOST_COLUMN_ENTRIES
from ..core.problem import Answer, Problem
from ..core.restarts import Wave
from ..refits import STEPWISE, WIDTH, stepwise_refit
from ..starts.anchors import Anchors
from ..stepwise.beam import MOST_COLUMNS
from ..stepwise.forward import ForwardSelection
from .budget import Budget

_WIDTHS = (8, 32, 128)
_WORK = 2**27  # multiplications in one product of a wider beam with X


@dataclass(frozen=True)
class StepwiseRestart:
    """Forward selection, and then floating selection from its result."""

    traits: Traits
    #: Ranks the columns where their energy cannot.
    anchors: Anchors | None
    width: int
    #: Whether the search holds an offset, and whether it divides each row by about its amplitude.
    centred: bool
    balanced: bool

    def __call__(self, problem: Problem, targets: Array, wave: Wave) -> list[list[Answer]]:
        origin = (STEPWISE, wave.restarts.start)
        return [
            []
            if any(answer.origin == origin for answer in problem.pool(target))
            else [self._answer(problem, target, wave.steps)._replace(origin=origin)]
            for target in targets.tolist()
        ]

    def _answer(self, problem: Problem, target: int, steps: int) -> Answer:
        traits = self.traits
        design = traits.design.with_offset if self.centred else traits.design
        scores = None
        if self.anchors is not None:
            scores = self.anchors.scores(traits.centred.single, problem)[target]
        search = ForwardSelection(design, problem.search_y[target], self.width, self.balanced)
        signal, losses = search.run(steps, scores)
        found = Answer(signal, losses=losses, room=traits.n_lit, solver=STEPWISE)
        found = found.with_signal(design, signal)
        width, pool = max(self.width // 4, WIDTH), problem.pool(target)
        # A wider beam may get further from the best answer than the refit that it has had.
        known = pool[0] if pool and width == WIDTH else None
        return stepwise_refit(traits, problem.readings[[target]], found, width, known=known)


def stepwise_waves(
    traits: Traits, budget: Budget, anchors: Anchors
) -> tuple[list[Wave], list[Wave]]:
    """Return the restarts with the narrowest beam, and those with the wider ones that X affords."""
    if not traits.suits_stepwise:
        return [], []
    design, steps = traits.design, budget.max_iter or MOST_COLUMNS
    ways = [(False, False), *[(True, False)] * bool(traits.fit_offset), (False, True)]
    affordable = min(_WORK // math.prod(design.shape), MOST_COLUMN_ENTRIES // design.span)
    widths = [width for width in _WIDTHS if width <= max(affordable, _WIDTHS[0])]
    paired = anchors if anchors.paired_columns else None
    restarts = [StepwiseRestart(traits, paired, width, *way) for width in widths for way in ways]
    waves = [Wave(range(rank, rank + 1), steps, one) for rank, one in enumerate(restarts)]
    waves = waves[: budget.n_restarts]
    return waves[:2], waves[2:]
