"""Wrong signals that fit y, and that restarts from random starts do not expose."""

import numpy as np
import pytest
from scipy import fft, ndimage
from sklearn.exceptions import ConvergenceWarning

import hwf_sklearn as hwf
from hwf_sklearn.metrics import relative_error
from hwf_sklearn.sensing import CodedDiffraction, Fourier

from ..helpers import fit_quietly, problem, with_noise

TIME = np.linspace(-3, 3, 32)


@pytest.mark.parametrize(
    "seed, centre, noise", [(0, 0, 0), (1, 0, 0.002), (2, 6 / 31, 0.002), (3, 0, 0)]
)
def test_the_opposite_chirp_is_an_ambiguity(seed, centre, noise):
    pulse = np.exp((-0.9 + 1.4j) * (TIME - centre) ** 2)
    X = np.vstack([np.eye(32), fft.fft(np.eye(32), 64, axis=0) / 32**0.5])
    with pytest.warns(ConvergenceWarning, match="fit alike"):
        hwf.PhaseRetrieval("dense", random_state=seed).fit(
            X, with_noise(abs(X @ pulse) ** 2, noise)
        )


def test_one_axis_of_fourier_magnitudes_does_not_fix_a_dense_signal():
    X, pulse = Fourier(16, 64), np.exp((-0.4 + 1j) * TIME[::2] ** 2 + 0.2j * TIME[::2] ** 3)
    with pytest.warns(ConvergenceWarning, match="along one axis"):
        hwf.PhaseRetrieval(n_restarts=4, random_state=0).fit(X, abs(X @ pulse) ** 2)


@pytest.mark.parametrize("dark", [0, 5])
def test_steps_of_one_segment_at_a_time_are_right_or_not_converged(dark):
    X = np.vstack([1 + (1j**step - 1) * np.eye(12)[1:] for step in range(4)])
    right, converged = np.zeros((2, 3), bool)
    for seed in range(3):
        coef = problem(1, 12, 12, seed, dtype=complex)[2]
        model = hwf.PhaseRetrieval(fit_intercept=dark > 0, random_state=0)
        fit_quietly(model, X, abs(X @ coef) ** 2 + dark)
        right[seed], converged[seed] = relative_error(coef, model.coef_) < 0.3, model.converged_
    # Most of these signals have a second solution, and beside a dark level all have.
    assert right[converged].all() and np.sum(right & converged) == (1 if dark == 0 else 0)


def test_a_dark_level_that_passes_for_signal_is_named():
    X = np.vstack([1 + (1j**step - 1) * np.eye(12)[1:] for step in range(4)])
    y = abs(X @ np.r_[8, problem(1, 11, 11, dtype=complex)[2]]) ** 2 + 5
    with pytest.warns(ConvergenceWarning, match="cannot tell the dark level"):
        hwf.PhaseRetrieval("dense", fit_intercept=True, random_state=0).fit(X, y)


def test_a_flat_valley_is_followed_to_its_end():
    line = fft.ifft(np.exp(-12j * fft.fftfreq(48)[:, None] ** 2) * fft.fft(np.eye(48)), axis=0)
    errors = []
    for seed in range(9, 12):
        smooth = ndimage.gaussian_filter1d(np.random.default_rng(seed).normal(size=(6, 48)), 2)
        *screens, size, angle = smooth / smooth.std()
        X, coef = (
            np.vstack([line * np.exp(1j * s) for s in screens]),
            np.exp(0.4 * size + 1j * angle),
        )
        model = fit_quietly(hwf.PhaseRetrieval("dense", random_state=0), X, abs(X @ coef) ** 2)
        errors += [relative_error(coef, model.coef_)] * model.converged_
    assert len(errors) >= 2 and max(errors) < 1e-6


