"""The moves of floating selection that make sense only for single columns and one target.

Each looks at the best fit of a beam. Most return trials: the fits that are worth trying.
"""

import numpy as np

from ..._stepwise.beam import CANDIDATES, Beam, Selection, extended
from ..._stepwise.columns import Pairs, WeightedColumns
from ..._utils import Array, abs2, largest, phase, row_energy
from ..criterion import CHANCE_NATS
from ..law.base import Loss
from ..refine.newton import MOST_COLUMN_ENTRIES

#: Supports of one size, and the goal from which each is fitted.
Trials = tuple[Array, Array]

# A column is concentrated from this kurtosis on, which a flag on 5% of the rows has.
_CONCENTRATED = 20.0
# Each such column of a support costs further fits, which up to this many get.
_MOST_CONCENTRATED = 16
# The number of evenly spaced phases that are tried for their entries, if real and if complex.
_N_PHASES = {1: 2, 2: 8}
# Pairs are sought among this many columns.
_MOST_PAIRED = 640
# Columns are tried for dropping if the amplitudes show less than this share of their energy.
_UNSEEN = 0.1
# At most this many exchanges for columns in the span of the support are ranked.
_MOST_TIES = 4096
# Of a wide X, about this many columns are ranked for an exchange, by each of two measures.
_MOST_EXCHANGED = 8192
# A rare column is tried if it acts on this many rows, and their misfit is so many deviations high.
_FEWEST_RARE_ROWS = 5
_WORSE_THAN_CHANCE = 10.0
# It is tried at these multiples of the field's deviation.
_RARE_SIZES = (0.5, 1.0, 2.0, 4.0)


def few_concentrated(columns: Array) -> Array:
    """Mask the columns whose energy is in a small share of the rows, unless they are many."""
    squares = abs2(columns)
    mask = _CONCENTRATED * squares.sum(axis=1) ** 2 < row_energy(squares) * columns.shape[1]
    return mask & (mask.sum() <= _MOST_CONCENTRATED)


def _shares(selection: Selection, beam: Beam) -> Array:
    """Return what each column of the best support adds to its field."""
    return selection.columns[beam.supports[0]] * beam.values[0, 0, :, None]


def _at_phases_of(others: Array, field: Array, beam: Beam) -> Trials:
    """Return trials of the best support from its moduli, at the phases of each of the others."""
    return beam.supports[:1].repeat(len(others), axis=0), (abs(field) * phase(others))[:, None]


def with_other_signs(selection: Selection, beam: Beam) -> Trials:
    """Return trials in which single entries, or sets of them, are negated.

    Sets of columns that share few rows have a relative sign that y hardly shows. The second
    eigenvector of their overlaps orders the columns so that such sets are contiguous.
    """
    shares = _shares(selection, beam)
    field = shares.sum(axis=0)
    overlaps = abs(shares) @ abs(shares).T
    scale = (overlaps.sum(axis=1) + 1e-100) ** -0.5
    vectors = np.linalg.eigh(np.nan_to_num(overlaps * np.outer(scale, scale)))[1]
    order = np.argsort(vectors[:, max(beam.size - 2, 0)] * scale)
    negated = np.vstack([shares, shares[order].cumsum(axis=0)[1:-2]])
    # Only a flip that keeps the amplitudes about right can lead to a tie.
    fields = field - 2 * negated
    tried = np.argsort(row_energy(abs(fields) - abs(field)))[: selection.width]
    return _at_phases_of(fields[tried], field, beam)


def with_other_phases(selection: Selection, beam: Beam) -> Trials:
    """Return trials with a concentrated column turned, since its few rows leave local minima."""
    shares = _shares(selection, beam)
    field = shares.sum(axis=0)
    count = _N_PHASES[selection.design.entry_dof]
    shares = shares[few_concentrated(shares / selection.columns.weights)]
    turns = np.exp(2j * np.pi * np.arange(1, count) / count) if count > 2 else np.array([-1])
    changes = (turns[:, None, None] - 1) * shares
    fields = field + changes.reshape(-1, len(field)).astype(field.dtype)
    return _at_phases_of(fields, field, beam)


def with_rare_column(selection: Selection, beam: Beam, loss: Loss) -> Trials | None:
    """Return a trial with the rare column whose rows fit worst, at its best size and phase.

    A large effect on a few rows moves some up and some down, so that it leaves no gradient.
    """
    design = selection.design
    columns = selection.columns
    support = beam.supports[0]
    counts = design.shape[0] / design.kurtosis
    is_rare = (
        (design.kurtosis > _CONCENTRATED) & (counts >= _FEWEST_RARE_ROWS) & (columns.sizes > 0)
    )
    is_rare[support] = False
    if not is_rare.any():
        return None
    field = beam.fields[0] / columns.weights
    squares = abs2(loss.linearise(field)[1])
    misfits = design.energy(squares / (squares.mean() + 1e-100))[0] / design.shape[0]
    scores = np.where(is_rare, (misfits - 1) * np.sqrt(counts), 0)
    if not scores.max() > _WORSE_THAN_CHANCE or beam.size >= selection.most_groups:
        return None
    added = scores.argmax(keepdims=True)
    count = _N_PHASES[design.entry_dof]
    turns = np.exp(2j * np.pi * np.arange(count) / count) if count > 2 else np.array([1, -1])
    column = design.columns(added)
    sizes = np.outer(_RARE_SIZES, turns).ravel() * field.std() / abs(column).max()
    best = min(sizes, key=lambda size: row_energy(loss.linearise(field + size * column)[1])[0])
    return extended(support, added), ((field + best * column) * columns.weights)[None]


