"""Forward and backward steps on a beam of supports, for any loss.

A step adds or removes one group, for all the targets that share the support. The best few
candidates in the linearised model are fitted under the loss itself, and the best of those make the
next beam.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._data.design.design import Design, most_entries
from .._data.design.groups import MOST_GROUPS
from .._runtime.monitor import current_monitor
from .._utils import Array, blocks
from .columns import PADDING, WeightedColumns

#: This many supports are fitted for each place in the next beam.
CANDIDATES = 3
# A beam holds about this many values of y, however many targets share its supports.
_BEAM_ENTRIES = 2**22


class Beam(NamedTuple):
    """Supports of equally many groups and their fits, one a row, in rising order of loss.

    The second axis of the fits is that of the targets.
    """

    supports: Array
    #: The columns of each support, and their values.
    members: Array
    values: Array
    #: The weighted field that each fit would best move to, and its distance from there.
    goals: Array
    residuals: Array
    #: The variance of each real number of the residuals, under the model.
    variances: Array
    #: The negative log-likelihood of each target, and their sum with the price of the support.
    nats: Array
    losses: Array

    @property
    def size(self) -> int:
        return self.supports.shape[1]

    @property
    def fields(self) -> Array:
        return self.goals - self.residuals

    def take(self, rows: Array | slice) -> "Beam":
        """Return some of the supports, with their fits."""
        return Beam._make(part[rows] for part in self)

    def signals(self, design: Design) -> Array:
        """Return the best fit as a signal of the design for each target, in double precision."""
        signals = np.zeros((self.values.shape[1], design.shape[1]), self.values.dtype)
        used = self.members[0] != PADDING
        signals[:, self.members[0, used]] = self.values[0][:, used]
        return signals

    def padded(self, length: int) -> "Beam":
        """Return the beam with room for this many columns."""
        extra = length - self.members.shape[1]
        if extra == 0:
            return self
        return self._replace(
            members=np.pad(self.members, [(0, 0), (0, extra)], constant_values=PADDING),
            values=np.pad(self.values, [(0, 0), (0, 0), (0, extra)]),
        )

    def with_fits_of(self, other: "Beam", taken: Array) -> "Beam":
        """Return the beam with another's fits of the same supports, for the targets in a mask."""
        length = max(self.members.shape[1], other.members.shape[1])
        beam = self.padded(length)
        other = other.padded(length)
        in_rows = taken[:, :, None]
        nats = np.where(taken, other.nats, beam.nats)
        return beam._replace(
            values=np.where(in_rows, other.values, beam.values),
            goals=np.where(in_rows, other.goals, beam.goals),
            residuals=np.where(in_rows, other.residuals, beam.residuals),
            variances=np.where(taken, other.variances, beam.variances),
            nats=nats,
            losses=beam.losses + (nats - beam.nats).sum(axis=1),
        )


def extended(support: Array, added: Array) -> Array:
    """Return a copy of the support for each row of ``added``, with those groups at its end."""
    return np.column_stack([np.tile(support, (len(added), 1)), added])


def joined(beams: list[Beam]) -> Beam:
    """Return the rows of these beams as one, in the order given."""
    if len(beams) == 1:
        return beams[0]
    length = max(beam.members.shape[1] for beam in beams)
    return Beam._make(
        map(np.concatenate, zip(*(beam.padded(length) for beam in beams), strict=True))
    )


def best_of(beams: list[Beam], width: int) -> Beam:
    """Return the best fit of each support that the beams hold, for the ``width`` best supports."""
    beam = joined(beams)
    order = np.argsort(beam.losses, kind="stable")
    return beam.take(order[_first_of_each(beam.supports[order])[:width]])


def _first_of_each(supports: Array) -> list[int]:
    """Return the first row of each distinct support."""
    first: dict[bytes, int] = {}
    for row, support in enumerate(np.sort(supports)):
        first.setdefault(support.tobytes(), row)
    return list(first.values())


