"""The best fit at each size of support."""

from dataclasses import replace
from numbers import Integral
from typing import Any, Literal, NamedTuple

import numpy as np
from sklearn.utils import Bunch, check_scalar

from ._curves.coded import summary_of_classes
from ._curves.fit import Fit
from ._curves.path import nested_fits
from ._curves.results import CurveOptions, Curves, curves_of, polished
from ._data.design.design import Design, most_entries
from ._data.design.groups import Groups
from ._data.design.rounding import exact_variance
from ._data.design.setup import Setup
from ._data.inputs.settings import Settings
from ._data.inputs.structure import check_groups
from ._runtime.blas import one_blas_thread
from ._runtime.memory import require_memory
from ._selector import HWFSupportSelector
from ._squares.criterion import count_dof, fit_nats
from ._squares.law.detector import Measurements
from ._squares.records.candidate import Candidate, design_of, signals_of
from ._squares.refine.newton import fit_on_support
from ._squares.selection.path import nested_path
from ._stepwise.prices import support_nats
from ._utils import Array, largest, phase, row_energy

# By default a path goes to twice the size that y asks for, and at least this far beyond it.
_FEWEST_FURTHER = 5


def sparsity_path(
    X: Any,
    y: Any,
    *,
    max_nonzero_coefs: int | None = None,
    sample_weight: Any = None,
    groups: Any = None,
    always_select: Any = None,
    fit_intercept: bool = False,
    fit_offset: bool | Literal["auto"] = "auto",
    fit_link: bool | Literal["auto"] = "auto",
    max_fields: int | None = None,
    real: bool = False,
    positive: bool = False,
    measurement: str = "intensity",
    n_restarts: int | None = None,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> Bunch:
    """Return the best fit that is found at each size of support, from 1 up.

    ``HWFSupportSelector`` finds the signal once. Backward elimination then gives the smaller sizes,
    and forward selection the larger ones. A size that cannot improve on the one before repeats it,
    as all sizes beyond an exact fit do.

    Parameters
    ----------
    X : array-like, sparse matrix or operator of shape (n_samples, n_features)
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
    max_nonzero_coefs : int, default=None
        The largest size. None is about twice the selector's size. Raise it to see further.
    sample_weight : array-like shaped like one target, default=None
        As in ``fit``.
    groups, always_select
        As for ``HWFSupportSelector``. A size then counts groups, and the forced ones among them.
        The sizes below their number repeat its fit, at a worse criterion.
    fit_intercept, fit_offset, fit_link, max_fields
        As for ``HWFSupportSelector``. If that keeps an offset, every size has one, and every size
        has its intercept. If it keeps curves, every size is a sum of curves, and ``coefs`` and
        ``offsets`` are its best single field.
    real, positive, measurement, n_restarts, n_jobs, random_state
        As for ``HWFSupportSelector``.

    Returns
    -------
    Bunch
        ``coefs`` has the shape (n_features, n_sizes), in one global phase. ``offsets``,
        ``intercepts``, ``losses`` and ``criteria`` have one value for each size. A loss is the mean
        squared amplitude error under the learnt noise, in units where ``mean(y) = 1``; under
        curves, it is the share of the variance of y that is left. A criterion is a penalised
        negative log-likelihood, which is lowest at the size that the selector keeps. For several
        targets, each has an axis for them before the last. ``link`` is the selector's ``link_``.
        ``feature_names`` are those of X, or None. Where the selector's ``coef_`` is zero, as for no
        signal, so is the path.

    Warns
    -----
    ConvergenceWarning
        If the selector's fit is not converged.

    See Also
    --------
    HWFSupportSelector : A wider search at one size, given as ``n_nonzero_coefs``.
    PathDisplay : The path as a picture.

    Examples
    --------
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> X, y, coef = make_sparse_phase_retrieval(300, 500, 5, noise=0.02, random_state=0)
    >>> path = sparsity_path(X, y, max_nonzero_coefs=12)
    >>> path.coefs.shape, int(path.criteria.argmin()) + 1
    ((500, 12), 5)
    """
    if max_nonzero_coefs is not None:
        check_scalar(max_nonzero_coefs, "max_nonzero_coefs", Integral, min_val=1)
    selector = _PathSelector(
        groups=groups,
        always_select=always_select,
        fit_intercept=fit_intercept,
        fit_offset=fit_offset,
        fit_link=fit_link,
        max_fields=max_fields,
        real=real,
        positive=positive,
        measurement=measurement,
        n_restarts=n_restarts,
        n_jobs=n_jobs,
        random_state=random_state,
    ).fit(X, y, sample_weight=sample_weight)
    best = np.atleast_2d(selector.coef_)
    n_targets, n = best.shape
    names = getattr(selector, "feature_names_in_", None)
    grouping = check_groups(groups, always_select, n, names)
    count = _count_sizes(max_nonzero_coefs, grouping, best)
    require_memory(3.0 * count * best.nbytes, f"A path of {count} sizes")
    coefs = np.zeros((n_targets, count, n), best.dtype)
    offsets = np.zeros((n_targets, count), np.result_type(selector.offset_, best))
    losses, criteria = np.zeros((2, n_targets, count))
    with one_blas_thread():
        for target, model, measurements, candidate in selector._fitted_squares(X, y, sample_weight):
            if candidate.coef.any():
                path = _path_of(model.setup, measurements, candidate, count)
                of_shift = model.setup.design.matrix.offset_change(path.coefs)
                coefs[target] = path.coefs * measurements.unit[0]
                offsets[target] = (path.offsets - of_shift) * measurements.unit[0]
                losses[target], criteria[target] = path.losses, path.criteria
        for target, curves in selector.curves.items():
            path = _path_of_curves(curves, count, selector._curve_options(), best[target])
            coefs[target], offsets[target], losses[target], criteria[target] = path
    intercepts = np.outer(selector.intercept_, np.ones(count))
    targets = 0 if selector.coef_.ndim == 1 else slice(None)
    return Bunch(
        coefs=np.moveaxis(coefs[targets], -1, 0),
        offsets=offsets[targets],
        intercepts=intercepts[targets],
        losses=losses[targets],
        criteria=criteria[targets],
        link=selector.link_,
        feature_names=names,
    )


class _PathSelector(HWFSupportSelector):
    """The selector, which also keeps the fit at which each target's search for curves ended."""

    def _settings(self, X: Any) -> Settings:
        return replace(super()._settings(X), name="sparsity_path")

    def _curve_options(self) -> CurveOptions:
        return super()._curve_options()._replace(keeps_fits=True)

    def _store_curves(self, kept: list[Curves | None]) -> None:
        super()._store_curves(kept)
        self.curves = {
            target: curves for target, curves in enumerate(kept) if curves and curves.fields
        }


def _count_sizes(wanted: int | None, groups: Groups, best: Array) -> int:
    """Return the largest size of the path. Raises ``ValueError`` if X cannot have ``wanted``."""
    n_groups = groups.count(best.shape[1])
    size = int(groups.selected(best != 0).sum(axis=1).max())
    count = wanted or min(size + max(size, _FEWEST_FURTHER), n_groups)
    unit = "columns" if groups.labels is None else "groups"
    if count > n_groups:
        raise ValueError(f"max_nonzero_coefs={count} is more than the {n_groups} {unit} of X.")
    if count < len(groups.forced):
        raise ValueError(
            f"max_nonzero_coefs={count} is fewer than the {len(groups.forced)} {unit} of "
            "always_select, which count towards it."
        )
    return count


class _TargetPath(NamedTuple):
    """The path of one target, with one row for each size."""

    coefs: Array
    offsets: Array
    losses: Array
    criteria: Array


def _path_of_curves(kept: Curves, count: int, options: CurveOptions, coef: Array) -> _TargetPath:
    """Return the single fields of the sums of 1 to ``count`` groups, in the phase of ``coef``."""
    fits = [some.fit for some in (kept.classes or {0: kept}).values() if some.fit]
    n_forced = len(fits[0].table.groups.forced)

    def reported(nested: list[Fit]) -> Curves:
        if kept.classes:
            curves = summary_of_classes(nested, np.array(list(kept.classes)), options.is_amplitude)
        else:
            curves = curves_of(polished(nested[0]), options.is_amplitude)
        return curves._replace(nats=sum(fit.nats for fit in nested))

    by_size = nested_fits(fits, count - n_forced, options.max_fields)
    found = {size: reported(nested) for size, nested in by_size.items() if size + n_forced > 0}
    wanted = np.arange(1, count + 1) - n_forced
    # A size that has no fit of its own repeats the nearest, and pays for the difference.
    sizes = wanted.clip(min(found), max(found))
    path = [found[size] for size in sizes.tolist()]
    coefs = np.array([curves.coef for curves in path])
    turns = phase(coefs.conj() @ coef + 1e-300)
    return _TargetPath(
        coefs=coefs * turns[:, None],
        offsets=np.array([curves.offset for curves in path]) * turns,
        losses=np.array([curves.residual**2 for curves in path]),
        criteria=np.array([curves.nats for curves in path]) + abs(wanted - sizes),
    )


def _largest_support(design: Design) -> int:
    """Return the most entries that y determines, with a row to spare."""
    return max(min(most_entries(design), design.shape[0] - 1), 1)


def _within_reach(setup: Setup, candidate: Candidate) -> tuple[Design, Array]:
    """Return a candidate's design and its signal as a row, without what the rows cannot fix."""
    design = design_of(setup.design, [candidate])
    if design.shape[0] <= design.shape[1] - design.n_features:  # The offset would leave no row.
        design = setup.design
    signals = signals_of(design, [candidate])
    if design.groups.are_plain:
        entries = signals[:, : design.n_features]
        entries *= largest(abs(entries), _largest_support(design))
    return design, signals


def _path_of(
    setup: Setup, measurements: Measurements, candidate: Candidate, count: int
) -> _TargetPath:
    """Return the fits of 1 to ``count`` groups around one square, in normalised units."""
    design, signals = _within_reach(setup, candidate)
    m = design.shape[0]
    n = design.n_features
    groups = design.groups
    fields = design.forward(signals)
    rounding = exact_variance(design)
    loss = measurements.law.search_loss(fields)
    exact = bool(row_energy(loss.linearise(fields)[1])[0] < m * rounding)
    loss = loss if exact else measurements.law.learnt_loss(fields)
    correlated = setup.statistics.is_correlated_at(signals[0, :n])
    sizes = np.arange(1, count + 1)
    named = np.maximum(sizes - len(groups.forced), 0)
    signals, losses, n_columns = nested_path(
        design,
        loss,
        signals[0],
        min(int(named[-1]), _largest_support(design)),
        exact=exact,
        correlated=correlated,
    )
    if design.positive and (signals[:, :n] < 0).any():
        rows = np.flatnonzero((signals[:, :n] < 0).any(axis=1))
        fits = fit_on_support(design, measurements[0 * rows], signals[rows], signals[rows] > 0)
        signals[rows] = fits.signals
        losses[rows] = row_energy(loss.linearise(fits.fields)[1]) / m
    # A size that gains nothing repeats the one before, and pays for one more column.
    rows = np.array([named[0] + losses[named[0] : last + 1].argmin() for last in named])
    dof = count_dof(design, n_columns[rows] + named - rows)
    n_rows = loss.effective_rows(fields, count_dof(design, np.array([candidate.size])))
    nats = fit_nats(
        losses[rows], n_rows, dof, measurements.law.total_variance() + rounding, rounding
    )
    nats += support_nats(setup.design, named) + np.maximum(len(groups.forced) - sizes, 0)
    return _TargetPath(
        coefs=design.to_coef(signals)[rows],
        offsets=design.to_offsets(signals)[rows],
        losses=losses[rows],
        criteria=nats,
    )
