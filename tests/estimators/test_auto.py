import numpy as np
import pytest
from scipy import ndimage
from sklearn.model_selection import GridSearchCV, KFold

from hwf_sklearn import PhaseRetrieval
from hwf_sklearn.metrics import fourier_error, relative_error
from hwf_sklearn.sensing import CodedDiffraction, Fourier
from hwf_sklearn.tuning import param_grid

from ..helpers import assert_exact, camera, fit_quietly, problem, signals

BLOCKS = np.kron(np.random.default_rng(0).uniform(20, 200, (4, 4)), np.ones((8, 8))).ravel()


def photographed(n_masks, noise=0.0):
    rng = np.random.default_rng(1)
    X = CodedDiffraction(np.exp(2j * np.pi * rng.random((n_masks, 32, 32))))
    y = abs(X @ BLOCKS) ** 2
    return X, y + noise * y.mean() * rng.normal(size=len(y))


@pytest.mark.parametrize("seed", range(3))
def test_a_dense_complex_signal_from_three_measurements_an_entry(seed):
    X, y, coef = problem(192, 64, 64, seed, dtype=complex)
    model = PhaseRetrieval(random_state=0).fit(X, y)
    assert_exact(model, coef)
    assert model.prior_ == "dense"


def test_each_target_gets_its_own_prior():
    X, coef = problem(400, 50)[0], np.vstack([signals(1, 50, 50), signals(1, 50, 3)])
    y = (X @ coef.T) ** 2
    assert_exact(PhaseRetrieval().fit(X, y), coef)
    noisy = PhaseRetrieval().fit(X, y + 0.05 * np.random.default_rng(0).normal(size=y.shape))
    assert noisy.prior_.tolist() == ["dense", "sparse"] and noisy.converged_.all()


@pytest.mark.parametrize(
    "shape, detector, k, options",
    [
        ((64,), (128,), 12, {"real": True}),
        ((31,), (63,), 5, {"real": True, "n_nonzero_coefs": 8}),
        ((16, 16), (32, 32), 15, {"positive": True}),
        ((12, 12), (24, 24), 8, {}),
    ],
)
def test_plain_fourier_magnitudes(shape, detector, k, options):
    X = Fourier(shape, detector, centered=True)
    coef = signals(1, X.shape[1], k, signal="flat", dtype=float if options else complex)[0]
    coef = (abs(coef) if "positive" in options else coef) * np.linspace(3, 4, len(coef))
    y = np.ma.array(abs(X @ coef) ** 2).reshape(detector)
    y[tuple(length // 2 for length in detector)] = np.ma.masked
    model = PhaseRetrieval(random_state=0, **options).fit(X, y)
    assert model.converged_ and fourier_error(coef, model.coef_, shape) < 1e-8


def test_a_dense_line_is_not_told_by_its_fourier_magnitudes():
    X, coef = Fourier(16, 128), signals(1, 16, 16, dtype=complex)[0]
    model = fit_quietly(PhaseRetrieval(random_state=0, n_restarts=4), X, abs(X @ coef) ** 2)
    assert fourier_error(coef, model.coef_) > 0.3 and not model.converged_


def test_a_smooth_picture_from_one_mask():
    model = PhaseRetrieval(positive=True).fit(*photographed(1))
    assert model.prior_ == "smooth" and relative_error(BLOCKS, model.coef_) < 0.003


def test_smoothness_wins_under_noise_where_it_helps_and_only_there():
    X, y = photographed(4, noise=0.1)
    auto, dense = (PhaseRetrieval(prior, positive=True).fit(X, y) for prior in ("auto", "dense"))
    errors = [relative_error(BLOCKS, model.coef_) for model in (auto, dense)]
    assert auto.prior_ == "smooth" and errors[0] < 0.75 * errors[1] < 0.04
    assert 0.5 < dense.error_ / errors[1] < 2 and 0.5 < auto.error_ / errors[0] < 2
    X, y, _ = camera(k=256)
    y += 0.02 * y.mean() * np.random.default_rng(0).normal(size=len(y))
    assert PhaseRetrieval(random_state=0).fit(X, y).prior_ == "dense"


def test_a_denoiser_sees_real_pictures_in_the_units_of_the_signal():
    X, y = photographed(4, noise=0.2)
    seen = []

    def denoise(image, sigma):
        seen.append((image.shape, image.dtype, image.mean()))
        share = min(sigma / 10, 1)
        return (1 - share) * image + share * ndimage.median_filter(image, 3)

    model, dense = (
        fit_quietly(PhaseRetrieval(prior, positive=True), X, y) for prior in (denoise, "dense")
    )
    assert model.prior_ == "denoiser"
    assert relative_error(BLOCKS, model.coef_) < 0.9 * relative_error(BLOCKS, dense.coef_)
    assert seen[-1] == ((32, 32), float, pytest.approx(BLOCKS.mean(), rel=0.1))


@pytest.mark.parametrize(
    "options, message",
    [
        ({"signal_shape": (5, 5)}, "25 entries, but X has 1024 columns"),
        ({"prior": "dense", "n_nonzero_coefs": 3}, "n_nonzero_coefs bounds a sparse signal"),
        ({"prior": lambda image, sigma: image.ravel()}, r"image of shape \(32, 32\)"),
        ({"prior": lambda image, sigma: None}, r"image of shape \(32, 32\)"),
        ({"prior": lambda image, sigma: image * np.nan}, "returned NaN"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        PhaseRetrieval(**options).fit(*photographed(1))


def test_a_search_over_priors():
    X, y = photographed(2, noise=0.1)
    model, folds = (
        PhaseRetrieval(positive=True, n_restarts=1),
        KFold(2, shuffle=True, random_state=0),
    )
    search = fit_quietly(GridSearchCV(model, param_grid(model, X), cv=folds), X, y)
    assert search.best_params_ == {"prior": "smooth"}


def test_a_smooth_signal_is_zero_beyond_an_aperture_and_filled_in_its_holes():
    lit = np.hypot(*np.mgrid[-1:1:32j, -1:1:32j]) < 0.7
    pupil, lit[14, 14] = 1.0 * lit.ravel(), False
    X = CodedDiffraction(photographed(3)[0].masks * lit)
    y = np.random.default_rng(0).poisson(abs(X @ pupil) ** 2)
    model = PhaseRetrieval("smooth", random_state=0).fit(X, y)
    assert relative_error(pupil, model.coef_) < 0.03 and not model.coef_[pupil == 0].any()
