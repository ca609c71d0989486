"""A short cut for the commonest finish: a real signal, a small support and no noise.

Once the signs of the field are right, the problem is linear least squares. The general finish
reaches the same answer, but its tests, weights and padding take longer than this arithmetic.
"""

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..._arrays import Array, amplitude_of
from ...sensing.design import Design
from ..core.noise import rounding_level
from ..core.problem import Fits, most_entries

_MOST_COLUMNS = 96
_MOST_PROJECTIONS = 8
_LEAST_GAIN = 4.0  # by which a round must divide the squared residual; noise soon prevents it
_STANDS_OUT = 6.0  # times the mean squared correlation of a column with the residual


def solve_exactly(design: Design, y: Array, fits: Fits, support: Array, row: int) -> bool:
    """Write into one row of ``fits`` a signal near it that fits exactly; False if there is none."""
    index, level, signal = support[row].nonzero()[0], rounding_level(design), fits.signals[row]
    most = min(most_entries(design), _MOST_COLUMNS)
    if not 0 < len(index) <= most or y[row].min() < -level:
        return False
    potrf, potrs = get_lapack_funcs(("potrf", "potrs"), dtype=design.dtype)
    amplitude, enough = amplitude_of(y[row]), y.shape[1] * level**2
    columns, values = design.columns(index), signal[index]
    field, last = values @ columns, np.inf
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
            before, left = left, gap @ gap
            if not 0.01 * enough < left < 0.8 * before:
                break
        if left <= enough:
            values *= abs(values) > 2 * level
            if design.positive and values.min() < 0:
                return False
            signal[:], fits.fields[row] = 0, field
            signal[index] = values
            return True
        quick = design.quickest
        gains = quick.adjoint((gap / np.sqrt(left)).astype(quick.dtype)[None])[0] ** 2
        gains[index] = 0
        new = (gains > _STANDS_OUT * gains.sum() / len(gains)).nonzero()[0]
        if not (left * _LEAST_GAIN < last and 0 < len(new) <= most - len(index)):
            return False
        index, last = np.concatenate([index, new]), left
        columns = np.concatenate([columns, design.columns(new)])
        values = np.concatenate([values, np.zeros(len(new), values.dtype)])
