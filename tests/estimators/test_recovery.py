import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

import hwf_sklearn as hwf
from hwf_sklearn.metrics import relative_error

from ..helpers import assert_exact, fields, fit_quietly, problem, refining, signals


@refining
@pytest.mark.parametrize("dtype", [np.float64, np.complex128, np.float32, np.complex64])
def test_exact_recovery(Estimator, dtype):
    X, y, coef = problem(500, 1000, 10, dtype=dtype)
    X.flags.writeable = y.flags.writeable = False
    model = Estimator().fit(X, y)
    tol = 1e3 * np.finfo(dtype).eps
    assert_exact(model, coef, tol)
    assert model.coef_.dtype == dtype
    peak = model.coef_[abs(model.coef_).argmax()]
    assert peak.real > 0 and peak.imag == 0
    assert model.residual_ < tol
    assert model.loss_curve_.shape == (model.n_iter_,)
    np.testing.assert_allclose(model.predict(X), y, atol=10 * tol)


@refining
@fields
@pytest.mark.parametrize("m, n", [(10, 1), (40, 3), (200, 20), (500, 60)])
def test_dense_signals(Estimator, dtype, m, n):
    X, y, coef = problem(m, n, n, dtype=dtype)
    assert_exact(Estimator().fit(X, y), coef)


@refining
def test_amplitudes(Estimator):
    X, y, coef = problem()
    model = Estimator(measurement="amplitude").fit(X, np.sqrt(y))
    assert_exact(model, coef)
    np.testing.assert_allclose(model.predict(X), np.sqrt(y), atol=1e-9)


def test_random_start_is_seeded():
    X, y, coef = problem(300, 100, 3)
    first, again, other = (
        hwf.HadamardWirtingerFlow(init="random", random_state=seed).fit(X, y) for seed in (0, 0, 1)
    )
    assert_exact(first, coef)
    np.testing.assert_array_equal(first.loss_curve_, again.loss_curve_)
    assert not np.array_equal(first.loss_curve_, other.loss_curve_)


@pytest.mark.parametrize("m, k, dtype", [(200, 20, float), (500, 80, float), (200, 10, complex)])
def test_amp_needs_few_measurements(m, k, dtype):
    X, y, coef = problem(m, 1000, k, dtype=dtype)
    assert_exact(hwf.AnchoredAMP().fit(X, y), coef)


def test_sets_of_anchors_solve_what_single_anchors_cannot(monkeypatch):
    monkeypatch.setattr("hwf_sklearn._data.design.setup.Setup.suits_stepwise", False)
    X, y, coef = problem(110, 1000, 12, dtype=complex, seed=2)
    assert not fit_quietly(hwf.AnchoredAMP(n_restarts=15), X, y).converged_
    assert_exact(hwf.AnchoredAMP().fit(X, y), coef)


@fields
@pytest.mark.parametrize(
    "model",
    [
        hwf.Sparta(5),
        hwf.Sparta(),
        hwf.SparseWirtingerFlow(5),
        hwf.SparseAltMinPhase(5),
        hwf.PRGAMP(random_state=0),
        hwf.SpartaSupport(5, refine=False, n_restarts=4),
        hwf.SpartaSupport(refine=False, n_restarts=2, max_iter=200),
        hwf.HWFSupportSelector(5, refine=False, n_restarts=4),
        hwf.HadamardWirtingerFlow(refine=False, n_restarts=2, max_iter=3000),
    ],
    ids=repr,
)
def test_published_methods_recover(model, dtype):
    X, y, coef = problem(2500, 40, 5, signal="flat", dtype=dtype)
    model.fit(X, y)
    assert model.converged_ and relative_error(coef, model.coef_) < 0.01
    np.testing.assert_array_equal(model.support_, coef != 0)


def test_n_nonzero_coefs_bounds_a_regressor():
    X, y, coef = problem(signal="flat")
    assert_exact(hwf.SpartaSupport(10**6).fit(X, y), coef)
    with pytest.warns(ConvergenceWarning, match="more entries than n_nonzero_coefs"):
        model = hwf.SpartaSupport(3).fit(X, y)
    assert np.count_nonzero(model.coef_) == 3 and coef[model.support_].all()


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("size", [1, 5, 12, 200])
def test_selector_keeps_exactly_as_many_as_asked(size, refine, noise):
    X, y, coef = problem(signal="flat", noise=noise)
    model = fit_quietly(hwf.HWFSupportSelector(size, refine=refine, n_restarts=4), X, y)
    assert model.transform(X).shape == (len(X), size)
    assert not model.coef_[~model.support_].any()
    if refine:
        assert np.count_nonzero(coef[model.support_]) == min(size, 5)


@refining
@fields
def test_many_targets(Estimator, dtype):
    X, coef = problem(dtype=dtype)[0], signals(7, dtype=dtype)
    coef *= np.array([1, 1e-6, 0, 1e6, 1, 1, 1])[:, None]
    y = abs(X @ coef.T) ** 2
    model = Estimator().fit(X, y)
    assert_exact(model, coef)
    assert model.converged_.shape == model.residual_.shape == (7,) and len(model.loss_curve_) == 7
    np.testing.assert_array_equal(model.get_support(), coef.any(axis=0))
    np.testing.assert_allclose(model.predict(X), y, rtol=1e-6)
