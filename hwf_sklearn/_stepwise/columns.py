"""The linear algebra of selection: what each group of columns adds to a support, or takes from it.

A support is an array of the numbers of its groups. Each column of an offset is a further group. A
group B is scored by what it adds once the chosen columns are projected out of it::

    gain = r^H B (B^H (I - P) B)^+ B^H r

where P projects onto the chosen columns and r is the residual of their fit. For a single column a,
that is ``|a^H r|^2 / |a - P a|^2``.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._data.design.design import Design, most_entries
from .._data.design.groups import Groups
from .._utils import Array, abs2, blocks, diagonal, largest, lazy, real_view, row_energy
from .cache import RowCache

#: Stands for a column of zeros, which pads the columns of a shorter support.
PADDING = -1
# A few columns of more rows than this would take as much room as a narrow X of integers does.
_LONGEST_KEPT = 2**16
# Each column is paired with this many others.
_PAIRED_PARTNERS = 12
# This relative ridge keeps dependent columns invertible. Iteration undoes its bias.
_GRAM_RIDGE = 1e-14


class Pairs(NamedTuple):
    """Pairs of columns, as two rows of their numbers, and the inner product of each pair."""

    columns: Array
    products: Array


class EqualGroups(NamedTuple):
    """Some groups of one size: their numbers, and those of their columns in one row each."""

    groups: Array
    members: Array


def selectable(design: Design) -> Array:
    """Mask the columns that a selection may add.

    An offset's negative columns are only there for refinements that clip a positive signal.
    """
    count = design.n_features + design.field_dof // design.entry_dof
    return design.active & (np.arange(design.shape[1]) < count)


class GroupedColumns:
    """The groups of a design, with those of its offset, and the columns that take part in each."""

    def __init__(self, design: Design) -> None:
        self.design, labels = design, design.groups.labels
        #: The number of X's own groups.
        self.n_groups = design.groups.count(design.n_features)
        if labels is not None:
            labels = np.r_[labels, self.n_groups + np.arange(design.shape[1] - design.n_features)]
        self.groups = Groups(labels=labels)
        self._used = selectable(design)
        #: Whether every group is one column, whose number is then that of the group.
        self.are_single_columns = labels is None
        #: The number of columns in each group.
        self.sizes = self.groups.sums(self._used).astype(int)
        #: The forced groups that have any column.
        self.forced = design.groups.forced[self.sizes[design.groups.forced] > 0]
        self.is_forced = np.zeros(len(self.sizes), bool)
        self.is_forced[self.forced] = True
        #: The groups of the offset.
        self.offset = self.n_groups + np.flatnonzero(self.sizes[self.n_groups :])

    @lazy
    def _members(self) -> list[Array]:
        index = np.flatnonzero(self._used)
        labels = self.groups.columns_of(np.arange(len(self.sizes)))[index]
        return np.split(index[np.argsort(labels, kind="stable")], self.sizes.cumsum()[:-1])

    def members(self, supports: Array) -> Array:
        """Return the columns of each support in turn, with ``PADDING`` at the end of short ones."""
        if self.are_single_columns:
            return supports
        index = np.full((len(supports), self.sizes[supports].sum(axis=1).max()), PADDING)
        for row, support in zip(index, supports, strict=True):
            columns = np.concatenate([self._members[group] for group in support] or [row[:0]])
            row[: len(columns)] = columns
        return index

    def groups_of(self, signals: Array) -> Array:
        """Return the support of the signals together, with the forced groups."""
        used = self.groups.sums(signals.any(axis=0) & self._used) > 0
        used[self.forced] = True
        return np.flatnonzero(used)

    def by_size(self, smallest: int = 1) -> Iterator[EqualGroups]:
        """Yield blocks of groups of one size. A group that no support could hold is left out."""
        usable = (self.sizes >= smallest) & (self.sizes <= most_entries(self.design))
        for size in np.unique(self.sizes[usable]):
            groups = np.flatnonzero(self.sizes == size)
            for part in blocks(len(groups), size * self.design.max_length):
                yield EqualGroups(groups=groups[part], members=self.members(groups[part, None]))


class WeightedColumns(GroupedColumns):
    """The columns of a design with a weight on each row, in double precision.

    Inner products are real where the signal is. Columns and their inner products with all others
    are kept while there is room, since each step of a selection needs nearly those of the last.
    """

    def __init__(self, design: Design, weights: Array) -> None:
        super().__init__(design)
        self.weights = weights.astype(float)
        m, n = design.shape
        self._columns = RowCache(m, keeps=m <= _LONGEST_KEPT)
        self._products = RowCache(n)
        self._last: tuple[Array, Array] = np.empty(0), np.empty(0)
        self._scope: Array | slice = slice(None)

    def narrow_to(self, index: Array) -> None:
        """Take the products of chosen columns with only these, since no other may enter."""
        self._scope = index
        self._products = RowCache(len(index))

    @lazy
    def energy(self) -> Array:
        return self.design.energy(self.weights[None] ** 2)[0]

    @lazy
    def rounding(self) -> Array:
        """The energy that rounding may leave of a column which lies in the span of others."""
        return self._precision * self.energy + 1e-100

    @property
    def _precision(self) -> float:
        return 100 * float(np.finfo(self.design.dtype).eps) + 1e3 * _GRAM_RIDGE

    @lazy
    def constant(self) -> Array:
        """The field of the offset at unit energy, or zeros if the design has none."""
        if len(self.offset) == 0:
            return np.zeros(self.design.shape[0])
        field = self[np.array([self.design.n_features])]
        return field[0] / np.sqrt(row_energy(field) + 1e-100)

    def __getitem__(self, index: Array) -> Array:
        """Return the chosen columns, of shape ``(*index.shape, m)``."""
        return self._columns.rows(index, self._read)

    def read_ahead(self, supports: Array) -> None:
        """Read the columns of all these supports in one pass over X, if there is room for them."""
        self._columns.hold(self.members(supports), self._read)

    def _read(self, index: Array) -> Array:
        """Return weighted columns from X, with zeros for ``PADDING``."""
        columns = self.design.columns(np.maximum(index, 0))
        columns = columns.astype(np.result_type(columns, float), copy=False)
        columns *= self.weights
        columns[index == PADDING] = 0
        return columns

    def correlate(self, fields: Array) -> Array:
        """Return the inner product of every column with each field, along the last axis."""
        weighted = (fields * self.weights).astype(self.design.dtype, copy=False)
        products = self.design.adjoint(weighted.reshape(-1, fields.shape[-1]))
        return products.reshape(*fields.shape[:-1], -1)

    def products(self, index: Array) -> Array:
        """Return the inner products of the chosen columns with every column."""
        return self._products.rows(index, self._multiply)

    def _multiply(self, index: Array) -> Array:
        return self.correlate(self[index])[:, self._scope].conj()

    def inner(self, first: Array, second: Array) -> Array:
        """Return, for two stacks of sets of columns, the matrices of their inner products."""
        if self.design.entry_dof == 1:
            return real_view(first) @ real_view(second).swapaxes(-1, -2)
        return (first @ second.conj().swapaxes(-1, -2)).conj()

    def gram_inverse(self, chosen: Array) -> Array:
        """Return the inverse of the Gram matrix of each set of columns."""
        return self.invert(self.inner(chosen, chosen))

    def invert(self, grams: Array) -> Array:
        """Return the inverses of a stack of Gram matrices, which may be overwritten.

        Whole groups are often dependent, as one-hot encodings are. They get the pseudo-inverse.
        """
        if self.are_single_columns:
            return np.linalg.inv(_ridged(grams))
        root = self.whitening(grams)
        return root.conj().swapaxes(-1, -2) @ root

    def whitening(self, grams: Array) -> Array:
        """Return the root of each inverse. It has a row of zeros for each dependence in groups."""
        if self.are_single_columns:
            return np.linalg.inv(np.linalg.cholesky(_ridged(grams)))
        energies, vectors = np.linalg.eigh(np.nan_to_num(grams))
        kept = energies > self._precision * energies[:, -1:]
        scales = kept / np.sqrt(np.where(kept, energies, 1))
        return vectors.conj().swapaxes(-1, -2) * scales[:, :, None]

    def within(self, supports: Array) -> Array:
        """Return every column's coordinates in an orthonormal basis of each support."""
        index = self.members(supports)
        chosen = self[index]
        return self.whitening(self.inner(chosen, chosen)) @ self.products(index)

    def energy_outside(self, supports: Array) -> Array:
        """Return the energy of each column outside the span of each support, down to rounding."""
        if not np.array_equal(supports, self._last[0]):  # Several moves set out from one support.
            within = np.zeros((len(supports), len(self.energy)))
            for part in self._parts(supports):
                within[part, self._scope] = abs2(self.within(supports[part])).sum(axis=1)
            self._last = supports.copy(), np.maximum(self.energy - within, self.rounding)
        return self._last[1]

    def gains(self, supports: Array, correlations: Array) -> Array:
        """Return what each group adds to each support, summed over the targets.

        ``correlations`` are those of the residuals, of shape (supports, targets, columns).
        """
        if self.are_single_columns:
            return abs2(correlations).sum(axis=1) / self.energy_outside(supports)
        parts = self._parts(supports)
        gains = [self.group_gains(self.within(supports[p]), correlations[p]) for p in parts]
        return np.concatenate(gains)

    def group_gains(self, within: Array, correlations: Array) -> Array:
        """Return the same for groups of any size, given the result of ``within``."""
        gains = np.zeros((len(within), len(self.sizes)))
        for (groups, members), grams in self._group_grams:
            shares = within[:, :, members].transpose(0, 2, 3, 1)
            sums = correlations[:, :, members].transpose(0, 2, 3, 1)
            outside = grams - shares.conj() @ shares.swapaxes(2, 3)
            ridge = 10 * self.rounding[members].sum(axis=1)  # for a group that is in the span
            outside += ridge[:, None, None] * np.eye(members.shape[1])
            solved = sums / outside if members.shape[1] == 1 else np.linalg.solve(outside, sums)
            gains[:, groups] = np.maximum((sums.conj() * solved).real.sum(axis=(2, 3)), 0)
        return gains

    def losses(self, supports: Array, inverse: Array, values: Array) -> Array:
        """Return what each support loses without each of its groups, summed over the targets.

        That is Wald's statistic. ``values`` have the shape (supports, targets, their columns).
        """
        if self.are_single_columns:
            return abs2(values).sum(axis=1) / diagonal(inverse).real
        losses = np.empty(supports.shape)
        for row, support in enumerate(supports):
            ends = self.sizes[support].cumsum()
            for place, part in enumerate(map(slice, ends - self.sizes[support], ends)):
                precision = np.linalg.pinv(inverse[row, part, part], hermitian=True)
                entries = values[row, :, part]
                losses[row, place] = np.vdot(entries, entries @ precision.T).real
        return losses

    def energy_shares(self, values: Array) -> Array:
        """Return the mean of each row of values under each column's energy.

        If the design has an offset, the energy is that about the column's mean.
        """
        energy = self.design.energy(values * self.weights**2)
        factors = np.vstack([np.ones(values.shape[1]), values])
        means, *weighted_means = self.correlate(self.constant * factors)
        energy -= 2 * (means * np.conj(weighted_means)).real
        energy += np.outer(values @ abs2(self.constant), abs2(means))
        return energy / np.maximum(self.energy - abs2(means), 1e-6 * self.energy + 1e-100)

    def without_mean(self, fields: Array) -> Array:
        """Return weighted fields without their part along the offset, if the design has one."""
        return fields - (fields @ self.constant.conj())[..., None] * self.constant

    def nearest_pairs(self, index: Array) -> Pairs:
        """Return each of these columns paired with the few among them that are most like it."""
        chosen = self.design.columns(index[None]) * self.weights
        gram = self.inner(chosen, chosen)[0]
        likeness = abs2(gram).astype(np.float32) / self.energy[index].astype(np.float32)
        np.fill_diagonal(likeness, -1)
        first, second = np.nonzero(largest(likeness, min(_PAIRED_PARTNERS, len(index) - 1)))
        return Pairs(columns=index[np.array([first, second])], products=gram[first, second])

    @lazy
    def _group_grams(self) -> list[tuple[EqualGroups, Array]]:
        """The blocks of ``by_size``, each with the Gram matrices of its groups."""
        grams = []
        for block in self.by_size():
            chosen = self.design.columns(block.members) * self.weights
            grams.append((block, self.inner(chosen, chosen)))
        return grams

    def _parts(self, supports: Array) -> list[slice]:
        """Return slices of the supports that there is room for. They share their passes over X."""
        length = self.sizes[supports].sum(axis=1).max()
        parts = list(
            blocks(len(supports), length * max(self.design.shape[0], self._products.length))
        )
        if len(parts) > 1:
            self.read_ahead(supports)
            self._products.hold(self.members(supports), self._multiply)
        return parts


def _ridged(grams: Array) -> Array:
    """Return Gram matrices of double precision, made positive definite in place."""
    sizes = diagonal(grams)
    sizes += _GRAM_RIDGE * grams.shape[1] * sizes + 1e-100
    return grams
