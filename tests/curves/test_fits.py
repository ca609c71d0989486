"""A link is learnt where y is no square, under every option, and is not where y is one."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV

import hwf_sklearn as hwf
from hwf_sklearn import HWFSupportSelector
from hwf_sklearn.inspection import bootstrap, credible_sets

from ..helpers import camera, every, fit_quietly, problem, quick, with_noise
from .targets import LINKS, TRUE, Selector, columns, field_error, papers, peak, table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    "Estimator, name",
    [
        *((HWFSupportSelector, name) for name in LINKS),
        (hwf.HadamardWirtingerFlow, "peak"),
        (hwf.SpartaSupport, "inside"),
    ],
)
def test_the_field_behind_a_link_is_found(Estimator, name):
    X, field, noise = table()
    y = LINKS[name](field, noise)
    model = Estimator(fit_link="auto", n_restarts=2).fit(X, y)
    error = field_error(model.predict_field(X), field)
    assert columns(model) == TRUE and model.converged_ and error < 0.1
    assert error / 4 < model.error_ < 4 * error
    assert model.intercept_ == 0 and model.solver_ == "stepwise"
    assert np.mean(model.predict_field(X) ** 2) == pytest.approx(abs(y).mean())
    far = model.predict(100 * X)
    assert y.min() <= far.min() and far.max() <= y.max()
    np.testing.assert_array_equal(model.predict(X), model.link_(abs(model.predict_field(X))))
    assert model.residual_**2 == pytest.approx(1 - model.score(X, y), rel=1e-3)


@pytest.mark.parametrize(
    "convert",
    [np.float32, sparse.csr_array, lambda X: X * np.arange(1, 41) ** 3 + np.arange(40) * 100],
    ids=["single", "sparse", "uncentred"],
)
def test_the_form_of_x_changes_no_prediction(convert):
    X, y, _ = peak()
    plain, other = Selector().fit(X, y), Selector().fit(convert(X), y)
    assert columns(other) == TRUE
    np.testing.assert_allclose(other.predict(convert(X)), plain.predict(X), atol=0.01)


@pytest.mark.parametrize("unit", [1e-150, -1, 1e150])
def test_the_unit_of_y_changes_no_prediction(unit):
    X, y, _ = peak()
    plain, other = Selector().fit(X, y), Selector().fit(X, unit * y)
    np.testing.assert_allclose(other.predict(X) / unit, plain.predict(X), atol=0.01)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("name", ["peak", "inside", "negative"])
def test_a_complex_field_is_found(name, real):
    X, field, noise = table(m=400, dtype=complex)
    model = Selector(real=real).fit(X, LINKS[name](field, noise))
    assert columns(model) == TRUE and field_error(model.predict_field(X), field) < 0.1


def test_amplitudes_get_a_field_of_their_own_mean_square():
    X, y, _ = peak()
    model = Selector(measurement="amplitude").fit(X, y)
    assert np.mean(model.predict_field(X) ** 2) == pytest.approx(np.mean(y**2))
    assert model.score(X, y) > 0.9


def test_masked_rows_and_rows_of_little_weight_decide_nothing():
    X, y, _ = peak(m=500)
    old = np.arange(500) < 250
    y[old] = np.exp(-(X[old, 7] ** 2))
    kept = columns(Selector().fit(X[~old], y[~old]))
    assert set(TRUE) <= set(kept) and 7 not in kept
    assert columns(Selector().fit(X, np.ma.array(y, mask=old))) == kept
    assert columns(Selector().fit(X, y, sample_weight=np.where(old, 1e-5, 1))) == kept


def test_inverse_variances_lower_the_error():
    X, field, noise = table()
    deviations = np.resize([0.02, 0.5], len(X))
    y = np.exp(-(field**2)) + deviations * noise
    plain, weighted = (
        field_error(Selector().fit(X, y, sample_weight=weights).predict_field(X), field)
        for weights in (None, deviations**-2)
    )
    assert weighted < plain / 4


@pytest.mark.parametrize(
    "options, expected",
    [
        ({"groups": np.arange(40) // 2}, [2, 3, 10, 11, 30, 31]),
        ({"always_select": [0, 3]}, [0, *TRUE]),
        ({"fit_offset": False}, TRUE),
        ({"fit_intercept": True}, TRUE),
    ],
)
def test_options_hold_under_a_link(options, expected):
    X, y, _ = peak()
    model = Selector(**options).fit(X, y)
    assert columns(model) == expected and model.link_ is not None and model.intercept_ == 0
    assert (model.offset_ == 0) == ("fit_offset" in options)


def test_a_size_holds_under_a_link():
    X, y, _ = peak()
    wider = Selector(6).fit(X, y)
    assert len(columns(wider)) == 6 and set(TRUE) < set(columns(wider))
    assert columns(hwf.SpartaSupport(6, fit_link="auto").fit(X, y)) == TRUE
    with pytest.warns(ConvergenceWarning, match="more entries than n_nonzero_coefs"):
        assert columns(hwf.SpartaSupport(2, fit_link="auto").fit(X, y)) == [3, 30]


def test_each_target_has_its_own_law_on_any_number_of_jobs():
    X, field, noise = table()
    Y = np.column_stack([LINKS["peak"](field, noise), field**2, LINKS["line"](X[:, 5], noise)])
    model = Selector().fit(X, Y)
    assert [link is None for link in model.link_] == [False, True, False]
    assert [row.nonzero()[0].tolist() for row in model.support_] == [TRUE, TRUE, [5]]
    assert model.predict_field(X).shape == Y.shape and model.score(X, Y) > 0.9
    np.testing.assert_array_equal(Selector(n_jobs=2).fit(X, Y).coef_, model.coef_)


def test_targets_that_rise_and_fall_share_a_support():
    X, field, noise = table()
    other = X[:, TRUE] @ [0.5, 0.5, -0.5, 0.5]
    Y = np.column_stack([LINKS["peak"](field, noise), np.tanh(other**2) - 9, other + 0.3 * noise])
    model = Selector(shared_support=True).fit(X, Y)
    assert columns(model) == TRUE and model.support_[:, TRUE].all() and model.score(X, Y) > 0.9


def test_a_guess_finds_a_field_that_the_search_cannot():
    rng = np.random.default_rng(0)
    X, coef = rng.normal(size=(150, 600)), 1.0 * (np.arange(600) < 14)
    y = np.exp(-((X @ coef) ** 2) / 14) - 2
    assert not fit_quietly(Selector(), X, y).converged_
    assert columns(Selector().fit(X, y, coef_init=coef)) == list(range(14))


@papers
@pytest.mark.parametrize("noise", [0, 0.02, 0.3])
def test_a_square_keeps_the_named_law_and_its_coefficients(Estimator, noise):
    X, y, _ = problem(300)
    y = with_noise(y, noise)
    auto, named = (Estimator(fit_link=option).fit(X, y) for option in ("auto", False))
    assert auto.link_ is None and named.link_ is None
    np.testing.assert_array_equal(auto.coef_, named.coef_)


@pytest.mark.parametrize("Estimator", [hwf.HadamardWirtingerFlow, hwf.SpartaSupport])
@pytest.mark.parametrize(
    "law, remedy",
    [
        (lambda z, e: np.exp(-(z**2)) + 0.05 * e, "fit_link='auto'"),
        (lambda z, e: z + 0.2 * e, "fit_link='auto'"),
        (lambda z, e: z**4, "fit_link='auto'"),
        (lambda z, e: z**2 + 2 + 0.05 * e, "fit_intercept=True"),
    ],
    ids=["peak", "line", "fourth power", "background"],
)
def test_by_default_a_regressor_keeps_the_square_and_says_what_to_pass(Estimator, law, remedy):
    X, field, noise = table()
    with pytest.warns(ConvergenceWarning, match=remedy):
        model = Estimator(n_restarts=4).fit(X, law(field, noise))
    assert model.link_ is None and not model.converged_


def test_true_learns_a_link_even_of_a_square():
    X, field, _ = table()
    model = Selector(fit_link=True).fit(X, field**2)
    np.testing.assert_allclose(model.link_([0.5, 1, 2]), [0.25, 1, 4], rtol=1e-6)


def test_false_learns_none_and_says_that_y_depends_on_x():
    X, y, _ = peak()
    with pytest.warns(ConvergenceWarning, match="depends on X.*fit_link='auto'") as caught:
        assert HWFSupportSelector(fit_link=False, n_restarts=2).fit(X, y).link_ is None
    assert "No search found" not in str(caught[0].message)


def test_an_operator_and_the_published_method_learn_none():
    X, y, _ = camera()
    assert Selector().fit(X, y).link_ is None
    with pytest.raises(ValueError, match="fit_link=True needs a stored X"):
        Selector(fit_link=True).fit(X, y)
    X, y, _ = peak()
    assert fit_quietly(quick(HWFSupportSelector, refine=False), X, y).link_ is None
    with pytest.raises(ValueError, match="fit_link=True needs refine=True"):
        HWFSupportSelector(fit_link=True, refine=False).fit(X, y)
    with pytest.raises(ValueError, match="'fit_link' parameter"):
        Selector(fit_link="yes").fit(X, y)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    "convert, hint",
    [
        (np.sqrt, "measurement='amplitude'"),
        (lambda y: 10 * np.log10(y) - 30, "decibels"),
        (lambda y: with_noise(y + 3, 0.1), "fit_intercept=True"),
    ],
)
def test_a_law_that_could_be_named_is_hinted_at(convert, hint, dtype):
    X, field, _ = table(dtype=dtype)
    with pytest.warns(UserWarning, match=hint) as caught:
        model = Selector().fit(X, convert(abs(field) ** 2))
    assert [warning.category for warning in caught] == [UserWarning]
    assert model.converged_ and columns(model) == TRUE


@pytest.mark.parametrize("seed", range(1, 9))
def test_rounding_does_not_decide_whether_exact_amplitudes_get_their_hint(seed):
    X, field, _ = table(seed=seed)
    with pytest.warns(UserWarning, match="measurement='amplitude'"):
        Selector().fit(X, abs(field))


def test_a_law_that_needs_an_offset_gets_no_hint():
    X, field, noise = table()
    assert Selector().fit(X, abs(field + 1) + 0.05 * noise).link_ is not None


def test_a_sum_of_two_squares_may_be_a_complex_signal():
    X, field, _ = table()
    y = field**2 + 0.4 * (X[:, TRUE] @ [0.5, 0.5, -0.5, 0.5]) ** 2
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert not hwf.SpartaSupport(fit_link="auto").fit(X, y).converged_
    text = " ".join(str(warning.message) for warning in caught)
    assert "not through one linear combination" in text and "X.astype(complex)" in text


def test_a_real_target_among_decoys_is_predicted_about_as_well_as_by_the_lasso():
    X, y = load_diabetes(return_X_y=True)
    rng = np.random.default_rng(0)
    X = np.hstack([X, *(rng.permutation(X) for _ in range(10))])
    model, lasso = Selector().fit(X[:300], y[:300]), LassoCV().fit(X[:300], y[:300])
    assert {2, 8} <= set(columns(model)) <= set(range(10))
    assert model.score(X[300:], y[300:]) > lasso.score(X[300:], y[300:]) - 0.1


def test_the_path_the_sets_and_the_bootstrap_follow_the_link():
    X, y, _ = peak()
    model, path = Selector().fit(X, y), hwf.sparsity_path(X, y)
    assert path.criteria.argmin() == 3 and path.link is not None
    np.testing.assert_allclose(path.coefs[:, 3], model.coef_, atol=0.01)
    assert path.losses[3] == pytest.approx(model.residual_**2, rel=0.1)
    assert np.array_equal(credible_sets(model, X, y).sets, np.array(TRUE)[:, None])
    bars = bootstrap(model, X, y, n_resamples=12, random_state=0)
    assert (bars.support_frequency[TRUE] == 1).all()
    assert 0.5 < np.linalg.norm(bars.std) / np.linalg.norm(model.coef_) / model.error_ < 2


def test_a_link_is_saved_by_its_public_name_and_holds_plain_arrays():
    X, y, _ = peak()
    model = Selector().fit(X, y)
    saved = pickle.dumps(model)
    assert b"_curves" not in saved and b"scipy" not in saved
    np.testing.assert_array_equal(pickle.loads(saved).predict(X), model.predict(X))


@every
def test_every_estimator_predicts_its_field(Estimator):
    X, y, _ = problem(40, 12, 2)
    model = fit_quietly(quick(Estimator), X, y)
    np.testing.assert_allclose(model.predict_field(X), X @ model.coef_ + model.offset_)


@pytest.mark.parametrize("dtype", [float, complex])
def test_forced_columns_cost_a_square_no_more_than_they_cost_curves(dtype):
    X, field, _ = table(dtype=dtype)
    y, forced = with_noise(abs(field) ** 2, 0.03), range(12, 28)
    model = Selector(always_select=forced).fit(X, y)
    square = Selector(always_select=forced, fit_link=False).fit(X, y)
    np.testing.assert_array_equal(model.coef_, square.coef_)
