import _thread
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from joblib import parallel_config
from joblib.parallel import ThreadingBackend
from scipy import fft
from scipy.sparse.linalg import LinearOperator
from threadpoolctl import threadpool_info, threadpool_limits
from tqdm import tqdm

import hwf_sklearn as hwf
from hwf_sklearn._hwf import HadamardFlow
from hwf_sklearn._runtime.blas import one_blas_thread
from hwf_sklearn._runtime.monitor import checkpoint
from hwf_sklearn._runtime.workers import Workers

from ..helpers import camera, fit_quietly, problem, shuffled, signals, with_noise

MODELS = [
    hwf.HadamardWirtingerFlow(max_iter=30, n_restarts=60),
    hwf.AnchoredAMP(max_iter=20, n_restarts=60),
    hwf.PhaseRetrieval(n_restarts=6, random_state=0),
    hwf.HadamardWirtingerFlow(refine=False, max_iter=50),
    hwf.HadamardWirtingerFlow(init="random", random_state=0, max_iter=30, n_restarts=30),
    hwf.SpartaSupport(max_iter=20),
    hwf.PRGAMP(random_state=0, max_iter=5, n_restarts=4),
]


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize(
    "backend, model",
    [*(("threading", model) for model in MODELS), *(("loky", model) for model in MODELS[2:3])],
    ids=repr,
)
def test_results_do_not_depend_on_n_jobs(model, backend):
    X = problem(60, 120)[0]
    hard = (X @ signals(2, 120, 12).T) ** 2
    for y in (hard, shuffled(hard[:, 0])):
        alone = fit_quietly(model.set_params(n_jobs=1), X, y).coef_
        with parallel_config(backend=backend):
            shared = fit_quietly(model.set_params(n_jobs=2), X, y).coef_
        np.testing.assert_array_equal(shared, alone)


def threads_of_a_failing_fit(**options):
    """The threads that multiply with X."""
    (X, y, _), threads = problem(60, 120), set()

    def forward(x):
        threads.add(threading.get_ident())
        return X @ x

    operator = LinearOperator(X.shape, forward, X.T.dot, dtype=float)
    fit_quietly(hwf.SpartaSupport(max_iter=5, **options), operator, shuffled(y))
    return threads


def test_no_n_jobs_means_that_of_parallel_config():
    assert len(threads_of_a_failing_fit()) == 1
    with parallel_config(n_jobs=2):
        assert len(threads_of_a_failing_fit()) > 1
        assert len(threads_of_a_failing_fit(n_jobs=1)) == 1


def test_blas_has_one_thread_during_a_fit_and_is_restored(monkeypatch):
    seen, step = set(), HadamardFlow.step
    monkeypatch.setattr(
        HadamardFlow, "step", lambda self: seen.update(blas_threads()) or step(self)
    )
    X, y, _ = problem()
    with threadpool_limits(2):
        before = blas_threads()
        fit_quietly(hwf.HadamardWirtingerFlow(n_jobs=2, max_iter=2), X, shuffled(y))
        assert seen == {1} and blas_threads() == before


@pytest.mark.parametrize("last", [0, 7, 39, None])
def test_threads_report_in_order_and_stop_when_told(last):
    started, seen = [], []

    def task(shared, item):
        started.append(item)
        time.sleep(0.002 * (item % 3 == 0))  # so that later items overtake earlier ones
        return item

    Workers(None, 2).in_order(
        task,
        range(40 if last is None else 5000),
        lambda item: seen.append(item) or item == last,
    )
    assert seen == list(range(40 if last is None else last + 1))
    assert len(started) < 1000 or last is None


def test_an_error_in_one_thread_reaches_the_caller_and_ends_the_others():
    running, before = threading.Event(), set(threading.enumerate())

    def task(shared, item):
        if item == 0:
            running.wait()
            raise OSError("the operator broke")
        running.set()
        while True:
            checkpoint()

    with pytest.raises(OSError, match="the operator broke"):
        Workers(None, 2).in_order(task, range(4), bool)
    for thread in set(threading.enumerate()) - before:
        thread.join(5)
        assert not thread.is_alive()


