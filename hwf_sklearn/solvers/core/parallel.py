"""Run tasks on ``joblib.Parallel``, take their results in order, and stop them early."""

import secrets
import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from .blas import one_blas_thread

Result = TypeVar("Result")
#: Receives what all tasks share, its own item, and a function to call often, which ends the task
#: once it is no longer needed.
Task = Callable[[Any, Any, Callable[[], None]], Result]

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


def _work(task: Task[Result], shared: Any, item: Any, batch: int) -> Result | None:
    def checkpoint() -> None:
        if batch in _CALLED_OFF:
            raise _CalledOff

    with suppress(_CalledOff), one_blas_thread():
        checkpoint()
        return task(shared, item, checkpoint)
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


def in_order(
    task: Task[Result],
    shared: Any,
    items: Sequence[Any],
    n_jobs: int | None,
    enough: Callable[[Result], bool],
) -> None:
    """Pass the result for each item in turn to ``enough``, until that returns true."""
    if len(items) < 2 or count_workers(n_jobs) == 1:
        any(enough(task(shared, item, lambda: None)) for item in items)
        return
    client, batch, over = _dask_client(), secrets.randbits(62), False

    def call_off() -> None:
        _call_off(batch)
        if client is not None:  # dropping a Dask task does not stop it once it runs
            client.run(_call_off, batch, on_error="ignore")

    sent = shared if client is None else _publish(client, shared)
    jobs = (delayed(_work)(task, sent, item, batch) for item in items if not over)
    streams = getattr(get_active_backend(prefer="threads")[0], "supports_return_generator", False)
    return_as = "generator" if streams else "list"
    results: Generator[Result, None, None] | list[Result] = []
    try:
        results = Parallel(n_jobs, return_as=return_as, prefer="threads", batch_size=1)(jobs)
        for result in results:
            if not over and enough(result):
                over = True
                call_off()
    except BaseException:
        call_off()
        if isinstance(results, Generator):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib reports the tasks that were dropped
                results.close()
        raise