def without_sign_changers(selection: Selection, beam: Beam, binding: Array | None) -> Trials | None:
    """Return a trial without the concentrated columns that only turn rows, or make outliers."""
    if beam.size == 1:
        return None
    shares = _shares(selection, beam)
    binds = True if binding is None else binding[0]
    order = np.argsort(row_energy(shares) ** 2 / (row_energy(abs2(shares)) + 1e-200))
    field = shares.sum(axis=0)
    dropped = shares[order[:-1]].cumsum(axis=0)
    change = (abs(field - dropped) - abs(field)) * binds
    seen = row_energy(change) / (row_energy(dropped) + 1e-100)
    last = seen.argmin()
    if not seen[last] < _UNSEEN:
        return None
    rest = field - dropped[last]
    goal = np.where(binds, abs(field) * phase(rest), rest)
    return beam.supports[:1, order[last + 1 :]], goal[None, None]


def exchanges(selection: Selection, beam: Beam, unused: Array) -> Trials:
    """Return the best exchanges of one column for an ``unused`` one, among all of them.

    Dropping column j returns its part outside the others to the residual, and to the other columns
    their share of that part. Columns in the span of the support all tie; of those, the ones that
    leave the other entries smallest are fitted, and a typical one.
    """
    columns = selection.columns
    support = beam.supports[0]
    values = beam.values[0, 0, :, None]
    inverse = columns.gram_inverse(columns[support[None]])[0]
    outside = columns.energy_outside(support[None])[0]
    correlations = columns.correlate(beam.residuals[0])
    near = _likeliest_exchanges(columns, outside, correlations[0])
    shares = inverse @ columns.products(support)[:, near]
    variances = inverse.diagonal().real[:, None]
    outside = outside[near]
    correlations = correlations[:, near] + shares.conj() * values / variances
    gains = abs2(correlations) / (outside + abs2(shares) / variances) - abs2(values) / variances
    possible = unused[near] & ~columns.is_forced[support][:, None]
    spanned = outside <= 2 * columns.rounding[near]
    gains[~possible | spanned] = -np.inf
    best = largest(gains.reshape(1, -1), CANDIDATES * selection.width).reshape(gains.shape)
    best &= gains / (2 * beam.variances[0, 0]) > selection.least_gain - CHANCE_NATS
    old, new = np.nonzero(best & possible & ~spanned)
    places, index = np.nonzero(possible & spanned & (abs(shares) > 1e-6))
    places, index = places[:_MOST_TIES], index[:_MOST_TIES]
    moved = values - values[places, 0] / shares[places, index] * shares[:, index]
    order = np.argsort(np.sqrt(abs(moved)).sum(axis=0))
    ends = np.unique(np.r_[order[: selection.width], order[len(order) // 2 :][:1]])
    old, new = np.r_[old, places[ends]], np.r_[new, index[ends]]
    supports = np.tile(support, (len(old), 1))
    supports[np.arange(len(old)), old] = near[new]
    return supports, beam.goals[:1].repeat(len(old), axis=0)


def _likeliest_exchanges(columns: WeightedColumns, outside: Array, correlations: Array) -> Array:
    """Return all columns, or of very many, those nearest the support's span or its residual."""
    if len(outside) <= 2 * _MOST_EXCHANGED:
        return np.arange(len(outside))
    nearness = np.array([1 - outside / (columns.energy + 1e-100), abs2(correlations) / outside])
    return np.flatnonzero(largest(nearness, _MOST_EXCHANGED).any(axis=0))


def likely_pairs(selection: Selection, beam: Beam, inflation: Array) -> Pairs:
    """Return pairs of nearly equal columns, among the support's and the most inflated ones."""
    count = min(_MOST_PAIRED, MOST_COLUMN_ENTRIES // selection.design.shape[0])
    nearest = largest(inflation[None], count)[0] & (inflation > 0)
    return selection.columns.nearest_pairs(np.union1d(np.flatnonzero(nearest), beam.supports[0]))


def with_pairs(selection: Selection, beam: Beam, pairs: Pairs) -> Trials | None:
    """Return trials with the best of these pairs added. Nearly equal columns act only so."""
    columns, support = selection.columns, beam.supports[0]
    usable = selection.free_of(support)[pairs.columns].all(axis=0)
    if not usable.any() or beam.size + 2 > min(selection.most_columns, selection.most_groups):
        return None
    first, second = index = pairs.columns[:, usable]
    shares = columns.within(support[None])[0]
    sizes = columns.energy_outside(support[None])[0]
    overlaps = pairs.products[usable] - (shares[:, first].conj() * shares[:, second]).sum(axis=0)
    single = columns.correlate(beam.residuals[0, 0])
    # The first column's gain, and the second's once the first is projected out too.
    gains = abs2(single[second] - overlaps.conj() * single[first] / sizes[first])
    gains /= np.maximum(sizes[second] - abs2(overlaps) / sizes[first], columns.rounding[second])
    gains += abs2(single[first]) / sizes[first]
    best = index.T[largest(gains[None], CANDIDATES * selection.width)[0]]
    best = np.unique(np.sort(best), axis=0)
    return extended(support, best), beam.goals[:1].repeat(len(best), axis=0)
