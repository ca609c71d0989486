"""An estimate counts once other starts have confirmed it, and found nothing else that fits."""

import re
import warnings

import numpy as np
import pytest
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator
from sklearn.exceptions import ConvergenceWarning

from hwf_sklearn import AnchoredAMP, PhaseRetrieval
from hwf_sklearn._squares.methods.uniqueness import UniquenessCheck
from hwf_sklearn.metrics import fourier_error, relative_error
from hwf_sklearn.sensing import CodedDiffraction, Fourier

from ..helpers import calls_of, camera, fields, fit_quietly, problem, signals

GRID = np.mgrid[-1:1:16j, -1:1:16j]


def counted(X, signal, photons=1000, seed=0):
    y = abs(X @ signal.ravel()) ** 2
    return np.random.default_rng(seed).poisson(photons * y / y.mean()) * y.mean() / photons


def planes(side, distances):
    squares = fft.fftfreq(side) ** 2
    H = np.exp(-1j * np.pi * np.multiply.outer(distances, np.add.outer(squares, squares)))
    X = LinearOperator(
        (H.size, side**2),
        lambda x: fft.ifft2(H * fft.fft2(x.reshape(side, side))).ravel(),
        lambda z: fft.ifft2((H.conj() * fft.fft2(z.reshape(H.shape))).sum(0)).ravel(),
        dtype=complex,
    )
    X.dims = (side, side)
    return X


def beam():
    u, v = np.mgrid[-3:3:24j, -3:3:24j]
    return np.exp(-(u**2 + v**2) + 0.5j * u * v).ravel()


def warned(model, X, y):
    """Return the one warning of a fit, which has two or three sentences."""
    with pytest.warns(ConvergenceWarning) as caught:
        model.fit(X, y)
    message = str(caught[0].message)
    assert len(caught) == 1 and 2 <= len(re.split(r"(?<=\.) (?=[A-Zy\d])", message)) <= 3
    return message


@pytest.mark.parametrize("seed, photons", [(0, 0), (1, 1000)])
def test_a_uniqueness_check_replaces_a_local_minimum(seed, photons):
    texture = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(16, 16)), 1.5)
    X, cell = Fourier((16, 16), (36, 36)), (np.hypot(*GRID) < 0.85) * np.exp(2 * texture)
    y = counted(X, cell, photons) if photons else abs(X @ cell.ravel()) ** 2
    model = PhaseRetrieval(positive=True, random_state=seed).fit(X, y)
    assert fourier_error(cell.ravel(), model.coef_, (16, 16)) < 0.1


def test_a_second_solution_denies_the_estimate_until_a_third_plane_tells_them_apart():
    model, X = PhaseRetrieval("dense", random_state=0), planes(24, [-15, 15])
    message = warned(model, X, counted(X, beam()))
    assert model.error_ >= 0.25 and re.search("fit alike|disagree|No search", message)
    X = planes(24, [-15, 4, 28])
    model.fit(X, counted(X, beam()))
    assert 0.4 < model.error_ / relative_error(beam(), model.coef_) < 2.5 and model.error_ < 0.1


@pytest.mark.parametrize("photons, least, most", [(1000, 0.025, 0.2), (3000, 0, 0.02)])
def test_slow_phases_are_refined_in_a_close_fit_and_else_count_in_the_error(photons, least, most):
    radius2 = (np.mgrid[-1:1:40j, -1:1:40j] ** 2).sum(0)
    X, sample = planes(40, [-16, -6, -2, 2, 6, 16]), np.exp(4j * (1 - 2 * radius2).clip(0)).ravel()
    model = fit_quietly(PhaseRetrieval(random_state=0), X, counted(X, sample, photons))
    error = relative_error(sample, model.coef_)
    assert least < error < most and 0.4 < model.error_ / error < 2.5


def test_the_conjugate_behind_a_real_x_is_no_ambiguity():
    X, coef = problem(400, 30)[0].astype(complex), signals(1, 30, 30, dtype=complex)[0]
    model = PhaseRetrieval(random_state=0).fit(X, counted(X, coef))
    assert min(relative_error(true, model.coef_) for true in (coef, coef.conj())) < 0.05


@pytest.mark.parametrize("seed", range(4))
def test_a_mirror_image_behind_cosines_is_never_converged(seed):
    rng = np.random.default_rng(seed)
    X = fft.dct(np.diag(rng.choice([-1.0, 1.0], 512)), axis=0)[rng.permutation(512)[:300]]
    model = AnchoredAMP(n_restarts=30)
    message = warned(model, X, (X @ signals(4, 512, 4)[seed]) ** 2)
    assert model.residual_ > 1e-9 or "Two signals fit alike" in message


def test_nor_is_a_mixture_of_the_two_behind_a_large_operator():
    rng, n = np.random.default_rng(0), 16384
    rows, signs = rng.choice(n, 8400, replace=False), rng.choice([-1.0, 1.0], n)
    X = LinearOperator(
        (8400, n),
        lambda x: fft.dct(signs * x, norm="ortho")[rows],
        lambda z: signs * fft.idct(np.bincount(rows, z, n), norm="ortho"),
        dtype=float,
    )
    warned(AnchoredAMP(n_restarts=8), X, (X @ signals(1, n, 10)[0]) ** 2)


@fields
def test_exact_fits_and_random_matrices_need_no_uniqueness_check(dtype, monkeypatch):
    checks = calls_of(monkeypatch, UniquenessCheck, "run")
    assert AnchoredAMP().fit(*problem(300, dtype=dtype, noise=0.1)[:2]).converged_
    X, y, coef = camera()
    assert PhaseRetrieval().fit(X, y).converged_
    assert not checks
    assert AnchoredAMP().fit(X, counted(X, coef)).converged_ and checks


