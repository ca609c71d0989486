"""PR-GAMP (Schniter and Rangan, 2015): message passing from random starts, tuned by EM."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.design.design import Design
from .._estimator.docstrings import documented
from .._estimator.parameters import resolved_limits
from .._squares.methods.published import PublishedMethod
from .._squares.records.candidate import Candidate
from .._squares.records.problem import Problem
from .._squares.solvers.amp import GAMP, logit
from .._squares.solvers.losses import amplitude_residual
from .._utils import Array, gaussian, row_energy
from ._base import Baseline

_EM_ROUNDS = 20
# At first, the noise is 10 dB below the signal, which has so many entries a real measurement.
_FIRST_NOISE = 1 / 11
_FIRST_ENTRIES_PER_ROW = 0.1
# A round ends when a step moves the estimate by less than this share of the residual.
_STEP_SETTLED = 1e-3
# The tuning ends when a round moves it by less than this share.
_ROUND_SETTLED = 3e-2


class _Restart:
    """One run of message passing, and the prior that it has learnt so far."""

    def __init__(self, design: Design, y: Array, rng: np.random.Generator, damping: float) -> None:
        m, n = design.shape
        ones = np.ones((1, 1), y.dtype)
        self.density = ones * min(_FIRST_ENTRIES_PER_ROW * m / (design.entry_dof * n), 0.5)
        self.noise = ones * _FIRST_NOISE
        self.slab = (1 - self.noise) / (self.density * n)
        active = rng.random(n) < self.density
        active[0, rng.integers(n)] = True  # zero is a fixed point
        start = gaussian(rng, (1, n), design.signal_dtype) * active * np.sqrt(self.slab)
        self.gamp = GAMP(design, y, start, ones, damping)

    def step(self) -> float:
        gamp = self.gamp
        loss = gamp.predict()
        gamp.output_step(gamp.variance + self.noise)
        gamp.input_step(self.slab, logit(self.density))
        return float(loss[0])

    def learn(self, loss: float) -> None:
        """Update the prior and the noise by expectation-maximisation."""
        design = self.gamp.design
        self.density = self.gamp.active.clip(0.5 / design.shape[1], 0.99)
        self.slab = np.maximum(self.gamp.energy / self.density, 1e-3) / design.shape[1]
        self.noise[:] = max(design.entry_dof * loss, np.finfo(self.noise.dtype).eps)


@dataclass
class RandomMessages(PublishedMethod):
    """Restart until one run explains y; otherwise the lowest residual wins."""

    damping: float

    batched = False
    random = True

    def solve(self, problem: Problem, restarts: range) -> Candidate:
        design, y = self.design, problem.measurements.y
        losses: list[float] = []
        restart = _Restart(design, y, problem.rng(restarts.start), self.damping)
        gamp = restart.gamp

        def moved(before: Array, share: float) -> bool:
            return bool(row_energy(gamp.signals - before)[0] > share**2 * losses[-1])

        for _ in range(_EM_ROUNDS):
            first = gamp.signals
            for _ in range(self.max_iter):
                previous = gamp.signals
                losses.append(restart.step())
                if not moved(previous, _STEP_SETTLED):
                    break
            if losses[-1] <= self.tol**2 or not moved(first, _ROUND_SETTLED):
                break
            restart.learn(losses[-1])
        residual = amplitude_residual(y, design.forward(gamp.signals))[0]
        criterion = np.nan_to_num(residual, nan=np.inf)
        found = self.candidate(problem, gamp.signals[0], np.array(losses))
        return found._replace(published_loss=-np.inf if found.score.is_plausible else criterion)


@documented
class PRGAMP(Baseline):
    """PR-GAMP [2]_: message passing from random starts, tuned by expectation-maximisation.

    It approximates the posterior mean under ``sqrt(y) = |X x + noise|``, with a Bernoulli-Gaussian
    prior on each entry.

    Parameters
    ----------
    damping : float in (0, 1], default=0.25
        The share of each new message that is accepted. Lower it if the loss oscillates.
    n_restarts : int, default=None
        The most random starts. None is 10. Raise it if rows are scarce.
    max_iter : int, default=None
        The most steps in each of up to 20 EM rounds. None is 200. Raise it for a low damping.
    tol : float, default=None
        The relative amplitude residual that ends the rounds. None is 1e-6. Raise it to save time.
    {shared}

    See Also
    --------
    AnchoredAMP : Message passing, which needs the fewest measurements.

    References
    ----------
    {paper}
    .. [2] Schniter and Rangan, 2015, as cited in [1]_.

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(300, 500, 8, random_state=0)
    >>> model = PRGAMP(random_state=0).fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 1e-3
    (True, True)
    """

    def __init__(
        self,
        *,
        damping: float = 0.25,
        n_restarts: int | None = None,
        max_iter: int | None = None,
        tol: float | None = None,
        measurement: str = "intensity",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.damping = damping
        self.n_restarts = n_restarts
        self.max_iter = max_iter
        self.tol = tol
        super().__init__(measurement, n_jobs, random_state, verbose)

    def _has_random_starts(self) -> bool:
        return True

    def _published(self, design: Design) -> RandomMessages:
        limits = resolved_limits(self, n_restarts=10, max_iter=200, tol=1e-6)
        return RandomMessages(design=design, damping=float(self.damping), **limits)
