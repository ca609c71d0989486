"""Floating selection: refit a sparse signal by forward and backward steps around its size.

Steps forward and then back exchange columns, several at once if need be. Each support is fitted by
Gauss-Newton under the learnt noise, and ranked by its description length. The supports that were
met on the way show which columns y cannot choose between.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._design.design import Design
from .._detector import Measurements
from .._loss import rounding_level
from .._problem import FAR, Ambiguity
from .._refine.newton import MOST_COLUMN_ENTRIES, curvature, downhill, field_of, jacobian
from .._score import CHANCE_NATS, choice_nats, count_dof, fit_nats
from .._utils import Array, abs2, blocks, largest, lazy, phase, row_energy
from .beam import CANDIDATES, Beam, Selection, best_of, extended, ridged

_MOST_ROUNDS, _NEWTON_STEPS = 40, 3
# A support must save this many nats to count as better. The offset costs twice that.
LEAST_SAVING = 0.5
# The noise is learnt again while a fit lowers the squared residual below this share.
SETTLED = 0.98
#: What makes a support inadmissible costs this many nats for each row.
FAULT = 100.0
# Each row gets at least this share of the mean weight, so that a dark one still ranks columns.
_FAINTEST_ROW = 0.01
# Up to this many columns are exchanged at once, and one more where supports nearly tie.
_DEPTH = 2
# Where every single exchange loses more than this many nats, no column has a substitute.
_CLEAR = 60.0
# From this variance inflation factor on, two columns may act only as a pair.
_INFLATED = 10.0
# Pairs are sought among this many columns.
_MOST_PAIRED = 640
# Columns are tried for dropping if the amplitudes show less than this share of their energy.
_UNSEEN = 0.1
# A column is tried for adding if its rows have this many times the mean squared residual.
_HEAVY = 2.0
# At most this many exchanges for columns in the span of the support are ranked.
_MOST_TIES = 4096
# A fit is close if it leaves less than this share of the variance of the amplitudes.
_CLOSE = 0.1
# A fit that leaves more than this share would take any number of columns, so it gets only so many.
ROUGH, MOST_ROUGH = 0.5, 32
# Supports that nearly tie crowd each other out of a narrow beam, so they get one this wide.
_WIDE = 16
# A column is named if it has at least this share of the largest squared change.
_NAMED = 0.1


class Selected(NamedTuple):
    """The result of floating selection."""

    signal: Array
    ambiguity: Ambiguity


def floating_selection(
    design: Design,
    measurements: Measurements,
    signal: Array,
    width: int,
    size: int | None = None,
    known: Selected | None = None,
) -> Selected:
    """Return the best signal near this one for one target, with ``size`` columns of X if given.

    A selection that arrives at the ``known`` result of an earlier one ends there.
    """
    depth, ambiguity = _DEPTH, Ambiguity()
    met: set[frozenset[int]] = set()
    for _ in range(_MOST_ROUNDS):
        if not 0 < abs(signal).sum() < np.inf:
            break
        if known is not None and _are_same(signal, known.signal):
            return known
        selection = _FloatingSelection(design, measurements, signal, width, size)
        improved = selection.has_moved()
        if not improved:
            # Each of two supports can be the better one under the noise that the other leaves.
            met.add(frozenset(selection.best.supports[0]))
            improved = selection.improve(depth) and frozenset(selection.best.supports[0]) not in met
        signal = selection.best.signal(design)
        if improved:
            continue
        ambiguity = find_ambiguity(
            design, selection.best, [*selection.beams.values(), *selection.others]
        )
        if depth > _DEPTH or not selection.is_promising or not selection.has_near_ties():
            break
        width, depth = max(width, _WIDE), depth + 1
    return Selected(signal, ambiguity)


def row_weights(slope: Array) -> Array:
    """Return the weights under which least squares on the field is like a loss with this slope."""
    return np.sqrt(abs2(slope) + _FAINTEST_ROW * abs2(slope).mean() + 1e-30)


def _are_same(first: Array, second: Array) -> bool:
    """Whether a signal is near a refitted one, and has its columns and at most one more."""
    near = squared_changes(np.array([second, first])).sum() < (FAR / 2) ** 2
    return bool(near and first[second != 0].all() and np.count_nonzero(first[second == 0]) <= 1)


def _flipped_at_peaks(field: Array, columns: Array) -> Array:
    """Negate a real field, for each column, from that column's peak down to where the field is 0.

    A smooth field can have the wrong sign between two of its zeros, and still fit closely.
    """
    order = np.argsort(-abs(columns - np.median(columns, axis=1, keepdims=True)), axis=1)
    along = field[order[:, : len(field) // 2 + 1]]
    crossed = np.logical_or.accumulate(along * along[:, :1] < 0, axis=1)
    ends = np.where(crossed, 0, abs(along)).argmin(axis=1)
    return np.where(np.argsort(order, axis=1) < ends[:, None], -field, field)


class _FloatingSelection(Selection):
    """The selection under one loss, which is learnt from the signal that it sets out from."""

    def __init__(
        self,
        design: Design,
        measurements: Measurements,
        signal: Array,
        width: int,
        size: int | None,
    ) -> None:
        field = design.forward(signal[None].astype(design.signal_dtype))
        self.loss, self.size = measurements.law.learnt_loss(field), size
        slope, gap = self.loss.linearise(field)
        super().__init__(design, row_weights(slope[0]), width)
        #: The mean squared gap that rounding leaves, and the one that no fit at all does.
        self.rounding = (rounding_level(design) * max(float(abs(signal).sum()), 1)) ** 2
        self.spread = float(measurements.law.spread()[0]) + self.rounding
        dof = count_dof(design, np.count_nonzero(signal[None], axis=1))
        self.rows, self.count = self.loss.effective_rows(field, dof), self.loss.count_binding(field)
        self.first_misfit = float(row_energy(gap)[0]) / design.shape[0]
        if self.roughness > ROUGH:
            self.most = min(self.most, max(MOST_ROUGH, size or 0))
        self.best = self.fit(np.flatnonzero(signal)[None], field * self.columns.weights)
        #: The best supports of each size so far.
        self.beams = {self.best.size: self.best}
        #: All candidates of the first size that single changes gave, however many tie.
        self.others: list[Beam] = []

    @property
    def roughness(self) -> float:
        """The share of the variance of the amplitudes that the signal leaves."""
        return self.first_misfit / self.spread

    @property
    def is_promising(self) -> bool:
        """Whether the fit is close and small enough for more than single steps to be worthwhile."""
        return self.roughness < _CLOSE and self.best.size <= MOST_ROUGH

    @property
    def lead(self) -> float:
        """The nats by which the best support beats all others of its size."""
        others = self.beams[self.best.size].losses[1:]
        return float(others.min(initial=np.inf) - self.best.losses[0])

    def has_moved(self) -> bool:
        """Whether the first fit is so much closer than the signal that the noise is learnt anew."""
        field = self.best.targets - self.best.residuals
        misfit = np.mean(self._linearise(field)[1] ** 2)
        return bool(misfit + self.rounding < SETTLED * self.first_misfit)

    def improve(self, depth: int) -> bool:
        """Exchange ever more columns, until a better support is found. Return whether one is."""
        start = self.best
        self._flip_signs(start)
        self._exchange(start)
        self._drop_with_signs(start)
        self._walk(self.backward, self.beams[start.size], 1)
        if self.first_misfit < self.rounding:  # only another exact fit could do as well
            return self.best is not start
        self._walk(self.forward, self.best, 1)
        if self.best is start:
            self._add_with_signs(start)
        for count in range(2, depth + 1):
            if self.best is start and self.is_promising and self.lead < _CLEAR:
                self._exchange_several(count)
        if self.best is start and self.is_promising and self.inflation.max() > _INFLATED:
            self._exchange_pairs(start)
        return self.best is not start

    def _exchange_several(self, count: int) -> None:
        """Go this many columns above the best size, as many below it, and back."""
        above = self._walk(self.forward, self.best, count)
        below = self._walk(self.backward, above, above.size - self.best.size + count)
        self._walk(self.forward, below, self.best.size - below.size)

    def _exchange_pairs(self, beam: Beam) -> None:
        """Try pairs of nearly equal columns, among those that lie nearest the support's span."""
        count = min(_MOST_PAIRED, MOST_COLUMN_ENTRIES // self.design.shape[0])
        nearest = largest(self.inflation[None], count)[0] & (self.inflation > 0)
        pairs = self.columns.nearest_pairs(np.union1d(np.flatnonzero(nearest), beam.supports[0]))
        for base in self._bases_for_pairs(beam):
            if self.best is beam and (above := self.forward_pair(base, pairs)) is not None:
                self._enter(above)
        if self.best is beam and (above := self.beams.get(beam.size + 1)) is not None:
            self._walk(self.backward, above, 1)

    def _bases_for_pairs(self, beam: Beam) -> list[Beam]:
        """Return the best support, and the same without one and both of its most alike columns."""
        if beam.size < 2:
            return [beam]
        inverse = np.linalg.inv(self.columns.gram(self.columns[beam.supports[:1]]))[0]
        partial = np.triu(abs2(inverse) / abs(np.outer(*[inverse.diagonal()] * 2)), 1)
        pair = np.unravel_index(partial.argmax(), partial.shape)
        rests = [np.delete(beam.supports[:1], pair[:count], axis=1) for count in (2, 1)]
        return [*(self.fit(rest, beam.targets[:1]) for rest in rests if rest.size), beam]

    @lazy
    def inflation(self) -> Array:
        """The variance inflation factor of each column of X, beside those of the best support."""
        support = self.best.supports[:1]
        factors = self.columns.energy / self.columns.energy_outside(support)[0]
        factors[self.design.n_features :] = 0
        return factors * self.free_of(support[0])

    def has_near_ties(self) -> bool:
        """Whether an inexact fit leads by little, which on close columns may be more."""
        if self.first_misfit < self.rounding:
            return False
        return self.lead < (_CLEAR if self.inflation.max() > _INFLATED else CHANCE_NATS)

    def _walk(self, step: Callable[[Beam], Beam | None], beam: Beam, count: int) -> Beam:
        """Step until ``count`` steps in a row have found nothing better; return the last beam."""
        left = count
        for _ in range(2 * self.most if count > 0 else 0):
            if (moved := step(beam)) is None:
                break
            before, beam = self.best, self._enter(moved)
            left = left - 1 if self.best is before else 1
            if left == 0:
                break
        return beam

    def _enter(self, beam: Beam) -> Beam:
        """Merge a beam with the earlier ones of its size."""
        beam = self.beams[beam.size] = best_of([self.beams.get(beam.size, beam), beam], self.width)
        if beam.losses[0] < self.best.losses[0] - LEAST_SAVING:
            self.best = beam
        return beam

    def _flip_signs(self, beam: Beam) -> None:
        """Fit the best support again with single entries negated, and with groups of them.

        Groups of columns that share few rows have a relative sign that y hardly shows. The second
        eigenvector of their overlaps orders the columns so that such groups are contiguous.
        """
        shares = self.columns[beam.supports[0]] * beam.values[0, :, None]
        field, overlaps = shares.sum(axis=0), abs(shares) @ abs(shares).T
        scale = (overlaps.sum(axis=1) + 1e-100) ** -0.5
        vectors = np.linalg.eigh(np.nan_to_num(overlaps * np.outer(scale, scale)))[1]
        order = np.argsort(vectors[:, max(beam.size - 2, 0)] * scale)
        negated = np.vstack([shares, shares[order].cumsum(axis=0)[1:-2]])
        # Only a flip that keeps the amplitudes about right can lead to a tie.
        fields = field - 2 * negated
        fields = fields[np.argsort(row_energy(abs(fields) - abs(field)))[: self.width]]
        if self.design.field_dof == 1:
            strongest = beam.supports[0, np.argsort(-row_energy(shares))[: self.width]]
            peaks = self.columns[strongest] / self.columns.weights
            fields = np.vstack([fields, _flipped_at_peaks(field / self.columns.weights, peaks)])
        supports = beam.supports[:1].repeat(len(fields), axis=0)
        self._enter_all(supports, abs(field) * phase(fields))

    def _drop_with_signs(self, beam: Beam) -> None:
        """Drop the most concentrated columns if they mostly turn their rows, or make outliers."""
        shares = self.columns[beam.supports[0]] * beam.values[0, :, None]
        binding = np.ones((1, 1), bool) if self.loss.binding is None else self.loss.binding
        order = np.argsort(row_energy(shares) ** 2 / (row_energy(abs2(shares)) + 1e-200))
        field, dropped = shares.sum(axis=0), shares[order[:-1]].cumsum(axis=0)
        change = (abs(field - dropped) - abs(field)) * binding
        seen = row_energy(change) / (row_energy(dropped) + 1e-100)
        if beam.size > 1 and seen[last := seen.argmin()] < _UNSEEN:
            rest = field - dropped[last]
            target = np.where(binding, abs(field) * phase(rest), rest)
            self._enter(self.fit(beam.supports[:1, order[last + 1 :]], target))

    def _add_with_signs(self, beam: Beam) -> None:
        """Add the columns that are large where the residual is, with the other sign at their peak.

        Where a heavy row has the wrong sign, it cancels the gain that the other rows show.
        """
        columns, support, misfit = self.columns, beam.supports[0], abs2(beam.residuals[0])
        added, means = self.acting_on(misfit, support)
        added = added[means > _HEAVY * misfit.mean()]
        if len(added) and beam.size < self.most:
            targets = beam.targets[:1].repeat(len(added), axis=0)
            targets[np.arange(len(added)), abs(columns[added]).argmax(axis=1)] *= -1
            self._enter(self.fit(extended(support, added), targets))

    def _exchange(self, beam: Beam) -> None:
        """Fit the best exchanges of one column, among all of them, in the best support.

        Dropping column j returns its part outside the others to the residual, and to the other
        columns their share of that part. Columns in the span of the support all tie; of those,
        the ones that leave the other entries smallest are fitted, and a typical one.
        """
        columns, support, values = self.columns, beam.supports[0], beam.values[0, :, None]
        inverse = np.linalg.inv(columns.gram(columns[support[None]]))[0]
        shares, variances = inverse @ columns.products(support), inverse.diagonal().real[:, None]
        outside = columns.energy_outside(support[None])[0]
        correlations = columns.correlate(beam.residuals[:1]) + shares.conj() * values / variances
        gains = abs2(correlations) / (outside + abs2(shares) / variances) - abs2(values) / variances
        free = self.free_of(support)
        spanned = free & (outside <= 2 * columns.rounding)
        best = largest(
            np.where(free & ~spanned, gains, -np.inf).reshape(1, -1), CANDIDATES * self.width
        )
        old, new = np.nonzero(best.reshape(gains.shape) & free & ~spanned)
        places, index = np.nonzero(abs(shares) * spanned > 1e-6)
        places, index = places[:_MOST_TIES], index[:_MOST_TIES]
        moved = values - values[places, 0] / shares[places, index] * shares[:, index]
        order = np.argsort(np.sqrt(abs(moved)).sum(axis=0))
        ends = np.unique(np.r_[order[: self.width], order[len(order) // 2 :][:1]])
        old, new = np.r_[old, places[ends]], np.r_[new, index[ends]]
        if len(old):
            supports = np.tile(support, (len(old), 1))
            supports[np.arange(len(old)), old] = new
            self._enter_all(supports, beam.targets[:1].repeat(len(old), axis=0))

    def _enter_all(self, supports: Array, targets: Array) -> None:
        """Fit candidates of the best one's size, and remember all that come close."""
        self.others += self.fit_all(supports, targets)
        self._enter(best_of(self.others, self.width))

    def _fit(self, supports: Array, chosen: Array, targets: Array) -> Beam:
        design, inverse = self.design, np.linalg.inv(self.columns.gram(chosen))
        values, fields = self._least_squares(chosen, inverse, targets)
        slope, gap = self._linearise(fields)
        inverse = np.linalg.inv(ridged(curvature(jacobian(design, chosen, slope), values)))
        misfit = row_energy(gap)
        for _ in range(_NEWTON_STEPS):
            step = (inverse @ downhill(design, chosen, slope * gap))[:, :, 0].view(values.dtype)
            new_fields = field_of(chosen, values + step)
            new_slope, new_gap = self._linearise(new_fields)
            before, misfit = misfit, np.fmin(row_energy(new_gap), misfit)
            better = misfit < before
            values[better] += step[better]
            for old, new in ((fields, new_fields), (slope, new_slope), (gap, new_gap)):
                old[better] = new[better]
            if (misfit > SETTLED * before).all():
                break
        residuals = slope * gap
        losses = self._criterion(supports, values, misfit)
        return Beam(supports, values, fields + residuals, residuals, losses)

    def _linearise(self, fields: Array) -> tuple[Array, Array]:
        slope, gap = self.loss.linearise(fields / self.columns.weights)
        return slope / self.columns.weights, gap

    def _criterion(self, supports: Array, values: Array, misfit: Array) -> Array:
        """Return the nats that describe y by each fit, with a penalty on what is not admissible."""
        design, size = self.design, np.array(supports.shape[1])
        own = supports < design.n_features
        dof = count_dof(design, size)
        nats = fit_nats(misfit / self.count, self.rows, dof, self.spread, self.rounding)
        nats += choice_nats(design.shape[1], size)
        nats += 2 * LEAST_SAVING * ~own.all(axis=1)
        count = own.sum(axis=1)
        faults = count == 0 if self.size is None else abs(count - self.size)
        if design.positive:  # up to the global sign
            faults = faults + np.minimum(*((own & (sign * values > 0)).sum(1) for sign in (1, -1)))
        return nats + faults * (FAULT * design.shape[0])


def find_ambiguity(design: Design, best: Beam, others: list[Beam]) -> Ambiguity:
    """Compare the best fit with those of the others that are within chance of it."""
    beams = [best.take(slice(1))]
    for beam in others:
        close = beam.losses < best.losses[0] + CHANCE_NATS
        if best.supports[0].max() < design.n_features:  # The offset replaces no column of X.
            close &= beam.supports.max(axis=1) < design.n_features
        beams.append(beam.take(close))
    index = np.unique(np.concatenate([beam.supports.ravel() for beam in beams]))
    values = np.vstack([_on_columns(beam, index) for beam in beams])
    own = index < design.n_features
    return ambiguity_among(design, index[own], values[:, own])


def ambiguity_among(design: Design, index: Array, values: Array) -> Ambiguity:
    """Compare the first row of values, which are on these columns of X, with the other rows."""
    if len(index) == 0:
        return Ambiguity()
    # Columns count by their size and by their spread, so that a large mean hides no other column.
    parts = blocks(len(index), design.max_length)
    spreads = np.concatenate([design.columns(index[part]).std(axis=1) for part in parts])
    both = squared_changes(values), squared_changes(values * spreads)
    changes = max(both, key=lambda one: one.sum(axis=1).max())
    distances = np.sqrt(changes.sum(axis=1))
    if distances.max() <= FAR:
        return Ambiguity()
    far = changes[(distances > FAR) & ((values != 0) != (values[0] != 0)).any(axis=1)]
    named = (far > _NAMED * far.max(axis=1, keepdims=True, initial=0)).any(axis=0)
    return Ambiguity(tuple(index[named].tolist()), float(distances.max()))


def _on_columns(beam: Beam, index: Array) -> Array:
    """Return the values of each fit, as a row with a place for each of these sorted columns."""
    values = np.zeros((len(beam.values), len(index)), beam.values.dtype)
    np.put_along_axis(values, np.searchsorted(index, beam.supports), beam.values, axis=1)
    return values


def squared_changes(values: Array) -> Array:
    """Return how each row's entries differ from the first's, at the best phase, over its energy."""
    turn = phase(values.conj() @ values[0])
    turned = values * np.where(turn == 0, 1, turn)[:, None]
    return abs2(turned - values[0]) / (row_energy(values[:1]) + 1e-100)
