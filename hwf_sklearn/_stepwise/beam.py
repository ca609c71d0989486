"""Forward and backward steps on a beam of supports, for any loss.

A column ``a`` is scored by what it adds once the chosen columns are projected out of it::

    gain = |a^H r|^2 / |a - P a|^2

where P projects onto the chosen columns and r is the residual of their fit. The best few
candidates are then fitted under the loss itself, and the best of those make the next beam.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._design.design import Design
from .._problem import most_entries
from .._refine.newton import diagonal, field_of
from .._utils import Array, abs2, blocks, largest
from .columns import Pairs, WeightedColumns

#: The largest support. Each step fits many candidates, at a cost that grows as its square.
MOST_COLUMNS = 128
CANDIDATES = 3  # that are fitted for each place in the next beam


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
        # An offset's negative columns are only there for finishes that clip a positive signal.
        count = design.n_features + design.field_dof // design.entry_dof
        #: The columns that may be added.
        self.allowed = design.active & (np.arange(design.shape[1]) < count)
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
        """Return the free columns under whose energy these values have the largest mean, and that."""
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
