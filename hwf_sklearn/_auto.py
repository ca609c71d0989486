"""The estimator that chooses its prior and its solver from the data."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._data.design.setup import Setup
from ._data.inputs.settings import Settings, SupportSize
from ._data.inputs.validation import check_support
from ._estimator.docstrings import documented
from ._estimator.refining import RefiningEstimator
from ._imaging.choice import automatic_plans, choose_plans, requested_prior
from ._squares.call import FitCall
from ._squares.methods.base import Limits
from ._squares.plans.base import Plan
from ._squares.records.candidate import Candidate
from ._squares.records.prior import SPARSE
from ._utils import Array, as_shape


@documented
class PhaseRetrieval(RefiningEstimator):
    """Recover a sparse, compact, dense or smooth signal, without being told which it is.

    Under each prior, it minimises::

        mean((|X x| - sqrt(y))^2) + penalty(x)

    The penalty is on the size of the support, on the energy, or on the total variation. Sparse
    signals start from the anchors of [1]_. Solvers run from the cheap and likely to the slow, until
    more restarts are unlikely to change the estimate. One that is not exact is refitted under
    each prior, and the fit that should predict new rows best is kept. ``prior_`` names its prior:
    "sparse", "compact", "dense", "smooth" or "denoiser", as an array for several targets.

    Parameters
    ----------
    prior : {"auto", "sparse", "compact", "dense", "smooth"} or callable, default="auto"
        "sparse" has few nonzero entries, and "compact" has them in one or a few regions, whose
        support is found. "dense" assumes nothing, and "smooth" is piecewise smooth at a strength
        found from the data. "auto" tries "sparse" and "dense". For a signal of two or more axes it
        adds "compact" if X is plain Fourier, and otherwise "smooth". A callable ``denoise(image,
        sigma)`` gets a real image in the units of ``coef_``, and returns it without noise of that
        deviation. It gets each part of a complex image in turn. Name a prior if you know it,
        which saves time and rules out the others' solutions.
    signal_shape : tuple of int, default=None
        The axes of the signal. None is the operator's ``dims``, or else one axis. Give it for a
        picture behind a stored X, so that the priors of pictures can run.
    support : boolean array of the signal's shape, default=None
        The signal is zero where this is False, under any prior. Give it if you know where the
        object can be. It may be loose.
    n_nonzero_coefs : int, default=None
        An upper bound on the number of nonzero entries. It makes the prior "sparse". Give it for
        points behind ``Fourier``, where it narrows the search.
    n_restarts : int, default=None
        The most restarts of each solver. None is that solver's own number. Raise it if the
        searches disagree.
    max_iter : int, default=None
        The most steps in one restart of any solver. None is that solver's own number. Raise it if
        reflections or shrinkwrap end before they find the signal.
    {tol}
    {signal}
    {shared}

    See Also
    --------
    AnchoredAMP : Message passing, which needs the fewest measurements.
    HadamardWirtingerFlow : Gradient descent that finds the number of entries by itself.

    Notes
    -----
    {limits}

    References
    ----------
    {paper}

    Examples
    --------
    >>> import numpy as np
    >>> from hwf_sklearn.metrics import fourier_error
    >>> from hwf_sklearn.sensing import Fourier
    >>> coef = np.zeros(32)
    >>> coef[[2, 3, 11, 17, 29]] = 3, -1, 2, 4, -2
    >>> X = Fourier(32, 64)
    >>> model = PhaseRetrieval(real=True, random_state=0).fit(X, abs(X @ coef) ** 2)
    >>> model.converged_, model.prior_, fourier_error(coef, model.coef_) < 1e-9
    (True, 'sparse', True)
    """

    _advice = "say what is known of the signal by real, positive or prior, or raise n_restarts"

    def __init__(
        self,
        prior: str | Callable[[Array, float], Any] = "auto",
        *,
        signal_shape: tuple[int, ...] | None = None,
        support: ArrayLike | None = None,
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
        self.prior = prior
        self.signal_shape = signal_shape
        self.support = support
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

    def _has_random_starts(self) -> bool:
        return True

    def _shape(self, dims: tuple[int, ...] | None, n: int) -> tuple[int, ...]:
        """Return the axes of the signal: the parameter's, or else X's."""
        if self.signal_shape is None:
            return dims or (n,)
        shape = as_shape(self.signal_shape, "The 'signal_shape' parameter of PhaseRetrieval")
        if math.prod(shape) != n:
            raise ValueError(
                f"signal_shape={shape} has {math.prod(shape)} entries, but X has {n} columns."
            )
        return shape

    def _settings(self, X: Any) -> Settings:
        prior = requested_prior(self.prior) or SPARSE  # "auto" allows all that this one does.
        if self.n_nonzero_coefs is not None and not prior.selects_entries:
            raise ValueError(
                f"n_nonzero_coefs bounds a sparse signal, but prior={self.prior!r}. Leave one out."
            )
        settings = super()._settings(X)
        if settings.fit_offset is True and (prior.selects_region or prior.has_denoiser):
            raise ValueError(
                f"fit_offset=True needs the sparse or the dense prior, but prior={self.prior!r}."
            )
        shape = self._shape(settings.signal_shape, X.shape[1])
        if self.support is None:
            return replace(settings, signal_shape=shape)
        support = check_support(self.support, shape)
        if len(shape) == 1 and self.signal_shape is None:  # X does not tell the axes
            shape = np.shape(self.support)
        return replace(settings, signal_shape=shape, support=support)

    def _plans(self, setup: Setup) -> list[Plan]:
        return choose_plans(setup, self.prior, self.n_nonzero_coefs, self._limits())

    def _plans_for_retries(self, setup: Setup, limits: Limits) -> list[Plan]:
        return [plan for plan in automatic_plans(setup, limits) if not plan.is_slow]

    def _prior_names(self) -> Array:
        return np.atleast_1d(self.prior_)

    def _support_size(self) -> SupportSize | None:
        size = self.n_nonzero_coefs
        return None if size is None else SupportSize(size=size)

    def _store(self, call: FitCall, is_one_target: bool) -> None:
        super()._store(call, is_one_target)
        names = [self._prior_of(result.candidate) for result in call.results]
        self.prior_ = names[0] if is_one_target else np.array(names)

    def _prior_of(self, candidate: Candidate) -> str:
        """Return the name that ``prior_`` gives a result. One that was asked for stays."""
        return (requested_prior(self.prior) or candidate.effective_prior).name
