"""How sure a fit is: error bars for its entries, and credible sets for its columns."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils import Bunch, check_random_state, check_scalar
from sklearn.utils.validation import check_is_fitted

from ._curves.posterior import draw_curve_supports
from ._curves.resampling import CurveResampler
from ._data.design.alignment import align_shift
from ._data.design.groups import MOST_GROUPS
from ._data.inputs.validation import RawMeasurements
from ._estimator.bootstrap import Noise, Predictor, ResampleFitter, Resampler, noise_of
from ._estimator.refining import RefiningEstimator
from ._estimator.structured import StructuredEstimator
from ._runtime.blas import one_blas_thread
from ._runtime.memory import require_memory
from ._runtime.monitor import Monitor, monitoring, progress_bar
from ._runtime.seeds import draw_seed
from ._runtime.workers import Workers
from ._squares.selection.posterior import credible_sets_of
from ._stepwise.columns import GroupedColumns
from ._stepwise.credible_sets import CredibleSets, sets_from_draws, surest_sets
from ._utils import Array, blocks
from .metrics import align_phase

# One task holds at most this many resamples, and so many values of y.
_MOST_RESAMPLES = 8
_RESAMPLED_ENTRIES = 2**17

__all__ = ["bootstrap", "credible_sets"]


def _require_refining(estimator: Any, function: str) -> None:
    """Raise unless the estimator has refinement, and is fitted."""
    if isinstance(estimator, Pipeline):
        raise TypeError(
            "Pass one step of the pipeline, such as pipeline[-1], and the X that it saw."
        )
    if not (isinstance(estimator, RefiningEstimator) and estimator._refines()):
        raise TypeError(
            f"{function} needs an estimator with refinement, which refine=False and the comparison "
            f"methods lack, got {estimator!r}."
        )
    check_is_fitted(estimator)


def credible_sets(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    coverage: float = 0.95,
    sample_weight: Any = None,
    verbose: int | None = None,
) -> Bunch:
    """For each selected column or group, return the fewest among which the true one probably is.

    Under noise, correlated columns stand in for each other. Supports are drawn from their posterior
    near the fit, with a fixed seed. So the sets show which columns y cannot choose between, and not
    whether a distant signal fits too, which is what ``converged_`` says.

    Parameters
    ----------
    estimator : a fitted estimator with refinement
        It must have selected at most 128 columns, or groups, for each target.
    X, y
        What it was fitted to.
    coverage : float in (0, 1), default=0.95
        The probability that a set holds the true column. Lower it for smaller sets.
    sample_weight : array-like shaped like one target, default=None
        What it was fitted with.
    verbose : int, default=None
        1 shows a progress bar, if tqdm is installed. None is the estimator's own ``verbose``.

    Returns
    -------
    Bunch
        ``sets`` has an array of indices, likeliest first, for each column of ``support_`` in turn.
        With ``groups``, it has one for each selected group, with the columns of all that could take
        its place.
        ``probabilities`` has the probability of each set, which is below ``coverage`` only where y
        may need no column in that place. A fit that has found no signal gets no set. For several
        targets, both are lists with one entry for each. ``inclusion_probability`` is shaped like
        ``coef_``.

    See Also
    --------
    bootstrap : Error bars for the values of the entries.
    InclusionDisplay : The result as a picture.

    Examples
    --------
    >>> from hwf_sklearn import HWFSupportSelector
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> X, y, coef = make_sparse_phase_retrieval(200, 50, 3, noise=0.02, random_state=0)
    >>> model = HWFSupportSelector().fit(X, y)
    >>> [len(columns) for columns in credible_sets(model, X, y).sets]
    [1, 1, 1]
    """
    _require_refining(estimator, "credible_sets")
    check_scalar(coverage, "coverage", Real, min_val=0, max_val=1, include_boundaries="neither")
    supports = _supports(estimator)
    verbose = getattr(estimator, "verbose", 0) if verbose is None else verbose
    bar = progress_bar(verbose, "credible_sets", unit="chain")
    with one_blas_thread(), bar as progress, monitoring(Monitor(progress=progress)):
        groups = estimator._checked_again(X, y, sample_weight)[2].groups
        size = groups.selected(supports).sum(axis=1).max()
        if size > MOST_GROUPS:
            unit = "columns" if groups.labels is None else "groups"
            raise ValueError(
                f"credible_sets needs a support of at most {MOST_GROUPS} {unit}, got {size}."
            )
        found = _sets_of_squares(estimator, X, y, sample_weight, coverage)
        if estimator._has_curves().any():
            found |= _sets_of_curves(estimator, X, y, sample_weight, coverage)
    sets, probabilities, inclusion = zip(*(found[target] for target in sorted(found)), strict=True)
    returned = 0 if np.ndim(estimator.coef_) == 1 else slice(None)
    return Bunch(
        sets=list(sets)[returned],
        probabilities=list(probabilities)[returned],
        inclusion_probability=np.array(inclusion)[returned],
    )


def _supports(estimator: RefiningEstimator) -> Array:
    """Return the support of each target, as a row. Classes may have one for all."""
    return np.broadcast_to(estimator.support_, np.atleast_2d(estimator.coef_).shape)


def _sets_of_squares(
    estimator: RefiningEstimator, X: Any, y: Any, sample_weight: Any, coverage: float
) -> dict[int, CredibleSets]:
    """Return the sets of each target that has no curves."""
    supports = _supports(estimator)
    fitted = list(estimator._fitted_squares(X, y, sample_weight))
    sharing_sets = [[target] for target in fitted]
    if fitted and getattr(estimator, "shared_support", False):
        sharing_sets = [fitted]
    found: dict[int, CredibleSets] = {}
    for some in sharing_sets:
        targets, models, measurements, candidates = zip(*some, strict=True)
        if estimator._with_signal()[targets[0]]:
            support, setup = supports[targets[0]], models[0].setup
            result = credible_sets_of(setup, measurements, candidates, support, coverage)
        else:
            forced = models[0].settings.groups.forced_columns(supports.shape[1])
            result = CredibleSets(sets=[], probabilities=np.empty(0), inclusion=1.0 * forced)
        found |= dict.fromkeys(targets, result)
    return found


def _sets_of_curves(
    estimator: StructuredEstimator, X: Any, y: Any, sample_weight: Any, coverage: float
) -> dict[int, CredibleSets]:
    """Return the sets of each target that has curves. On a shared support, the surest tells."""
    supports = _supports(estimator)
    found = {}
    for target, setup, fit in estimator._fitted_curves(X, y, sample_weight):
        columns = GroupedColumns(setup.design)
        draws = map(draw_curve_supports, estimator._fits_by_class(fit))
        sets = [sets_from_draws(setup, columns, supports[target], some, coverage) for some in draws]
        found[target] = surest_sets(sets, coverage)
    if estimator.shared_support:
        return dict.fromkeys(found, surest_sets(list(found.values()), coverage))
    return found


def bootstrap(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    n_resamples: int = 30,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> Bunch:
    """Refit a fitted estimator to y with its residuals resampled, to see how far each entry moves.

    Each residual keeps its place and gets a random sign, so noise may be of any kind and size. It
    is enlarged by what the fit has absorbed, which in a table depends on its row's leverage.
    A label is drawn afresh. Of a sum of curves, the entries are those of its best single field.
    Refits start from ``coef_``: they show the error of noise, and not whether ``coef_`` is the
    right signal, which is what ``converged_`` says.

    Bars of two deviations cover about 92% of a sparse signal's true entries, and not 95%. An entry
    that is lost in the noise gets no bar, and 30 resamples give only a rough deviation.

    Parameters
    ----------
    estimator : a fitted estimator with refinement
        It is not changed.
    X, y
        What it was fitted to.
    n_resamples : int, default=30
        The number of refits. Raise it for a steadier deviation.
    sample_weight : array-like shaped like one target, default=None
        What it was fitted with.
    n_jobs : int, default=None
        joblib workers. The result does not depend on it.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the signs. Set it to repeat a result.

    Returns
    -------
    Bunch
        ``coefs``, of shape ``(n_resamples, *coef_.shape)``, each aligned to ``coef_``;
        their deviation ``std``; and ``support_frequency``, the share of them in which an entry is
        nonzero. The last two are shaped like ``coef_``.

    Examples
    --------
    >>> from hwf_sklearn import AnchoredAMP
    >>> from hwf_sklearn.datasets import make_sparse_phase_retrieval
    >>> X, y, coef = make_sparse_phase_retrieval(300, 200, 5, noise=0.05, random_state=0)
    >>> model = AnchoredAMP().fit(X, y)
    >>> bars = bootstrap(model, X, y, random_state=0)
    >>> bars.coefs.shape, bool(0 < bars.std.max() < 0.01)
    ((30, 200), True)
    """
    _require_refining(estimator, "bootstrap")
    check_scalar(n_resamples, "n_resamples", Integral, min_val=2)
    coef = np.atleast_2d(estimator.coef_)
    require_memory(6.0 * n_resamples * coef.nbytes, f"n_resamples={n_resamples}")
    matrix, raw, settings = estimator._checked_again(X, y, sample_weight)
    raw = raw.loaded()
    if not isinstance(random_state, np.random.Generator):
        random_state = check_random_state(random_state)
    seed = int(draw_seed(random_state, random=True))
    has_curves = estimator._has_curves()
    coefs = np.zeros((n_resamples, *coef.shape), coef.dtype)
    with one_blas_thread():
        if not has_curves.all():
            noise = noise_of(estimator._fitted_squares(X, y, sample_weight), raw)
            fitter = ResampleFitter(estimator, matrix, settings)
            resampler = _resampler_of_squares(fitter, raw, noise, np.flatnonzero(~has_curves), seed)
            coefs[:, ~has_curves] = _refitted_squares(resampler, n_resamples, n_jobs)
        if has_curves.any():
            options = estimator._curve_options()
            for target, _, fit in estimator._fitted_curves(X, y, sample_weight):
                of_curves = CurveResampler(fit=fit, coef=coef[target], options=options, seed=seed)
                parts: list[Array] = []
                workers = Workers(of_curves, n_jobs)
                workers.in_order(CurveResampler.refitted, range(n_resamples), parts.append)
                coefs[:, target] = parts
    estimates = np.tile(coef, (n_resamples, 1))
    coefs = coefs.reshape(estimates.shape)
    if estimator._shift_invariant:
        pairs = (rows.reshape(-1, *estimator.signal_shape_) for rows in (estimates, coefs))
        coefs = np.reshape(list(map(align_shift, *pairs)), coefs.shape)
    coefs = align_phase(estimates, coefs).astype(coef.dtype)
    coefs = coefs.reshape(n_resamples, *np.shape(estimator.coef_))
    std = coefs.std(axis=0, ddof=1)
    frequency = (coefs != 0).mean(axis=0)
    return Bunch(coefs=coefs, std=std, support_frequency=frequency)


def _resampler_of_squares(
    fitter: ResampleFitter, y: RawMeasurements, noise: Noise, targets: Array, seed: int
) -> Resampler:
    """Return what draws and refits some of the targets of an estimator."""
    estimator = fitter.estimator
    offsets, intercepts = np.atleast_1d(estimator.offset_, estimator.intercept_)
    fitted = Predictor(
        coef=np.atleast_2d(estimator.coef_)[targets],
        offsets=offsets[targets],
        intercepts=intercepts[targets],
    )
    noise = Noise._make(part[targets] for part in noise)
    return Resampler(fitter, y.of(targets), fitted, noise, seed)


def _refitted_squares(resampler: Resampler, n_resamples: int, n_jobs: int | None) -> Array:
    """Return the coefficients of each resample and target."""
    size = resampler.y.values.size
    most = 1 if resampler.fitter.settings.shared_support else _MOST_RESAMPLES
    batches = blocks(n_resamples, size, min(_RESAMPLED_ENTRIES, most * size))
    numbers = [range(n_resamples)[batch] for batch in batches]
    parts: list[Array] = []
    Workers(resampler, n_jobs).in_order(Resampler.refitted, numbers, parts.append)
    return np.vstack(parts).reshape(n_resamples, *resampler.fitted.coef.shape)
