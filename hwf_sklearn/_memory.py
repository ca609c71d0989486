"""Refuse work that cannot fit in memory, before any of it is allocated."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_LIMIT_VARIABLE = "HWF_SKLEARN_MEMORY_GB"
_ASSUMED_BYTES = 64e9  # where the platform does not report its memory


def cgroup_limits(root: Path) -> Iterator[float]:
    """Yield the memory limit of this process's control group, and of each group above it."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        lines = []
    groups = dict(line.split(":", 2)[1:] for line in lines if line.count(":") >= 2)
    version_1 = next((path for kinds, path in groups.items() if "memory" in kinds.split(",")), "")
    for mount, group, name in (
        ("sys/fs/cgroup", groups.get("", ""), "memory.max"),
        ("sys/fs/cgroup/memory", version_1, "memory.limit_in_bytes"),
    ):
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # no such file, or "max"
                yield float((root / mount / folder / name).read_text())


@cache
def _machine_bytes() -> float:
    try:
        limit = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        limit = _ASSUMED_BYTES
    return min([limit, *cgroup_limits(Path("/"))])


def _limit_bytes() -> float:
    setting = os.environ.get(_LIMIT_VARIABLE)
    if not setting:
        return _machine_bytes()
    with suppress(ValueError):
        if float(setting) > 0:
            return float(setting) * 1e9
    raise ValueError(f"{_LIMIT_VARIABLE} must be a positive number of gigabytes, got {setting!r}.")


def is_ample(n_bytes: float) -> bool:
    """Whether an optional copy of this size leaves most of the memory free."""
    return n_bytes <= _limit_bytes() / 4


def require_memory(n_bytes: float, request: str) -> None:
    """Raise ``MemoryError`` if ``request``, which needs ``n_bytes``, exceeds the limit."""
    limit = _limit_bytes()
    if n_bytes > limit:
        raise MemoryError(
            f"{request} needs about {n_bytes / 1e9:,.2f} GB of memory, and the limit is "
            f"{limit / 1e9:,.2f} GB. Make the problem smaller, or set {_LIMIT_VARIABLE} "
            "to change the limit."
        )
