"""Project chosen columns out of all the others, at a cost that is linear in the size of X."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._design.design import Design
from .._refine.newton import diagonal
from .._utils import Array, abs2, blocks, largest, lazy, real_view

_KEPT_ENTRIES = 2**20
_PARTNERS = 12
_RIDGE = 1e-14  # relative. It keeps dependent columns invertible, and iteration undoes its bias.


class Pairs(NamedTuple):
    """Pairs of columns, as two rows of their numbers, and the inner product of each pair."""

    columns: Array
    products: Array


def ridged(grams: Array) -> Array:
    """Make Gram matrices of double precision positive definite, in place."""
    sizes = diagonal(grams)
    sizes += _RIDGE * grams.shape[1] * sizes + 1e-100
    return grams


class WeightedColumns:
    """The columns of a design with a weight on each row, in double precision.

    Inner products are real where the signal is. Columns and their inner products with all others
    are kept while there is room, since one step of a search needs nearly those of the last.
    """

    def __init__(self, design: Design, weights: Array) -> None:
        self.design, self.weights = design, weights.astype(float)
        self._columns: dict[int, Array] = {}
        self._products: dict[int, Array] = {}
        self._last: tuple[Array, Array] = np.empty(0), np.empty(0)

    @lazy
    def energy(self) -> Array:
        return self.design.energy(self.weights[None] ** 2)[0]

    @lazy
    def rounding(self) -> Array:
        """The energy that rounding may leave of a column which lies in the span of others."""
        return (100 * np.finfo(self.design.dtype).eps + 1e3 * _RIDGE) * self.energy + 1e-100

    def __getitem__(self, index: Array) -> Array:
        """Return the chosen columns, of shape ``(*index.shape, m)``."""
        return self._kept(self._columns, index, lambda new: self.design.columns(new) * self.weights)

    def correlate(self, fields: Array) -> Array:
        """Return the inner product of every column with each field."""
        return self.design.adjoint((fields * self.weights).astype(self.design.dtype, copy=False))

    def inner(self, first: Array, second: Array) -> Array:
        """Return, for two stacks of sets of columns, the matrices of their inner products."""
        if self.design.entry_dof == 1:
            return real_view(first) @ real_view(second).transpose(0, 2, 1)
        return (first @ second.conj().transpose(0, 2, 1)).conj()

    def gram(self, chosen: Array) -> Array:
        return ridged(self.inner(chosen, chosen))

    def within(self, supports: Array) -> Array:
        """Return every column's coordinates in an orthonormal basis of each support."""
        whitening = np.linalg.inv(np.linalg.cholesky(self.gram(self[supports])))
        return whitening @ self.products(supports)

    def energy_outside(self, supports: Array) -> Array:
        """Return the energy of each column outside the span of each support, down to rounding."""
        if not np.array_equal(supports, self._last[0]):  # Several moves set out from one support.
            within = np.empty((len(supports), len(self.energy)))
            for part in blocks(len(supports), supports.shape[1] * self.design.max_length):
                within[part] = abs2(self.within(supports[part])).sum(axis=1)
            self._last = supports.copy(), np.maximum(self.energy - within, self.rounding)
        return self._last[1]

    def nearest_pairs(self, index: Array) -> Pairs:
        """Pair each of these columns with the few among them that are most like it."""
        own = self.design.columns(index[None]) * self.weights
        gram = self.inner(own, own)[0]
        likeness = abs2(gram).astype(np.float32) / self.energy[index].astype(np.float32)
        np.fill_diagonal(likeness, -1)
        first, second = np.nonzero(largest(likeness, min(_PARTNERS, len(index) - 1)))
        return Pairs(index[np.array([first, second])], gram[first, second])

    def products(self, index: Array) -> Array:
        """Return the inner products of the chosen columns with every column."""
        return self._kept(self._products, index, lambda new: self.correlate(self[new]).conj())

    def _kept(
        self, kept: dict[int, Array], index: Array, compute: Callable[[Array], Array]
    ) -> Array:
        wanted = index.ravel().tolist()
        if len(kept) * self.design.max_length > _KEPT_ENTRIES:
            for idle in kept.keys() - wanted:
                del kept[idle]
        if new := sorted(set(wanted) - kept.keys()):
            kept.update(zip(new, map(np.copy, compute(np.array(new))), strict=True))
        return np.array([kept[column] for column in wanted]).reshape(*index.shape, -1)
