"""Algorithm 1 of Wu and Rebeschini."""

from typing import Any, Literal

from ..sensing.design import Design
from ..solvers.plans.sparse import SparseSearch, hadamard_flow
from ..solvers.published.base import PublishedMethod
from ..solvers.published.hwf import INIT_SCALE, RANDOM_INIT_SCALE, STEP_SIZE, PublishedFlow
from ..solvers.verdict.score import score_fits
from .docstrings import documented
from .parameters import limits, or_default
from .tuned import SparseEstimator


@documented
class HadamardWirtingerFlow(SparseEstimator):
    """Minimise ``F = mean((|X x|^2 - y)^2) / 4`` by gradient descent on ``x = u^2 - v^2``.

    Starting u and v near zero favours sparse signals, so the number of entries is not needed.
    Where the flow does not explain y, as on correlated columns, stepwise selection takes over.

    Parameters
    ----------
    step_size : float, default=None
        The paper's eta. None is 0.3, or the paper's 0.1 for ``refine=False``.
    init_scale : float, default=None
        The paper's alpha, the starting size of u and v. None is 0.001, or 0.01 for a random start.
    sparsity_tol : float, default=0.05
        The paper's kappa. With ``refine=False``, the restart that holds all but this share of its
        energy in the fewest entries wins. The tuned path compares restarts by evidence instead.
    init : {"anchor", "random"}, default="anchor"
        Start restart b from the b-th likeliest column, or from small random u and v.
    refine : bool, default=True
        Stop the flow early and finish exactly. False is the algorithm as published.
    n_restarts : int, default=None
        The most restarts. None is 150, and fewer on a large operator; or the paper's 50 for
        ``refine=False``.
    max_iter : int, default=None
        The most steps in one restart. None is 150, and more for a small step or a random start;
        or the paper's 100,000 for ``refine=False``.
    tol : float, default=None
        The relative amplitude residual that counts as exact; None is rounding level. For
        ``refine=False``, the value of F that ends a restart; None is the paper's 1e-7.
    {signal}
    {shared}

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(300, 500, 8, random_state=0)
    >>> model = HadamardWirtingerFlow().fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 1e-9
    (True, True)
    """

    _advice = "raise n_restarts or max_iter, lower step_size if it diverged, or try AnchoredAMP"

    def __init__(
        self,
        *,
        step_size: float | None = None,
        init_scale: float | None = None,
        sparsity_tol: float = 0.05,
        init: str = "anchor",
        refine: bool = True,
        n_restarts: int | None = None,
        max_iter: int | None = None,
        tol: float | None = None,
        max_time: float | None = None,
        fit_intercept: bool = False,
        fit_offset: bool | Literal["auto"] = "auto",
        real: bool = False,
        positive: bool = False,
        measurement: str = "intensity",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.step_size = step_size
        self.init_scale = init_scale
        self.sparsity_tol = sparsity_tol
        self.init = init
        self.refine = refine
        self.n_restarts = n_restarts
        self.max_iter = max_iter
        self.tol = tol
        self.max_time = max_time
        self.fit_intercept = fit_intercept
        self.fit_offset = fit_offset
        self.real = real
        self.positive = positive
        super().__init__(measurement, n_jobs, random_state, verbose)

    def _has_random_starts(self) -> bool:
        return self.init == "random"

    def _start(self) -> tuple[float, bool]:
        """Return the starting size of u and v, and whether they are random."""
        random = self._has_random_starts()
        return float(self.init_scale or (RANDOM_INIT_SCALE if random else INIT_SCALE)), random

    def _search(self, design: Design) -> SparseSearch:
        return hadamard_flow(float(or_default(self.step_size, 0.3)), *self._start())

    def _published(self, design: Design) -> PublishedMethod:
        step, (scale, random) = float(or_default(self.step_size, STEP_SIZE)), self._start()
        own = limits(self, 50, 100_000, 1e-7)
        return PublishedFlow(design, *own, score_fits, step, scale, random, self.sparsity_tol)
