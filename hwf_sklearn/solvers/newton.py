"""Gauss-Newton on a fixed support, for a batch of signals."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, blocks, real_view, row_energy
from ..sensing.design import Design
from .noise import Loss

_MOST_COLUMN_ENTRIES = 2**22
_CG_STEPS = 10
# Nearly collinear columns hide each other's significance. Past this factor, keep them both.
_MOST_INFLATION = 8.0


class Step(NamedTuple):
    """New signals, their fields, and each entry's variance relative to an orthogonal design."""

    signals: Array
    fields: Array
    inflation: Array


def newton_step(design: Design, loss: Loss, signals: Array, fields: Array, support: Array) -> Step:
    """Move ``signals`` onto ``support``, linearising the loss at their ``fields``."""
    sizes = support.sum(axis=1)
    entries = design.shape[0] * int(sizes.max())
    if not design.matrix.stored or entries > _MOST_COLUMN_ENTRIES:
        return _by_products(design, loss, signals, fields, support)
    if len(signals) == 1:
        return _by_columns(design, loss, signals, fields, support)
    step = Step(np.empty_like(signals), np.empty_like(fields), np.empty(signals.shape))
    order = np.argsort(sizes, kind="stable")  # alike sizes together, so that padding is cheap
    for chunk in blocks(len(order), entries):
        rows = order[chunk]
        found = _by_columns(design, loss[rows], signals[rows], fields[rows], support[rows])
        for whole, part in zip(step, found, strict=True):
            whole[rows] = part
    return step


def _damping(design: Design, gap: Array) -> Array:
    """Levenberg-Marquardt damping per measurement; it vanishes with the gap."""
    floor = 10 * np.finfo(design.dtype).eps
    return floor + (0.3 if design.parts == 2 else 0.01) * row_energy(gap) / gap.shape[1]


def gather(design: Design, support: Array) -> tuple[Array, Array, Array]:
    """Return each row's column numbers, padded to one length; which are real; and the columns."""
    sizes = support.sum(axis=1, keepdims=True)
    index = np.argsort(~support, axis=1, kind="stable")[:, : sizes.max()]
    valid = np.arange(index.shape[1]) < sizes
    columns = design.columns(index)
    columns[~valid] = 0
    return index, valid, columns


def curvature(columns: Array, slope: Array, values: Array) -> Array:
    """Return the Gauss-Newton matrix, over interleaved real and imaginary parts."""
    turned = columns * slope.conj()[:, None]
    if columns.dtype.kind != "c":
        return turned @ turned.transpose(0, 2, 1)
    batch, size, m = columns.shape
    jacobian = np.stack([turned.real, -turned.imag], axis=2).reshape(batch, 2 * size, m)
    # The loss is flat along the global phase; give that direction a typical curvature.
    spin = real_view(1j * values) * np.sqrt(m / 2 / (row_energy(values) + 1e-6))[:, None]
    return jacobian @ jacobian.transpose(0, 2, 1) + spin[:, :, None] * spin[:, None]


def field_of(columns: Array, values: Array) -> Array:
    """Return the sum of the columns, weighted by ``values``."""
    return (values[:, None] @ columns)[:, 0]


def descent(columns: Array, pull: Array) -> Array:
    """Return ``columns^H @ pull`` as real column vectors."""
    return real_view((columns @ pull.conj()[:, :, None])[:, :, 0].conj())[:, :, None]


def _by_columns(design: Design, loss: Loss, signals: Array, fields: Array, support: Array) -> Step:
    m, rows = design.shape[0], np.arange(len(signals))[:, None]
    index, valid, columns = gather(design, support)
    values = signals[rows, index] * valid
    slope, gap = loss.linearise(fields)
    hessian = curvature(columns, slope, values)
    np.einsum("bii->bi", hessian)[:] += m * _damping(design, gap)[:, None]
    np.einsum("bii->bi", hessian)[:] *= 1 + 100 * np.finfo(design.dtype).eps
    inverse = np.linalg.inv(hessian)
    gap += (slope.conj() * (fields - field_of(columns, values))).real
    for repeat in range(3):  # the factorisation is the dear part, so use it more than once
        if repeat:
            slope, gap = loss.linearise(fields)
        values += (inverse @ descent(columns, slope * gap))[:, :, 0].view(design.dtype)
        fields = field_of(columns, values)
    variance = np.einsum("bii->bi", inverse).reshape(*index.shape, -1).mean(axis=2)
    step = Step(np.zeros_like(signals), fields, np.ones(signals.shape))
    step.signals[rows, index] = values
    step.inflation[rows, index] = np.clip(variance * (m / design.parts), 0.1, _MOST_INFLATION)
    return step


def _by_products(design: Design, loss: Loss, signals: Array, fields: Array, support: Array) -> Step:
    """Solve the same step by conjugate gradients, never forming a column."""
    m, tiny = design.shape[0], np.finfo(design.dtype).tiny
    slope, gap = loss.linearise(fields)
    damping = m * _damping(design, gap)[:, None]
    signals = signals * support
    gap += (slope.conj() * (fields - design.forward(signals))).real
    remainder = direction = design.adjoint(slope * gap) * support
    size = first = row_energy(remainder)
    for _ in range(_CG_STEPS):
        change = (slope.conj() * design.forward(direction)).real
        curved = design.adjoint(slope * change) * support + damping * direction
        length = size / ((direction.conj() * curved).real.sum(axis=1) + tiny)
        signals = signals + length[:, None] * direction
        remainder = remainder - length[:, None] * curved
        previous, size = size, row_energy(remainder)
        if (size <= 1e-6 * first).all():
            break
        direction = remainder + (size / (previous + tiny))[:, None] * direction
    free = np.maximum(1 - design.parts * support.sum(axis=1, keepdims=True) / m, 1 / m)
    return Step(signals, design.forward(signals), np.broadcast_to(1 / free, signals.shape))
