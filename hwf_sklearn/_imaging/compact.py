"""The prior of an object that fills one or a few regions of its frame, of unknown shape."""

from dataclasses import dataclass
from typing import SupportsIndex

import numpy as np

from .._data.design.design import Design
from .._data.design.rounding import FINE_MISFIT, faintest_entry
from .._data.design.setup import Setup
from .._data.inputs.validation import RawMeasurements
from .._squares.criterion import describe
from .._squares.law.detector import Measurements
from .._squares.methods.base import Restarts
from .._squares.methods.candidate_maker import CandidateMaker
from .._squares.methods.solver import SolverMethod
from .._squares.plans.base import Plan, check_ranks, default_restarts
from .._squares.records.candidate import Candidate, Estimates, Ranking
from .._squares.records.prior import SPARSE, Prior
from .._squares.refine.newton import MOST_NEWTON_STEPS, Step, step_by_products, within_bounds
from .._squares.solvers.base import Starts
from .._squares.solvers.starts import random_starts
from .._squares.units.model import MeasurementModel
from .._utils import Array, abs2, count_axes, lazy, phase, row_energy
from .overflow import is_better_in_larger_box
from .shrinkwrap import TRIAL_PERIOD, Shrinkwrap, centring, count_unknowns, dilated, is_scattered

# The refinement takes this many steps on the amplitude loss, before it learns the kind of noise.
_AMPLITUDE_STEPS = 2
# It ends after so many steps in a row that gain less than this share of the noise.
_IDLE_STEPS = 3
_IDLE_GAIN = 0.003
_SHRINKWRAP_STEPS = 1500
_FURTHER_RESTARTS = 12
# A batch holds this many entries and restarts, since it runs long enough for the cache to matter.
_SHRINKWRAP_ENTRIES = 2**15
_WIDEST_SHRINKWRAP = 4
# With no candidate, the area begins at this multiple of the frame, so that it dwells on all of it.
_DWELL = 1.3
# It ends at a quarter of a box that is this many times narrower.
_NARROWEST = 2.5
# With a candidate, it goes through these multiples of that one's area, which may be too large.
_SWEEP = (1.15, 0.5)
# Getting there from the whole frame takes this share of the steps.
_LEAD_SHARE = 1 / 6


@dataclass(frozen=True)
class CompactRefinement:
    """Gauss-Newton on a support that drops insignificant entries, and grows at its edge.

    The iterate with the shortest description length is kept.
    """

    setup: Setup

    def __call__(self, design: Design, measurements: Measurements, signals: Array) -> Estimates:
        single = design.single
        for row in range(len(signals)):
            target = measurements[[row]]
            signal = signals[row : row + 1]
            signal[:] = self._centred(single, signal)
            noise = self._descend(single, target.single, signal)
            if noise < FINE_MISFIT and design.dtype != single.dtype:
                self._descend(design, target, signal)
            signal[:] = self._centred(single, signal)
        return Estimates(
            signals=signals, fields=design.forward(signals), dof=count_unknowns(design, signals)
        )

    def _descend(self, design: Design, measurements: Measurements, best: Array) -> float:
        """Refine the one row of ``best`` in place, and return the variance of its residual."""
        signal = best.astype(design.signal_dtype)
        fields = design.forward(signal)
        inside = signal != 0
        highest_gain = -np.inf
        noise = np.inf
        waited = 0
        for number in range(MOST_NEWTON_STEPS):
            law = measurements.law
            loss = law.search_loss(fields) if number < _AMPLITUDE_STEPS else law.learnt_loss(fields)
            step = step_by_products(design, loss, signal, fields, inside, None)
            signal, fields = within_bounds(
                design, Estimates(signals=step.signals, fields=step.fields)
            )[:2]
            size = np.count_nonzero(signal, axis=1)
            dof = count_unknowns(design, signal)
            described = describe(design, measurements, fields, size, dof)
            gain = described.gain[0] - highest_gain
            residual_dof = max(float(described.residual_dof[0]), 1)
            if gain > 0:
                best[:] = signal
                highest_gain = described.gain[0]
                noise = float(described.residual.variance[0])
            waited = 0 if gain > _IDLE_GAIN * residual_dof / 2 else waited + 1
            inside = self._significant(design, step._replace(signals=signal), residual_dof)
            if waited == _IDLE_STEPS or not inside.any():
                break
        return noise

    def _significant(self, design: Design, step: Step, residual_dof: float) -> Array:
        """Mask the significant entries, within the support or at its edge."""
        m = design.shape[0]
        lit = step.signals != 0
        weight = residual_dof / design.field_dof
        variance = float(step.misfit[0]) * m / residual_dof
        values = np.where(lit, step.signals, design.adjoint(step.descent) / weight)
        least = design.entry_dof * np.log(m) * variance / weight
        worth = abs2(values) > max(least, faintest_entry(design) ** 2)
        if design.positive:
            worth &= values > 0
        return worth & dilated(lit, self.setup.signal_shape, design)

    def _centred(self, quick: Design, signal: Array) -> Array:
        """Return the object in the middle of its frame, as far as y cannot see the move."""
        if not self.setup.symmetries.is_shift_invariant:
            return signal

        def moduli(row: Array) -> Array:
            return abs(quick.forward(row.astype(quick.signal_dtype)))

        shape = self.setup.signal_shape
        before = moduli(signal)
        for wrap in (True, False):
            picture = signal.reshape(shape)
            moved = np.roll(picture, centring(picture, wrap), range(len(shape))).reshape(1, -1)
            unseen = row_energy(moduli(moved) - before)[0] < 1e-9 * row_energy(before)[0]
            if unseen and not moved[:, ~quick.active].any():
                signal = moved
        return signal


