"""Send objects to worker processes with every array intact, wherever in them it is.

joblib sends an array that lies in a mapped file as that file's name. It rebuilds a transposed or
reversed view wrongly, and a worker does not see the edits of a copy-on-write map.
"""

import io
import os
import pickle
from typing import Any

import numpy as np
from joblib.externals.loky.backend.reduction import get_loky_pickler

from .._memory import mapped_base
from .._utils import Array

_SMALL_BYTES = 2**16  # joblib shares larger arrays between tasks, if it gets to see them


def _view(whole: Array, shape: tuple[int, ...], dtype: np.dtype, start: int, strides: Any) -> Array:
    return np.ndarray(shape, dtype, whole.ravel(order="K").data, start, strides)


class _View:
    """Arrives as the same view of the whole map, which joblib does send correctly."""

    def __init__(self, array: Array, whole: np.memmap) -> None:
        start = array.ctypes.data - whole.ctypes.data
        self.parts = whole, array.shape, array.dtype, start, array.strides

    def __reduce__(self) -> tuple[Any, ...]:
        return _view, self.parts


def _sendable(array: Array, whole: np.memmap | None) -> Array | _View:
    if whole is None:
        return array
    in_file = whole.mode != "c" and whole.filename is not None and os.path.exists(whole.filename)
    return _View(array, whole) if in_file else np.array(array)


def _unpacked(content: bytes, arrays: list[Array]) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, number: int) -> Array:
            return arrays[number]

    return Unpickler(io.BytesIO(content)).load()


class Packed:
    """Arrives in a worker process as the object that it was made from."""

    def __init__(self, content: Any) -> None:
        arrays: list[Array | _View] = []
        seen: dict[int, tuple[int, Array]] = {}  # holding an array keeps its id from being reused

        class Pickler(get_loky_pickler()):  # type: ignore[misc]
            def persistent_id(self, value: Any) -> int | None:
                if type(value) not in (np.ndarray, np.memmap):
                    return None
                whole = base if isinstance(base := mapped_base(value), np.memmap) else None
                if whole is None and value.nbytes <= _SMALL_BYTES:
                    return None
                if id(value) not in seen:
                    seen[id(value)] = len(arrays), value
                    arrays.append(_sendable(value, whole))
                return seen[id(value)][0]

        Pickler(stream := io.BytesIO()).dump(content)
        self.parts = stream.getvalue(), arrays

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, self.parts
