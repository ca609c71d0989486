"""joblib's Dask backend, on a real cluster of two processes on loopback."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from joblib import parallel_config
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import hwf_sklearn as hwf

from ..helpers import fit_quietly, problem, shuffled, signals


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


class Watched:
    """An operator that logs each arrival in a process, and can kill one worker that uses it."""

    def __init__(self, matrix, folder, lethal=False):
        self.matrix, self.folder, self.lethal = matrix, folder, lethal
        self.shape, self.dtype, self.home = matrix.shape, matrix.dtype, os.getpid()

    def __setstate__(self, state):
        vars(self).update(state)
        with open(self.folder / "arrivals", "a") as log:
            print(os.getpid(), file=log)

    def matvec(self, x):
        if self.lethal and os.getpid() != self.home:
            try:
                (self.folder / "killed").touch(exist_ok=False)
            except FileExistsError:
                self.lethal = False
            else:
                os._exit(1)
        return self.matrix @ x

    def rmatvec(self, z):
        return self.matrix.T @ z


def assert_same_on_dask(model, X, y):
    local = fit_quietly(clone(model), X, y)
    with parallel_config(backend="dask"):
        remote = fit_quietly(model.set_params(n_jobs=-1), X, y)
    np.testing.assert_allclose(remote.coef_, local.coef_, rtol=1e-12)
    np.testing.assert_array_equal(remote.converged_, local.converged_)


def test_restarts_and_targets(client):
    X = problem(60, 120)[0]
    y = (X @ signals(4, 120, 4).T) ** 2
    assert_same_on_dask(hwf.HadamardWirtingerFlow(n_restarts=12, max_iter=10), X, shuffled(y[:, 0]))
    assert_same_on_dask(hwf.AnchoredAMP(n_restarts=8), X, np.tile(y, 10))


def test_no_n_jobs_means_that_of_parallel_config(client, tmp_path):
    X, y, _ = problem(60, 120)
    with parallel_config(backend="dask", n_jobs=2):
        fit_quietly(hwf.AnchoredAMP(max_iter=4, n_restarts=60), Watched(X, tmp_path), shuffled(y))
    assert (tmp_path / "arrivals").exists()


def test_grid_search(client):
    X, y, _ = problem(240, noise=0.05)
    search = GridSearchCV(hwf.SpartaSupport(), {"n_nonzero_coefs": [2, 5, 20]}, cv=3)
    local = fit_quietly(clone(search), X, y)
    with parallel_config(backend="dask", scatter=[X]):
        fit_quietly(search.set_params(n_jobs=-1), X, y)
    scores = [fitted.cv_results_["mean_test_score"] for fitted in (search, local)]
    np.testing.assert_allclose(*scores)


def test_a_lost_worker_changes_nothing(client, tmp_path):
    client.wait_for_workers(2)
    X = problem(80, 200)[0]
    y = (X @ signals(40, k=2).T) ** 2
    y[:, 0] = shuffled(y[:, 0])
    model, operator = hwf.AnchoredAMP(max_iter=8, n_restarts=16), Watched(X, tmp_path, lethal=True)
    pool = ThreadPoolExecutor(1)  # so that a hang fails the test
    pool.submit(assert_same_on_dask, model, operator, y).result(timeout=120)
    assert (tmp_path / "killed").exists()
