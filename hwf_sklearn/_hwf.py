"""Hadamard Wirtinger flow: Algorithm 1 of Wu and Rebeschini (arXiv:2006.01065).

With z = A x for m measurements y, the loss and its gradient are::

    F(x) = sum((|z|^2 - y)^2) / (4 m)
    grad F(x) = A^H ((|z|^2 - y) z) / m

The signal is written as ``x = u^2 - v^2``, entry by entry, and gradient descent on u and v is::

    u <- u (1 - 2 eta grad F(x))
    v <- v (1 + 2 eta grad F(x))

Both begin at a small value alpha, except at one anchor column. An entry then grows exponentially,
at a rate that is set by its gradient, which favours sparse signals. The real and the imaginary part
of a complex signal each have their own u and v.

``HadamardFlow.step`` is that update. ``PublishedFlow`` runs it as the paper does, and
``ClippedFlow`` is the form with longer steps that the estimator uses by default.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._data.design.design import Design
from ._data.inputs.settings import Settings
from ._estimator.docstrings import documented
from ._estimator.parameters import or_default, resolved_limits
from ._estimator.structured import StructuredEstimator
from ._squares.methods.published import PublishedMethod, is_bounded
from ._squares.records.candidate import Candidate
from ._squares.records.problem import Problem
from ._squares.solvers.base import Solver, SolverOptions, Starts
from ._squares.solvers.losses import amplitude_residual, intensity_gradient
from ._utils import Array, abs2, real_dtype, real_view, row_energy

#: The paper's eta.
STEP_SIZE = 0.1
#: Its alpha, for a start at an anchor and for a random start.
INIT_SCALE = 1e-3
RANDOM_INIT_SCALE = 1e-2
#: The paper's start has a third of the signal's energy, all of it at the anchor.
ANCHOR_SIZE = 3**-0.5
# With longer steps, no factor may change by more than this share at once.
_LARGEST_CHANGE = 0.5
# Unused factors would shrink into denormal numbers, which slow BLAS tenfold. So they are raised to
# this value, once in so many steps.
_SMALLEST_FACTOR = 1e-7
_GUARD_PERIOD = 8
# Below this norm of the iterate, the gradient is as small as the iterate is.
_PLATEAU = 0.3


class HadamardFlow(Solver):
    """The iteration as the paper states it, with one row of u and v for each restart."""

    name = "hwf"

    def __init__(
        self, design: Design, y: Array, factors: tuple[Array, Array], step_size: float
    ) -> None:
        self.design = design
        self.y = y
        (self.u, self.v) = factors
        self.step_size, self.steps = step_size, 0
        self.signals = (self.u**2 - self.v**2).view(design.signal_dtype)

    def step(self) -> Array:
        self.fields = self.design.forward(self.signals)
        loss, gradient = intensity_gradient(self.design, self.y, self.fields)
        change = self.relative_change(real_view(gradient))
        self.u -= self.u * change
        self.v += self.v * change
        self.signals = (self.u * self.u - self.v * self.v).view(self.signals.dtype)
        self.steps += 1
        return loss

    def relative_change(self, gradient: Array) -> Array:
        """Return ``2 eta grad F``, given ``m grad F``, which is overwritten."""
        gradient *= 2 * self.step_size / self.design.shape[0]
        return gradient

    def amplitude_residual(self) -> Array:
        return amplitude_residual(self.y, self.fields)


def anchored_factors(signals: Array, scale: float | Array) -> tuple[Array, Array]:
    """Return u and v of size ``scale``, but for ``u^2 - v^2 = signals``."""
    start = real_view(signals)
    return np.sqrt(np.maximum(start, 0) + scale**2), np.sqrt(np.maximum(-start, 0) + scale**2)


def random_factors(
    design: Design, problem: Problem, ranks: range | Array, scale: float
) -> tuple[Array, Array]:
    """Return u and v with independent normal entries of deviation ``scale``."""
    shape = (2, design.shape[1] * design.entry_dof)
    draws = np.stack([problem.rng(rank).normal(0, scale, shape) for rank in ranks], axis=1)
    u, v = abs(draws).astype(real_dtype(design.dtype))
    return u, v


class ClippedFlow(HadamardFlow):
    """The flow with clipped steps, which may then be longer. A positive signal is ``u^2`` alone."""

    def __init__(self, design: Design, starts: Starts, step_size: float, scale: float) -> None:
        u, v = self.first_factors(design, starts, scale)
        super().__init__(design, starts.y, (u, 0 * v if design.positive else v), step_size)

    def first_factors(self, design: Design, starts: Starts, scale: float) -> tuple[Array, Array]:
        """Return u and v at the start."""
        signals = starts.signals * np.float32(ANCHOR_SIZE)
        if starts.scores is None:
            return anchored_factors(signals, scale)
        # Entries grow exponentially, so a larger alpha is a head start for the likely columns.
        boost = np.repeat(np.exp(starts.scores.clip(-3, 4)), design.entry_dof, axis=1)
        return anchored_factors(signals, scale * boost)

    def relative_change(self, gradient: Array) -> Array:
        if self.steps % _GUARD_PERIOD == 0:
            np.maximum(self.u, _SMALLEST_FACTOR, out=self.u)
            if not self.design.positive:
                np.maximum(self.v, _SMALLEST_FACTOR, out=self.v)
        change = super().relative_change(gradient)
        np.minimum(change, _LARGEST_CHANGE, out=change)
        return np.maximum(change, -_LARGEST_CHANGE, out=change)


class RandomFlow(ClippedFlow):
    """The clipped flow from random u and v, with longer steps on the plateau around zero."""

    def first_factors(self, design: Design, starts: Starts, scale: float) -> tuple[Array, Array]:
        return random_factors(design, starts.problem, starts.ranks, scale)

    def relative_change(self, gradient: Array) -> Array:
        gradient *= np.maximum(_PLATEAU / np.sqrt(row_energy(self.signals)), 1)[:, None]
        return super().relative_change(gradient)


def paper_anchors(design: Design, y: Array, restarts: range) -> Array:
    """Return a unit vector for each restart: the b-th picks the b-th largest ``y @ |A|^2``."""
    order = np.argsort(-design.energy(y)[0], kind="stable")
    anchors = np.zeros((len(restarts), design.shape[1]), design.dtype)
    anchors[np.arange(len(restarts)), order[restarts]] = 1
    return anchors


def _anchored_flow(
    design: Design, y: Array, restarts: range, step_size: float, scale: float
) -> HadamardFlow:
    """Return the paper's flow for these restarts of one target, each at its anchor."""
    factors = anchored_factors(ANCHOR_SIZE * paper_anchors(design, y, restarts), scale)
    return HadamardFlow(design, np.repeat(y, len(restarts), axis=0), factors, step_size)


