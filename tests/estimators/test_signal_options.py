"""What the user knows of the signal: that it is real or positive, or roughly what it is."""

import numpy as np
import pandas as pd
import pytest

import hwf_sklearn as hwf

from ..helpers import assert_exact, fields, fit_quietly, problem, refining, signals


@refining
@pytest.mark.parametrize("option", ["real", "positive"])
def test_a_real_signal_behind_a_complex_x(Estimator, option):
    X, coef = problem(dtype=complex)[0], abs(signals(1)[0])
    model = Estimator(**{option: True}).fit(X, abs(X @ coef) ** 2)
    assert model.coef_.dtype == float
    assert_exact(model, coef)


@pytest.mark.parametrize("option, dtype, m", [("real", complex, 60), ("positive", float, 44)])
def test_the_options_save_measurements(option, dtype, m):
    X, coef = problem(m, dtype=dtype)[0], abs(signals(8, k=14))
    y = abs(X @ coef.T) ** 2
    plain, told = (
        fit_quietly(hwf.AnchoredAMP(n_restarts=6, **{option: flag}), X, y).converged_.sum()
        for flag in (False, True)
    )
    assert told > plain


@refining
def test_a_positive_estimate_stays_so_when_y_disagrees(Estimator):
    X, y, _ = problem(noise=0.1)
    assert fit_quietly(Estimator(positive=True, n_restarts=4), X, y).coef_.min() == 0


@refining
@fields
@pytest.mark.parametrize("scale", [1, -1e6])
def test_a_good_guess_needs_no_search(Estimator, dtype, scale):
    X, y, coef = problem(120, 1000, 25, dtype=dtype)
    guess = scale * coef * np.random.default_rng(0).uniform(0.9, 1.1, 1000)
    model = Estimator(n_restarts=1).fit(X, y, coef_init=guess)
    assert_exact(model, coef)
    assert model.n_iter_ == 1


@refining
def test_other_starts_follow_a_bad_guess(Estimator):
    X, coef = problem()[0], signals(3)
    guesses = np.array([coef[0], np.zeros(200), np.ones(200)])
    assert_exact(Estimator().fit(X, (X @ coef.T) ** 2, coef_init=guesses), coef)


@pytest.mark.parametrize("guess", [np.ones(7), np.ones((2, 200)), np.full(200, np.nan), "a"])
def test_a_malformed_guess_is_named(guess):
    with pytest.raises(ValueError, match="coef_init"):
        hwf.AnchoredAMP().fit(*problem()[:2], coef_init=guess)


@refining
def test_a_warm_start_begins_at_the_last_estimate(Estimator):
    X, y, coef = problem()
    model = Estimator(warm_start=True).fit(X, y)
    assert model.solver_ != "coef_init"
    moved = coef * np.random.default_rng(0).uniform(0.9, 1.1, len(coef))
    assert_exact(model.fit(X, (X @ moved) ** 2), moved)
    assert model.solver_ == "coef_init"
    with pytest.raises(ValueError, match=r"warm_start=True needs.*\(1, 200\)"):
        model.fit(X[:, 1:], y)
    assert model.set_params(warm_start=False).fit(X, y).solver_ != "coef_init"


def test_a_warm_start_needs_the_same_columns_and_the_refinement():
    X, y, _ = problem(n=6, k=2)
    frame = pd.DataFrame(X, columns=list("abcdef"))
    with pytest.raises(ValueError, match="other feature names"):
        hwf.SpartaSupport(warm_start=True).fit(frame, y).fit(frame[list("fedcba")], y)
    with pytest.raises(ValueError, match="warm_start=True needs refine=True"):
        hwf.SpartaSupport(warm_start=True, refine=False).fit(X, y)
