"""How sure a fit is: error bars for its entries, and credible sets for its columns."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils import Bunch, check_random_state, check_scalar
from sklearn.utils.validation import check_is_fitted

from ._design.alignment import align_shift
from ._design.groups import MOST_GROUPS
from ._memory import require_memory
from ._monitor import Monitor, monitoring, progress_bar
from ._parallel.blas import one_blas_thread
from ._parallel.workers import Workers
from ._refining import RefiningEstimator
from ._resampling import Predictor, ResampleFitter, Resampler, noise_of
from ._seeds import draw_seed
from ._selection.posterior import CredibleSets, credible_sets_of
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
    supports = np.atleast_2d(estimator.support_)
    found: dict[int, CredibleSets] = {}
    verbose = getattr(estimator, "verbose", 0) if verbose is None else verbose
    bar = progress_bar(verbose, "credible_sets", unit="chain")
    with one_blas_thread(), bar as progress, monitoring(Monitor(progress=progress)):
        fitted = list(estimator._fitted_targets(X, y, sample_weight))
        groups = fitted[0][1].settings.groups
        size = groups.selected(supports).sum(axis=1).max()
        if size > MOST_GROUPS:
            unit = "columns" if groups.labels is None else "groups"
            raise ValueError(
                f"credible_sets needs a support of at most {MOST_GROUPS} {unit}, got {size}."
            )
        sharing_sets = [[target] for target in fitted]
        if getattr(estimator, "shared_support", False):
            sharing_sets = [fitted]
        for some in sharing_sets:
            targets, models, measurements, candidates = zip(*some, strict=True)
            if estimator._with_signal()[targets[0]]:
                support, setup = supports[targets[0]], models[0].setup
                result = credible_sets_of(setup, measurements, candidates, support, coverage)
            else:
                result = CredibleSets(
                    sets=[],
                    probabilities=np.empty(0),
                    inclusion=1.0 * groups.forced_columns(supports.shape[1]),
                )
            found |= dict.fromkeys(targets, result)
    sets, probabilities, inclusion = zip(*(found[target] for target in sorted(found)), strict=True)
    returned = 0 if np.ndim(estimator.coef_) == 1 else slice(None)
    return Bunch(
        sets=list(sets)[returned],
        probabilities=list(probabilities)[returned],
        inclusion_probability=np.array(inclusion)[returned],
    )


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
    fitter = ResampleFitter(estimator, matrix, settings)
    raw = raw.loaded()
    offsets, intercepts = np.atleast_1d(estimator.offset_, estimator.intercept_)
    fitted = Predictor(
        coef=coef, offsets=offsets, intercepts=intercepts, links=estimator._learnt_links()
    )
    if not isinstance(random_state, np.random.Generator):
        random_state = check_random_state(random_state)
    seed = int(draw_seed(random_state, random=True))
    size = raw.values.size
    parts: list[Array] = []
    most = 1 if getattr(estimator, "shared_support", False) else _MOST_RESAMPLES
    batches = blocks(n_resamples, size, min(_RESAMPLED_ENTRIES, most * size))

    with one_blas_thread():
        noise = noise_of(estimator._fitted_targets(X, y, sample_weight), raw)
        resampler = Resampler(fitter, raw, fitted, noise, seed)
        numbers = [range(n_resamples)[batch] for batch in batches]
        Workers(resampler, n_jobs).in_order(Resampler.refitted, numbers, parts.append)
    estimates = np.tile(coef, (n_resamples, 1))
    coefs = np.vstack(parts)
    if estimator._shift_invariant:
        pairs = (rows.reshape(-1, *estimator.signal_shape_) for rows in (estimates, coefs))
        coefs = np.reshape(list(map(align_shift, *pairs)), coefs.shape)
    coefs = align_phase(estimates, coefs).astype(coef.dtype)
    coefs = coefs.reshape(n_resamples, *np.shape(estimator.coef_))
    std = coefs.std(axis=0, ddof=1)
    frequency = (coefs != 0).mean(axis=0)
    return Bunch(coefs=coefs, std=std, support_frequency=frequency)
