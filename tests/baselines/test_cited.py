"""Each further method that the paper cites recovers in its range, and solves what it states."""

import numpy as np
import pytest
from scipy.optimize import minimize

from hwf_sklearn import baselines
from hwf_sklearn.baselines._cprl import solve_lifted
from hwf_sklearn.baselines._phasemax import solve_programme
from hwf_sklearn.metrics import fourier_error, relative_error
from hwf_sklearn.sensing import Fourier

from ..helpers import fit_quietly, problem, signals

CASES = [
    (baselines.ThresholdedWirtingerFlow(), 1000, 200, 5, float),
    (baselines.ThresholdedWirtingerFlow(), 1000, 60, 3, complex),
    (baselines.CRAF(5), 500, 300, 5, float),
    (baselines.CRAF(5), 700, 200, 5, complex),
    (baselines.GESPAR(5), 64, 64, 5, float),
    (baselines.GESPAR(3, real=False), 64, 32, 3, complex),
    (baselines.CPRL(), 32, 20, 2, float),
    (baselines.CPRL(), 40, 12, 2, complex),
    (baselines.SparsePhaseMax(4), 300, 60, 4, float),
    (baselines.CPRIME(), 200, 100, 5, float),
    (baselines.CPRIME(), 160, 64, 4, complex),
]


@pytest.mark.parametrize("model, m, n, k, dtype", CASES, ids=repr)
def test_nine_of_ten_are_recovered(model, m, n, k, dtype):
    X, coef = problem(m, n, k, dtype=dtype)[0], signals(10, n, k, dtype=dtype)
    fit_quietly(model.set_params(random_state=0), X, abs(X @ coef.T) ** 2)
    assert ((relative_error(coef, model.coef_) < 0.01) & model.converged_).sum() >= 9


def test_gespar_on_plain_fourier_magnitudes():
    X, coef = Fourier(64, 128), np.sign(signals(10, 64, 8))
    coef *= np.random.default_rng(0).uniform(3, 4, coef.shape)
    model = fit_quietly(baselines.GESPAR(8, random_state=0), X, abs(X @ coef.T) ** 2)
    assert (fourier_error(coef, model.coef_) < 0.01).sum() >= 9


def test_cprl_reaches_the_optimum_that_slsqp_finds():
    (A, y, _), n, alpha = problem(4, 4, 3), 4, 0.5

    def lifted(values):  # W = L L^T is semidefinite, and t bounds its moduli
        root = values[: n * n].reshape(n, n)
        return root @ root.T, values[n * n :].reshape(n, n)

    limits = [
        {"type": "eq", "fun": lambda v: np.diag(A @ lifted(v)[0] @ A.T) - y},
        {
            "type": "ineq",
            "fun": lambda v: np.ravel([lifted(v)[1] + s * lifted(v)[0] for s in (1, -1)]),
        },
    ]
    reference = minimize(
        lambda v: lifted(v)[0].trace() + alpha * lifted(v)[1].sum(),
        np.r_[np.eye(n).ravel(), np.ones(n * n)],
        constraints=limits,
        options={"maxiter": 1000, "ftol": 1e-10},
    )
    W = solve_lifted(A, y, alpha, 20000, 1e-8)[0]
    np.testing.assert_allclose(np.diag(A @ W @ A.T), y, atol=1e-6)
    assert np.linalg.eigvalsh(W).min() > -1e-6
    assert W.trace() + alpha * abs(W).sum() == pytest.approx(reference.fun, rel=1e-4)


def test_phasemax_reaches_the_optimum_that_slsqp_finds():
    A, y, _ = problem(12, 6, 3)
    anchor, both = signals(2, 6, 6)[1], np.hstack([A, -A])
    reference = minimize(
        lambda v: 0.1 * v.sum() - anchor @ (v[:6] - v[6:]),
        np.zeros(12),
        bounds=[(0, None)] * 12,
        constraints={"type": "ineq", "fun": lambda v: np.r_[y**0.5 - both @ v, y**0.5 + both @ v]},
    )
    x = solve_programme(A, np.sqrt(y), anchor, 0.1)
    np.testing.assert_allclose(x, reference.x[:6] - reference.x[6:], atol=1e-5)
    assert x.any()


@pytest.mark.parametrize(
    "model, X, message",
    [
        (baselines.CPRL(), np.ones((10, 257)), "limit is 256 columns"),
        (baselines.SparsePhaseMax(), np.broadcast_to(1.0, (10, 10**6)), "limit is 2,097,152"),
        (baselines.SparsePhaseMax(), np.full((10, 3), 1j), "real data"),
    ],
)
def test_a_problem_beyond_a_method_is_refused(model, X, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, np.ones(10))
