"""The model of the detector, and data as laboratories hold it."""

import numpy as np
import pylops
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import hwf_sklearn as hwf
from hwf_sklearn.metrics import relative_error
from hwf_sklearn.sensing import CodedDiffraction

from .helpers import REFINING, assert_exact, camera, fields, fit_quietly, problem, refining, signals

GAINS = {
    "each its own": np.exp(np.random.default_rng(0).normal(size=240)),
    "two exposures": np.repeat([5, 1], 120),
    "one bright probe": np.r_[100, np.ones(239)],
}


@refining
@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("gains", GAINS)
def test_uneven_rows(Estimator, gains, wrap):
    X, y, coef = problem(240, k=8)
    assert_exact(Estimator().fit(wrap(X * GAINS[gains][:, None]), y * GAINS[gains] ** 2), coef)


def test_faint_rows_count_for_less_under_detector_noise():
    X, y, coef = problem(240, k=8)
    X, y = X * GAINS["two exposures"][:, None], y * GAINS["two exposures"] ** 2
    y += 0.3 * np.random.default_rng(0).normal(size=240)
    assert relative_error(coef, hwf.AnchoredAMP().fit(X, y).coef_) < 0.005


@refining
@fields
@pytest.mark.parametrize("measurement, power", [("intensity", 1), ("amplitude", 0.5)])
def test_a_dark_level(Estimator, dtype, measurement, power):
    X, coef, dark = problem(240, dtype=dtype)[0], signals(2, dtype=dtype), np.array([10, 0.3])
    y = (abs(X @ coef.T) ** 2 + dark) ** power
    model = Estimator(fit_intercept=True, measurement=measurement).fit(X, y)
    assert_exact(model, coef, 1e-8)
    np.testing.assert_allclose(model.intercept_, dark, rtol=1e-8)
    np.testing.assert_allclose(model.predict(X), y, rtol=1e-7)
    assert model.residual_.max() < 1e-8


def test_a_dark_level_under_noise():
    X, y, coef = problem(400, noise=0.1)
    model = hwf.AnchoredAMP(fit_intercept=True).fit(X, y + 5)
    assert relative_error(coef, model.coef_) < 0.03 and abs(model.intercept_ - 5) < 0.03
    assert hwf.AnchoredAMP().fit(X, y).intercept_ == 0.0


@refining
@fields
def test_saturated_values_are_lower_bounds(Estimator, dtype):
    X, y, coef = problem(300, dtype=dtype)
    assert_exact(Estimator().fit(X, np.minimum(y, np.quantile(y, 0.7))), coef)


@refining
@pytest.mark.parametrize("rows", [slice(None), np.random.default_rng(0).permutation(1024)])
def test_a_source_that_drifts_between_frames(Estimator, rows):
    X, y, coef = camera()
    y = y * np.repeat([1.2, 1.07, 0.93, 0.8], 256)
    assert_exact(Estimator().fit(X[rows], y[rows]), coef)


class Masked(np.ndarray):
    """Like astropy's: an array of its own kind, with a ``mask`` and its ``unmasked`` data."""


def foreign_masked(values, mask):
    array = values.view(Masked)
    array.mask, array.unmasked = mask, values
    return array


@pytest.mark.parametrize("wrap", [np.ma.array, foreign_masked])
@pytest.mark.parametrize("model", [hwf.AnchoredAMP(), hwf.Sparta(5)], ids=repr)
def test_masked_values_are_left_out(model, wrap):
    X, y, _ = problem(500, noise=0.05)
    dead = np.arange(500) % 7 == 0
    clean = model.fit(X[~dead], y[~dead]).coef_, model.residual_, model.score(X[~dead], y[~dead])
    y = wrap(np.where(dead, np.nan, y), mask=dead)
    np.testing.assert_allclose(model.fit(X, y).coef_, clean[0], atol=1e-5)
    assert (model.residual_, model.score(X, y)) == pytest.approx(clean[1:], rel=1e-3)


def test_each_target_has_its_own_mask():
    X, coef = problem(240)[0], signals(3)
    dead = np.random.default_rng(0).random((240, 3)) < [0.2, 0, 0.1]
    y = np.ma.array(np.where(dead, 99, (X @ coef.T) ** 2), mask=dead)
    model = hwf.AnchoredAMP().fit(X, y)
    assert_exact(model, coef)
    assert model.score(X, y) == pytest.approx(1)
    y[:, 1] = np.ma.masked
    with pytest.raises(ValueError, match="masked for target 1"):
        model.fit(X, y)


