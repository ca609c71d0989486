"""The linear algebra of Gauss-Newton: the Jacobian of a loss, its matrix, and the inverse.

A complex entry is two real unknowns. Arrays have one leading row for each signal of a batch.
"""

from contextlib import suppress

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..._data.design.design import Design
from ..._utils import (
    CACHED_ENTRIES,
    Array,
    blocks,
    real_rows,
    real_view,
    row_dot,
    row_energy,
)

# Smaller matrices than this are inverted faster as one batch.
_CHOLESKY_SIZE = 24


def jacobian(design: Design, columns: Array, slope: Array) -> Array:
    """Return the change of the gap with each real unknown, as (batch, unknowns, m)."""
    return np.ascontiguousarray(real_rows(columns * slope.conj()[:, None], design.entry_dof))


def curvature(slopes: Array, values: Array) -> Array:
    """Return the Gauss-Newton matrix of a Jacobian at the signal ``values``."""
    hessian = slopes @ slopes.transpose(0, 2, 1)
    if values.dtype.kind == "c":
        # The loss is flat along the global phase; give that direction a typical curvature.
        size = np.sqrt(slopes.shape[2] / 2 / (row_energy(values) + 1e-6))
        spin = real_view(1j * values) * size[:, None]
        hessian += spin[:, :, None] * spin[:, None]
    return hessian


def curvature_product(design: Design, slope: Array, signals: Array) -> Array:
    """Return the Gauss-Newton matrix times ``signals``, by one product each way."""
    fields = design.forward(signals)
    if design.field_dof == 1:
        fields *= slope * slope
        return design.adjoint(fields)
    for some in blocks(fields.shape[1], width=1, entries=CACHED_ENTRIES):
        part, turn = fields[:, some], slope[:, some]
        part *= turn.conj()
        part.imag = 0
        part *= turn
    return design.adjoint(fields)


def without_spin(moves: Array, signals: Array) -> Array:
    """Return each move without the part that only turns its complex signal's global phase."""
    if moves.dtype.kind != "c":
        return moves
    spin = (1j * signals).astype(moves.dtype)
    return moves - spin * (row_dot(moves, spin) / (row_energy(spin) + 1e-30))[:, None]


def sum_of_columns(columns: Array, values: Array) -> Array:
    """Return the sum of the columns, weighted by ``values``."""
    return (values[:, None] @ columns)[:, 0]


def downhill(design: Design, columns: Array, change: Array) -> Array:
    """Return ``columns^H @ change`` as columns of real unknowns."""
    sums = (columns @ change.conj()[:, :, None])[:, :, 0].conj()
    return (sums.real if design.real else real_view(sums))[:, :, None]


def invert(matrices: Array) -> Array:
    """Return the inverses of positive definite matrices, which may be overwritten."""
    if matrices.shape[1] < _CHOLESKY_SIZE:
        with suppress(np.linalg.LinAlgError):
            return np.linalg.inv(matrices)
    potrf, trtri = get_lapack_funcs(("potrf", "trtri"), dtype=matrices.dtype)
    for matrix in matrices:
        factor, failed = potrf(matrix.T, lower=True)
        if failed:  # collinear columns: fall back on steps along each one alone
            factor = np.diag(np.sqrt(len(matrix) * matrix.diagonal()))
        root = trtri(factor, lower=True, overwrite_c=True)[0]
        np.matmul(root.T, root, out=matrix)
    return matrices
