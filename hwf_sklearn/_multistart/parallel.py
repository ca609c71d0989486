"""Run tasks on ``joblib.Parallel``, take their results in order, and stop them early."""

import secrets
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from itertools import chain, islice, takewhile
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import LokyBackend, MultiprocessingBackend, get_active_backend
from scipy import fft

from .._monitor import Monitor, current_monitor, monitoring, now, out_of_time
from .._utils import lazy
from .blas import one_blas_thread
from .sending import Packed

Returned = TypeVar("Returned")
#: Receives what all tasks share, and its own item.
Task = Callable[[Any, Any], Returned]

_LONG = 2**17  # entries, whose steps outlast joblib's polling
_SPARE_CORES = ContextVar("spare_cores", default=1)  # which only n_jobs grants
# The batches of tasks that were called off lately. Each process has its own list.
_CALLED_OFF: deque[int] = deque(maxlen=64)


class _CalledOff(Exception):
    """The fit no longer needs the work in hand."""


def _call_off(batch: int) -> None:
    _CALLED_OFF.append(batch)


def _dask_client() -> Any:
    return getattr(get_active_backend()[0], "client", None)


def _in_dask_task() -> bool:
    from distributed import get_worker

    with suppress(ValueError):
        return get_worker() is not None
    return False


def count_workers(n_jobs: int | None) -> int:
    """Return how many workers to use.

    Inside a Dask task it is one: the cluster is busy with the search that this fit is part of,
    and tasks of our own would send X around again.
    """
    backend, default = get_active_backend()
    if n_jobs == 1 or (n_jobs is None and default in (None, 1)):
        return 1
    return 1 if hasattr(backend, "client") and _in_dask_task() else effective_n_jobs(n_jobs)


@contextmanager
def spare_cores(n_jobs: int | None, length: int) -> Iterator[None]:
    """Lend this thread the idle cores, for its FFTs and ``side_by_side``, if vectors are long."""
    is_long = length > _LONG
    token = _SPARE_CORES.set(count_workers(n_jobs) if is_long else 1)
    try:
        with fft.set_workers(_SPARE_CORES.get()) if is_long else nullcontext():
            yield
    finally:
        _SPARE_CORES.reset(token)


def side_by_side(works: Sequence[Callable[[], Returned]]) -> list[Returned]:
    """Return the results of works that share memory. On threads, they take any spare cores."""
    cores = min(_SPARE_CORES.get(), len(works))
    results: dict[int, Returned] = {}
    if cores > 1 and getattr(get_active_backend(prefer="threads")[0], "supports_sharedmem", False):
        Workers(works, cores).in_order(
            lambda own, i: {i: own[i]()}, range(len(works)), results.update
        )
    # Once time has run out, no worker begins, and a work returns at once with what it has.
    return [results[i] if i in results else work() for i, work in enumerate(works)]


def _work(
    task: Task[Returned], shared: Any, item: Any, batch: int, watch: Monitor
) -> Returned | None:
    def check() -> None:
        if batch in _CALLED_OFF:
            raise _CalledOff

    with suppress(_CalledOff), one_blas_thread(), monitoring(watch._replace(check=check)):
        check()
        return None if out_of_time() else task(shared, item)
    return None


class _Parcel:
    """Keeps Dask from looking into what it holds."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _unwrap(parcel: _Parcel) -> Any:
    return parcel.content


def _publish(client: Any, shared: Any) -> Any:
    """Make ``shared`` the result of a Dask task.

    Each worker then receives it once, and the scheduler can restore it when a worker dies,
    which it cannot do for the scattered data that joblib would use.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(_unwrap, _Parcel(shared), pure=False)


class Workers:
    """Workers that share something, which a cluster is sent once for any number of rounds."""

    def __init__(self, shared: Any, n_jobs: int | None) -> None:
        self.shared, self.n_jobs = shared, n_jobs

    @lazy
    def _sent(self) -> Any:
        client = _dask_client()
        return self.shared if client is None else _publish(client, self.shared)

    def in_order(
        self, task: Task[Returned], items: Iterable[Any], enough: Callable[[Returned], bool | None]
    ) -> None:
        """Pass the result for each item in turn to ``enough``, until that returns true.

        Items are taken as they are needed. Those for which there is no time have no result.
        """
        deadline = current_monitor().deadline  # joblib takes items in threads of its own
        items = takewhile(lambda _: now() <= deadline, items)
        first = list(islice(items, 2 if count_workers(self.n_jobs) > 1 else 0))
        if len(first) < 2:
            any(enough(task(self.shared, item)) for item in chain(first, items))
        else:
            self._spread(task, chain(first, items), enough)

    def _spread(
        self, task: Task[Returned], items: Iterable[Any], enough: Callable[[Returned], bool | None]
    ) -> None:
        client, batch, over = _dask_client(), secrets.randbits(62), False

        def call_off() -> None:
            _call_off(batch)
            if client is not None:  # dropping a Dask task does not stop it once it runs
                client.run(_call_off, batch, on_error="ignore")

        sent, watch = self._sent, current_monitor()._replace(check=None)
        wanted: Iterable[Any] = takewhile(lambda _: not over, items)
        backend = get_active_backend(prefer="threads")[0]
        if isinstance(backend, LokyBackend | MultiprocessingBackend):
            sent, wanted = Packed(sent), map(Packed, wanted)
        jobs = (delayed(_work)(task, sent, item, batch, watch) for item in wanted)
        return_as = "generator" if getattr(backend, "supports_return_generator", False) else "list"
        parallel = Parallel(self.n_jobs, return_as=return_as, prefer="threads", batch_size=1)
        results: Generator[Returned | None, None, None] | list[Returned | None] = []
        try:
            results = parallel(jobs)
            for result in results:
                if not over and result is not None and enough(result):
                    over = True
                    call_off()
        except BaseException:
            call_off()
            if isinstance(results, Generator):
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # joblib reports the tasks that were dropped
                    results.close()
            raise
