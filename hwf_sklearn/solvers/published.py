"""What the methods as published share: input precision, one target at a time, and no finish."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, abs2, amplitude_of, largest, row_energy
from ..sensing.design import Design
from .finishing import most_entries
from .problem import Candidate, Method, Problem, Solution, Wave, split_restarts, widest_wave
from .verdict import judge

_DIVERGED = 1e4  # a true signal has a norm near 1

#: Maps the running signals and their fields to the next signals.
Update = Callable[[Array, Array, int], Array]


def amplitude_residual(y: Array, fields: Array) -> Array:
    """Return each row's root-mean-square amplitude error."""
    return np.sqrt(row_energy(abs(fields) - amplitude_of(y)) / fields.shape[1])


def is_finite(signals: Array) -> Array:
    """Mask the rows that have not diverged."""
    return row_energy(signals) < _DIVERGED**2


def paper_anchors(design: Design, y: Array, restarts: range) -> Array:
    """Return a unit vector for each restart: the b-th picks the b-th largest ``y @ |A|^2``."""
    order = np.argsort(-design.energy(y)[0], kind="stable")
    anchors = np.zeros((len(restarts), design.shape[1]), design.dtype)
    anchors[np.arange(len(restarts)), order[restarts]] = 1
    return anchors


def top_eigenvector(design: Design, support: Array, weigh: Callable[[Array], Array]) -> Array:
    """Return, on ``support``, the top eigenvector of the weighted outer products of the rows.

    ``weigh`` maps the squared norms of the rows, on the support, to their weights.
    """
    index = np.flatnonzero(support)
    columns = design.columns(index)
    weights = weigh(abs2(columns).sum(axis=0))
    vector = np.zeros(design.shape[1], design.dtype)
    vector[index] = np.linalg.eigh((columns.conj() * weights) @ columns.T)[1][:, -1]
    return vector


def hard_threshold(signals: Array, size: int) -> Array:
    """Keep the ``size`` largest entries of each row."""
    return signals * largest(abs(signals), size)


@dataclass(frozen=True)
class PublishedMethod(Method):
    """A method whose own last iterate is the answer."""

    @abstractmethod
    def attempt(self, problem: Problem, y: Array, restarts: range) -> Candidate:
        """Return the best of these restarts for the one row of ``y``."""

    def count_restarts(self, design: Design) -> int:
        return min(self.n_restarts, design.shape[1])

    def plan(self, design: Design) -> tuple[list[Wave], list[Wave]]:
        restarts = range(self.count_restarts(design))
        return [], split_restarts(restarts, self.max_iter, widest_wave(design))

    def run(self, problem: Problem, targets: Array, wave: Wave) -> list[Candidate]:
        return [self.attempt(problem, problem.y[[target]], wave.restarts) for target in targets]

    def conclude(self, problem: Problem, winners: list[Candidate]) -> Solution:
        signals = np.array([winner.signal for winner in winners])
        signals[~is_finite(signals)] = 0
        support, recovered = self.judged(problem.design, problem.y, signals)
        return Solution(signals, support, recovered, [winner.losses for winner in winners])

    def judged(self, design: Design, y: Array, signals: Array) -> tuple[Array, Array]:
        """Return each row's support, and whether the signal on it is a recovery."""
        support = self.support(design, y, signals)
        fields = design.forward(signals * support)
        return support, judge(design, y, fields, support.sum(axis=1)).recovered

    def support(self, design: Design, y: Array, signals: Array) -> Array:
        """Mask the entries that stand out from the error that the residual implies."""
        level = np.clip(
            3 * amplitude_residual(y, design.forward(signals)), 1e3 * np.finfo(y.dtype).eps, 0.02
        )
        return abs(signals) > level[:, None]


@dataclass(frozen=True)
class SizedMethod(PublishedMethod):
    """A method that keeps ``size`` entries. With None, sizes are tried in rising order."""

    size: int | None

    @abstractmethod
    def attempt_size(self, problem: Problem, y: Array, restarts: range, size: int) -> Candidate:
        """Return the best of these restarts, with at most ``size`` entries."""

    def attempt(self, problem: Problem, y: Array, restarts: range) -> Candidate:
        design = problem.design
        if self.size is not None:
            return self.attempt_size(problem, y, restarts, min(self.size, design.shape[1]))
        best, size, most = None, 0, most_entries(design)
        while size < most:
            size = min(max(2, size + (size + 1) // 2), most)
            found = self.attempt_size(problem, y, restarts, size)
            verdict = judge(design, y, design.forward(found.signal[None]), np.array([size]))
            merit = np.nan_to_num(verdict.evidence[0], nan=-np.inf)
            if best is not None and best.final and merit < best.merit:
                break
            found = found._replace(merit=merit, final=verdict.plausible[0])
            best = best.or_better(found) if best else found
        assert best is not None
        return best

    def support(self, design: Design, y: Array, signals: Array) -> Array:
        return super().support(design, y, signals) if self.size is None else signals != 0

    def descend(
        self, problem: Problem, y: Array, signals: Array, update: Update
    ) -> tuple[Array, list[Array]]:
        """Iterate each row until it stops moving, or until any row fits to within ``tol``.

        Returns the last iterates, and each row's squared amplitude residual over its iterations.
        """
        signals, running = signals.copy(), np.arange(len(signals))
        losses: list[list[float]] = [[] for _ in running]
        for step in range(1, self.max_iter + 1):
            problem.checkpoint()
            current = signals[running]
            fields = problem.design.forward(current)
            residual = amplitude_residual(y, fields)
            for row, value in zip(running, (residual**2).tolist(), strict=True):
                losses[row].append(value)
            if residual.min() < self.tol:
                break
            signals[running] = moved = update(current, fields, step)
            going = is_finite(moved) & (row_energy(moved - current) >= (0.01 * self.tol) ** 2)
            running = running[going]
            if len(running) == 0:
                break
        return signals, [np.array(curve) for curve in losses]
