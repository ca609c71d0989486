"""Sample weights: what they gain, what they equal, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import hwf_sklearn as hwf
from hwf_sklearn.inspection import bootstrap
from hwf_sklearn.metrics import fourier_error, relative_error
from hwf_sklearn.sensing import Fourier

from ..helpers import (
    REFINING,
    assert_exact,
    camera,
    fields,
    fit_quietly,
    problem,
    refining,
    signals,
)


def half_noisy(y, level=0.01):
    """Return y with 30 times the noise in half of its rows, and the inverse variances."""
    rng = np.random.default_rng(0)
    deviation = level * y.mean() * rng.permutation(np.resize([1, 30], len(y)))
    return rng.normal(y, deviation), deviation**-2


def assert_gains_fivefold(model, X, y, coef, error=relative_error, level=0.01):
    y, weights = half_noisy(y, level)
    plain = error(coef, fit_quietly(model, X, y).coef_)
    weighted = error(coef, model.fit(X, y, sample_weight=weights).coef_)
    assert 5 * weighted < plain and 0.3 < model.error_ / weighted < 3


@refining
@fields
def test_inverse_variances_cut_the_error_fivefold(Estimator, dtype):
    assert_gains_fivefold(Estimator(random_state=0), *problem(300, dtype=dtype))


def test_they_do_so_for_a_dense_signal_and_behind_instruments():
    assert_gains_fivefold(hwf.PhaseRetrieval(random_state=0), *problem(300, 20, 20, dtype=complex))
    assert_gains_fivefold(hwf.AnchoredAMP(), *camera(6))
    X, coef = Fourier(32, 512), signals(1, 32, 10, signal="flat")[0]
    model = hwf.PhaseRetrieval(real=True, random_state=0)
    assert_gains_fivefold(model, X, abs(X @ coef) ** 2, coef, fourier_error, 0.002)


@pytest.mark.parametrize(
    "model", [*(cls() for cls in REFINING), hwf.SpartaSupport(5, refine=False)], ids=repr
)
@pytest.mark.parametrize("uneven", [False, True])
def test_a_weight_of_zero_is_a_mask(model, uneven):
    X, y, _ = problem(240, noise=0.05)
    dropped = np.arange(240) % 7 == 0
    weights = 1 + uneven * np.random.default_rng(0).random(240)
    model.set_params(random_state=0)
    masked = model.fit(X, np.ma.array(y, mask=dropped), sample_weight=weights if uneven else None)
    expected = masked.coef_, masked.residual_, masked.score(X, np.ma.array(y, mask=dropped))
    y[dropped] = np.nan
    model.fit(X, y, sample_weight=weights * ~dropped)
    np.testing.assert_array_equal(model.coef_, expected[0])
    assert (model.residual_, model.score(X, y, sample_weight=~dropped)) == expected[1:]


def test_only_ratios_matter():
    X, y, _ = problem(noise=0.05)
    weights = np.random.default_rng(0).uniform(0.5, 2, len(y))
    plain, even, number, small, large = (
        hwf.SpartaSupport().fit(X, y, sample_weight=given).coef_
        for given in (None, 0 * y + 3, 0.1, weights * 2.0**-400, pd.Series(weights * 2.0**400))
    )
    assert (plain == even).all() and (plain == number).all() and (small == large).all()
    assert (plain != small).any()


def test_whole_weights_are_repeated_rows():
    X, y, _ = problem(240, noise=0.05)
    counts = np.random.default_rng(0).integers(0, 4, len(y))
    repeated = hwf.HadamardWirtingerFlow().fit(X.repeat(counts, axis=0), y.repeat(counts))
    weighted = hwf.HadamardWirtingerFlow().fit(X[::-1], y[::-1], sample_weight=counts[::-1])
    np.testing.assert_array_equal(repeated.coef_, weighted.coef_)


def test_replicates_that_tie_by_chance_all_count():
    rows, _, coef = problem(12, 3, 3)
    X = np.tile(rows, (200, 1))
    y = np.random.default_rng(0).poisson(30 * (X @ coef) ** 2)
    assert hwf.SpartaSupport().fit(X, y).error_ < 0.01


def test_rows_of_negligible_weight_may_hold_anything():
    X, y, coef = problem(240)
    spoilt = np.arange(240) % 5 == 0
    y[spoilt] = 1e4 * np.random.default_rng(0).random(48)
    model = hwf.HadamardWirtingerFlow().fit(X, y, sample_weight=np.where(spoilt, 1e-14, 1))
    assert relative_error(coef, model.coef_) < 1e-4


def test_uneven_weights_do_not_pass_an_overfit_for_the_signal():
    right, converged = np.zeros((2, 4), bool)
    for seed in range(4):
        X, y, coef = problem(300, 600, 12, seed)
        y, weights = half_noisy(y)
        model = fit_quietly(hwf.SpartaSupport(n_restarts=2), X, y, sample_weight=weights)
        right[seed], converged[seed] = relative_error(coef, model.coef_) < 0.01, model.converged_
    assert converged.sum() >= 3 and right[converged].all()


def test_weights_for_shot_noise_leave_the_solvers_their_contrast():
    X, y, coef = problem(200, 400, 8)
    assert_exact(hwf.AnchoredAMP(n_restarts=4).fit(X, y, sample_weight=1 / (y + 0.01)), coef)


def test_a_published_loss_is_multiplied_by_the_weights():
    X, y, _ = problem(60, 3, 3, noise=0.2, signal="flat")
    weights = np.random.default_rng(0).uniform(0.2, 2, len(y))
    model = hwf.HadamardWirtingerFlow(refine=False, n_restarts=4, max_iter=1500, step_size=0.03)
    field = X @ fit_quietly(model, X, y, sample_weight=weights).coef_
    weighted, plain = (abs(X.T @ (w * (field**2 - y) * field)).max() for w in (weights, 1))
    assert weighted < 1e-3 * plain


def test_weights_may_have_the_shape_of_the_detector():
    X, y, coef = camera()
    y, weights = half_noisy(y)
    model = hwf.AnchoredAMP().fit(X, y.reshape(X.dimsd), sample_weight=weights.reshape(X.dimsd))
    assert relative_error(coef, model.coef_) < 0.01


def test_weights_are_routed_through_a_pipeline_and_a_search():
    X, y, _ = problem(450, 100)
    noisy, weights = half_noisy(y)
    plain = make_pipeline(hwf.HWFSupportSelector(), hwf.HadamardWirtingerFlow())
    routed = {f"{step}__sample_weight": weights for step in plain.named_steps}
    assert plain.fit(X, noisy, **routed).score(X, y) > 0.99999
    with config_context(enable_metadata_routing=True):
        steps = [step.set_fit_request(sample_weight=True) for step in plain]
        steps[-1].set_score_request(sample_weight=True)
        grid = {"hwfsupportselector__n_nonzero_coefs": [5, 6]}
        pipeline = make_pipeline(*steps).set_score_request(sample_weight=True)
        search = GridSearchCV(pipeline, grid, cv=2).fit(X, noisy, sample_weight=weights)
        assert search.best_score_ > 0.999 and search.score(X, y) > 0.99999


def test_error_bars_heed_the_weights():
    X, y, coef = problem(300)
    y, weights = half_noisy(y)
    model = hwf.SpartaSupport().fit(X, y, sample_weight=weights)
    std = bootstrap(model, X, y, sample_weight=weights, random_state=0).std
    assert 0.4 < np.linalg.norm(std) / relative_error(coef, model.coef_) < 2.5


@pytest.mark.parametrize(
    "weights, cause",
    [
        (np.r_[-1, np.ones(159)], "negative"),
        (np.r_[np.nan, np.ones(159)], "NaN"),
        (np.r_[np.inf, np.ones(159)], "infinity"),
        (np.zeros(160), "is zero"),
        (np.ones(159), r"shape of one target, \(160,\)"),
        (np.ones((160, 2)), "shape of one target"),
        (np.ones(160, complex), "real"),
        (["a"] * 160, "numeric"),
    ],
)
def test_bad_weights_are_named(weights, cause):
    X, y, _ = problem()
    model = hwf.SpartaSupport().fit(X, y)
    for method in (model.fit, model.score):
        with pytest.raises(ValueError, match=f"sample_weight.*{cause}"):
            method(X, y, sample_weight=weights)


def test_a_mask_and_weights_must_leave_something():
    X, y, _ = problem()
    first = np.arange(160) < 80
    with pytest.raises(ValueError, match="masked or has a sample_weight of zero"):
        hwf.SpartaSupport().fit(X, np.ma.array(y, mask=first), sample_weight=first)