def test_uniqueness_checks_do_not_depend_on_n_jobs():
    X = planes(24, [-15, 4, 28])
    y = np.c_[counted(X, beam()), counted(X, beam().conj())]
    serial, parallel = (
        PhaseRetrieval("dense", random_state=0, n_jobs=jobs).fit(X, y) for jobs in (1, 2)
    )
    np.testing.assert_array_equal(serial.coef_, parallel.coef_)
    np.testing.assert_array_equal(serial.error_, parallel.error_)


def test_a_model_that_misses_much_gives_a_finite_error_and_says_how_much():
    X, coef = problem(600, 16, dtype=complex)[0], signals(2, 16, 16, dtype=complex)
    model = PhaseRetrieval(random_state=0)
    message = warned(model, X, abs(X @ coef.T) ** 2 @ [1, 0.6])
    assert 0.25 < model.error_ < 1
    assert re.search(r"reproducible, but the model misses \d+%|explained with a const", message)


def dark_subtracted():
    """Most pixels get no light, so nearly half of y is negative."""
    X = planes(24, [-15, 15])
    y = abs(X @ beam()) ** 2
    return X, y + 0.3 * y.mean() * np.random.default_rng(0).normal(size=len(y))


def bright_field():
    """A bright frame with a few dark lines has the histogram of decibels."""
    X = planes(16, [0.5])
    return X, counted(X, np.where(np.arange(256) % 16 == 5, 0.2, 1.0))


def partial_scan():
    """Many rows for each unknown, and columns that no position lights."""
    probe = np.pad(np.exp(2j * np.pi * np.random.default_rng(0).random(8)), (0, 120))
    X = CodedDiffraction([np.roll(probe, start) for start in (0, 8, 16, 24)] * 5)
    return X, counted(X, signals(1, 128, 128, dtype=complex)[0])


@pytest.mark.parametrize("case", [dark_subtracted, bright_field, partial_scan])
def test_good_input_draws_no_false_cause(case):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        PhaseRetrieval(random_state=0, n_restarts=2, max_iter=100).fit(*case())
    message = " ".join(str(warning.message) for warning in caught)
    assert re.search("did not recover|found only a rough signal", message)
    assert not re.search("decibels|negative|background|saturated|measurement=|no mask", message)
    assert case is not partial_scan or "more measurements" not in message


def test_two_smooth_masks_are_not_taken_for_one():
    radius2 = (np.mgrid[-1:1:32j, -1:1:32j] ** 2).sum(0)
    X = CodedDiffraction((radius2 < 0.25) * np.exp(1j * np.multiply.outer([0, 6], radius2)))
    pupil = ((radius2 < 0.25) * np.exp(1j * np.linspace(-1, 1, 32) ** 3 * 8)).ravel()
    model = PhaseRetrieval("dense", random_state=0).fit(X, counted(X, pupil))
    assert relative_error(pupil, model.coef_) < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_a_shift_by_part_of_a_pixel_is_no_ambiguity_in_a_crystal(seed):
    rng, f = np.random.default_rng(seed), np.array(np.meshgrid(*[fft.fftfreq(48)] * 2))
    atoms = np.exp(-2j * np.pi * np.tensordot(rng.uniform(0, 48, (14, 2)), f, 1)).sum(axis=0)
    y = rng.poisson(30 * abs(atoms) ** 2 * np.exp(-17 * (f**2).sum(axis=0)))
    model = PhaseRetrieval("sparse", positive=True, n_nonzero_coefs=150, random_state=0)
    assert model.fit(Fourier((48, 48)), y).converged_


@pytest.mark.parametrize("seed", range(5))
def test_an_estimate_that_one_prior_has_rescued_is_refitted_by_the_others(seed):
    X, coef = Fourier((8, 8), (16, 16)), signals(1, 64, 5)[0]
    coef += 0.1 * np.sign(coef)  # An entry near zero may be missed.
    model = PhaseRetrieval(real=True, random_state=seed).fit(X, abs(X @ coef) ** 2)
    assert model.prior_ == "sparse" and np.count_nonzero(model.coef_.round(12)) == 5
    assert model.residual_ < 1e-9


def test_a_search_behind_a_real_x_leaves_the_real_signals():
    for seed, coef in enumerate(signals(20, dtype=complex)):
        X = problem(400, seed=seed)[0].astype(complex)
        model = AnchoredAMP(n_restarts=8).fit(X, abs(X @ coef) ** 2)
        assert min(relative_error(true, model.coef_) for true in (coef, coef.conj())) < 1e-6


@pytest.mark.parametrize("seed", range(19, 22))
def test_the_error_reaches_the_slowest_phases_of_a_small_x(seed):
    rng, n = np.random.default_rng(seed), 64
    flight = fft.ifft(
        np.exp(-6j * np.pi * fft.fftfreq(n)[:, None] ** 2) * fft.fft(np.eye(n)), axis=0
    )
    *screens, depth = 4 * ndimage.gaussian_filter1d(rng.normal(size=(5, n)), 2, mode="wrap")
    X, field = np.vstack([flight * np.exp(1j * screen) for screen in screens]), np.exp(1j * depth)
    model = fit_quietly(PhaseRetrieval(random_state=0), X, counted(X, field, 3000))
    assert model.error_ > 0.4 * relative_error(field, model.coef_)
