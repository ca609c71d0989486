"""Find the sets of rows in which a fit's field could have the other sign, with the same y.

That is so where the support falls into parts that share no row, as the levels of one factor do.
Centring or recoding the columns hides their zeros, so the parts are sought in a basis of rows: two
rows are in one part if a basis row helps to express both.
"""

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from .._criterion import CHANCE_NATS
from .._design.conditioning import count_sampled_rows
from .._design.design import Design
from .._design.setup import Setup
from .._law.detector import Measurements
from .._law.link import LinkLaw
from .._law.shape import has_one_sign
from .._records.candidate import Ambiguity, Candidate, design_of, field_of, signals_of
from .._selection.ties import squared_changes
from .._utils import Array, abs2, real_view, row_energy

# The factorisation may take this many multiplications.
_MOST_WORK = 2**31
# This many of the parts are flipped alone.
_MOST_FLIPPED = 32
# A flip that moves the signal by less than this is one of a part in which the field is 0.
_NEGLIGIBLE = 0.02


def with_free_signs(setup: Setup, measurements: Measurements, candidate: Candidate) -> Candidate:
    """Return one target's candidate, with any ambiguity of its parts or of its bounds."""
    if not (candidate.score.explains and setup.suits_stepwise):
        return candidate
    if not candidate.prior.selects_entries and setup.is_stable:
        return candidate
    if _is_too_large(setup.design, candidate):
        return candidate
    if _is_only_bounded(setup.design, measurements, candidate):
        return candidate._replace(ambiguity=Ambiguity(columns=(), distance=1.0))
    return _with_parts(setup, candidate, candidate.score.misfit.variance)


def with_free_signs_under_link(
    setup: Setup, measurements: Measurements, candidate: Candidate
) -> Candidate:
    """Return one target's candidate under a link, with any ambiguity of its parts.

    A field of one sign has none: y is monotone in it, as in a linear model of a factor's levels.
    """
    field = field_of(setup.design, candidate)
    if has_one_sign(field[0]) or _is_too_large(setup.design, candidate):
        return candidate
    slope, gap = LinkLaw(measurements).learnt_loss(field).linearise(field)
    return _with_parts(setup, candidate, variance=row_energy(gap)[0] / row_energy(slope)[0])


def _is_too_large(design: Design, candidate: Candidate) -> bool:
    return bool(np.count_nonzero(candidate.coef) ** 2 * design.shape[0] > _MOST_WORK)


def _with_parts(setup: Setup, candidate: Candidate, variance: float) -> Candidate:
    """Return the candidate with the ambiguity of its parts, if its field has this much noise."""
    if not candidate.coef.any() or _has_no_repeats(setup.design, abs(candidate.coef).argmax()):
        return candidate
    if _sample_is_one_part(setup, candidate):
        return candidate
    distance = _largest_flip(setup, candidate, variance)
    known = candidate.ambiguity.distance if candidate.ambiguity else 0.0
    if not distance > max(_NEGLIGIBLE, known / 2):
        return candidate
    return candidate._replace(
        ambiguity=Ambiguity(columns=(), distance=max(distance, known), in_parts=True)
    )


def _tolerance(design: Design) -> float:
    return float(np.finfo(design.dtype).eps) ** 0.5


def _is_only_bounded(design: Design, measurements: Measurements, candidate: Candidate) -> bool:
    """Whether some entry acts on no rows but saturated ones, which give it only a lower bound."""
    if measurements.saturated is None or not candidate.score.misfit.excuse_nats > 0:
        return False
    design = design_of(design, [candidate])
    columns = design.columns(np.flatnonzero(signals_of(design, [candidate])))
    sizes = [linalg.svdvals(some) for some in (columns, columns * ~measurements.saturated)]
    ranks = [np.count_nonzero(some > _tolerance(design) * sizes[0][0]) for some in sizes]
    return bool(ranks[1] < ranks[0])


