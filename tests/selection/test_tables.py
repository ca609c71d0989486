"""The sparse estimators on design matrices that are correlated, uncentred or unevenly scaled."""

import itertools
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import least_squares
from scipy.sparse.linalg import aslinearoperator
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV
from sklearn.preprocessing import PolynomialFeatures, scale

import hwf_sklearn as hwf
from hwf_sklearn._squares.criterion import fit_nats
from hwf_sklearn.metrics import relative_error

from ..helpers import (
    SPARSE,
    assert_exact,
    correlated,
    fit_quietly,
    planted,
    problem,
    refining,
    with_noise,
)

RNG = np.random.default_rng(0)
CANCER = load_breast_cancer().data
STEERING = np.exp(2j * np.pi * np.outer(np.arange(24), np.arange(96)) / 96)
TABLES = {
    "correlated": correlated(rho=0.99),
    "complex": correlated(dtype=complex),
    "raw": CANCER,
    "standardised": scale(CANCER),
    "products": PolynomialFeatures(include_bias=False).fit_transform(scale(load_wine().data)),
    "heavy tails": RNG.lognormal(size=(200, 150)),
    "smooth basis": scale(np.exp(-((RNG.random((200, 1)) * 50 - np.arange(50)) ** 2) / 5)),
    "steering": np.exp(2j * np.pi * RNG.random((150, 24))) @ STEERING,
    "low rank": RNG.normal(size=(200, 30)) @ RNG.normal(size=(30, 150)),
}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@refining
@pytest.mark.parametrize("name", TABLES)
def test_a_signal_on_a_table_is_recovered_exactly(Estimator, name):
    X = TABLES[name]
    coef = planted(X)
    # Where the columns are dependent, a dense signal fits exactly too.
    prior = {"prior": "sparse"} if Estimator is hwf.PhaseRetrieval and name == "low rank" else {}
    model = Estimator(random_state=0, **prior).fit(X, abs(X @ coef) ** 2)
    assert_exact(model, coef)
    assert model.offset_ == 0


@pytest.mark.parametrize("name", TABLES)
def test_noise_leaves_the_true_support(name):
    X = TABLES[name]
    coef = planted(X, seed=1)
    y = abs(X @ coef) ** 2
    model = hwf.HWFSupportSelector().fit(X, with_noise(y, 0.02 * np.median(y) / y.std()))
    np.testing.assert_array_equal(model.support_, coef != 0)
    assert model.offset_ == 0 and relative_error(coef * X.std(0), model.coef_ * X.std(0)) < 0.05


@pytest.mark.parametrize("wrap", [sparse.csr_array, aslinearoperator, np.float32])
def test_any_storage_of_a_table_will_do(wrap):
    X = TABLES["smooth basis"]
    coef = planted(X)
    model = hwf.SpartaSupport().fit(wrap(X), (X @ coef) ** 2)
    assert_exact(model, coef, tol=1e-4)
    assert model.solver_ == "stepwise"


