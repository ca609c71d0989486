"""The refinement of a dense signal: damped Gauss-Newton on every column, under a ridge."""

from dataclasses import dataclass

import numpy as np

from .._design.design import Design
from .._design.least_squares import conjugate_gradients, ridge_weights
from .._detector import Measurements
from .._loss import (
    FINE_MISFIT,
    amplitude_loss,
    amplitude_residual,
    dense_ridge,
    learnt_loss,
    rounding_level,
)
from .._problem import Estimates
from .._utils import Array, gaussian, phase, row_dot
from .newton import (
    MOST_COLUMN_ENTRIES,
    MOST_ROUNDS,
    Ridge,
    curvature,
    curvature_product,
    diagonal,
    gather,
    invert,
    jacobian,
    newton_step,
    step_by_products,
    within_bounds,
    without_spin,
    working_copy,
)

# The last small gains come from directions that y hardly sees, where a fit to measured data follows
# the errors of the model. So steps are damped by this many times the squared residual, and end
# when they gain less than this share of what fitting noise alone would.
_DAMPING, _LEAST_GAIN = 100.0, 0.3
_LEAST_INNER_GAIN = 0.02  # the same for conjugate gradients, where X hides no slow directions
# A step is solved by products, which all targets share. Slow directions need a matrix for each,
# once the damping is below this share of m.
_WELL_DAMPED = 0.01
_FEW_UNKNOWNS = 64
_IDLE_RIDGE = 0.003  # times m. Where the curvature is even, it decides 1% of the unknowns.
_FREEDOM_STEPS, _FREEDOM_TOL = 10, 0.1


@dataclass(frozen=True)
class DenseRefinement:
    """Descend on the amplitude loss while that helps, and then on that of the learnt noise."""

    #: Whether y sees every direction well, so that conjugate gradients are quick at any damping.
    even: bool

    def __call__(self, design: Design, measurements: Measurements, signals: Array) -> Estimates:
        single, weights, level = design.single, ridge_weights(design), rounding_level(design) ** 2
        floor = level if design.dtype == single.dtype else FINE_MISFIT
        with working_copy(signals, slice(None), single.signal_dtype) as rough:
            fields, share = self._descend(single, measurements.single, rough, floor, weights)
        if floor > level and len(rows := np.flatnonzero(share < floor)):
            fields = fields.astype(design.dtype)
            with working_copy(signals, rows, signals.dtype) as fine:
                found = self._descend(design, measurements[rows], fine, level, weights)
            fields[rows], share[rows] = found
        fits, ridge = Estimates(signals, fields), dense_ridge(design, share) * weights
        return fits._replace(dof=degrees_of_freedom(design, fits, ridge, self.even))

    def _descend(
        self,
        design: Design,
        measurements: Measurements,
        signals: Array,
        floor: float,
        weights: Array,
    ) -> tuple[Array, Array]:
        """Refine the signals in place. Return their fields and their relative squared residuals."""
        m, n = design.shape
        fields, power = design.forward(signals), np.maximum(measurements.y, 0).mean(axis=1)
        share = amplitude_residual(measurements.correct(fields).y, fields) ** 2 / power
        gain = _LEAST_GAIN * min(design.n_unknowns / m, 0.3)
        least = _LEAST_INNER_GAIN * design.n_unknowns if self.even else 0.0
        for make_loss in (amplitude_loss, learnt_loss):
            rows = np.flatnonzero(share > floor)
            for _ in range(MOST_ROUNDS if len(rows) else 0):
                support = np.broadcast_to(design.active, (len(rows), n))
                loss = make_loss(measurements[rows], own := fields[rows])
                if design.positive:  # an entry at the bound stays there unless y draws it away
                    slope, gap = loss.linearise(own)
                    support = support & ((signals[rows] > 0) | (design.adjoint(slope * gap) > 0))
                damping = np.minimum(_DAMPING * share[rows], 0.5)
                entries = dense_ridge(design, share[rows]) * weights
                ridge = Ridge(entries, m * damping[:, None], least)
                solve = newton_step if self._needs_matrix(design, damping) else step_by_products
                step = solve(design, loss, signals[rows], own, support, ridge)
                signals[rows], fields[rows] = within_bounds(design, Estimates(*step[:2]))[:2]
                before, share[rows] = share[rows], step.misfit / power[rows]
                # A close fit has few errors of the model to follow, so its slow phases may go on.
                enough = gain if self.even else np.minimum(gain, damping**2)
                rows = rows[(share[rows] < (1 - enough) * before) & (share[rows] > floor)]
                if len(rows) == 0:
                    break
        return fields, share

    def _needs_matrix(self, design: Design, damping: Array) -> bool:
        return has_few_unknowns(design) or (not self.even and bool(damping.min() < _WELL_DAMPED))


def has_few_unknowns(design: Design) -> bool:
    """Whether a matrix for each target is quicker than products with X are."""
    m, n = design.shape
    few = design.entry_dof * n <= _FEW_UNKNOWNS
    return few and design.matrix.stored and m * n <= MOST_COLUMN_ENTRIES


def degrees_of_freedom(design: Design, fits: Estimates, ridge: Array, even: bool) -> Array:
    """Return the real unknowns of each fit, less those that the ridge rather than y has decided.

    An operator's products are too slow to spend on that correction.
    """
    m, support = design.shape[0], fits.signals != 0
    dof = np.minimum(design.entry_dof * support.sum(axis=1), design.n_unknowns)
    dof = dof - (design.entry_dof - 1.0)
    if not (design.matrix.stored and np.isfinite(fits.fields).all()):
        return dof
    if has_few_unknowns(design):
        return dof - _decided(design, fits, ridge + 1e-6 * m)
    counts = ridge.mean(axis=1) > (_IDLE_RIDGE if even else 1e-6) * m
    if design.entry_dof == 2:  # y does not see the imaginary part of a signal whose field is real
        real = ~fits.fields.imag.any(axis=1)
        dof[real], counts = support[real].sum(axis=1), counts & ~real
    rows = np.flatnonzero(counts)
    if len(rows):
        some = Estimates(fits.signals[rows], fits.fields[rows])
        dof[rows] -= _probed(design.single, some, ridge[rows].astype(np.float32))
    return dof


def _decided(design: Design, fits: Estimates, ridge: Array) -> Array:
    """Return the trace of the ridge over the whole curvature."""
    index, valid, columns = gather(design, fits.signals != 0)
    values, penalty = (np.take_along_axis(part, index, 1) for part in (fits.signals, ridge))
    hessian = curvature(jacobian(design, columns, phase(fits.fields)), values)
    penalty, valid = (part.repeat(design.entry_dof, axis=1) for part in (penalty, valid))
    diagonal(hessian)[:] += penalty
    return (penalty * diagonal(invert(hessian)) * valid).sum(axis=1)


def _probed(design: Design, fits: Estimates, ridge: Array) -> Array:
    """Estimate the same from one random vector."""
    signals, slope = (
        fits.signals.astype(design.signal_dtype),
        phase(fits.fields).astype(design.dtype),
    )
    support, draw = (
        signals != 0,
        gaussian(np.random.default_rng(0), signals.shape[1:], signals.dtype),
    )
    probe = without_spin(phase(draw) * support * np.sqrt(design.entry_dof * ridge), signals)

    def curved(moves: Array) -> Array:
        return curvature_product(design, slope, moves) * support + ridge * moves

    return row_dot(probe, conjugate_gradients(curved, probe, _FREEDOM_STEPS, _FREEDOM_TOL))
