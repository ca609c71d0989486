"""What is the residual made of? Noise may be large; a missing part of the signal may not."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, abs2, row_energy
from ...sensing.design import Design
from .rivals import is_concentrated

_CERTAIN = 20.0  # a chi-squared, beyond the largest that chance gives
_KERNEL_ROWS = 128  # enough to gauge what noise gives


class Pattern(NamedTuple):
    """How well X predicts the residual."""

    #: In standard deviations of what noise gives.
    significance: float
    #: The share of the residual's energy that it predicts.
    share: float


def pattern(columns: Array, residual: Array) -> Pattern:
    """Test whether rows that are alike on these columns have alike residuals.

    With ``K = abs(B @ B^H)**2`` less its diagonal, ``r K r`` is near 0 for noise of any size and
    kind. It is positive where a background, or a second field on these columns, is left in y.
    """
    norms = abs2(columns).sum(axis=0)
    rows = columns / np.sqrt(norms + 0.1 * norms.mean())  # so that no few rows decide
    own = residual**2 @ (norms / (norms + 0.1 * norms.mean())) ** 2 + 1e-300
    statistic = abs2((rows * residual) @ rows.conj().T).sum() - own
    some = slice(None, None, len(residual) // _KERNEL_ROWS | 1)
    kernel = abs2(abs2(rows[:, some].conj().T @ rows[:, some]))
    np.fill_diagonal(kernel, 0)
    squares, scale = residual[some] ** 2, (len(residual) / len(kernel)) ** 2
    deviation = np.sqrt(2 * scale * (squares @ kernel @ squares)) + 1e-300
    share = statistic / own * len(rows) ** 2 / len(residual)
    return Pattern(float(statistic / deviation), float(np.clip(share, 0, 1)))


def fringe_share(design: Design, residual: Array) -> float:
    """Return the share of the residual that is fringes between one column and any few others.

    Where X repeats itself under a shift, a wrong fit leaves fringes that every column shows.
    """
    quick, (m, n) = design.quickest, design.shape
    live = np.flatnonzero(design.live)
    column = quick.columns(live[[len(live) // 3]])
    if is_concentrated(column):  # its few rows would make any residual look like fringes
        return 0.0
    probe = column * residual.astype(np.float32)
    power = abs2(quick.adjoint(probe)[0])
    typical = max(power.mean(), row_energy(probe)[0] * design.entry_dof / design.field_dof)
    clear = power > (2 * np.log(n) + _CERTAIN) * typical / design.entry_dof
    return float(min(power[clear].sum() / (m * row_energy(probe)[0] + 1e-30), 1))


def unexplained_light(y: Array, power: Array) -> float:
    """Return the mean intensity that the fit surely lacks. Noise averages out of it."""
    excess = y - power
    below = np.minimum(excess, 0)  # only noise pushes y down, so this side shows its size
    return max(float(excess.mean() - 2 * np.sqrt(2 * (below @ below)) / len(y)), 0.0)


def growth(y: Array, power: Array) -> float:
    """Return the slope of the variance of y against the intensity.

    Detector noise is the same in dark and bright measurements. A missing part e of a real signal
    beats against the field z, and adds ``4 |z|^2 |e|^2`` to the variance.
    """
    errors, bright = (y - power) ** 2, power > power.mean()
    if bright.all() or not bright.any():
        return 0.0
    rise, run = (values[bright].mean() - values[~bright].mean() for values in (errors, power))
    return max(float(rise / max(run, 1e-3)), 0.0)
