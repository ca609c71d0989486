"""Gauss-Newton on a fixed support, for a batch of signals."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from .._arrays import Array, blocks, real_view, row_energy
from ..sensing.design import Design
from .noise import Loss

_MOST_COLUMN_ENTRIES = 2**22
_CHOLESKY_SIZE = 24
_MOST_REUSES, _CG_STEPS = 8, 10
# Nearly collinear columns hide each other's significance. Past this factor, keep them both.
_MOST_INFLATION = 8.0


class Step(NamedTuple):
    """New signals, their fields, and the loss linearised there.

    ``inflation`` is each entry's variance, relative to that in an orthogonal design.
    """

    signals: Array
    fields: Array
    inflation: Array
    slope: Array
    gap: Array


def newton_step(design: Design, loss: Loss, signals: Array, fields: Array, support: Array) -> Step:
    """Move ``signals`` onto ``support``, linearising the loss at their ``fields``."""
    sizes = support.sum(axis=1)
    entries = design.shape[0] * int(sizes.max())
    if not design.matrix.stored or entries > _MOST_COLUMN_ENTRIES:
        return _by_products(design, loss, signals, fields, support)
    if len(signals) == 1:
        return _by_columns(design, loss, signals, fields, support)
    step = Step(*map(np.empty_like, (signals, fields, signals.real, fields, fields.real)))
    order = np.argsort(sizes, kind="stable")  # alike sizes together, so that padding is cheap
    for chunk in blocks(len(order), entries):
        rows = order[chunk]
        found = _by_columns(design, loss[rows], signals[rows], fields[rows], support[rows])
        for whole, part in zip(step, found, strict=True):
            whole[rows] = part
    return step


def _damping(design: Design, gap: Array) -> Array:
    """Levenberg-Marquardt damping per measurement; it vanishes with the gap."""
    floor = 100 * np.finfo(design.dtype).eps
    return floor + (0.3 if design.parts == 2 else 1e-3) * row_energy(gap) / gap.shape[1]


def gather(design: Design, support: Array) -> tuple[Array, Array, Array]:
    """Return each row's column numbers, padded to one length; which are real; and the columns."""
    sizes = support.sum(axis=1, keepdims=True)
    index = np.argsort(~support, axis=1, kind="stable")[:, : max(sizes.max(), 1)]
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


def diagonal(matrices: Array) -> Array:
    """Return a writable view of the diagonals of contiguous square matrices."""
    return matrices.reshape(len(matrices), -1)[:, :: matrices.shape[1] + 1]


def field_of(columns: Array, values: Array) -> Array:
    """Return the sum of the columns, weighted by ``values``."""
    return (values[:, None] @ columns)[:, 0]


def descent(columns: Array, pull: Array) -> Array:
    """Return ``columns^H @ pull`` as real column vectors."""
    return real_view((columns @ pull.conj()[:, :, None])[:, :, 0].conj())[:, :, None]


def _invert(matrices: Array) -> Array:
    """Invert positive definite matrices: small ones as a batch, others by Cholesky."""
    if matrices.shape[1] < _CHOLESKY_SIZE:
        return np.linalg.inv(matrices)
    potrf, trtri = get_lapack_funcs(("potrf", "trtri"), dtype=matrices.dtype)
    for matrix in matrices:
        factor, failed = potrf(matrix.T, lower=True)
        if failed:  # collinear columns: fall back on steps along each one alone
            factor = np.diag(np.sqrt(len(matrix) * matrix.diagonal()))
        root = trtri(factor, lower=True, overwrite_c=True)[0]
        np.matmul(root.T, root, out=matrix)
    return matrices


def _by_columns(design: Design, loss: Loss, signals: Array, fields: Array, support: Array) -> Step:
    m, rows = design.shape[0], np.arange(len(signals))[:, None]
    index, valid, columns = gather(design, support)
    values = signals[rows, index] * valid
    slope, gap = loss.linearise(fields)
    hessian = curvature(columns, slope, values)
    diagonal(hessian)[:] += m * _damping(design, gap)[:, None]
    inverse = _invert(hessian)
    gap += (slope.conj() * (fields - field_of(columns, values))).real
    # The factorisation is the dear part, so reuse it while the fit improves fast.
    left = np.full(len(gap), np.inf)
    for _ in range(_MOST_REUSES):
        values += (inverse @ descent(columns, slope * gap))[:, :, 0].view(design.dtype)
        fields = field_of(columns, values)
        slope, gap = loss.linearise(fields)
        before, left = left, row_energy(gap)
        if not ((left < 0.5 * before) & (left > m * (4 * np.finfo(left.dtype).eps) ** 2)).any():
            break
    variance = diagonal(inverse).reshape(*index.shape, -1).sum(axis=2) * (m / design.parts**2)
    step = Step(np.zeros_like(signals), fields, np.ones_like(signals.real), slope, gap)
    step.signals[rows, index] = values
    step.inflation[rows, index] = np.minimum(np.maximum(variance, 0.1), _MOST_INFLATION)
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
    fields = design.forward(signals)
    return Step(signals, fields, np.broadcast_to(1 / free, signals.shape), *loss.linearise(fields))