def one_step(design: Design, y: Array, restarts: range) -> Array:
    """Return each restart's estimate after one step of the flow."""
    # The lemma holds for any small step and scale, and the ranking barely depends on them.
    flow = _anchored_flow(design, y, restarts, STEP_SIZE, INIT_SCALE)
    flow.step()
    return flow.signals


def bulk_size(signals: Array, sparsity_tol: float) -> Array:
    """Return how few entries of each row hold ``1 - sparsity_tol`` of its energy."""
    held = np.cumsum(-np.sort(-abs2(signals), axis=1), axis=1)
    return (held < (1 - sparsity_tol) * held[:, -1:]).sum(axis=1) + 1


@dataclass
class PublishedFlow(PublishedMethod):
    """Run every restart until F is at most ``tol``, and return the sparsest."""

    name = "hwf"

    step_size: float
    init_scale: float
    random_start: bool
    sparsity_tol: float

    def count_restarts(self) -> int:
        return self.n_restarts if self.random_start else super().count_restarts()

    def solve(self, problem: Problem, restarts: range) -> Candidate:
        design, y = self.design, problem.measurements.y
        if self.random_start:
            factors = random_factors(design, problem, restarts, self.init_scale)
            flow = HadamardFlow(
                design, np.repeat(y, len(restarts), axis=0), factors, self.step_size
            )
        else:
            flow = _anchored_flow(design, y, restarts, self.step_size, self.init_scale)
        signals = flow.signals.copy()
        running = np.arange(len(restarts))
        history: list[Array] = []
        while len(history) < self.max_iter and len(running):
            loss = flow.step()
            history.append(np.full(len(restarts), np.nan))
            history[-1][running] = loss
            # A row that already met the tolerance keeps the iterate that met it.
            going = (loss > self.tol) & (loss < 1e16)
            if not going.all():
                flow.keep(np.flatnonzero(going))
                running = running[going]
            signals[running] = flow.signals
        sizes = np.where(is_bounded(signals), bulk_size(signals, self.sparsity_tol), np.inf)
        best = sizes.argmin()
        losses = np.array(history)[:, best]
        return self.candidate(problem, signals[best], losses[np.isfinite(losses)], sizes[best])