class Selection(ABC):
    """The steps, which keep the ``width`` best supports."""

    def __init__(self, design: Design, weights: Array, width: int, n_targets: int) -> None:
        self.design, self.n_targets = design, n_targets
        self.columns = columns = WeightedColumns(design, weights)
        self.allowed = columns.sizes > 0
        affordable = _BEAM_ENTRIES // (n_targets * design.shape[0])
        self.width = width if n_targets == 1 else min(width, max(affordable // CANDIDATES, 1))
        #: The most groups and the most columns of a support.
        self.most_groups = MOST_GROUPS + len(columns.forced)
        self.most_columns = most_entries(design)
        #: A step is fitted only if it saves over these nats in the linearised model.
        self.least_gain = -np.inf
        #: About the nats that name a group.
        self.naming_price = np.log(len(columns.sizes))
        #: The nats that give the values of each group.
        self.value_prices = (
            n_targets * design.entry_dof * np.log(design.shape[0]) / 2 * columns.sizes
        )

    @property
    def is_scalar(self) -> bool:
        """Whether a step adds only one value: that of a single column, for a single target."""
        return self.columns.are_single_columns and self.n_targets == 1

    @abstractmethod
    def _fit(self, supports: Array, index: Array, chosen: Array, goals: Array) -> Beam:
        """Return the fit of each support from its goals, given its columns and their numbers."""

    def free_of(self, supports: Array) -> Array:
        """Mask the groups that may be added to each support."""
        sizes = self.columns.sizes
        room = self.most_columns - sizes[supports].sum(axis=-1, keepdims=True)
        free = self.allowed & (sizes <= room) & (supports.shape[-1] < self.most_groups)
        np.put_along_axis(free, supports, False, axis=-1)
        return free

    def fit_all(self, supports: Array, goals: Array) -> list[Beam]:
        """Return the fits of these supports, in beams of as many as there is room for at once."""
        beams = []
        length = self.columns.sizes[supports].sum(axis=1).max(initial=1)
        parts = list(blocks(len(supports), length * self.n_targets * self.design.shape[0]))
        if len(parts) > 1:
            self.columns.read_ahead(supports)
        for part in parts:
            index = self.columns.members(supports[part])
            beams.append(self._fit(supports[part], index, self.columns[index], goals[part]))
        return beams

    def fit(self, supports: Array, goals: Array) -> Beam:
        """Return the best fits among these supports."""
        return best_of(self.fit_all(supports, goals), self.width)

    def forward(self, beam: Beam) -> Beam | None:
        """Return the best supports of one more group, or None if there is no group or no room."""
        current_monitor().progress.selecting(beam.members.shape[1])
        free = self.free_of(beam.supports)
        if not free.any():
            return None
        gains = np.where(free, self._gains(beam) - self.value_prices, -np.inf)
        parents, added = self._candidates(gains)
        usable = free[parents, added] & (gains[parents, added] > self.least_gain)
        supports = np.column_stack([beam.supports[parents], added])
        return self.children(beam, parents[usable], supports[usable]) if usable.any() else None

    def backward(self, beam: Beam) -> Beam | None:
        """Return the best supports of one group fewer, or None if none can go or be left."""
        forced = self.columns.is_forced[beam.supports]
        if beam.size == 1 or forced.all():
            return None
        inverse = self.columns.gram_inverse(self.columns[beam.members])
        values = beam.values / np.sqrt(2 * beam.variances)[:, :, None]
        losses = self.columns.losses(beam.supports, inverse, values)
        gains = np.where(forced, -np.inf, self.value_prices[beam.supports] - losses)
        parents, removed = self._candidates(gains)
        is_promising = gains[parents, removed] + self.naming_price > self.least_gain
        usable = ~forced[parents, removed] & is_promising
        if not usable.any():
            return None
        parents = parents[usable]
        kept = np.arange(beam.size) != removed[usable, None]
        return self.children(beam, parents, beam.supports[parents][kept].reshape(len(kept), -1))

    def children(self, beam: Beam, parents: Array, supports: Array) -> Beam:
        """Return the best of these supports, each fitted from the goals of its row of a beam."""
        new = _first_of_each(supports)
        return self.fit(supports[new], beam.goals[parents[new]])

    def _gains(self, beam: Beam) -> Array:
        """Return the nats that each group would save beside each support, once it is linearised."""
        columns, n = self.columns, self.design.n_features
        correlations = columns.correlate(beam.residuals) / np.sqrt(2 * beam.variances)[:, :, None]
        if self.design.positive:  # up to the global sign
            entries = beam.values * (beam.members < n)[:, None]
            correlations[..., :n] *= entries.sum(axis=2, keepdims=True) * correlations[..., :n] >= 0
        return columns.gains(beam.supports, correlations)

    def _candidates(self, scores: Array) -> tuple[Array, Array]:
        """Return the rows and columns of each row's largest scores."""
        count = min(max(CANDIDATES * self.width // len(scores), 2), scores.shape[1])
        possible = np.flatnonzero((scores > -np.inf).any(axis=0))
        has_many_ties = len(possible) < scores.shape[1] / 2  # They make a partition slow.
        if has_many_ties and len(possible) >= count:
            columns = possible[np.argpartition(scores[:, possible], -count, axis=1)[:, -count:]]
        else:
            columns = np.argpartition(scores, -count, axis=1)[:, -count:]
        return np.arange(len(scores)).repeat(count), columns.ravel()

    def _least_squares(self, chosen: Array, inverse: Array, fields: Array) -> tuple[Array, Array]:
        """Return the values whose fields are nearest these, and their own fields."""
        values = (inverse @ self.columns.inner(chosen, fields)).swapaxes(1, 2)
        return np.ascontiguousarray(values), values @ chosen
