"""The selector keeps every column that a sum of curves needs, under each of its options."""

import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy import sparse
from scipy.special import expit
from sklearn.datasets import load_wine
from sklearn.exceptions import ConvergenceWarning

import hwf_sklearn as hwf
from hwf_sklearn.inspection import bootstrap, credible_sets

from ..helpers import fit_quietly
from .targets import Selector, columns

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RNG = np.random.default_rng(0)
X, NEW, NOISE = RNG.normal(size=(400, 24)), RNG.normal(size=(400, 24)), RNG.normal(size=400)
USED = [0, 3, 6, 9]


def mean_of(X):
    return X[:, 0] + 1.5 * X[:, 3] ** 2 + X[:, 6] * X[:, 9]


Y = mean_of(X) + 0.3 * NOISE


@pytest.fixture(scope="module")
def model():
    return Selector().fit(X, Y)


@pytest.mark.parametrize(
    "size, law",
    [
        (2, lambda x: x[0] + x[1] ** 2),
        (4, lambda x: x[0] * x[1] - x[2] * x[3]),
        (3, lambda x: np.sin(2 * x[0]) + abs(x[1]) + np.tanh(2 * x[2])),
        (3, lambda x: np.where(x[0] > 0, x[1], x[2])),
        (2, lambda x: x[0] * x[1] > 0),
        (3, lambda x: x[0] ** 2 + x[1] ** 2 + x[2] ** 2 > 2.4),
    ],
    ids=["line and square", "products", "curves", "switch", "same sign", "ball"],
)
def test_every_column_of_a_law_is_kept_and_no_other(size, law):
    model = Selector().fit(X, law(X.T + 0.05 * NOISE))
    assert columns(model) == list(range(size)) and model.score(NEW, law(NEW.T)) > 0.75


def test_a_product_is_found_among_thousands_of_columns():
    wide = np.random.default_rng(1).normal(size=(300, 2000))
    assert columns(Selector().fit(wide, wide[:, 70] * wide[:, 1900] > 0)) == [70, 1900]


def test_the_fields_add_up_to_the_prediction_with_the_largest_first(model):
    terms = np.array([field(NEW) for field in model.fields_])
    np.testing.assert_allclose(terms.sum(axis=0).clip(Y.min(), Y.max()), model.predict(NEW))
    assert (np.diff([field(X).var() for field in model.fields_]) <= 0).all()
    assert model.score(NEW, mean_of(NEW)) > 0.94
    assert sorted({j for field in model.fields_ for j in field.columns}) == USED == columns(model)
    (square,) = (field for field in model.fields_ if field.columns.tolist() == [3])
    np.testing.assert_array_equal(square.field(NEW), NEW[:, 3])
    np.testing.assert_allclose(model.fields_[1](pd.DataFrame(NEW)), terms[1])
    with pytest.raises(ValueError, match="needs all 24"):
        model.fields_[0](model.transform(NEW))


def test_the_fields_of_a_label_add_up_to_its_log_odds():
    model = Selector().fit(X, np.where(Y > 1, "yes", "no"))
    log_odds = sum(field(NEW) for field in model.fields_)
    np.testing.assert_allclose(model.predict(NEW), expit(log_odds), atol=1e-4)
    assert columns(model) == USED


def test_a_square_is_one_field_and_no_signal_is_none():
    square, nothing = fit_quietly(Selector(), X, np.c_[(X[:, 1] - X[:, 2]) ** 2, NOISE]).fields_
    np.testing.assert_allclose(square[0](NEW), (NEW[:, 1] - NEW[:, 2]) ** 2, atol=1e-9)
    assert len(square) == 1 and square[0].columns.tolist() == [1, 2] and nothing == []


def test_one_field_sums_the_others_up(model):
    assert np.flatnonzero(model.coef_).tolist() == USED
    summary = model.link_(abs(model.predict_field(X)))
    assert 0.6 < np.corrcoef(summary, Y)[0, 1] ** 2 < model.score(X, Y)


def test_the_error_is_that_of_the_centred_prediction(model):
    error = np.std(model.predict(X) - mean_of(X)) / np.std(mean_of(X))
    assert model.converged_ and error / 2 < model.error_ < 2 * error


