"""Forward selection with the signs, or phases, of the field as hidden variables.

The field is taken to be normal around the fit, with one variance. Expectation-maximisation
alternates between its mean given the measured amplitudes, and least squares on that mean. A row
whose sign is still unsure has a mean near 0, and so misleads no choice.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import i0e

from .._data.design.design import Design
from .._utils import Array, abs2, amplitude_of, largest, phase, real_dof, row_energy
from .amplitudes import bounded_weights, posterior_ratio
from .beam import CANDIDATES, Beam, Selection, best_of, extended, joined

# Each support is fitted by this many steps of expectation-maximisation.
_EM_STEPS = 4
# The selection ends at this variance of the field, whose mean square is 1. A refit goes on.
_LEAST_FIELD_VARIANCE = 1e-10
# It also ends after some columns in a row that do not lower the criterion: so many where the fit
# explains all of the field, and so many where it explains none.
_PATIENCE_IF_EXPLAINED = 2
_PATIENCE_IF_UNEXPLAINED = 30
# Those columns may take this many multiplications for each support, but so many may always come.
_IDLE_WORK = 2**28
_AFFORDABLE_PATIENCE = 5
# Below this variance, hardly any sign is uncertain.
_SURE_VARIANCE = 0.02
# This multiple of a new column's term is enough to carry the field through 0 where it acts.
_REVERSAL = 3.5
# A group that adds several values is tried at either sign, with this share of the variance.
_TRIED_SHARE = 0.3
# Rows beyond this multiple of the mean intensity weigh about alike in the choice of a first column.
_FIRST_COLUMN_LEVEL = 4.0
# A column is common if its energy is spread over this many rows or more.
_FEWEST_COMMON_ROWS = 8


class ForwardFit(NamedTuple):
    """The signal that forward selection has found for each target, and the loss at each step."""

    signals: Array
    losses: Array
    #: Whether it fits y at all, or has found a group that lowers the criterion.
    promising: bool
    #: The negative log-likelihood of each target.
    nats: Array


def variance_around(fields: Array) -> Array:
    """Return the variance around least-squares fits, which is the energy that they leave."""
    return np.maximum(1 - row_energy(fields) / fields.shape[-1], _LEAST_FIELD_VARIANCE)


def expected_fields(amplitude: Array, fields: Array) -> Array:
    """Return the mean of the true field around each fit, given its amplitudes."""
    variance = variance_around(fields)[..., None]
    dof = real_dof(fields.dtype)
    return fields * posterior_ratio(amplitude, abs(fields), variance, dof)


def negative_log_likelihood(amplitude: Array, fields: Array) -> Array:
    """Return that of the amplitudes, each a folded normal, or Rice's if the field is complex."""
    modulus = abs(fields)
    variance = variance_around(fields)
    dof = real_dof(fields.dtype)
    overlap = amplitude * modulus * (dof / variance[..., None])
    folding = np.log1p(np.exp(-2 * np.minimum(overlap, 20))) if dof == 1 else np.log(i0e(overlap))
    misfit = row_energy(modulus - amplitude) / variance
    return dof / 2 * (misfit + fields.shape[-1] * np.log(variance)) - folding.sum(axis=-1)


