"""Rows are taken for outliers or for saturated only where that describes y better."""

import numpy as np
import pytest
from scipy import sparse

import hwf_sklearn as hwf
from hwf_sklearn._data.design.conditioning import normalise
from hwf_sklearn._data.inputs.validation import as_matrix
from hwf_sklearn._squares.criterion import score_estimates
from hwf_sklearn._squares.law.detector import Measurements
from hwf_sklearn._squares.law.square import SquareLaw
from hwf_sklearn._squares.records.candidate import Estimates
from hwf_sklearn.metrics import relative_error

from ..helpers import SPARSE, assert_exact, fit_quietly, problem, refining, with_noise

papers = pytest.mark.parametrize("Estimator", SPARSE[:3])


def rare_flags(seed, dtype=float):
    """Four flags, each on 1% of the rows, have the strongest effects."""
    rng = np.random.default_rng(seed)
    X = np.c_[problem(1000, 10, seed=seed, dtype=dtype)[0], np.eye(100, 4).repeat(10, axis=0)]
    coef = np.r_[1, 0.5, np.zeros(8), rng.choice([-3, 3], 4)]
    return X, abs(X @ coef) ** 2 + 0.3 * rng.normal(size=1000), coef


@papers
@pytest.mark.parametrize("case", ["raw", "centred", "complex", "beside outliers"])
def test_rare_flags_are_columns_and_not_outliers(Estimator, case):
    X, y, coef = rare_flags(SPARSE.index(Estimator), complex if case == "complex" else float)
    if case == "beside outliers":
        y[50::70] = 40
    model = Estimator().fit(X - X.mean(axis=0) * (case == "centred"), y)
    assert model.support_[coef != 0].all() and relative_error(coef, model.coef_) < 0.05


@refining
@pytest.mark.parametrize("seed", range(3))
def test_the_upper_of_two_levels_is_not_saturation(Estimator, seed):
    X = 1.0 * (np.random.default_rng(seed).random((400, 12)) < 0.8)
    coef = 2.0 * (np.arange(12) == 2)
    assert_exact(Estimator(random_state=0).fit(X, (X @ coef) ** 2), coef)


def test_the_few_rows_of_a_rare_value_are_fitted():
    for X in np.random.default_rng(0).binomial(2, 0.2, (12, 100, 40)):
        model = fit_quietly(hwf.HadamardWirtingerFlow(), X, (0.8 - 1.177 * X[:, 5]) ** 2)
        assert model.residual_ < 1e-9


def test_a_fit_that_leaves_outliers_is_right_but_not_exact():
    X, y, coef = problem(300)
    y[::50] = 30
    assert_exact(hwf.SpartaSupport().fit(X, y), coef)
    design = normalise(as_matrix(X))
    fits = Estimates(design.from_coef(coef[None]), (X @ coef)[None])
    (score,) = score_estimates(
        design, Measurements(y[None], np.ones(1), SquareLaw, may_have_outliers=True), fits
    )
    assert (
        score.misfit.variance < 1e-25
        and score.explains
        and score.misfit.excuse_nats > 6
        and not score.is_exact
    )


@pytest.mark.parametrize("share, noise", [(0.1, 0.3), (0.3, 0.05), (0.03, 0.1)])
def test_real_saturation_is_kept_under_noise(share, noise):
    X, y, coef = problem(400, noise=noise, signal="flat")
    model = hwf.SpartaSupport().fit(X, np.minimum(y, np.quantile(y, 1 - share)))
    assert relative_error(coef, model.coef_) < 0.25 * noise


def test_an_entry_that_only_saturated_rows_see_is_not_claimed():
    X, _, coef = problem(400, 20, 3, signal="flat")
    X[:, 0], coef[0] = np.arange(400) < 30, 20
    y = (X @ coef) ** 2
    model = fit_quietly(hwf.SpartaSupport(), X, np.minimum(y, 3))
    assert model.support_[coef != 0].all() and not model.converged_