class CompactPlan(Plan):
    """Shrinkwrap through all areas, and then slowly past the area of the best candidate."""

    prior = Prior(name="compact", selects_region=True)

    @lazy
    def maker(self) -> CandidateMaker:
        setup, design = self.setup, self.setup.design
        count = min(max(_SHRINKWRAP_ENTRIES // design.max_length, 1), _WIDEST_SHRINKWRAP)
        return CandidateMaker(
            setup=setup,
            design=design,
            prior=self.prior,
            refinement=CompactRefinement(setup),
            n_refined=count,
            tries_offset=False,
        )

    def initial(self) -> list[Restarts]:
        return self._restarts(self._ranks[: self.maker.n_refined])

    def uniqueness_check(self) -> list[Restarts]:
        return self._restarts(check_ranks(self.setup.design))

    def further(self) -> list[Restarts]:
        return self._restarts(self._ranks[self.maker.n_refined :])

    def can_improve(self, best: Candidate) -> bool:
        return not best.score.is_plausible

    def overflows(
        self, model: MeasurementModel, y: RawMeasurements, candidate: Candidate, seed: SupportsIndex
    ) -> bool:
        return is_better_in_larger_box(CompactPlan, model, y, candidate, seed)

    def estimates(self, measurements: Measurements, rankings: list[Ranking]) -> list[Candidate]:
        """Return the best candidates, as sparse ones where the region has fallen into points."""
        estimates = [ranking[0] for ranking in rankings]
        for target, best in enumerate(estimates):
            if is_scattered(best.coef, self.setup.signal_shape):
                estimates[target] = best._replace(prior=SPARSE)
        return estimates

    def _restarts(self, ranks: range) -> list[Restarts]:
        """Return these restarts in batches that are refined whole, which costs little more."""
        maker = self.maker
        method = SolverMethod(
            maker=maker,
            design=maker.design,
            make_starts=random_starts,
            make_solver=self._solver,
            max_iter=self._steps,
            period=TRIAL_PERIOD,
        )
        return [Restarts(method=method, ranks=ranks, batch_size=maker.n_refined)]

    @property
    def _ranks(self) -> range:
        count = self.maker.n_refined + default_restarts(self.setup.design, _FURTHER_RESTARTS)
        return range(self.limits.n_restarts or count)

    @property
    def _steps(self) -> int:
        return self.limits.max_iter or _SHRINKWRAP_STEPS

    def _areas(self, ranking: Ranking) -> Array:
        """Return the area of the support at each step."""
        design, steps = self.setup.design, self._steps
        rows = design.independent_rows
        most = max(min(self.setup.design.n_active, rows // design.entry_dof), 1)
        if ranking and ranking[0].prior.selects_region and ranking[0].score.explains:
            high, low = ranking[0].size * np.array(_SWEEP)
            lead = int(_LEAD_SHARE * steps) if high < most else 0
            areas = np.r_[np.geomspace(most, high, lead), np.geomspace(high, low, steps - lead)]
        else:
            least = most / 4 / _NARROWEST ** count_axes(self.setup.signal_shape)
            areas = np.geomspace(_DWELL * most, least, steps)
        return np.clip(areas, 1, most).astype(int)

    def _solver(self, design: Design, starts: Starts) -> Shrinkwrap:
        areas = np.array(
            [self._areas(starts.problem.rankings[target]) for target in starts.targets]
        )
        return Shrinkwrap(design, starts, self.setup, areas)

    def likelihood(self, measurements: Measurements) -> Array:
        """Return the root of the correlation of neighbours, which a shift-invariant y shows."""
        if not self.setup.symmetries.is_shift_invariant:
            return super().likelihood(measurements)
        y = np.maximum(measurements.y, 0)
        overlaps = y @ self._fringes.T / (y.sum(axis=1, keepdims=True) + 1e-30)
        return np.sqrt(abs(overlaps.real if self.setup.design.real else overlaps).mean(axis=1))

    @lazy
    def _fringes(self) -> Array:
        """The phase between two neighbouring columns, along each axis."""
        design = self.setup.design.single
        shape = self.setup.signal_shape
        fringes = []
        numbers = np.where(design.active, np.arange(len(design.active)), -1).reshape(shape)
        for axis in range(len(shape)):
            lines = np.moveaxis(numbers, axis, -1)
            pairs = np.stack([lines[..., :-1], lines[..., 1:]], axis=-1).reshape(-1, 2)
            for pair in pairs[pairs.min(axis=1) >= 0][:1]:
                first, second = design.columns(pair)
                fringes.append(phase(first.conj() * second))
        return np.array(fringes) if fringes else np.zeros((1, design.shape[0]))
