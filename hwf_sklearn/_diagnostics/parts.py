"""Find the sets of rows in which a fit's field could have the other sign, with the same y.

That is so where the support falls into parts that share no row, as the levels of one factor do.
Centring or recoding the columns hides the zeros, so the parts are sought in a basis of rows: two
rows are in one part if a basis row helps to express both.
"""

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from .._design.design import Design
from .._design.properties import Properties
from .._detector import Measurements
from .._problem import Ambiguity, Candidate, design_of, signals_of
from .._stepwise.ties import squared_changes
from .._utils import Array, row_energy

# The factorisation may take this many multiplications.
_MOST_WORK = 2**31
# This many of the parts are flipped alone.
_MOST_FLIPPED = 32
# A flip that moves the signal by less than this is one of a part in which the field is 0.
_NEGLIGIBLE = 0.02


def with_free_signs(
    properties: Properties, measurements: Measurements, candidate: Candidate
) -> Candidate:
    """Return one target's candidate, with the ambiguity of its parts if it has any."""
    if not (candidate.score.explains and properties.suits_stepwise):
        return candidate
    if candidate.prior != "sparse" and properties.stable:
        return candidate
    excuses_rows = candidate.score.excuse_nats > 0
    if not excuses_rows and _has_no_repeats(properties.design, abs(candidate.coef).argmax()):
        return candidate
    design = design_of(properties.design, [candidate])
    signal = signals_of(design, [candidate])[0]
    index = np.flatnonzero(signal)
    if not 0 < len(index) ** 2 * design.shape[0] <= _MOST_WORK:
        return candidate
    columns = design.columns(index)
    tolerance = float(np.finfo(design.dtype).eps) ** 0.5
    field = signal[index] @ columns
    if excuses_rows:
        binding = measurements.law.learnt_loss(field[None]).binding
        if binding is not None and _rank(columns * binding, tolerance) < _rank(columns, tolerance):
            return candidate._replace(ambiguity=Ambiguity((), 1.0))  # y only bounds some entry.
    parts = _parts(columns, tolerance)
    flipped = _flipped_values(design.entry_dof, columns, field, parts, tolerance)
    of_x = index < design.n_features
    values = np.vstack([signal[index], flipped])[:, of_x]
    if design.positive:
        values = values[(values.min(axis=1) > -tolerance) | (values.max(axis=1) < tolerance)]
    changes = squared_changes(properties.comparable(index[of_x], values)[1])
    distance = float(np.sqrt(changes.sum(axis=1).max()))
    known = candidate.ambiguity.distance if candidate.ambiguity else 0.0
    if not distance > max(_NEGLIGIBLE, known / 2):
        return candidate
    return candidate._replace(ambiguity=Ambiguity((), max(distance, known), in_parts=True))


def _rank(columns: Array, tolerance: float) -> int:
    sizes = linalg.svdvals(columns, check_finite=False)
    return int(np.count_nonzero(sizes > tolerance * max(sizes[0], 1)))


def _has_no_repeats(design: Design, column: int | np.integer) -> bool:
    """Whether all values of a column differ. It is then constant in no part, and joins them all."""
    values = np.sort(design.matrix.columns(np.array([column]))[0])
    return bool((values[1:] != values[:-1]).all())


def _parts(columns: Array, tolerance: float) -> Array:
    """Return the number of the part that each row is in."""
    rows = columns / (np.sqrt(row_energy(columns.T.copy())) + np.finfo(columns.dtype).tiny)
    triangle, order = linalg.qr(rows, mode="r", pivoting=True, check_finite=False)
    rank = np.count_nonzero(abs(triangle.diagonal()) > tolerance)
    coordinates = abs(linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank]))
    uses = (coordinates > tolerance).astype(np.float32)
    if uses.all(axis=0).any():
        return np.zeros(len(order), int)
    labels = connected_components(uses @ uses.T > 0, directed=False)[1]
    return labels[coordinates.argmax(axis=0)][np.argsort(order)]


def _flipped_values(
    entry_dof: int, columns: Array, field: Array, parts: Array, tolerance: float
) -> Array:
    """Return the values that negate the field in one part, or in every second part, as rows."""
    energies = np.bincount(parts, abs(field) ** 2)
    if len(energies) == 1:
        return np.empty((0, len(columns)), columns.real.dtype)
    order = np.argsort(-energies)
    flips = np.array(
        [*(parts == part for part in order[:_MOST_FLIPPED]), np.isin(parts, order[::2])]
    )
    fields = np.where(flips, -field, field)
    if entry_dof == 1 and columns.dtype.kind == "c":
        columns, fields = (np.hstack([both.real, both.imag]) for both in (columns, fields))
    values = np.linalg.lstsq(columns.T, fields.T, rcond=tolerance)[0].T
    return values[row_energy(values @ columns - fields) < tolerance * row_energy(fields)]
