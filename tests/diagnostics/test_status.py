import numpy as np
import pytest
from scipy.linalg import circulant, toeplitz
from sklearn.exceptions import ConvergenceWarning

from hwf_sklearn import AnchoredAMP, HadamardWirtingerFlow
from hwf_sklearn.metrics import relative_error
from hwf_sklearn.sensing import CodedDiffraction

from ..helpers import (
    REFINING,
    assert_exact,
    camera,
    every,
    fields,
    fit_quietly,
    problem,
    quick,
    refining,
    shuffled,
    signals,
)


def warning_of(model, X, y):
    with pytest.warns(ConvergenceWarning) as caught:
        model.fit(X, y)
    assert len(caught) == 1
    assert not np.all(model.converged_)
    assert np.isfinite(model.coef_).all() and np.isfinite(model.residual_).all()
    return str(caught[0].message)


@every
def test_shuffled_y_warns_once_with_the_residual(Estimator):
    X, y, _ = problem(80, 100)
    model, y = quick(Estimator, 20), shuffled(y)
    message = warning_of(model, X, y)
    expected = np.linalg.norm(abs(X @ model.coef_) - np.sqrt(y)) / np.linalg.norm(np.sqrt(y))
    assert model.residual_ == pytest.approx(expected)
    assert f"{expected:.3g}" in message and "more measurements" in message


@pytest.mark.parametrize("Estimator", [HadamardWirtingerFlow, REFINING[-1]])
@fields
@pytest.mark.parametrize("claimed, power", [("intensity", 0.5), ("amplitude", 1)])
def test_the_other_measurement_is_named(Estimator, dtype, claimed, power):
    X, y, _ = problem(dtype=dtype)
    other = "amplitude" if claimed == "intensity" else "intensity"
    model = Estimator(measurement=claimed, n_restarts=4)
    if "fit_link" in model.get_params():
        model.set_params(fit_link=False)
    assert f"measurement='{other}'" in warning_of(model, X, y**power)


@pytest.mark.parametrize("reference", [-70, 0, 60])
def test_decibels_are_named(reference):
    X, y, _ = problem()
    assert "decibels" in warning_of(AnchoredAMP(n_restarts=4), X, 10 * np.log10(y) + reference)


def test_one_warning_counts_the_failed_targets():
    X = problem()[0]
    y = (X @ signals(4).T) ** 2
    y[:, 2] = shuffled(y[:, 2])
    model = AnchoredAMP(n_restarts=4)
    assert "1 of 4 targets" in warning_of(model, X, y)
    assert model.converged_.tolist() == [True, True, False, True]


def test_a_diverging_step_gives_finite_output_or_hands_over():
    X, y, coef = problem(160, 400, 12)
    model = HadamardWirtingerFlow(step_size=1e4, refine=False, n_restarts=3, max_iter=200)
    assert "step_size" in warning_of(model, X, y)
    assert_exact(model.set_params(refine=True).fit(X, y), coef)
    assert model.solver_ == "stepwise"


@refining
def test_converged_agrees_with_the_truth_across_the_frontier(Estimator):
    X = problem(64, 128)[0]
    coef = np.vstack([signals(2, 128, k) for k in (3, 8, 18, 40)])
    model = fit_quietly(Estimator(n_restarts=4), X, (X @ coef.T) ** 2)
    errors = relative_error(coef, model.coef_)
    assert (errors > 0.3).sum() >= 2 and (errors < 0.01).sum() >= 2
    assert not model.converged_[errors > 0.3].any()
    assert model.converged_[errors < 0.01].all()


@every
def test_darkness_is_a_zero_signal(Estimator):
    X = problem()[0]
    model = Estimator().fit(X, np.zeros(len(X)))
    assert model.converged_ and model.residual_ == 0
    assert not model.coef_.any() and not model.support_.any()


@every
def test_a_zero_matrix_is_named(Estimator):
    assert "X is zero" in warning_of(Estimator(), np.zeros((120, 5)), np.ones(120))


