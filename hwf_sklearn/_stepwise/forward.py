"""Forward selection with the signs, or phases, of the field as hidden variables.

The field is taken to be normal around the fit, with one variance. Expectation-maximisation
alternates between its mean given the measured amplitudes, and least squares on that mean. A row
whose sign is still unsure has a mean near 0, and so misleads no choice.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import i0e

from .._design.design import Design
from .._loss import bounded_weights
from .._solvers.amp import posterior_ratio
from .._utils import Array, abs2, amplitude_of, largest, phase, row_energy
from .beam import Beam, Selection, best_of, extended

EM_STEPS = 4
# The selection ends at this variance of the field, whose mean square is 1. A refit goes on.
_LEAST_VARIANCE = 1e-10
# It also ends after so many columns in a row that do not lower the criterion: from the first number
# where the fit explains all of the field, to the second where it explains none.
_PATIENCE = (2, 30)
# Below this variance, hardly any sign is uncertain.
SURE = 0.02
# This multiple of a new column's term is enough to carry the field through 0 where it acts.
_REVERSAL = 3.5
# Rows beyond this multiple of the mean intensity weigh about alike in the choice of a first column.
BRIGHT = 4.0


class Forward(NamedTuple):
    """The signal that forward selection has found, and the loss at each step up to it."""

    signal: Array
    losses: Array
    #: Whether it fits y at all, or has found a column that lowers the criterion.
    promising: bool


def variance_around(fields: Array) -> Array:
    """Return the variance around least-squares fits, which is the energy that they leave."""
    return np.maximum(1 - row_energy(fields) / fields.shape[-1], _LEAST_VARIANCE)


def expected_fields(amplitude: Array, fields: Array) -> Array:
    """Return the mean of the true field around each fit, given its amplitudes."""
    variance, dof = variance_around(fields)[..., None], 1 + (fields.dtype.kind == "c")
    return fields * posterior_ratio(amplitude, abs(fields), variance, dof)


def negative_log_likelihood(amplitude: Array, fields: Array) -> Array:
    """The density of an amplitude is a folded normal, or Rice's if the field is complex."""
    modulus, variance, dof = abs(fields), variance_around(fields), 1 + (fields.dtype.kind == "c")
    overlap = amplitude * modulus * (dof / variance[..., None])
    folding = np.log1p(np.exp(-2 * np.minimum(overlap, 20))) if dof == 1 else np.log(i0e(overlap))
    misfit = row_energy(modulus - amplitude) / variance
    return dof / 2 * (misfit + fields.shape[-1] * np.log(variance)) - folding.sum(axis=-1)


def has_run_out(variance: float, idle: int) -> bool:
    """Whether to stop, given the best fit's variance and the columns added in vain since."""
    return variance <= _LEAST_VARIANCE or idle >= max(_PATIENCE[0], _PATIENCE[1] * variance)


