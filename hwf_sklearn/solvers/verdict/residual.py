"""What is the residual made of? Noise may be large; a missing part of the signal may not."""

import numpy as np

from ..._arrays import Array, abs2
from ...sensing.design import Design
from ..core.detector import Readings
from ..core.evidence import Evidence
from ..core.noise import EVENNESS, count_size

_SIGNIFICANT = 5.5  # standard deviations, of a statistic with a long tail
_KERNEL_ROWS = 128  # enough to gauge what noise gives


def missing_share(
    design: Design, readings: Readings, field: Array, evidence: Evidence
) -> tuple[float, float]:
    """Return the share of the signal's energy that a fit may lack, and its residual's share."""
    binding = slice(None) if evidence.seen.binding is None else evidence.seen.binding
    y, power = evidence.seen.y[binding], abs2(field[binding])
    level = max(float(power.mean()), 1e-3)
    # Where y has less contrast than a Gaussian field's, an entry may stand in for a background.
    full_contrast = 1 - EVENNESS[design.field_dof]
    contrast = min(level, evidence.spread / full_contrast)
    count = count_size(readings, 0)
    beating = max(_growth(y, power) - count, 0) * evidence.rows / (4 * level * evidence.free)
    # Detector noise would push some y to 0 or below. Without that, only counting explains misfit.
    if not (y.min() < -1e-6 or (power[y <= 0] > 0.01).any()):
        beating = max(beating, evidence.noise - count / 4)
    missing = max(design.field_dof * beating / contrast, _unexplained_light(y, power) / level)
    return missing, design.field_dof * evidence.noise / level


def _unexplained_light(y: Array, power: Array) -> float:
    """Return the mean intensity that the fit surely lacks. Noise averages out of it."""
    excess = y - power
    below = np.minimum(excess, 0)  # only noise pushes y down, so this side shows its size
    return max(float(excess.mean() - 2 * np.sqrt(2 * (below @ below)) / len(y)), 0.0)


def _growth(y: Array, power: Array) -> float:
    """Return the slope of the variance of y against the intensity.

    Detector noise is the same in dark and bright measurements. A missing part e of a real signal
    beats against the field z, and adds ``4 |z|^2 |e|^2`` to the variance.
    """
    errors, bright = (y - power) ** 2, power > power.mean()
    if bright.all() or not bright.any():
        return 0.0
    rise, run = (values[bright].mean() - values[~bright].mean() for values in (errors, power))
    return max(float(rise / max(run, 1e-3)), 0.0)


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
