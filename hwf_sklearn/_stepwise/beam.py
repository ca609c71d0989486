"""Forward and backward steps on a beam of supports, for any loss.

A column ``a`` is scored by what it adds once the chosen columns are projected out of it::

    gain = |a^H r|^2 / |a - P a|^2

where P projects onto the chosen columns and r is the residual of their fit. The best few
candidates are then fitted under the loss itself, and the best of those make the next beam.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._design.design import Design
from .._problem import most_entries
from .._refine.newton import diagonal, field_of
from .._utils import Array, abs2, blocks, largest, lazy, real_view, row_energy

#: The largest support. Each step fits many candidates, at a cost that grows as its square.
MOST_COLUMNS = 128
#: This many supports are fitted for each place in the next beam.
CANDIDATES = 3
# Columns and their products are cached up to this many entries.
_KEPT_ENTRIES = 2**20
# Each column is paired with this many others.
_PARTNERS = 12
# This relative ridge keeps dependent columns invertible. Iteration undoes its bias.
_RIDGE = 1e-14


class Pairs(NamedTuple):
    """Pairs of columns, as two rows of their numbers, and the inner product of each pair."""

    columns: Array
    products: Array


def ridged(grams: Array) -> Array:
    """Make Gram matrices of double precision positive definite, in place."""
    sizes = diagonal(grams)
    sizes += _RIDGE * grams.shape[1] * sizes + 1e-100
    return grams


def selectable(design: Design) -> Array:
    """Mask the columns that a selection may add.

    An offset's negative columns are only there for refinements that clip a positive signal.
    """
    count = design.n_features + design.field_dof // design.entry_dof
    return design.active & (np.arange(design.shape[1]) < count)


class WeightedColumns:
    """The columns of a design with a weight on each row, in double precision.

    Inner products are real where the signal is. Columns and their inner products with all others
    are kept while there is room, since each step of a selection needs nearly those of the last.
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
            return real_view(first) @ real_view(second).swapaxes(-1, -2)
        return (first @ second.conj().swapaxes(-1, -2)).conj()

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

    @lazy
    def constant(self) -> Array:
        """The field of the offset at unit energy, or zeros if the design has none."""
        design = self.design
        if design.shape[1] == design.n_features:
            return np.zeros(design.shape[0])
        field = self[np.array([design.n_features])][0]
        return field / np.sqrt(row_energy(field[None]) + 1e-100)

    def energy_shares(self, values: Array) -> Array:
        """Return the mean of each row of values under each column's energy, about its mean.

        The mean is taken out only if the design has an offset.
        """
        energy = self.design.energy(values * self.weights**2)
        means, *weighted_means = self.correlate(
            self.constant * np.vstack([values[0] * 0 + 1, values])
        )
        energy -= 2 * (means * np.conj(weighted_means)).real
        energy += np.outer(values @ abs2(self.constant), abs2(means))
        return energy / np.maximum(self.energy - abs2(means), 1e-6 * self.energy + 1e-100)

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


class Beam(NamedTuple):
    """Supports of one size and their fits, one a row, in rising order of loss."""

    supports: Array
    values: Array
    #: The weighted field that each fit would best move to, and its distance from there.
    targets: Array
    residuals: Array
    #: Negative log-likelihoods.
    losses: Array

    @property
    def size(self) -> int:
        return self.supports.shape[1]

    def take(self, rows: Array | slice) -> "Beam":
        return Beam._make(part[rows] for part in self)

    def signal(self, design: Design) -> Array:
        """Return the best fit as a signal of the design, in double precision."""
        signal = np.zeros(design.shape[1], self.values.dtype)
        signal[self.supports[0]] = self.values[0]
        return signal


def extended(support: Array, added: Array) -> Array:
    """Return a copy of the support for each row of ``added``, with those columns at its end."""
    return np.column_stack([np.tile(support, (len(added), 1)), added])


def best_of(beams: list[Beam], width: int) -> Beam:
    """Return the best fit of each support that the beams hold, for the ``width`` best supports."""
    joined = Beam._make(map(np.concatenate, zip(*beams, strict=True)))
    order = np.argsort(joined.losses, kind="stable")
    return joined.take(order[_first_of_each(joined.supports[order])[:width]])


def _first_of_each(supports: Array) -> list[int]:
    first: dict[bytes, int] = {}
    for row, support in enumerate(np.sort(supports)):
        first.setdefault(support.tobytes(), row)
    return list(first.values())


