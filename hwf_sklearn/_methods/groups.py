"""The restarts for ``groups`` and ``shared_support``. Each ends in a refit by whole groups."""

from dataclasses import dataclass, replace

import numpy as np

from .._design.properties import Properties
from .._problem import STEPWISE, Candidate, Problem, Structure
from .._refine.groups import group_refit
from .._score import merit
from .._stepwise.groups import GroupSelection
from .base import Method

# At most this many targets take part in the search for a shared support. All are refitted on it.
_MOST_SEARCHED = 16


@dataclass(frozen=True)
class GroupStepwise(Method):
    """Forward selection of groups. Its candidates are not scored."""

    properties: Properties
    structure: Structure
    max_iter: int
    width: int
    #: Whether every support holds an offset.
    centred: bool

    def run(self, problem: Problem, restarts: range) -> None:
        design = self.properties.design.with_offset if self.centred else self.properties.design
        for rows in self.structure.sets_of(len(problem)):
            y, weights = problem.clipped_y[rows], problem.measurements.weights
            selection = GroupSelection(design, self.structure, y, self.width, weights)
            signals, losses = selection.run(self.max_iter)
            start_id = "groups", restarts.start
            for row, signal in zip(rows, signals, strict=True):
                found = Candidate(signal, losses=losses, start_id=start_id, solver=STEPWISE)
                problem.found[row].append(found.with_signal(design, signal))


@dataclass(frozen=True)
class Regrouped(Method):
    """Run another method, and refit its best candidates by floating selection of groups."""

    properties: Properties
    structure: Structure
    method: Method
    #: Whether the method knows nothing of groups, so that a fit which explains no target is futile.
    is_ungrouped: bool
    max_iter: int = 1

    def run(self, problem: Problem, restarts: range) -> None:
        count = len(problem)
        if self.structure.shared and problem.coef_init is None:
            count = min(count, _MOST_SEARCHED)
        searched = replace(problem[list(range(count))], rankings=[[]] * count)
        self.method.run(searched, restarts)
        found = [max(own, key=merit, default=None) for own in searched.found]
        found += [None] * (len(problem) - count)
        for rows in self.structure.sets_of(len(problem)):
            own = {row: one for row in rows if (one := found[row]) is not None}
            if self.is_ungrouped:
                own = {row: one for row, one in own.items() if one.score.explains}
            if own:
                self._refit(problem, rows, own)

    def _refit(self, problem: Problem, rows: list[int], found: dict[int, Candidate]) -> None:
        """Refit these targets on one support, from the candidates that some of them have."""
        first = max(found.values(), key=merit)._replace(n_active=self.properties.n_active)
        starts = [
            first._replace(coef=found[row].coef, offset=found[row].offset)
            if row in found
            else first._replace(coef=0 * first.coef, offset=0.0)
            for row in rows
        ]
        refitted = group_refit(self.properties, self.structure, problem.measurements[rows], starts)
        criterion = -float(np.sum([max(one.score.mdl_gain, -1e9) for one in refitted]))
        for row, one in zip(rows, refitted, strict=True):
            problem.found[row].append(one._replace(criterion=criterion))
