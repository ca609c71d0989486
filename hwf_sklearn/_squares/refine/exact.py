"""A short cut for a real sparse signal without noise.

Once the signs of the field are right, the problem is linear least squares. The general refinement
reaches the same signal, but its tests and weights take longer than this arithmetic does.
"""

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..._data.design.design import Design, most_entries
from ..._data.design.rounding import rounding_level
from ..._utils import Array, amplitude_of
from ..records.candidate import Estimates

# It takes up to this many columns, and so many projections on each support.
_MOST_EXACT_COLUMNS = 96
_MOST_PROJECTIONS = 8
# Each support must divide the squared residual by this, which noise soon prevents.
_LEAST_DIVISOR = 4.0
# It adds the columns whose squared correlation with the residual is this many times the mean.
_STANDS_OUT = 6.0


def solve_exactly(design: Design, y: Array, fits: Estimates, support: Array, row: int) -> bool:
    """Return whether a real signal near one row of ``fits`` is exact, and if so write it there."""
    index = support[row].nonzero()[0]
    rounding = rounding_level(design)
    most = min(most_entries(design), _MOST_EXACT_COLUMNS)
    if len(index) == 0 or len(index) > most or y[row].min() < -rounding:
        return False
    potrf, potrs = get_lapack_funcs(("potrf", "potrs"), dtype=design.dtype)
    amplitude = amplitude_of(y[row])
    enough = y.shape[1] * rounding**2
    columns = design.columns(index)
    values = fits.signals[row, index]
    field = values @ columns
    on_last_support = np.inf
    gap = np.copysign(amplitude, field) - field
    while True:
        factor, failed = potrf((columns @ columns.T).T, overwrite_a=True, clean=False)
        if failed:
            return False
        left = gap @ gap
        for _ in range(_MOST_PROJECTIONS):
            values += potrs(factor, columns @ gap)[0]
            field = values @ columns
            gap = np.copysign(amplitude, field) - field
            before = left
            left = gap @ gap
            if left <= 0.01 * enough or not left < 0.8 * before:
                break
        if left <= enough:
            break
        new = _standing_out(design, gap / np.sqrt(left), index)
        has_progressed = left * _LEAST_DIVISOR < on_last_support
        if not has_progressed or len(new) == 0 or len(index) + len(new) > most:
            return False
        index = np.concatenate([index, new])
        on_last_support = left
        columns = np.concatenate([columns, design.columns(new)])
        values = np.concatenate([values, np.zeros(len(new), values.dtype)])
    values *= abs(values) > 2 * rounding
    if design.positive and values.min() < 0:
        return False
    fits.signals[row], fits.fields[row] = 0, field
    fits.signals[row, index] = values
    return True


def _standing_out(design: Design, residual: Array, chosen: Array) -> Array:
    """Return the columns, beside the chosen ones, that correlate most with a residual."""
    quick = design.quickest
    gains = quick.adjoint(residual.astype(quick.dtype)[None])[0] ** 2
    gains[chosen] = 0
    return (gains > _STANDS_OUT * gains.sum() / len(gains)).nonzero()[0]