@pytest.mark.parametrize("noise", [0, 0.03])
def test_a_shifted_copy_that_two_masks_hide_is_an_ambiguity(noise):
    masks = np.random.default_rng(0).choice([1, -1, 1j, -1j], (2, 16, 16))
    coef, support = np.zeros((16, 16), complex), (np.arange(8), np.arange(8) ** 2 % 7)
    coef[support] = problem(1, 8, 8, dtype=complex)[2]
    shifted = (support[0] + 3, support[1] + 8)
    masks[1][shifted] = masks[0][shifted] * (masks[1] / masks[0])[support]
    X = CodedDiffraction(masks)
    with pytest.warns(ConvergenceWarning, match="fit alike"):
        hwf.AnchoredAMP().fit(X, with_noise(abs(X @ coef.ravel()) ** 2, noise))


def test_one_restart_behind_two_masks_is_right_or_not_converged():
    right, converged = np.zeros((2, 8), bool)
    for seed in range(8):
        X = CodedDiffraction(np.random.default_rng(seed).choice([1, -1], (2, 16, 16)))
        coef = problem(1, 256, 12, seed, dtype=complex)[2]
        y = with_noise(abs(X @ coef) ** 2, 0.15, seed)
        model = fit_quietly(hwf.AnchoredAMP(n_restarts=1), X, y)
        right[seed], converged[seed] = relative_error(coef, model.coef_) < 0.3, model.converged_
    assert right.sum() >= 3 and right[converged].all()


def test_two_signals_are_not_said_to_fit_where_neither_does():
    X = CodedDiffraction(np.random.default_rng(0).choice([1, -1], (3, 12, 12)))
    y = abs(X @ problem(1, 144, 6, dtype=complex)[2]) ** 2
    with pytest.warns(ConvergenceWarning) as caught:
        model = hwf.AnchoredAMP(real=True, n_restarts=8).fit(X, y)
    assert model.residual_ > 0.25 and "fit alike" not in str(caught[0].message)


def notch(rng):
    """The depths d and 2 - conj(d) of a resonance give one power."""
    lines = 1 / (1 + 1j * (np.linspace(-10, 10, 200)[:, None] - np.arange(-8, 9, 2)))
    return np.c_[np.ones(200), lines], 1 - 0.55 * lines[:, 4]


def notch_beside_an_offset(rng):
    X, field = notch(rng)
    return X[:, 1:], field


def two_phases(rng):
    X = np.exp(2j * np.pi * rng.random((200, 40)))
    return X, X[:, 0] + 0.45 * X[:, 1]


def three_taps_among_random_columns(rng):
    taps = np.exp(2j * np.pi * (np.outer(rng.random(150), range(3)) + rng.random((150, 1))))
    return np.c_[taps, rng.normal(size=(150, 30, 2)) @ [1, 1j]], taps @ [1, 0.5j, -0.3]


def a_column_and_its_modulus(rng):
    X = rng.normal(size=(200, 20))
    X[:, 1] = abs(X[:, 0])
    return X, X[:, 0] + 0.4 * X[:, 1]


@pytest.mark.parametrize("Estimator", [hwf.HadamardWirtingerFlow, hwf.PhaseRetrieval])
@pytest.mark.parametrize("noise", [0, 0.005])
@pytest.mark.parametrize(
    "draw",
    [
        notch,
        notch_beside_an_offset,
        two_phases,
        three_taps_among_random_columns,
        a_column_and_its_modulus,
    ],
)
def test_a_second_solution_on_the_same_support_is_named(draw, noise, Estimator):
    rng = np.random.default_rng(0)
    X, field = draw(rng)
    with pytest.warns(ConvergenceWarning, match="fit alike"):
        model = Estimator(random_state=0).fit(X, abs(field) ** 2 + noise * rng.normal(size=len(X)))
    assert not model.converged_


def test_three_columns_of_one_modulus_have_no_second_solution():
    X = two_phases(np.random.default_rng(0))[0]
    assert hwf.SpartaSupport().fit(X, abs(X[:, :3] @ [1, 0.45, 0.7j]) ** 2).converged_
