"""Run an iteration of your own as an estimator, with our starts, refinement and diagnostics."""

from typing import Any, Literal

from ._data.design.design import Design
from ._estimator.docstrings import documented
from ._estimator.refining import SparseEstimator
from ._squares.solvers.base import MakeSolver, Solver, SolverOptions

__all__ = ["Solver", "SparseRegressor"]


@documented
class SparseRegressor(SparseEstimator):
    """Recover a sparse signal with a ``Solver`` of your own.

    The solver runs from the same anchor columns as ``HadamardWirtingerFlow`` does. Its iterates are
    refined by minimising ``sum((|X x| - sqrt(y))**2)`` over sparse x. Where they do not explain y,
    stepwise selection takes over.

    Parameters
    ----------
    solver : a subclass of Solver, or a ``functools.partial`` of one
        It is called as ``solver(design, starts)``. Use a ``partial`` to give it options.
    n_nonzero_coefs : int, default=None
        An upper bound on the number of nonzero entries. None finds it from the data. Set it for a
        smaller model than y asks for.
    n_restarts : int, default=None
        The most restarts. None is 50, and fewer on a large X.
        Raise it if rows are scarce, and lower it to fail sooner.
    max_iter : int, default=None
        The most steps in one restart. None is 60. Raise it for a solver that takes short steps.
    {tol}
    {signal}
    {shared}

    See Also
    --------
    Solver : The class to derive from.

    Notes
    -----
    {limits}

    References
    ----------
    {paper}

    Examples
    --------
    >>> import numpy as np
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> class ThresholdedGradient(Solver):
    ...     name = "thresholded"
    ...
    ...     def step(self):
    ...         z = self.design.forward(self.signals)
    ...         error = z - np.sqrt(self.y.clip(0)) * np.sign(z)
    ...         x = self.signals - self.design.adjoint(error) / z.shape[1]
    ...         self.signals = x * (abs(x) >= np.sort(abs(x))[:, [-20]])
    ...         return np.mean(error**2, axis=1)
    >>> X, y, coef = make_sparse_phase_retrieval(300, 500, 8, random_state=0)
    >>> model = SparseRegressor(ThresholdedGradient).fit(X, y)
    >>> model.converged_, model.solver_
    (True, 'thresholded')
    """

    def __init__(
        self,
        solver: MakeSolver,
        *,
        n_nonzero_coefs: int | None = None,
        n_restarts: int | None = None,
        max_iter: int | None = None,
        tol: float | None = None,
        max_time: float | None = None,
        fit_intercept: bool = False,
        fit_offset: bool | Literal["auto"] = "auto",
        real: bool = False,
        positive: bool = False,
        warm_start: bool = False,
        measurement: str = "intensity",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.solver = solver
        self.n_nonzero_coefs = n_nonzero_coefs
        self.n_restarts = n_restarts
        self.max_iter = max_iter
        self.tol = tol
        self.max_time = max_time
        self.fit_intercept = fit_intercept
        self.fit_offset = fit_offset
        self.real = real
        self.positive = positive
        self.warm_start = warm_start
        super().__init__(measurement, n_jobs, random_state, verbose)

    def _solver_options(self, design: Design) -> SolverOptions:
        return SolverOptions(
            make_solver=self.solver,
            n_restarts=50,
            max_iter=60,
            first_iter=20,
            period=5,
            refine_below=0.35,
        )
