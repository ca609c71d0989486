"""The uniqueness check: restarts that all run to their end.

An ordinary batch refines only its best restarts. Here, one that fits y a little worse matters too,
because a distant signal that fits about as well makes the estimate ambiguous.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from ..._utils import Array
from ..comparison import CLEAR_FACTOR
from ..records.candidate import Iterate, signals_of
from ..records.origin import StartKind
from ..records.problem import Problem
from ..solvers.base import MakeSolver, Solver
from .solver import DIVERGED, Batch, SolverMethod

# Two iterates within this relative distance lead to the same candidate.
_SAME_ITERATE = 0.05
#: Refining this many distinct iterates of one batch is enough to see whether they agree.
FEWEST_REFINED = 3
# A restart has converged when its residual changes by less than this share in one period.
_CONVERGED_CHANGE = 0.005
# The share of the steps that goes to the solver which follows one that does not converge.
_SECOND_SHARE = 0.25


@dataclass(frozen=True)
class UniquenessCheck(SolverMethod):
    """Run every restart to its end, and refine each distinct iterate that fits y fairly well."""

    #: If the first solver does not converge, as reflections do not, this one goes on from there.
    make_second_solver: MakeSolver | None = None

    def run(self, problem: Problem, restarts: range) -> None:
        by_target: list[list[Iterate]] = [[] for _ in problem.rankings]
        for iterate in sorted(self._iterates(problem, restarts), key=lambda end: end.residual):
            by_target[iterate.target].append(iterate)
        clusters = [self._new_clusters(problem, *pair) for pair in enumerate(by_target)]
        for places in (slice(1), slice(1, None)):  # An exact first cluster spares the others.
            due: list[list[Iterate]] = []
            for target, found in enumerate(problem.found):
                if not any(candidate.score.is_exact for candidate in found):
                    due += clusters[target][places]
            candidates = self.maker.make(problem, self.design, [cluster[0] for cluster in due])
            for cluster, candidate in zip(due, candidates, strict=True):
                problem.found[cluster[0].target] += map(candidate.found_by, cluster)

    def _iterates(self, problem: Problem, restarts: range) -> list[Iterate]:
        """Return the last iterate of every restart."""
        single = self.design.single
        starts = self.make_starts(single, problem, restarts)
        first = replace(self, refine_below=0.0)
        solver = self.make_solver(single, starts)
        if self.make_second_solver is None:
            return _UntilConverged(first, solver, starts.kind, restarts, problem).run()
        second = replace(first, max_iter=int(_SECOND_SHARE * self.max_iter))
        first = replace(first, max_iter=self.max_iter - second.max_iter)
        iterates = _UntilAgreed(first, solver, starts.kind, restarts, problem).run()
        if second.max_iter == 0:
            return iterates
        starts = starts._replace(signals=np.array([iterate.signal for iterate in iterates]))
        solver = self.make_second_solver(single, starts)
        ends = _UntilConverged(second, solver, starts.kind, restarts, problem).run()
        return [_continued(*pair) for pair in zip(iterates, ends, strict=True)]

    def _new_clusters(
        self, problem: Problem, target: int, iterates: list[Iterate]
    ) -> list[list[Iterate]]:
        """Return clusters of the iterates to refine. One near a known candidate confirms that."""
        ranking, setup = problem.rankings[target], self.maker.setup
        n = setup.design.shape[1]  # A centred design has one more column.
        known = list(signals_of(self.design, ranking)[:, :n]) if ranking else []
        limit = CLEAR_FACTOR * ranking[0].score.misfit.variance ** 0.5 if ranking else DIVERGED
        limit = min(max(limit, self.refine_below), DIVERGED)
        # A dense candidate needs at least one other to be compared with.
        first_limit = max(limit, 1) if ranking and ranking[0].is_dense else limit
        clusters: list[list[Iterate]] = []
        for iterate in iterates:
            same = setup.distances.first_within(_SAME_ITERATE, iterate.signal[:n], known)
            if same is None:
                fits = iterate.residual < (first_limit if iterate is iterates[0] else limit)
                if fits and len(clusters) < max(self.maker.n_refined, FEWEST_REFINED):
                    known.append(iterate.signal[:n])
                    clusters.append([iterate])
            elif same < len(ranking):
                problem.found[target].append(ranking[same].found_by(iterate))
            else:
                clusters[same - len(ranking)].append(iterate)
        return clusters


def _continued(before: Iterate, end: Iterate) -> Iterate:
    """Return the end of a second solver, with the first one's credit and the losses of both."""
    losses = np.r_[before.origin.losses, end.origin.losses]
    return end._replace(origin=before.origin._replace(losses=losses))


class _UntilConverged(Batch):
    """A batch in which a target stops once each restart has converged, or is at its best one."""

    def __init__(
        self,
        method: SolverMethod,
        solver: Solver,
        kind: StartKind,
        restarts: range,
        problem: Problem,
    ) -> None:
        super().__init__(method, solver, kind, restarts, len(restarts))
        self.best = [
            signals_of(method.design, ranking[:1]) if ranking else None
            for ranking in problem.rankings
        ]
        problem.unfinished.append(lambda: method.maker.unrefined(method.design, self.latest()))

    def run(self) -> list[Iterate]:
        """Return the last iterates, in the order of the starts."""
        deque(self.iterate(), maxlen=0)
        return sorted(self.final, key=lambda end: (end.target, end.origin.start))

    def have_converged(self, before: Array) -> Array:
        moving = ~(abs(self.residuals / before - 1) < _CONVERGED_CHANGE)
        signals = self.solver.signals.reshape(*before.shape, -1)
        best = [self.best[target] for target in self.targets]
        return np.array(list(map(self._is_over, best, signals, moving)))

    def _is_over(self, best: Array | None, signals: Array, moving: Array) -> bool:
        return not moving.any() or self._are_near(best, signals[moving], _SAME_ITERATE)

    def _are_near(self, row: Array | None, others: Array, limit: float) -> bool:
        """Whether there is a signal in ``row``, and all the others are this near it."""
        setup = self.method.maker.setup
        n = setup.design.shape[1]
        parts = (others[:1, :n], others[1:, :n])  # The first one mostly decides.
        return row is not None and all(
            (setup.distances.between_sets(row[:, :n], part) < limit).all() for part in parts
        )


class _UntilAgreed(_UntilConverged):
    """A batch in which a target stops once all of its restarts are near each other."""

    def _is_over(self, best: Array | None, signals: Array, moving: Array) -> bool:
        if len(signals) == 1:
            return self._are_near(best, signals, 2 * _SAME_ITERATE)
        return self._are_near(signals[:1], signals[1:], 2 * _SAME_ITERATE)
