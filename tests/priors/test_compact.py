"""A compact object from one diffraction pattern, and a known support."""

import time

import numpy as np
import pytest
from scipy import fft, ndimage
from scipy.sparse.linalg import aslinearoperator
from scipy.stats import zscore
from sklearn.exceptions import ConvergenceWarning

from hwf_sklearn import PhaseRetrieval
from hwf_sklearn._imaging.shrinkwrap import Shrinkwrap
from hwf_sklearn.inspection import bootstrap
from hwf_sklearn.metrics import fourier_error, relative_error
from hwf_sklearn.sensing import Fourier
from hwf_sklearn.tuning import param_grid

from ..helpers import assert_exact, calls_of, camera, fit_quietly, problem, signals


def crystal(*shape, seed=0, strain=0.6):
    rng = np.random.default_rng(seed)
    edge, phase = (ndimage.gaussian_filter(rng.normal(size=shape), 2, mode="wrap") for _ in "ab")
    radius2 = sum(axis**2 for axis in np.ix_(*(np.linspace(-1, 1, side) for side in shape)))
    return (radius2 < 0.7 + 0.15 * zscore(edge, None)) * np.exp(1j * strain * phase / phase.std())


def boxed(picture, box):
    return np.pad(
        picture, [(0, side - length) for side, length in zip(box, picture.shape, strict=True)]
    )


def pattern(picture, detector, photons=1e7):
    y = abs(fft.fftn(picture, detector)) ** 2
    return np.random.default_rng(0).poisson(y * photons / y.sum()) * y.sum() / photons