def test_ctrl_c_stops_the_workers_and_keeps_the_old_fit(monkeypatch):
    X, y, _ = problem()
    model = hwf.HadamardWirtingerFlow(n_jobs=2).fit(X, y)
    coef, steps, step = model.coef_, [], HadamardFlow.step

    def interrupting(self):
        steps.append(None)
        if len(steps) == 200:
            _thread.interrupt_main()  # as on Windows, this wakes no waiting thread
        return step(self)

    monkeypatch.setattr(HadamardFlow, "step", interrupting)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            model.set_params(refine=False, tol=0, max_iter=10**9).fit(X, y)
    finally:
        signal.signal(signal.SIGINT, handler)
    taken = len(steps)
    time.sleep(0.3)
    assert len(steps) <= taken + 2  # each worker may have been about to step
    assert model.coef_ is coef


@pytest.mark.parametrize("count, unit", [(1, "restart"), (4, "target")])
def test_progress_bar(capsys, count, unit):
    X = problem()[0]
    y = (X @ signals(count).T) ** 2
    hwf.AnchoredAMP().fit(X, y)
    assert capsys.readouterr() == ("", "")
    hwf.AnchoredAMP(verbose=1).fit(X, y)
    shown = capsys.readouterr().err
    assert unit in shown and ("1/200" if count == 1 else "4/4") in shown and "step 1" in shown


def test_a_bar_that_tqdm_disables_shows_nothing(monkeypatch, capsys):
    monkeypatch.setattr("tqdm.tqdm", partial(tqdm, disable=True))
    assert hwf.AnchoredAMP(verbose=1).fit(*problem()[:2]).converged_
    assert capsys.readouterr() == ("", "")


def test_a_missing_tqdm_is_named_and_the_fit_goes_on(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm", None)
    with pytest.warns(UserWarning, match="tqdm"):
        assert hwf.AnchoredAMP(verbose=1).fit(*problem()[:2]).converged_


def test_overlapping_fits_restore_blas_when_the_first_to_start_ends_first():
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2), ThreadPoolExecutor(1) as other:
        before = blas_threads()
        first.__enter__()
        other.submit(second.__enter__).result()
        first.__exit__(None, None, None)
        other.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == before != {1}
        with threadpool_limits(1):  # the other thread, still alive, has not kept control
            assert blas_threads() == {1}


def test_restarts_run_through_joblib():
    class Counting(ThreadingBackend):
        def configure(self, *arguments, **options):
            used.append(self)
            return super().configure(*arguments, **options)

    (X, y, _), used = problem(), []
    with parallel_config(backend=Counting(nesting_level=0)):
        hwf.SpartaSupport(n_jobs=2).fit(X, y)
        assert not used
        fit_quietly(hwf.SpartaSupport(n_jobs=2), X, shuffled(y))
    assert used


def test_scipys_workers_do_not_put_a_denoiser_on_threads():
    threads = set()

    def denoise(image, sigma):
        threads.add(threading.get_ident())
        return image

    X, y, _ = camera()
    with fft.set_workers(2):
        fit_quietly(hwf.PhaseRetrieval(denoise, n_jobs=1, max_iter=5), X, with_noise(y))
    assert threads == {threading.get_ident()}


def process_of_each_task(n_jobs=None):
    seen = []
    Workers(None, n_jobs).in_order(lambda _, item: os.getpid(), range(4), seen.append)
    return set(seen)


def test_a_preference_for_processes_is_obeyed():
    with parallel_config(n_jobs=2):
        assert process_of_each_task() == {os.getpid()}
    with parallel_config(n_jobs=2, prefer="processes"):
        assert os.getpid() not in process_of_each_task()


def test_threads_run_inside_a_worker_of_a_pool(monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(threads_of_a_failing_fit(n_jobs=2)) > 1


def test_tasks_are_drawn_without_warnings_from_arithmetic():
    seen = []
    items = (np.ones(1) / np.zeros(1) for _ in range(50))
    with one_blas_thread():
        Workers(None, 2).in_order(lambda _, item: item[0], items, seen.append)
    assert seen == [np.inf] * 50
