"""A short cut for the commonest finish: a real signal, a small support and no noise.

Once the signs of the field are right, the problem is linear least squares. The general finish
reaches the same answer, but its tests, weights and padding take longer than this arithmetic.
"""

import numpy as np
from scipy.linalg import get_lapack_funcs

from .._arrays import Array, amplitude_of
from ..sensing.design import Design

_MOST_COLUMNS = 96
_MOST_PROJECTIONS = 8
_FEW_ROWS = 64  # up to here, one batched finish beats a loop of short cuts
_LEAST_GAIN = 4.0  # by which a round must divide the squared residual; noise soon prevents it
_STANDS_OUT = 6.0  # times the mean squared correlation of a column with the residual


def short_cut_pays(design: Design, count: int) -> bool:
    """Whether to try ``solve_exactly`` on each of ``count`` guesses."""
    suited = design.parts == 1 and design.matrix.stored and not design.spiky
    return suited and (count == 1 or design.shape[0] > _FEW_ROWS)


def solve_exactly(
    design: Design, y: Array, signal: Array, index: Array, most: int, level: float
) -> tuple[Array, Array] | None:
    """Return a signal and its field with a residual below ``level``, or None if none is near.

    The support begins as ``index``, and may grow to ``most`` entries.
    """
    most = min(most, _MOST_COLUMNS)
    if not 0 < len(index) <= most:
        return None
    potrf, potrs = get_lapack_funcs(("potrf", "potrs"), dtype=design.dtype)
    amplitude, enough = amplitude_of(y), len(y) * level**2
    columns, values = design.columns(index), signal[index]
    field, last = values @ columns, np.inf
    gap = np.copysign(amplitude, field) - field
    while True:
        factor, failed = potrf((columns @ columns.T).T, overwrite_a=True, clean=False)
        if failed:
            return None
        left = gap @ gap
        for _ in range(_MOST_PROJECTIONS):
            values += potrs(factor, columns @ gap)[0]
            field = values @ columns
            gap = np.copysign(amplitude, field) - field
            before, left = left, gap @ gap
            if not 0.01 * enough < left < 0.8 * before:
                break
        if left <= enough:
            found = np.zeros_like(signal)
            found[index] = values * (abs(values) > 2 * level)
            return found, field
        quick = design.quickest
        pull = quick.adjoint((gap / np.sqrt(left)).astype(quick.dtype)[None])[0] ** 2
        pull[index] = 0
        new = (pull > _STANDS_OUT * pull.sum() / len(pull)).nonzero()[0]
        if not (left * _LEAST_GAIN < last and 0 < len(new) <= most - len(index)):
            return None
        index, last = np.concatenate([index, new]), left
        columns = np.concatenate([columns, design.columns(new)])
        values = np.concatenate([values, np.zeros(len(new), values.dtype)])
