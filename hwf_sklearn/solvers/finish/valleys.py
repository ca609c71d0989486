"""Follow the flat valleys of a small dense problem, in which the ordinary finish stops early."""

import numpy as np

from ..._arrays import Array, abs2, phase, real_view, row_energy
from ..._watch import in_time
from ...sensing.design import Design
from ...sensing.inverse import ridge_weights
from ..core.detector import Readings
from ..core.gradients import dense_ridge
from ..core.jacobian import curvature, diagonal, jacobian
from ..core.noise import amplitude_loss, rounding_level
from ..core.problem import FAR, Fits

_VALLEYS = 3  # the flattest directions, which are followed both ways
_MOST_STEPS, _LEAST_GAIN = 100, 1e-4
_FIRST_DAMPING, _MOST_DAMPING = 1e-4, 10.0  # times the number of rows


def along_valleys(design: Design, signal: Array, noise: float) -> Array:
    """Return starts far along each direction in which noise of this variance moves the signal."""
    live = np.flatnonzero(design.live)
    slopes = jacobian(design, design.columns(live[None]), phase(design.forward(signal[None])))
    curvatures, directions = np.linalg.eigh(curvature(slopes, signal[None, live])[0])
    energy = row_energy(signal[None])[0]
    flat = curvatures[:_VALLEYS] * energy * (FAR / 10) ** 2 < noise  # else the loss is quadratic
    moves = np.zeros((flat.sum(), len(signal)), signal.dtype)
    moves[:, live] = directions.T[: len(moves)].copy().view(signal.dtype) * (2 * FAR * energy**0.5)
    return np.vstack([signal + moves, signal - moves])


def to_minimum(design: Design, readings: Readings, starts: Array) -> Fits:
    """Run Levenberg-Marquardt from each start of one target, under the dense prior's ridge."""
    live = np.flatnonzero(design.live)
    columns, signals = design.columns(live[None]), np.zeros_like(starts)
    for signal, start in zip(signals, starts, strict=True):
        signal[live] = _descend(design, readings, columns, start[None, live])[0]
    signals = np.maximum(signals, 0) if design.positive else signals
    return Fits(signals, design.forward(signals))


def _descend(design: Design, readings: Readings, columns: Array, values: Array) -> Array:
    m, damping = design.shape[0], _FIRST_DAMPING
    weights = ridge_weights(design)[design.live]
    for _ in in_time(range(_MOST_STEPS)):
        loss = amplitude_loss(readings, fields := values @ columns[0])
        slope, gap = loss.linearise(fields)
        ridge = (dense_ridge(design, row_energy(gap) / m) * weights)[0]
        cost = row_energy(gap)[0] + abs2(values[0]) @ ridge
        slopes, penalty = jacobian(design, columns, slope), ridge.repeat(design.entry_dof)
        hessian = curvature(slopes, values)
        gradient = slopes[0] @ gap[0] - penalty * real_view(values)[0]
        diagonal(hessian)[:] += penalty
        while damping < _MOST_DAMPING:
            damped = hessian[0] + (damping * m) * np.eye(len(gradient), dtype=gradient.dtype)
            moved = values + np.linalg.solve(damped, gradient).astype(gap.dtype).view(values.dtype)
            gain = (
                cost - row_energy(loss.linearise(moved @ columns[0])[1])[0] - abs2(moved[0]) @ ridge
            )
            damping = max(damping / 3, rounding_level(design)) if gain > 0 else 4 * damping
            if gain > 0:
                values = moved
                break
        if not gain > _LEAST_GAIN * cost:
            break
    return values
