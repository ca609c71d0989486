"""A y that has nothing to do with X gets its mean, one column, and a warning that says so."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from hwf_sklearn import HWFSupportSelector
from hwf_sklearn.inspection import bootstrap, credible_sets

from ..helpers import failures_allowed, fit_quietly
from .targets import TRUE, columns, papers, peak, table

WORDS = "shows no dependence on any column"
NULLS = {
    "squares": lambda rng, m: rng.chisquare(1, m),
    "label": lambda rng, m: rng.binomial(1, 0.2, m),
    "counts": lambda rng, m: rng.poisson(1, m),
    "heavy tail": lambda rng, m: rng.pareto(1, m),
    "negative": lambda rng, m: rng.normal(-9, 1, m),
}


@papers
@pytest.mark.parametrize("fit_link", ["auto", True, False])
def test_noise_gets_its_mean_and_one_column(Estimator, fit_link):
    X, _, noise = table()
    with pytest.warns(ConvergenceWarning, match=WORDS):
        model = Estimator(fit_link=fit_link, n_restarts=2).fit(X, noise**2)
    assert len(columns(model)) == 1 and not model.coef_.any() and not model.converged_
    assert (model.link_ is None) == (fit_link is False)
    np.testing.assert_allclose(model.predict(X), np.mean(noise**2))
    assert credible_sets(model, X, noise**2).sets == []
    assert not bootstrap(model, X, noise**2, n_resamples=2).support_frequency.any()


@pytest.mark.parametrize("name", NULLS)
def test_a_signal_is_seldom_found_in_noise_whatever_the_number_of_columns(name):
    found = 0
    for seed, n in enumerate([1, 2, 3, 10, 50, 400]):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(150, n)), NULLS[name](rng, 150)
        found += fit_quietly(HWFSupportSelector(n_restarts=1), X, y).coef_.any()
    assert found <= 1


@pytest.mark.parametrize(
    "options, size",
    [
        ({"n_nonzero_coefs": 5}, 5),
        ({"always_select": [1, 2]}, 2),
        ({"groups": np.arange(40) // 4}, 4),
    ],
)
def test_what_was_asked_of_the_support_holds_without_a_signal(options, size):
    X, _, noise = table()
    model = fit_quietly(HWFSupportSelector(n_restarts=1, **options), X, noise)
    assert len(columns(model)) == size and np.ptp(model.predict(X)) == 0
    assert credible_sets(model, X, noise).sets == []


def test_a_pipeline_still_runs():
    X, _, noise = table()
    with failures_allowed():
        pipeline = make_pipeline(HWFSupportSelector(n_restarts=1), LinearRegression()).fit(X, noise)
    assert 0 <= pipeline.score(X, noise) < 0.1


def test_targets_without_a_signal_add_no_column_to_the_union():
    X, y, _ = peak()
    noise = np.random.default_rng(1).normal(size=(len(X), 3))
    assert columns(fit_quietly(HWFSupportSelector(n_restarts=1), X, np.c_[noise, y])) == TRUE
    assert len(columns(fit_quietly(HWFSupportSelector(n_restarts=1), X, noise))) == 1


def test_few_rows_keep_a_rough_coef_but_name_one_column():
    X, _, noise = table(m=50)
    with pytest.warns(ConvergenceWarning, match=WORDS):
        model = HWFSupportSelector(n_restarts=4).fit(X, noise**2)
    assert np.count_nonzero(model.coef_) > 1 and len(columns(model)) == 1
    assert (
        model.score(X, noise**2) == pytest.approx(0) and not credible_sets(model, X, noise**2).sets
    )


def test_a_column_that_changes_only_the_spread_is_found_but_not_converged():
    X, _, noise = table(m=1000)
    with pytest.warns(ConvergenceWarning, match="its spread depends on") as caught:
        model = HWFSupportSelector().fit(X, np.exp(X[:, 7]) * noise)
    assert 7 in columns(model) and WORDS not in str(caught[0].message)
