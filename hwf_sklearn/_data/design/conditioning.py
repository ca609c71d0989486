"""Bring X close to what solvers assume: distinct columns of one size, even rows, and no mean."""

from dataclasses import replace

import numpy as np

from ..._utils import Array, abs2, gaussian, row_energy
from .design import Design
from .matrix import Matrix

# Rows whose energies are within this factor of their median are left as they are.
_EVEN_ROWS = 4.0
# No row is amplified to more than this many times its energy, since a faint one is mostly noise.
_MOST_BOOST = 100.0
# The columns of an operator are measured by this many random vectors.
_COLUMN_PROBES = 64
# The energy of a row varies by chance as much as this many of its entries do.
_CHANCE_ENTRIES = 4
_BALANCING_ROUNDS = 3
_NORMAL_KURTOSIS = 3.0
# The sample of a tall table has this many rows, and at least so many for each column.
_TALL_SAMPLE_ROWS = 3000
_TALL_SAMPLE_ROWS_PER_COLUMN = 6
# A table is tall if it has this many times the rows of that sample.
_TALL = 3
# A row is faint below this share of a large weight.
_FAINT_WEIGHT = 0.02
# Fewer faint rows than this share do not disturb a search.
_MANY_FAINT_ROWS = 0.25


def normalise(matrix: Matrix) -> Design:
    """Return X with each column at mean square 1. Raises ``ValueError`` if X is not finite."""
    sizes = matrix.column_rms()
    if not np.isfinite(sizes).all():
        raise ValueError("Input X contains NaN or infinity.")
    usable = sizes > np.finfo(matrix.dtype).tiny
    return Design(
        matrix=matrix, column_gain=np.divide(1, sizes, out=np.zeros_like(sizes), where=usable)
    )


def _with_unit_columns(design: Design) -> Design:
    """Return the design with its columns at mean square 1 again."""
    m = design.shape[0]
    energy = design.energy(np.full((1, m), 1 / m))[0] if design.matrix.stored else _probed(design)
    return replace(
        design, column_gain=design.column_gain / np.sqrt(np.where(energy > 0, energy, np.inf))
    )


def _probed(design: Design) -> Array:
    """Return an estimate of each column's mean square, without the differences of chance."""
    rng = np.random.default_rng(0)
    shape = (1, design.shape[0])
    energy = np.zeros(design.shape[1])
    for _ in range(_COLUMN_PROBES):
        energy += abs2(design.adjoint(gaussian(rng, shape, design.dtype))[0])
    energy *= design.field_dof / design.entry_dof / (_COLUMN_PROBES * design.shape[0])
    active = energy[design.active]
    are_alike = active.var() < 3 / (design.entry_dof * _COLUMN_PROBES) * active.mean() ** 2
    return design.active * active.mean() if are_alike else energy


def _row_sizes(design: Design, shares: Array | float = 1.0) -> Array:
    """Return the energy of each row in use, before any gain of its own.

    ``shares`` says how much of each column's energy counts.
    """
    quick = design.single
    sizes = quick.matrix.row_energy(
        quick.column_gain * np.sqrt(shares, dtype=quick.column_gain.dtype)
    )
    return design.in_rows(sizes)


def _evidence_of_gain(design: Design) -> Array:
    """Return how much each column says of the gains of the rows, from 0 to 1.

    A gain multiplies a whole row. A column that is large in only a few rows however those are
    scaled, such as a rare flag, shows none. Its kurtosis stays high.
    """
    assert design.row_gain is not None
    quick = design.single
    weights = design.padded(design.row_gain[None] ** 4) / design.shape[0]
    kurtosis = quick.matrix.fourth_moments(weights, quick.column_gain)
    return _NORMAL_KURTOSIS / np.maximum(kurtosis, _NORMAL_KURTOSIS)


def count_sampled_rows(shape: tuple[int, int]) -> int | None:
    """Return how many rows of a tall table are searched, or None if it is not tall."""
    count = max(_TALL_SAMPLE_ROWS, _TALL_SAMPLE_ROWS_PER_COLUMN * shape[1])
    return count if shape[0] >= _TALL * count else None


def draw_sample(design: Design, weights: Array) -> tuple[Array, Array] | None:
    """Return the places of the rows to search and their new weights, or None unless X is tall.

    A row is drawn in proportion to its weight, which then shrinks by as much. The draw is fixed.
    """
    count = count_sampled_rows(design.shape)
    if count is None:
        return None
    keys = np.random.default_rng(0).random(len(weights)) / weights
    order = np.argpartition(keys, count)
    places = np.sort(order[:count])
    return places, (keys[order[count]] * weights[places]).clip(min=1)


