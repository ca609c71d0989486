"""The progress bar behind ``verbose=1``."""

import itertools
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..solvers.core.restarts import Progress

_REDRAW_SECONDS = 0.1


def silent(*_: int) -> None:
    """Report no progress."""


@contextmanager
def progress_bar(
    verbose: int, title: str, n_targets: int
) -> Iterator[tuple[Progress, Callable[[], None]]]:
    """Yield a function that moves a bar on standard error, and one that counts a step beside it."""
    if not verbose:
        yield silent, silent
        return
    try:
        from tqdm import tqdm
    except ImportError:
        warnings.warn(
            "verbose needs tqdm, from the 'progress' extra: pip install tqdm. "
            "The fit goes on without a progress bar.",
            stacklevel=2,
        )
        yield silent, silent
        return
    with tqdm(desc=title, unit="restart" if n_targets == 1 else "target") as bar:
        steps, drawn = itertools.count(1), 0.0

        def report(done: int, total: int) -> None:
            if bar.total != total or done < bar.n:
                bar.reset(total)
            bar.update(done - bar.n)

        def tick() -> None:
            nonlocal drawn
            step = next(steps)
            if time.monotonic() > drawn + _REDRAW_SECONDS:
                drawn = time.monotonic()
                bar.set_postfix_str(f"step {step}")

        yield report, tick
