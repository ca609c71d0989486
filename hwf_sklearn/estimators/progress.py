"""The progress bar behind ``verbose=1``."""

import itertools
import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._watch import Display

_REDRAW_SECONDS = 0.1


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
