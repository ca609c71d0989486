"""The one-step support: Lemma 1 of Wu and Rebeschini (arXiv:2006.01065).

After one step of Hadamard Wirtinger flow from an anchor column j, entry i has grown in proportion
to ``|grad F(e_j / sqrt(3))_i|``, which on average is proportional to ``|x_i x_j|``. The k largest
entries therefore estimate the support.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._curves.fields import Field, sum_of_fields
from ._curves.results import MOST_FIELDS, CurveOptions, Curves
from ._design.design import Design
from ._design.matrix import Matrix
from ._docstrings import documented
from ._hwf import one_step
from ._inputs.labels import classes_of, indicators
from ._inputs.settings import Settings, SupportSize
from ._law.detector import Measurements
from ._law.square import SquareLaw
from ._loss import amplitude_residual
from ._methods.published import PublishedMethod, SizedMethod
from ._parameters import resolved_limits
from ._records.candidate import Candidate
from ._records.problem import Problem
from ._refine.newton import fit_on_support
from ._sparta import OneStepEstimator
from ._utils import Array, largest


@dataclass
class OneStepSupport(SizedMethod):
    """Refit on the largest entries after one step from each anchor, and keep the best fit."""

    name = "hwf"

    holds_columns = False

    def solve_at(self, problem: Problem, restarts: range, size: int) -> Candidate:
        design, y = self.design, problem.measurements.y
        steps = one_step(design, y, restarts)
        support = largest(abs(steps), size)
        copies = Measurements(
            y=np.repeat(y, len(steps), axis=0), unit=np.ones(len(steps)), law_type=SquareLaw
        )
        signals, fields = fit_on_support(design, copies, steps * support, support)[:2]
        residual = np.nan_to_num(amplitude_residual(y, fields), nan=np.inf)
        best = residual.argmin()
        # The support is read off the nonzero entries, so none of it may be exactly zero.
        lost = support[best] & (signals[best] == 0)
        signal = np.where(lost, np.finfo(y.dtype).eps ** 2, signals[best])
        return self.candidate(problem, signal, residual[[best]] ** 2, residual[best])


@documented
class HWFSupportSelector(OneStepEstimator):
    """Select the columns on which y depends: as a square, or in any other way.

    The search for a square begins with the largest entries after one step of Hadamard Wirtinger
    flow, which is Lemma 1 of [1]_. On the selected columns, ``coef_`` minimises::

        mean((|X x| - sqrt(y))^2)

    By default the support is then corrected. Where it does not explain y, as on correlated columns,
    stepwise selection takes over. Where y is no exact square, it is also fitted as a sum of curves,
    each of a field of a few columns::

        g1(X b1) + g2(X b2) + ...

    The model that describes y more briefly gives the support.

    y may be labels: strings, or a categorical type. ``classes_`` then lists them. Two classes are
    one target of 0 and 1, and more are one target each. The support is the union of theirs, and
    ``predict`` gives the mean of each.

    Parameters
    ----------
    n_nonzero_coefs : int, default=None
        The exact number of columns to keep, for each target. None finds it from the data. Set it if
        a later step needs that many, or to tune it in a grid search.
    refine : bool, default=True
        Correct the one-step support as ``SpartaSupport`` does. Pass False to keep it as it is,
        which with ``n_restarts=1`` is the lemma alone.
    n_restarts : int, default=None
        The most anchor columns to step from. None is 50, and fewer on a large X.
        Raise it if rows are scarce, and lower it to fail sooner.
    max_iter : int, default=None
        The most correcting steps in one restart. None is 60. Raise it if a failed fit has used
        them all. This and ``tol`` are unused for ``refine=False``.
    {tol}
    {signal}
    {link is auto}
    max_fields : int, default=None
        The most fields in the sum of curves. None is as many as y asks for, up to 32. Pass 1 for
        one field of the columns as they are. It is unused where ``fit_link`` is False.
    {structure}
    {shared}
    {link}
    fields_ : list of Field, or such a list for each target
        The terms of the model, the largest first. A square is one, and no signal is none.
        ``support_`` and ``predict`` use them all. Where there are several, ``error_`` is that of
        the centred prediction, and ``coef_``, ``offset_`` and ``link_`` are the best single field
        on their columns.
    classes_ : ndarray of shape (n_classes,)
        The labels in sorted order, if y was labels. ``score`` takes others too, as none of these.

    See Also
    --------
    HadamardWirtingerFlow : Gradient descent that finds the number of entries by itself.
    SpartaSupport : SPARTA from the support that one step of HWF picks out.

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
    >>> X, y, coef = make_sparse_phase_retrieval(300, 500, 8, random_state=0)
    >>> model = HWFSupportSelector().fit(X, y)
    >>> model.transform(X).shape, bool((model.get_support() == (coef != 0)).all())
    ((300, 8), True)
    """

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
        fit_link: bool | Literal["auto"] = "auto",
        max_fields: int | None = None,
        real: bool = False,
        positive: bool = False,
        groups: ArrayLike | None = None,
        always_select: ArrayLike | None = None,
        shared_support: bool = False,
        warm_start: bool = False,
        measurement: str = "intensity",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            n_nonzero_coefs=n_nonzero_coefs,
            refine=refine,
            n_restarts=n_restarts,
            max_iter=max_iter,
            tol=tol,
            max_time=max_time,
            fit_intercept=fit_intercept,
            fit_offset=fit_offset,
            fit_link=fit_link,
            real=real,
            positive=positive,
            groups=groups,
            always_select=always_select,
            shared_support=shared_support,
            warm_start=warm_start,
            measurement=measurement,
            n_jobs=n_jobs,
            random_state=random_state,
            verbose=verbose,
        )
        self.max_fields = max_fields

    def _curve_options(self) -> CurveOptions:
        most = int(self.max_fields or MOST_FIELDS)
        return super()._curve_options()._replace(max_fields=most, is_strict=False)

    def _store_curves(self, kept: list[Curves | None]) -> None:
        super()._store_curves(kept)
        pairs = zip(kept, super()._fields_by_target(), strict=True)
        self.fields_ = self._shaped(
            [curves.fields if curves else square for curves, square in pairs]
        )
        #: For each target that ``link_`` only sums up: the mean of y at some sums of its fields.
        self._tabulated_means = [curves and curves.means for curves in kept]

    def _fields_by_target(self) -> list[list[Field]]:
        return [self.fields_] if np.ndim(self.coef_) == 1 else self.fields_

    def _means(self, matrix: Matrix) -> Array:
        means = super()._means(matrix)
        for target, fields in enumerate(self._fields_by_target()):
            if (tabulated := self._tabulated_means[target]) is not None:
                means[target] = np.interp(sum_of_fields(fields, matrix), *tabulated)
        return means

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if hasattr(self, "coef_") and not hasattr(self, "fields_"):  # Before format 6, it had one.
            fields = super()._fields_by_target()
            self.fields_, self._tabulated_means = self._shaped(fields), [None] * len(fields)

    def _note_classes(self, y: Any) -> None:
        self.__dict__.pop("classes_", None)
        classes = classes_of(y)
        if classes is not None:
            self.classes_ = classes

    def _as_numbers(self, y: Any) -> Any:
        classes = getattr(self, "classes_", None)
        return y if classes is None else indicators(y, classes)

    def _settings(self, X: Any) -> Settings:
        if self.n_nonzero_coefs is not None and self.n_nonzero_coefs > X.shape[1]:
            raise ValueError(
                f"n_nonzero_coefs={self.n_nonzero_coefs} is more than the columns of X "
                f"(n_features={X.shape[1]})."
            )
        return super()._settings(X)

    def _published(self, design: Design) -> PublishedMethod:
        limits = resolved_limits(self, n_restarts=50, max_iter=1, tol=0.0)
        return OneStepSupport(design=design, size=self.n_nonzero_coefs, **limits)

    def _support_size(self) -> SupportSize | None:
        size = self.n_nonzero_coefs
        return None if size is None else SupportSize(size=size, is_exact=True)
