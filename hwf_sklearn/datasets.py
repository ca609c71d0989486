"""Synthetic sparse phase retrieval problems."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from sklearn.utils import check_random_state, check_scalar

from ._runtime.memory import require_memory
from ._utils import Array, abs2, gaussian, phase

__all__ = ["make_sparse_phase_retrieval"]


def make_sparse_phase_retrieval(
    n_samples: int = 500,
    n_features: int = 1000,
    n_nonzero_coefs: int = 20,
    *,
    signal: str = "gaussian",
    max_coef: float | None = None,
    dtype: DTypeLike = np.float64,
    noise: float = 0.0,
    random_state: Any = None,
) -> tuple[Array, Array, Array]:
    """Draw a Gaussian matrix, a sparse signal of unit norm, and ``y = |X @ coef|**2``.

    Parameters
    ----------
    n_samples, n_features, n_nonzero_coefs : int, default=500, 1000, 20
        The numbers of measurements m, of unknowns n, and of nonzero unknowns k.
    signal : {"gaussian", "flat"}, default="gaussian"
        Nonzero entries are normal, or of equal modulus with a random sign or phase.
    max_coef : float in (0, 1], default=None
        Gives one entry this modulus, and scales the others to complete the unit norm. The
        paper's families use ``0.7`` and ``k ** -0.25``. Another entry can exceed a small value.
    dtype : {float32, float64, complex64, complex128}, default=float64
        The type of ``X`` and ``coef``. Entries of ``X`` have mean square 1.
    noise : float, default=0.0
        Adds ``noise * mean(y) * N(0, 1)`` to each intensity, which may turn it negative.
    random_state : int, RandomState, Generator or None, default=None
        A seed gives the same ``X`` and ``coef`` at every noise level.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    y : ndarray of shape (n_samples,)
    coef : ndarray of shape (n_features,)

    Examples
    --------
    >>> X, y, coef = make_sparse_phase_retrieval(100, 300, 5, random_state=0)
    >>> X.shape, int((coef != 0).sum())
    ((100, 300), 5)
    """
    check_scalar(n_samples, "n_samples", Integral, min_val=1)
    check_scalar(n_features, "n_features", Integral, min_val=1)
    check_scalar(n_nonzero_coefs, "n_nonzero_coefs", Integral, min_val=1, max_val=n_features)
    if not isinstance(noise, Real) or not 0 <= noise < np.inf:
        raise ValueError(f"noise must be a finite number, 0 or more, got {noise!r}.")
    kind = np.dtype(dtype)
    if kind.name not in ("float32", "float64", "complex64", "complex128"):
        raise ValueError(f"dtype must be float32, float64, complex64 or complex128, got {kind}.")
    require_memory(
        float(n_samples) * n_features * kind.itemsize, f"A {n_samples} x {n_features} {kind} matrix"
    )
    rng = random_state
    if not isinstance(rng, np.random.Generator):
        rng = np.random.default_rng(check_random_state(rng).randint(2**31 - 1, size=4))
    coef = np.zeros(n_features, kind)
    values = _nonzero_values(gaussian(rng, (n_nonzero_coefs,), kind), signal, max_coef)
    coef[rng.choice(n_features, n_nonzero_coefs, replace=False)] = values
    X = gaussian(rng, (n_samples, n_features), kind)
    y = abs2(X @ coef)
    y += noise * y.mean() * gaussian(rng, y.shape, y.dtype)
    return X, y, coef


def _nonzero_values(draws: Array, signal: str, max_coef: float | None) -> Array:
    """Return the nonzero entries of a signal of unit norm, from normal draws."""
    if signal not in ("gaussian", "flat"):
        raise ValueError(f"signal must be 'gaussian' or 'flat', got {signal!r}.")
    values = phase(draws) if signal == "flat" else draws
    if max_coef is None:
        return values / np.linalg.norm(values)
    if not isinstance(max_coef, Real) or not 0 < max_coef <= 1:
        raise ValueError(f"max_coef must be in (0, 1], got {max_coef!r}.")
    if (max_coef == 1) != (len(values) == 1):
        raise ValueError("At unit norm, max_coef is 1 exactly when n_nonzero_coefs is 1.")
    rest = values[1:] / np.linalg.norm(values[1:]) * (1 - max_coef**2) ** 0.5
    return np.concatenate([max_coef * phase(values[:1]), rest])
