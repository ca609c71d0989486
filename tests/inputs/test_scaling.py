"""Changes of units, order and global phase change nothing that they should not."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hwf_sklearn import HadamardWirtingerFlow, Sparta
from hwf_sklearn.metrics import relative_error

from ..helpers import REFINING, fit_quietly, problem, refining

cases = {
    "Estimator": st.sampled_from(REFINING),
    "seed": st.integers(0, 10**6),
    "dtype": st.sampled_from([np.float64, np.complex128]),
    "noise": st.sampled_from([0, 0.05]),
}


def assert_same(first, second, tol=1e-4):
    assert relative_error(first, second) < tol
    np.testing.assert_array_equal(first != 0, second != 0)


def fitted(Estimator, seed, dtype, noise):
    X, y, _ = problem(240, seed=seed, dtype=dtype, noise=noise, signal="flat")
    return X, y, Estimator().fit(X, y).coef_


@given(**cases, exponent=st.floats(-12, 12))
def test_units(Estimator, seed, dtype, noise, exponent):
    X, y, coef = fitted(Estimator, seed, dtype, noise)
    scales = 10 ** np.random.default_rng(seed).uniform(-12, 12, X.shape[1])
    scaled = Estimator().fit(X * scales, y * 10**exponent).coef_
    assert_same(coef, scaled * scales / 10 ** (exponent / 2))


@given(**cases)
def test_row_order(Estimator, seed, dtype, noise):
    X, y, coef = fitted(Estimator, seed, dtype, noise)
    order = np.random.default_rng(seed).permutation(len(X))
    assert_same(coef, Estimator().fit(X[order], y[order]).coef_)


@given(**cases)
def test_column_order(Estimator, seed, dtype, noise):
    X, y, coef = fitted(Estimator, seed, dtype, noise)
    order = np.random.default_rng(seed).permutation(X.shape[1])
    assert_same(coef[order], Estimator().fit(X[:, order], y).coef_)


@given(Estimator=cases["Estimator"], seed=cases["seed"], angle=st.floats(0, 7))
def test_global_phase(Estimator, seed, angle):
    X, y, _ = problem(240, seed=seed, dtype=complex)
    turned = Estimator().fit(X * np.exp(1j * angle), y).coef_
    np.testing.assert_allclose(turned, Estimator().fit(X, y).coef_, atol=1e-9)


@refining
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("x_unit, y_unit", [(1e-12, 1e12), (1e12, 1e-12), (1e-25, 1), (1e25, 1)])
def test_extreme_units_in_single_precision(Estimator, dtype, x_unit, y_unit):
    X, y, coef = problem(dtype=dtype)
    model = Estimator().fit(X * np.float32(x_unit), y * np.float32(y_unit))
    assert_same(coef, model.coef_.astype(complex) * x_unit / y_unit**0.5)


@pytest.mark.parametrize(
    "model", [HadamardWirtingerFlow(refine=False, n_restarts=2, max_iter=50), Sparta(5)], ids=repr
)
def test_published_methods_ignore_units_too(model):
    X, y, _ = problem()
    scales = np.geomspace(1e-12, 1e12, X.shape[1])
    coef = fit_quietly(model, X, y).coef_
    assert_same(coef, fit_quietly(model, X * scales, y * 1e12).coef_ * scales / 1e6, 1e-8)
