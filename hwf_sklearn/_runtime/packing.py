"""Send objects to worker processes with every array intact, those in mapped files included.

joblib sends an array that lies in a mapped file as that file's name. It rebuilds a transposed,
reversed or overlapping view wrongly, and never checks that the file still holds those numbers.
"""

import io
import os
import pickle
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from joblib.externals.loky.backend.reduction import get_loky_pickler

from .._utils import Array
from .memory import mapped_base

# joblib shares larger arrays than this between tasks, if it gets to see them.
_SMALL_BYTES = 2**16
# An array is compared with its file in chunks of this many entries.
_COMPARED_ENTRIES = 2**16


class Packed:
    """An object on its way to a worker process."""

    def __init__(self, content: Any) -> None:
        arrays: list[Array | _ViewOfFile] = []
        seen: dict[int, tuple[int, Array]] = {}  # holding an array keeps its id from being reused

        class Pickler(get_loky_pickler()):  # type: ignore[misc]
            def persistent_id(self, value: Any) -> int | None:
                if type(value) not in (np.ndarray, np.memmap):
                    return None
                if value.nbytes <= _SMALL_BYTES and mapped_base(value) is None:
                    return None
                if id(value) not in seen:
                    seen[id(value)] = len(arrays), value
                    arrays.append(_sendable(value))
                return seen[id(value)][0]

        stream = io.BytesIO()
        Pickler(stream).dump(content)
        self.content = stream.getvalue()
        self.arrays = arrays

    def unpacked(self) -> Any:
        """Return the object. A task calls this, since an error on arrival would end its worker."""
        arrays = [item.open() if isinstance(item, _ViewOfFile) else item for item in self.arrays]
        return _Unpickler(self.content, arrays).load()


class _Unpickler(pickle.Unpickler):
    """Puts the arrays back. A local class would keep them mapped, for which joblib would wait."""

    def __init__(self, content: bytes, arrays: list[Array]) -> None:
        super().__init__(io.BytesIO(content))
        self.arrays = arrays

    def persistent_load(self, number: int) -> Array:
        return np.asarray(self.arrays[number])  # A memmap would slow all that is made of it.


class _ViewOfFile(NamedTuple):
    """Where an array lies in a file."""

    filename: str
    #: The device and the inode of the file, which a file that replaces it does not have.
    identity: tuple[int, int]
    mode: Any
    #: The first byte of the map in the file, its length, and the first byte of the array in it.
    map_start: int
    length: int
    start: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: np.dtype

    def open(self) -> Array:
        """Return the array. Raises ``ValueError`` if the file is no longer the same."""
        file_mode = "r+b" if self.mode == "r+" else "rb"
        with suppress(FileNotFoundError), open(self.filename, file_mode) as file:
            status = os.fstat(file.fileno())
            is_whole = status.st_size >= self.map_start + self.length
            if is_whole and _identity(status) == self.identity:
                whole = np.memmap(file, np.uint8, self.mode, self.map_start, self.length)
                return np.ndarray(self.shape, self.dtype, whole, self.start, self.strides)
        raise ValueError(
            f"The mapped file {self.filename} was replaced or removed during the fit, so worker "
            "processes cannot read it. Fit again, or load it into memory."
        )


def _identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


def _sendable(array: Array) -> Array | _ViewOfFile:
    """Return an array's place in its file if that holds the same numbers, and else the array.

    The file may have been replaced since it was mapped, and lacks the edits of a copy-on-write map.
    """
    whole = mapped_base(array)
    if whole is None:
        return array
    if isinstance(whole, np.memmap) and whole.filename is not None:
        with suppress(OSError, ValueError):
            view = _ViewOfFile(
                filename=os.fspath(whole.filename),
                identity=_identity(os.stat(whole.filename)),
                mode="r+" if whole.mode == "w+" else whole.mode,
                map_start=whole.offset,
                length=whole.nbytes,
                start=array.ctypes.data - whole.ctypes.data,
                shape=array.shape,
                strides=array.strides,
                dtype=array.dtype,
            )
            if _have_same_bytes(array, view.open()):
                return view
    return np.array(array)


def _have_same_bytes(first: Array, second: Array) -> bool:
    flags: Any = ["external_loop", "buffered", "zerosize_ok"]
    chunks = np.nditer([first, second], flags, buffersize=_COMPARED_ENTRIES)
    return all(chunk[0].tobytes() == chunk[1].tobytes() for chunk in chunks)