class ForwardSelection(Selection):
    """The selection for the targets in the rows of y. Each row of X is multiplied by its weight."""

    #: Whether each step also tries other signs where its column acts.
    doubts_signs = True

    def __init__(self, design: Design, y: Array, width: int, weights: Array) -> None:
        super().__init__(design, weights, width, len(y))
        self.y = np.maximum(y, 0).astype(float)
        #: The root mean square of each target's weighted field, which is fitted at a size of 1.
        self.scales = np.sqrt(np.mean(self.y * weights**2, axis=1, keepdims=True)) + 1e-100
        self.amplitude = amplitude_of(self.y) * weights / self.scales
        #: The nats that each group must save.
        self.prices = np.log(self.columns.n_groups) + self.value_prices
        #: For each target, the values of each group whose field is most like its y.
        self.directions = np.ones((len(y), design.shape[1]), design.signal_dtype)

    def leave_out_rare_columns(self) -> None:
        """Leave the rare columns to floating selection if they are most, as among words.

        Some of them explain a bright row by chance, better than a true column explains its many.
        """
        design, columns = self.design, self.columns
        if not (design.matrix.stored and columns.are_single_columns):
            return
        is_common = (design.shape[0] >= _FEWEST_COMMON_ROWS * design.kurtosis) & self.allowed
        n_common = is_common[: design.n_features].sum()
        if n_common > 0 and 2 * n_common < self.allowed.sum():
            self.allowed = is_common
            columns.narrow_to(np.flatnonzero(is_common))

    def run(self, most_steps: int, scores: Array | None, known: Array | None) -> ForwardFit:
        """Add groups, and return the signals with the lowest penalised loss.

        If the design has an offset, every support holds it, so that the means of the columns do not
        matter. ``scores``, if given, rank the columns to begin from, for each target. The selection
        ends once its best support holds the ``known`` columns, of a refitted candidate.
        """
        best = beam = self._first_beam(scores)
        total_variance = self.amplitude.var(axis=1).mean()
        first_size = beam.size
        losses = [self._misfit(beam)]
        for _ in range(most_steps - 1):
            variance = float(variance_around(best.take(slice(1)).fields).mean())
            if self._has_run_out(beam, variance, self._length(beam) - self._length(best)):
                break
            if self._length(beam) >= _PATIENCE_IF_UNEXPLAINED and losses[-1] > total_variance / 2:
                break  # A constant does as well.
            if known is not None and np.isin(known, best.members[0]).all():
                break
            grown = self.forward(beam)
            if grown is None:
                break
            if variance > _SURE_VARIANCE and self.is_scalar and self.doubts_signs:
                grown = self._reversed(grown)
                if beam is best and grown.losses[0] > best.losses[0]:
                    grown = best_of([grown, *self._where_unsure(best)], self.width)
            beam = grown
            losses.append(self._misfit(beam))
            if beam.losses[0] < best.losses[0]:
                best = beam
        steps = best.size - first_size + 1
        promising = steps > 1 or losses[0] < total_variance
        return ForwardFit(
            signals=best.signals(self.design) * self.scales,
            losses=np.array(losses[:steps]),
            promising=promising,
            nats=best.nats[0],
        )

    def children(self, beam: Beam, parents: Array, supports: Array) -> Beam:
        """Return the best supports. A step of several values tries both signs of its group."""
        if self.is_scalar or variance_around(beam.fields).max() <= _SURE_VARIANCE:
            return super().children(beam, parents, supports)
        fitted = joined(self.fit_all(supports, beam.goals[parents]))
        fields, m = beam.fields[parents], self.design.shape[0]
        sizes = np.sqrt(_TRIED_SHARE * m * variance_around(fields))[:, :, None]
        move = sizes * self._leading_fields(supports[:, -1])
        for start in (fields + move, fields - move):
            fitted = self._better_of(fitted, start)
        return best_of([fitted], self.width)

    def _has_run_out(self, beam: Beam, variance: float, idle: int) -> bool:
        """Whether to stop at a beam, given the best fit's variance and the columns since then."""
        affordable = max(_IDLE_WORK / math.prod(self.design.shape), _AFFORDABLE_PATIENCE)
        patience = max(_PATIENCE_IF_EXPLAINED, min(_PATIENCE_IF_UNEXPLAINED * variance, affordable))
        return variance <= _LEAST_FIELD_VARIANCE or idle >= patience

    def _first_beam(self, scores: Array | None) -> Beam:
        """Return the best fits of one group, whether their fields begin with two signs or one."""
        beam = self._with_two_signs(scores)
        level = self._with_one_sign() if len(self.columns.offset) else None
        return beam if level is None else best_of([beam, level], self.width)

    def _with_two_signs(self, scores: Array | None) -> Beam:
        """Return the fits of the groups that are largest where y is, each at its own signs."""
        columns, offset = self.columns, self.columns.offset
        free = self.allowed & (columns.sizes <= self.most_columns)
        free = free if free[: columns.n_groups].any() else self.allowed.copy()
        free[offset] = False
        count = self.width if self.is_scalar else CANDIDATES * self.width
        likely = largest(np.where(free, self._first_scores(scores), -np.inf)[None], count)[0]
        first = np.flatnonzero(likely & free)
        goals = self.amplitude * phase(self._leading_fields(first))
        return self.fit(extended(offset, first), goals)

    def _with_one_sign(self) -> Beam | None:
        """Return the fits of one group beside a large offset, which gives the field one sign."""
        goals = self.amplitude[None] * phase(self.columns.constant)
        return self.forward(self.fit(self.columns.offset[None], goals))

    def _first_scores(self, given: Array | None) -> Array:
        """Return how much of each group's energy is in the bright rows, and set ``directions``.

        For a group, that is the top eigenvalue of ``B^H diag(brightness) B``, where B is an
        orthonormal basis of its columns about their means.
        """
        columns, n = self.columns, self.design.n_features
        brightness = bounded_weights(self.y, _FIRST_COLUMN_LEVEL)
        if given is not None and columns.are_single_columns:
            return np.pad(given[:, :n].sum(axis=0), (0, self.design.shape[1] - n))
        scores = columns.groups.sums(columns.energy_shares(brightness).sum(axis=0))
        for groups, members in columns.by_size(smallest=2):
            chosen = columns.without_mean(self.design.columns(members) * columns.weights)
            whitening = columns.whitening(columns.inner(chosen, chosen))
            basis = whitening.conj() @ chosen
            scores[groups] = 0
            for target, weights in enumerate(brightness):
                sizes, vectors = np.linalg.eigh(columns.inner(basis, basis * weights))
                scores[groups] += sizes[:, -1] / members.shape[1] ** 0.5
                leading = vectors[:, None, :, -1] @ whitening.conj()
                self.directions[target, members] = leading[:, 0]
        return scores

    def _leading_fields(self, groups: Array) -> Array:
        """Return, for each of these groups and each target, its likeliest field at unit energy."""
        index = self.columns.members(groups[:, None])
        fields = self.columns.without_mean(
            self.directions[:, index].swapaxes(0, 1) @ self.columns[index]
        )
        return fields / np.sqrt(row_energy(fields) + 1e-100)[:, :, None]

    def _better_of(self, beam: Beam, starts: Array) -> Beam:
        """Return each target's better fit: the beam's, or one from the signs of these fields."""
        other = joined(self.fit_all(beam.supports, self.amplitude * phase(starts)))
        return beam.with_fits_of(other, other.nats < beam.nats)

    def _reversed(self, beam: Beam) -> Beam:
        """Return a beam of single columns, fitted again with the other sign where the last act.

        A column that acts on few rows explains their amplitude either way, and its gain shows only
        the way that keeps their signs.
        """
        shares = beam.values[:, :, -1:] @ self.columns[beam.supports[:, -1:]]
        return best_of([self._better_of(beam, beam.fields - _REVERSAL * shares)], self.width)

    def _where_unsure(self, beam: Beam) -> list[Beam]:
        """Return the best support with each column that acts where its signs are least sure.

        Rows that no chosen column reaches have a mean of 0, so no column has a gain there.
        """
        columns, support = self.columns, beam.supports[0]
        unsure = (self.amplitude**2 - abs2(beam.goals[0])) * columns.weights**2
        means = self.design.energy(unsure)[0] / (columns.energy + 1e-100)
        free = self.free_of(support)
        added = np.flatnonzero(largest(np.where(free, means, -np.inf)[None], self.width)[0] & free)
        if len(added) == 0:
            return []
        sizes = np.sqrt(abs(means[added]) / abs2(columns[added]).max(axis=1))
        fields = beam.fields[0] + sizes[:, None] * columns[added]
        return self.fit_all(extended(support, added), self.amplitude * phase(fields)[:, None])

    def _length(self, beam: Beam) -> int:
        """Return the number of columns in the best support."""
        return int(self.columns.sizes[beam.supports[0]].sum())

    def _misfit(self, beam: Beam) -> float:
        """Return the mean squared amplitude error of the best support."""
        return float(np.mean((abs(beam.goals[0] - beam.residuals[0]) - self.amplitude) ** 2))

    def _fit(self, supports: Array, index: Array, chosen: Array, goals: Array) -> Beam:
        inverse = self.columns.gram_inverse(chosen)
        for _ in range(_EM_STEPS):
            values, fields = self._least_squares(chosen, inverse, goals)
            goals = expected_fields(self.amplitude, fields)
        nats = negative_log_likelihood(self.amplitude, fields)
        return Beam(
            supports=supports,
            members=index,
            values=values,
            goals=goals,
            residuals=goals - fields,
            variances=variance_around(fields) / self.design.field_dof,
            nats=nats,
            losses=nats.sum(axis=1) + self.prices[supports].sum(axis=1),
        )
