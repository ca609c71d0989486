"""The log odds of each group in the model linearised at a fit, as ``gibbs.py`` states them.

Each column has one real unknown, or two if the signal is complex.
"""

from collections.abc import Iterator

import numpy as np

from ..._stepwise.columns import GroupedColumns
from ..._stepwise.gibbs import PRIOR_SHARE, GroupBlock, Odds, RestrictedModel, ridge_whitening
from ..._utils import Array, abs2, blocks, real_view, row_energy
from ..law.detector import Measurements
from ..refine.jacobian import jacobian
from ..refine.newton import MOST_COLUMN_ENTRIES


class LinearisedModel:
    """One target's model, on all columns of X."""

    def __init__(self, columns: GroupedColumns, measurements: Measurements, signal: Array) -> None:
        design = columns.design
        self.columns, self.design = columns, design
        m = design.shape[0]
        dof = design.entry_dof
        field = design.forward(signal[None])
        loss = measurements.law.learnt_loss(field)
        self.slope, gap = loss.linearise(field)
        unknowns = dof * np.count_nonzero(signal[None], axis=1)
        residual_dof = max((loss.effective_rows(field, unknowns) - unknowns)[0], 1)
        # Below this floor, rounding in the Gram matrices would pass for a gain.
        variance = max(
            row_energy(gap)[0] / residual_dof, m * float(np.finfo(design.dtype).eps) ** 0.7
        )
        share = PRIOR_SHARE if columns.are_single_columns else 1.0
        self.ridge = variance * dof / (share * np.mean(abs2(signal[signal != 0])))
        self.odds = Odds(
            blocks=self._blocks(),
            correlations=self._correlate(gap + (self.slope.conj() * field).real)[0],
            variance=variance,
            ridge=self.ridge,
            n_groups=len(columns.sizes),
        )

    def odds_in_each_place(self, selected: Array, fixed: Array) -> Iterator[Array]:
        """Yield all groups' log odds beside a support, and then in each selected one's place.

        One factorisation serves them all, since taking a group out frees only a few directions.
        """
        support = np.r_[selected, fixed]
        index, unknowns = self._members(support)
        parts = blocks(len(index), self.design.shape[0], MOST_COLUMN_ENTRIES)
        products = np.vstack([self._correlate(self._jacobian(index[part])) for part in parts])
        products[np.arange(len(unknowns)), unknowns] += self.ridge
        whitening = ridge_whitening(products[:, unknowns], self.ridge)
        within = whitening @ products
        explained = whitening @ self.odds.correlations[unknowns]
        beside = self.odds.changed(within, explained, sign=-1)
        yield beside.nats()
        ends = self.design.entry_dof * self.columns.sizes[selected].cumsum()
        for start, end in zip(np.r_[0, ends], ends, strict=False):
            freed = np.linalg.qr(whitening[:, start:end])[0].T
            yield beside.changed(freed @ within, freed @ explained, sign=1).nats()

    def restricted(self, candidates: Array, fixed: Array) -> "RestrictedModel":
        """Return the model of some groups, which are numbered anew, beside some fixed ones."""
        index, unknowns = self._members(np.r_[candidates, fixed])
        parts = list(blocks(len(index), self.design.shape[0], MOST_COLUMN_ENTRIES))
        gram = np.vstack([self._gram_rows(index[part], index, parts) for part in parts])
        gram += self.ridge * np.eye(len(gram))
        sizes = self.design.entry_dof * self.columns.sizes[candidates]
        count = sizes.sum()
        correlations = self.odds.correlations[unknowns]
        whitening = ridge_whitening(gram[count:, count:], self.ridge)
        within = whitening @ gram[count:, :count]
        correlations = correlations[:count] - (whitening @ correlations[count:]) @ within
        odds = self.odds._replace(correlations=correlations, n_groups=len(candidates))
        return RestrictedModel(gram[:count, :count] - within.T @ within, sizes, odds)

    def _members(self, groups: Array) -> tuple[Array, Array]:
        """Return the columns of these groups in turn, and their unknowns."""
        index = self.columns.members(groups[None])[0]
        return index, self._unknowns(index)

    def _unknowns(self, index: Array) -> Array:
        dof = self.design.entry_dof
        return (dof * index[..., None] + np.arange(dof)).reshape(*index.shape[:-1], -1)

    def _blocks(self) -> list[GroupBlock]:
        """Return the Gram matrices of all groups, in blocks of one size."""
        design, found = self.design, []
        if self.columns.are_single_columns and design.field_dof == 1:  # One pass gives them all.
            groups = np.flatnonzero(self.columns.sizes)
            energy = design.energy(abs2(self.slope).astype(float))[0, groups]
            return [
                GroupBlock(
                    groups=groups,
                    unknowns=groups[:, None],
                    grams=energy[:, None, None] + self.ridge,
                )
            ]
        for groups, members in self.columns.by_size():
            slopes = jacobian(design, design.columns(members), self.slope).astype(float)
            grams = slopes @ slopes.transpose(0, 2, 1) + self.ridge * np.eye(slopes.shape[1])
            found.append(GroupBlock(groups=groups, unknowns=self._unknowns(members), grams=grams))
        return found

    def _gram_rows(self, some: Array, index: Array, parts: list[slice]) -> Array:
        slopes = self._jacobian(some)
        return np.hstack([slopes @ self._jacobian(index[part]).T for part in parts])

    def _jacobian(self, index: Array) -> Array:
        """Return the Jacobian of some columns, with a row for each unknown."""
        return jacobian(self.design, self.design.columns(index[None]), self.slope)[0].astype(float)

    def _correlate(self, values: Array) -> Array:
        """Return ``J^T v`` for each row v."""
        sums = self.design.adjoint((self.slope * values).astype(self.design.dtype))
        return real_view(sums).astype(float)