@documented
class HadamardWirtingerFlow(StructuredEstimator):
    """Recover a sparse signal by Hadamard Wirtinger flow.

    It minimises, by gradient descent on u and v::

        F(x) = mean((|X x|^2 - y)^2) / 4,    x = u^2 - v^2

    Starting u and v near zero favours sparse signals, so the number of entries is not needed. This
    is Algorithm 1 of [1]_. By default the flow stops early, and Gauss-Newton refines its estimate.
    Where that does not explain y, as on correlated columns, stepwise selection takes over.

    Parameters
    ----------
    n_nonzero_coefs : int, default=None
        An upper bound on the number of nonzero entries. None finds it from the data. Set it for a
        smaller model than the data would choose. It needs ``refine=True``.
    step_size : float, default=None
        The paper's eta. None is 0.3, or the paper's 0.1 for ``refine=False``. Lower it if the flow
        diverges.
    init_scale : float, default=None
        The paper's alpha, the starting size of u and v. None is 0.001, or 0.01 for a random start.
        Lower it for a stronger pull towards sparse signals, at the cost of more steps.
    sparsity_tol : float, default=0.05
        The paper's kappa. With ``refine=False``, the restart that holds all but this share of its
        energy in the fewest entries wins. Raise it if noise spreads the estimates. It is unused
        otherwise.
    init : {"anchor", "random"}, default="anchor"
        Start restart b from the b-th likeliest column, or from small random u and v. Random starts
        need more measurements; use them to compare, as the paper does.
    refine : bool, default=True
        Stop the flow early and refine its estimate. Pass False for the algorithm as published, in
        which the flow alone sets the accuracy.
    n_restarts : int, default=None
        The most restarts. None is 150, and fewer on a large X; or the paper's 50 for
        ``refine=False``. Raise it if rows are scarce, and lower it to fail sooner.
    max_iter : int, default=None
        The most steps in one restart. None is 150, and more for a small step or a random start; or
        the paper's 100,000 for ``refine=False``. Raise it if a failed fit has used them all.
    {tol}
        For ``refine=False``, it is the value of F that ends a restart; None is the paper's 1e-7.
    {signal}
    {link is off}
    {structure}
    {shared}
    {link}

    See Also
    --------
    SpartaSupport : SPARTA from the support that one step of HWF picks out.
    HWFSupportSelector : The support after one step of HWF, as a feature selector.
    AnchoredAMP : Message passing, which needs the fewest measurements.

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
    >>> model = HadamardWirtingerFlow().fit(X, y)
    >>> model.converged_, relative_error(coef, model.coef_) < 1e-9
    (True, True)
    """

    _advice = "raise n_restarts or max_iter, lower step_size if it diverged, or try AnchoredAMP"

    def __init__(
        self,
        *,
        n_nonzero_coefs: int | None = None,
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
        self.fit_link = fit_link
        self.real = real
        self.positive = positive
        self.groups = groups
        self.always_select = always_select
        self.shared_support = shared_support
        self.warm_start = warm_start
        super().__init__(measurement, n_jobs, random_state, verbose)

    def _settings(self, X: Any) -> Settings:
        if self.n_nonzero_coefs is not None:
            self._refuse_if_published("n_nonzero_coefs")
        return replace(super()._settings(X), loss_degree=4)

    def _has_random_starts(self) -> bool:
        return self.init == "random"

    def _init_scale(self) -> float:
        """Return the starting size of u and v."""
        default = RANDOM_INIT_SCALE if self._has_random_starts() else INIT_SCALE
        return float(self.init_scale or default)

    def _solver_options(self, design: Design) -> SolverOptions:
        step_size = float(or_default(self.step_size, 0.3))
        is_random = self._has_random_starts()
        Flow = RandomFlow if is_random else ClippedFlow
        max_iter = round(min(max(45 / step_size, 150), 3000))  # A shorter step needs more of them.
        return SolverOptions(
            make_solver=partial(Flow, step_size=step_size, scale=self._init_scale()),
            n_restarts=150,
            max_iter=2 * max_iter if is_random else max_iter,
            first_iter=100,
            period=5,
            refine_below=0.6,
            has_random_starts=is_random,
        )

    def _published(self, design: Design) -> PublishedMethod:
        limits = resolved_limits(self, n_restarts=50, max_iter=100_000, tol=1e-7)
        return PublishedFlow(
            design=design,
            step_size=float(or_default(self.step_size, STEP_SIZE)),
            init_scale=self._init_scale(),
            random_start=self._has_random_starts(),
            sparsity_tol=self.sparsity_tol,
            **limits,
        )
