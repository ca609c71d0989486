"""SPARTA-support: Algorithm 2 of Wu and Rebeschini (arXiv:2006.01065).

The k largest entries after one step of Hadamard Wirtinger flow give the first support. SPARTA then
repeats a gradient step on the amplitude loss, and keeps the k largest entries::

    x <- H_k(x - mu A^H (z - sqrt(y) z / |z|) / m),    z = A x

Rows in which ``|z|`` is far below ``sqrt(y)`` are left out, since their sign is probably wrong.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._data.design.design import Design, most_entries
from ._data.design.rounding import rounding_level
from ._estimator.docstrings import documented
from ._estimator.parameters import resolved_limits
from ._estimator.structured import StructuredEstimator
from ._hwf import ANCHOR_SIZE, one_step
from ._squares.methods.published import PublishedMethod
from ._squares.solvers.base import Solver, SolverOptions, Starts
from ._squares.solvers.losses import amplitude_residual, intensity_gradient, truncated_step
from ._utils import Array, abs2, amplitude_of, row_energy
from .baselines._sparta import PublishedSparta

# The support begins with this many entries, or with this share of m.
_FIRST_SIZE = 12
_FIRST_SHARE = 0.01
# It grows by this factor with each step, up to this share of m.
_GROWTH = 1.07
_LAST_SHARE = 0.15
# The length of the first step, which is one on F.
_FIRST_STEP = 0.5
# A row is left out where the field is below this share of its amplitude.
_TRUST = 0.3
# A step of more than this many times the inverse of the curvature raises a quadratic loss.
_STABLE = 2.0
# A move with less energy than this shows only rounding.
_STILL = 1e-8


class GrowingSparta(Solver):
    """SPARTA on a support that grows with each step, so that k is not needed.

    The step is cut back wherever correlated columns would make it overshoot.
    """

    name = "sparta"

    def __init__(self, design: Design, starts: Starts) -> None:
        self.design = design
        self.y = starts.y
        m = design.shape[0]
        self.amplitude = amplitude_of(self.y)
        start = starts.signals * np.float32(ANCHOR_SIZE)
        self.signals = start
        self.fields = design.forward(start)
        gradient = intensity_gradient(design, self.y, self.fields)[1]
        self.unpruned = start - gradient * (_FIRST_STEP / m)
        #: The share of SPARTA's step that each restart takes, as a column.
        self.rate = np.ones((len(start), 1), np.float32)
        self.size = max(_FIRST_SIZE, _FIRST_SHARE * m)
        self.most = min(most_entries(design), max(_LAST_SHARE * m / design.entry_dof, 2))

    def step(self) -> Array:
        allowed = np.maximum(self.unpruned, 0) if self.design.positive else self.unpruned
        power = abs2(allowed)
        cut = power.shape[1] - int(min(self.size, self.most))
        level = np.partition(power, cut, axis=1)[:, cut : cut + 1]
        self.size = min(self.size * _GROWTH, self.most)
        self._move_to(allowed * (power >= level))
        moved = truncated_step(self.design, self.amplitude, self.signals, self.fields, _TRUST)
        self.unpruned = self.signals + self.rate * (moved - self.signals)
        return row_energy(abs(self.fields) - self.amplitude) / self.design.shape[0]

    def amplitude_residual(self) -> Array:
        return amplitude_residual(self.y, self.fields)

    def _move_to(self, signals: Array) -> None:
        """Move to these signals, or as far towards them as the curvature on the way allows."""
        fields = self.design.forward(signals)
        move = signals - self.signals
        change = fields - self.fields
        curvature = row_energy(change) / (self.design.shape[0] * (row_energy(move) + _STILL))
        length = self.rate * curvature[:, None]
        if (length > _STABLE).any():
            share = np.where(length > _STABLE, 1 / length, 1)
            signals = self.signals + share * move
            fields = self.fields + share * change
            self.rate *= share
        self.signals, self.fields = signals, fields

    def estimates(self, rows: Array) -> Array:
        return self.signals[rows] + 1e-3 * self.unpruned[rows]


@dataclass
class PublishedSpartaSupport(PublishedSparta):
    """SPARTA from the one-step support of each restart. The smallest gradient of F wins."""

    def start_scores(self, design: Design, y: Array, restarts: range) -> Array:
        return abs(one_step(design, y, restarts))


class OneStepEstimator(StructuredEstimator):
    """What the two estimators that begin with one step of HWF have in common."""

    def __init__(
        self,
        n_nonzero_coefs: int | None = None,
        *,
        refine: bool = True,
        n_restarts: int | None = None,
        max_iter: int | None = None,
        tol: float | None = None,
        max_time: float | None = None,
        fit_intercept: bool = False,
        fit_offset: bool | Literal["auto"] = "auto",
        fit_link: bool | Literal["auto"] = False,
        real: bool = False,
        positive: bool = False,
        groups: ArrayLike | Callable[[str], Any] | None = None,
        always_select: ArrayLike | None = None,
        shared_support: bool = False,
        warm_start: bool = False,
        measurement: str = "intensity",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.refine = refine
        self.n_restarts = n_restarts
        self.max_iter = max_iter
        self.tol = tol
        self.max_time = max_time
        self.fit_intercept = fit_intercept
        self.fit_offset = fit_offset
        self.fit_link = fit_link
        self.real = real
        self.positive = positive
        self.groups = groups
        self.always_select = always_select
        self.shared_support = shared_support
        self.warm_start = warm_start
        super().__init__(measurement, n_jobs, random_state, verbose)

    def _solver_options(self, design: Design) -> SolverOptions:
        return SolverOptions(
            make_solver=GrowingSparta,
            n_restarts=50,
            max_iter=60,
            first_iter=20,
            period=5,
            refine_below=0.35,
        )


@documented
class SpartaSupport(OneStepEstimator):
    """Recover a sparse signal by SPARTA, from the support that one step of HWF picks out.

    It minimises, over signals with few nonzero entries::

        mean((|X x| - sqrt(y))^2)

    This is Algorithm 2 of [1]_. By default SPARTA stops early, and Gauss-Newton refines its
    estimate. Where that does not explain y, as on correlated columns, stepwise selection takes
    over.

    Parameters
    ----------
    n_nonzero_coefs : int, default=None
        An upper bound on the number of nonzero entries. None finds it from the data. Set it for a
        smaller model than the data would choose. With ``refine=False``, it is SPARTA's k.
    refine : bool, default=True
        Grow the support, stop early and refine. Pass False for the algorithm as published, in which
        SPARTA alone sets the accuracy.
    n_restarts : int, default=None
        The most restarts, each from another anchor column. None is 50, and fewer on a large X.
        Raise it if rows are scarce, and lower it to fail sooner.
    max_iter : int, default=None
        The most steps in one restart. None is 60, or 1000 for ``refine=False``. Raise it if a
        failed fit has used them all.
    {tol}
        For ``refine=False``, it is the residual that ends the fit.
    {signal}
    {link is off}
    {structure}
    {shared}
    {link}

    See Also
    --------
    HadamardWirtingerFlow : Gradient descent that finds the number of entries by itself.
    HWFSupportSelector : The support after one step of HWF, as a feature selector.
    Sparta : SPARTA from its own spectral start.

    Notes
    -----
    {limits}

    {unrefined}

    References
    ----------
    {paper}

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> from hwf_sklearn.metrics import relative_error
    >>> X, y, coef = make_sparse_phase_retrieval(300, 500, 8, random_state=0)
    >>> model = SpartaSupport().fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 1e-9
    (True, True)
    """

    def _published(self, design: Design) -> PublishedMethod:
        limits = resolved_limits(self, n_restarts=50, max_iter=1000, tol=rounding_level(design))
        return PublishedSpartaSupport(design=design, size=self.n_nonzero_coefs, **limits)
