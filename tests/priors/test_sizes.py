"""No size switches a strategy off."""

import numpy as np
import pytest
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator

from hwf_sklearn import AnchoredAMP

from ..helpers import assert_exact, fit_quietly, problem, signals


def test_a_small_problem_gets_its_restarts():
    X, coef = problem(64, 128)[0], signals(6, 128, 8, signal="flat")
    few, many = (
        fit_quietly(AnchoredAMP(n_restarts=count), X, (X @ coef.T) ** 2).converged_.sum()
        for count in (4, None)
    )
    assert few < many >= 3


@pytest.mark.parametrize("m", [8192, 8193])
def test_a_large_operator_gets_anchors(m):
    rng, n = np.random.default_rng(m), 16384
    rows, signs = rng.choice(n, m, replace=False), rng.choice([-1.0, 1.0], n)
    X = LinearOperator(
        (m, n),
        lambda x: dct(signs * dct(x, norm="ortho"), norm="ortho")[rows],
        lambda z: idct(signs * idct(np.bincount(rows, z, n), norm="ortho"), norm="ortho"),
        dtype=float,
    )
    coef = signals(1, n, 10)[0]
    assert_exact(AnchoredAMP().fit(X, (X @ coef) ** 2), coef)
