"""Refit candidates by floating selection of whole groups, on one support for all of their targets.

Each support is fitted by Gauss-Newton under the learnt noise, and ranked by the description length
of all targets together. The moves drop a group, add one, exchange one, or restart from other signs.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._design.design import Design
from .._design.properties import Properties
from .._detector import Measurements
from .._loss import amplitude_residual, rounding_level
from .._problem import FAR, Candidate, Estimates, Structure, SupportSize, most_entries, signals_of
from .._score import CHANCE_NATS, rescored, value_nats
from .._stepwise.beam import CANDIDATES
from .._stepwise.floating import FAULT, LEAST_SAVING, MOST_ROUGH, ROUGH, SETTLED, ambiguity_among
from .._stepwise.grouped_columns import GroupedColumns
from .._utils import Array, abs2, amplitude_of, blocks, gaussian, log_choose, phase, row_energy
from .newton import MOST_ROUNDS, newton_step
from .offset import designs_to_try, may_have_offset

_NEWTON_STEPS = 6
# The noise is learnt again before any move, if a fit has changed a field by more than this share.
_STILL = FAR / 4
# So many restarts on a fixed support take so many reflections, and then so many projections.
_RESTARTS, _REFLECTIONS, _PROJECTIONS = 16, 60, 15


class _Fit(NamedTuple):
    """The fits of all targets on one support, with one row for each."""

    groups: Array
    signals: Array
    fields: Array
    #: The change of each field that would close its gap, in units of its noise.
    descent: Array
    #: The nats that describe each target's residual, and their sum with those of the support.
    nats: Array
    criterion: float


def group_refit(
    properties: Properties,
    structure: Structure,
    measurements: Measurements,
    candidates: list[Candidate],
    size: SupportSize | None = None,
) -> list[Candidate]:
    """Return the best candidates near these, one for each target, on one support of groups."""
    for design in designs_to_try(properties):
        selection = _FloatingGroups(properties, design, structure, measurements, size)
        found = selection.run(candidates)
        if any(not one.offset or may_have_offset(design, one.score) for one in found):
            break
    return found


class _FloatingGroups:
    """The selection on one design. A support is a sorted array of the numbers of its groups."""

    def __init__(
        self,
        properties: Properties,
        design: Design,
        structure: Structure,
        measurements: Measurements,
        size: SupportSize | None,
    ) -> None:
        self.properties, self.design, self.structure = properties, design, structure
        self.measurements, self.size = measurements, size
        self.columns = GroupedColumns(design, np.ones(design.shape[0]), structure)
        self.n_groups, self.most = len(structure.forced), most_entries(design)
        self.forced = np.flatnonzero(structure.forced & (self.columns.sizes[: self.n_groups] > 0))
        self.spread = float(amplitude_of(measurements.y).var(axis=1).mean()) + 1e-12
        self.rng = np.random.default_rng(0)

    def run(self, candidates: list[Candidate]) -> list[Candidate]:
        """Learn the noise and take the first move that gains, until none does."""
        signals = signals_of(self.design, candidates)
        groups, fields = self._first_groups(signals), self.design.forward(signals)
        misfit = amplitude_residual(self.measurements.y, fields).min() ** 2
        if misfit > ROUGH * self.spread and self.size is None:
            self.most = min(self.most, MOST_ROUGH)
        # Each of two supports can be the better one under the noise that the other leaves.
        met: set[bytes] = set()
        for _ in range(MOST_ROUNDS + len(groups)):
            self.loss = self.measurements.law.learnt_loss(fields)
            best, others = self._fit(groups, signals, fields), list[_Fit]()
            if (row_energy(best.fields - fields) <= _STILL**2 * row_energy(best.fields)).all():
                met.add(groups.tobytes())
                if (better := self._first_gain(best, met, others)) is None:
                    return self._candidates(candidates, best, others)
                best = better
            groups, signals, fields = best[:3]
        return self._candidates(candidates, best, [])

    def _first_gain(self, best: _Fit, met: set[bytes], others: list[_Fit]) -> _Fit | None:
        """Return the first better fit that is new. The fits before it are added to ``others``."""
        for other in self._moves(best):
            is_new = other.groups is best.groups or other.groups.tobytes() not in met
            if is_new and other.criterion < best.criterion - LEAST_SAVING:
                return other
            others.append(other)
        return None

    def _first_groups(self, signals: Array) -> Array:
        """Return the forced groups, and as many of the signals' strongest as there is room for."""
        sizes = self.columns.sizes
        energy = np.bincount(self.columns.labels, abs2(signals).sum(axis=0)) * (sizes > 0)
        energy[self.forced] = np.inf
        order = np.argsort(-energy, kind="stable")[: max(np.count_nonzero(energy), 1)]
        order = order if energy.any() else sizes.argmax(keepdims=True)
        count = max(np.sum(sizes[order].cumsum() <= self.most), len(self.forced), 1)
        return np.sort(order[:count])

    def _moves(self, best: _Fit) -> Iterator[_Fit]:
        """Yield the fits that one move leads to, with the likeliest to be better first."""
        weakest = self._weakest(best) if len(best.groups) > 1 else best.groups[:0]
        yield from (self._without(best, group) for group in weakest[:1])
        yield from self._with_other_signs(best)
        yield from self._additions(best, CANDIDATES)
        power = abs2(best.signals[:, : self.design.n_features]).sum(axis=0)
        # Only on correlated columns can a strong group have a substitute.
        for group in weakest if self.properties.is_correlated(power) else weakest[:CANDIDATES]:
            yield (rest := self._without(best, group))
            yield from self._additions(rest, 1, group)

    def _weakest(self, fit: _Fit) -> Array:
        """Order the groups that may be dropped, by their Wald statistic for each column."""
        index, whitening = self.columns.whitened(fit.groups[None])
        inverse, values = whitening[0].conj().T @ whitening[0], fit.signals[:, index[0]]
        noise = np.exp(fit.nats / self._free(fit.groups))
        groups, losses = np.setdiff1d(fit.groups, self.forced), []
        for group in groups:
            own = self.columns.labels[index[0]] == group
            part = values[:, own] / noise[:, None]
            solved = np.linalg.pinv(inverse[np.ix_(own, own)], hermitian=True) @ part.T
            losses.append(np.vdot(part.T, solved).real / own.sum())
        return groups[np.argsort(losses)]

    def _without(self, fit: _Fit, group: int) -> _Fit:
        groups = fit.groups[fit.groups != group]
        return self._fit(groups, self.columns.least_norm(groups, fit.fields), fit.fields)

    def _additions(self, fit: _Fit, count: int, barred: int | None = None) -> Iterator[_Fit]:
        """Yield the fits with one more group, for the few that promise most."""
        sizes, design = self.columns.sizes, self.design
        gains = self.columns.gains(fit.groups[None], fit.descent[None])[0]
        gains -= sizes * len(fit.fields) * design.entry_dof * np.log(design.shape[0]) / 2
        free = (sizes > 0) & (sizes <= self.most - sizes[fit.groups].sum())
        free[fit.groups] = False
        if barred is not None:
            free[barred] = False
        order = np.flatnonzero(free)[np.argsort(-gains[free], kind="stable")]
        for group in order[:count]:
            yield self._fit(np.sort(np.r_[fit.groups, group]), fit.signals, fit.fields)

    def _with_other_signs(self, fit: _Fit) -> Iterator[_Fit]:
        """Restart each target on its support. Yield the better fits, and then the distant ties."""
        parts = blocks(len(fit.fields), _RESTARTS * self.design.shape[0])
        ends = np.concatenate([self._restarted(fit, part) for part in parts], axis=1)
        for fields, slack in zip(ends, (0.0, CHANCE_NATS), strict=True):
            other = self._fit(fit.groups, self.columns.least_norm(fit.groups, fields), fields)
            taken = other.nats < fit.nats + slack
            nats = np.where(taken, other.nats, fit.nats)
            yield fit._replace(
                signals=np.where(taken[:, None], other.signals, fit.signals),
                fields=np.where(taken[:, None], other.fields, fit.fields),
                nats=nats,
                criterion=fit.criterion + min((nats - fit.nats).sum(), 0),
            )

    def _restarted(self, fit: _Fit, part: slice) -> Array:
        """Return each target's closest field from random signs, and the closest that is distant."""
        columns, index, own = self.columns, self.columns.members(fit.groups), fit.fields[part]
        basis, values = columns.basis(fit.groups[None]), abs(fit.signals[part][:, index])
        amplitude = amplitude_of(self.measurements[range(len(fit.fields))[part]].correct(own).y)
        values = np.where(values.any(axis=1, keepdims=True), values, len(index) ** -0.5)
        turns = phase(gaussian(self.rng, (_RESTARTS, 1, len(index)), self.design.signal_dtype))
        fields = (turns * values) @ columns[index]
        for _ in range(_REFLECTIONS):
            measured = amplitude * phase(fields)
            fields += 0.5 * (columns.project(basis, 2 * measured - fields) - measured)
        for _ in range(_PROJECTIONS):
            fields = columns.project(basis, amplitude * phase(fields))
        misfits = row_energy(abs(fields) - amplitude)
        overlaps = abs((fields * own.conj()).sum(axis=2))
        near = row_energy(fields) + row_energy(own) - 2 * overlaps < FAR**2 * row_energy(own)
        rows = np.array([misfits.argmin(axis=0), np.where(near, np.inf, misfits).argmin(axis=0)])
        return fields[rows, np.arange(len(own))].astype(self.design.dtype)

    def _fit(self, groups: Array, signals: Array, fields: Array) -> _Fit:
        """Run Gauss-Newton on a support, from these signals and their fields."""
        design, n = self.design, self.design.n_features
        support = np.zeros(signals.shape, bool)
        support[:, self.columns.members(groups)] = True
        rounding, before = rounding_level(design) ** 2, np.full(len(signals), np.inf)
        for _ in range(_NEWTON_STEPS):
            step = newton_step(design, self.loss, signals, fields, support)
            signals, fields = step[:2]
            if design.positive:  # up to the global sign
                turned = signals[:, :n].sum(axis=1) < 0
                signals[turned], fields[turned] = -signals[turned], -fields[turned]
                if (negative := signals[:, :n] < 0).any():
                    support[:, :n] &= ~negative
                    continue
            if ((step.misfit > SETTLED * before) | (step.misfit < rounding)).all():
                break
            before = step.misfit
        m, free = design.shape[0], self._free(groups)
        noise = np.nan_to_num(step.misfit.astype(float), nan=1.0) * m / free + 16 * rounding
        nats, descent = free / 2 * np.log(noise), step.descent / np.sqrt(noise)[:, None]
        return _Fit(groups, signals, fields, descent, nats, nats.sum() + self._price(groups))

    def _dof(self, groups: Array) -> int:
        return int(self.design.entry_dof * (self.columns.sizes[groups].sum() - 1) + 1)

    def _free(self, groups: Array) -> int:
        return max(self.design.shape[0] - self._dof(groups), 1)

    def _choice(self, groups: Array) -> float:
        """Return the nats that name the groups. Past half of them, a further one saves none."""
        total, count = self.n_groups - len(self.forced), len(groups) - len(self.forced)
        return float(log_choose(total + 1, np.array(min(count, (total + 1) // 2))))

    def _price(self, groups: Array) -> float:
        """Return the nats that name a support and its values, with a penalty on a wrong size."""
        m, count, dof = self.design.shape[0], int(np.sum(groups < self.n_groups)), self._dof(groups)
        # The nats of the residuals are relative to a variance of 1, and that of y is lower.
        values = value_nats(m, np.array(dof)) + dof / 2 * np.log(self.spread)
        faults = int(count == 0)
        if self.size is not None:
            excess = count + self.structure.forced.sum() - len(self.forced) - self.size.size
            faults += abs(excess) if self.size.exact else max(excess, 0)
        offset = 2 * LEAST_SAVING * (count < len(groups))
        each = values + FAULT * m * faults
        return self._choice(groups) + offset + len(self.measurements) * each

    def _candidates(
        self, given: list[Candidate], best: _Fit, others: list[_Fit]
    ) -> list[Candidate]:
        """Score the best fit, and compare it with those of the others that are within chance."""
        design, n, count = self.design, self.design.n_features, len(given)
        has_offset = best.groups[-1] == self.n_groups  # Otherwise it stands in for no group of X.
        ties = [
            self._tidied(one)
            for one in [best, *others]
            if one.criterion < best.criterion + CHANCE_NATS
            and (has_offset or one.groups[-1] < self.n_groups)
        ]
        choice = np.full(count, self._choice(best.groups) / count)
        fits = Estimates(ties[0], design.forward(ties[0]), choice=choice)
        chosen = np.isin(np.arange(self.n_groups), best.groups) | self.structure.forced
        index = np.flatnonzero(np.any(ties, axis=(0, 1))[:n])
        found = rescored(design, self.measurements, fits, given)
        for row, one in enumerate(found):
            ambiguity = ambiguity_among(design, index, np.array([tie[row, index] for tie in ties]))
            # An exact fit that others match proves nothing.
            score = one.score._replace(exact=one.score.exact and not ambiguity.distance)
            found[row] = one._replace(
                score=score,
                ambiguity=ambiguity,
                support=chosen[self.structure.labels],
                least_norm=True,
            )
        return found

    def _tidied(self, fit: _Fit) -> Array:
        """Return the signals of least norm with these fields, or else the positive part."""
        signals, n = fit.signals.copy(), self.design.n_features
        if self.design.positive:
            signals[:, :n] = np.maximum(signals[:, :n], 0)
        elif not self.columns.whitened(fit.groups[None])[1].any(axis=2).all():
            signals = self.columns.least_norm(fit.groups, fit.fields)
        return signals * (abs(signals) > 2 * rounding_level(self.design))
