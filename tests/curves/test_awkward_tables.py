"""Columns, targets and rows as tables really have them: skewed, coded, discrete or dependent."""

import numpy as np
import pytest
from scipy.signal import lfilter

from hwf_sklearn.inspection import credible_sets

from ..helpers import fit_quietly
from .targets import Selector, columns

COEF = np.r_[1, -0.7, 0.5, np.zeros(17)]
seeds = pytest.mark.parametrize("rng", range(2), indirect=True)


@pytest.fixture
def rng(request):
    return np.random.default_rng(getattr(request, "param", 0))


def kept(X, y):
    """The selected columns, or none if no signal is found."""
    model = fit_quietly(Selector(), X, y)
    return columns(model) if model.fields_ else []


def series(rng, n):
    return lfilter([0.4], [1, -0.92], rng.normal(size=(500, n)), axis=0)[100:]


def test_skewed_columns_enter_by_their_ranks(rng):
    logs = rng.normal(size=(400, 20))
    model = Selector().fit(np.exp(2 * logs), logs @ COEF + 0.3 * rng.normal(size=400))
    new = rng.normal(size=(400, 20))
    assert columns(model)[:3] == [0, 1, 2] and len(columns(model)) <= 4
    assert model.score(np.exp(2 * new), new @ COEF) > 0.97


@pytest.mark.parametrize("count", [3, 50])
def test_a_code_for_missing_values_hides_no_column(rng, count):
    X = rng.normal(size=(300, 20))
    y, X[:count, 0] = X @ COEF + 0.2 * rng.normal(size=300), -999
    model = Selector().fit(X, y)
    assert columns(model) == [0, 1, 2] and model.score(X[count:], y[count:]) > 0.93


def test_one_wild_value_of_y_hides_no_column(rng):
    X = rng.normal(size=(300, 20))
    y = np.exp(-((X @ COEF) ** 2)) + 0.04 * rng.normal(size=300)
    model = Selector().fit(X, np.r_[9999, y[1:]])
    assert columns(model) == [0, 1, 2] and model.score(X, y) > 0.9


def test_a_heavy_tailed_y_is_predicted_by_its_mean_and_not_its_median(rng):
    X = rng.normal(size=(600, 20))
    model = Selector().fit(X, np.exp(X @ COEF + rng.normal(size=600)))
    ratios = model.predict(X) / np.exp(X @ COEF + 0.5)
    assert columns(model) == [0, 1, 2] and 0.8 < np.median(ratios) < 1.25


def test_a_logistic_label_does_not_turn_back_far_out(rng):
    X = rng.normal(size=(200, 10))
    model = Selector().fit(X, 2 * X[:, 0] + rng.logistic(size=200) > 0)
    low, high = model.predict(np.outer([-6, 6], np.eye(10)[0]))
    assert low < 0.05 and high > 0.95


@pytest.mark.parametrize("n_others", [0, 10])
def test_every_level_of_a_factor_gets_its_mean(rng, n_others):
    levels = rng.integers(12, size=400)
    X, means = np.c_[np.eye(12)[levels], rng.normal(size=(400, n_others))], 3 * rng.normal(size=12)
    model = Selector().fit(X, means[levels] + 0.3 * rng.normal(size=400))
    assert model.score(X, means[levels]) > 0.99 and not model.support_[12:].any()


def test_two_genotypes_that_act_only_together_are_found(rng):
    X = rng.binomial(2, 0.5, (800, 20))
    is_one_mixed = (X[:, 0] == 1) != (X[:, 1] == 1)
    assert kept(X, rng.random(800) < np.where(is_one_mixed, 0.8, 0.2)) == [0, 1]


@seeds
def test_unrelated_series_give_no_column(rng):
    assert kept(series(rng, 30), series(rng, 1)[:, 0]) == []


@seeds
def test_shuffled_series_give_only_their_own_columns(rng):
    X, order = series(rng, 20), rng.permutation(400)
    assert kept(X[order], (2 * X @ COEF + series(rng, 1)[:, 0])[order]) == [0, 1, 2]


@seeds
def test_what_visits_of_a_subject_share_is_no_evidence(rng):
    subjects = np.arange(60).repeat(6)
    X = rng.normal(size=(60, 20))[subjects] + 0.2 * rng.normal(size=(360, 20))
    shared, noise = rng.normal(size=60)[subjects], 0.3 * rng.normal(size=360)
    model = fit_quietly(Selector(), X, 2 * X @ COEF + shared + noise)
    independent = Selector().fit(X, 2 * X @ COEF + rng.permutation(shared) + noise)
    assert columns(model) == [0, 1, 2] and model.error_ > 1.3 * independent.error_
    assert kept(X, shared > 0) == []


def test_close_neighbours_in_a_narrow_table_take_no_signal(rng):
    X = rng.normal(size=(400, 3))
    y = X[:, 0] + X[:, 1] ** 2 + np.sin(2 * X[:, 2])
    model = Selector().fit(X, y + 0.2 * rng.normal(size=400))
    assert columns(model) == [0, 1, 2] and model.score(X, y) > 0.98


def test_curves_on_the_near_equals_of_a_squares_columns_do_not_pass_for_the_answer(rng):
    X = np.repeat(rng.normal(size=(300, 10)), 2, axis=1) + 0.02 * rng.normal(size=(300, 20))
    y = abs(X[:, 0] - X[:, 4]) + 0.3 * rng.normal(size=300)
    with pytest.warns(UserWarning) as caught:
        model = Selector().fit(X, y)
    assert "The columns are uncertain: 0, 1, 4 and 5 " in str(caught[-1].message)
    assert not model.converged_ and model.link_ is not None
    assert list(map(sorted, credible_sets(model, X, y).sets)) == [[0, 1], [4, 5]]


def test_rows_that_are_equal_by_chance_are_no_copies():
    rng = np.random.default_rng(0)
    is_ill = rng.random(600) < 0.35
    grades = np.where(is_ill[:, None], rng.integers(1, 11, (600, 6)), rng.geometric(0.85, (600, 6)))
    model = Selector().fit(grades, is_ill)
    assert model.converged_ and model.score(grades, is_ill) > 0.9 and model.support_.sum() > 2