@pytest.mark.parametrize("dtype, noise", [(float, 0.3), (float, 1), (complex, 0.3)])
def test_a_rare_flag_does_not_keep_the_wrong_sign_or_phase(dtype, noise):
    for seed in range(110, 117):
        rng = np.random.default_rng(seed)
        X = np.c_[problem(1000, 10, seed=seed, dtype=dtype)[0], rng.random((1000, 4)) < 0.01]
        coef = np.r_[1, 0.5, np.zeros(8), rng.choice([-3, 3], 4)]
        y = abs(X @ coef) ** 2 + noise * rng.normal(size=1000)
        assert relative_error(coef, fit_quietly(hwf.SpartaSupport(), X, y).coef_) < 0.15


THREE = np.r_[1, -0.7, 0.5, np.zeros(27)]


@pytest.mark.parametrize("Estimator", [hwf.HadamardWirtingerFlow, hwf.HWFSupportSelector])
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("value, n_cells", [(7, 1), (20, 1), (1e6, 1), (-999, 3)])
def test_wrong_cells_of_x_do_not_spoil_a_square(Estimator, noise, value, n_cells):
    X = problem(300, 30)[0]
    y = with_noise((X @ THREE) ** 2, noise / 3)
    X[:n_cells, 0] = value
    model = Estimator(n_restarts=8).fit(X, y)
    assert relative_error(THREE, model.coef_) < 1e-9 + noise / 8


@pytest.mark.parametrize("case", ["complex", "sparse", "uncentred", "tall", "targets", "masked"])
def test_a_wrong_cell_is_found_in_any_x(case):
    X = problem(9000 if case == "tall" else 300, 30, dtype=complex if case == "complex" else float)[
        0
    ]
    coef = np.array([np.roll(THREE, 5), THREE]) if case == "targets" else THREE
    y = np.ma.array(with_noise(abs(X @ coef.T) ** 2, 0.02))
    X[4, 1] = -300
    X = X + 500 * (case == "uncentred")
    if case == "masked":
        y[10:40] = np.ma.masked
    model = hwf.SpartaSupport(n_restarts=8).fit(sparse.csr_array(X) if case == "sparse" else X, y)
    assert np.max(relative_error(coef, model.coef_)) < 0.02


def test_a_cell_that_is_far_out_and_right_keeps_its_row():
    X = problem(300, 30)[0]
    X[0, 0] = 40
    y = (X @ THREE) ** 2 + 0.1 * np.random.default_rng(0).normal(size=300)
    assert hwf.SpartaSupport().fit(X, y).predict(X)[0] == pytest.approx(y[0], abs=0.5)


def test_error_bars_leave_out_the_row_of_a_wrong_cell():
    X = problem(300, 30)[0]
    y = with_noise((X @ THREE) ** 2, 0.03)
    X[0, 0] = 1000
    bars = hwf.inspection.bootstrap(hwf.SpartaSupport().fit(X, y), X, y, random_state=0)
    assert 0 < bars.std.max() < 0.01


def test_p_values_leave_out_the_row_of_a_wrong_cell_that_is_found_late():
    """This y has few dim values, so its square is searched for only after its curves."""
    rng = np.random.default_rng(65)
    X = rng.normal(size=(200, 100))
    y = (X[:, :3] @ THREE[:3] + 2) ** 2 + 0.5 * rng.normal(size=200)
    X[0, 1] = 30
    found, told = (hwf.HWFSupportSelector(fdr=0.05).fit(X[top:], y[top:]) for top in (0, 1))
    np.testing.assert_allclose(np.log(found.pvalues_), np.log(told.pvalues_), rtol=1e-3, atol=1e-3)


def test_a_rare_flag_seldom_keeps_the_wrong_phase_under_heavy_noise():
    errors = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X = np.c_[problem(1000, 10, seed=seed, dtype=complex)[0], rng.random((1000, 4)) < 0.01]
        coef = np.r_[1, 0.5, np.zeros(8), rng.choice([-3, 3], 4)]
        y = abs(X @ coef) ** 2 + rng.normal(size=1000)
        errors.append(relative_error(coef, fit_quietly(hwf.SpartaSupport(), X, y).coef_))
    assert np.sum(np.array(errors) < 0.2) >= 24