@pytest.mark.parametrize(
    "shape, box, detector",
    [
        ((9, 16), (15, 24), (27, 45)),
        ((12, 13), (30, 31), (30, 31)),
        ((5, 6, 5), (6, 7, 6), (10, 12, 12)),
    ],
)
def test_it_is_found_whole_in_any_box_and_behind_a_beam_stop(shape, box, detector):
    true, y = crystal(*shape), np.ma.array(fft.fftshift(pattern(crystal(*shape), detector)))
    y[tuple(side // 2 for side in detector)] = np.ma.masked
    model = PhaseRetrieval(random_state=0).fit(Fourier(box, detector, centered=True), y)
    assert model.prior_ == "compact" and model.error_ < 0.05
    assert fourier_error(boxed(true, box), model.coef_, box) < 0.03
    lit = np.nonzero(abs(model.coef_.reshape(box)) > 0.5)
    for index, true_index, side in zip(lit, true.nonzero(), box, strict=True):
        assert (
            np.ptp(index) == np.ptp(true_index) and abs(index.min() + index.max() - side + 1) <= 3
        )


def test_two_positive_objects_in_single_precision_behind_a_users_operator():
    true = (
        boxed(abs(crystal(8, 8)), (16, 16)) + 0.5 * boxed(abs(crystal(7, 9)), (16, 16))[::-1, ::-1]
    )
    X = aslinearoperator((Fourier((16, 16), (34, 34)) @ np.eye(256)).astype(np.complex64))
    model = PhaseRetrieval(positive=True, signal_shape=(16, 16), random_state=0)
    model.fit(X, pattern(true, (34, 34)).ravel())
    assert model.prior_ == "compact" and model.coef_.dtype == np.float32
    assert fourier_error(true, model.coef_, (16, 16)) < 0.05


def test_without_noise_the_support_is_exact():
    true, X = boxed(crystal(14, 14), (24, 24)), Fourier((24, 24), (40, 40))
    model = PhaseRetrieval("compact", random_state=0).fit(X, abs(X @ true.ravel()) ** 2)
    assert fourier_error(true, model.coef_, X.dims) < 1e-9
    assert model.support_.sum() == np.count_nonzero(true)


@pytest.mark.parametrize("seed", range(2))
def test_a_complex_object_is_exact_within_its_support(seed):
    true, X = crystal(16, 16, seed=seed, strain=1), Fourier((16, 16), (36, 36))
    model = PhaseRetrieval(support=true != 0, random_state=seed)
    assert_exact(model.fit(X, abs(X @ true.ravel()) ** 2), true.ravel())


@pytest.mark.parametrize("options", [{}, {"support": np.pad(np.ones((7, 7), bool), (2, 5))}])
def test_an_object_that_does_not_fit_its_box_is_said_to(options):
    X = Fourier((14, 14) if options else (7, 7), (25, 25))
    model = PhaseRetrieval("compact", n_restarts=4, random_state=0, **options)
    with pytest.warns(ConvergenceWarning, match="does not fit its box.* Enlarge"):
        model.fit(X, pattern(crystal(12, 12), X.dimsd))
    assert not model.converged_


def test_a_pattern_of_no_object_is_neither_converged_nor_blamed_on_the_box():
    y = pattern(crystal(8, 8), (20, 20)) * np.random.default_rng(1).exponential(size=(20, 20))
    with pytest.warns(ConvergenceWarning) as caught:
        PhaseRetrieval("compact", n_restarts=2, random_state=0).fit(Fourier((9, 9), (20, 20)), y)
    assert "box" not in str(caught[0].message)


def test_points_are_not_kept_waiting_by_shrinkwrap(monkeypatch):
    steps = calls_of(monkeypatch, Shrinkwrap, "step")
    X, coef = Fourier((16, 16), (32, 32)), signals(1, 256, 8)[0]
    model = PhaseRetrieval(real=True, random_state=0).fit(X, abs(X @ coef) ** 2)
    assert model.prior_ == "sparse" and not steps
    fit_quietly(
        model.set_params(n_restarts=1, max_iter=50), X, pattern(abs(crystal(14, 14)), X.dimsd)
    )
    assert steps


def test_a_series_of_both_kinds_does_not_depend_on_n_jobs():
    X, points = Fourier((14, 14), (30, 30)), signals(1, 196, 6, dtype=complex)[0].reshape(14, 14)
    y = [pattern(image, X.dimsd) for image in (crystal(12, 12), points, crystal(11, 13, seed=1))]
    serial, parallel = (PhaseRetrieval(random_state=0, n_jobs=jobs).fit(X, y) for jobs in (1, 2))
    assert serial.prior_.tolist() == ["compact", "sparse", "compact"]
    np.testing.assert_array_equal(serial.coef_, parallel.coef_)


def test_error_bars_are_not_those_of_a_shift():
    X, y = Fourier((20, 20), (36, 36)), pattern(crystal(12, 12), (36, 36), 1e5)
    model = PhaseRetrieval(random_state=0).fit(X, y)
    bars = bootstrap(model, X, y, n_resamples=8, random_state=0)
    assert 0.3 < np.linalg.norm(bars.std) / np.linalg.norm(model.coef_) / model.error_ < 3
    assert "compact" in param_grid(model, X)["prior"]


def test_max_time_ends_it_with_an_estimate(monkeypatch):
    ticks = iter(range(10**9))
    monkeypatch.setattr(time, "time", lambda: next(ticks))
    model, X = PhaseRetrieval(max_time=300, random_state=0), Fourier((20, 20), (40, 40))
    with pytest.warns(ConvergenceWarning, match="time ran out"):
        model.fit(X, pattern(crystal(14, 14), X.dimsd))
    assert model.residual_ < 0.3


def test_it_works_behind_masks_too():
    X, true = camera(2)[0], boxed(crystal(10, 10), (16, 16)).ravel()
    assert_exact(PhaseRetrieval("compact", random_state=0).fit(X, abs(X @ true) ** 2), true)


@pytest.mark.parametrize("prior", ["auto", "sparse", "compact", "dense", "smooth"])
def test_every_prior_keeps_to_the_support_and_its_holes_are_no_error(prior):
    X, radius = camera()[0], np.hypot(*np.mgrid[-8:8, -8:8])
    ring = (radius > 4) & (radius < 7)
    y = np.random.default_rng(0).poisson(abs(X @ ring.ravel()) ** 2 * 10)
    model = PhaseRetrieval(prior, support=ring, positive=True, random_state=0).fit(X, y)
    assert not model.coef_[~ring.ravel()].any() and model.error_ < 0.1
    assert relative_error(10**0.5 * ring.ravel(), model.coef_) < 0.05


def test_a_support_saves_measurements_and_gives_the_axes():
    X, y, coef = problem(30, 200, 8)
    model = PhaseRetrieval(support=(coef != 0).reshape(10, 20).tolist(), random_state=0)
    assert_exact(fit_quietly(model, X, y), coef)
    assert model.signal_shape_ == (10, 20)


@pytest.mark.parametrize(
    "support, message",
    [
        (np.ones((16, 16)), "'support' parameter .* boolean"),
        (np.ones((8, 32), bool), r"signal's shape, \(16, 16\)"),
        (np.ones(255, bool), "signal's shape"),
        (np.zeros((16, 16), bool), "False everywhere"),
    ],
)
def test_a_bad_support_is_named(support, message):
    with pytest.raises(ValueError, match=message):
        PhaseRetrieval(support=support).fit(*camera()[:2])


def test_a_search_that_was_cut_short_is_not_blamed_on_the_box():
    model = PhaseRetrieval(max_iter=1, n_restarts=1, random_state=0)
    with pytest.warns(ConvergenceWarning) as caught:
        model.fit(Fourier((16, 16), (32, 32)), pattern(crystal(12, 12), (32, 32)))
    assert "box" not in str(caught[0].message)