LINE = circulant(np.fft.ifft(np.exp(-5j * np.pi * np.fft.fftfreq(12) ** 2)))
STEERING = np.exp(2j * np.pi * np.outer(np.arange(16), np.arange(128)) / 128)
TREACHEROUS = {
    "near field": (np.kron(LINE, LINE), 12, complex, 0),
    "blur": (toeplitz(np.exp(-(np.arange(120) ** 2) / 18)), 12, float, 0.02),
    "fine dictionary": (problem(80, 16, dtype=complex)[0] @ STEERING, 5, complex, 0.15),
    "real masks": (CodedDiffraction(problem(3, 144)[0].reshape(3, 12, 12)), 5, float, 0.05),
}


@pytest.mark.parametrize("name", TREACHEROUS)
def test_a_close_fit_of_the_wrong_signal_is_no_recovery(name):
    X, k, dtype, noise = TREACHEROUS[name]
    coef = signals(4, X.shape[1], k, dtype=dtype)
    y = abs(X @ coef.T) ** 2
    y += noise * y.mean() * np.random.default_rng(0).normal(size=y.shape)
    model = fit_quietly(HadamardWirtingerFlow(n_restarts=2), X, y)
    wrong = (relative_error(coef, model.coef_) > 0.3) & (model.residual_ > 1e-9)
    assert wrong.any() and not model.converged_[wrong].any()


@fields
@pytest.mark.parametrize("noise", [0.01, 0.2])
def test_the_estimated_error_is_near_the_true_one(dtype, noise):
    X, coef = problem(400, dtype=dtype)[0], signals(20, k=10, dtype=dtype)
    y = abs(X @ coef.T) ** 2 + noise * np.random.default_rng(0).normal(size=(400, 20))
    model = AnchoredAMP().fit(X, y)
    assert np.mean(abs(np.log2(model.error_ / relative_error(coef, model.coef_))) < 1) >= 0.9
    assert fit_quietly(quick(AnchoredAMP), X, shuffled(y[:, 0])).error_ == np.inf


def seen_through(masks, coef):
    X = CodedDiffraction(masks)
    return X, abs(X @ coef) ** 2


def centred_picture():
    masks = np.random.default_rng(0).integers(1, 3, (4, 16, 16))
    X, y = seen_through(masks, 1 + abs(signals(1, 256, 256)[0]))
    return X, np.fft.fftshift(y.reshape(X.dimsd), axes=(1, 2))


def blurred():
    X, coef = TREACHEROUS["fine dictionary"][0], signals(1, 128, 4, dtype=complex)[0]
    y = abs(X @ coef) ** 2
    return X, y + 0.1 * y.mean() * np.random.default_rng(0).normal(size=len(y))


CAUSES = {
    "background": lambda: (camera()[0], camera()[1] + 10),
    "saturated": lambda: (problem(80, k=30)[0], np.minimum(problem(80, k=30)[1], 0.4)),
    "complex signal": lambda: (X := problem(400)[0], abs(X @ signals(1, dtype=complex)[0]) ** 2),
    "cannot tell them apart": blurred,
    "no mask lights": lambda: seen_through(
        camera()[0].masks * (np.arange(256) % 5 != 2).reshape(16, 16), camera()[2]
    ),
    "centered=True": centred_picture,
    "single mask": lambda: camera(1, k=3)[:2],
}


@pytest.mark.parametrize("cause", CAUSES)
def test_the_warning_names_the_cause(cause):
    message = warning_of(AnchoredAMP(n_restarts=12), *CAUSES[cause]())
    assert cause in message and "decibels" not in message


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("background", [0.4, 1])
def test_a_background_that_columns_of_one_modulus_absorb_is_named(dtype, background):
    for seed in range(3):
        X = problem(400, 30, seed=seed, dtype=dtype)[0]
        X /= abs(X)
        y = abs(X[:, :3] @ [20, -14, 8]) ** 2
        y = np.random.default_rng(seed).poisson(y + background * y.mean())
        with pytest.warns(ConvergenceWarning):
            assert not HadamardWirtingerFlow(n_restarts=8).fit(X, y).converged_
