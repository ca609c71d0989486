"""Array helpers that treat real and complex data alike, and attributes that are found lazily."""

from collections.abc import Callable, Iterator, Sequence
from numbers import Integral
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import gammaln

# Blocks of this many entries stay in cache, and their temporaries stay small.
_BLOCK_ENTRIES = 2**18
#: A long field is worked on in parts of this many entries, whose temporaries stay in the cache.
CACHED_ENTRIES = 2**15
# This many rows show a percentile, or the kind of noise, as well as any more do.
_SAMPLED_VALUES = 2**14


Array: TypeAlias = np.ndarray[Any, Any]


def real_dof(dtype: np.dtype) -> int:
    """Return the real numbers in one value: 1, or 2 if it is complex."""
    return 2 if dtype.kind == "c" else 1


def abs2(values: Array) -> Array:
    """Return the squared modulus, as a new real array."""
    if values.dtype.kind == "c":
        squares = np.square(values.real)
        squares += np.square(values.imag)
        return squares
    return values * values


def amplitude_of(intensities: Array) -> Array:
    """Return the square root. Noise can make an intensity negative; that counts as 0."""
    light = np.maximum(intensities, 0)
    return np.sqrt(light, out=light)


def phase(values: Array) -> Array:
    """Return ``values / abs(values)``, and 0 where a value is 0."""
    if values.dtype.kind == "c":
        return values * (1 / np.maximum(abs(values), np.finfo(values.dtype).tiny))
    return np.sign(values)


def real_view(values: Array) -> Array:
    """Return real and imaginary parts in turn along the last axis, as a view if possible."""
    if values.dtype.kind != "c":
        return values
    return np.ascontiguousarray(values).view(values.real.dtype)


def real_rows(rows: Array, dof: int) -> Array:
    """Return how a real part changes with the unknowns of each row's factor, which has so many."""
    if dof == 1:
        return rows.real
    return np.stack([rows.real, -rows.imag], axis=-2).reshape(*rows.shape[:-2], -1, rows.shape[-1])


def row_energy(rows: Array) -> Array:
    """Return the sum of squared moduli of each row."""
    parts = real_view(rows)
    if parts.ndim == 2 and len(parts) == 1:  # half the overhead, which an easy fit feels
        return parts.dot(parts[0])
    return (parts[..., None, :] @ parts[..., None])[..., 0, 0]


def row_dot(first: Array, second: Array) -> Array:
    """Return the real inner product of each pair of rows."""
    return (real_view(first)[..., None, :] @ real_view(second)[..., None])[..., 0, 0]


def times(rows: Array, matrix: Array) -> Array:
    """Return ``rows @ matrix``. NumPy would make a real matrix complex, and double the work."""
    if rows.dtype.kind != "c" or matrix.dtype.kind == "c":
        return rows @ matrix
    parts = np.concatenate([rows.real, rows.imag]) @ matrix
    product = np.empty((len(rows), parts.shape[1]), np.result_type(parts, np.complex64))
    product.real = parts[: len(rows)]
    product.imag = parts[len(rows) :]
    return product


def is_real(values: Array) -> bool:
    """Whether a matrix has no imaginary part. The first row mostly tells."""
    return values.dtype.kind != "c" or not (values[0].imag.any() or values.imag.any())


def rms(values: Array) -> Array:
    """Return each row's root mean square in float64, even where its squares would overflow."""
    sizes = abs(values).astype(float)
    peak = np.maximum(sizes.max(axis=-1, keepdims=True), np.finfo(float).tiny)
    return peak[..., 0] * np.sqrt(row_energy(sizes / peak) / values.shape[-1])


