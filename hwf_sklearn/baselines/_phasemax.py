"""SparsePhaseMax (Hand and Voroninski, 2016): a linear programme, for real data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from .._data.design.design import Design
from .._data.inputs.settings import Settings
from .._estimator.docstrings import documented
from .._squares.methods.published import PublishedMethod, SizedMethod, top_eigenvector
from .._squares.records.candidate import Candidate
from .._squares.records.problem import Problem
from .._squares.solvers.losses import amplitude_residual
from .._utils import Array, amplitude_of, largest
from ._base import Baseline

#: Of X. The solver holds it as a sparse matrix, twice, and its time grows about as the square.
_MOST_ENTRIES = 2**21


def solve_programme(rows: Array, amplitude: Array, anchor: Array, alpha: float) -> Array:
    """Return the x with ``abs(rows @ x) <= amplitude`` of most ``anchor @ x - alpha * |x|_1``.

    The signal is split into its positive and negative parts. Where the programme is unbounded,
    which a small alpha allows, the result is 0.
    """
    limits = LinearConstraint(np.hstack([rows, -rows]), -amplitude, amplitude)
    parts = milp(np.r_[alpha - anchor, alpha + anchor], constraints=limits, bounds=Bounds(0)).x
    return np.zeros(len(anchor)) if parts is None else np.subtract(*parts.reshape(2, -1))


@dataclass
class AnchoredProgramme(SizedMethod):
    """Go as far along the sparse spectral vector as the amplitudes allow."""

    #: None is this share of the size that the anchor's entries have if they are all alike.
    alpha: float | None
    share = 0.5

    def solve_at(self, problem: Problem, restarts: range, size: int) -> Candidate:
        design, y = self.design, problem.measurements.y
        anchor = top_eigenvector(design, largest(design.energy(y), size)[0], lambda _: y[0])
        alpha = self.share / size**0.5 if self.alpha is None else self.alpha
        rows = design.columns(np.arange(design.shape[1])).T
        signal = solve_programme(rows, amplitude_of(y[0]), anchor, alpha).astype(design.dtype)
        return self.candidate(
            problem, signal, amplitude_residual(y, design.forward(signal[None])) ** 2
        )

    def support(self, y: Array, signals: Array) -> Array:
        return PublishedMethod.support(self, y, signals)  # the size binds only the anchor


@documented
class SparsePhaseMax(Baseline):
    """SparsePhaseMax [2]_: a linear programme, for real data.

    It maximises ``anchor @ x - alpha * norm(x, 1)`` subject to ``|X x| <= sqrt(y)``, by HiGHS. X
    may have at most 2**21 entries.

    Parameters
    ----------
    n_nonzero_coefs : int, default=None
        The number of entries in the anchor vector, which is the sparse spectral start. None runs
        the method at rising sizes, and keeps the likeliest. Give it if you know it.
    alpha : float, default=None
        The weight of the l1 term, for an anchor of norm 1. None is ``0.5 / sqrt(n_nonzero_coefs)``.
        Change it if the estimate is zero.
    {shared}

    See Also
    --------
    CPRL : A semidefinite programme for the lifted signal.
    AnchoredAMP : Message passing, which needs the fewest measurements.

    References
    ----------
    {paper}
    .. [2] Hand and Voroninski, 2016, as cited in [1]_.

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(400, 60, 3, random_state=0)
    >>> model = SparsePhaseMax(3).fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 0.01
    (True, True)
    """

    _advice = "change n_nonzero_coefs or alpha, or try AnchoredAMP"

    def __init__(
        self,
        n_nonzero_coefs: int | None = None,
        *,
        alpha: float | None = None,
        measurement: str = "intensity",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.alpha = alpha
        super().__init__(measurement, n_jobs, random_state, verbose)

    def _settings(self, X: Any) -> Settings:
        if X.shape[0] * X.shape[1] > _MOST_ENTRIES:
            raise ValueError(
                f"SparsePhaseMax solves a dense linear programme, so its limit is "
                f"{_MOST_ENTRIES:,} entries, but X has shape {X.shape}. Use AnchoredAMP."
            )
        return super()._settings(X)

    def _published(self, design: Design) -> AnchoredProgramme:
        if design.field_dof == 2:
            raise ValueError("SparsePhaseMax is a method for real data, but X is complex.")
        return AnchoredProgramme(
            design=design,
            n_restarts=1,
            max_iter=1,
            tol=0.0,
            size=self.n_nonzero_coefs,
            alpha=self.alpha,
        )
