"""Hold BLAS to one thread while fits run: restarts are the parallel part."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from sklearn import config_context
from threadpoolctl import ThreadpoolController

_LIMIT_LOCK = threading.Lock()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")  # Finding them takes a millisecond.


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, and silence the overflow of restarts that diverge.

    A library that has one thread already is left alone. That may be the doing of a fit in another
    thread, whose limit would stay for good if this one restored it later.
    """
    with _LIMIT_LOCK:
        threaded = [info["filepath"] for info in _blas().info() if info["num_threads"] != 1]
        limit = _blas().select(filepath=threaded).limit(limits=1)
    # Checking the arguments of scikit-learn's helpers would add a third to a small fit.
    with limit, np.errstate(all="ignore"), config_context(skip_parameter_validation=True):
        yield
