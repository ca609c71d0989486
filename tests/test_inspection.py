import pickle

import numpy as np
import pytest
from joblib import parallel_config
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import hwf_sklearn as hwf
from hwf_sklearn.inspection import bootstrap
from hwf_sklearn.metrics import align_phase

from .helpers import camera, fit_quietly, problem, refining, signals

NOISES = {
    "gaussian": lambda y, rng: y + 0.05 * y.mean() * rng.normal(size=y.shape),
    "shot": lambda y, rng: rng.poisson(200 * y) / 200,
}


def coverage(model, X, y, coef):
    bars = bootstrap(model.fit(X, y), X, y, random_state=0)
    return np.mean((abs(align_phase(model.coef_, coef) - model.coef_) <= 2 * bars.std)[coef != 0])


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(
    "n, k, Estimator", [(200, 10, hwf.AnchoredAMP), (40, 40, hwf.PhaseRetrieval)]
)
def test_two_deviations_cover_the_true_values(noise, n, k, Estimator):
    X, coef = problem(200, n)[0], signals(320 // k, n, k, signal="flat")
    y = NOISES[noise]((X @ coef.T) ** 2, np.random.default_rng(0))
    assert 0.9 <= coverage(Estimator(random_state=0), X, y, coef) <= 0.99


@refining
def test_masked_drifting_frames_with_a_dark_level(Estimator):
    X, y, coef = camera()
    clean = NOISES["gaussian"](y, np.random.default_rng(0)).reshape(X.dimsd)
    drifting = clean * np.reshape([1.1, 1, 1, 0.9], (4, 1, 1)) + 30
    frames = np.ma.masked_where(np.arange(1024).reshape(X.dimsd) % 11 == 0, drifting)
    frames.data[frames.mask] = np.nan
    model = Estimator(fit_intercept=True, random_state=0).fit(X, frames)
    saved = pickle.dumps(model)
    bars = bootstrap(model, X, frames, n_resamples=12, random_state=0)
    assert pickle.dumps(model) == saved and bars.coefs.shape == (12, 256)
    np.testing.assert_allclose(align_phase([model.coef_] * 12, bars.coefs), bars.coefs)
    actual = np.linalg.norm(align_phase(model.coef_, coef) - model.coef_)
    assert 0.5 < np.linalg.norm(bars.std) / actual < 2
    assert (
        bars.support_frequency[coef != 0].min() == 1 > 10 * bars.support_frequency[coef == 0].mean()
    )


def test_an_entry_at_the_noise_is_in_only_some_supports():
    X, _, coef = problem(300, signal="flat")
    weak = np.flatnonzero(coef == 0)[:8]
    coef[weak] = np.linspace(0.008, 0.016, 8)
    y = NOISES["gaussian"]((X @ coef) ** 2, np.random.default_rng(0))
    frequency = bootstrap(hwf.AnchoredAMP().fit(X, y), X, y, random_state=0).support_frequency
    assert ((frequency[weak] > 0.2) & (frequency[weak] < 1)).any()


@pytest.mark.parametrize("prior", ["smooth", lambda image, sigma: image / (1 + sigma)])
def test_pictures_keep_their_prior(prior):
    X, picture = camera()[0], np.kron([[1, 2], [3, 1]], np.ones((8, 8))).ravel()
    y = NOISES["gaussian"](abs(X @ picture) ** 2, np.random.default_rng(0))
    model = hwf.PhaseRetrieval(prior, positive=True, random_state=0).fit(X, y)
    std = bootstrap(model, X, y, n_resamples=5, random_state=0).std
    assert 0.3 < np.linalg.norm(std) / np.linalg.norm(model.coef_ - picture) < 2


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_change_nothing(backend):
    X, y, _ = problem(noise=0.05)
    model = hwf.AnchoredAMP(measurement="amplitude").fit(X, amplitudes := np.sqrt(abs(y)))
    alone = bootstrap(model, X, amplitudes, random_state=1).coefs
    with parallel_config(backend):
        shared = bootstrap(model, X, amplitudes, random_state=1, n_jobs=2).coefs
    np.testing.assert_array_equal(alone, shared)
    assert not np.array_equal(alone, bootstrap(model, X, amplitudes, random_state=2).coefs)


def test_exact_and_dark_targets_have_no_spread():
    X, y, _ = problem(dtype=np.float32)
    y = np.c_[np.minimum(y, np.quantile(y, 0.9)), 0 * y]
    bars = bootstrap(hwf.AnchoredAMP().fit(X, y), X, y, n_resamples=3)
    assert bars.coefs.dtype == np.float32 and bars.std.shape == (2, 200) and bars.std.max() < 1e-5


def test_what_cannot_be_resampled_is_named():
    X, y, _ = problem()
    model = hwf.AnchoredAMP().fit(X, y)
    for error, message, arguments, options in [
        (NotFittedError, "not fitted", (hwf.AnchoredAMP(), X, y), {}),
        (TypeError, "with refinement", (hwf.Sparta(5).fit(X, y), X, y), {}),
        (TypeError, "one step of the pipeline", (make_pipeline(model), X, y), {}),
        (ValueError, "2 target", (model, X, np.c_[y, y]), {}),
        (ValueError, "200 features", (model, X[:, 1:], y), {}),
        (ValueError, "n_resamples", (model, X, y), {"n_resamples": 1}),
        (MemoryError, "n_resamples", (model, X, y), {"n_resamples": 10**12}),
    ]:
        with pytest.raises(error, match=message):
            bootstrap(*arguments, **options)


@pytest.mark.parametrize("measurement, power", [("intensity", 1), ("amplitude", 0.5)])
def test_a_column_of_two_rows_gets_a_bar_of_its_true_size(measurement, power):
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=(200, 6)), np.eye(100, 8).repeat(2, axis=0)]
    field = X @ np.r_[1, 0.5, np.zeros(4), np.full(8, 2.0)] + 5
    y = (field**2 + 0.3 * rng.normal(size=200)) ** power
    model = fit_quietly(hwf.HadamardWirtingerFlow(measurement=measurement), X, y)
    bars = bootstrap(model, X, y, random_state=0).std[6:]
    ratios = bars * np.linalg.norm(2 * field[:16].reshape(8, 2), axis=1) / 0.3
    assert 0.75 < np.median(ratios) < 1.25 and ratios.min() > 0.5
