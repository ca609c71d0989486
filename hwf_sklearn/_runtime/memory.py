"""Find out how much memory there is, and refuse work that cannot fit before allocating it."""

import math
import mmap
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

_LIMIT_VARIABLE = "HWF_SKLEARN_MEMORY_GB"
_ASSUMED_BYTES = 64e9  # where the platform does not report its memory


def cgroup_limits(root: Path) -> Iterator[float]:
    """Yield the memory limit of this process's control group, and of each group above it."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        lines = []
    groups = dict(line.split(":", 2)[1:] for line in lines if line.count(":") >= 2)
    version_1 = next((group for kinds, group in groups.items() if "memory" in kinds.split(",")), "")
    for mount, group, name in (
        ("sys/fs/cgroup", groups.get("", ""), "memory.max"),
        ("sys/fs/cgroup/memory", version_1, "memory.limit_in_bytes"),
    ):
        path = Path(group.lstrip("/"))
        for folder in (path, *path.parents):
            with suppress(OSError, ValueError):  # no such file, or "max"
                yield float((root / mount / folder / name).read_text())


@cache
def _machine_bytes() -> float:
    """Return the memory of the machine, or that of its control group if it is less."""
    try:
        limit = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        limit = _ASSUMED_BYTES
    return min([limit, *cgroup_limits(Path("/"))])


def _room_under_ulimit() -> float:
    """Return what ``ulimit -v`` and ``ulimit -d`` leave, beyond what the process holds already."""
    if sys.platform == "win32":
        return math.inf
    import resource

    room = math.inf
    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            with suppress(OSError):  # only Linux tells
                limit -= int(Path("/proc/self/statm").read_text().split()[field]) * mmap.PAGESIZE
            room = min(room, max(limit, 0))
    return room


def _limit_bytes() -> float:
    """Return the limit that the user has set, or else the machine's."""
    setting = os.environ.get(_LIMIT_VARIABLE)
    if not setting:
        return _machine_bytes()
    with suppress(ValueError):
        if float(setting) > 0:
            return float(setting) * 1e9
    raise ValueError(f"{_LIMIT_VARIABLE} must be a positive number of gigabytes, got {setting!r}.")


def has_room(n_bytes: float) -> bool:
    """Whether so many bytes are within the limit."""
    return n_bytes <= min(_limit_bytes(), _room_under_ulimit())


def is_ample(n_bytes: float) -> bool:
    """Whether an optional copy of this size leaves most of the memory free."""
    return has_room(4 * n_bytes)


def require_memory(n_bytes: float, request: str, held: float = 0) -> None:
    """Raise ``MemoryError`` unless there is room for ``n_bytes``, beside the ``held`` ones."""
    for needed, limit, remedy in (
        (n_bytes + held, _limit_bytes(), f"set {_LIMIT_VARIABLE} to change the limit"),
        (n_bytes, _room_under_ulimit(), "raise the ulimit, which leaves no more than that"),
    ):
        if needed > limit:
            raise MemoryError(
                f"{request} needs about {needed / 1e9:,.2f} GB of memory, and the limit is "
                f"{limit / 1e9:,.2f} GB. Make the problem smaller, or {remedy}."
            )


def mapped_base(array: np.ndarray) -> np.ndarray | None:
    """Return the whole array of a mapped file that this one is a view of, if it lives in a file."""
    holder: Any = array  # The chain of bases may pass through other objects, as in ``as_strided``.
    while (base := getattr(holder, "base", None)) is not None:
        if isinstance(base, mmap.mmap):
            return holder if isinstance(holder, np.ndarray) else None
        holder = base
    return None
