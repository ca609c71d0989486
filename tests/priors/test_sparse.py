"""Noise, structured designs and compressible signals."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.signal import lfilter

from hwf_sklearn import AnchoredAMP
from hwf_sklearn.metrics import relative_error

from ..helpers import assert_exact, fields, fit_quietly, problem, refining, signals

SHAPE = (300, 400)
DESIGNS = {
    "signs": lambda rng: rng.choice([-1.0, 1.0], SHAPE),
    "masks": lambda rng: rng.choice([0.0, 1.0], SHAPE),
    "correlated": lambda rng: lfilter([1], [1, -0.5], rng.normal(size=SHAPE)),
    "phases": lambda rng: np.exp(2j * np.pi * rng.random(SHAPE)),
    "complex with a mean": lambda rng: rng.normal(size=SHAPE) + 1j * rng.normal(2, size=SHAPE),
}


@refining
@pytest.mark.parametrize("design", DESIGNS)
def test_structured_designs(Estimator, design):
    X = DESIGNS[design](np.random.default_rng(0))
    coef = signals(1, 400, 8, dtype=X.dtype)[0]
    assert_exact(Estimator().fit(X, abs(X @ coef) ** 2), coef)


@refining
def test_masks_with_a_reference_column(Estimator):
    X, coef = DESIGNS["masks"](np.random.default_rng(0)), abs(signals(1, 400, 8)[0])
    X[:, 0], coef[0] = 1, 0.5
    assert_exact(Estimator().fit(X, (X @ coef) ** 2), coef)


@refining
@fields
def test_zero_rows_zero_columns_and_duplicates(Estimator, dtype):
    X, _, coef = problem(240, dtype=dtype)
    used = X[:, coef != 0]
    X = np.hstack([X, used, -3 * used, np.zeros((len(X), 4))])
    X[::3] = 0
    coef = np.append(coef, np.zeros(14))
    with pytest.warns(UserWarning, match=r"Columns .*, 208 and 209 of X include multiples"):
        assert_exact(Estimator().fit(X, abs(X @ coef) ** 2), coef)


@refining
def test_noisy_error_is_near_that_of_least_squares_on_the_true_support(Estimator):
    ratios = []
    for seed in range(7):
        X, y, coef = problem(400, 500, 10, seed, noise=0.1)
        used, values = X[:, coef != 0], coef[coef != 0]
        oracle = least_squares(lambda x, B=used, y=y: (B @ x) ** 2 - y, values).x
        error = relative_error(coef, Estimator().fit(X, y).coef_)
        ratios.append(error / relative_error(values, oracle))
    assert np.median(ratios) < 1.3


@refining
@fields
def test_photon_counts(Estimator, dtype):
    X, y, coef = problem(500, dtype=dtype)
    counts = np.random.default_rng(0).poisson(5 * y)
    assert relative_error(5**0.5 * coef, Estimator().fit(X, counts).coef_) < 0.15


@refining
def test_gross_outliers(Estimator):
    X, y, coef = problem(300)
    y[:6] += 30
    assert relative_error(coef, Estimator().fit(X, y).coef_) < 1e-6


def test_compressible_signals_keep_their_tail():
    X = problem(200, 100, dtype=complex)[0]
    coef = signals(5, 100, 100, signal="flat", dtype=complex) / np.arange(1, 101)
    model = AnchoredAMP().fit(X, abs(X @ coef.T) ** 2)
    best_twenty = np.linalg.norm(coef[0, 20:]) / np.linalg.norm(coef[0])
    assert np.median(relative_error(coef, model.coef_)) < best_twenty
    assert np.median(model.support_.sum(axis=1)) == 100


def test_few_noisy_measurements_still_find_the_strongest_entry():
    X, coef = problem(30, 64, dtype=complex)[0], signals(10, 64, 4, max_coef=0.8, dtype=complex)
    y = abs(X @ coef.T) ** 2 * np.random.default_rng(0).lognormal(0, 0.4, (30, 10))
    model = fit_quietly(AnchoredAMP(n_restarts=12), X, y)
    assert not model.converged_.all()
    assert np.mean(abs(model.coef_).argmax(axis=1) == abs(coef).argmax(axis=1)) > 0.7
