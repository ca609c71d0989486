"""What a method is given, what it returns, and what the restart runner expects of it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from .._arrays import Array
from .._memory import require_memory
from ..sensing.design import Design
from .anchors import anchor_scores
from .noise import without_spikes

_BRIGHTEST = 20.0  # times the mean


class Cancelled(Exception):
    """The fit no longer needs the work in hand."""


@dataclass(eq=False)
class Problem:
    """One row of intensities of mean about 1 for each target, and the design behind them.

    The search runs in ``design``. Answers are given for ``plain``, which is never centred.
    """

    design: Design
    plain: Design
    y: Array
    seed: int
    # Shared with every subset, so that one flag stops all the threads of a fit.
    _cancelled: list[bool] = field(default_factory=list)

    def subset(self, targets: range) -> "Problem":
        """Return the same problem for some of the targets."""
        return Problem(self.design, self.plain, self.y[targets], self.seed, self._cancelled)

    @cached_property
    def search_y(self) -> Array:
        """The intensities in single precision, with none so bright as to upset a search."""
        return np.minimum(without_spikes(self.design, self.y), _BRIGHTEST).astype(np.float32)

    @cached_property
    def scores(self) -> Array:
        """How promising each column is as an anchor, for each target."""
        return anchor_scores(self.design, self.search_y)

    def rng(self, restart: int) -> np.random.Generator:
        """Return a restart's own random numbers, which no other restart disturbs."""
        return np.random.default_rng([self.seed, restart])

    def cancel(self) -> None:
        self._cancelled.append(True)

    def checkpoint(self) -> None:
        """Call this often: it ends the work of a thread whose fit is over or interrupted."""
        if self._cancelled:
            raise Cancelled


class Wave(NamedTuple):
    """Restarts that run together, by rank, and the most steps that they may take."""

    restarts: range
    steps: int
    #: Whether to finish every restart and combine them, rather than to follow the leader.
    pooled: bool = False


class Candidate(NamedTuple):
    """One target's answer. A ``final`` one ends the search; else the greatest ``merit`` wins."""

    signal: Array
    merit: float
    final: bool
    losses: Array
    #: The verdict, where the search has already reached one.
    recovered: bool = False

    def or_better(self, new: "Candidate") -> "Candidate":
        return new if (new.final, new.merit) > (self.final, self.merit) else self


class Solution(NamedTuple):
    """The answers as rows, and what is known about each."""

    signals: Array
    support: Array
    recovered: Array
    losses: list[Array]
    #: Which answers were recoveries until a bound on their size cut them.
    cramped: Array | None = None

    @classmethod
    def zeros(cls, design: Design, count: int) -> "Solution":
        """Return ``count`` zero signals, none of them a recovery."""
        signals = np.zeros((count, design.shape[1]), design.dtype)
        return cls(signals, signals != 0, np.zeros(count, bool), [np.zeros(1)] * count)

    def put(self, targets: Array | range, part: "Solution") -> None:
        """Store ``part`` as the answers for ``targets``."""
        self.signals[targets], self.support[targets] = part.signals, part.support
        self.recovered[targets] = part.recovered
        for target, losses in zip(targets, part.losses, strict=True):
            self.losses[target] = losses


@dataclass(frozen=True)
class Method(ABC):
    """A solver and its settings."""

    n_restarts: int
    max_iter: int
    tol: float

    #: Whether y is scaled by a mean that leaves out spikes.
    robust: ClassVar[bool] = False

    def answer_design(self, design: Design) -> Design:
        """Return ``design`` without the rows and columns that this method leaves out."""
        return design

    def search_design(self, design: Design) -> Design:
        """Return the form of ``answer_design`` in which this method searches."""
        return design

    @abstractmethod
    def plan(self, design: Design) -> tuple[list[Wave], list[Wave]]:
        """Return the short waves to try first, and the waves that may then run in parallel."""

    @abstractmethod
    def run(self, problem: Problem, targets: Array, wave: Wave) -> list[Candidate]:
        """Return the wave's best candidate for each of ``targets``."""

    @abstractmethod
    def conclude(self, problem: Problem, winners: list[Candidate]) -> Solution:
        """Turn the winners into judged answers."""


def widest_wave(design: Design) -> int:
    """Return how many restarts to batch: enough for BLAS to be efficient, in bounded memory."""
    return min(max(2**21 // max(design.shape), 1), 25)


def split_evenly(whole: range, count: int) -> list[range]:
    """Cut a range into ``count`` parts whose lengths differ by at most 1."""
    return [whole[len(whole) * i // count : len(whole) * (i + 1) // count] for i in range(count)]


def split_restarts(restarts: range, steps: int, width: int) -> list[Wave]:
    """Cut restarts into equal waves of at most ``width``, in an even number where possible."""
    count = min(len(restarts), 2 * -(-len(restarts) // (2 * width)))
    if count > 1000:
        require_memory(1e3 * count, f"Scheduling n_restarts={restarts.stop}")
    return [Wave(part, steps) for part in split_evenly(restarts, count)]