def _has_no_repeats(design: Design, column: int | np.integer) -> bool:
    """Whether all values of a column differ. It is then constant in no part, and joins them all."""
    values = design.matrix.columns(np.array([column]))[0]
    values.sort()
    return bool((values[1:] != values[:-1]).all())


def _sample_is_one_part(setup: Setup, candidate: Candidate) -> bool:
    """Whether a sample of a tall table spans its selected columns, and is all in one part."""
    design = setup.design
    index = np.flatnonzero(candidate.coef)
    m = design.shape[0]
    count = count_sampled_rows(design.shape)
    if count is None:
        return False
    rows = np.vstack(
        [design.matrix.columns(index[[place]])[:, :: m // count] for place in range(len(index))]
    )
    columns = np.vstack([rows * design.column_gain[index, None], np.ones(rows.shape[1])])
    tolerance = _tolerance(design)
    if design.rows is not None or np.linalg.matrix_rank(columns, tolerance * count) < len(columns):
        return False
    return not _parts(columns, tolerance).any() and not _parts(columns[:-1], tolerance).any()


def _largest_flip(setup: Setup, candidate: Candidate, variance: float) -> float:
    """Return the distance of the farthest signal that fits as well with some parts negated."""
    design = setup.design.with_offset if setup.fit_offset else setup.design
    signal = signals_of(design, [candidate])[0]
    tolerance = _tolerance(design)
    index = np.flatnonzero(signal[: design.n_features])
    columns = design.columns(np.r_[index, design.n_features : design.shape[1]])
    field = np.r_[signal[index], signal[design.n_features :]] @ columns
    versions = [columns[: len(index)]]
    if setup.fit_offset:
        versions += [columns, _about_their_modes(design, index)]
    flips = np.vstack([_flips(field, _parts(version, tolerance)) for version in versions])
    if len(flips) == 0:
        return 0.0
    fields = np.where(flips, -field, field)
    if design.entry_dof == 1:
        columns = real_view(columns)
        fields = real_view(fields)
    values = np.linalg.lstsq(columns.T, fields.T, rcond=tolerance)[0].T
    chance = 2 * CHANCE_NATS * variance + tolerance**2 * row_energy(fields)
    values = values[row_energy(values @ columns - fields) < chance, : len(index)]
    if design.positive:  # up to the global sign
        values = values[(values.min(axis=1) > -tolerance) | (values.max(axis=1) < tolerance)]
    comparable = setup.distances.comparable(index, np.vstack([signal[index], values]))[1]
    return float(np.sqrt(squared_changes(comparable).sum(axis=1).max()))


def _about_their_modes(design: Design, index: Array) -> Array:
    """Return these columns less their commonest values, which were zeros before any centring."""
    columns = design.matrix.columns(index)
    columns = columns if design.rows is None else columns[:, design.rows]
    for column in columns:
        values, counts = np.unique(column, return_counts=True)
        column -= values[counts.argmax()]
    return columns * design.column_gain[index, None]


def _parts(columns: Array, tolerance: float) -> Array:
    """Return the number of the part that each row is in."""
    rows = columns / (np.sqrt(abs2(columns).sum(axis=0)) + np.finfo(columns.dtype).tiny)
    triangle, order = linalg.qr(rows, mode="r", pivoting=True, check_finite=False)
    rank = np.count_nonzero(abs(triangle.diagonal()) > tolerance)
    if rank < 2:
        return np.zeros(len(order), int)
    coordinates = abs(linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank]))
    uses = (coordinates > tolerance).astype(np.float32)
    if uses.all(axis=0).any():
        return np.zeros(len(order), int)
    labels = connected_components(uses @ uses.T > 0, directed=False)[1]
    return labels[coordinates.argmax(axis=0)][np.argsort(order)]


def _flips(field: Array, parts: Array) -> Array:
    """Mask, in one row each, the rows of the largest parts, and those of every second part."""
    order = np.argsort(-np.bincount(parts, abs2(field)))
    if len(order) == 1:
        return np.empty((0, len(parts)), bool)
    return np.vstack([parts == order[:_MOST_FLIPPED, None], np.isin(parts, order[::2])])
