"""Find the sets of rows in which a fit's field could have the other sign, with the same y.

That is so where the support falls into parts that share no row, as the levels of one factor do.
"""

import numpy as np
from scipy import linalg

from ..._data.design.design import Design
from ..._data.design.parts import rank_tolerance
from ..._data.design.setup import Setup
from ..._utils import Array, abs2, real_view, row_energy
from ..criterion import CHANCE_NATS
from ..law.detector import Measurements
from ..records.candidate import Ambiguity, Candidate, design_of, signals_of
from ..selection.ties import squared_changes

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
    return with_free_parts(setup, candidate, candidate.score.misfit.variance)


def _is_too_large(design: Design, candidate: Candidate) -> bool:
    return bool(np.count_nonzero(candidate.coef) ** 2 * design.shape[0] > _MOST_WORK)


def with_free_parts(setup: Setup, candidate: Candidate, variance: float) -> Candidate:
    """Return the candidate with the ambiguity of its parts, if its field has this much noise."""
    if not candidate.coef.any() or _is_too_large(setup.design, candidate):
        return candidate
    if _has_no_repeats(setup.design, abs(candidate.coef).argmax()):
        return candidate
    distance = _largest_flip(setup, candidate, variance)
    known = candidate.ambiguity.distance if candidate.ambiguity else 0.0
    if not distance > max(_NEGLIGIBLE, known / 2):
        return candidate
    return candidate._replace(
        ambiguity=Ambiguity(columns=(), distance=max(distance, known), in_parts=True)
    )


def _is_only_bounded(design: Design, measurements: Measurements, candidate: Candidate) -> bool:
    """Whether some entry acts on no rows but saturated ones, which give it only a lower bound."""
    if measurements.saturated is None or not candidate.score.misfit.excuse_nats > 0:
        return False
    design = design_of(design, [candidate])
    columns = design.columns(np.flatnonzero(signals_of(design, [candidate])))
    sizes = [linalg.svdvals(some) for some in (columns, columns * ~measurements.saturated)]
    ranks = [np.count_nonzero(some > rank_tolerance(design) * sizes[0][0]) for some in sizes]
    return bool(ranks[1] < ranks[0])


def _has_no_repeats(design: Design, column: int | np.integer) -> bool:
    """Whether all values of a column differ. It is then constant in no part, and joins them all."""
    values = design.matrix.columns(np.array([column]))[0]
    values.sort()
    return bool((values[1:] != values[:-1]).all())


def _largest_flip(setup: Setup, candidate: Candidate, variance: float) -> float:
    """Return the distance of the farthest signal that fits as well with some parts negated."""
    design = setup.design.with_offset if setup.fit_offset else setup.design
    signal = signals_of(design, [candidate])[0]
    tolerance = rank_tolerance(design)
    index = np.flatnonzero(signal[: design.n_features])
    partitions = setup.parts.partitions(index)
    if not partitions:
        return 0.0
    columns = design.columns(np.r_[index, design.n_features : design.shape[1]])
    field = np.r_[signal[index], signal[design.n_features :]] @ columns
    flips = np.vstack([_flips(field, parts) for parts in partitions])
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


def _flips(field: Array, parts: Array) -> Array:
    """Mask, in one row each, the rows of the largest parts, and those of every second part."""
    order = np.argsort(-np.bincount(parts, abs2(field)))
    return np.vstack([parts == order[:_MOST_FLIPPED, None], np.isin(parts, order[::2])])
