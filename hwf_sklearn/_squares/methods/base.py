"""What the multistart loop needs to know of a method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from ..._data.design.design import Design
from ..records.problem import Problem

# A batch of restarts holds about this many entries of fields, which is enough rows for BLAS.
_BATCH_ENTRIES = 2**16
# A stored X is read once for a whole batch, which may therefore be this many times as large.
_STORED_BATCH_FACTOR = 32
_WIDEST_BATCH = 25
# The fields of all targets in one task hold about this many entries, so that they stay in cache.
_TASK_ENTRIES = 2**17
# On a stored X, a task may also have this many fields, of so many entries in all.
_STORED_TASK_FIELDS = 64
_STORED_TASK_ENTRIES = 2**19


class Method(ABC):
    """A way to find candidates: by a solver, stepwise, or as a paper states it."""

    #: Whether it looks for the signal afresh, rather than from each target's guess or candidate.
    searches: ClassVar[bool] = True

    @abstractmethod
    def run(self, problem: Problem, restarts: range) -> None:
        """Run these restarts for every target, and add their candidates to ``problem.found``."""


class Restarts(NamedTuple):
    """Some restarts of one method. The rank of a restart decides its start."""

    method: Method
    ranks: range = range(1)
    #: The most restarts that run as one batch, or None for all of them.
    batch_size: int | None = None


def batch_size(design: Design) -> int:
    """Return how many restarts of one target share their products with X efficiently."""
    entries = _BATCH_ENTRIES * (_STORED_BATCH_FACTOR if design.matrix.stored else 1)
    return min(max(entries // design.max_length, 1), _WIDEST_BATCH)


def most_fields(design: Design) -> int:
    """Return how many fields, of all targets and restarts, to hold at once."""
    count = max(_TASK_ENTRIES // design.max_length, 1)
    if design.matrix.stored:
        return max(count, min(_STORED_TASK_FIELDS, _STORED_TASK_ENTRIES // design.max_length))
    return count


@dataclass(frozen=True)
class Limits:
    """The user's limits on restarts, steps and the residual. None leaves a method its own."""

    n_restarts: int | None = None
    max_iter: int | None = None
    tol: float = 0.0
