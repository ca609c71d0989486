"""Turn lists, frames, files and masked arrays of any library into numbers and a mask."""

import math
from typing import Any

import numpy as np

from ..._runtime.memory import require_memory
from ..._utils import Array, real_dtype, working_dtype


def array_and_mask(values: Any, name: str) -> tuple[Array, Array | None]:
    """Return an array of any type, and a mask of its shape if any entry is masked."""
    data, mask = _unmasked(values, name)
    return _as_array(data, name), mask


def masked_numbers(values: Any, name: str) -> tuple[Array, Array | None]:
    """Return a numeric array, and a mask of its shape if any entry is masked."""
    array, mask = array_and_mask(values, name)
    if set(array.dtype.names or ()) == {"real", "imag"}:
        return _from_compound(array), mask
    if array.dtype.kind == "O":
        if hasattr(values, "isna") and np.any(values.isna()):
            raise ValueError(f"Input {name} contains NaN or missing values.")
        is_complex = any(isinstance(entry, complex | np.complexfloating) for entry in array.flat)
        return array.astype(complex if is_complex else float), mask
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must be numeric, got dtype {array.dtype}.")
    return array, mask


def numbers(values: Any, name: str) -> Array:
    """Return a numeric array. Raises ``ValueError`` if any entry is masked."""
    array, mask = masked_numbers(values, name)
    if mask is not None:
        raise ValueError(f"{name} has masked entries. Mask those measurements in y instead.")
    return array


def _unmasked(values: Any, name: str) -> tuple[Any, Array | None]:
    """Return the data of anything, and its mask if any entry is masked."""
    if isinstance(values, list | tuple):
        return _stacked(values, name)
    if np.isscalar(values):
        return values, None
    values = _loaded(values, name)
    if not hasattr(values, "mask") and hasattr(values, "__array__"):
        values = np.asanyarray(values)  # a file's variable may turn out to be masked
    data = _bare(values)
    mask = _mask_of(values)
    if data is not values:
        data, inner = _unmasked(data, name)
        if inner is not None:
            mask = inner if mask is None else mask | inner
    return data, None if mask is None else np.broadcast_to(mask, np.shape(data))


def _stacked(parts: list[Any] | tuple[Any, ...], name: str) -> tuple[Any, Array | None]:
    """Return the same for a list, each part of which may have a mask."""
    if all(issubclass(kind, int | float | complex | np.number) for kind in set(map(type, parts))):
        return parts, None
    pairs = [_unmasked(part, name) for part in parts]
    data = _as_array([part for part, _ in pairs], name)
    if all(mask is None for _, mask in pairs):
        return data, None
    masks = [np.broadcast_to(mask is not None and mask, data.shape[1:]) for _, mask in pairs]
    return data, np.array(masks)


def _loaded(values: Any, name: str) -> Any:
    """Return the values, computed if Dask holds them, since NumPy would drop their mask."""
    shape = getattr(values, "shape", ())
    size = getattr(getattr(values, "dtype", 0), "itemsize", 8)
    if not isinstance(values, np.ndarray) and all(isinstance(axis, int) for axis in shape):
        require_memory(float(size) * math.prod(shape), f"{name} of shape {shape}")
    return values.compute() if hasattr(values, "__dask_graph__") else values


def _mask_of(values: Any) -> Array | None:
    """Return an object's attribute ``mask``, if that masks any entry."""
    mask = getattr(values, "mask", None)  # in pandas, that is a method
    if isinstance(mask, np.ndarray | np.bool_ | bool) or hasattr(mask, "__dask_graph__"):
        mask = np.asarray(mask)
        return mask != 0 if mask.dtype.kind in "biu" and mask.any() else None
    return None


def _bare(values: Any) -> Any:
    """Return the data of anything that may have a mask."""
    if np.ma.isMaskedArray(values):
        return np.ma.getdata(values, subok=False)
    if not hasattr(values, "mask"):
        return values
    for name in ("unmasked", "data"):  # astropy has both names.
        data = getattr(values, name, None)
        if isinstance(data, np.ndarray) or hasattr(data, "__dask_graph__"):
            return data
    return values


def _as_array(values: Any, name: str) -> Array:
    try:
        return np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from error


def _from_compound(array: Array) -> Array:
    """Return the complex numbers that HDF5 holds as pairs named ``real`` and ``imag``."""
    dtype = np.result_type(working_dtype(array.dtype["real"]), np.complex64)
    if array.dtype == np.dtype([(name, real_dtype(dtype)) for name in ("real", "imag")]):
        return array.view(dtype)
    return (array["real"] + 1j * array["imag"]).astype(dtype, copy=False)
