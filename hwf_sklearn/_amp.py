"""The estimator that runs the message passing of ``_squares/solvers/amp.py`` from anchors."""

from typing import Any, Literal

from ._data.design.design import Design
from ._estimator.docstrings import documented
from ._estimator.refining import SparseEstimator
from ._squares.solvers.amp import message_passing
from ._squares.solvers.base import SolverOptions


@documented
class AnchoredAMP(SparseEstimator):
    """Recover a sparse signal by approximate message passing from anchor columns.

    It approximates the posterior mean under the model::

        sqrt(y) = |X x + noise|,    x_j = 0 with probability 1 - rho, and otherwise normal

    It learns rho and the noise, and needs the fewest measurements of the estimators here. The
    anchors are those of [1]_. Gauss-Newton refines its estimate. Where that does not explain y, as
    on correlated columns, stepwise selection takes over.

    Parameters
    ----------
    n_nonzero_coefs : int, default=None
        An upper bound on the number of nonzero entries. None finds it from the data. Set it for a
        smaller model than the data would choose.
    damping : float in (0, 1], default=0.6
        The share of each new message that is accepted. Lower it for slower and steadier steps, if
        ``loss_curve_`` oscillates.
    n_restarts : int, default=None
        The most restarts, used only while the problem resists. None is 300, and fewer on a large X.
        Half of them start from sets of anchors, or assume entries of one size.
        Raise it if rows are scarce, and lower it to fail sooner.
    max_iter : int, default=None
        The most steps in one restart. None is 60. Raise it along with a lower ``damping``.
    {tol}
    {signal}
    {shared}

    See Also
    --------
    HadamardWirtingerFlow : Gradient descent that finds the number of entries by itself.
    PhaseRetrieval : Signals that may also be dense, compact or smooth.
    PRGAMP : Message passing from random starts, as published.

    Notes
    -----
    {limits}

    References
    ----------
    {paper}

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(100, 500, 8, random_state=0)
    >>> model = AnchoredAMP().fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 1e-9
    (True, True)
    """

    _advice = "raise n_restarts, or lower damping"

    def __init__(
        self,
        *,
        n_nonzero_coefs: int | None = None,
        damping: float = 0.6,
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
        self.n_nonzero_coefs = n_nonzero_coefs
        self.damping = damping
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
        return message_passing(design, float(self.damping))
