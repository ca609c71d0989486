"""Forward selection of whole groups of columns, for one target or several that share a support.

It is the selection of ``forward.py``, with a group for a column and a sum over the targets::

    gain = sum over targets of  r^H B (B^H B)^+ B^H r / variance

where B holds the group's columns, with the chosen ones projected out. A support lists groups, and
the fields of a fit have one row for each target.
"""

from functools import partial

import numpy as np

from .._design.design import Design
from .._detector import Weights
from .._law.base import kish_factor
from .._loss import bounded_weights
from .._problem import Structure
from .._utils import Array, abs2, amplitude_of, blocks, phase
from .beam import CANDIDATES, Beam, Selection, extended
from .forward import (
    BRIGHT,
    EM_STEPS,
    SURE,
    expected_fields,
    has_run_out,
    negative_log_likelihood,
    variance_around,
)
from .grouped_columns import GroupedColumns

# While signs are unsure, a new group is tried at either sign with this share of the variance.
_TRIED_SHARE = 0.3


class GroupSelection(Selection):
    """The selection for the targets that are the rows of y. Each loss includes its penalty."""

    columns: GroupedColumns

    def __init__(
        self,
        design: Design,
        structure: Structure,
        y: Array,
        width: int,
        weights: Weights | None = None,
    ) -> None:
        super().__init__(design, np.ones(y.shape[1]), width)
        self.columns = columns = GroupedColumns(design, np.ones(y.shape[1]), structure)
        self.y = np.maximum(y, 0).astype(float)
        self.amplitude = amplitude_of(self.y / (self.y.mean(axis=1, keepdims=True) + 1e-100))
        #: The nats that each group must save.
        values = len(y) * design.entry_dof * columns.sizes
        self.prices = np.log(len(columns.sizes)) + values / 2 * np.log(y.shape[1])
        self.prices *= kish_factor(None if weights is None else weights.scales)
        #: The group of the offset, if there is one, and its field of unit energy.
        self.offset = np.unique(columns.labels[design.n_features :])
        self.constant = constant = np.zeros(y.shape[1])
        if len(self.offset):
            self.constant = constant = columns[np.array([design.n_features])][0] / y.shape[1] ** 0.5
        self.scores, self.directions = columns.brightest_directions(
            bounded_weights(self.y, BRIGHT), constant
        )

    def run(self, most_steps: int) -> tuple[Array, Array]:
        """Add groups. Return the signals with the lowest penalised loss, and the loss at each step.

        If the design has an offset, every support holds it.
        """
        beam = best = self._first_beam()
        losses = [self._misfit(beam)]
        for _ in range(most_steps - 1):
            variance = variance_around(best.targets[0] - best.residuals[0]).mean()
            idle = self._length(beam) - self._length(best)
            grown = None if has_run_out(variance, idle) else self.forward(beam)
            if grown is None:
                break
            beam = grown
            losses.append(self._misfit(beam))
            best = min(best, beam, key=lambda one: one.losses[0])
        signals = self.columns.least_norm(best.supports[0], best.targets[0] - best.residuals[0])
        return signals, np.array(losses[: best.size - len(self.offset)])

    def forward(self, beam: Beam) -> Beam | None:
        """Add one group to each support. Returns None if there is no group, or no room."""
        columns, dof = self.columns, self.design.field_dof
        variance = variance_around(beam.targets - beam.residuals)[:, :, None]
        gains = columns.gains(beam.supports, beam.residuals / np.sqrt(variance))
        # Where signs are unsure, a column shows in the curvature of the likelihood instead.
        excess = ((self.amplitude**2 - abs2(beam.targets)) / variance - 1).sum(axis=1)
        means = self.design.energy(excess) / (columns.energy + 1e-100)
        gains += [np.bincount(columns.labels, row) for row in means]
        gains = dof / 2 * gains - self.prices
        room = self.most - columns.sizes[beam.supports].sum(axis=1, keepdims=True)
        gains[(columns.sizes == 0) | (columns.sizes > room)] = -np.inf
        np.put_along_axis(gains, beam.supports, -np.inf, axis=1)
        parents, added = self._candidates(gains)
        free = gains[parents, added] > -np.inf
        supports = np.column_stack([beam.supports[parents], added])
        return self._children(beam, parents[free], supports[free]) if free.any() else None

    def fit_all(self, supports: Array, targets: Array) -> list[Beam]:
        length = self.columns.sizes[supports].sum(axis=1).max() + 3 * targets.shape[1]
        parts = blocks(len(supports), length * targets.shape[2])
        return [self._fit(supports[p], self.columns.basis(supports[p]), targets[p]) for p in parts]

    def _first_beam(self) -> Beam:
        order = np.argsort(-self.scores, kind="stable")
        first = order[(self.columns.sizes[order] > 0) & ~np.isin(order, self.offset)]
        first = first[: CANDIDATES * self.width]
        supports = extended(self.offset, first)
        return self.fit(supports, self.amplitude * phase(self._leading_fields(first)))

    def _leading_fields(self, groups: Array) -> Array:
        """Return, for each of these groups, the field of unit energy that each target favours."""
        index = [self.columns.members(group) for group in groups[:, None]]
        fields = np.array([self.directions[:, own] @ self.columns[own] for own in index])
        return fields - (fields @ self.constant.conj())[..., None] * self.constant

    def _length(self, beam: Beam) -> int:
        return int(self.columns.sizes[beam.supports[0]].sum())

    def _misfit(self, beam: Beam) -> float:
        return float(np.mean((abs(beam.targets[0] - beam.residuals[0]) - self.amplitude) ** 2))

    def _fit(self, supports: Array, chosen: Array, targets: Array) -> Beam:
        """Fit from the targets, and from either side of them along the group that came last.

        ``chosen`` holds a basis of each support. Each target keeps the likeliest of its three fits.
        """
        project = partial(self.columns.project, chosen)
        fields = project(targets[None])
        if (variance := variance_around(fields)).max() > SURE:
            size = np.sqrt(variance * fields.shape[-1] * _TRIED_SHARE)[..., None]
            move = size * self._leading_fields(supports[:, -1])
            starts = self.amplitude * phase(np.concatenate([fields + move, fields - move]))
            fields = np.concatenate([fields, project(starts)])
        for _ in range(EM_STEPS - 1):
            fields = project(expected_fields(self.amplitude, fields))
        nats = negative_log_likelihood(self.amplitude, fields)
        fields = np.take_along_axis(fields, nats.argmin(axis=0)[None, :, :, None], axis=0)[0]
        targets = expected_fields(self.amplitude, fields)
        losses = nats.min(axis=0).sum(axis=1) + self.prices[supports].sum(axis=1)
        values = np.empty((len(supports), 0))  # Supports differ in length, so ``run`` finds these.
        return Beam(supports, values, targets, targets - fields, losses)
