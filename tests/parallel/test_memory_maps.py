"""Worker processes see the numbers of a memory map, whatever has happened to its file."""

import gc
import os
import pickle
import weakref

import numpy as np
import pytest
from joblib import parallel_config
from numpy.lib.stride_tricks import as_strided, sliding_window_view

import hwf_sklearn as hwf
from hwf_sklearn._runtime.packing import Packed
from hwf_sklearn._runtime.workers import Workers
from hwf_sklearn.inspection import bootstrap

from ..helpers import problem, signals, with_noise


def replace_file(path):
    np.save(f"{path}.new.npy", -np.load(path))
    os.replace(f"{path}.new.npy", path)


def mapped_and_then(change):
    def load(path):
        array = np.load(path, mmap_mode="r")
        change(path)
        return array

    return load


def edited(path):
    array = np.load(path, mmap_mode="c")
    array[:] = array[::-1].copy()
    return array


MAPPED = {
    "transposed": lambda path: np.load(path, mmap_mode="r").T,
    "reversed": lambda path: np.load(path, mmap_mode="r")[::-1, ::-1],
    "strided": lambda path: np.asarray(np.load(path, mmap_mode="r"))[3::2, 1:],
    "edited": edited,
    "windows": lambda path: sliding_window_view(np.load(path, mmap_mode="r")[2], 9)[:, ::-1],
    "overlapping": lambda path: as_strided(np.load(path, mmap_mode="r+"), (5, 7), (8, 16)),
    "broadcast": lambda path: np.broadcast_to(np.load(path, mmap_mode="r")[1], (4, 30)),
    "replaced": mapped_and_then(replace_file),
    "removed": mapped_and_then(os.remove),
}


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("name", MAPPED)
def test_a_worker_sees_the_numbers_of_a_mapped_view_wherever_it_is(name, order, tmp_path):
    np.save(tmp_path / "X.npy", np.arange(600.0).reshape((20, 30), order=order))
    view, seen = MAPPED[name](tmp_path / "X.npy"), []
    with parallel_config("loky"):
        team = Workers(lambda: view, 2)
        team.in_order(lambda shared, item: np.array([shared(), item]), [view, view], seen.append)
    np.testing.assert_array_equal(seen, [[view, view]] * 2)


def test_a_fit_and_its_bootstrap_take_a_transposed_map_to_worker_processes(tmp_path):
    X = problem(120, 60)[0]
    y = with_noise((X @ signals(40, 60, 3).T) ** 2)
    np.save(tmp_path / "X.npy", X.T.copy())
    view = np.load(tmp_path / "X.npy", mmap_mode="r").T
    with parallel_config("loky"):
        serial, parallel = (hwf.AnchoredAMP(n_jobs=n).fit(view, y) for n in (1, 2))
        bars = [bootstrap(serial, view, y, n_resamples=9, n_jobs=n, random_state=0) for n in (1, 2)]
    np.testing.assert_allclose(parallel.coef_, serial.coef_, atol=1e-6)
    np.testing.assert_allclose(bars[1].coefs, bars[0].coefs, atol=1e-6)


def test_a_map_travels_as_the_name_of_its_file(tmp_path):
    np.save(tmp_path / "X.npy", np.arange(1e5))
    view = sliding_window_view(np.load(tmp_path / "X.npy", mmap_mode="r"), 100)
    assert len(pickle.dumps(Packed(view))) < 2000


@pytest.mark.parametrize("change", [replace_file, os.remove])
def test_a_file_that_changes_during_the_fit_is_named(change, tmp_path):
    np.save(tmp_path / "X.npy", np.arange(600.0))

    def items():
        yield from range(2)
        change(tmp_path / "X.npy")
        yield from range(2)

    team = Workers(np.load(tmp_path / "X.npy", mmap_mode="r"), 2)
    with (
        parallel_config("loky"),
        pytest.raises(ValueError, match=r"X\.npy was replaced or removed"),
    ):
        team.in_order(lambda shared, item: shared[item], items(), lambda _: False)


def test_a_task_lets_go_of_its_arrays_without_the_garbage_collector():
    # joblib waits for a second at the end of a call if a worker still maps one of them.
    packed = Packed({"X": np.zeros((200, 200))})
    gc.disable()
    try:
        content = pickle.loads(pickle.dumps(packed)).unpacked()
        array = weakref.ref(content.pop("X"))
        assert array() is None
    finally:
        gc.enable()