def test_no_prediction_leaves_the_range_of_y(model):
    far = model.predict(100 * NEW)
    assert Y.min() <= far.min() < far.max() <= Y.max()


def test_the_fields_are_saved_by_public_names(model):
    saved = pickle.dumps(model)
    assert b"_curves" not in saved and b"scipy" not in saved and len(saved) < X.nbytes / 10
    np.testing.assert_array_equal(pickle.loads(saved).predict(NEW), model.predict(NEW))


@pytest.mark.parametrize("convert", [np.float32, sparse.csr_array, lambda X: 1e6 + X * 1e-3])
def test_the_form_of_x_changes_no_prediction(model, convert):
    other = Selector().fit(convert(X), Y)
    np.testing.assert_allclose(other.predict(convert(NEW)), model.predict(NEW), atol=0.05)


@pytest.mark.parametrize("real", [False, True])
def test_complex_fields_are_found(real):
    table = (X + 1j * NEW) / 2**0.5
    first, second = table[:, 0] + (1 if real else 1j) * table[:, 3], table[:, 6] - table[:, 9]
    y = 4 * np.exp(-(abs(first) ** 2)) + abs(second) + 0.2 * NOISE
    model = Selector(real=real).fit(table, y)
    assert [field.columns.tolist() for field in model.fields_] == [[0, 3], [6, 9]]
    assert np.array_equal(credible_sets(model, table, y).sets, np.c_[USED])


