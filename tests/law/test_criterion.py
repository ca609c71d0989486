"""The criterion and the loss, for few counts, uneven weights and large supports."""

from functools import reduce

import numpy as np
import pytest
from scipy.optimize import least_squares

import hwf_sklearn as hwf
from hwf_sklearn.metrics import relative_error

from ..helpers import SPARSE, fields, fit_quietly, problem, shuffled, with_noise

papers = pytest.mark.parametrize("Estimator", SPARSE[:3])


@papers
@pytest.mark.parametrize("m, photons", [(4000, 0.5), (1500, 2)])
def test_few_counts_give_an_unbiased_fit(Estimator, m, photons):
    errors = []
    for seed in range(3):
        X, _, coef = problem(m, 100, 5, seed, signal="flat")
        coef *= photons**0.5
        y = np.random.default_rng(seed).poisson((X @ coef) ** 2)
        model, columns, values = Estimator().fit(X, y), X[:, coef != 0], coef[coef != 0]
        oracle = least_squares(lambda x, B=columns, y=y: (B @ x) ** 2 - y, values).x
        errors.append([relative_error(coef, model.coef_), relative_error(values, oracle)])
        assert model.predict(X).mean() == pytest.approx(y.mean(), rel=0.05)
    ours, oracles = np.mean(errors, axis=0)
    assert ours < 1.5 * oracles


@fields
def test_counts_that_are_unrelated_to_x_are_not_explained(dtype):
    X, y, _ = problem(1500, 30, dtype=dtype)
    counts = shuffled(np.random.default_rng(0).poisson(y))
    assert not fit_quietly(hwf.SpartaSupport(n_restarts=4), X, counts).converged_


ROWS = np.arange(1000)
WEIGHTS = {
    "decaying": 0.5 ** (ROWS / 30),
    "decaying fast": 0.5 ** (ROWS / 15),
    "mostly tiny": np.where(ROWS < 80, 1, 1e-5),
    "lognormal": np.random.default_rng(0).lognormal(0, 2, 1000),
}


@pytest.mark.parametrize("name", WEIGHTS)
@pytest.mark.parametrize("case", ["independent", "correlated", "grouped"])
def test_rows_of_little_weight_buy_no_columns(name, case):
    X, _, coef = problem(1000, 50, 4, signal="flat")
    X = X + X[:, :1] * (case == "correlated")
    labels = np.arange(50) // (2 if case == "grouped" else 1)
    y = with_noise((X @ coef) ** 2, 0.07)
    model = hwf.HWFSupportSelector(groups=labels).fit(X, y, sample_weight=WEIGHTS[name])
    np.testing.assert_array_equal(model.support_, np.isin(labels, labels[coef != 0]))


def with_faint_rows(seed, n_heavy, faint_noise):
    X, y, coef = problem(1000, 50, 4, seed, signal="flat")
    noise = np.where(n_heavy > ROWS, 0.07, faint_noise) * np.random.default_rng(seed).normal(
        size=1000
    )
    return X, y + noise, np.where(n_heavy > ROWS, 1, 1e-5), coef


@pytest.mark.parametrize("faint_noise", [0.07, 20])
@pytest.mark.parametrize(
    "model", [hwf.HWFSupportSelector(groups=np.arange(50) // 2), hwf.AnchoredAMP()], ids=type
)
def test_faint_rows_do_no_harm(model, faint_noise):
    for seed in range(4):
        X, y, weights, coef = with_faint_rows(seed, 80, faint_noise)
        assert relative_error(coef, model.fit(X, y, sample_weight=weights).coef_) < 0.03


def test_faint_rows_do_not_vouch_for_a_fit_to_too_few_others():
    outcomes = []
    for seed in range(4):
        X, y, weights, coef = with_faint_rows(seed, 22, faint_noise=20)
        model = fit_quietly(hwf.SpartaSupport(n_restarts=8), X, y, sample_weight=weights)
        outcomes.append((relative_error(coef, model.coef_) < 0.1, model.converged_))
    assert (False, False) in outcomes and (False, True) not in outcomes


@pytest.mark.parametrize("counted", [200, 60])
def test_a_weight_of_1e_12_acts_as_zero_does(counted):
    X, y, _ = problem(1000, 50, 4, noise=0.1)
    zero, tiny = (
        hwf.HWFSupportSelector().fit(X, y, sample_weight=np.where(counted > ROWS, 1, small)).coef_
        for small in (0, 1e-12)
    )
    np.testing.assert_array_equal(zero, tiny)


@pytest.mark.parametrize("m, n, k", [(2000, 500, 200), (800, 100, 70), (400, 40, 36)])
def test_a_support_may_be_any_share_of_the_columns(m, n, k):
    X, y, coef = problem(m, n, k, signal="flat", noise=0.05)
    support = hwf.HWFSupportSelector().fit(X, y).support_
    assert support[coef != 0].all() and support.sum() <= k + 1 + (n - k) // 30


@pytest.mark.parametrize("seed", range(3))
def test_what_a_bound_cuts_is_not_taken_for_noise(seed):
    rng = np.random.default_rng(seed)
    X, coef = rng.normal(size=(1000, 30)), np.r_[1.5, np.ones(4), np.zeros(25)]
    y = (X @ coef) ** 2 + 0.5 * rng.normal(size=1000)
    model = fit_quietly(hwf.SpartaSupport(n_nonzero_coefs=1), X, y)
    assert np.allclose(model.coef_, hwf.sparsity_path(X, y).coefs[:, 0], rtol=0.03)


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_stray_counts_in_dark_rows_do_not_bend_a_state(fit_intercept):
    """Five qubits in a GHZ state, with 30 shots in each of nine bases, and 15% of them astray."""
    roots = {"z": [[2**0.5, 0], [0, 2**0.5]], "x": [[1, 1], [1, -1]], "y": [[1, -1j], [1, 1j]]}
    bases = ["zzzzz", "xxxxx", "xxxyy", "xxyyx", "xyyxx", "yyxxx", "yxxxy", "xxxxy", "zzzxx"]
    X = np.vstack([reduce(np.kron, map(roots.get, basis)) for basis in bases]) / 2**2.5
    state = np.isin(np.arange(32), [0, 31]) / 2**0.5
    rates = 30 * (0.85 * abs(X @ state) ** 2 + 0.15 / 32)
    Y = np.random.default_rng(0).poisson(rates, (8, len(X))).T
    model = fit_quietly(hwf.SpartaSupport(fit_intercept=fit_intercept, n_restarts=8), X, Y)
    fidelities = abs(model.coef_ @ state) ** 2 / (abs(model.coef_) ** 2).sum(axis=1)
    assert np.median(fidelities) > 0.96
    assert model.predict(X).mean() == pytest.approx(Y.mean(), rel=0.04)


def test_few_counts_around_an_offset_keep_their_contrast():
    X, _, coef = problem(3000, 30, 3, signal="flat")
    y = np.random.default_rng(0).poisson(0.2 * (X @ coef + 2) ** 2)
    model = hwf.SpartaSupport().fit(X, y)
    assert np.linalg.norm(model.coef_) / abs(model.offset_) == pytest.approx(0.5, rel=0.1)


def test_a_dense_signal_behind_few_noisy_rows_keeps_its_weak_entries():
    rng = np.random.default_rng(0)
    X, coef = np.exp(2j * np.pi * rng.random((48, 16))), rng.normal(size=(16, 16, 2)) @ [1, 1j]
    Y = (abs(X @ coef) + 0.6 * rng.normal(size=(48, 16))) ** 2
    assert fit_quietly(hwf.AnchoredAMP(), X, Y).support_.mean() > 0.94
