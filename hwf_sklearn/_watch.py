"""What every long loop heeds between two steps: the clock, the caller, and the progress bar.

A loop that has something to show after any step runs over ``in_time``. One that has not calls
``checkpoint``, and its work is lost if time runs out.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

Item = TypeVar("Item")


def now() -> float:
    """Return the time on the wall clock, which means the same in other processes."""
    return time.time()


class OutOfTime(Exception):
    """The deadline has passed."""


class Display:
    """Is told how a fit is going, and shows none of it."""

    def step(self) -> None:
        """Some loop takes a step."""

    def restarts(self, done: int, total: int) -> None:
        """So many restarts of one target have run."""

    def targets(self, done: int, total: int) -> None:
        """So many targets have had the round in hand."""

    def running(self, prior: str) -> None:
        """The searches of this prior begin."""

    def reached(self, residual: float) -> None:
        """Some restart has this relative residual."""


class Watch(NamedTuple):
    """What is heeded."""

    deadline: float = math.inf
    display: Display = Display()
    #: Raises if the work in hand is no longer needed.
    check: Callable[[], None] | None = None


_UNWATCHED = Watch()
_CURRENT = ContextVar("watch", default=_UNWATCHED)


def current_watch() -> Watch:
    return _CURRENT.get()


def display() -> Display:
    return _CURRENT.get().display


@contextmanager
def watching(watch: Watch) -> Iterator[None]:
    """Have this thread's loops heed ``watch``."""
    token = _CURRENT.set(watch)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def time_left() -> float:
    return _CURRENT.get().deadline - now()


def out_of_time() -> bool:
    return now() > _CURRENT.get().deadline


def _may_step() -> bool:
    deadline, shown, check = _CURRENT.get()
    if check is not None:
        check()
    shown.step()
    return now() <= deadline


def checkpoint() -> None:
    """Count a step. Raises ``OutOfTime`` if there is no time for it."""
    if not _may_step():
        raise OutOfTime


def in_time(items: Iterable[Item]) -> Iterator[Item]:
    """Yield one item a step, while there is time."""
    for item in items:
        if not _may_step():
            return
        yield item
