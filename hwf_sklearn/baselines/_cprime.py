"""C-PRIME (Qiu and Palomar, 2017): majorisation-minimisation with an l1 term, and SQUAREM."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.design.design import Design
from .._data.design.least_squares import squared_norm
from .._estimator.docstrings import documented
from .._estimator.parameters import resolved_limits
from .._squares.methods.published import PublishedMethod, Update
from .._squares.records.candidate import Candidate
from .._squares.records.problem import Problem
from .._squares.solvers.losses import amplitude_gap, soft_threshold
from .._utils import Array, amplitude_of, gaussian, row_energy
from ._base import Baseline

_MOST_BACKTRACKS = 10


def _squarem(design: Design, amplitude: Array, bound: float, alpha: float) -> Update:
    """Return one accelerated step. ``bound`` is at least the largest eigenvalue of ``A^H A``."""
    m = design.shape[0]

    def objective(signals: Array, fields: Array) -> float:
        return float(row_energy(abs(fields) - amplitude)[0] / m + alpha * abs(signals).sum())

    def majorised(signals: Array, fields: Array) -> Array:
        moved = signals + design.adjoint(amplitude_gap(amplitude, fields)) / bound
        return soft_threshold(moved, alpha * m / (2 * bound))

    def update(signals: Array, fields: Array, _: int) -> Array:
        first = majorised(signals, fields)
        second = majorised(first, design.forward(first))
        step = first - signals
        bend = second - 2 * first + signals
        length = np.fmax(np.sqrt(row_energy(step) / (row_energy(bend) + 1e-30)), 1)
        plain = objective(second, design.forward(second))
        for _ in range(_MOST_BACKTRACKS):
            leap = signals + 2 * length * step + length**2 * bend
            their_fields = design.forward(leap)
            if objective(leap, their_fields) <= plain:
                return majorised(leap, their_fields)
            length = (length + 1) / 2
        return second

    return update


@dataclass
class Majorisation(PublishedMethod):
    """Minimise ``mean((sqrt(y) - |A x|)**2) + alpha * norm(x, 1)`` from random starts."""

    #: The weights of the l1 term. Each run starts where the last one ended.
    alphas: tuple[float, ...]

    batched = False
    random = True

    def solve(self, problem: Problem, restarts: range) -> Candidate:
        design = self.design
        amplitude = amplitude_of(problem.measurements.y)
        n = design.shape[1]
        bound = squared_norm(design)
        losses = []
        signals = gaussian(problem.rng(restarts.start), (1, n), design.signal_dtype) / n**0.5
        for alpha in self.alphas:
            update = _squarem(design, amplitude, bound, alpha)
            signals, (curve,) = self.descend(problem.measurements.y, signals, update)
            losses.append(curve)
        objective = np.nan_to_num(curve[-1] + alpha * abs(signals).sum(), nan=np.inf)
        found = self.candidate(problem, signals[0], np.concatenate(losses))
        return found._replace(published_loss=-np.inf if found.score.is_plausible else objective)


@documented
class CPRIME(Baseline):
    """C-PRIME [2]_: majorisation-minimisation of the amplitude loss with an l1 term.

    It minimises ``mean((sqrt(y) - |X x|)**2) + alpha * norm(x, 1)`` from random starts, where y has
    mean 1 and the columns mean square 1. The l1 term shrinks each entry by about ``alpha / 2``.

    Parameters
    ----------
    alpha : float, default=None
        The weight of the l1 term. None runs at 0.2, which finds the signal, and from there at 0.02
        and 0.001, which shrink it less. Raise it if the estimate is not sparse.
    n_restarts : int, default=None
        The most random starts. None is 20. Raise it if rows are scarce.
    max_iter : int, default=None
        The most accelerated steps at one weight. None is 200. Raise it if the loss ends falling.
    tol : float, default=None
        The relative amplitude residual at which to stop; a run also ends when a step is below a
        hundredth of it. None is 1e-3. Lower it for more digits.
    {shared}

    See Also
    --------
    ThresholdedWirtingerFlow : Soft thresholding on the intensity loss.
    AnchoredAMP : Message passing, which needs the fewest measurements.

    References
    ----------
    {paper}
    .. [2] Qiu and Palomar, 2017, as cited in [1]_.

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(200, 64, 3, random_state=0)
    >>> model = CPRIME(random_state=0).fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 0.01
    (True, True)
    """

    _advice = "raise alpha or n_restarts, or try AnchoredAMP"

    def __init__(
        self,
        alpha: float | None = None,
        *,
        n_restarts: int | None = None,
        max_iter: int | None = None,
        tol: float | None = None,
        measurement: str = "intensity",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.alpha = alpha
        self.n_restarts = n_restarts
        self.max_iter = max_iter
        self.tol = tol
        super().__init__(measurement, n_jobs, random_state, verbose)

    def _has_random_starts(self) -> bool:
        return True

    def _published(self, design: Design) -> Majorisation:
        alphas = (0.2, 0.02, 0.001) if self.alpha is None else (float(self.alpha),)
        limits = resolved_limits(self, n_restarts=20, max_iter=200, tol=1e-3)
        return Majorisation(design=design, alphas=alphas, **limits)
