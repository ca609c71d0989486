"""Floating selection: refit sparse signals by forward and backward steps around their size.

Steps forward and then back exchange groups, several at once if need be. Each support is fitted by
Gauss-Newton under the learnt loss, and ranked by the description length of all of its targets. The
fits that were met on the way show what y cannot choose between.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._data.design.design import Design
from ..._data.design.distances import FAR
from ..._data.design.rounding import rounding_level
from ..._stepwise.beam import CANDIDATES, Beam, Selection, best_of, joined
from ..._stepwise.prices import support_nats
from ..._utils import Array, abs2, lazy, row_energy
from ..criterion import CHANCE_NATS, count_dof, fit_nats
from ..law.detector import Measurements
from ..refine.jacobian import curvature, downhill, jacobian, sum_of_columns
from . import column_moves
from .signs import restarted_fields
from .ties import Ties, squared_changes, ties_of

# The noise is learnt at most this often.
_MOST_ROUNDS = 40
# Each support is fitted by this many Gauss-Newton steps.
_STEPS_PER_SUPPORT = 3
# A support must save this many nats to count as better. The offset costs twice that.
_LEAST_SAVING = 0.5
# The noise is learnt again while a fit lowers the squared residual below this share.
_SETTLED = 0.98
# What makes a support inadmissible costs this many nats for each value of y.
_FAULT_NATS = 100.0
# Each row gets at least this share of the mean weight, so that a dark one still ranks columns.
_FAINTEST_ROW = 0.01
# Up to this many groups are exchanged at once, and one more where supports nearly tie.
_DEPTH = 2
# Where every single exchange loses more than this many nats, no group has a substitute.
_CLEAR_NATS = 60.0
# From this variance inflation factor on, two columns may act only as a pair.
_INFLATED = 10.0
# A fit is promising if it leaves less than this share of the variance of y.
_PROMISING = 0.1
# A fit that leaves more than this share would take any number of columns, so it gets only so many.
_ROUGH = 0.5
_MOST_ROUGH_COLUMNS = 32
# Supports that nearly tie crowd each other out of a narrow beam, so they get one this wide.
_WIDTH_FOR_TIES = 16


class Selected(NamedTuple):
    """The signal of each target, their support as a mask of X's groups, and the fits that tie."""

    signals: Array
    support: Array
    ties: Ties


def floating_selection(
    design: Design,
    measurements: Measurements,
    signals: Array,
    width: int,
    size: int | None = None,
    known: Array | None = None,
    *,
    is_tall: bool = False,
) -> Selected | None:
    """Return the best signals near these on one support, with ``size`` groups of X if given.

    Returns None if it arrives at the ``known`` signals, of an earlier selection. On a tall table,
    a sample has had the thorough search. A move is then fitted only if the linearised model, which
    is accurate with so many rows, promises a gain or a tie.
    """
    depth = _DEPTH
    met: set[frozenset[int]] = set()
    for _ in range(_MOST_ROUNDS):
        if known is not None and all(map(_are_same, signals, known)):
            return None
        selection = FloatingSelection(design, measurements, signals, width, size, is_tall)
        improved = selection.has_moved() or selection.improves(depth, met)
        signals = selection.best.signals(design)
        if not np.isfinite(signals).all():
            break
        if improved:
            continue
        if is_tall or depth > _DEPTH:
            break
        if not (selection.is_promising and selection.has_near_ties()):
            break
        width = max(width, _WIDTH_FOR_TIES)
        depth = depth + 1
    support = np.zeros(len(selection.allowed), bool)
    support[selection.best.supports[0]] = True
    others = [*selection.beams.values(), *selection.others]
    return Selected(
        signals=signals,
        support=support[: selection.columns.n_groups],
        ties=ties_of(design, selection.best, others),
    )


def row_weights(slopes: Array) -> Array:
    """Return the weights under which least squares on a field is like losses with these slopes."""
    squares = abs2(slopes).mean(axis=0)
    return np.sqrt(squares + _FAINTEST_ROW * squares.mean() + 1e-30)


def _are_same(first: Array, second: Array) -> bool:
    """Whether a signal is near a refitted one, and has its columns and at most one more."""
    near = squared_changes(np.array([second, first])).sum() < (FAR / 2) ** 2
    return bool(near and first[second != 0].all() and np.count_nonzero(first[second == 0]) <= 1)


