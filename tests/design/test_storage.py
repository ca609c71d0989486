"""Every way of holding X behaves as the matrix that it stands for."""

import pickle
import tracemalloc

import numpy as np
import pylops
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import hwf_sklearn as hwf
from hwf_sklearn._data.design.conditioning import balance, centre, normalise
from hwf_sklearn._data.design.duplicates import without_duplicates
from hwf_sklearn._data.inputs.validation import as_matrix

from ..helpers import (
    assert_exact,
    camera,
    every,
    fields,
    fit_quietly,
    problem,
    refining,
    signals,
    sized,
)


class Bare:
    """The least that an operator may be."""

    def __init__(self, X):
        self.shape, self.matvec, self.rmatvec = X.shape, X.dot, X.conj().T.dot


STORAGE = {
    "array": np.asarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "fortran": np.asfortranarray,
    "csr": sparse.csr_matrix,
    "coo": sparse.coo_array,
    "scipy": aslinearoperator,
    "pylops": lambda X: pylops.MatrixMult(X, dtype=X.dtype),
    "bare": Bare,
}


@fields
@pytest.mark.parametrize("storage", STORAGE)
@pytest.mark.parametrize("shape", [(60, 40), (40, 60)])
@pytest.mark.parametrize("copies", [True, False])
def test_design_is_the_conditioned_matrix(storage, dtype, shape, copies, monkeypatch):
    if not copies:
        monkeypatch.setattr("hwf_sklearn._data.design.stored._FREE_COPY_BYTES", 0)
    X = (problem(*shape, dtype=dtype)[0] + 2) * np.arange(1, shape[1] + 1)
    X[5] = 0
    used = np.delete(X, 5, axis=0)
    A = np.column_stack([(used - used.mean(axis=0)) / used.std(axis=0), np.ones(len(used))])
    exact = centre(balance(normalise(as_matrix(STORAGE[storage](X)))))
    x, z = (signals(3, length, length, dtype=dtype) for length in A.shape[::-1])
    for design, atol in ((exact, 1e-10), (exact.single, 1e-4)):
        index = np.array([[3, A.shape[1] - 1], [0, 3]])
        np.testing.assert_allclose(design.forward(x.astype(design.dtype)), x @ A.T, atol=atol)
        np.testing.assert_allclose(design.adjoint(z.astype(design.dtype)), z @ A.conj(), atol=atol)
        np.testing.assert_allclose(design.columns(index), A.T[index], atol=atol)
        np.testing.assert_allclose(design.energy(abs(z)), abs(z) @ abs(A) ** 2, atol=atol)


@refining
@fields
@pytest.mark.parametrize("storage", ["csr", "scipy", "pylops", "bare"])
def test_recovery(Estimator, dtype, storage):
    X, y, coef = problem(dtype=dtype)
    held = STORAGE[storage](X)
    model = Estimator().fit(held, y)
    assert_exact(model, coef)
    assert model.score(held, y) == pytest.approx(1)
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(model.transform(held))) @ coef[coef != 0], X @ coef
    )


@every
def test_operators_and_arrays_agree(Estimator):
    X, y, _ = problem(300, 20, 3)
    coefs = [
        fit_quietly(Estimator(random_state=0, **sized(Estimator, 3)), held, y).coef_
        for held in (X, Bare(X))
    ]
    np.testing.assert_allclose(*coefs, atol=1e-4)


@pytest.mark.parametrize("Estimator", [hwf.AnchoredAMP, hwf.HadamardWirtingerFlow])
def test_mostly_zero_matrix(Estimator):
    X, _, coef = problem(500, 1000, 10)
    X = sparse.csr_array(X * (np.random.default_rng(0).random(X.shape) < 0.1))
    assert_exact(Estimator().fit(X, (X @ coef) ** 2), coef)


def test_a_wrong_operator_is_named():
    X, y, _ = problem()
    broken = Bare(X)
    broken.rmatvec = lambda z: z
    with pytest.raises(ValueError, match="rmatvec returned 160 values"):
        hwf.AnchoredAMP().fit(broken, y)
    del broken.rmatvec
    with pytest.raises(ValueError, match="needs rmatvec"):
        hwf.AnchoredAMP().fit(broken, y)


def peak_bytes(model, X, y):
    tracemalloc.start()
    try:
        fit_quietly(model, X, y)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_large_x_is_never_copied_whole(tmp_path):
    X, y, coef = problem(1500, 6000, 10)
    np.save(tmp_path / "X.npy", X)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    for held, values in ((mapped, y), (aslinearoperator(X[:300]), y[:300])):
        model = hwf.AnchoredAMP()
        assert peak_bytes(model, held, values) < 0.25 * len(values) * X[0].nbytes
        assert_exact(model, coef)
    assert peak_bytes(hwf.HWFSupportSelector(10, refine=False, n_restarts=1), X, y) < X.nbytes / 8
    assert peak_bytes(hwf.AnchoredAMP(), X, y) < 0.75 * X.nbytes


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
def test_one_repeated_column_is_switched_off(dtype):
    X = problem(60, 12, 2, dtype=dtype)[0]
    assert without_duplicates(normalise(as_matrix(X))).active.all()
    X[:, 9] = -3.7 * X[:, 2]
    active = without_duplicates(normalise(as_matrix(X))).active
    np.testing.assert_array_equal(active, np.arange(12) != 9)


@pytest.mark.parametrize("storage", ["array", "csr", "scipy"])
@pytest.mark.parametrize("unit", [1e160, 1e-160])
def test_extreme_units(storage, unit):
    X, y, coef = problem()
    model = hwf.AnchoredAMP().fit(STORAGE[storage](X * unit), y)
    np.testing.assert_allclose(abs(model.coef_ * unit), abs(coef), atol=1e-12)


def test_masks_in_extreme_units():
    X, y, coef = camera()
    model = hwf.AnchoredAMP().fit(hwf.sensing.CodedDiffraction(X.masks * 1e160), y)
    np.testing.assert_allclose(abs(model.coef_ * 1e160), abs(coef), atol=1e-12)


def test_other_storage_costs_one_single_precision_copy_at_most():
    X, _, coef = problem(1000, 4000, 10)
    for held, entries in ((np.sign(X).astype(np.int8), X.size), (sparse.csr_array(X), X.size / 2)):
        model = hwf.AnchoredAMP()
        assert peak_bytes(model, held, (held @ coef) ** 2) < 4 * entries + 4e6
        assert_exact(model, coef)


def test_a_sparse_matrix_with_repeated_entries_is_read_and_left_alone():
    X, y, coef = problem()
    columns = np.tile(np.arange(200)[::-1], 2 * 160)
    held = sparse.csr_array(
        (np.tile(X[:, ::-1] / 2, 2).ravel(), columns.copy(), 400 * np.arange(161))
    )
    assert_exact(hwf.AnchoredAMP().fit(held, y), coef)
    np.testing.assert_array_equal(held.indices, columns)