def test_a_sparse_table_is_not_made_dense(rng):
    rows, columns = rng.integers(0, [[4000], [3000]], (2, 60_000))
    X = sparse.csc_array((rng.normal(size=60_000), (rows, columns)), (4000, 3000))
    tracemalloc.start()
    fit_quietly(hwf.HWFSupportSelector(n_restarts=2, max_iter=8), X, rng.normal(size=4000) ** 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.4 * 8 * 4000 * 3000


@pytest.mark.parametrize(
    "model, solver",
    [
        (hwf.HadamardWirtingerFlow(), "hwf"),
        (hwf.HadamardWirtingerFlow(refine=False, n_restarts=1, tol=1e-4), "hwf"),
        (hwf.SpartaSupport(), "sparta"),
        (hwf.HWFSupportSelector(), "sparta"),
        (hwf.AnchoredAMP(), "amp"),
    ],
)
def test_each_estimator_runs_its_own_method_first(model, solver):
    X, y, _ = problem(300, 100, 4)
    assert model.fit(X, y).solver_ == solver
    assert model.fit(X, np.c_[y, 2 * y]).solver_.tolist() == [solver, solver]


def test_spartas_step_does_not_diverge_on_correlated_columns(monkeypatch):
    monkeypatch.setattr("hwf_sklearn._data.design.setup.Setup.suits_stepwise", False)
    X = TABLES["standardised"]
    model = fit_quietly(hwf.SpartaSupport(n_restarts=4), X, (X @ planted(X)) ** 2)
    assert model.solver_ == "sparta" and model.support_.any() and model.loss_curve_.max() < 1


def test_two_columns_that_act_only_as_a_pair_are_found(rng):
    X = rng.normal(size=(200, 300)).cumsum(axis=1)
    coef = np.zeros(300)
    coef[[20, 90, 250, 253]] = 0.3, -0.1, 0.06, -0.06
    model = fit_quietly(hwf.HWFSupportSelector(), X, with_noise((X @ coef) ** 2, 0.01))
    np.testing.assert_array_equal(model.support_, coef != 0)


def test_a_column_with_one_heavy_row_is_found_whatever_that_does_to_its_sign():
    X, _, coef = problem(200, 100, 4)
    coef[coef != 0] = 1.3, -1.2, 1, 0.6
    heavy = np.flatnonzero(coef)[-1]
    for row in range(6):
        table = X + X[:, :1]
        table[row, heavy] = -4 * (table[row] @ coef) / coef[heavy]
        assert_exact(hwf.SpartaSupport().fit(table, (table @ coef) ** 2), coef)


def test_columns_that_only_turn_the_sign_of_a_row_are_dropped():
    X = np.hstack([correlated(), np.eye(200)[:, :3]])
    coef = np.r_[planted(correlated()), 0, 0, 0]
    guess = np.r_[coef[:-3], -2 * (X @ coef)[:3]]
    assert_exact(hwf.SpartaSupport().fit(X, (X @ coef) ** 2, coef_init=guess), coef)


def test_dependent_columns_give_the_sparsest_exact_signal(rng):
    X = np.hstack([np.eye(4)[levels] for levels in rng.integers(0, 4, (10, 300))])
    for seed in range(4):
        coef = np.zeros(40)
        coef[[1, 6, 11, 20, 33]] = planted(np.eye(5), 5, seed)
        assert_exact(hwf.HadamardWirtingerFlow().fit(X, (X @ coef) ** 2), coef)


@refining
def test_columns_that_y_cannot_tell_apart_are_named(Estimator, rng):
    X, y, coef = problem(250, 100, 6)
    first = abs(coef).argmax()
    X = pd.DataFrame(X).add_prefix("c").assign(copy=X[:, first] + 1e-3 * rng.normal(size=250))
    assert_exact(Estimator().fit(X, y), np.r_[coef, 0])
    with pytest.warns(ConvergenceWarning, match=f"Columns 'c{first}' and 'copy' of X are so alike"):
        model = Estimator(n_restarts=4).fit(X, with_noise(y))
    assert not model.converged_ and model.error_ > 0.25


def test_an_exact_fit_on_dependent_columns_is_not_converged():
    X = correlated()
    X[:, 9] = X[:, 40] + X[:, 80]
    with pytest.warns(ConvergenceWarning, match="Columns 9, 40 and 80 of X"):
        hwf.HWFSupportSelector().fit(X, (X[:, 40] - 2 * X[:, 80]) ** 2)


def test_groups_of_columns_that_share_no_rows_have_a_free_sign(rng):
    X = np.exp(-((rng.random((300, 1)) * 60 - np.arange(60)) ** 2) / 10)
    y = with_noise((X[:, [5, 9, 48, 53]] @ [1, 0.7, 1, 0.8]) ** 2, 0.0003)
    with pytest.warns(ConvergenceWarning, match="Two signals fit alike"):
        hwf.HWFSupportSelector(fit_offset=False).fit(X, y)


def residual_on(X, y, columns):
    B = X[:, columns]
    starts = itertools.product([1], *[[1, -1]] * (len(columns) - 1))
    return min(least_squares(lambda x: (B @ x) ** 2 - y, start).cost for start in starts)


def test_a_smaller_size_gives_the_best_columns_and_not_the_largest():
    X = correlated(150, 8, 0.9)
    X[:, 1] = X[:, 0] + 0.05 * X[:, 7][::-1]
    y = (X @ [3, -3, 0, 0, 1, 0, 0, 0.6]) ** 2
    chosen = fit_quietly(hwf.HWFSupportSelector(2), X, y).get_support(indices=True)
    best = min(itertools.combinations(range(8), 2), key=lambda pair: residual_on(X, y, pair))
    assert tuple(chosen) == best == (4, 7)


@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_larger_size_keeps_the_true_columns(noise):
    X = TABLES["standardised"]
    coef = planted(X, seed=1)
    model = hwf.HWFSupportSelector(9).fit(X, with_noise((X @ coef + 1) ** 2, noise))
    assert model.support_.sum() == 9 and model.support_[coef != 0].all()
    assert abs(model.offset_) == pytest.approx(1, abs=0.05)


def test_a_real_column_is_predicted_from_its_square_about_as_well_as_from_its_value(rng):
    table, scores, sizes = scale(rng.permutation(CANCER)), [], []
    for column in (5, 7, 9, 26):
        X, field = np.delete(table, column, axis=1), table[:, column]
        ours = fit_quietly(hwf.HWFSupportSelector(n_restarts=2), X[:400], field[:400] ** 2)
        predicted = (
            X[400:] @ ours.coef_,
            LassoCV(max_iter=10**5).fit(X[:400], field[:400]).predict(X[400:]),
        )
        scores.append([np.corrcoef(predicted, field[400:])[0, 1] ** 2 for predicted in predicted])
        sizes.append(ours.support_.sum())
    ours, lasso = np.mean(scores, axis=0)
    assert ours > lasso - 0.03 and np.median(sizes) < 15


@given(
    st.sampled_from(SPARSE),
    st.sampled_from([1, 2, 5, 40, 110]),
    st.sampled_from([1, 2, 3, 12]),
    st.sampled_from([np.cumsum, lambda X, axis: X > 0.5, lambda X, axis: X[:, :1] + 0 * X]),
    st.sampled_from(["auto", True, False]),
    st.booleans(),
)
@settings(max_examples=40)
def test_any_small_table_gives_a_finite_fit(Estimator, m, n, reshape, offset, positive):
    rng = np.random.default_rng([m, n])
    X, y = reshape(rng.normal(size=(m, n)), axis=1), rng.exponential(size=m)
    model = Estimator(n_restarts=3, max_iter=8, fit_offset=offset, positive=positive)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        assert np.isfinite(model.fit(X, y).predict(X)).all()
    assert (offset or model.offset_ == 0) and (not positive or model.coef_.min() >= 0)


def test_rounding_does_not_choose_between_exact_fits():
    rounding = 1e-27
    misfits, dof = rounding * np.array([0.8, 0.01]), np.array([34, 35])
    sparser, denser = fit_nats(misfits, 300, dof, 1.0, rounding)
    assert sparser < denser
