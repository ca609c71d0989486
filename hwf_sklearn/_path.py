"""The best fit at each size of support."""

from numbers import Integral
from typing import Any, Literal

import numpy as np
from sklearn.utils import Bunch, check_scalar

from ._design.properties import Properties
from ._detector import Measurements
from ._loss import rounding_level
from ._memory import require_memory
from ._parallel.blas import one_blas_thread
from ._problem import Candidate, design_of, most_entries, signals_of
from ._refine.newton import refit
from ._score import choice_nats, count_dof, fit_nats
from ._selector import HWFSupportSelector
from ._stepwise.path import nested_path
from ._utils import Array, largest, row_energy

# By default a path goes to twice the size that y asks for, and at least this far beyond it.
_FEWEST_FURTHER = 5


def sparsity_path(
    X: Any,
    y: Any,
    *,
    max_nonzero_coefs: int | None = None,
    sample_weight: Any = None,
    fit_offset: bool | Literal["auto"] = "auto",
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
        The largest size. None is about twice the size that y asks for.
    sample_weight : array-like shaped like one target, default=None
        As in ``fit``.
    fit_offset, real, positive, measurement, n_restarts, n_jobs, random_state
        As for ``HWFSupportSelector``. If that keeps an offset, every size has one.

    Returns
    -------
    Bunch
        ``coefs`` has the shape (n_features, n_sizes), in one global phase. ``offsets``, ``losses``
        and ``criteria`` have one value for each size. A loss is the mean squared amplitude error
        under the learnt noise, in units where ``mean(y) = 1``. A criterion is a description length
        in nats, which is lowest at the size that y asks for. For several targets, each has an axis
        for them before the last. ``feature_names`` are those of X, or None.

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
    selector = HWFSupportSelector(
        fit_offset=fit_offset,
        real=real,
        positive=positive,
        measurement=measurement,
        n_restarts=n_restarts,
        n_jobs=n_jobs,
        random_state=random_state,
    ).fit(X, y, sample_weight=sample_weight)
    best = np.atleast_2d(selector.coef_)
    (n_targets, n), size = best.shape, int(np.count_nonzero(best, axis=1).max())
    count = max_nonzero_coefs or min(size + max(size, _FEWEST_FURTHER), n)
    if count > n:
        raise ValueError(f"max_nonzero_coefs={count} is more than the {n} columns of X.")
    require_memory(3.0 * count * best.nbytes, f"A path of {count} sizes")
    coefs = np.zeros((n_targets, count, n), best.dtype)
    offsets = np.zeros((n_targets, count), np.result_type(selector.offset_))
    losses, criteria = np.zeros((2, n_targets, count))
    with one_blas_thread():
        for target, model, measurements, candidate in selector._fitted_targets(X, y, sample_weight):
            if candidate.coef.any():
                found = _path_of(model.properties, measurements, candidate, count)
                unit = measurements.unit[0]
                coefs[target], offsets[target] = found[0] * unit, found[1] * unit
                losses[target], criteria[target] = found[2:]
    one = 0 if selector.coef_.ndim == 1 else slice(None)
    return Bunch(
        coefs=np.moveaxis(coefs[one], -1, 0),
        offsets=offsets[one],
        losses=losses[one],
        criteria=criteria[one],
        feature_names=getattr(selector, "feature_names_in_", None),
    )


def _path_of(
    properties: Properties, measurements: Measurements, candidate: Candidate, count: int
) -> tuple[Array, Array, Array, Array]:
    """Return one target's coefficients, offsets, losses and criteria, in normalised units."""
    design = design_of(properties.design, [candidate])
    if design.shape[0] <= design.shape[1] - design.n_features:  # The offset would leave no row.
        design = properties.design
    (m, _), n, signals = design.shape, design.n_features, signals_of(design, [candidate])
    most = max(min(most_entries(design), m - 1), 1)
    signals[:, :n] *= largest(abs(signals[:, :n]), most)
    fields, rounding = design.forward(signals), (4 * rounding_level(design)) ** 2
    loss = measurements.law.search_loss(fields)
    exact = bool(row_energy(loss.linearise(fields)[1])[0] < m * rounding)
    loss = loss if exact else measurements.law.learnt_loss(fields)
    correlated = properties.is_correlated(signals[0, :n])
    signals, losses = nested_path(
        design, loss, signals[0], min(count, most), exact=exact, correlated=correlated
    )
    if design.positive and len(rows := np.flatnonzero((signals[:, :n] < 0).any(axis=1))):
        fits = refit(design, measurements[0 * rows], signals[rows], signals[rows] > 0)
        signals[rows], losses[rows] = fits.signals, row_energy(loss.linearise(fits.fields)[1]) / m
    sizes, spread = np.arange(1, count + 1), measurements.law.spread() + rounding
    rows = np.array([losses[:size].argmin() for size in sizes])  # One that gains nothing repeats.
    n_rows = loss.effective_rows(fields, count_dof(design, np.array([candidate.size])))
    nats = fit_nats(losses[rows], n_rows, count_dof(design, sizes), spread, rounding)
    nats += choice_nats(n, sizes)
    return design.to_coef(signals)[rows], design.to_offsets(signals)[rows], losses[rows], nats
