"""Parameter grids for ``GridSearchCV``."""

from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from ._base import BasePhaseRetrieval
from ._design.operator import axes_of
from ._inputs.validation import check_X
from ._parameters import own_parameters
from .baselines import CPRL, PRGAMP
from .sensing import Fourier

__all__ = ["param_grid"]

_STEPS, _MOST_SIZES = (1, 1.5, 2, 3, 5, 7), 8


def param_grid(estimator: Any, X: Any) -> dict[str, list[Any]]:
    """Return a small grid that suits the estimator and the shape of X.

    Parameters
    ----------
    estimator : an estimator of this package, or a Pipeline that holds some
        For a pipeline, names carry their step's prefix, and other steps are left out.
    X : array-like, sparse matrix or operator of shape (n_samples, n_features)
        Only its shapes and whether it is complex are used.

    Examples
    --------
    >>> import numpy as np
    >>> from hwf_sklearn import SpartaSupport
    >>> param_grid(SpartaSupport(), np.ones((500, 1000)))
    {'n_nonzero_coefs': [5, 7, 10, 15, 20, 30, 50, 70]}
    """
    X = check_X(X)
    m, n = X.shape
    # Past a sixth of the real measurements, the methods that take a size no longer recover.
    most = int(np.clip(m // (12 if np.iscomplexobj(X) else 6), 1, n))
    ladder = {int(step * 10**power) for power in range(len(str(most))) for step in _STEPS}
    sizes = sorted(size for size in ladder | {n} if size <= most)
    for_pictures = "compact" if isinstance(X, Fourier) else "smooth"
    grid = _grid(estimator, sizes[-_MOST_SIZES:], axes_of(X, "dims") or (n,), for_pictures)
    if not grid:
        raise ValueError(
            f"param_grid needs an estimator of hwf_sklearn, or a Pipeline that holds one, "
            f"got {estimator!r}."
        )
    return grid


def _grid(
    estimator: Any, sizes: list[int], dims: tuple[int, ...], for_pictures: str
) -> dict[str, list[Any]]:
    if isinstance(estimator, Pipeline):
        return {
            f"{step}__{name}": values
            for step, part in estimator.steps
            for name, values in _grid(part, sizes, dims, for_pictures).items()
        }
    if not isinstance(estimator, BasePhaseRetrieval):
        return {}
    own = own_parameters(estimator)
    given = {name: value for name, value in estimator.get_params().items() if name in own}
    if "prior" in given and given["n_nonzero_coefs"] is None:
        picture = np.size(dims if given["signal_shape"] is None else given["signal_shape"]) > 1
        return {"prior": ["sparse", "dense", *[for_pictures] * picture]}
    if "n_nonzero_coefs" in given:
        return {"n_nonzero_coefs": list(sizes)}
    if "beta" in given:
        return {"beta": [0.1, 0.3, 1.0]}
    if "alpha" in given:
        return {"alpha": [1.0, 3.0, 10.0] if isinstance(estimator, CPRL) else [None, 0.02, 0.2]}
    if "step_size" in given:
        return {"step_size": [0.1, 0.3, 0.6] if given["refine"] else [0.025, 0.05, 0.1]}
    if "damping" not in given:  # It runs a solver of the user's own.
        return {"max_iter": [20, 60, 200]}
    return {"damping": [0.1, 0.15, 0.25] if isinstance(estimator, PRGAMP) else [0.2, 0.4, 0.6]}
