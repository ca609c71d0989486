"""Measures of recovery that are blind to the global phase, which magnitudes cannot reveal.

Each takes one signal, or one signal a row, and never changes its input.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._data.design.alignment import align_shift
from ._utils import Array, as_shape, phase

__all__ = ["align_phase", "fourier_error", "relative_error", "support_recall"]


def _checked(coef_true: ArrayLike, coef: ArrayLike) -> tuple[Array, Array]:
    """Return both as arrays of one shape. Raises ``ValueError`` if they cannot be compared."""
    pair = {"coef_true": np.asarray(coef_true), "coef": np.asarray(coef)}
    for name, values in pair.items():
        if values.dtype.kind not in "biufc" or values.ndim not in (1, 2) or values.size == 0:
            raise ValueError(
                f"{name} must be a non-empty numeric array of shape (n,) or (n_targets, n), "
                f"got {values.dtype} of shape {values.shape}."
            )
        if not np.isfinite(values).all():
            raise ValueError(f"{name} contains NaN or infinity.")
    true, found = (values.astype(np.result_type(values, float)) for values in pair.values())
    if true.shape != found.shape:
        raise ValueError(f"coef_true has shape {true.shape}, but coef has shape {found.shape}.")
    return true, found


def _peak(values: Array) -> Array:
    peak = abs(values).max(axis=-1, keepdims=True)
    return np.where(peak > 0, peak, 1)


def _norm(values: Array) -> Array:
    return _peak(values)[..., 0] * np.linalg.norm(values / _peak(values), axis=-1)


def _scalar_if_single(values: Array) -> float | Array:
    return float(values) if values.ndim == 0 else values


def align_phase(coef_true: ArrayLike, coef: ArrayLike) -> Array:
    """Return ``coef`` times the sign or phase that brings it closest to ``coef_true``.

    >>> align_phase([1.0, 2.0], [-1.0, -2.0])
    array([1., 2.])
    """
    true, found = _checked(coef_true, coef)
    overlap = ((found / _peak(found)).conj() * (true / _peak(true))).sum(axis=-1, keepdims=True)
    return found * np.where(overlap == 0, 1, phase(overlap))


def relative_error(coef_true: ArrayLike, coef: ArrayLike) -> float | Array:
    """Return ``norm(align_phase(coef_true, coef) - coef_true) / norm(coef_true)``.

    Against a zero signal, the error is 0 for a zero estimate and infinite for any other.

    >>> relative_error([3.0, 4.0], [-3.0, -4.0])
    0.0
    """
    true, found = _checked(coef_true, coef)
    distance = _norm(align_phase(true, found) - true)
    with np.errstate(divide="ignore", invalid="ignore"):
        return _scalar_if_single(np.where(distance == 0, 0, distance / _norm(true)))


def fourier_error(
    coef_true: ArrayLike, coef: ArrayLike, signal_shape: int | Sequence[int] | None = None
) -> float | Array:
    """Return ``relative_error`` at the best cyclic shift and conjugate mirror image of ``coef``.

    Plain Fourier magnitudes cannot tell those apart. ``signal_shape`` gives the axes of one signal,
    which may then be passed flat or in that shape; None is one axis.

    >>> fourier_error([1.0, 2.0, 0.0, 0.0], [0.0, 0.0, -2.0, -1.0])
    0.0
    """
    shape = None if signal_shape is None else as_shape(signal_shape, "signal_shape")
    true, found = _checked(*(np.ravel(x) if np.shape(x) == shape else x for x in (coef_true, coef)))
    shape = shape or true.shape[-1:]
    if math.prod(shape) != true.shape[-1]:
        raise ValueError(f"signal_shape={shape} does not match {true.shape[-1]} entries.")
    pairs = zip(true.reshape(-1, *shape), found.reshape(-1, *shape), strict=True)
    errors = [relative_error(x.ravel(), align_shift(x, z).ravel()) for x, z in pairs]
    return _scalar_if_single(np.array(errors).reshape(true.shape[:-1]))


def support_recall(coef_true: ArrayLike, coef: ArrayLike) -> float | Array:
    """Return the share of the true nonzero entries that are nonzero in ``coef``.

    Either argument may be a boolean mask. An empty true support has a recall of 1.

    >>> support_recall([1.0, 0.0, 2.0], [True, True, False])
    0.5
    """
    true, found = (values != 0 for values in _checked(coef_true, coef))
    size = true.sum(axis=-1)
    return _scalar_if_single(np.where(size == 0, 1, (true & found).sum(axis=-1) / size.clip(1)))
