"""Iterate a solver from its starts, and refine the best iterates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._data.design.design import Design
from ..._runtime.monitor import current_monitor
from ..._utils import Array
from ..records.candidate import Candidate, Iterate
from ..records.origin import Origin, StartId, StartKind
from ..records.problem import Problem
from ..solvers.base import MakeSolver, Solver, Starts
from .base import Method
from .candidate_maker import CandidateMaker

#: Returns the starts of some restarts, for each target of a problem.
MakeStarts = Callable[[Design, Problem, range], Starts]
#: A restart with this residual has diverged. The zero signal has a residual of 1.
DIVERGED = 3.0
# A target's best iterate is refined again once its residual has fallen by this factor.
_PROGRESS = 0.75
# From a candidate with a larger error than this, further steps may still lead to an exact fit.
_CLOSE_ERROR = 0.1


@dataclass(frozen=True)
class SolverMethod(Method):
    """A solver, followed by refinement.

    The solver only has to find the basin of the signal, and so works in single precision.
    """

    maker: CandidateMaker
    #: The form of A in which the solver runs.
    design: Design
    make_starts: MakeStarts
    make_solver: MakeSolver
    max_iter: int
    #: The number of steps between two comparisons of the restarts.
    period: int
    #: The residual below which a target's best iterate is refined before the last step.
    refine_below: float = 0.0
    #: A target stops when its best residual changes by less than this share in one period,
    #: unless that is above ``plateau``, from where the solver may still descend.
    least_change: float = 0.0
    plateau: float = np.inf
    #: Whether all restarts begin so close together that they count as one start.
    is_one_start: bool = False

    def run(self, problem: Problem, restarts: range) -> None:
        single = self.design.single
        starts = self.make_starts(single, problem, restarts)
        batch = Batch(
            self, self.make_solver(single, starts), starts.kind, restarts, self.maker.n_refined
        )
        del starts  # They are as large as the iterates.
        problem.unfinished.append(lambda: self.maker.unrefined(self.design, batch.latest()))
        for due in batch.iterate():
            candidates = self.maker.make(problem, self.design, due)
            for iterate, candidate in zip(due, candidates, strict=True):
                problem.found[iterate.target].append(candidate)
                batch.solved[iterate.target] |= _is_close(candidate)


def _is_close(candidate: Candidate) -> bool:
    """Whether further steps of the solver would lead to the same candidate."""
    score = candidate.score
    return score.is_exact or (
        score.is_plausible and score.error.total**2 - score.error.missing < _CLOSE_ERROR**2
    )


class Batch:
    """Restarts in progress. The solver has a row for each restart of each running target."""

    def __init__(
        self, method: SolverMethod, solver: Solver, kind: StartKind, restarts: range, n_kept: int
    ) -> None:
        self.kind = kind
        self.method = method
        self.solver = solver
        self.restarts = restarts
        self.n_kept = n_kept
        count = len(solver.signals) // len(restarts)
        #: The targets that are still running, and the residuals of their restarts.
        self.targets = np.arange(count)
        self.residuals = np.full((count, len(restarts)), np.inf)
        #: The caller marks here the targets that need no further steps.
        self.solved = np.zeros(count, bool)
        #: The losses at each step, one for each row of the solver.
        self.losses: list[Array] = []
        #: The ``n_kept`` best iterates of each target that has stopped.
        self.final: list[Iterate] = []

    def iterate(self) -> Iterator[list[Iterate]]:
        """Step the solver, and yield the iterates that are due to be refined.

        The final iterates of all targets come last, so that they are refined together.
        """
        method = self.method
        refine_below = np.full(len(self.targets), method.refine_below)
        while len(self.targets):
            for _ in range(min(method.period, method.max_iter - len(self.losses))):
                self.losses.append(self.solver.step())
            residuals = np.fmin(self.solver.amplitude_residual(), DIVERGED)
            before = self.residuals
            self.residuals = residuals.reshape(self.residuals.shape)
            lowest = self.residuals.min(axis=1)
            current_monitor().progress.reached(float(lowest.min()))
            stops = self.have_converged(before) | (len(self.losses) >= method.max_iter)
            if stops.any():
                self.final += self._best(stops, count=self.n_kept)
            is_due = ~stops & (lowest < refine_below[self.targets])
            if is_due.any():
                refine_below[self.targets[is_due]] = _PROGRESS * lowest[is_due]
                yield self._best(is_due, count=1)
            self._keep(~(stops | self.solved[self.targets]))
        final = [iterate for iterate in self.final if iterate.residual < DIVERGED]
        if final:
            yield final

    def have_converged(self, before: Array) -> Array:
        """Mask the running targets that have converged, given their previous residuals."""
        if (stalled := self.solver.stalled()) is not None:
            return stalled.reshape(before.shape).all(axis=1)
        if not self.method.least_change:
            return np.zeros(len(before), bool)
        lowest = self.residuals.min(axis=1)
        change = abs(lowest / before.min(axis=1) - 1)
        return (change < self.method.least_change) & (lowest < self.method.plateau)

    def latest(self) -> list[Iterate]:
        """Return the best iterates so far, at whatever point the batch was interrupted."""
        if not self.losses or len(self.targets) == 0:
            return self.final
        return self.final + self._best(np.ones(len(self.targets), bool), count=1)

    def _keep(self, running: Array) -> None:
        """Go on with only the targets in this mask."""
        if running.all():
            return
        self.targets, self.residuals = self.targets[running], self.residuals[running]
        if running.any():
            rows = np.flatnonzero(running.repeat(len(self.restarts)))
            self.solver.keep(rows)
            self.losses = list(np.array(self.losses)[:, rows])

    def _best(self, chosen: Array, count: int) -> list[Iterate]:
        """Return the ``count`` best iterates of each running target in the mask ``chosen``."""
        slots = chosen.nonzero()[0]
        width = len(self.restarts)
        best = self.residuals[slots].argsort(axis=1, kind="stable")[:, :count]
        rows = (slots[:, None] * width + best).ravel()
        iterates = []
        for row, signal, losses in zip(
            rows.tolist(), self.solver.estimates(rows), np.array(self.losses).T[rows], strict=True
        ):
            slot, place = divmod(row, width)
            target = int(self.targets[slot])
            residual = float(self.residuals[slot, place])
            start = StartId(
                kind=self.kind, rank=0 if self.method.is_one_start else self.restarts[place]
            )
            iterates.append(
                Iterate(
                    target=target,
                    signal=signal,
                    origin=Origin(start=start, solver=self.solver.name, losses=losses),
                    residual=residual,
                )
            )
        return iterates
