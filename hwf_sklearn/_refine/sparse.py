"""The refinement of a sparse signal: Gauss-Newton, with t-tests that add and drop entries."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_lapack_funcs

from .._criterion import describe
from .._design.design import Design, most_entries
from .._design.rounding import FINE_MISFIT, rounding_level
from .._law.detector import Measurements
from .._loss import amplitude_residual
from .._records.candidate import Estimates
from .._utils import Array, abs2, amplitude_of, largest
from .newton import MOST_ROUNDS, Step, newton_step, within_bounds, working_copy

# The first pass goes on while each iteration lowers the residual below this share.
_LEAST_PROGRESS = 0.9
# No strict pass saves a fit that loses more than this many nats, in all and for each row.
_HOPELESS_NATS, _HOPELESS_NATS_PER_ROW = 50, 0.25
# A squared t-statistic above this is not due to chance.
_CERTAIN = 30.0
# On an X of fewer entries than this, one batched refinement beats a loop of ``solve_exactly``.
_SHORT_CUT_ENTRIES = 2**13
# That function takes up to this many columns, and so many projections on each support.
_MOST_COLUMNS, _MOST_PROJECTIONS = 96, 8
# Each of its supports must divide the squared residual by this, which noise soon prevents.
_LEAST_GAIN = 4.0
# It adds the columns whose squared correlation with the residual is this many times the mean.
_STANDS_OUT = 6.0


@dataclass(frozen=True)
class SparseRefinement:
    """Lead each iterate to the sparse signal that fits best near it.

    A first pass descends on the amplitude loss with a lenient test, and ends there if the fit is
    exact. Otherwise a strict pass learns the kind of noise, and keeps only significant entries.
    """

    tol: float
    #: Whether an exact fit is linear least squares, once the signs of the field are right.
    linear: bool

    def __call__(self, design: Design, measurements: Measurements, signals: Array) -> Estimates:
        support, y = initial_support(design, signals), measurements.y
        fits, rest = (
            Estimates(signals=signals, fields=np.empty(y.shape, design.dtype)),
            np.arange(len(y)),
        )
        few = design.shape[0] * design.shape[1] > _SHORT_CUT_ENTRIES or len(y) == 1
        if self.linear and measurements.is_ideal and few:
            rest = rest[[not solve_exactly(design, y, fits, support, row) for row in range(len(y))]]
        if len(rest) and design.matrix.stored and design.single.matrix.dtype != design.dtype:
            # Work in single precision, and go on in double where rounding may have set the limit.
            own = measurements[rest]
            with working_copy(signals, rest, design.single.signal_dtype) as rough:
                fields, exact = self._select(design.single, own.single, rough, support[rest])
            fits.fields[rest], support = fields, signals != 0
            close = amplitude_residual(own.correct(fields).y, fields) ** 2 < FINE_MISFIT
            rest = rest[exact | close]
        if len(rest):
            with working_copy(signals, rest, signals.dtype) as fine:
                fits.fields[rest], _ = self._select(design, measurements[rest], fine, support[rest])
        return within_bounds(design, fits)

    def _select(
        self, design: Design, measurements: Measurements, signals: Array, support: Array
    ) -> tuple[Array, Array]:
        """Refine the signals in place. Return their fields, and mask those that are exact."""
        fits, every = (
            Estimates(signals=signals, fields=design.forward(signals)),
            np.arange(len(signals)),
        )
        rows = self._descend(design, measurements, fits, support, every)
        if len(rows) == 0:
            return fits.fields, every >= 0
        sizes = support[rows].sum(axis=1)
        gain = describe(design, measurements[rows], fits.fields[rows], sizes).gain
        hopeless = ~(gain > -max(_HOPELESS_NATS, _HOPELESS_NATS_PER_ROW * design.shape[0]))
        if len(lost := rows[hopeless]):  # no test will save these, so only shed some overfitting
            few = largest(abs(signals[lost]), sizes[hopeless] // 4 + 1)
            loss = measurements[lost].law.search_loss(fits.fields[lost])
            step = newton_step(design, loss, signals[lost], fits.fields[lost], few)
            signals[lost], fits.fields[lost] = step.signals, step.fields
        rows = self._descend(design, measurements, fits, support, rows[~hopeless], strict=True)
        return fits.fields, ~np.isin(every, np.r_[lost, rows])

    def _descend(
        self,
        design: Design,
        measurements: Measurements,
        fits: Estimates,
        support: Array,
        rows: Array,
        strict: bool = False,
    ) -> Array:
        """Update these rows of ``fits`` and ``support`` in place; return those not exact."""
        (signals, fields), m, level = fits[:2], design.shape[0], rounding_level(design)
        inexact, chosen = np.isin(np.arange(len(signals)), rows), support[rows]
        last_noise = np.full(len(rows), np.inf)
        for _ in range(MOST_ROUNDS if len(rows) else 0):
            own = slice(None) if len(rows) == len(signals) else rows  # a slice copies nothing
            law = measurements[rows].law
            loss = law.learnt_loss(fields[own]) if strict else law.search_loss(fields[own])
            step = newton_step(design, loss, signals[own], fields[own], chosen)
            signals[own], fields[own], support[own] = step.signals, step.fields, chosen
            dof = design.entry_dof * chosen.sum(axis=1)
            solved = np.sqrt(step.misfit * m / np.maximum(m - dof, 1)) <= max(self.tol, level)
            free = np.where(solved, m, loss.effective_rows(step.fields, dof)) - dof
            del loss
            noise = np.sqrt(step.misfit * m / np.maximum(free, 1)).astype(step.misfit.dtype)
            noise = np.maximum(noise, level)
            t_squared = abs2(step.signals) / step.inflation
            t_squared *= (m / design.field_dof / noise**2)[:, None]
            if solved.any():
                present = (t_squared > _CERTAIN) & (abs(step.signals) > 2 * level)
                signals[rows[solved]] *= present[solved]
                inexact[rows[solved]] = False
                if solved.all():
                    break
            wanted = _significant(design, step, chosen, t_squared, noise, strict)
            del step  # two fields' worth of memory, which the next round needs
            ratio = noise / last_noise
            going = ratio < _LEAST_PROGRESS
            if strict:
                changed = (wanted != chosen).sum(axis=1) > 0.01 * chosen.sum(axis=1)
                going = (changed | (abs(ratio - 1) > 0.02)) & (abs(ratio - 1) > 1e-9)
            going &= ~solved
            rows, chosen, last_noise = rows[going], wanted[going], noise[going]
            if len(rows) == 0:
                break
        return np.flatnonzero(inexact)


def initial_support(design: Design, guesses: Array) -> Array:
    """Mask the entries that hold 98% of the energy, and half as many again."""
    power = abs2(np.maximum(guesses, 0) if design.positive else guesses)
    held = np.sort(power).cumsum(axis=1, dtype=float)
    bulk = (held > 0.02 * held[:, -1:]).sum(axis=1)
    return largest(power, np.minimum(bulk + bulk // 2 + 8, most_entries(design))) & design.active


def _significant(
    design: Design, step: Step, chosen: Array, t_squared: Array, noise: Array, strict: bool
) -> Array:
    """Mask the entries, in the support or out of it, that are likelier present than absent."""
    (m, n), quick, noise = design.shape, design.quickest, noise[:, None]
    sizes = np.maximum(chosen.sum(axis=1, keepdims=True), 1)
    gradient = quick.adjoint((step.descent * (1 / noise)).astype(quick.dtype))
    outside = abs2(gradient) * (design.field_dof / np.maximum(m - design.entry_dof * sizes, 1))
    t_squared = np.where(chosen, t_squared, outside)
    if design.positive:
        t_squared *= np.where(chosen, step.signals, gradient) > 0
    # The first pass leaves out the price of an entry's value, until the fit is all but exact.
    price = design.entry_dof * np.log1p(m / (design.field_dof * sizes * noise**2))
    price *= strict | (noise < 1e-4)
    named = sizes
    if len(design.groups.forced):
        forced = np.flatnonzero(design.groups.forced_columns(design.n_features))
        t_squared[:, forced[design.active[forced]]] = np.inf
        named = np.maximum(sizes - len(forced), 1)
    wanted = t_squared > 2 * np.log(np.maximum((n - sizes + 1) / named, 1)) + price
    count = wanted.sum(axis=1)
    allowed = np.clip(count, 1, np.minimum(2 * sizes[:, 0] + 8, most_entries(design)))
    return wanted if (allowed == count).all() else largest(t_squared, allowed)


def solve_exactly(design: Design, y: Array, fits: Estimates, support: Array, row: int) -> bool:
    """Write into one row of ``fits`` a real signal near it that fits exactly, if there is one.

    Once the signs of the field are right, the problem is linear least squares. The general
    refinement reaches the same signal, but its tests and weights take longer than this arithmetic.
    """
    index, level, signal = support[row].nonzero()[0], rounding_level(design), fits.signals[row]
    most = min(most_entries(design), _MOST_COLUMNS)
    if not 0 < len(index) <= most or y[row].min() < -level:
        return False
    potrf, potrs = get_lapack_funcs(("potrf", "potrs"), dtype=design.dtype)
    amplitude, enough = amplitude_of(y[row]), y.shape[1] * level**2
    columns, values = design.columns(index), signal[index]
    field, last = values @ columns, np.inf
    gap = np.copysign(amplitude, field) - field
    while True:
        factor, failed = potrf((columns @ columns.T).T, overwrite_a=True, clean=False)
        if failed:
            return False
        left = gap @ gap
        for _ in range(_MOST_PROJECTIONS):
            values += potrs(factor, columns @ gap)[0]
            field = values @ columns
            gap = np.copysign(amplitude, field) - field
            before, left = left, gap @ gap
            if not 0.01 * enough < left < 0.8 * before:
                break
        if left <= enough:
            values *= abs(values) > 2 * level
            if design.positive and values.min() < 0:
                return False
            signal[:], fits.fields[row] = 0, field
            signal[index] = values
            return True
        quick = design.quickest
        gains = quick.adjoint((gap / np.sqrt(left)).astype(quick.dtype)[None])[0] ** 2
        gains[index] = 0
        new = (gains > _STANDS_OUT * gains.sum() / len(gains)).nonzero()[0]
        if not (left * _LEAST_GAIN < last and 0 < len(new) <= most - len(index)):
            return False
        index, last = np.concatenate([index, new]), left
        columns = np.concatenate([columns, design.columns(new)])
        values = np.concatenate([values, np.zeros(len(new), values.dtype)])
