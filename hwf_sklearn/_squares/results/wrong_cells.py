"""Find the rows in which a cell of X is wrong, as after a typing error.

Such a row has so much leverage that a fit bends to it, and it then looks like no outlier. So a
brief fit leaves out the rows with a cell that is far out, and the two fits are compared on the
other rows. That is Chow's test. If those cells are right, the brief fit gains nothing by it.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..._data.design.matrix import Matrix
from ..._data.inputs.settings import Settings
from ..._data.inputs.validation import RawMeasurements
from ..._data.prediction import square_law
from ..._data.scatter import likeliest_scatter
from ..._runtime.monitor import checkpoint
from ..._utils import Array, abs2, blocks
from ..criterion import CHANCE_NATS
from ..verdict.result import Result
from .readings import Case, Reading

# A cell is far out at this many times its column's median deviation. For normal ones, that is 6.7
# standard deviations.
_FAR_OUT = 10.0
# Medians are slow, so a column is read for them only if a cell is so many standard deviations out.
_SUSPECT_DEVIATIONS = 4.5
# If more than this share of the rows have such a cell, those are the tails of X.
_MOST_WRONG_ROWS = 0.05
# X is the same for all targets, so this many of them are enough to test it.
_MOST_TESTED_TARGETS = 4


def wrong_rows(
    matrix: Matrix,
    y: RawMeasurements,
    settings: Settings,
    results: dict[int, Result],
    case_of: Callable[[int], Case],
) -> Array | None:
    """Mask the rows that have spoilt the fit of some target, or return None if none has."""
    if not (settings.refine and matrix.stored):
        return None
    columns = {
        index: _columns_at_fault(result)
        for index, result in results.items()
        if not result.candidate.score.is_exact
    }
    if not columns:
        return None
    measured = np.ones(matrix.shape[0], bool) if y.measured is None else y.measured.any(axis=0)
    far_out = _far_out_rows(matrix, np.any(list(columns.values()), axis=0), measured)
    rows = np.zeros_like(measured)
    for in_column in far_out.values():
        rows[in_column] = True
    if rows.sum() > _MOST_WRONG_ROWS * measured.sum():
        return None
    tested = [index for index, mask in columns.items() if mask[list(far_out)].any()]
    is_spoilt = (_fits_better_without(case_of(i), rows) for i in tested[:_MOST_TESTED_TARGETS])
    return rows if any(is_spoilt) else None


def _columns_at_fault(result: Result) -> Array:
    """Mask the columns of a converged square. Any other fit may have lost one to a wrong cell."""
    selected = result.candidate.selected
    if result.diagnosis.failure:
        return np.ones_like(selected)
    return selected


def _far_out_rows(matrix: Matrix, columns: Array, measured: Array) -> dict[int, Array]:
    """Return the rows with a cell that is far out, for each of some columns that has any.

    A column that mostly has one value has none, since a rare flag is no error.
    """
    if sparse.issparse(matrix.data):
        columns = columns & (2 * (matrix.data != 0).sum(axis=0) > matrix.shape[0])
    index, rows, found = np.flatnonzero(columns), np.flatnonzero(measured), {}
    for part in blocks(len(index), matrix.shape[0]):
        checkpoint()
        cells = matrix.columns(index[part])
        cells = cells if measured.all() else cells[:, rows]
        squares = abs2(cells - cells.mean(axis=1, keepdims=True))
        is_suspect = squares.max(axis=1) > _SUSPECT_DEVIATIONS**2 * squares.mean(axis=1)
        for column, values in zip(index[part][is_suspect], cells[is_suspect], strict=True):
            deviations = abs(values - _median(values))
            limit = _FAR_OUT * np.median(deviations)
            if limit > 0 and deviations.max() > limit:
                found[int(column)] = rows[deviations > limit]
    return found


def _median(values: Array) -> complex:
    """Return the median, which for complex values is that of each part."""
    if values.dtype.kind == "c":
        return complex(np.median(values.real), np.median(values.imag))
    return float(np.median(values))


def _fits_better_without(case: Case, rows: Array) -> bool:
    """Whether a fit without some rows describes the others far better than the target's does."""
    kept = ~rows if case.y.measured is None else ~rows & case.y.measured[0]
    values = case.y.values[0, kept]
    if kept.sum() <= rows.sum() or not np.ptp(values):
        return False
    retry = case.retry(Reading(cause="", wrong_rows=rows))
    if not retry.score.is_plausible:
        return False
    result, candidate = case.result, case.result.candidate
    field = case.model.matrix.fields(candidate.coef[None], np.array([candidate.offset]))
    is_amplitude = case.model.settings.is_amplitude
    fitted = square_law(field, np.array([result.intercept]), is_amplitude)[0]
    weights = np.ones(len(values)) if case.y.weights is None else case.y.weights[kept]
    unit = abs(values).max()
    old, new = (
        likeliest_scatter(values / unit, means[kept] / unit, weights / weights.mean()).nats
        for means in (fitted, retry.means)
    )
    m, n = case.model.matrix.shape
    n_added = max(retry.result.candidate.size - candidate.size, 0)
    price = rows.sum() * math.log(m) + n_added * (math.log(n) + math.log(m) / 2)
    return bool(old - new > CHANCE_NATS + price)
