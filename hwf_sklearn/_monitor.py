"""What every long loop heeds between two steps: the clock, the caller, and the progress bar.

A loop that has something to show after any step runs over ``in_time``. One that has not calls
``checkpoint``, and its work is lost if time runs out.
"""

import itertools
import math
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

_REDRAW_SECONDS = 0.1


Item = TypeVar("Item")


def now() -> float:
    """Return the time on the wall clock, which means the same in other processes."""
    return time.time()


class Timeout(Exception):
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


class Monitor(NamedTuple):
    """What is heeded."""

    deadline: float = math.inf
    display: Display = Display()
    #: Raises if the work in hand is no longer needed.
    check: Callable[[], None] | None = None


_UNWATCHED = Monitor()
_CURRENT = ContextVar("watch", default=_UNWATCHED)


def current_monitor() -> Monitor:
    return _CURRENT.get()


def display() -> Display:
    return _CURRENT.get().display


@contextmanager
def monitoring(watch: Monitor) -> Iterator[None]:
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
    """Count a step. Raises ``Timeout`` if there is no time for it."""
    if not _may_step():
        raise Timeout


def in_time(items: Iterable[Item]) -> Iterator[Item]:
    """Yield one item a step, while there is time."""
    for item in items:
        if not _may_step():
            return
        yield item


class _Bar(Display):
    """Counts the restarts of one target, or else targets. Beside that, it says how the fit goes."""

    def __init__(self, bar: Any) -> None:
        self.bar, self.steps, self.drawn = bar, itertools.count(1), 0.0
        self.prior, self.residual, self.taken = "", math.inf, 0

    def step(self) -> None:
        self.taken = next(self.steps)
        if time.monotonic() > self.drawn + _REDRAW_SECONDS:
            self.drawn = time.monotonic()
            self.draw()

    def restarts(self, done: int, total: int) -> None:
        if self.bar.unit == "restart":
            self._count(done, total)

    def targets(self, done: int, total: int) -> None:
        if self.bar.unit == "target":
            self._count(done, total)

    def running(self, prior: str) -> None:
        if prior != self.prior:
            self.prior = prior
            self.draw()

    def reached(self, residual: float) -> None:
        self.residual = min(self.residual, residual)

    def draw(self) -> None:
        notes = [f"{self.prior} prior"] if self.prior else []
        if self.residual < math.inf:
            notes.append(f"best residual {self.residual:.2g}")
        self.bar.set_postfix_str(", ".join([*notes, f"step {self.taken}"]))

    def _count(self, done: int, total: int) -> None:
        if self.bar.total != total or done < self.bar.n:
            self.bar.reset(total)
        self.bar.update(done - self.bar.n)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Display, ()  # a bar stays in its process


@contextmanager
def progress_bar(verbose: int, title: str, n_targets: int) -> Iterator[Display]:
    """Yield what shows a fit's progress on standard error."""
    if not verbose:
        yield Display()
        return
    try:
        from tqdm import tqdm
    except ImportError:
        warnings.warn(
            "verbose needs tqdm, from the 'progress' extra: pip install tqdm. "
            "The fit goes on without a progress bar.",
            stacklevel=2,
        )
        yield Display()
        return
    with tqdm(desc=title, unit="restart" if n_targets == 1 else "target") as bar:
        shown = _Bar(bar)
        yield shown
        shown.draw()
