"""Count the real unknowns of dense fits, less those that the ridge rather than y has decided."""

import numpy as np

from ..._arrays import Array, gaussian, phase, row_dot
from ...sensing.design import Design
from ...sensing.inverse import conjugate_gradients
from ..core.jacobian import (
    MOST_COLUMN_ENTRIES,
    curvature,
    curvature_product,
    diagonal,
    gather,
    invert,
    jacobian,
    without_spin,
)
from ..core.problem import Fits

_FEW_UNKNOWNS = 64
_IDLE_RIDGE = 0.003  # times m. Where the curvature is even, it decides 1% of the unknowns.
_STEPS, _TOL = 10, 0.1


def has_few_unknowns(design: Design) -> bool:
    """Whether a matrix for each target is quicker than products with X are."""
    m, n = design.shape
    few = design.entry_dof * n <= _FEW_UNKNOWNS
    return few and design.matrix.stored and m * n <= MOST_COLUMN_ENTRIES


def freedom(design: Design, fits: Fits, ridge: Array, even: bool) -> Array:
    """Return the count for each fit. An operator's products are too dear to spend on the ridge."""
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
        some = Fits(fits.signals[rows], fits.fields[rows])
        dof[rows] -= _probed(design.single, some, ridge[rows].astype(np.float32))
    return dof


def _decided(design: Design, fits: Fits, ridge: Array) -> Array:
    """Return the trace of the ridge over the whole curvature."""
    index, valid, columns = gather(design, fits.signals != 0)
    values, penalty = (np.take_along_axis(part, index, 1) for part in (fits.signals, ridge))
    hessian = curvature(jacobian(design, columns, phase(fits.fields)), values)
    penalty, valid = (part.repeat(design.entry_dof, axis=1) for part in (penalty, valid))
    diagonal(hessian)[:] += penalty
    return (penalty * diagonal(invert(hessian)) * valid).sum(axis=1)


def _probed(design: Design, fits: Fits, ridge: Array) -> Array:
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

    return row_dot(probe, conjugate_gradients(curved, probe, _STEPS, _TOL))
