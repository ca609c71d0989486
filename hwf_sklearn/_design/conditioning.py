"""Bring X close to what solvers assume: distinct columns of one size, even rows, and no mean."""

from dataclasses import replace

import numpy as np

from .._utils import Array, abs2, gaussian, row_energy
from .design import Design
from .matrix import Matrix

# Rows whose energies are within this factor of their median are left as they are.
_EVEN_ROWS = 4.0
# No row is amplified to more than this many times its energy, since a faint one is mostly noise.
_MOST_BOOST = 100.0
_PROBES = 64
# The energy of a row varies by chance as much as this many of its entries do.
_CHANCE_ENTRIES = 4
_BALANCING_ROUNDS = 3
_NORMAL_KURTOSIS = 3.0
# A sample has this many rows, and at least so many for each column.
_SAMPLED_ROWS, _SAMPLED_ROWS_PER_COLUMN = 3000, 6
# A table is tall if it has this many times as many.
_TALL = 3


def normalise(matrix: Matrix) -> Design:
    """Scale each column to mean square 1. Raises ``ValueError`` if X is not finite."""
    sizes = matrix.column_rms()
    if not np.isfinite(sizes).all():
        raise ValueError("Input X contains NaN or infinity.")
    usable = sizes > np.finfo(matrix.dtype).tiny
    return Design(matrix, np.divide(1, sizes, out=np.zeros_like(sizes), where=usable))


def _with_unit_columns(design: Design) -> Design:
    """Restore the columns to mean square 1."""
    m = design.shape[0]
    energy = design.energy(np.full((1, m), 1 / m))[0] if design.matrix.stored else _probed(design)
    return replace(design, gain=design.gain / np.sqrt(np.where(energy > 0, energy, np.inf)))


def _probed(design: Design) -> Array:
    """Estimate each column's mean square. Differences that chance explains are left out."""
    rng, shape = np.random.default_rng(0), (1, design.shape[0])
    energy = np.zeros(design.shape[1])
    for _ in range(_PROBES):
        energy += abs2(design.adjoint(gaussian(rng, shape, design.dtype))[0])
    energy *= design.field_dof / design.entry_dof / (_PROBES * design.shape[0])
    own = energy[design.active]
    alike = own.var() < 3 / (design.entry_dof * _PROBES) * own.mean() ** 2
    return design.active * own.mean() if alike else energy


def _row_sizes(design: Design, shares: Array | float = 1.0) -> Array:
    """Return the energy of each row in use, before any gain of its own.

    ``shares`` says how much of each column's energy counts.
    """
    quick = design.single
    sizes = quick.matrix.row_energy(quick.gain * np.sqrt(shares, dtype=quick.gain.dtype))
    return sizes if design.rows is None else sizes[design.rows]


def _evidence_of_gain(design: Design) -> Array:
    """Return how much each column says of the gains of the rows, from 0 to 1.

    A gain multiplies a whole row. A column that is large in only a few rows however those are
    scaled, such as a rare flag, shows none. Its kurtosis stays high.
    """
    assert design.row_gain is not None
    quick = design.single
    weights = design.padded(design.row_gain[None] ** 4) / design.shape[0]
    kurtosis = quick.matrix.fourth_moments(weights, quick.gain)
    return _NORMAL_KURTOSIS / np.maximum(kurtosis, _NORMAL_KURTOSIS)


def count_sampled_rows(shape: tuple[int, int]) -> int | None:
    """Return how many rows of a tall table are searched, or None if it is not tall."""
    count = max(_SAMPLED_ROWS, _SAMPLED_ROWS_PER_COLUMN * shape[1])
    return count if shape[0] >= _TALL * count else None


def keep_rows(design: Design, kept: Array) -> Design:
    """Use only the rows in the mask ``kept``. Those of an operator are taken to be typical."""
    if kept.all():
        return design
    design = replace(
        design, rows=np.flatnonzero(kept) if design.rows is None else design.rows[kept]
    )
    return _with_unit_columns(design) if design.matrix.stored else design


def balance(design: Design) -> Design:
    """Leave out zero rows, and make rows of very different size alike."""
    if not design.active.any():
        return design
    sizes = _row_sizes(design)
    if not (lit := sizes > 0).all() and lit.any():
        design = keep_rows(replace(design, gain=design.gain * lit.mean() ** 0.5), lit)
        sizes = sizes[lit]
    if sizes.max() <= _EVEN_ROWS * sizes.min():
        return design
    boost = _boosts(sizes, design.shape[1])
    if boost.max() <= _EVEN_ROWS <= _EVEN_ROWS**2 * boost.min():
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
    """Multiply the energy of each row in use by its weight."""
    gain = np.sqrt(weights)
    own = gain if design.row_gain is None else gain * design.row_gain
    weighted = replace(design, row_gain=own)
    return _with_unit_columns(weighted) if design.matrix.stored else weighted


def _boosts(sizes: Array, n: int) -> Array:
    """Return the factors that bring the rows' energies to the median, beyond what chance gives."""
    floor = max(1 / _MOST_BOOST, _CHANCE_ENTRIES / n)
    return (1 + floor) / (sizes / np.median(sizes) + floor)


def uniform(design: Design) -> Design:
    """Give all columns one gain, so that a signal is a picture of the coefficients."""
    inverse = 1 / design.gain[design.active].astype(float)
    size = inverse.max() * np.sqrt(np.sum((inverse / inverse.max()) ** 2) / design.shape[1])
    return replace(design, gain=np.full(design.shape[1], 1 / size))


def centre(design: Design) -> Design:
    """Subtract the column means where they dominate, as for 0/1 masks; else return ``design``."""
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
    return replace(design, gain=design.gain * stretch, means=(means * stretch).astype(design.dtype))


def uncentre(signals: Array, centred: Design, plain: Design) -> Array:
    """Express signals of ``centre(plain)`` as signals of ``plain``."""
    own = plain.from_coef(centred.to_coef(signals))
    constant = np.flatnonzero(plain.active & ~centred.active[:-1])[:1]
    if len(constant):  # centring erased a constant column; it gets what the means leave over
        offset = signals[:, -1] - signals[:, :-1] @ centred.means
        own[:, constant[0]] = offset / plain.columns(constant).mean()
    return own
