"""Does y pin the fit down? The error that the residual leaves room for, through this X."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, abs2, largest, row_energy
from ...sensing.design import Design
from ...sensing.inverse import conjugate_gradients
from ..core.jacobian import curvature, curvature_product, diagonal, invert, jacobian

_LOOK_ALIKE = 0.7  # the correlation from which another column might be the true one
_COMPARED = 8  # entries, the largest, whose look-alikes are sought
_CG_STEPS = 40
_SAME_FIT = 12.0  # times the noise of one row: a rise in the misfit that chance can undo


class Sensitivity(NamedTuple):
    """Relative errors of the signal, for a residual whose root mean square is 1."""

    #: What noise is expected to leave on this support.
    scatter: float
    #: The same, if the columns most like those of the support might take part.
    with_look_alikes: float
    #: What the residual leaves if it is no noise, but lies along the weakest direction.
    worst: float
    #: ``scatter`` for the coefficients. Only this one depends on the units of the columns.
    in_units: float


def _in_units(design: Design, signal: Array) -> Array:
    """Return what turns each entry's error into a share of the coefficients' norm."""
    gain = design.gain / design.gain[abs(design.gain * signal).argmax()]
    return gain / np.sqrt(row_energy((signal * gain)[None]))


def by_columns(
    design: Design, signal: Array, columns: Array, slope: Array, gap: Array
) -> Sensitivity:
    """Invert the curvature on the support, whose ``columns`` are given."""
    index, others = np.flatnonzero(signal), _look_alikes(design, signal, columns)
    scatter, worst, in_units = _spread(design, signal, index, columns, slope, gap)
    if len(others) == 0:
        return Sensitivity(scatter, scatter, worst, in_units)
    index, columns = np.r_[index, others], np.vstack([columns, design.columns(others)])
    wider, worst, _ = _spread(design, signal, index, columns, slope, gap)
    return Sensitivity(scatter, wider, worst, in_units)


def _look_alikes(design: Design, signal: Array, columns: Array) -> Array:
    """Return the columns outside the support that are most like those of its largest entries."""
    index, quick = np.flatnonzero(signal), design.quickest
    own = columns[largest(abs(signal[None, index]), _COMPARED)[0]]
    own = own - own.mean(axis=1, keepdims=True)  # a common mean makes all columns look alike
    likeness = abs(quick.adjoint(own.astype(quick.dtype))) / (row_energy(own)[:, None] + 1e-3)
    likeness[:, index] = 0
    if not likeness.max() > _LOOK_ALIKE:
        return index[:0]
    return np.flatnonzero((largest(likeness, 2) & (likeness > _LOOK_ALIKE)).any(axis=0))


def _spread(
    design: Design, signal: Array, index: Array, columns: Array, slope: Array, gap: Array
) -> tuple[float, float, float]:
    m = design.shape[0]
    slopes = jacobian(design, columns[None], slope).astype(float, copy=False)
    hessian = curvature(slopes, signal[None, index])
    diagonal(hessian)[:] += 1e-13 * m
    response = invert(hessian)[0] @ slopes[0]  # of each unknown to each row
    leverage = np.minimum((response * slopes[0]).sum(axis=0), 0.99)
    # Each row's own residual counts where that gives more than the common one: a few rows may
    # hold all that is known of an entry.
    common = m / max(int(np.count_nonzero(slope)) - len(response), 1)
    squares, energy = abs2(response), row_energy(signal[None])[0]
    each = (common * squares.sum(axis=1), squares @ (abs2(gap[0]) / (1 - leverage)))
    variances = max(each, key=np.sum)
    weights = _in_units(design, signal)[index].repeat(design.entry_dof)
    weakest = m * np.linalg.eigvalsh(response @ response.T)[-1]
    return (
        (variances.sum() / energy) ** 0.5,
        (weakest / energy) ** 0.5,
        (variances @ weights**2) ** 0.5,
    )


def by_products(design: Design, signal: Array, slope: Array, gap: Array) -> Sensitivity:
    """Refit the residual with its signs shuffled, and see how far that moves the signal."""
    quick, support = design.single, signal != 0
    signs = np.random.default_rng(0).integers(2, size=gap.shape, dtype=np.int8) * 2 - 1
    slope = slope.astype(quick.dtype)
    push = quick.adjoint(slope * (gap * signs).astype(np.float32)) * support
    move = conjugate_gradients(
        lambda x: curvature_product(quick, slope, x) * support, push, _CG_STEPS, 0.01
    )
    m, unknowns = design.shape[0], design.entry_dof * int(np.count_nonzero(signal))
    move *= (m / max(m - unknowns, 1)) ** 0.5  # the residual is smaller than the noise
    scatter = float(row_energy(move)[0] / row_energy(signal[None])[0]) ** 0.5
    in_units = float(row_energy(move * _in_units(design, signal))[0]) ** 0.5
    return Sensitivity(scatter, scatter, scatter * (m / unknowns) ** 0.5, in_units)


def sign_ambiguity(shares: Array, energies: Array, amplitude: Array, noise: float) -> float:
    """Return the largest error that negating a group of entries makes without spoiling the fit.

    ``shares`` are the entries' fields and ``energies`` their parts of the squared norm. The groups
    are the single entries, and the cuts of an order that keeps overlapping entries together.
    """
    sizes = abs(shares)
    coupling = sizes @ sizes.T
    scale = 1 / np.sqrt(coupling.sum(axis=1) + 1e-300)
    second = np.linalg.eigh(coupling * scale * scale[:, None])[1][:, max(len(shares) - 2, 0)]
    order = np.argsort(second * scale)
    groups, held = (
        np.concatenate([part, part[order].cumsum(axis=0)]) for part in (shares, energies)
    )
    costs = row_energy(abs(groups[-1] - 2 * groups) - amplitude)
    alike = costs < costs[-1] + _SAME_FIT * noise
    return 2 * float(np.minimum(held, 1 - held).max(where=alike, initial=0)) ** 0.5
