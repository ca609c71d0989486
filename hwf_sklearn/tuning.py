"""Parameter grids for ``GridSearchCV``."""

from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from ._data.design.operator import signal_shape_of
from ._data.inputs.structure import count_groups
from ._data.inputs.validation import check_X
from ._estimator.base import BasePhaseRetrieval
from ._estimator.parameters import or_default
from ._selector import HWFSupportSelector
from ._utils import Array
from .baselines import CPRL
from .sensing import Fourier

__all__ = ["param_grid"]

# A grid of sizes takes these multiples of each power of ten, and has at most so many.
_MULTIPLES = (1, 1.5, 2, 3, 5, 7)
_MOST_SIZES = 8
# Every bound that is large enough gives one fit, so bounds are close together where they are small.
_BOUNDS = (1, 2, 3, 5, 8, 13, 21)


def param_grid(estimator: Any, X: Any) -> dict[str, list[Any]]:
    """Return a small grid of those parameters that change the held-out score.

    For a sparse estimator with refinement, that is ``n_nonzero_coefs``. The options of its solver
    change only the time. Where an earlier step of a pipeline sets the size, it is ``fit_offset``.

    Parameters
    ----------
    estimator : an estimator of this package, or a Pipeline that holds some
        For a pipeline, names carry their step's prefix, and other steps are left out.
    X : array-like, sparse matrix or operator of shape (n_samples, n_features)
        Only its shapes, its feature names and whether it is complex are used.

    Examples
    --------
    >>> import numpy as np
    >>> from hwf_sklearn import SpartaSupport
    >>> param_grid(SpartaSupport(), np.ones((500, 1000)))
    {'n_nonzero_coefs': [1, 2, 3, 5, 8, 13, 21, 250]}
    """
    names = np.array(X.columns, object) if hasattr(X, "columns") else None
    grid = _grid(estimator, check_X(X), names)
    if not grid:
        raise ValueError(
            f"param_grid needs an estimator of hwf_sklearn, or a Pipeline that holds one, "
            f"got {estimator!r}."
        )
    return grid


def _grid(
    estimator: Any, X: Any, names: Array | None, is_sized: bool = False
) -> dict[str, list[Any]]:
    """Return the grid. ``is_sized`` says that an earlier step has a grid of sizes."""
    if isinstance(estimator, Pipeline):
        grid: dict[str, list[Any]] = {}
        for step, part in estimator.steps:
            found = _grid(
                part, X, names, is_sized or any("n_nonzero_coefs" in name for name in grid)
            )
            names = None  # The step may rename or move the columns.
            grid |= {f"{step}__{name}": values for name, values in found.items()}
        return grid
    if not isinstance(estimator, BasePhaseRetrieval):
        return {}
    given = estimator.get_params(deep=False)
    if "prior" in given and given["n_nonzero_coefs"] is None:
        shape = or_default(given["signal_shape"], signal_shape_of(X) or X.shape[1:])
        priors = ["sparse", "dense"]
        if np.size(shape) > 1:
            priors.append("compact" if isinstance(X, Fourier) else "smooth")
        return {"prior": priors}
    if given.get("fdr") is not None:  # It takes no size.
        return {"fdr": [0.01, 0.05, 0.2]}
    if estimator._refines() and is_sized:
        return {"fit_offset": ["auto", False]}
    if estimator._refines():
        return {"n_nonzero_coefs": _sizes_with_refinement(estimator, X, names)}
    if "beta" in given:
        return {"beta": [0.1, 0.3, 1.0]}
    if "step_size" in given:
        return {"step_size": [0.025, 0.05, 0.1]}
    if "n_nonzero_coefs" in given:
        most = _largest_size(X, X.shape[1])
        ladder = {int(step * 10**power) for power in range(len(str(most))) for step in _MULTIPLES}
        sizes = sorted(size for size in ladder | {X.shape[1]} if size <= most)
        return {"n_nonzero_coefs": sizes[-_MOST_SIZES:]}
    if "alpha" in given:
        return {"alpha": [1.0, 3.0, 10.0] if isinstance(estimator, CPRL) else [None, 0.02, 0.2]}
    return {"damping": [0.1, 0.15, 0.25]}


def _largest_size(X: Any, n: int) -> int:
    """Return a sixth of the real measurements, past which no method that takes a size recovers."""
    return int(np.clip(X.shape[0] // (12 if np.iscomplexobj(X) else 6), 1, n))


def _sizes_with_refinement(estimator: BasePhaseRetrieval, X: Any, names: Array | None) -> list[int]:
    """Return numbers of columns, or of groups, from one more than those that are forced."""
    groups, forced = (getattr(estimator, name, None) for name in ("groups", "always_select"))
    n, n_forced = count_groups(groups, forced, X.shape[1], names)
    if isinstance(estimator, HWFSupportSelector):
        sizes = np.geomspace(1, _largest_size(X, n), _MOST_SIZES).round().astype(int).tolist()
    else:
        loose = max(X.shape[0] // 2, 1)  # No fit has more entries.
        sizes = [min(bound, loose) for bound in (*_BOUNDS, loose)]
    return sorted({min(size + n_forced, n) for size in sizes})
