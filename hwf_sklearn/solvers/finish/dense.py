"""The finish of a signal of which nothing is assumed: damped Gauss-Newton on every column."""

import numpy as np

from ..._arrays import Array, phase
from ...sensing.design import Design
from ...sensing.inverse import ridge_weights
from ..core.gradients import dense_ridge
from ..core.jacobian import curvature, diagonal, gather, invert, jacobian
from ..core.noise import amplitude_loss, amplitude_residual, learnt_loss, rounding_level
from ..core.problem import Fits, Problem
from .newton import MOST_ROUNDS, Ridge, newton_step, within_bounds

# The last small gains come from directions that y hardly sees, where a fit to measured data follows
# the errors of the model. So steps are damped by this many times the squared residual, and end
# when they gain less than this share of what fitting noise alone would.
_DAMPING, _LEAST_GAIN = 100.0, 0.3
_SMALL_WORK = 2**24


def finish_dense(design: Design, problem: Problem, targets: Array, guesses: Array) -> Fits:
    """Follow the amplitude loss while that pays, then the loss of the noise that is left."""
    readings, signals = problem.readings[targets], guesses.astype(design.signal_dtype)
    fields, power = design.forward(signals), np.maximum(readings.y, 0).mean(axis=1)
    misfit = amplitude_residual(readings.correct(fields).y, fields) ** 2
    (m, n), weights = design.shape, ridge_weights(design)
    progress = 1 - _LEAST_GAIN * min(design.entry_dof * n / m, 0.3)
    for make_loss in (amplitude_loss, learnt_loss):
        rows = np.flatnonzero(misfit > rounding_level(design) ** 2)
        for _ in range(MOST_ROUNDS):
            if len(rows) == 0:
                break
            problem.checkpoint()
            support = np.broadcast_to(design.live, (len(rows), n))
            loss = make_loss(readings[rows], fields[rows])
            if design.positive:  # an entry at the bound stays there unless y draws it away
                slope, gap = loss.linearise(fields[rows])
                support = support & ((signals[rows] > 0) | (design.adjoint(slope * gap) > 0))
            share = misfit[rows] / power[rows]
            damping = m * np.minimum(_DAMPING * share, 0.5)[:, None]
            ridge = Ridge(dense_ridge(design, share) * weights, damping)
            step = newton_step(design, loss, signals[rows], fields[rows], support, ridge)
            signals[rows], fields[rows] = within_bounds(design, Fits(*step[:2]))[:2]
            going = step.misfit < progress * misfit[rows]
            misfit[rows] = step.misfit
            rows = rows[going & (step.misfit > rounding_level(design) ** 2)]
    ridge_of = dense_ridge(design, misfit / power) * weights
    return Fits(signals, fields, _freedom(design, Fits(signals, fields), ridge_of))


def _freedom(design: Design, fits: Fits, ridge: Array) -> Array:
    """Count the real unknowns, less those that the ridge rather than y has decided.

    Only a small X has enough of those to matter.
    """
    (m, n), support = design.shape, fits.signals != 0
    dof = design.entry_dof * support.sum(axis=1) - (design.entry_dof - 1.0)
    if not design.matrix.stored or m * n * n > _SMALL_WORK or not np.isfinite(fits.fields).all():
        return dof
    index, valid, columns = gather(design, support)
    values, penalty = (np.take_along_axis(part, index, 1) for part in (fits.signals, ridge))
    hessian = curvature(jacobian(design, columns, phase(fits.fields)), values)
    penalty = (penalty + 1e-6 * m).repeat(design.entry_dof, axis=1)
    diagonal(hessian)[:] += penalty
    return dof - (penalty * diagonal(invert(hessian)) * valid.repeat(design.entry_dof, 1)).sum(
        axis=1
    )
