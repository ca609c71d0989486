"""The uniqueness check: restarts that all run to their end.

An ordinary batch refines only its best restarts. Here, one that fits y a little worse matters too,
because a distant signal that fits about as well makes the estimate ambiguous.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from .._comparison import CLEAR_FACTOR
from .._method import Method
from .._records.candidate import Iterate, design_of, signals_of
from .._records.origin import StartId, StartKind
from .._records.problem import Problem
from .._solvers.base import MakeSolver, Solver
from .._utils import Array
from .refiner import Refiner
from .tuned import DIVERGED, Batch, TunedMethod

_HALF_SUPPORT = StartId(kind=StartKind(name="half support", is_independent=False))
# Two iterates within this relative distance lead to the same candidate.
_SAME = 0.05
# At least this many distinct iterates of one batch may be refined.
_FEWEST_REFINED = 3
# A restart has converged when its residual changes by less than this share in one period.
_CONVERGED = 0.005
# The share of the steps that goes to the solver which follows one that does not converge.
_SECOND_SHARE = 0.25


@dataclass(frozen=True)
class UniquenessCheck(TunedMethod):
    """Run every restart to its end, and refine each distinct iterate that fits y fairly well."""

    #: If ``solver`` does not converge, as reflections do not, this one goes on from its iterates.
    second_solver: MakeSolver | None = None

    def run(self, problem: Problem, restarts: range) -> None:
        iterates: list[list[Iterate]] = [[] for _ in problem.rankings]
        for iterate in sorted(self._iterates(problem, restarts), key=lambda one: one.residual):
            iterates[iterate.target].append(iterate)
        clusters = [self._new_clusters(problem, *pair) for pair in enumerate(iterates)]
        for places in (slice(1), slice(1, None)):  # An exact first cluster spares the others.
            due = [
                cluster
                for own, found in zip(clusters, problem.found, strict=True)
                if not any(one.score.is_exact for one in found)
                for cluster in own[places]
            ]
            refined = self.refiner.refine(problem, self.design, [cluster[0] for cluster in due])
            for cluster, candidate in zip(due, refined, strict=True):
                problem.found[cluster[0].target] += [candidate.found_by(one) for one in cluster]

    def _iterates(self, problem: Problem, restarts: range) -> list[Iterate]:
        """Return the last iterate of every restart."""
        single = self.design.single
        starts = self.start(single, problem, restarts)
        last = 0 if self.second_solver is None else int(_SECOND_SHARE * self.max_iter)
        first = replace(self, max_iter=self.max_iter - last, refine_below=0.0)
        kind = _UntilConverged if self.second_solver is None else _UntilAgreed
        iterates = kind(first, self.solver(single, starts), starts.kind, restarts, problem).run()
        if self.second_solver is None or last == 0:
            return iterates
        starts = starts._replace(signals=np.array([one.signal for one in iterates]))
        second = replace(first, max_iter=last)
        ends = _UntilConverged(
            second, self.second_solver(single, starts), starts.kind, restarts, problem
        ).run()
        return [
            end._replace(
                origin=end.origin._replace(
                    losses=np.r_[before.origin.losses, end.origin.losses],
                    solver=before.origin.solver,
                )
            )
            for before, end in zip(iterates, ends, strict=True)
        ]

    def _new_clusters(
        self, problem: Problem, target: int, iterates: list[Iterate]
    ) -> list[list[Iterate]]:
        """Cluster the iterates that are worth refining. One near a known candidate confirms it."""
        ranking, setup = problem.rankings[target], self.refiner.setup
        n = setup.design.shape[1]  # A centred design has one more column.
        known = list(signals_of(self.design, ranking)[:, :n]) if ranking else []
        limit = CLEAR_FACTOR * ranking[0].score.misfit.variance ** 0.5 if ranking else DIVERGED
        limit = min(max(limit, self.refine_below), DIVERGED)
        # A dense candidate needs at least one other to be compared with.
        first_limit = max(limit, 1) if ranking and ranking[0].is_dense else limit
        clusters: list[list[Iterate]] = []
        for iterate in iterates:
            same = setup.distances.first_within(_SAME, iterate.signal[:n], known)
            if same is None:
                fits = iterate.residual < (first_limit if iterate is iterates[0] else limit)
                if fits and len(clusters) < max(self.refiner.n_refined, _FEWEST_REFINED):
                    known.append(iterate.signal[:n])
                    clusters.append([iterate])
            elif same < len(ranking):
                problem.found[target].append(ranking[same].found_by(iterate))
            else:
                clusters[same - len(ranking)].append(iterate)
        return clusters


class _UntilConverged(Batch):
    """A batch in which a target stops once each restart has converged, or is at its best one."""

    def __init__(
        self,
        method: TunedMethod,
        solver: Solver,
        kind: StartKind,
        restarts: range,
        problem: Problem,
    ) -> None:
        super().__init__(method, solver, kind, restarts, len(restarts))
        self.best = [
            signals_of(method.design, one[:1]) if one else None for one in problem.rankings
        ]
        problem.unfinished.append(lambda: method.refiner.unrefined(method.design, self.latest()))

    def run(self) -> list[Iterate]:
        """Return the last iterates, in the order of the starts."""
        deque(self.iterate(), maxlen=0)
        return sorted(self.final, key=lambda one: (one.target, one.origin.start))

    def have_converged(self, before: Array) -> Array:
        moving = ~(abs(self.residuals / before - 1) < _CONVERGED)
        signals = self.solver.signals.reshape(*before.shape, -1)
        best = [self.best[target] for target in self.targets]
        return np.array(list(map(self._is_over, best, signals, moving)))

    def _is_over(self, best: Array | None, signals: Array, moving: Array) -> bool:
        return not moving.any() or self._are_near(best, signals[moving], _SAME)

    def _are_near(self, row: Array | None, others: Array, limit: float) -> bool:
        setup = self.method.refiner.setup
        n = setup.design.shape[1]
        parts = (others[:1, :n], others[1:, :n])  # The first one mostly decides.
        return row is not None and all(
            (setup.distances.between_sets(row[:, :n], part) < limit).all() for part in parts
        )


class _UntilAgreed(_UntilConverged):
    """A batch in which a target stops once all of its restarts are near each other."""

    def _is_over(self, best: Array | None, signals: Array, moving: Array) -> bool:
        if len(signals) == 1:
            return self._are_near(best, signals, 2 * _SAME)
        return self._are_near(signals[:1], signals[1:], 2 * _SAME)


@dataclass(frozen=True)
class HalfSupportRefit(Method):
    """Refine the best candidate without every second entry, to see whether those come back."""

    refiner: Refiner
    max_iter: int = 1

    searches = False

    def run(self, problem: Problem, restarts: range) -> None:
        best = [ranking[0] for ranking in problem.rankings]
        design = design_of(self.refiner.design, best)
        signals = signals_of(design, best)
        entries = signals[:, : design.n_features]  # An offset stays.
        np.put_along_axis(entries, np.argsort(-abs(entries))[:, 1::2], 0, axis=1)
        iterates = [
            Iterate(
                target=target,
                signal=signals[target],
                origin=one.origin._replace(start=_HALF_SUPPORT),
            )
            for target, one in enumerate(best)
        ]
        for target, candidate in enumerate(self.refiner.refine(problem, design, iterates)):
            problem.found[target].append(candidate)
