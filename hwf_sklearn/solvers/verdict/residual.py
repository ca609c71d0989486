"""What is the residual made of? Noise may be large; a missing part of the signal may not."""

import numpy as np

from ..._arrays import Array, abs2, row_dot, row_energy
from ...sensing.design import Design
from ..core.detector import Readings
from ..core.evidence import Evidence
from ..core.noise import EVENNESS, count_sizes

_SIGNIFICANT = 5.5  # standard deviations, of a statistic with a long tail
_KERNEL_ROWS = 128  # enough to gauge what noise gives


def missing_shares(
    design: Design, readings: Readings, fields: Array, evidence: Evidence
) -> tuple[Array, Array]:
    """Return the share of the signal's energy that each fit may lack, and its residual's share."""
    y, power, rows = evidence.seen.y, abs2(fields), evidence.rows
    excess, binding = y - power, evidence.seen.binding
    if binding is not None:
        y = np.where(binding, y, 1)
        excess *= binding
        power *= binding
    mean = power.sum(axis=1) / rows
    level = np.maximum(mean, 1e-3)
    # Where y has less contrast than a Gaussian field's, an entry may stand in for a background.
    contrast = np.minimum(level, evidence.spread / (1 - EVENNESS[design.field_dof]))
    count = count_sizes(readings)
    growth = _growth(excess, power, mean, rows)
    beating = np.maximum(growth - count, 0) * rows / (4 * level * evidence.free)
    # Detector noise would push some y to 0 or below. Without that, only counting explains misfit.
    dips = (y.min(axis=1) < -1e-6) | ((y <= 0) & (power > 0.01)).any(axis=1)
    beating = np.where(dips, beating, np.maximum(beating, evidence.noise - count / 4))
    light = _unexplained_light(excess, rows)
    missing = np.maximum(design.field_dof * beating / contrast, light / level)
    return missing, design.field_dof * evidence.noise / level


def _unexplained_light(excess: Array, rows: Array) -> Array:
    """Return the mean intensity that each fit surely lacks. Noise averages out of it."""
    below = np.minimum(excess, 0)  # only noise pushes y down, so this side shows its size
    return np.maximum(excess.sum(axis=1) - 2 * np.sqrt(2 * row_energy(below)), 0) / rows


def _growth(excess: Array, power: Array, mean: Array, rows: Array) -> Array:
    """Return the slope of the variance of y against the intensity.

    Detector noise is the same in dark and bright measurements. A missing part e of a real signal
    beats against the field z, and adds ``4 |z|^2 |e|^2`` to the variance.
    """
    bright = (power > mean[:, None]).astype(power.dtype)
    count = bright.sum(axis=1)

    def difference(values: Array) -> Array:
        own = row_dot(values, bright)
        return own / count - (values.sum(axis=1) - own) / (rows - count)

    slope = difference(excess * excess) / np.maximum(difference(power), 1e-3)
    return np.where((count > 0) & (count < rows), np.maximum(slope, 0), 0)


def predicted_share(columns: Array, residual: Array) -> float:
    """Return the share of the residual that rows have in common where these columns are alike.

    With ``K = abs(B @ B^H)**2`` less its diagonal, ``r K r`` is near 0 for noise of any size and
    kind. It is positive where a background, or a second field on these columns, is left in y.
    """
    norms = abs2(columns).sum(axis=0)
    rows = columns / np.sqrt(norms + 0.1 * norms.mean())  # so that no few rows decide
    own = float(residual**2 @ (norms / (norms + 0.1 * norms.mean())) ** 2)
    statistic = float(abs2((rows * residual) @ rows.conj().T).sum()) - own
    some = slice(None, None, len(residual) // _KERNEL_ROWS | 1)
    kernel = abs2(abs2(rows[:, some].conj().T @ rows[:, some]))
    np.fill_diagonal(kernel, 0)
    squares, scale = residual[some] ** 2, (len(residual) / len(kernel)) ** 2
    if not statistic > _SIGNIFICANT * np.sqrt(2 * scale * (squares @ kernel @ squares)) > 0:
        return 0.0
    return min(statistic / own * len(rows) ** 2 / len(residual), 1.0)
