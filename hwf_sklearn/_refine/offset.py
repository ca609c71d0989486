"""A constant in the field: how a fit without one shows it, and a start that has it."""

import numpy as np

from .._design.design import Design
from .._detector import Measurements
from .._loss import sampled
from .._utils import Array, abs2, blocks, row_energy

_CACHED_ENTRIES = 2**14
_SIGNIFICANT = 16.0  # a chi-squared


def offset_starts(
    design: Design, measurements: Measurements, signals: Array
) -> tuple[Array, Array]:
    """Return signals of ``design.with_offset``, and mask those whose offset is significant.

    With a field z and an offset b, ``|s z + b|^2 = s^2 |z|^2 + 2 s Re(conj(b) z) + |b|^2``. So a
    linear regression of y on ``|z|^2``, z and a constant gives the offset and the scale.
    """
    parts = blocks(len(signals), design.max_length, _CACHED_ENTRIES)
    found = [_regressed(design, measurements.y[part], signals[part]) for part in parts]
    scale, offsets, significant = map(np.concatenate, zip(*found, strict=True))
    coef = design.to_coef(signals) * scale[:, None]
    return design.with_offset.from_coef(coef, offsets), significant


def _regressed(design: Design, y: Array, signals: Array) -> tuple[Array, Array, Array]:
    """Return each signal's scale and offset, and whether the offset is significant."""
    fields = sampled(design.forward(signals)).astype(np.result_type(design.dtype, float))
    y, gain = sampled(y), 1.0 if design.row_gain is None else sampled(design.row_gain)
    parts = [fields.real, fields.imag][: design.field_dof]
    terms = np.stack([abs2(fields), gain**2 + 0 * y, *(2 * gain * part for part in parts)], axis=1)
    weights = 1 / np.sqrt(1 + np.maximum(abs(y), terms[:, 0]))  # so that no outlier decides
    terms, y = terms * weights[:, None], y * weights
    (_, without), (values, left) = (_regression(some, y) for some in (terms[:, :2], terms))
    scale = np.sqrt(np.maximum(values[:, 0], 1e-12))
    offsets = values[:, 2:] @ np.array([1, 1j][: design.field_dof]) / scale
    significant = (without - left) * y.shape[1] > _SIGNIFICANT * left
    return scale, offsets, significant & (values[:, 0] > 0)


def _regression(terms: Array, y: Array) -> tuple[Array, Array]:
    """Return the least-squares coefficients of each row of y, and the energy that they leave."""
    gram = np.nan_to_num(terms @ terms.transpose(0, 2, 1))
    values = (np.linalg.pinv(gram, 1e-13, hermitian=True) @ (terms @ y[:, :, None]))[:, :, 0]
    return values, row_energy(y - (values[:, None] @ terms)[:, 0])
