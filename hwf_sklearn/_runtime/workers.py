"""Run tasks on ``joblib.Parallel``, take their results in order, and stop them early."""

import secrets
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from itertools import chain, islice, takewhile
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config
from joblib.parallel import LokyBackend, get_active_backend
from scipy import fft

from .._utils import lazy
from .blas import one_blas_thread
from .monitor import Monitor, current_monitor, monitoring
from .packing import Packed

#: Work on vectors of more than this many entries outlasts joblib's polling interval.
LONG_VECTOR = 2**17

Output = TypeVar("Output")
#: A task receives the object that all tasks share, and its own item.
Task = Callable[[Any, Any], Output]
_SPARE_CORES = ContextVar("spare_cores", default=1)
# The calls of ``in_order`` that were cancelled lately. Only threads see it, so a task in
# another process runs to its end.
_CANCELLED: deque[int] = deque(maxlen=64)


def _preference(default: str = "threads") -> str:
    """Return the ``prefer`` of ``joblib.parallel_config`` if it is set, and else the default."""
    with parallel_config() as config:
        return config["prefer"] if config["prefer"] in ("threads", "processes") else default


def _backend(prefer: str = "threads") -> Any:
    """Return the joblib backend on which tasks would run."""
    return get_active_backend(prefer=_preference(prefer))[0]


def count_workers(n_jobs: int | None) -> int:
    """Return how many workers ``n_jobs`` means. None defers to ``joblib.parallel_config``."""
    n_jobs = n_jobs or get_active_backend()[1] or _backend().default_n_jobs
    return 1 if n_jobs == 1 else int(_backend().effective_n_jobs(n_jobs))


class Workers:
    """Workers that share one object. Tasks that spend their time in Python prefer processes."""

    def __init__(self, shared: Any, n_jobs: int | None, prefer: str = "threads") -> None:
        self.shared, self.n_jobs, self.prefer = shared, n_jobs, prefer

    def in_order(
        self, task: Task[Output], items: Iterable[Any], enough: Callable[[Output], bool | None]
    ) -> None:
        """Pass the output for each item in turn to ``enough``, until that returns true.

        Items are taken only as they are needed. A single item runs in the calling thread.
        """
        items = iter(items)
        if self._count > 1:
            first = list(islice(items, 2))
            items = chain(first, items)
            if len(first) == 2:
                return self._on_joblib(task, items, enough)
        for item in items:
            if enough(task(self.shared, item)):
                break

    @lazy
    def _count(self) -> int:
        return count_workers(self.n_jobs)

    def _on_joblib(
        self, task: Task[Output], items: Iterable[Any], enough: Callable[[Output], bool | None]
    ) -> None:
        """Do what ``in_order`` says on workers, and cancel the tasks that are then needless."""
        call = secrets.randbits(62)
        stopped = False
        shared = self.shared
        monitor = current_monitor()._replace(check_cancelled=None)
        wanted: Iterable[Any] = takewhile(lambda _: not stopped, _drawn_as_in_a_fit(items))
        if isinstance(_backend(self.prefer), LokyBackend):
            shared = Packed(shared)
            wanted = map(Packed, wanted)
        jobs = (delayed(_run)(task, shared, item, call, monitor) for item in wanted)
        prefer = _preference(self.prefer)
        parallel = Parallel(self._count, return_as="generator", prefer=prefer, batch_size=1)
        outputs = parallel(jobs)
        try:
            for output in outputs:
                if not stopped and enough(output):
                    stopped = True
                    _CANCELLED.append(call)
        except BaseException:
            _CANCELLED.append(call)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib reports the tasks that were dropped.
                outputs.close()
            raise


def _drawn_as_in_a_fit(items: Iterable[Any]) -> Iterator[Any]:
    """Yield the items, each made under the settings of a fit, which joblib's own threads lack."""
    items = iter(items)
    while True:
        with one_blas_thread():
            drawn = list(islice(items, 1))
        if not drawn:
            return
        yield drawn[0]


class _Cancelled(Exception):
    """The fit no longer needs the current task."""


def _run(task: Task[Output], shared: Any, item: Any, call: int, monitor: Monitor) -> Output | None:
    """Run a task in a worker, under the caller's monitor. A cancelled task returns None."""

    def check() -> None:
        if call in _CANCELLED:
            raise _Cancelled

    if isinstance(shared, Packed):
        shared = shared.unpacked()
        item = item.unpacked()
    monitor = monitor._replace(check_cancelled=check)
    with suppress(_Cancelled), one_blas_thread(), monitoring(monitor):
        check()
        return task(shared, item)
    return None


@contextmanager
def spare_cores(n_jobs: int | None, is_long: bool) -> Iterator[None]:
    """Let this thread use the idle cores for FFTs and ``side_by_side``, if its work is long."""
    token = _SPARE_CORES.set(count_workers(n_jobs) if is_long else 1)
    try:
        with fft.set_workers(_SPARE_CORES.get()) if is_long else nullcontext():
            yield
    finally:
        _SPARE_CORES.reset(token)


def side_by_side(functions: Sequence[Callable[[], Output]]) -> list[Output]:
    """Return the outputs of functions that share memory, run on any spare cores."""
    cores = min(_SPARE_CORES.get(), len(functions))
    if cores < 2 or not getattr(_backend(), "supports_sharedmem", False):
        return [function() for function in functions]
    outputs: list[Output] = []
    Workers(None, cores).in_order(lambda _, function: function(), functions, outputs.append)
    return outputs