@pytest.mark.parametrize(
    "options, expected",
    [
        ({"groups": np.arange(24) // 2}, [0, 1, 2, 3, 6, 7, 8, 9]),
        ({"always_select": [0, 20]}, [*USED, 20]),
        ({"n_nonzero_coefs": 4, "warm_start": True}, USED),
    ],
)
def test_options_hold_for_several_fields(options, expected):
    model = Selector(**options).fit(X, Y)
    assert columns(model) == expected == columns(model.fit(X, Y))


def test_a_size_cuts_the_weakest_or_adds_the_most_related():
    assert columns(Selector(3).fit(X, Y - 0.3 * X[:, 0])) == [3, 6, 9]
    table = X.copy()
    table[:, 15] += X[:, 0]
    assert columns(Selector(5).fit(table, Y)) == [*USED, 15]


def test_rows_of_little_weight_decide_nothing():
    is_old = np.arange(400) < 150
    y = np.where(is_old, 3 * X[:, 12], Y)
    assert columns(Selector().fit(X, y, sample_weight=np.where(is_old, 1e-5, 1))) == USED


def test_targets_share_a_support_and_any_number_of_jobs_gives_one_result():
    targets = np.c_[Y, X[:, 0] * X[:, 3] + np.sin(X[:, 6]) + 0.3 * NOISE]
    shared = Selector(shared_support=True).fit(X, targets)
    assert (shared.support_ == np.isin(np.arange(24), USED)).all()
    apart = Selector().fit(X, targets)
    assert np.flatnonzero(apart.support_[1]).tolist() == [0, 3, 6]
    with parallel_config(backend="threading"):
        np.testing.assert_array_equal(
            Selector(n_jobs=2).fit(X, targets).predict(X), apart.predict(X)
        )


def test_a_limit_on_the_fields_holds_and_what_it_leaves_out_is_named():
    with pytest.warns(ConvergenceWarning, match="not through 2 linear combinations"):
        assert len(Selector(max_fields=2).fit(X, Y).fields_) == 2
    y = np.exp(X[:, 0]) + 0.1 * NOISE
    single = Selector(max_fields=1).fit(np.exp(X), y)
    np.testing.assert_array_equal(single.predict(X), single.link_(abs(single.predict_field(X))))
    with pytest.raises(ValueError, match="'max_fields' parameter"):
        Selector(max_fields=0).fit(X, Y)


@pytest.mark.parametrize("Estimator", [hwf.HadamardWirtingerFlow, hwf.SpartaSupport])
@pytest.mark.parametrize("y", [Y, X[:, 0] + X[:, 1] + 0.15 * X[:, 2] ** 2 + 0.1 * NOISE])
def test_a_regressor_has_one_field_and_is_not_converged_beside_another(Estimator, y):
    with pytest.warns(ConvergenceWarning, match="not through one linear combination"):
        model = Estimator(fit_link="auto", n_restarts=1).fit(X, y)
    np.testing.assert_array_equal(model.predict(X), model.link_(abs(model.predict_field(X))))


def test_the_path_the_sets_and_the_bootstrap_use_all_fields(model):
    path = hwf.sparsity_path(X, Y, n_restarts=1, max_nonzero_coefs=6)
    assert path.criteria.argmin() == 3 and path.losses[3] < 0.03 < path.losses[2]
    assert np.array_equal(credible_sets(model, X, Y).sets, np.c_[USED])
    frequency = bootstrap(model, X, Y, n_resamples=4, random_state=0).support_frequency
    assert (frequency[USED] == 1).all() and frequency.sum() < 4.6


def test_a_near_twin_shares_the_set_of_a_column_in_a_product():
    table = X.copy()
    table[:, 20] = X[:, 9] + 0.01 * X[:, 20]
    sets = credible_sets(Selector().fit(table, Y), table, Y).sets
    assert sorted(map(sorted, sets)) == [[0], [3], [6], [9, 20]]


def test_a_tall_table_gets_several_fields_and_a_weak_column():
    rng = np.random.default_rng(0)
    tall = rng.normal(size=(20_000, 24))
    y = mean_of(tall) + 0.015 * tall[:, 20] + 0.3 * rng.normal(size=len(tall))
    assert columns(Selector().fit(tall, y)) == [*USED, 20]


def test_a_search_that_runs_out_of_time_keeps_its_best_fit(monkeypatch):
    clock, steps = [0.0], []
    for module in ("_runtime.monitor", "_estimator.base", "_estimator.choice.run", "_squares.call"):
        monkeypatch.setattr(f"hwf_sklearn.{module}.now", lambda: clock[0])
    monkeypatch.setattr("hwf_sklearn._squares.multistart.loop.now", lambda: clock[0])
    larger = hwf._curves.growth.Growth._larger

    def slow(self, *arguments):
        steps.append(1)
        clock[0] = 99.0 * (len(steps) > 2)
        return larger(self, *arguments)

    monkeypatch.setattr(hwf._curves.growth.Growth, "_larger", slow)
    with pytest.warns(ConvergenceWarning, match="time ran out"):
        model = Selector(max_time=10).fit(X, Y)
    assert len(model.fields_) > 1 and model.score(X, Y) > 0.7 and model.error_ == np.inf


def test_many_weak_columns_count_in_the_error():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(400, 200))
    field = table[:, :3].sum(axis=1) + table[:, 3:93] @ rng.choice([-0.12, 0.12], 90)
    with pytest.warns(ConvergenceWarning, match="each is too weak"):
        model = Selector().fit(table, field + 0.5 * rng.normal(size=400))
    error = np.sqrt(2 - 2 * abs(np.corrcoef(model.predict_field(table), field)[0, 1]))
    assert error > 0.4 and error / 1.5 < model.error_ < 1.5 * error


def test_a_failed_square_is_tried_again_on_the_columns_of_the_curves():
    rng = np.random.default_rng(0)
    wins = []
    for _ in range(4):
        table = np.c_[rng.choice([-1, 1], 200), rng.normal(size=(200, 19))]
        model = Selector(max_iter=1).fit(table, (2 * table[:, 0] + 0.5 * table[:, 1]) ** 2)
        wins.append(model.link_ is None and model.error_ < 1e-9)
    assert all(wins)


@pytest.mark.parametrize("label", [0, 1, 2])
def test_the_path_of_a_real_target_is_lowest_where_the_selector_ends(label):
    table, classes = load_wine(return_X_y=True)
    model = Selector().fit(table, classes == label)
    path = hwf.sparsity_path(table, classes == label, n_restarts=1, max_nonzero_coefs=8)
    assert path.criteria.argmin() + 1 == model.support_.sum()
    np.testing.assert_allclose(path.coefs[:, path.criteria.argmin()], model.coef_)