class Selection(ABC):
    """The steps, which keep the ``width`` best supports."""

    def __init__(self, design: Design, weights: Array, width: int) -> None:
        self.design, self.columns = design, WeightedColumns(design, weights)
        self.allowed = selectable(design)
        self.width = width
        self.most = min(most_entries(design), MOST_COLUMNS)

    @abstractmethod
    def _fit(self, supports: Array, chosen: Array, targets: Array) -> Beam:
        """Fit each support, whose weighted columns are ``chosen``, from near its target."""

    def free_of(self, support: Array) -> Array:
        """Mask the columns that may be added to a support."""
        free = self.allowed.copy()
        free[support] = False
        return free

    def acting_on(self, values: Array, support: Array) -> tuple[Array, Array]:
        """Return the free columns in whose rows these values are largest, and their means there."""
        columns, free = self.columns, self.free_of(support)
        means = self.design.energy((values * columns.weights**2)[None])[0] / (
            columns.energy + 1e-100
        )
        added = np.flatnonzero(largest(np.where(free, means, -np.inf)[None], self.width)[0] & free)
        return added, means[added]

    def fit_all(self, supports: Array, targets: Array) -> list[Beam]:
        """Fit these candidates, as many at once as there is room for."""
        parts = blocks(len(supports), supports.shape[1] * targets.shape[1])
        return [self._fit(supports[p], self.columns[supports[p]], targets[p]) for p in parts]

    def fit(self, supports: Array, targets: Array) -> Beam:
        """Fit these candidates, and return the best."""
        return best_of(self.fit_all(supports, targets), self.width)

    def forward(self, beam: Beam) -> Beam | None:
        """Add one column to each support. Returns None if there is no column, or no room."""
        if beam.size >= self.most:
            return None
        correlations, n = self.columns.correlate(beam.residuals), self.design.n_features
        if self.design.positive:  # up to the global sign
            sign = np.sign((beam.values * (beam.supports < n)).sum(axis=1, keepdims=True))
            correlations[:, :n] *= sign * correlations[:, :n] >= 0
        gains = abs2(correlations)
        gains = np.where(self.allowed, gains / self.columns.energy_outside(beam.supports), -1)
        np.put_along_axis(gains, beam.supports, -1, axis=1)
        parents, added = self._candidates(gains)
        free = gains[parents, added] >= 0
        supports = np.column_stack([beam.supports[parents], added])
        return self._children(beam, parents[free], supports[free]) if free.any() else None

    def forward_pair(self, beam: Beam, pairs: Pairs) -> Beam | None:
        """Add the best of these pairs to the best support. Nearly equal columns act only so."""
        columns, support = self.columns, beam.supports[0]
        usable = self.free_of(support)[pairs.columns].all(axis=0)
        if not usable.any() or beam.size + 2 > self.most:
            return None
        first, second = index = pairs.columns[:, usable]
        shares, sizes = columns.within(support[None])[0], columns.energy_outside(support[None])[0]
        overlaps = pairs.products[usable] - (shares[:, first].conj() * shares[:, second]).sum(
            axis=0
        )
        single = columns.correlate(beam.residuals[:1])[0]
        # The first column's gain, and the second's once the first is projected out too.
        gains = abs2(single[second] - overlaps.conj() * single[first] / sizes[first])
        gains /= np.maximum(sizes[second] - abs2(overlaps) / sizes[first], columns.rounding[second])
        gains += abs2(single[first]) / sizes[first]
        best = index.T[largest(gains[None], CANDIDATES * self.width)[0]]
        return self._children(beam, np.zeros(len(best), int), extended(support, best))

    def backward(self, beam: Beam) -> Beam | None:
        """Remove one column from each support. Returns None if none would be left."""
        if beam.size == 1:
            return None
        variances = diagonal(np.linalg.inv(self.columns.gram(self.columns[beam.supports]))).real
        parents, removed = self._candidates(-abs2(beam.values) / variances)
        kept = np.arange(beam.size) != removed[:, None]
        return self._children(beam, parents, beam.supports[parents][kept].reshape(len(kept), -1))

    def _candidates(self, scores: Array) -> tuple[Array, Array]:
        """Return the rows and columns of each row's largest scores."""
        count = min(CANDIDATES * self.width // len(scores), scores.shape[1])
        columns = np.argpartition(scores, -count, axis=1)[:, -count:]
        return np.arange(len(scores)).repeat(count), columns.ravel()

    def _children(self, beam: Beam, parents: Array, supports: Array) -> Beam:
        new = _first_of_each(supports)
        return self.fit(supports[new], beam.targets[parents[new]])

    def _least_squares(self, chosen: Array, inverse: Array, fields: Array) -> tuple[Array, Array]:
        """Return the values whose fields are nearest these, and their own fields."""
        values = (inverse @ self.columns.inner(chosen, fields[:, None]))[:, :, 0]
        return values, field_of(chosen, values)
