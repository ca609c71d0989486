"""What the methods as published share: input precision, one target at a time, and no finish."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from .._design.design import Design
from .._detector import Measurements
from .._loss import amplitude_residual
from .._memory import has_room, require_memory
from .._monitor import checkpoint
from .._multistart.loop import Plan, Wave, run_plan, widest_wave
from .._problem import Candidate, Estimates, Problem, Score, most_entries
from .._utils import Array, abs2, row_energy

_LARGEST_NORM = 1e4  # a true signal has a norm near 1

#: Maps the running signals, their fields and the number of the step to the next signals.
Update = Callable[[Array, Array, int], Array]


class Attempt(NamedTuple):
    """The best of some restarts. A ``final`` one ends them; else the greatest ``merit`` wins."""

    signal: Array
    losses: Array
    merit: float = 0.0
    final: bool = False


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
class PublishedMethod(Plan[Attempt]):
    """A method whose own last iterate is the answer. Ours is only the verdict on it."""

    design: Design
    n_restarts: int
    max_iter: int
    tol: float
    score: Callable[[Design, Measurements, Estimates], list[Score]]

    #: As ``solver_`` reports it.
    name: ClassVar[str] = "published"
    #: Whether restarts can run as one batch, and whether they are random rather than one a column.
    batched: ClassVar[bool] = True
    random: ClassVar[bool] = False

    def __post_init__(self) -> None:
        width = widest_wave(self.design) if self.batched else 1
        count, self.first_waves = self.count_restarts(), []
        self.later_waves = [Wave(range(count), self.max_iter, done=count, width=width)]

    def count_restarts(self) -> int:
        return self.n_restarts if self.random else min(self.n_restarts, self.design.shape[1])

    @abstractmethod
    def attempt(self, problem: Problem, measurements: Measurements, restarts: range) -> Attempt:
        """Return the best of these restarts for the one target of ``measurements``."""

    def run(self, problem: Problem, targets: Array, wave: Wave) -> list[list[Attempt]]:
        return [[self.attempt(problem, problem.measurements[[t]], wave.restarts)] for t in targets]

    def shortlist(self, found: list[Attempt]) -> list[Attempt]:
        return [max(found, key=lambda attempt: (attempt.final, attempt.merit))]

    def settled(self, shortlist: list[Attempt]) -> bool:
        return shortlist[0].final

    def solve(self, problem: Problem, n_jobs: int | None) -> list[Candidate]:
        """Return the method's own answer for each target."""
        winners = [shortlist[0] for shortlist in run_plan(self, problem, n_jobs)]
        signals = np.array([winner.signal for winner in winners], self.design.signal_dtype)
        signals[~is_bounded(signals)] = 0
        support, scores = self.scored(problem.measurements, signals)
        found = zip(winners, self.design.to_coef(signals), scores, support, strict=True)
        return [
            Candidate(coef, score, one.losses, support=own, solver=self.name)
            for one, coef, score, own in found
        ]

    def scored(self, measurements: Measurements, signals: Array) -> tuple[Array, list[Score]]:
        """Return each row's support, and the score of the signal there."""
        support = self.support(measurements.y, signals)
        signals = signals * support
        fits = Estimates(signals, self.design.forward(signals))
        return support, self.score(self.design, measurements, fits)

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
            checkpoint()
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
        return signals, [np.array(curve) for curve in losses]


@dataclass
class SizedMethod(PublishedMethod):
    """A method that is told how many entries there are. With None, sizes are tried in turn."""

    size: int | None

    holds_columns: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.holds_columns and self.size is not None:
            _require_columns(self.design, min(self.size, self.design.shape[1]))

    @abstractmethod
    def attempt_size(self, problem: Problem, y: Array, restarts: range, size: int) -> Attempt:
        """Return the best of these restarts, for a signal of ``size`` entries."""

    def attempt(self, problem: Problem, measurements: Measurements, restarts: range) -> Attempt:
        design = self.design
        if self.size is not None:
            return self.attempt_size(
                problem, measurements.y, restarts, min(self.size, design.shape[1])
            )
        best, size, most = None, 0, most_entries(design)
        while size < most:
            size = min(max(2, size + (size + 1) // 2), most)
            if best and self.holds_columns and not has_room(_column_bytes(design, size)):
                break
            found = self.attempt_size(problem, measurements.y, restarts, size)
            fits = Estimates(found.signal[None], design.forward(found.signal[None]))
            score = self.score(design, measurements, fits)[0]
            if best is not None and best.final and score.mdl_gain < best.merit:
                break
            if best is None or (score.plausible, score.mdl_gain) > (best.final, best.merit):
                best = found._replace(merit=score.mdl_gain, final=score.plausible)
        assert best is not None
        return best

    def support(self, y: Array, signals: Array) -> Array:
        return super().support(y, signals) if self.size is None else signals != 0
