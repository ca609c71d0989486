"""Error bars for each entry of a recovered signal."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils import Bunch, check_random_state, check_scalar
from sklearn.utils.validation import check_is_fitted

from ._arrays import Array, blocks
from ._memory import require_memory
from .estimators import inputs
from .estimators.parameters import draw_seed
from .estimators.refitting import Refitter
from .estimators.resampling import Resampler
from .estimators.tuned import TunedEstimator
from .metrics import align_phase
from .sensing.symmetry import nearest_twin
from .solvers.core.blas import one_blas_thread
from .solvers.core.parallel import Team

__all__ = ["bootstrap"]

_MOST_BATCHED, _BATCH_ENTRIES = 8, 2**17  # resamples in one task, and their values of y


def bootstrap(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    n_resamples: int = 30,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> Bunch:
    """Refit a fitted estimator to y with its residuals resampled, to see how far each entry moves.

    Each residual keeps its place and gets a random sign, so noise may be of any kind and size.
    Refits start from ``coef_``: they show the error of noise, and not whether ``coef_`` is the
    right signal, which is what ``converged_`` says.

    Parameters
    ----------
    estimator : a fitted tuned estimator
        It is not changed.
    X, y
        What it was fitted to.
    n_resamples : int, default=30
    n_jobs : int, default=None
        joblib workers. The result does not depend on it.
    random_state : int, RandomState, Generator or None, default=None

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
    if isinstance(estimator, Pipeline):
        raise TypeError(
            "Pass one step of the pipeline, such as pipeline[-1], and the X that it saw."
        )
    if not (isinstance(estimator, TunedEstimator) and estimator._is_tuned()):
        raise TypeError(f"bootstrap needs a tuned estimator, with refine=True, got {estimator!r}.")
    check_is_fitted(estimator)
    check_scalar(n_resamples, "n_resamples", Integral, min_val=2)
    coef = np.atleast_2d(estimator.coef_)
    require_memory(6.0 * n_resamples * coef.nbytes, f"n_resamples={n_resamples}")
    predicted, checked = np.atleast_2d(estimator.predict(X).T), inputs.check_X(X)
    measurements = inputs.check_y(y, checked).loaded()
    inputs.require_measured(measurements)
    if (count := len(measurements.values)) != len(coef):
        raise ValueError(f"y has {count} target(s), but the estimator was fitted to {len(coef)}.")
    if not isinstance(random_state, np.random.Generator):
        random_state = check_random_state(random_state)
    seed = int(draw_seed(random_state, random=True))
    size = predicted.size
    parts: list[Array] = []
    batches = blocks(n_resamples, size, min(_BATCH_ENTRIES, _MOST_BATCHED * size))

    with one_blas_thread():
        resampler = Resampler(Refitter(estimator, checked), measurements, predicted, coef, seed)
        numbers = [range(n_resamples)[batch] for batch in batches]
        Team(resampler, n_jobs).in_order(Resampler.refitted, numbers, parts.append)
    fitted, coefs = np.tile(coef, (n_resamples, 1)), np.vstack(parts)
    if estimator._shift_blind:
        pairs = (rows.reshape(-1, *estimator.signal_shape_) for rows in (fitted, coefs))
        coefs = np.reshape(list(map(nearest_twin, *pairs)), coefs.shape)
    coefs = align_phase(fitted, coefs).astype(coef.dtype)
    coefs = coefs.reshape(n_resamples, *np.shape(estimator.coef_))
    std, frequency = coefs.std(axis=0, ddof=1), (coefs != 0).mean(axis=0)
    return Bunch(coefs=coefs, std=std, support_frequency=frequency)
