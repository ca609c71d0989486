"""Hold ``refine=False`` and the baselines to plain transcriptions of their equations."""

import numpy as np
import pytest

import hwf_sklearn as hwf
from hwf_sklearn._data.design.conditioning import normalise
from hwf_sklearn._data.design.stored import DenseMatrix
from hwf_sklearn._hwf import bulk_size
from hwf_sklearn._squares.law.square import RootLoss
from hwf_sklearn._squares.solvers.losses import intensity_gradient
from hwf_sklearn.metrics import relative_error

from ..helpers import fields, fit_quietly, problem

M, N, K = 90, 120, 6


def unit_problem(dtype=float, seed=0):
    A, y, _ = problem(M, N, K, seed, dtype=dtype)
    return A / np.sqrt(np.mean(abs(A) ** 2, axis=0)), y / y.mean()


def risk(A, y, x):
    return np.sum((abs(A @ x) ** 2 - y) ** 2) / (4 * M)


def gradient(A, y, x):
    return A.conj().T @ ((abs(A @ x) ** 2 - y) * (A @ x)) / M


def top(values, k=K):
    return np.argsort(-abs(values))[:k]


def threshold(x):
    return np.where(np.isin(np.arange(N), top(x)), x, 0)


def flow(A, y, restart, steps, eta=0.1, alpha=0.001):
    u, v = np.full((2, N), alpha), np.full((2, N), alpha)  # rows: real and imaginary part
    u[0, top(y @ abs(A) ** 2, N)[restart]] = np.sqrt(1 / np.sqrt(3) + alpha**2)
    for _ in range(steps):
        g = gradient(A, y, [1, 1j] @ (u**2 - v**2))
        g = np.array([g.real, g.imag])
        u, v = u * (1 - 2 * eta * g), v * (1 + 2 * eta * g)
    return [1, 1j] @ (u**2 - v**2)


def eigenvector(A, support, weights):
    x, B = np.zeros(N, A.dtype), A[:, support]
    x[support] = np.linalg.eigh(B.conj().T @ np.diag(weights) @ B)[1][:, -1]
    return x


def sparta(A, y, support, steps):
    psi, norms = np.sqrt(y), np.linalg.norm(A[:, support], axis=1)
    x = eigenvector(A, support, np.isin(np.arange(M), top(psi / norms, M // 6)) / norms**2)
    mu = 0.9 if np.iscomplexobj(A) else 1
    for _ in range(steps):
        z = A @ x
        rows = abs(z) >= psi / 2
        x = threshold(x - mu / M * A[rows].conj().T @ (z - psi * z / abs(z))[rows])
    return x


def assert_follows(model, A, y, expected):
    assert relative_error(expected, fit_quietly(model, A, y).coef_) < 1e-9


@fields
@pytest.mark.parametrize("steps", [1, 2, 10, 150])
def test_flow_step_for_step(dtype, steps):
    A, y = unit_problem(dtype)
    model = hwf.HadamardWirtingerFlow(refine=False, n_restarts=1, max_iter=steps, tol=0)
    assert_follows(model, A, y, flow(A, y, 0, steps))
    assert model.n_iter_ == steps
    assert model.loss_curve_[-1] == pytest.approx(risk(A, y, flow(A, y, 0, steps - 1)))


def test_flow_stops_at_the_tolerance():
    A, y = unit_problem()
    options = {"step_size": 0.05, "init_scale": 0.01, "n_restarts": 1, "tol": 0.05}
    model = fit_quietly(hwf.HadamardWirtingerFlow(refine=False, **options), A, y)
    assert model.loss_curve_[-1] <= 0.05 < model.loss_curve_[-2]
    assert_follows(model, A, y, flow(A, y, 0, model.n_iter_ - 1, 0.05, 0.01))


def test_the_sparsest_restart_wins():
    A, y = unit_problem(seed=1)

    def size(x):
        energy = np.sort(abs(x) ** 2)[::-1]
        return next(c for c in range(1, N + 1) if energy[:c].sum() >= 0.95 * energy.sum())

    ends = [flow(A, y, restart, 400) for restart in range(6)]
    assert bulk_size(np.array(ends), 0.05).tolist() == [size(x) for x in ends]
    model = hwf.HadamardWirtingerFlow(refine=False, n_restarts=6, max_iter=400, tol=0)
    assert_follows(model, A, y, min(ends, key=size))


@fields
def test_lemma_1(dtype):
    A, y = unit_problem(dtype)
    model = fit_quietly(hwf.HWFSupportSelector(K, refine=False, n_restarts=1), A, y)
    assert set(model.get_support(indices=True)) == set(top(flow(A, y, 0, 1)))


@fields
@pytest.mark.parametrize("steps", [1, 7])
def test_algorithm_2_takes_the_smallest_gradient(dtype, steps):
    A, y = unit_problem(dtype, seed=2)
    ends = [sparta(A, y, top(flow(A, y, restart, 1)), steps) for restart in range(6)]
    model = hwf.SpartaSupport(K, refine=False, n_restarts=6, max_iter=steps, tol=0)
    assert_follows(model, A, y, min(ends, key=lambda x: np.linalg.norm(gradient(A, y, x))))


@fields
def test_sparta(dtype):
    A, y = unit_problem(dtype)
    assert_follows(hwf.Sparta(K, max_iter=5), A, y, sparta(A, y, top(y @ abs(A) ** 2), 5))


@fields
def test_sparse_wirtinger_flow(dtype):
    A, y = unit_problem(dtype)
    x = eigenvector(A, top(y @ abs(A) ** 2), y * (y <= 9))
    for t in range(1, 101):
        x = threshold(x - min((1 - np.exp(-t / 330)) / 2, 0.1) * gradient(A, y, x))
    assert_follows(hwf.SparseWirtingerFlow(K, max_iter=100), A, y, x)


@fields
def test_sparse_alt_min_phase(dtype):
    A, y = unit_problem(dtype)
    support = top(np.sqrt(y) @ abs(A))
    x = eigenvector(A, support, y)
    for _ in range(3):
        x[support] = np.linalg.lstsq(A[:, support], np.sqrt(y) * (A @ x) / abs(A @ x), rcond=None)[
            0
        ]
    assert_follows(hwf.SparseAltMinPhase(K, max_iter=3), A, y, x)


@fields
@pytest.mark.parametrize("offset", [None, 1e-30, 0.5])
def test_gradients_match_finite_differences(dtype, offset):
    A, y = unit_problem(dtype)
    design = normalise(DenseMatrix(A))
    x, direction = (problem(1, N, N, seed, dtype=dtype)[2][None] for seed in (1, 2))

    def evaluate(x):
        z = design.forward(x)
        if offset is None:
            value, slope = intensity_gradient(design, y, z)
            return value[0], slope / M
        target, weight = np.sqrt(y + offset)[None], np.linspace(0, 1, M)[None]
        slope, gap = RootLoss(None, None, target, np.array([[offset]]), weight).linearise(z)
        return np.sum(gap**2) / 2, -design.adjoint(slope * gap)

    change = (evaluate(x + 1e-6 * direction)[0] - evaluate(x - 1e-6 * direction)[0]) / 2e-6
    assert np.vdot(evaluate(x)[1], direction).real == pytest.approx(change, rel=1e-6)
