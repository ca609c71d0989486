"""Rows are taken for outliers or for saturated only where that describes y better."""

import numpy as np
import pytest

import hwf_sklearn as hwf
from hwf_sklearn._criterion import score_estimates
from hwf_sklearn._design.conditioning import normalise
from hwf_sklearn._inputs.validation import as_matrix
from hwf_sklearn._law.detector import Measurements
from hwf_sklearn._law.square import SquareLaw
from hwf_sklearn._records.candidate import Estimates
from hwf_sklearn.metrics import relative_error

from ..helpers import SPARSE, assert_exact, fit_quietly, problem, refining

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
    for seed in range(110, 124):
        rng = np.random.default_rng(seed)
        X = np.c_[problem(1000, 10, seed=seed, dtype=dtype)[0], rng.random((1000, 4)) < 0.01]
        coef = np.r_[1, 0.5, np.zeros(8), rng.choice([-3, 3], 4)]
        y = abs(X @ coef) ** 2 + noise * rng.normal(size=1000)
        assert relative_error(coef, fit_quietly(hwf.SpartaSupport(), X, y).coef_) < 0.15