def test_frames_as_a_camera_records_them_behind_a_beam_stop():
    X, y, coef = camera()
    frames = np.ma.array(np.fft.fftshift(y.reshape(4, 16, 16), axes=(1, 2)))
    frames[:, 7:10, 7:10] = np.ma.masked
    X = CodedDiffraction(X.masks, centered=True)
    model = hwf.AnchoredAMP().fit(X, frames)
    assert_exact(model, coef)
    assert model.signal_shape_ == (16, 16) and model.score(X, frames) == pytest.approx(1)


@pytest.mark.parametrize("names, part", [(("real", "imag"), "<f8"), (("imag", "real"), ">f4")])
def test_complex_numbers_from_hdf5(names, part):
    X, y, coef = problem(dtype=complex)
    stored = np.empty(X.shape[::-1], [(name, part) for name in names])
    stored["real"], stored["imag"] = X.real.T, X.imag.T
    assert_exact(hwf.AnchoredAMP().fit(stored.T, y), coef, 1e-5)


def test_an_adjoint_that_is_none_is_refused():
    X, y, _ = problem(dtype=complex)
    for wrong in (X.T, np.roll(X.conj().T, 1, axis=0), 0 * X.T):
        with pytest.raises(ValueError, match="not the adjoint"):
            hwf.AnchoredAMP().fit(LinearOperator(X.shape, X.dot, wrong.dot, dtype=complex), y)
    with pytest.raises(ValueError, match="needs rmatvec"):
        hwf.AnchoredAMP().fit(LinearOperator(X.shape, X.dot, dtype=complex), y)


@pytest.mark.parametrize("factor, inaccuracy", [(1 / 160, 0), (-3j, 0), (1, 1e-3)])
def test_an_adjoint_may_be_scaled_or_slightly_off(factor, inaccuracy):
    X, y, coef = problem(dtype=complex)
    adjoint = factor * (X + inaccuracy * problem(seed=1, dtype=complex)[0]).conj().T
    operator = LinearOperator(X.shape, X.dot, adjoint.dot, dtype=complex)
    assert_exact(hwf.AnchoredAMP().fit(operator, y), coef)


def test_a_camera_times_a_basis_of_pylops():
    X, _, coef = camera()
    basis = pylops.signalprocessing.DCT((16, 16)).H
    y = abs(X @ (basis @ coef.real + 1j * (basis @ coef.imag))) ** 2
    assert_exact(hwf.AnchoredAMP().fit(X @ basis, y.reshape(4, 16, 16)), coef)


@fields
def test_ties_for_the_largest_entry_give_one_phase(dtype):
    X, y, _ = problem(300, signal="flat", dtype=dtype)
    found = [cls().fit(X[::step], y[::step]).coef_ for cls in REFINING for step in (1, -1)]
    np.testing.assert_allclose(found, [found[0]] * len(found), atol=1e-9)


@pytest.mark.parametrize("option", ["fit_intercept", "real", "positive", "coef_init"])
@pytest.mark.parametrize("Estimator", REFINING[:3])
def test_the_published_algorithm_refuses_the_options(Estimator, option):
    X, y, coef = problem()
    guess, flags = (coef, {}) if option == "coef_init" else (None, {option: True})
    with pytest.raises(ValueError, match=f"{option}.* needs refine=True"):
        fit_quietly(Estimator(refine=False, **flags), X, y, coef_init=guess)


def test_a_conjugated_adjoint_is_named_and_made_up_for():
    X, y, coef = camera()
    wrong = LinearOperator(X.shape, X.matvec, lambda z: 3j * X.rmatvec(z).conj(), dtype=complex)
    with pytest.warns(UserWarning, match="not the adjoint of X.matvec, but the conjugate"):
        assert_exact(hwf.AnchoredAMP().fit(wrong, y), coef)


def test_an_adjoint_for_real_signals_only_is_named_when_the_signal_is_complex():
    X, y, _ = camera()
    partial = LinearOperator(X.shape, X.matvec, lambda z: X.rmatvec(z).real, dtype=complex)
    with pytest.warns(UserWarning, match="adjoint of X.matvec for real signals only"):
        hwf.AnchoredAMP(n_restarts=2).fit(partial, y)
