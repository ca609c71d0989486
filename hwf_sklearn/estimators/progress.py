"""The progress bar behind ``verbose=1``."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ..solvers.restarts import Progress, silent


@contextmanager
def progress_bar(verbose: int, title: str, unit: str) -> Iterator[Progress]:
    """Yield a function that moves a bar on standard error, or that does nothing."""
    if not verbose:
        yield silent
        return
    try:
        from tqdm import tqdm
    except ImportError:
        warnings.warn(
            "verbose needs tqdm, from the 'progress' extra: pip install tqdm. "
            "The fit goes on without a progress bar.",
            stacklevel=2,
        )
        yield silent
        return
    with tqdm(desc=title, unit=unit) as bar:

        def report(done: int, total: int) -> None:
            if bar.total != total:
                bar.reset(total)
            bar.update(done - bar.n)

        yield report