class ForwardSelection(Selection):
    """The selection for one target, in which each row is multiplied by its weight."""

    def __init__(self, design: Design, y: Array, width: int, weights: Array) -> None:
        self.y = np.maximum(y, 0).astype(float)
        weights = weights / np.sqrt(np.mean(self.y * weights**2))
        self.amplitude = amplitude_of(self.y) * weights
        super().__init__(design, weights, width)

    def run(self, most_steps: int, scores: Array | None, known: Array | None) -> Forward:
        """Add columns, and return the signal with the lowest penalised loss.

        If the design has an offset, every support holds it, so that the means of the columns do not
        matter. ``scores``, if given, rank the columns to begin from. The selection ends once its
        best support holds the ``known`` one, of a candidate that has been refitted.
        """
        design, beam = self.design, self._first_beam(scores)
        price = np.log(design.n_features) + design.entry_dof / 2 * np.log(design.shape[0])
        spread = self.amplitude.var()
        best, first_size, losses = beam, beam.size, [self._misfit(beam)]
        for _ in range(most_steps - 1):
            variance = float(variance_around(best.targets[:1] - best.residuals[:1])[0])
            if has_run_out(variance, beam.size - best.size):
                break
            if beam.size >= _PATIENCE[1] and losses[-1] > spread / 2:  # a constant does as well
                break
            if known is not None and np.isin(known, best.supports[0]).all():
                break
            if (grown := self.forward(beam)) is None:
                break
            unsure = variance > SURE
            if unsure:
                grown = best_of([grown, self._reversed(grown)], self.width)
            if unsure and beam is best and grown.losses[0] + price > best.losses[0]:
                grown = best_of([grown, *self._where_unsure(best)], self.width)
            beam = grown
            losses.append(self._misfit(beam))
            if beam.losses[0] + price * beam.size < best.losses[0] + price * best.size:
                best = beam
        steps = best.size - first_size + 1
        promising = steps > 1 or losses[0] < spread
        return Forward(best.signal(design), np.array(losses[:steps]), promising)

    def _first_beam(self, scores: Array | None) -> Beam:
        """Fit the columns that are largest where y is, each with its own signs for the field's."""
        design, columns = self.design, self.columns
        n, m = design.n_features, design.shape[0]
        offset = n + np.flatnonzero(self.allowed[n:])
        constant = columns[offset[:1]] if len(offset) else np.zeros((1, m))
        constant = constant / np.sqrt(row_energy(constant) + 1e-100)
        scores = self._energy_scores(constant) if scores is None else scores
        scores = np.where(self.allowed[:n], scores[:n], -np.inf)
        first = np.flatnonzero(largest(scores[None], self.width)[0] & self.allowed[:n])
        fields = columns[first] - columns[first] @ constant.conj().T * constant
        supports = extended(offset, first)
        beam = self.fit(supports, self.amplitude * phase(fields))
        if len(offset) == 0:
            return beam
        # A large offset gives the field one sign throughout.
        level = self.forward(self.fit(offset[None], self.amplitude * phase(constant)))
        return beam if level is None else best_of([beam, level], self.width)

    def _energy_scores(self, constant: Array) -> Array:
        """Return the share of each column's energy, about its mean, that is in the bright rows."""
        columns, brightness = self.columns, bounded_weights(self.y, BRIGHT)
        means, bright_means = columns.correlate(constant * [np.ones_like(brightness), brightness])
        energy = self.design.energy((brightness * columns.weights**2)[None])[0]
        energy -= 2 * (means * bright_means.conj()).real
        energy += abs2(means) * (abs2(constant[0]) @ brightness)
        return energy / np.maximum(columns.energy - abs2(means), 1e-6 * columns.energy + 1e-100)

    def _reversed(self, beam: Beam) -> Beam:
        """Fit the beam again with the other sign where its last columns act.

        A column that acts on few rows explains their amplitude either way, and its gain shows only
        the way that keeps their signs.
        """
        shares = self.columns[beam.supports[:, -1]] * beam.values[:, -1:]
        fields = beam.targets - beam.residuals - _REVERSAL * shares
        return self.fit(beam.supports, self.amplitude * phase(fields))

    def _where_unsure(self, beam: Beam) -> list[Beam]:
        """Add to the best support the columns that act where its signs are least sure.

        Rows that no chosen column reaches have a mean of 0, so no column has a gain there.
        """
        columns, support = self.columns, beam.supports[0]
        added, means = self.acting_on(self.amplitude**2 - abs2(beam.targets[0]), support)
        sizes = np.sqrt(abs(means) / abs2(columns[added]).max(axis=1))
        fields = beam.targets[0] - beam.residuals[0] + sizes[:, None] * columns[added]
        return self.fit_all(extended(support, added), self.amplitude * phase(fields))

    def _misfit(self, beam: Beam) -> float:
        return float(np.mean((abs(beam.targets[0] - beam.residuals[0]) - self.amplitude) ** 2))

    def _fit(self, supports: Array, chosen: Array, targets: Array) -> Beam:
        inverse = np.linalg.inv(self.columns.gram(chosen))
        for _ in range(EM_STEPS):
            values, fields = self._least_squares(chosen, inverse, targets)
            targets = expected_fields(self.amplitude, fields)
        losses = negative_log_likelihood(self.amplitude, fields)
        return Beam(supports, values, targets, targets - fields, losses)
