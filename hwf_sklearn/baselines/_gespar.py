"""Greedy sparse phase retrieval (Shechtman, Beck and Eldar, 2014), as published."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.design.design import Design
from .._data.inputs.settings import Settings
from .._estimator.docstrings import documented
from .._estimator.parameters import resolved_limits
from .._squares.methods.published import SizedMethod
from .._squares.records.candidate import Candidate
from .._squares.records.problem import Problem
from .._squares.refine.jacobian import jacobian
from .._squares.solvers.losses import amplitude_residual
from .._utils import Array, abs2, gaussian, real_view
from ._base import Baseline

# The paper's L and epsilon.
_NEWTON_STEPS = 100
_NEWTON_TOL = 1e-4


@dataclass
class GreedySwaps(SizedMethod):
    """Local search over supports, from random ones, until ``max_iter`` swaps have been tried."""

    def solve_at(self, problem: Problem, restarts: range, size: int) -> Candidate:
        y = problem.measurements.y
        design = self.design
        rng = problem.rng(size)
        best = np.zeros(design.shape[1], design.signal_dtype)
        lowest = np.inf
        losses: list[float] = []  # one a swap
        while len(losses) < self.max_iter and not lowest < self.tol:
            index = rng.choice(design.shape[1], size, replace=False)
            last = np.inf
            values = gaussian(rng, (size,), design.signal_dtype) / size**0.5
            while True:
                columns = design.columns(index)
                weights = rng.integers(1, 3, y.shape[1]).astype(y.dtype)
                values, loss = self._gauss_newton(columns, y[0], weights, values)
                field = (values @ columns)[None]
                residual = float(amplitude_residual(y, field)[0])
                if residual < lowest:
                    best = np.zeros_like(best)
                    lowest = residual
                    best[index] = values
                if loss >= last or lowest < self.tol or len(losses) == self.max_iter:
                    break
                gradient = abs(design.adjoint(weights * (abs2(field) - y) * field)[0])
                gradient[index] = -1
                if size < design.shape[1]:
                    weakest = abs(values).argmin()
                    index[weakest] = gradient.argmax()
                    values[weakest] = 0
                last = loss
                losses.append(lowest**2)
        return self.candidate(problem, best, np.array([*losses[1:], lowest**2]))

    def _gauss_newton(
        self, columns: Array, y: Array, weights: Array, values: Array
    ) -> tuple[Array, float]:
        """Return the values of least weighted intensity error on these columns, and that error."""
        field = values @ columns
        length = 0.5
        loss = weights @ (abs2(field) - y) ** 2
        for _ in range(_NEWTON_STEPS):
            slopes = jacobian(self.design, columns[None], 2 * field[None])[0]
            weighted = slopes * weights
            gradient = weighted @ (abs2(field) - y)
            hessian = weighted @ slopes.T
            # The ridge only settles the global phase, along which the loss is flat.
            ridge = 100 * np.finfo(y.dtype).eps * (hessian.trace() + 1)
            hessian.flat[:: len(hessian) + 1] += ridge
            step = np.linalg.solve(hessian, gradient).view(values.dtype)
            change = step @ columns
            length = min(2 * length, 1)
            while length > 1e-6:
                new = weights @ (abs2(field - length * change) - y) ** 2
                if new < loss - length * (gradient @ real_view(step)):
                    break
                length /= 2
            else:
                break
            values = values - length * step
            field = field - length * change
            loss = new
            if length * np.linalg.norm(step) < _NEWTON_TOL:
                break
        return values, float(loss)


@documented
class GESPAR(Baseline):
    """GESPAR [2]_: Gauss-Newton on a support, which swaps of single entries improve.

    It minimises ``sum(w * (|X x|^2 - y)^2)`` over signals of k entries, with random weights w. It
    was made for plain Fourier magnitudes.

    Parameters
    ----------
    n_nonzero_coefs : int, default=None
        The number of entries kept. None runs the method at rising sizes, and keeps the likeliest.
        Give it if you know it, which saves that search.
    real : bool, default=True
        Whether the signal is real even if X is complex, as in the paper. Pass False if it is not.
    max_iter : int, default=None
        The most swaps, over all random starts. None is the paper's 6400. Raise it for many entries.
    tol : float, default=None
        The relative amplitude residual at which to stop. None is 1e-4. Raise it under noise.
    {shared}

    See Also
    --------
    PhaseRetrieval : Signals that may also be dense, compact or smooth.

    References
    ----------
    {paper}
    .. [2] Shechtman, Beck and Eldar, 2014, as cited in [1]_.

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(60, 60, 4, random_state=0)
    >>> model = GESPAR(4, random_state=0).fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 0.01
    (True, True)
    """

    _advice = "pass real=False for a complex signal, raise max_iter, or try AnchoredAMP"

    def __init__(
        self,
        n_nonzero_coefs: int | None = None,
        *,
        real: bool = True,
        max_iter: int | None = None,
        tol: float | None = None,
        measurement: str = "intensity",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.real = real
        self.max_iter = max_iter
        self.tol = tol
        super().__init__(measurement, n_jobs, random_state, verbose)

    def _settings(self, X: Any) -> Settings:
        return replace(super()._settings(X), real=bool(self.real))

    def _has_random_starts(self) -> bool:
        return True

    def _published(self, design: Design) -> GreedySwaps:
        limits = resolved_limits(self, n_restarts=1, max_iter=6400, tol=1e-4)
        return GreedySwaps(design=design, size=self.n_nonzero_coefs, **limits)
