"""The refinement of a sparse signal: Gauss-Newton, with t-tests that add and drop entries."""

from dataclasses import dataclass

import numpy as np

from ..._data.design.design import Design, most_entries
from ..._data.design.rounding import FINE_MISFIT, rounding_level
from ..._utils import Array, abs2, largest, log_choose
from ..criterion import CHANCE_NATS, describe
from ..law.base import Loss
from ..law.detector import Measurements
from ..records.candidate import Estimates
from ..solvers.losses import amplitude_residual
from .exact import solve_exactly
from .newton import MOST_NEWTON_STEPS, Step, newton_step, within_bounds, working_copy

# The first pass goes on while each iteration lowers the residual below this share.
_LEAST_PROGRESS = 0.9
# No strict pass saves a fit that loses more than this many nats, in all and for each row.
_HOPELESS_NATS = 50
_HOPELESS_NATS_PER_ROW = 0.25
# An entry of a solved fit stays if its squared t-statistic is above this.
_CERTAIN_T_SQUARED = 30.0
# On an X of fewer entries than this, one batched refinement beats a loop of ``solve_exactly``.
_SHORT_CUT_ENTRIES = 2**13


@dataclass(frozen=True)
class SparseRefinement:
    """Lead each iterate to the sparse signal that fits best near it.

    A first pass descends on the amplitude loss with a lenient test, and ends there if the fit is
    solved. Otherwise a strict pass learns the kind of noise, and keeps only significant entries.
    """

    #: The residual at which a fit counts as solved here, if that is above rounding.
    tol: float
    #: Whether an exact fit is linear least squares, once the signs of the field are right.
    is_linear: bool

    def __call__(self, design: Design, measurements: Measurements, signals: Array) -> Estimates:
        support = initial_support(design, signals)
        y = measurements.y
        fits = Estimates(signals=signals, fields=np.empty(y.shape, design.dtype))
        rest = np.arange(len(y))
        is_loop_cheap = design.shape[0] * design.shape[1] > _SHORT_CUT_ENTRIES or len(y) == 1
        if self.is_linear and measurements.is_ideal and is_loop_cheap:
            rest = rest[[not solve_exactly(design, y, fits, support, row) for row in range(len(y))]]
        if len(rest) and design.matrix.stored and design.single.matrix.dtype != design.dtype:
            # Work in single precision, and go on in double where rounding may have set the limit.
            due = measurements[rest]
            with working_copy(signals, rest, design.single.signal_dtype) as rough:
                fields, is_solved = self._both_passes(
                    design.single, due.single, rough, support[rest]
                )
            fits.fields[rest] = fields
            support = signals != 0
            is_close = amplitude_residual(due.correct(fields).y, fields) ** 2 < FINE_MISFIT
            rest = rest[is_solved | is_close]
        if len(rest):
            with working_copy(signals, rest, signals.dtype) as fine:
                fits.fields[rest], _ = self._both_passes(
                    design, measurements[rest], fine, support[rest]
                )
        return within_bounds(design, fits)

    def _both_passes(
        self, design: Design, measurements: Measurements, signals: Array, support: Array
    ) -> tuple[Array, Array]:
        """Refine the signals in place. Return their fields, and mask those that are solved."""
        fits = Estimates(signals=signals, fields=design.forward(signals))
        every = np.arange(len(signals))
        unsolved = self._descend(design, measurements, fits, support, every, is_strict=False)
        if len(unsolved) == 0:
            return fits.fields, np.ones(len(signals), bool)
        sizes = support[unsolved].sum(axis=1)
        gain = describe(design, measurements[unsolved], fits.fields[unsolved], sizes).gain
        is_hopeless = ~(gain > -max(_HOPELESS_NATS, _HOPELESS_NATS_PER_ROW * design.shape[0]))
        lost, unsolved = unsolved[is_hopeless], unsolved[~is_hopeless]
        if len(lost):  # No test will save these, so they only shed some overfitting.
            few = largest(abs(signals[lost]), sizes[is_hopeless] // 4 + 1)
            loss = measurements[lost].law.search_loss(fits.fields[lost])
            step = newton_step(design, loss, signals[lost], fits.fields[lost], few)
            signals[lost], fits.fields[lost] = step.signals, step.fields
        if len(unsolved):
            unsolved = self._descend(design, measurements, fits, support, unsolved, is_strict=True)
        return fits.fields, ~np.isin(every, np.r_[lost, unsolved])

    def _descend(
        self,
        design: Design,
        measurements: Measurements,
        fits: Estimates,
        support: Array,
        rows: Array,
        *,
        is_strict: bool,
    ) -> Array:
        """Update these rows of ``fits`` and ``support`` in place, and return those not solved."""
        signals, fields = fits.signals, fits.fields
        is_unsolved = np.isin(np.arange(len(signals)), rows)
        chosen = support[rows]
        last_noise = np.full(len(rows), np.inf)
        for _ in range(MOST_NEWTON_STEPS):
            running = slice(None) if len(rows) == len(signals) else rows  # A slice copies nothing.
            law = measurements[rows].law
            loss = (law.learnt_loss if is_strict else law.search_loss)(fields[running])
            step = newton_step(design, loss, signals[running], fields[running], chosen)
            signals[running] = step.signals
            fields[running] = step.fields
            support[running] = chosen
            noise, is_solved = self._noise(design, loss, step, chosen)
            del loss
            t_squared = abs2(step.signals) / step.inflation
            t_squared *= (design.shape[0] / design.field_dof / noise**2)[:, None]
            if is_solved.any():
                is_above_rounding = abs(step.signals) > 2 * rounding_level(design)
                is_present = (t_squared > _CERTAIN_T_SQUARED) & is_above_rounding
                signals[rows[is_solved]] *= is_present[is_solved]
                is_unsolved[rows[is_solved]] = False
                if is_solved.all():
                    break
            wanted = _significant(design, step, chosen, t_squared, noise, is_strict)
            del step  # It holds two fields, whose memory the next round needs.
            goes_on = _goes_on(noise / last_noise, chosen, wanted, is_strict) & ~is_solved
            rows = rows[goes_on]
            chosen = wanted[goes_on]
            last_noise = noise[goes_on]
            if len(rows) == 0:
                break
        return np.flatnonzero(is_unsolved)

    def _noise(self, design: Design, loss: Loss, step: Step, support: Array) -> tuple[Array, Array]:
        """Return the deviation of each fit's noise, and mask those where it is within ``tol``."""
        m = design.shape[0]
        rounding = rounding_level(design)
        dof = design.entry_dof * support.sum(axis=1)
        energy = step.misfit * m
        is_solved = np.sqrt(energy / (m - dof).clip(min=1)) <= max(self.tol, rounding)
        residual_dof = np.where(is_solved, m, loss.effective_rows(step.fields, dof)) - dof
        noise = np.sqrt(energy / residual_dof.clip(min=1)).astype(energy.dtype)
        return np.maximum(noise, rounding), is_solved


def _goes_on(ratio: Array, chosen: Array, wanted: Array, is_strict: bool) -> Array:
    """Mask the fits that need another step, given the ratio of each noise to its last value."""
    if not is_strict:
        return ratio < _LEAST_PROGRESS
    has_changed = (wanted != chosen).sum(axis=1) > 0.01 * chosen.sum(axis=1)
    return (has_changed | (abs(ratio - 1) > 0.02)) & (abs(ratio - 1) > 1e-9)


def initial_support(design: Design, guesses: Array) -> Array:
    """Mask the entries that hold 98% of the energy, and half as many again."""
    power = abs2(np.maximum(guesses, 0) if design.positive else guesses)
    held = np.sort(power).cumsum(axis=1, dtype=float)
    bulk = (held > 0.02 * held[:, -1:]).sum(axis=1)
    return largest(power, np.minimum(bulk + bulk // 2 + 8, most_entries(design))) & design.active


def _significant(
    design: Design, step: Step, chosen: Array, t_squared: Array, noise: Array, is_strict: bool
) -> Array:
    """Mask the entries, in the support or out of it, that are likelier present than absent.

    For a support of s entries, those have ``t^2 > 2 log((n - s + 1) / s) + d log(1 + SNR)``.
    """
    m, n = design.shape
    quick = design.quickest
    noise = noise[:, None]
    sizes = np.maximum(chosen.sum(axis=1, keepdims=True), 1)
    gradient = quick.adjoint((step.descent * (1 / noise)).astype(quick.dtype))
    outside = abs2(gradient) * (design.field_dof / np.maximum(m - design.entry_dof * sizes, 1))
    t_squared = np.where(chosen, t_squared, outside)
    if design.positive:
        t_squared *= np.where(chosen, step.signals, gradient) > 0
    # The first pass leaves out the price of an entry's value, until the fit is all but exact.
    price = design.entry_dof * np.log1p(m / (design.field_dof * sizes * noise**2))
    price *= is_strict | (noise < 1e-4)
    named = sizes
    if len(design.groups.forced):
        forced = np.flatnonzero(design.groups.forced_columns(design.n_features))
        t_squared[:, forced[design.active[forced]]] = np.inf
        named = np.maximum(sizes - len(forced), 1)
    wanted = t_squared > 2 * np.log((n - sizes + 1) / named) + price
    if is_strict:
        for row in np.flatnonzero(2 * wanted.sum(axis=1) > n):
            wanted[row] = _without_weak_entries(wanted[row], (t_squared[row] - price[row]) / 2)
    count = wanted.sum(axis=1)
    allowed = np.clip(count, 1, np.minimum(2 * sizes[:, 0] + 8, most_entries(design)))
    return wanted if (allowed == count).all() else largest(t_squared, allowed)


def _without_weak_entries(wanted: Array, savings: Array) -> Array:
    """Return a support of most columns, or a smaller one if that describes y clearly better.

    Each entry saves some nats. The odds of one rise with the size of the support, so entries that
    are noise can hold each other in it.
    """
    n = len(wanted)
    # No support costs n nats to name, so an entry that saves more is in the best one anyway.
    totals = np.minimum(np.sort(savings)[::-1], n).cumsum() - log_choose(n, np.arange(1, n + 1))
    if totals.max() < totals[wanted.sum() - 1] + CHANCE_NATS:
        return wanted
    return largest(savings[None], int(totals.argmax()) + 1)[0]
