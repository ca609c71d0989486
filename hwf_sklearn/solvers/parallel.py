"""Run tasks on threads or a joblib backend, in order, on one BLAS thread each."""

import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from itertools import islice
from typing import Any, ClassVar, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import ThreadingBackend, get_active_backend
from threadpoolctl import ThreadpoolController

from .problem import Cancelled, Problem

Result = TypeVar("Result")
Task = Callable[[Problem, Any], Result]

_QUEUED = 4  # tasks for each thread, so that one slow task leaves no other thread idle


@cache
def _blas() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers  # takes 1 ms


def _set_threads(counts: list[int]) -> None:
    for library, count in zip(_blas(), counts, strict=True):
        library.set_num_threads(count)


class _SharedLimit:
    """The thread limit belongs to the process, so only the last fit to leave may lift it."""

    lock = threading.Lock()
    holders = 0
    original: ClassVar[list[int]] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, and silence the overflow of restarts that diverge."""
    with _SharedLimit.lock:
        if _SharedLimit.holders == 0:
            _SharedLimit.original = [library.num_threads for library in _blas()]
            _set_threads([1] * len(_blas()))
        _SharedLimit.holders += 1
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        with _SharedLimit.lock:
            _SharedLimit.holders -= 1
            if _SharedLimit.holders == 0:
                _set_threads(_SharedLimit.original)


def _work(task: Task[Result], problem: Problem, item: Any) -> Result | None:
    try:
        with one_blas_thread():
            problem.checkpoint()
            return task(problem, item)
    except Cancelled:
        return None


def _identity(problem: Problem) -> Problem:
    return problem


def _publish(problem: Problem) -> Any:
    """On Dask, make the problem a task's result.

    Each worker then receives it once, and the scheduler can restore it when a worker dies,
    which it cannot do for the scattered data that joblib would use.
    """
    client = getattr(get_active_backend()[0], "client", None)
    if client is None:
        return problem
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(_identity, problem, pure=False)


def in_order(
    task: Task[Result],
    problem: Problem,
    items: Sequence[Any],
    n_jobs: int | None,
    enough: Callable[[Result], bool],
) -> None:
    """Pass ``task(problem, item)`` for each item in turn to ``enough``, until it returns true."""
    count = 1 if len(items) < 2 else effective_n_jobs(n_jobs)
    if count == 1:
        any(enough(task(problem, item)) for item in items)
    elif type(get_active_backend(prefer="threads")[0]) is ThreadingBackend:
        _on_threads(task, problem, items, count, enough)
    else:
        _through_joblib(task, problem, items, n_jobs, enough)


def _result(future: Future[Result]) -> Result:
    while not future.done():
        wait([future], timeout=0.1)  # on Windows, Ctrl-C cannot break an endless wait
    return future.result()


def _on_threads(
    task: Task[Result],
    problem: Problem,
    items: Sequence[Any],
    count: int,
    enough: Callable[[Result], bool],
) -> None:
    """Use a pool of our own: joblib looks for results only every 10 ms, a tenth of some fits."""
    with ThreadPoolExecutor(count) as pool:
        jobs = (pool.submit(_work, task, problem, item) for item in items)
        queue: deque[Future[Any]] = deque()
        try:
            queue.extend(islice(jobs, _QUEUED * count))
            while queue and not enough(_result(queue.popleft())):
                queue.extend(islice(jobs, 1))
        except BaseException:
            problem.cancel()
            raise
        if queue:
            problem.cancel()


def _through_joblib(
    task: Task[Result],
    problem: Problem,
    items: Sequence[Any],
    n_jobs: int | None,
    enough: Callable[[Result], bool],
) -> None:
    shared, over = _publish(problem), False
    jobs = (delayed(_work)(task, shared, item) for item in items if not over)
    options = {"n_jobs": n_jobs, "prefer": "threads", "batch_size": 1}
    streams = getattr(get_active_backend(prefer="threads")[0], "supports_return_generator", False)
    results: Generator[Result, None, None] | list[Result] = []
    try:
        results = Parallel(return_as="generator" if streams else "list", **options)(jobs)
        for result in results:
            if not over and enough(result):
                over = True
                problem.cancel()
    except BaseException:
        problem.cancel()
        if isinstance(results, Generator):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib reports the tasks that were dropped
                results.close()
        raise
