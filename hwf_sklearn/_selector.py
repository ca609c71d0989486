"""The one-step support: Lemma 1 of Wu and Rebeschini (arXiv:2006.01065).

After one step of Hadamard Wirtinger flow from an anchor column j, entry i has grown in proportion
to ``|grad F(e_j / sqrt(3))_i|``, which on average is proportional to ``|x_i x_j|``. The k largest
entries therefore estimate the support.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from ._curves.classes import class_probabilities
from ._curves.fields import Field, sum_of_fields
from ._curves.fit import Fit
from ._curves.relatedness import relatedness
from ._curves.results import MOST_FIELDS, CurveOptions, Curves
from ._curves.user_units import fit_of
from ._data.design.design import Design
from ._data.design.matrix import Matrix
from ._data.inputs.labels import classes_of, indicators
from ._data.inputs.settings import Settings, SupportSize
from ._data.inputs.validation import RawMeasurements
from ._estimator.choice.columns import (
    column_pvalues,
    column_scores,
    discoveries,
    filled,
    with_selected_first,
)
from ._estimator.choice.tables import Tables
from ._estimator.docstrings import documented
from ._estimator.parameters import resolved_limits
from ._estimator.structured import refuse_if_operator
from ._hwf import one_step
from ._runtime.monitor import without_deadline
from ._sparta import OneStepEstimator
from ._squares.call import FitCall
from ._squares.law.detector import Measurements
from ._squares.law.square import SquareLaw
from ._squares.methods.published import PublishedMethod, SizedMethod
from ._squares.records.candidate import Candidate
from ._squares.records.problem import Problem
from ._squares.refine.newton import fit_on_support
from ._squares.results.explanation import Explanation, TargetNames
from ._squares.solvers.losses import amplitude_residual
from ._utils import Array, largest

_ONLY_RELATED = (
    "No model of a few columns describes y, so predict gives its mean. The selected columns are "
    "related to y on their own: give them to a model that shrinks them, such as ridge regression."
)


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
        found = self.candidate(problem, signal, residual[[best]] ** 2, residual[best])
        return found._replace(scores=abs(steps[best]))


@documented
class HWFSupportSelector(OneStepEstimator):
    """Select the columns on which y depends: as a square, or in any other way.

    The search for a square begins with the largest entries after one step of Hadamard Wirtinger
    flow, which is Lemma 1 of [1]_. On the selected columns, ``coef_`` minimises::

        mean((|X x| - sqrt(y))^2)

    By default the support is then corrected. Where it does not explain y, as on correlated columns,
    stepwise selection takes over. Where y is no exact square, it is also fitted as a sum of curves,
    each of a linear combination of a few columns, which is called a field::

        g1(X b1) + g2(X b2) + ...

    The model of the lower description length, a criterion like BIC, gives the support.

    y may be labels: strings, or a categorical type. ``classes_`` then lists them. Two classes are
    one target of 0 and 1, and more are one target each. The support is the union of theirs, and
    ``predict`` gives the mean of each. Whole numbers get the columns of such classes too, unless
    they are as well described as counts or grades. They stay one target, and ``predict`` gives
    numbers.

    Parameters
    ----------
    n_nonzero_coefs : int, default=None
        The exact number of columns to keep: for each target, or for all classes together. None
        finds it from the data. Set it if a later step needs that many, or to tune it in a grid
        search. If the model needs fewer, those most related to y are added. Above the width of X,
        it warns and keeps all. Leaving out needed columns raises ``error_``, but is no failure.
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
        The most fields in the sum of curves. None finds it from the data, up to 32. Pass 1 for
        one field of the columns as they are. It is unused where ``fit_link`` is False.
    fdr : float in (0, 1), default=None
        Also keep each column that is related to y on its own, at this false discovery rate. Such
        columns stand in for noisy ones, so set it to 0.05 before a forest or a kernel machine.
        It needs a stored X, and no ``n_nonzero_coefs``.
    {structure}
    {shared}
    {link}
    fields_ : list of Field, or such a list for each target
        The terms of the model, the largest first. A square is one, and no signal is none.
        ``support_`` and ``predict`` use them all. Where there are several, ``error_`` is that of
        the centred prediction, and ``coef_``, ``offset_`` and ``link_`` are the best single field
        on their columns. For coded classes, it holds the terms of each class in turn.
    scores_ : ndarray of shape (n_features,)
        The evidence that the model needs each column beside the selected ones, as a chi-squared,
        summed over the targets. The selected columns come first: if need be, a constant is added to
        theirs. With ``refine=False``, they are the entries after the one step.
    pvalues_ : ndarray of shape (n_features,)
        If ``fdr`` is set: the p-value of a rise, a fall or a bend of y in each column alone, or in
        its group. It allows for dependent rows, and for the number of classes or targets.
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

    _classes: Mapping[float, tuple[list[Field], float]] = MappingProxyType({})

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
        fdr: float | None = None,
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
        self.fdr = fdr

    def _curve_options(self) -> CurveOptions:
        return (
            super()
            ._curve_options()
            ._replace(
                max_fields=int(self.max_fields or MOST_FIELDS),
                is_strict=False,
                has_scores=True,
                reads_codes=self.max_fields != 1,
                shares_support=bool(self.shared_support or self.n_nonzero_coefs),
            )
        )

    def _solve(self, call: FitCall, tables: Tables) -> dict[int, Curves]:
        kept = super()._solve(call, tables)
        groups = call.settings.groups
        scores = column_scores(call, tables, kept)
        self.__dict__.pop("pvalues_", None)
        with without_deadline():
            if self.n_nonzero_coefs is not None:
                self._fill_support(call, tables, scores)
            if self.fdr is not None:
                self._keep_related(call, tables)
        self.scores_ = with_selected_first(groups.columns_of(scores), self.get_support())
        return kept

    def _fill_support(self, call: FitCall, tables: Tables, scores: Array) -> None:
        """Give ``support_`` its size. Spare places go to the columns that are most related to y."""
        groups, size = call.settings.groups, int(self.n_nonzero_coefs or 0)
        if size > len(scores):
            unit = "columns" if groups.labels is None else "groups"
            call.notices.append(
                f"n_nonzero_coefs={size} is more than the {len(scores)} {unit} of X "
                f"(n_features={call.matrix.shape[1]}), so all are kept."
            )
        has_classes = hasattr(self, "classes_")
        supports = np.atleast_2d(self.get_support() if has_classes else self.support_).copy()
        for row, support in enumerate(supports):
            merits = scores
            if groups.selected(support).sum() < size and tables.exist_for(row):
                y = call.y.of(slice(None) if has_classes or self.shared_support else [row]).values
                table = tables.of_target(row)
                merits = relatedness(table, table.design.in_rows(self._by_class(y)))
            support[:] = filled(support, groups, size, merits)
        self.support_ = supports[0] if has_classes else self._shaped(supports)

    def _keep_related(self, call: FitCall, tables: Tables) -> None:
        """Set ``pvalues_``, and add the columns that they discover to ``support_``."""
        means = self._class_means(call.matrix) if self._classes else self._means(call.matrix)
        self.pvalues_ = np.ones(call.matrix.shape[1])
        for targets in call.target_sets:
            if tables.exist_for(targets[0]):
                y = self._by_class(call.y.of(targets).values)
                fitted = means if self._classes else means[targets]
                pvalues = column_pvalues(tables.of_target(targets[0]), y, fitted)
                self.pvalues_ = np.minimum(self.pvalues_, len(call.target_sets) * pvalues)
        related = discoveries(self.pvalues_, call.settings.groups, float(self.fdr or 0))
        self.support_ = self.support_ | related
        if related.any() and not any(self._with_signal()):
            call.explanation = Explanation(text=_ONLY_RELATED)

    def _store_curves(self, kept: list[Curves | None]) -> None:
        super()._store_curves(kept)
        pairs = zip(kept, super()._fields_by_target(), strict=True)
        self.fields_ = self._shaped(
            [curves.fields if curves else square for curves, square in pairs]
        )
        #: For each target that ``link_`` only sums up: the mean of y at some sums of its fields.
        self._tabulated_means = [curves and curves.means for curves in kept]
        #: Where y was the codes of classes: the fields of each, and the level of one that has none.
        self._classes = {
            code: (curves.fields, float(curves.link.values[0]))
            for code, curves in ((kept[0] and kept[0].classes) or {}).items()
        }

    def _fields_by_target(self) -> list[list[Field]]:
        if self._classes:
            return super()._fields_by_target()
        return [self.fields_] if np.ndim(self.coef_) == 1 else self.fields_

    def _by_class(self, y: Array) -> Array:
        """Return some targets as they are, or the indicators of the classes that one codes."""
        return 1.0 * (y == np.c_[list(self._classes)]) if self._classes else y

    def _class_means(self, matrix: Matrix) -> Array:
        """Return the probability of each coded class, as a row."""
        log_odds = [
            sum_of_fields(fields, matrix) + (0 if fields else logit(share))
            for fields, share in self._classes.values()
        ]
        return class_probabilities(np.array(log_odds))

    def _fits_by_class(self, fit: Fit) -> list[Fit]:
        pairs = zip(self._by_class(fit.response.y[None]), self._classes.values(), strict=False)
        return [fit_of(fit.table, y, fields) for y, (fields, _) in pairs if fields] or [fit]

    def _means(self, matrix: Matrix) -> Array:
        if self._classes:
            return np.array([list(self._classes)]) @ self._class_means(matrix)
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

    def _target_names(self, y: Any) -> TargetNames:
        if hasattr(self, "classes_"):
            return TargetNames(singular="class", plural="classes", names=self.classes_.tolist())
        return super()._target_names(y)

    def _note_classes(self, y: Any) -> None:
        self.__dict__.pop("classes_", None)
        classes = classes_of(y)
        if classes is not None:
            self.classes_ = classes

    def _as_numbers(self, y: Any) -> Any:
        classes = getattr(self, "classes_", None)
        return y if classes is None else indicators(y, classes)

    def _settings(self, X: Any) -> Settings:
        settings = super()._settings(X)
        if self.fdr is not None:
            if self.n_nonzero_coefs is not None:
                raise ValueError(
                    "fdr and n_nonzero_coefs each decide how many columns are kept. Set only one."
                )
            self._refuse_if_published("fdr")
            refuse_if_operator("fdr", X)
        return settings

    def _with_structure(self, settings: Settings, X: Any, y: RawMeasurements) -> Settings:
        settings = super()._with_structure(settings, X, y)
        size = self.n_nonzero_coefs
        if size is None:
            return settings
        size = min(size, settings.groups.count(X.shape[1]))
        # The size is that of all the classes together.
        shares = settings.shared_support or (hasattr(self, "classes_") and settings.searches_ranks)
        return replace(
            settings, support_size=SupportSize(size=size, is_exact=True), shared_support=shares
        )

    def _published(self, design: Design) -> PublishedMethod:
        limits = resolved_limits(self, n_restarts=50, max_iter=1, tol=0.0)
        return OneStepSupport(design=design, size=self.n_nonzero_coefs, **limits)

    def _support_size(self) -> SupportSize | None:
        size = self.n_nonzero_coefs
        return None if size is None else SupportSize(size=size, is_exact=True)