def heavy_rows(weights: Array) -> Array | None:
    """Return the places of the rows whose weights are not faint, or None if few are faint.

    Searches take all rows to be alike, and so overrate what y shows if most of them say nothing.
    """
    places = np.flatnonzero(weights > _FAINT_WEIGHT * weights.max())
    return None if len(places) > (1 - _MANY_FAINT_ROWS) * len(weights) else places


def keep_rows(design: Design, kept: Array) -> Design:
    """Return the design on the rows in a mask. Those of an operator are taken to be typical."""
    if kept.all():
        return design
    design = replace(design, rows=design.rows_at(np.flatnonzero(kept)))
    return _with_unit_columns(design) if design.matrix.stored else design


def balance(design: Design) -> Design:
    """Return the design without its zero rows, and with rows of very different size made alike."""
    if not design.active.any():
        return design
    sizes = _row_sizes(design)
    lit = sizes > 0
    if lit.any() and not lit.all():
        design = keep_rows(replace(design, column_gain=design.column_gain * lit.mean() ** 0.5), lit)
        sizes = sizes[lit]
    if sizes.max() <= _EVEN_ROWS * sizes.min():
        return design
    boost = _boosts(sizes, design.shape[1])
    if boost.max() <= _EVEN_ROWS and _EVEN_ROWS * boost.min() >= 1:
        return design
    # A bright row distorts the columns' sizes and they the rows', so alternate (Sinkhorn).
    design = _with_unit_columns(replace(design, row_gain=np.sqrt(boost)))
    if not design.matrix.stored:
        return design
    shares = _evidence_of_gain(design)
    for _ in range(_BALANCING_ROUNDS - 1):
        boost = _boosts(_row_sizes(design, shares), design.shape[1])
        design = _with_unit_columns(replace(design, row_gain=np.sqrt(boost)))
    return design


def weigh(design: Design, weights: Array) -> Design:
    """Return the design with the energy of each row in use multiplied by its weight."""
    gain = np.sqrt(weights)
    row_gain = gain if design.row_gain is None else gain * design.row_gain
    weighted = replace(design, row_gain=row_gain)
    return _with_unit_columns(weighted) if design.matrix.stored else weighted


def _boosts(sizes: Array, n: int) -> Array:
    """Return the factors that bring the rows' energies to the median, beyond what chance gives."""
    floor = max(1 / _MOST_BOOST, _CHANCE_ENTRIES / n)
    return (1 + floor) / (sizes / np.median(sizes) + floor)


def uniform(design: Design) -> Design:
    """Return the design with one gain for all columns, in which a signal is a picture."""
    inverse = 1 / design.column_gain[design.active].astype(float)
    size = inverse.max() * np.sqrt(np.sum((inverse / inverse.max()) ** 2) / design.shape[1])
    return replace(design, column_gain=np.full(design.shape[1], 1 / size))


def centre(design: Design) -> Design:
    """Return the design less its column means if they dominate, as for 0/1 masks; else itself."""
    m, n = design.shape
    if design.entry_dof < design.field_dof:  # the means would need a complex coefficient
        return design
    sums = design.single.adjoint(np.ones((1, m), design.single.dtype))
    # The means form a rank-one part, harmless while it is within the rest of the spectrum.
    if row_energy(sums)[0] / m < 2 * (m**0.5 + n**0.5) ** 2:
        return design
    means = design.adjoint(np.ones((1, m), design.dtype))[0].conj() / m
    if design.positive and means.sum() < 0:  # their coefficient would be negative
        return design
    variance = 1 - abs2(means)
    stretch = np.where(variance > 1e-4, 1 / np.sqrt(np.maximum(variance, 1e-4)), 0)
    return replace(
        design,
        column_gain=design.column_gain * stretch,
        means=(means * stretch).astype(design.dtype),
    )


def uncentre(signals: Array, centred: Design, plain: Design) -> Array:
    """Return signals of ``centre(plain)`` as signals of ``plain``."""
    assert centred.means is not None
    uncentred = plain.from_coef(centred.to_coef(signals))
    constant = np.flatnonzero(plain.active & ~centred.active[:-1])[:1]
    if len(constant):  # centring erased a constant column; it gets what the means leave over
        offset = signals[:, -1] - signals[:, :-1] @ centred.means
        uncentred[:, constant[0]] = offset / plain.columns(constant).mean()
    return uncentred
