"""The deadline, the cancellation and the progress bar of a fit.

No solver looks at the clock. Each product with X calls ``checkpoint``, which raises ``Timeout``
once the deadline has passed, and the multistart loop catches that.
"""

import itertools
import math
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

_REDRAW_SECONDS = 0.1


def now() -> float:
    """Return the time on the wall clock, which means the same in other processes."""
    return time.time()


class Timeout(Exception):
    """The deadline of the fit has passed."""


class Progress:
    """Receives the progress of a fit. This base class shows none of it."""

    def step(self) -> None:
        """Count one product with X."""

    def count(self, unit: str, done: int, total: int) -> None:
        """Note how many restarts, targets or chains, as ``unit`` says, are done."""

    def running(self, prior: str) -> None:
        """Note the prior whose restarts are running."""

    def selecting(self, size: int | None) -> None:
        """Note how many columns stepwise selection holds, or None once it has ended."""

    def reached(self, residual: float) -> None:
        """Note the relative residual of some estimate."""


_SILENT = Progress()


class Monitor(NamedTuple):
    """What ``checkpoint`` consults."""

    deadline: float = math.inf
    progress: Progress = _SILENT
    #: A function that raises if the current task has been cancelled.
    check_cancelled: Callable[[], None] | None = None


_IDLE = Monitor()
_CURRENT = ContextVar("monitor", default=_IDLE)


def current_monitor() -> Monitor:
    """Return the monitor of this thread."""
    return _CURRENT.get()


@contextmanager
def monitoring(monitor: Monitor) -> Iterator[None]:
    """Make ``monitor`` the one that this thread's checkpoints consult."""
    token = _CURRENT.set(_IDLE if monitor == _IDLE else monitor)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def without_deadline() -> AbstractContextManager[None]:
    """Allow the few products that report on a fit whose time has run out."""
    return monitoring(_CURRENT.get()._replace(deadline=math.inf))


def checkpoint() -> None:
    """Count a product. Raises ``Timeout`` if the deadline has passed."""
    monitor = _CURRENT.get()
    if monitor is _IDLE:
        return
    if monitor.check_cancelled is not None:
        monitor.check_cancelled()
    monitor.progress.step()
    if now() > monitor.deadline:
        raise Timeout


class _Bar(Progress):
    """Shows a tqdm bar over whatever its unit is."""

    def __init__(self, bar: Any) -> None:
        self.bar = bar
        self.steps = itertools.count(1)
        self.drawn = 0.0
        self.prior = ""
        self.residual = math.inf
        self.taken = 0
        self.size: int | None = None

    def step(self) -> None:
        self.taken = next(self.steps)
        if time.monotonic() > self.drawn + _REDRAW_SECONDS:
            self.drawn = time.monotonic()
            self.draw()

    def count(self, unit: str, done: int, total: int) -> None:
        if unit == self.bar.unit:
            if self.bar.total != total or done < self.bar.n:
                self.bar.reset(total)
            self.bar.update(done - self.bar.n)

    def running(self, prior: str) -> None:
        if prior != self.prior:
            self.prior = prior
            self.draw()

    def selecting(self, size: int | None) -> None:
        self.size = size

    def reached(self, residual: float) -> None:
        self.residual = min(self.residual, residual)

    def draw(self) -> None:
        notes = [f"{self.prior} prior"] if self.prior else []
        if self.size is not None:
            notes.append(f"stepwise selection at {self.size} columns")
        if self.residual < math.inf:
            notes.append(f"best residual {self.residual:.2g}")
        self.bar.set_postfix_str(", ".join([*notes, f"step {self.taken}"]))

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Progress, ()  # The bar stays in its own process.


@contextmanager
def progress_bar(verbose: int, title: str, unit: str) -> Iterator[Progress]:
    """Yield the ``Progress`` that ``verbose`` asks for. A bar goes to standard error."""
    if not verbose:
        yield _SILENT
        return
    try:
        from tqdm import tqdm
    except ImportError:
        warnings.warn(
            "verbose needs tqdm, from the 'progress' extra: pip install tqdm. "
            "The fit goes on without a progress bar.",
            stacklevel=2,
        )
        yield _SILENT
        return
    with tqdm(desc=title, unit=unit) as bar:
        if bar.disable:  # as TQDM_DISABLE asks
            yield _SILENT
            return
        progress = _Bar(bar)
        yield progress
        progress.draw()