def largest(values: Array, count: int | Array) -> Array:
    """Mask the ``count`` largest values of each row; ``count`` may differ by row."""
    n = values.shape[1]
    if np.size(count) == 1:
        count = int(np.ravel(count)[0])
    most = min(count if isinstance(count, int) else int(count.max()), n)
    mask = np.zeros(values.shape, bool)
    if most <= 0:
        return mask
    rows = np.arange(len(values))[:, None]
    top = np.argpartition(values, n - most, axis=1)[:, n - most :]
    if isinstance(count, int):
        mask[rows, top] = True
    else:
        top = top[rows, np.argsort(-values[rows, top], axis=1)]
        mask[rows, top] = np.arange(most) < np.reshape(count, (-1, 1))
    return mask


def working_dtype(dtype: DTypeLike) -> np.dtype:
    """Return the BLAS type in which data of ``dtype`` is solved."""
    given = np.dtype(dtype)
    if given.kind == "c":
        return np.dtype(np.complex64 if given.itemsize == 8 else np.complex128)
    return np.dtype(np.float32 if given.kind == "f" and given.itemsize <= 4 else np.float64)


def single_dtype(dtype: np.dtype) -> np.dtype:
    """Return the single-precision type of the same kind."""
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


def real_dtype(dtype: np.dtype) -> np.dtype:
    """Return the real type of the same precision."""
    return np.dtype(dtype.char.lower())


def log_choose(n: int, k: Array) -> Array:
    """Return the nats that name k things among n."""
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def blocks(length: int, width: int, entries: int = _BLOCK_ENTRIES) -> Iterator[slice]:
    """Return slices of ``length`` rows of ``width`` entries, with about ``entries`` in each."""
    size = max(1, entries // max(width, 1))  # gen_batches checks its arguments, which a fit feels.
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Return normal entries of mean square 1, circular if ``dtype`` is complex."""
    kind: Any = np.dtype(dtype)
    real: Any = real_dtype(kind)
    if kind.kind != "c":
        return rng.standard_normal(shape, dtype=real)
    parts: Array = rng.standard_normal((*shape[:-1], 2 * shape[-1]), dtype=real)
    parts *= 0.5**0.5
    return parts.view(kind)


def is_integer(value: Any) -> bool:
    """Whether a value is an integer, and no bool."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def as_shape(value: Any, name: str) -> tuple[int, ...]:
    """Return an integer, or a sequence of them, as a tuple. Raises ``ValueError`` for all else."""
    axes = tuple(value) if isinstance(value, Sequence) or np.ndim(value) == 1 else (value,)
    if not axes or not all(is_integer(axis) and axis > 0 for axis in axes):
        raise ValueError(f"{name} must be a tuple of positive integers, got {value!r}.")
    return tuple(map(int, axes))


Value = TypeVar("Value")


class lazy(Generic[Value]):
    """``functools.cached_property``, without the lock that all instances share before Python 3.12.

    Two threads may both compute the value, so it must not depend on which does.
    """

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self.compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        return instance.__dict__.setdefault(self.compute.__name__, self.compute(instance))


def sampled(values: Array) -> Array:
    """Return evenly spread values of each row. An odd stride avoids the lines of a camera."""
    return values[..., :: values.shape[-1] // _SAMPLED_VALUES | 1]


def percentile(values: Array, share: float, weights: Array | None = None) -> Array:
    """Return, as a column, the value that this share of each row does not exceed.

    With ``weights``, one for each column, it is that share of their sum.
    """
    some = sampled(values)
    if weights is None:
        rank = int(np.ceil(share * (some.shape[1] - 1)))
        return np.partition(some, rank, axis=1)[:, rank : rank + 1]
    order = some.argsort(axis=1)
    held = sampled(weights)[order].cumsum(axis=1, dtype=float)
    ranks = (held <= share * held[:, -1:]).sum(axis=1, keepdims=True)
    return np.take_along_axis(some, np.take_along_axis(order, ranks, axis=1), axis=1)


def count_axes(shape: tuple[int, ...]) -> int:
    """Return the number of axes that have more than one entry, and at least 1."""
    return max(sum(side > 1 for side in shape), 1)


def diagonal(matrices: Array) -> Array:
    """Return a writable view of the diagonals of contiguous square matrices."""
    return matrices.reshape(len(matrices), -1)[:, :: matrices.shape[1] + 1]