class FloatingSelection(Selection):
    """The selection under one loss, which is learnt from the signals that it sets out from."""

    def __init__(
        self,
        design: Design,
        measurements: Measurements,
        signals: Array,
        width: int,
        size: int | None,
        is_tall: bool,
    ) -> None:
        law = measurements.law
        fields = design.forward(signals.astype(design.signal_dtype))
        self.measurements = measurements
        self.loss = law.learnt_loss(fields)
        self.size = size
        slope, gap = self.loss.linearise(fields)
        super().__init__(design, row_weights(slope), width, len(signals))
        self.is_tall = is_tall
        if self.is_tall and size is None:
            self.least_gain = 0.0
        # For each target: its binding rows, how many of them count, and three mean squared gaps.
        self.n_binding = self.loss.count_binding(fields)
        self.rows = self.loss.effective_rows(
            fields, count_dof(design, np.count_nonzero(signals, 1))
        )
        self.rounding = (rounding_level(design) * np.maximum(abs(signals).sum(axis=1), 1)) ** 2
        self.total_variance = law.total_variance() + self.rounding
        self.first_misfit = row_energy(gap).astype(float) / self.n_binding
        if self.roughness > _ROUGH and size is None:
            forced = self.columns.sizes[self.columns.forced].sum()
            self.most_columns = min(self.most_columns, _MOST_ROUGH_COLUMNS + forced)
        self.best = self.fit(
            self._first_support(signals)[None], fields[None] * self.columns.weights
        )
        #: The best supports of each size so far.
        self.beams = {self.best.size: self.best}
        #: All candidates of the first size that single changes gave, however many tie.
        self.others: list[Beam] = []

    @lazy
    def roughness(self) -> float:
        """The share of the variance of y that the typical signal leaves."""
        return float(np.median(self.first_misfit / self.total_variance))

    @property
    def is_exact(self) -> bool:
        return bool((self.first_misfit < self.rounding).all())

    @property
    def is_promising(self) -> bool:
        """Whether the fit is close and small enough for more than single steps to be worthwhile."""
        return self.roughness < _PROMISING and self.best.size <= _MOST_ROUGH_COLUMNS

    @property
    def lead(self) -> float:
        """The nats by which the best support beats all others of its size."""
        others = self.beams[self.best.size].losses[1:]
        return float(others.min(initial=np.inf) - self.best.losses[0])

    @lazy
    def inflation(self) -> Array:
        """The variance inflation factor of each free column of X, beside the best support."""
        columns, support = self.columns, self.best.supports[:1]
        factors = columns.energy / columns.energy_outside(support)[0]
        factors[self.design.n_features :] = 0
        return factors * columns.groups.columns_of(self.unused(support[0]))

    def unused(self, support: Array) -> Array:
        """Mask the groups that could take the place of one in a support."""
        free = self.allowed.copy()
        free[support] = False
        return free

    def has_moved(self) -> bool:
        """Whether the first fit is so much closer than the start that the noise is learnt anew."""
        misfit = row_energy(self._linearise(self.best.fields[0])[1]) / self.n_binding
        ratios = (misfit + self.rounding) / (self.first_misfit + self.rounding)
        return bool(np.log(ratios).mean() < np.log(_SETTLED))

    def has_near_ties(self) -> bool:
        """Whether an inexact fit leads by little, which on close columns may be more."""
        if self.is_exact:
            return False
        return self.lead < (_CLEAR_NATS if self.inflation.max() > _INFLATED else CHANCE_NATS)

    def improves(self, depth: int, met: set[frozenset[int]]) -> bool:
        """Move to a better fit, and return whether it is worth learning the noise of.

        Each of two supports can be the better one under the noise that the other leaves. So a
        support that has been ``met`` must win by more than chance.
        """
        start = self.best
        met.add(frozenset(start.supports[0]))
        self._move(depth)
        is_new = frozenset(self.best.supports[0]) not in met
        is_same = frozenset(self.best.supports[0]) == frozenset(start.supports[0])
        return is_new or (is_same and self.best.losses[0] < start.losses[0] - CHANCE_NATS)

    def _move(self, depth: int) -> None:
        """Exchange ever more groups, until a better support is found."""
        start = self.best
        if self.is_scalar:
            self._try_single_columns(start)
        else:
            if not self.is_tall:
                self._restart_signs(start)
            self._exchange(self.best)
        self._walk(self.backward, self.beams[start.size], count=1)
        if self.is_exact and self.size is None:  # Only another exact fit could do as well.
            return
        self._walk(self.forward, self.best, count=1)
        if self.is_tall:
            return
        for count in range(2, depth + 1):
            if self.best is start and self.is_promising and self.lead < _CLEAR_NATS:
                self._exchange_several(count)
        may_need_pairs = self.best is start and self.is_scalar and self.is_promising
        if may_need_pairs and self.inflation.max() > _INFLATED:
            self._exchange_pairs(start)

    def _try_single_columns(self, start: Beam) -> None:
        """Negate, turn, exchange, add and drop single columns of one target."""
        if not self.is_tall:
            self._enter_all(column_moves.with_other_signs(self, start))
        self._enter_all(column_moves.with_other_phases(self, start))
        self._enter_all(column_moves.exchanges(self, start, self.unused(start.supports[0])))
        if self.is_tall and not self.is_exact:
            self._enter_fits(column_moves.with_rare_column(self, start, self.loss))
        if not self.is_tall:
            self._enter_fits(column_moves.without_sign_changers(self, start, self.loss.binding))

    def _first_support(self, signals: Array) -> Array:
        """Return the groups of the signals, or the strongest if whole groups would be too many."""
        columns = self.columns
        support = columns.groups_of(signals)
        if len(support) == 0:
            return self.allowed.argmax(keepdims=True)
        if self.is_scalar:
            return support
        energy = columns.groups.sums(abs2(signals).sum(axis=0))
        energy[columns.forced] = np.inf
        support = support[np.argsort(-energy[support], kind="stable")]
        count = np.count_nonzero(columns.sizes[support].cumsum() <= self.most_columns)
        return np.sort(support[: max(min(count, self.most_groups), len(columns.forced), 1)])

    def _restart_signs(self, beam: Beam) -> None:
        """Fit each target again from random signs. Keep the better fits, and note distant ties."""
        if self.is_exact:
            return
        weights = self.columns.weights
        amplitude = self.measurements.law.amplitudes(beam.fields[0] / weights) * weights
        restarted = restarted_fields(self.columns, beam, amplitude)
        closest, distant = (self.fit(beam.supports[:1], fields[None]) for fields in restarted)
        best = beam.take(slice(1))
        best = best.with_fits_of(closest, closest.nats < best.nats)
        tied = best.with_fits_of(distant, distant.nats < best.nats + CHANCE_NATS)
        self.others += [best, tied._replace(losses=best.losses + _LEAST_SAVING)]
        self._enter(best)

    def _exchange(self, beam: Beam) -> None:
        """Fit the best support without each of its groups, and then with another instead."""
        support = beam.supports[0]
        places = np.flatnonzero(~self.columns.is_forced[support])
        if len(places) > CANDIDATES * self.width:  # Only the weakest are likely to have a rival.
            inverse = self.columns.gram_inverse(self.columns[beam.members[:1]])
            losses = self.columns.losses(beam.supports[:1], inverse, beam.values[:1])[0]
            places = places[np.argsort(losses[places])[: CANDIDATES * self.width]]
        if len(places) == 0 or beam.size == 1:
            return
        rests = np.array([np.delete(support, place) for place in places])
        without = joined(self.fit_all(rests, beam.goals[:1].repeat(len(rests), axis=0)))
        free = self.free_of(rests) & self.unused(support)
        gains = np.where(free, self._gains(without) - self.value_prices, -np.inf)
        usable = free.any(axis=1)
        supports = np.column_stack([rests, gains.argmax(axis=1)])[usable]
        self._enter_all((supports, beam.goals[:1].repeat(len(supports), axis=0)))

    def _exchange_several(self, count: int) -> None:
        """Go this many groups above the best size, as many below it, and back."""
        above = self._walk(self.forward, self.best, count)
        below = self._walk(self.backward, above, above.size - self.best.size + count)
        self._walk(self.forward, below, self.best.size - below.size)

    def _exchange_pairs(self, beam: Beam) -> None:
        """Try pairs of nearly equal columns, among those that lie nearest the support's span."""
        pairs = column_moves.likely_pairs(self, beam, self.inflation)
        self._enter_fits(column_moves.with_pairs(self, beam, pairs))
        if self.best is beam and beam.size + 1 in self.beams:
            self._walk(self.backward, self.beams[beam.size + 1], count=1)

    def _walk(self, step: Callable[[Beam], Beam | None], beam: Beam, count: int) -> Beam:
        """Return the beam after ``count`` steps. A step to a better support is followed by one."""
        if count <= 0:
            return beam
        for _ in range(2 * self.most_groups):
            moved = step(beam)
            if moved is None:
                break
            before = self.best
            beam = self._enter(moved)
            count = count - 1 if self.best is before else 1
            if count == 0:
                break
        return beam

    def _enter(self, beam: Beam) -> Beam:
        """Merge a beam with the earlier ones of its size, and return the best of those."""
        beam = self.beams[beam.size] = best_of([self.beams.get(beam.size, beam), beam], self.width)
        if beam.losses[0] < self.best.losses[0] - _LEAST_SAVING:
            self.best = beam
        return beam

    def _enter_fits(self, trials: column_moves.Trials | None) -> None:
        """Fit any trials, and merge the best of them."""
        if trials is not None and len(trials[0]):
            self._enter(self.fit(*trials))

    def _enter_all(self, trials: column_moves.Trials) -> None:
        """Fit candidates of the first size, and remember all that come close."""
        if len(trials[0]):
            self.others += self.fit_all(*trials)
            self._enter(best_of(self.others, self.width))

    def _fit(self, supports: Array, index: Array, chosen: Array, goals: Array) -> Beam:
        """Return the fits of a few Gauss-Newton steps, with a row for each target and support."""
        design, shape = self.design, goals.shape
        values, fields = self._least_squares(chosen, self.columns.gram_inverse(chosen), goals)
        values = values.reshape(-1, values.shape[2])
        fields = fields.reshape(-1, shape[2])
        chosen = chosen if self.n_targets == 1 else chosen.repeat(self.n_targets, axis=0)
        residuals, misfit = self._descend(chosen, values, fields)
        values = values.reshape(*shape[:2], -1)
        residuals = residuals.reshape(shape)
        misfit = misfit.reshape(shape[:2]) / self.n_binding
        dof = count_dof(design, self.columns.sizes[supports].sum(axis=1, keepdims=True))
        nats = fit_nats(misfit, self.rows, dof, self.total_variance, self.rounding)
        if design.positive and self.is_scalar:  # A group or another target may need the column.
            is_free = (index < design.n_features) & ~self.columns.is_forced[index]
            entries = values * is_free[:, None]
            negative = np.minimum((entries > 0).sum(axis=2), (entries < 0).sum(axis=2))
            nats += negative * (_FAULT_NATS * design.shape[0])
        return Beam(
            supports=supports,
            members=index,
            values=values,
            goals=fields.reshape(shape) + residuals,
            residuals=residuals,
            variances=(misfit + self.rounding) * self.n_binding / self.rows,
            nats=nats,
            losses=nats.sum(axis=1) + self._price(supports),
        )

    def _descend(self, chosen: Array, values: Array, fields: Array) -> tuple[Array, Array]:
        """Improve values and their fields in place. Return the residuals and the misfits."""
        design = self.design
        slope, gap = self._linearise(fields)
        inverse = self.columns.invert(curvature(jacobian(design, chosen, slope), values))
        misfit = row_energy(gap)
        for _ in range(_STEPS_PER_SUPPORT):
            step = (inverse @ downhill(design, chosen, slope * gap))[:, :, 0].view(values.dtype)
            new_fields = sum_of_columns(chosen, values + step)
            new_slope, new_gap = self._linearise(new_fields)
            before = misfit
            misfit = np.fmin(row_energy(new_gap), misfit)
            better = misfit < before
            values[better] += step[better]
            for old, new in ((fields, new_fields), (slope, new_slope), (gap, new_gap)):
                old[better] = new[better]
            if (misfit > _SETTLED * before).all():
                break
        return slope * gap, misfit

    def _linearise(self, fields: Array) -> tuple[Array, Array]:
        """Return the slope and the gap at weighted fields, whose rows cycle through the targets."""
        weights = self.columns.weights
        slope, gap = self.loss.linearise(fields.reshape(-1, self.n_targets, len(weights)) / weights)
        return slope.reshape(fields.shape) / weights, gap.reshape(fields.shape)

    def _price(self, supports: Array) -> Array:
        """Return the nats that name each support, with a penalty on what is not admissible."""
        design, columns = self.design, self.columns
        count = (supports < columns.n_groups).sum(axis=1)
        forced = columns.is_forced[supports].sum(axis=1)
        nats = support_nats(design, np.array(supports.shape[1] - len(columns.forced)))
        nats = nats + 2 * _LEAST_SAVING * (count < supports.shape[1])
        faults = len(columns.forced) - forced + (count == 0)
        if self.size is not None:  # A forced group of zero columns counts too.
            faults += abs(count + len(design.groups.forced) - len(columns.forced) - self.size)
        return nats + faults * (_FAULT_NATS * design.shape[0] * self.n_targets)
