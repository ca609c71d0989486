"""Linear algebra on groups of columns, which may be of any size, and dependent."""

from collections.abc import Iterator

import numpy as np

from .._design.design import Design
from .._problem import Structure
from .._utils import Array, blocks, lazy
from .beam import WeightedColumns, selectable


class GroupedColumns(WeightedColumns):
    """A support is an array of the numbers of its groups. An offset is the last group."""

    def __init__(self, design: Design, weights: Array, structure: Structure) -> None:
        super().__init__(design, weights)
        n, count = design.n_features, len(structure.forced)
        offset = np.full(design.shape[1] - n, count)
        #: The group of each column.
        self.labels = np.r_[structure.labels, offset]
        used = selectable(design)
        #: The number of columns in each group that take part.
        self.sizes = np.bincount(self.labels, used).astype(int)
        self._order = np.flatnonzero(used)[np.argsort(self.labels[used], kind="stable")]
        self._starts = self.sizes.cumsum() - self.sizes

    def members(self, groups: Array) -> Array:
        """Return the columns of some groups."""
        ends = self._starts[groups] + self.sizes[groups]
        return np.concatenate(
            [self._order[a:b] for a, b in zip(self._starts[groups], ends, strict=True)]
        )

    def whitened(self, supports: Array) -> tuple[Array, Array]:
        """Return the columns of each support, and the map from them to an orthonormal basis.

        Shorter supports repeat their columns, which changes no span.
        """
        length = self.sizes[supports].sum(axis=1).max()
        index = np.array([np.resize(self.members(support), length) for support in supports])
        chosen = self[index]
        return index, self._whitening(self.inner(chosen, chosen))

    def basis(self, supports: Array) -> Array:
        """Return orthonormal rows that span each support. Some may be zero."""
        index, whitening = self.whitened(supports)
        return whitening.conj() @ self[index]

    def project(self, basis: Array, fields: Array) -> Array:
        """Project each row of a stack of fields onto the span of its own basis."""
        return self.inner(basis, fields).swapaxes(-1, -2) @ basis

    def least_norm(self, support: Array, fields: Array) -> Array:
        """Return the smallest signals on one support that come closest to these fields."""
        index, whitening = self.whitened(support[None])
        parts = whitening @ self.inner(self[index], fields[None])
        signals = np.zeros((len(fields), len(self.labels)), self.design.signal_dtype)
        signals[:, index[0]] = (whitening[0].conj().T @ parts[0]).T
        return signals

    def gains(self, supports: Array, residuals: Array) -> Array:
        """Return how much of each support's residuals, one a target, each group would explain."""
        index, whitening = self.whitened(supports)
        within = whitening @ self.products(index)
        flat = residuals.reshape(-1, residuals.shape[2])
        correlations = self.correlate(flat).reshape(*residuals.shape[:2], -1)
        gains = np.zeros((len(supports), len(self.sizes)))
        for groups, members, grams in self._grams:
            shares, own = (
                part[:, :, members].transpose(0, 2, 3, 1) for part in (within, correlations)
            )
            outside = grams - shares.conj() @ shares.swapaxes(2, 3)
            ridge = 10 * self.rounding[members].sum(axis=1)  # for a group that is in the span
            outside += ridge[:, None, None] * np.eye(members.shape[1])
            solved = own / outside if members.shape[1] == 1 else np.linalg.solve(outside, own)
            gains[:, groups] = np.maximum((own.conj() * solved).real.sum(axis=(2, 3)), 0)
        return gains

    def brightest_directions(self, brightness: Array, constant: Array) -> tuple[Array, Array]:
        """Return a score for each group, and for each target the field of it that is most like y.

        That is the top eigenvector of ``B^H diag(brightness) B``, for an orthonormal basis B of the
        group about ``constant``. It is given by its values on the columns.
        """
        scores = np.full(len(self.sizes), -np.inf)
        values = np.zeros((len(brightness), len(self.labels)), self.design.signal_dtype)
        for groups, members, chosen in self._by_size():
            chosen -= (chosen @ constant.conj())[..., None] * constant
            whitening = self._whitening(self.inner(chosen, chosen))
            basis, scores[groups] = whitening.conj() @ chosen, 0
            for row, weights in enumerate(brightness):
                sizes, vectors = np.linalg.eigh(self.inner(basis, basis * weights))
                scores[groups] += sizes[:, -1] / members.shape[1] ** 0.5
                values[row, members] = (vectors[:, None, :, -1] @ whitening.conj())[:, 0]
        return scores, values

    @lazy
    def _grams(self) -> list[tuple[Array, Array, Array]]:
        """The blocks of ``_by_size``, with the Gram matrix of each group for its columns."""
        return [(groups, index, self.inner(own, own)) for groups, index, own in self._by_size()]

    def _by_size(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield blocks of groups of one size: their numbers, their members and those columns."""
        for size in np.unique(self.sizes[self.sizes > 0]):
            groups = np.flatnonzero(self.sizes == size)
            for part in blocks(len(groups), size * self.design.shape[0]):
                members = self._order[self._starts[groups[part], None] + np.arange(size)]
                yield groups[part], members, self.design.columns(members) * self.weights

    def _whitening(self, grams: Array) -> Array:
        """Return the root of each pseudo-inverse, which has a row of zeros for each dependence."""
        energies, vectors = np.linalg.eigh(grams)
        kept = energies > (100 * np.finfo(self.design.dtype).eps + 1e-11) * energies[:, -1:]
        scales = kept / np.sqrt(np.where(kept, energies, 1))
        return vectors.conj().transpose(0, 2, 1) * scales[:, :, None]
