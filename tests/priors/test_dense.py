"""Dense signals behind the optical instruments, and the first guess that an operator gives."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.sparse.linalg import aslinearoperator
from sklearn.model_selection import KFold, cross_val_score

from hwf_sklearn import AnchoredAMP, PhaseRetrieval
from hwf_sklearn.metrics import relative_error
from hwf_sklearn.sensing import FocalStack, FourierPtychography, Propagation

from ..helpers import assert_exact, fit_quietly, problem, signals

RADIUS2 = (np.mgrid[-1:1:40j, -1:1:40j] ** 2).sum(0)
SINES = 0.06 * (np.indices((3, 3)).reshape(2, -1).T - 1)


def counts(X, signal):
    return np.random.default_rng(0).poisson(abs(X @ signal.ravel()) ** 2).reshape(X.dimsd)


def texture(side, seed=0):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(side, side)), 3)
    return values / values.std()


@pytest.mark.parametrize("measurement", ["intensity", "amplitude"])
def test_a_thick_cell_keeps_its_slow_phases(measurement):
    X = Propagation((40, 40), [-40, -15, -5, 5, 15, 40], wavelength=0.5, pixel_size=1)
    cell = 60 * np.exp(6j * (1 - 2 * RADIUS2).clip(0) ** 2).ravel()
    y = counts(X, cell) ** (1 if measurement == "intensity" else 0.5)
    model = PhaseRetrieval(measurement=measurement, random_state=0).fit(X, y)
    assert relative_error(cell, model.coef_) < 0.02 and model.error_ < 0.04


def test_a_field_wider_than_its_detector_is_right_where_it_is_seen():
    X = Propagation((40, 40), [10, 25, 60], wavelength=0.5, pixel_size=1, detector_shape=(32, 32))
    field = 100 * np.exp(2j * (1 - 4 * RADIUS2).clip(0) ** 2)
    found = fit_quietly(PhaseRetrieval(n_restarts=2, random_state=0), X, counts(X, field)).coef_
    seen = np.s_[8:32, 8:32]
    assert relative_error(field[seen].ravel(), found.reshape(40, 40)[seen].ravel()) < 0.1


def test_a_pupil_is_a_dense_signal_though_it_fills_little_of_its_frame():
    X = FocalStack((32, 32), [-2, 0, 1], wavelength=0.5, pixel_size=0.15, na=0.7, centered=True)
    pupil = 50 * X.first_guess(None) * np.exp(0.7j * texture(32)).ravel()
    model = PhaseRetrieval(fit_intercept=True, random_state=0).fit(X, counts(X, pupil) + 50)
    assert relative_error(pupil, model.coef_) < 0.05 and abs(model.intercept_ - 50) < 1
    assert model.prior_ != "sparse" and not model.coef_[pupil == 0].any()


def test_a_point_in_the_middle_of_its_frames_asks_for_centered():
    optics = {"wavelength": 0.5, "pixel_size": 0.15, "na": 0.7}
    X = FocalStack((32, 32), [-1, 0], **optics, centered=True)
    with pytest.warns(Warning, match="centered=True"):
        PhaseRetrieval("dense").fit(
            FocalStack((32, 32), [-1, 0], **optics), counts(X, np.full(1024, 50))
        )


def test_ptychography_needs_rows_only_for_the_frequencies_that_it_passes():
    side = 48
    X = FourierPtychography((side, side), (16, 16), SINES, wavelength=0.5, pixel_size=2, na=0.1)
    r = np.linspace(0, 2 * np.pi, side, endpoint=False)
    sample = 50 * np.exp(0.2 * np.sin(2 * r) + 0.8j * np.cos(r + r[:, None])).ravel()
    model = PhaseRetrieval(random_state=0).fit(X, counts(X, sample))
    assert relative_error(sample, model.coef_) < 0.05


def test_cross_validation_and_the_sparse_estimators_take_an_instrument():
    X = Propagation((16, 16), [3, 8, 20, 45, 70, 110], wavelength=0.5, pixel_size=1)
    y, folds = (
        counts(X, 40 * np.exp(0.5j * texture(16))).ravel(),
        KFold(3, shuffle=True, random_state=0),
    )
    assert (
        cross_val_score(
            PhaseRetrieval("dense", n_restarts=2, max_iter=60, random_state=0), X, y, cv=folds
        ).min()
        > 0.9
    )
    points = signals(1, 256, 4, dtype=complex)[0]
    assert_exact(AnchoredAMP().fit(X, abs(X @ points) ** 2), points)


def offering(matrix, guess):
    X = aslinearoperator(matrix)
    X.first_guess = guess
    return X


@pytest.mark.parametrize("noise", [0, 0.02])
def test_of_two_signals_that_fit_alike_the_first_guess_wins(noise):
    """Behind a real X, a signal and its conjugate give the same y."""
    matrix, coef = problem(200, 20)[0].astype(complex), signals(1, 20, 20, dtype=complex)[0]
    y = abs(matrix @ coef) ** 2 * np.random.default_rng(0).normal(1, noise, 200)
    for guess in (coef, coef.conj()):
        X = offering(matrix, lambda _, guess=guess: 1e3 * (guess + 0.05))
        assert relative_error(guess, PhaseRetrieval(random_state=0).fit(X, y).coef_) < 0.05


def test_a_comb_of_points_does_not_pass_for_a_beam_behind_two_planes():
    """Two planes are too few for the dense prior, and a sparse signal fits them closely."""
    X = Propagation((24, 24), [-150, 250], wavelength=0.1, pixel_size=1)
    u, v = np.ix_(*[np.linspace(-3, 3, 24)] * 2)
    beam = np.exp(-(u**2 + v**2) + 0.7j * u * (v + 0.3 * u**2)).ravel()
    y = abs(X @ beam) ** 2
    right, converged = np.zeros((2, 2, 2), bool)
    for row, (Estimator, level) in enumerate([(PhaseRetrieval, 0.01), (AnchoredAMP, 0.003)]):
        for seed in range(2):
            noise = level * y.mean() * np.random.default_rng(seed).normal(size=len(y))
            model = fit_quietly(Estimator(n_restarts=4, random_state=0), X, y + noise)
            right[row, seed] = relative_error(beam, model.coef_) < 0.2
            converged[row, seed] = model.converged_
    assert right.sum() >= 2 and right[converged].all()


def test_a_useless_guess_does_no_harm_and_it_gets_the_measured_intensities():
    matrix, coef = problem(200, 20, dtype=complex)[0], signals(1, 20, 20, dtype=complex)[0]
    y, given = np.ma.array(abs(matrix @ coef), mask=np.arange(200) < 5), []
    X = offering(matrix, lambda values: given.append(values) or np.zeros(20))
    assert_exact(PhaseRetrieval(measurement="amplitude", random_state=0).fit(X, y), coef)
    assert np.ma.allclose(given[0], y**2) and np.array_equal(given[0].mask, y.mask)


@pytest.mark.parametrize("guess, message", [(np.ones(3), "3 values"), (np.full(20, np.nan), "NaN")])
def test_a_bad_guess_is_named(guess, message):
    matrix, y, _ = problem(200, 20)
    with pytest.raises(ValueError, match=rf"first_guess\(y\) returned {message}"):
        PhaseRetrieval().fit(offering(matrix, lambda _: guess), y)
