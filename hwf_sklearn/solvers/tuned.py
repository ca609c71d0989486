"""The tuned path: restarts as rows of single-precision products, finished as they ripen."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from .._arrays import Array, largest, row_energy
from ..sensing.conditioning import centre, prune, uncentre
from ..sensing.design import Design
from .anchors import SPECTRAL_OFFSETS, spectral_start
from .finishing import finish
from .problem import Candidate, Method, Problem, Solution, Wave, split_restarts
from .verdict import judge

_BRIGHTEST = 20.0  # a search sees no intensity above this multiple of the mean
_WAVE_ENTRIES = 2**21


class Starts(NamedTuple):
    """One row a restart: its intensities, a unit direction, column scores, and its rank."""

    y: Array
    directions: Array
    scores: Array
    ranks: Array


class Search(ABC):
    """Restarts in progress. Each array attribute has one row a restart."""

    y: Array
    signals: Array
    fields: Array

    @abstractmethod
    def step(self) -> Array:
        """Advance every restart once, and return the loss from which each set out."""

    def guess(self, rows: Array) -> Array:
        """Return the chosen restarts' estimates, with small entries that rank the columns."""
        return self.signals[rows]

    def misfit(self) -> Array:
        """Return the amplitude residual of each restart, by which they are compared."""
        gap = abs(self.fields) - np.sqrt(np.maximum(self.y, 0))
        return np.sqrt(row_energy(gap) / gap.shape[1])

    def keep(self, rows: Array) -> None:
        """Drop every restart but ``rows``."""
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray):
                setattr(self, name, value[rows])


def _spectral_ranks(design: Design) -> range:
    """Return the ranks of the restarts that begin from an eigenvector rather than an anchor."""
    m, n = design.shape
    if not design.matrix.sweepable:
        return range(len(SPECTRAL_OFFSETS))
    if m < 2 * n:
        return range(0)
    # Ranking anchors takes a sweep, which an operator makes dear.
    return range(1, 2) if design.matrix.stored else range(1)


def _starts(problem: Problem, targets: Array, restarts: range) -> Starts:
    design = problem.design.single
    spectral = _spectral_ranks(design)
    y = np.minimum(problem.y[targets], _BRIGHTEST).astype(np.float32)
    directions = np.zeros((len(targets), len(restarts), design.shape[1]), design.dtype)
    scores = np.zeros(directions.shape, np.float32)
    order = None
    for slot, rank in enumerate(restarts):
        if rank in spectral:
            offset = SPECTRAL_OFFSETS[spectral.index(rank)]
            directions[:, slot] = [spectral_start(design, row, offset) for row in y]
            continue
        scores[:, slot] = problem.scores[targets]
        if order is None:
            order = np.argsort(-scores[:, slot], axis=1)
        anchor = (rank - len(spectral) * (rank >= spectral.stop)) % design.live.sum()
        directions[np.arange(len(targets)), slot, order[:, anchor]] = 1
    return Starts(
        np.repeat(y, len(restarts), axis=0),
        directions.reshape(-1, design.shape[1]),
        scores.reshape(-1, design.shape[1]),
        np.tile(restarts, len(targets)),
    )


@dataclass(frozen=True)
class TunedMethod(Method):
    """A method that only has to find the basin; the finish and the verdict are shared."""

    #: Steps between looks at the restarts.
    period: ClassVar[int]
    #: The steps that the first few restarts get, before any wave runs to ``max_iter``.
    scout_steps: ClassVar[int]
    #: The misfit below which a restart is worth finishing before its last step.
    ripe: ClassVar[float]

    @abstractmethod
    def search(self, problem: Problem, starts: Starts) -> Search:
        """Set up one restart for each start."""

    def prepare(self, design: Design) -> tuple[Design, Design]:
        plain = prune(design)
        return centre(plain), plain

    def distinct_starts(self, design: Design) -> int:
        """Return how many restarts can differ from each other."""
        return len(_spectral_ranks(design)) + design.matrix.sweepable * int(design.live.sum())

    def plan(self, design: Design) -> tuple[list[Wave], list[Wave]]:
        restarts = range(min(self.n_restarts, self.distinct_starts(design)))
        if not design.matrix.sweepable:
            return [Wave(restarts[:1], self.max_iter)], split_restarts(restarts[1:], self.max_iter, 1)
        steps = min(self.scout_steps, self.max_iter)
        scouts = [Wave(part, steps) for part in (restarts[:1], restarts[1:4]) if part]
        rest = restarts if steps < self.max_iter else restarts[4:]
        width = int(np.clip(_WAVE_ENTRIES // max(design.shape), 1, 25))
        return scouts, split_restarts(rest, self.max_iter, width)

    def run(self, problem: Problem, targets: Array, wave: Wave) -> list[Candidate]:
        design, y, width = problem.design, problem.y[targets], len(wave.restarts)
        search = self.search(problem, _starts(problem, targets, wave.restarts))
        rows = np.arange(len(targets) * width).reshape(len(targets), width)
        history: list[Array] = []
        blank = np.zeros(design.shape[1], design.dtype)
        best = [Candidate(blank, -np.inf, False, np.full(1, np.inf))] * len(targets)
        worth = np.full(len(targets), self.ripe * (0.8 if design.parts == 2 else 1))
        while len(history) < wave.steps and len(rows):
            for _ in range(min(self.period, wave.steps - len(history))):
                problem.checkpoint()
                history.append(np.empty(len(targets) * width, np.float32))
                history[-1][rows.ravel()] = search.step()
            misfit = search.misfit().reshape(rows.shape)
            misfit[~(misfit < 3)] = np.inf  # diverged
            owners, lowest = rows[:, 0] // width, misfit.min(axis=1)
            due = np.flatnonzero(lowest < (worth[owners] if len(history) < wave.steps else np.inf))
            if len(due) == 0:
                continue
            leaders = due * rows.shape[1] + misfit[due].argmin(axis=1)
            worth[owners[due]] = 0.8 * lowest[due]
            signals, fields = finish(design, y[owners[due]], search.guess(leaders), self.tol)
            verdict = judge(design, y[owners[due]], fields, np.count_nonzero(signals, axis=1))
            losses = np.array(history)[:, rows.ravel()[leaders]].T
            for owner, *found in zip(
                owners[due], signals, verdict.evidence, verdict.recovered, losses, strict=True
            ):
                new = Candidate(*found)
                if new.final or new.merit > best[owner].merit:
                    best[owner] = new
            going = np.array([not best[owner].final for owner in owners])
            if not going.all():
                search.keep(np.repeat(going, rows.shape[1]))
                rows = rows[going]
        return best

    def conclude(self, problem: Problem, winners: list[Candidate]) -> Solution:
        signals = np.array([winner.signal for winner in winners])
        recovered = np.array([winner.final for winner in winners])
        if problem.design is not problem.plain:
            guesses = uncentre(signals, problem.design, problem.plain)
            signals, fields = finish(problem.plain, problem.y, guesses, self.tol)
            sizes = np.count_nonzero(signals, axis=1)
            recovered = judge(problem.plain, problem.y, fields, sizes).recovered
        return Solution(signals, signals != 0, recovered, [winner.losses for winner in winners])
