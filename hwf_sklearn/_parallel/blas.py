"""Hold BLAS to one thread while fits run: restarts are the parallel part."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import threadpoolctl


@cache
def _libraries(per_thread: bool) -> list[Any]:
    """Return the libraries with one limit for each thread, or those with one for the process.

    From threadpoolctl 3.7, MKL and an OpenBLAS on OpenMP are of the first kind.
    """
    major, minor = map(int, re.findall(r"\d+", threadpoolctl.__version__)[:2])
    recent = (major, minor) >= (3, 7)

    def is_per_thread(library: Any) -> bool:
        on_openmp = getattr(library, "threading_layer", "") == "openmp"
        return recent and (library.internal_api == "mkl" or on_openmp)

    found = threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers  # 1 ms
    return [library for library in found if is_per_thread(library) == per_thread]


def _set_threads(library: Any, count: int) -> None:
    """Set the limit from whichever thread this is, and leave the next change open to any other.

    From threadpoolctl 3.8, OpenBLAS otherwise heeds only the thread that first set it.
    """
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(count)
    release(force=True)


class _Limit:
    """One thread for some libraries, from the first holder's entry to the last one's exit."""

    def __init__(self, per_thread: bool) -> None:
        self.per_thread = per_thread
        self.lock = threading.Lock()
        self.holders = 0
        self.original: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self.lock:
            if self.holders == 0:
                counts = ((library, library.num_threads) for library in _libraries(self.per_thread))
                self.original = [(library, count) for library, count in counts if count != 1]
                for library, _ in self.original:
                    _set_threads(library, 1)
            self.holders += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.holders -= 1
            if self.holders == 0:
                for library, count in self.original:
                    _set_threads(library, count)


_PROCESS_LIMIT = _Limit(per_thread=False)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, and silence the overflow of restarts that diverge."""
    with _PROCESS_LIMIT, _Limit(per_thread=True), np.errstate(all="ignore"):
        yield
