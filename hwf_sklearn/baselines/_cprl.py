"""Compressive phase retrieval via lifting (Ohlsson et al., 2012), solved by ADMM."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.design.design import Design
from .._data.inputs.settings import Settings
from .._estimator.docstrings import documented
from .._estimator.parameters import or_default, resolved_limits
from .._runtime.monitor import checkpoint
from .._squares.methods.published import PublishedMethod
from .._squares.records.candidate import Candidate
from .._squares.records.problem import Problem
from .._squares.solvers.losses import soft_threshold
from .._utils import Array, abs2
from ._base import Baseline

# A step takes an eigendecomposition of n x n, and the constraints an inverse of m x m.
_MOST_LIFTED_COLUMNS = 256
_MOST_LIFTED_ROWS = 4096
# Once in so many steps, the penalty follows whichever residual is this many times the other.
_BALANCE_PERIOD = 20
_BALANCE = 10


def solve_lifted(
    rows: Array, y: Array, alpha: float, max_iter: int, tol: float
) -> tuple[Array, Array]:
    """Return the lifted signal W, and the distance between its three copies at each step.

    W minimises ``trace(W) + alpha * sum(abs(W))`` over ``W >= 0`` with ``diag(A W A^H) = y``.
    """
    n = rows.shape[1]
    inverse = np.linalg.pinv(abs2(rows @ rows.conj().T), 1e-10, hermitian=True)
    sparse = np.zeros((n, n), rows.dtype)
    duals = np.zeros((2, n, n), rows.dtype)
    penalty = 1.0 + alpha
    gaps = []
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
        apart = np.linalg.norm(copies - sparse)
        moved = penalty * np.linalg.norm(sparse - previous)
        gaps.append(apart)
        if max(apart, moved) < tol:
            break
        if step % _BALANCE_PERIOD == 0:  # a penalty that changes at every step can cycle
            if apart > _BALANCE * moved:
                penalty *= 2
            elif moved > _BALANCE * apart:
                penalty /= 2
    return sparse, np.array(gaps)


@dataclass
class Lifting(PublishedMethod):
    """Find the matrix that stands for ``x x^H``, and take its top eigenvector."""

    alpha: float

    def solve(self, problem: Problem, restarts: range) -> Candidate:
        design = self.design
        rows = design.columns(np.arange(design.shape[1])).T.astype(
            np.result_type(design.dtype, float)
        )
        lifted, gaps = solve_lifted(
            rows, problem.measurements.y[0], self.alpha, self.max_iter, self.tol
        )
        values, vectors = np.linalg.eigh(lifted.real if design.real else lifted)
        signal = vectors[:, -1] * np.sqrt(max(values[-1], 0))
        return self.candidate(problem, signal.astype(design.signal_dtype), gaps)


@documented
class CPRL(Baseline):
    """CPRL [2]_: a semidefinite programme for ``W = x x^H``.

    It minimises ``trace(W) + alpha * sum(abs(W))`` subject to the measurements, by ADMM. A step
    costs n^3, so X may have at most 256 columns and 4096 rows.

    Parameters
    ----------
    alpha : float, default=None
        The weight of the l1 term. None is 3. Raise it for a sparser estimate.
    max_iter : int, default=None
        The most steps. None is 5000. Raise it if the residuals end above ``tol``.
    tol : float, default=None
        The primal and dual residual at which to stop. None is 1e-4. Lower it for more digits.
    {shared}

    See Also
    --------
    SparsePhaseMax : A linear programme without lifting.
    AnchoredAMP : Message passing, which needs the fewest measurements.

    References
    ----------
    {paper}
    .. [2] Ohlsson et al., 2012, as cited in [1]_.

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(40, 32, 3, random_state=0)
    >>> model = CPRL().fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 0.01
    (True, True)
    """

    _advice = "change alpha, raise max_iter, or try AnchoredAMP"

    def __init__(
        self,
        alpha: float | None = None,
        *,
        max_iter: int | None = None,
        tol: float | None = None,
        measurement: str = "intensity",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.alpha = alpha
        self.max_iter = max_iter
        self.tol = tol
        super().__init__(measurement, n_jobs, random_state, verbose)

    def _settings(self, X: Any) -> Settings:
        if X.shape[0] > _MOST_LIFTED_ROWS or X.shape[1] > _MOST_LIFTED_COLUMNS:
            raise ValueError(
                "CPRL lifts the signal to an n x n matrix, so its limit is "
                f"{_MOST_LIFTED_COLUMNS} columns and {_MOST_LIFTED_ROWS} rows, but X has shape "
                f"{X.shape}. Use AnchoredAMP."
            )
        return super()._settings(X)

    def _published(self, design: Design) -> Lifting:
        limits = resolved_limits(self, n_restarts=1, max_iter=5000, tol=1e-4)
        return Lifting(design=design, alpha=float(or_default(self.alpha, 3.0)), **limits)
