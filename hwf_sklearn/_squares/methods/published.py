"""What the methods as published share: the precision of the input, and no refinement."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._data.design.design import Design, most_entries
from ..._runtime.memory import has_room, require_memory
from ..._utils import Array, abs2, row_energy
from ..criterion import score_estimates
from ..records.candidate import Candidate, Estimates, signals_of
from ..records.origin import Origin
from ..records.problem import Problem
from ..records.score import Score
from ..solvers.losses import amplitude_residual
from .base import Method, Restarts, batch_size

# An iterate of a larger norm than this has diverged. A true signal has a norm near 1.
_LARGEST_NORM = 1e4

#: Maps the running signals, their fields and the number of the step to the next signals.
Update = Callable[[Array, Array, int], Array]


def is_bounded(signals: Array) -> Array:
    """Mask the rows that have not diverged."""
    return row_energy(signals) < _LARGEST_NORM**2


def _column_bytes(design: Design, size: int) -> float:
    """Return what work on the columns of a support takes: some four copies, or their products."""
    return 4.0 * size * max(design.shape[0], design.entry_dof * size) * design.dtype.itemsize


def _require_columns(design: Design, size: int) -> None:
    request = f"A support of {size} entries, with {design.shape[0]} measurements,"
    require_memory(_column_bytes(design, size), request)


def top_eigenvector(design: Design, support: Array, weigh: Callable[[Array], Array]) -> Array:
    """Return, on ``support``, the top eigenvector of the weighted outer products of the rows.

    ``weigh`` maps the squared norms of the rows, on the support, to their weights.
    """
    index = np.flatnonzero(support)
    _require_columns(design, len(index))
    columns = design.columns(index)
    matrix = (columns.conj() * weigh(abs2(columns).sum(axis=0))) @ columns.T
    vector = np.zeros(design.shape[1], design.signal_dtype)
    vector[index] = np.linalg.eigh(matrix.real if design.real else matrix)[1][:, -1]
    return vector


@dataclass
class PublishedMethod(Method):
    """A method whose own last iterate is the estimate. It takes one target at a time."""

    design: Design
    n_restarts: int
    max_iter: int
    tol: float

    #: As ``solver_`` reports it.
    name: ClassVar[str] = "published"
    #: Whether restarts can run as one batch, and whether they are random rather than one a column.
    batched: ClassVar[bool] = True
    random: ClassVar[bool] = False

    @abstractmethod
    def solve(self, problem: Problem, restarts: range) -> Candidate:
        """Return the best of these restarts for the one target of the problem."""

    def run(self, problem: Problem, restarts: range) -> None:
        for target, found in enumerate(problem.found):
            found.append(self.solve(problem[[target]], restarts))

    def restarts(self) -> Restarts:
        """Return all the restarts of the method."""
        size = batch_size(self.design) if self.batched else 1
        return Restarts(method=self, ranks=range(self.count_restarts()), batch_size=size)

    def candidate(
        self, problem: Problem, signal: Array, losses: Array, published_loss: float = 0.0
    ) -> Candidate:
        """Return the last iterate as a candidate, which is scored on its support."""
        design = self.design
        signals = signal[None].astype(self.design.signal_dtype)
        signals[~is_bounded(signals)] = 0
        support = self.support(problem.measurements.y, signals)
        fits = Estimates(signals=signals * support, fields=design.forward(signals * support))
        score = score_estimates(design, problem.measurements, fits)[0]
        return Candidate(
            coef=design.to_coef(signals)[0],
            score=score,
            origin=Origin(solver=self.name, losses=losses),
            support=support[0],
            published_loss=published_loss,
        )

    def count_restarts(self) -> int:
        """Return ``n_restarts``, but no more than there are anchors, unless starts are random."""
        return self.n_restarts if self.random else min(self.n_restarts, self.design.shape[1])

    def support(self, y: Array, signals: Array) -> Array:
        """Mask the entries that stand out from the error that the residual implies."""
        residual = amplitude_residual(y, self.design.forward(signals))
        return abs(signals) > np.clip(3 * residual, 1e3 * np.finfo(y.dtype).eps, 0.02)[:, None]

    def descend(self, y: Array, signals: Array, update: Update) -> tuple[Array, list[Array]]:
        """Iterate each row until it stops moving, or until any row fits to within ``tol``.

        Returns the last iterates, and each row's squared amplitude residual over its iterations.
        """
        signals, running = signals.copy(), np.arange(len(signals))
        losses: list[list[float]] = [[] for _ in running]
        for step in range(1, self.max_iter + 1):
            current = signals[running]
            fields = self.design.forward(current)
            residual = amplitude_residual(y, fields)
            for row, value in zip(running, (residual**2).tolist(), strict=True):
                losses[row].append(value)
            if residual.min() < self.tol:
                break
            signals[running] = moved = update(current, fields, step)
            going = is_bounded(moved) & (row_energy(moved - current) >= (0.01 * self.tol) ** 2)
            running = running[going]
            if len(running) == 0:
                break
        return signals, [np.array(history) for history in losses]


def _key_of_size(score: Score) -> tuple[bool, float]:
    """Return the key by which a size wins: a plausible fit, and then the largest gain."""
    return score.is_plausible, score.criteria.gain


@dataclass
class SizedMethod(PublishedMethod):
    """A method that is told how many entries there are. With None, sizes are tried in turn."""

    size: int | None

    holds_columns: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.holds_columns and self.size is not None:
            _require_columns(self.design, min(self.size, self.design.shape[1]))

    @abstractmethod
    def solve_at(self, problem: Problem, restarts: range, size: int) -> Candidate:
        """Return the best of these restarts, for a signal of ``size`` entries."""

    def solve(self, problem: Problem, restarts: range) -> Candidate:
        design = self.design
        if self.size is not None:
            return self.solve_at(problem, restarts, min(self.size, design.shape[1]))
        best = None
        best_score = Score()
        size = 0
        while size < most_entries(design):
            size = min(max(2, size + (size + 1) // 2), most_entries(design))
            if best and self.holds_columns and not has_room(_column_bytes(design, size)):
                break
            found = self.solve_at(problem, restarts, size)
            signals = signals_of(design, [found])
            fits = Estimates(signals=signals, fields=design.forward(signals))
            score = score_estimates(design, problem.measurements, fits)[0]
            if best_score.is_plausible and score.criteria.gain < best_score.criteria.gain:
                break
            if best is None or _key_of_size(score) > _key_of_size(best_score):
                best, best_score = found, score
        assert best is not None
        return best._replace(
            published_loss=-np.inf if best_score.is_plausible else -best_score.criteria.gain
        )

    def support(self, y: Array, signals: Array) -> Array:
        return super().support(y, signals) if self.size is None else signals != 0
