"""A cache of rows that are costly to compute one by one, such as the columns of X."""

from collections.abc import Callable

import numpy as np

from .._utils import Array

# Rows that are not in use are dropped once all have this many entries.
_KEPT_ENTRIES = 2**20
# Rows are computed ahead of their use only if they have at most this many entries.
_HELD_ENTRIES = 2**22

#: Returns one row for each of some numbers.
Compute = Callable[[Array], Array]


class RowCache:
    """Rows of one length, by their numbers. Unless it ``keeps`` them, they are computed anew."""

    def __init__(self, length: int, keeps: bool = True) -> None:
        self.length, self.keeps = length, keeps
        self._rows: dict[int, Array] = {}
        self._held: set[int] = set()

    def rows(self, index: Array, compute: Compute) -> Array:
        """Return the rows with these numbers, in an array of shape ``(*index.shape, length)``."""
        if not self.keeps:
            return compute(index.ravel()).reshape(*index.shape, -1)
        wanted = index.ravel().tolist()
        self._fill(set(wanted), compute)
        return np.array([self._rows[number] for number in wanted]).reshape(*index.shape, -1)

    def hold(self, index: Array, compute: Compute) -> None:
        """Compute these rows at once, and keep them until others are held, if there is room."""
        wanted = set(index.ravel().tolist())
        self._held = wanted if len(wanted) * self.length <= _HELD_ENTRIES else set()
        if self._held and self.keeps:
            self._fill(wanted, compute)

    def _fill(self, wanted: set[int], compute: Compute) -> None:
        """Compute the wanted rows that are missing, after dropping idle ones if need be."""
        if len(self._rows) * self.length > _KEPT_ENTRIES:
            for idle in self._rows.keys() - wanted - self._held:
                del self._rows[idle]
        new = sorted(wanted - self._rows.keys())
        if new:
            self._rows.update(zip(new, map(np.copy, compute(np.array(new))), strict=True))
