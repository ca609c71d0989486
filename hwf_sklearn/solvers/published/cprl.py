"""Compressive phase retrieval via lifting (Ohlsson et al., 2012), solved by ADMM."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, abs2
from ..._watch import checkpoint
from ..core.detector import Readings
from ..core.gradients import soft_threshold
from ..core.problem import Problem
from .base import Attempt, PublishedMethod

#: A step takes an eigendecomposition of n x n, and the constraints an inverse of m x m.
MOST_COLUMNS, MOST_ROWS = 256, 4096
_BALANCE, _BALANCE_PERIOD = (
    10,
    20,
)  # the penalty follows whichever residual is this many times the other


def solve_lifted(
    rows: Array, y: Array, alpha: float, max_iter: int, tol: float
) -> tuple[Array, Array]:
    """Minimise ``trace(W) + alpha * sum(abs(W))`` over ``W >= 0`` with ``diag(A W A^H) = y``.

    Returns W, and the distance between its three copies at each step.
    """
    n = rows.shape[1]
    inverse = np.linalg.pinv(abs2(rows @ rows.conj().T), 1e-10, hermitian=True)
    sparse, duals = np.zeros((n, n), rows.dtype), np.zeros((2, n, n), rows.dtype)
    penalty, gaps = 1.0 + alpha, []
    for step in range(max_iter):
        checkpoint()
        fitting = sparse - (np.eye(n) + duals[0]) / penalty
        excess = ((rows @ fitting) * rows.conj()).sum(axis=1).real - y
        fitting -= (rows.conj().T * (inverse @ excess)) @ rows
        values, vectors = np.linalg.eigh(sparse - duals[1] / penalty)
        copies = np.array([fitting, (vectors * values.clip(0)) @ vectors.conj().T])
        previous = sparse
        sparse = soft_threshold((copies + duals / penalty).mean(axis=0), alpha / (2 * penalty))
        duals += penalty * (copies - sparse)
        apart, moved = np.linalg.norm(copies - sparse), penalty * np.linalg.norm(sparse - previous)
        gaps.append(apart)
        if max(apart, moved) < tol:
            break
        if step % _BALANCE_PERIOD == 0:  # a penalty that changes at every step can cycle
            penalty *= 2 if apart > _BALANCE * moved else 0.5 if moved > _BALANCE * apart else 1
    return sparse, np.array(gaps)


@dataclass
class Lifting(PublishedMethod):
    """Find the matrix that stands for ``x x^H``, and take its top eigenvector."""

    alpha: float

    def attempt(self, problem: Problem, readings: Readings, restarts: range) -> Attempt:
        design = self.design
        rows = design.columns(np.arange(design.shape[1])).T.astype(
            np.result_type(design.dtype, float)
        )
        lifted, gaps = solve_lifted(rows, readings.y[0], self.alpha, self.max_iter, self.tol)
        values, vectors = np.linalg.eigh(lifted.real if design.real else lifted)
        signal = vectors[:, -1] * np.sqrt(max(values[-1], 0))
        return Attempt(signal.astype(design.signal_dtype), gaps)
