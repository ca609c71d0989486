"""Find the columns that y cannot tell apart: multiples of each other, up to a constant or not."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._utils import Array, blocks, gaussian, row_energy
from .design import LEAST_DEVIATION, Design
from .stored import DenseMatrix

# The entries of duplicate columns may typically differ by this many rounding errors.
_ALIKE = 100
# Columns are sorted by their responses to this many random vectors.
_RESPONSE_PROBES = 3


class Twin(NamedTuple):
    """A column of a design is ``factor`` times the column ``first``, but for a constant."""

    first: int
    factor: Any


def without_duplicates(design: Design) -> Design:
    """Return the design with each multiple of an earlier or a forced column switched off."""
    if design.shape[0] <= 2 or not design.active.any() or design.matrix.distinct_columns:
        return design
    if _first_rows_tell_apart(design):
        return replace(design, has_no_twins=True)
    twins = _parallel_columns(design, centred=False)
    if not twins:
        return design
    gain = design.column_gain.copy()
    gain[list(twins)] = 0
    return replace(
        design, column_gain=gain, duplicates={column: twins[column].first for column in twins}
    )


def twin_columns(design: Design) -> dict[int, Twin]:
    """Return the twin of each column that is a multiple of another once both are centred."""
    if design.shape[0] <= 3 or design.matrix.distinct_columns or design.has_no_twins:
        return {}
    return _parallel_columns(design, centred=True)


def _parallel_columns(design: Design, *, centred: bool) -> dict[int, Twin]:
    """Return the twin of each column that has one. A forced column counts as the first.

    Every column of a larger group stays in it, so those are not compared.
    """
    m, n = design.shape
    compared = design.active & design.groups.single_columns(n)
    if centred:
        compared &= design.deviations > LEAST_DEVIATION
    is_forced = design.groups.forced_columns(n)
    twins = {}
    for run in _runs_of_alike_response(design, np.flatnonzero(compared), centred):
        run = run[np.lexsort([run, ~is_forced[run]])]
        while len(run) > 1:
            first = design.columns(run[:1])
            parts = [design.columns(run[1:][part]) for part in blocks(len(run) - 1, m)]
            factors = np.concatenate([_factors(design, first, part, centred) for part in parts])
            same = factors.real > 0 if design.positive else factors != 0
            for column, factor in zip(run[1:][same].tolist(), factors[same].tolist(), strict=True):
                twins[column] = Twin(first=int(run[0]), factor=factor)
            run = run[1:][~same]
    return twins


def _runs_of_alike_response(design: Design, index: Array, centred: bool) -> list[Array]:
    """Return the sets of these columns that respond alike to random probes, as multiples do."""
    quick = design if centred else design.single
    m = design.shape[0]
    rng = np.random.default_rng(0)
    responses = []
    for _ in range(_RESPONSE_PROBES):
        probe = gaussian(rng, (1, m), quick.dtype)
        response = abs(quick.adjoint(design.without_mean(probe) if centred else probe))[0, index]
        responses.append(response / design.deviations[index] if centred else response)
    order = np.argsort(np.sum(responses, axis=0))
    steps = abs(np.diff(np.take(responses, order, axis=1))).max(axis=0)
    alike = np.r_[False, steps < (1e-4 if centred else 1e-5) * m**0.5, False]
    edges = np.flatnonzero(alike[1:] != alike[:-1]).reshape(-1, 2)
    return [index[order[start : end + 1]] for start, end in edges]


def _factors(design: Design, first: Array, others: Array, centred: bool) -> Array:
    """Return the multiple of the first column that each of the others is, or 0 if it is none."""
    if centred:
        first = design.without_mean(first)
        others = design.without_mean(others)
    factors = others @ first[0].conj() / row_energy(first)
    factors = factors.real if design.entry_dof == 1 else factors
    gaps = row_energy(others - factors[:, None] * first) / first.shape[1]
    return factors * (gaps < (_ALIKE * np.finfo(first.dtype).eps) ** 2)


def _first_rows_tell_apart(design: Design) -> bool:
    """Whether three stored rows show that no two columns are alike, as they mostly do.

    Neither a factor nor a constant changes the ratio of two differences of a column's values.
    """
    if not isinstance(design.matrix, DenseMatrix):
        return False
    first, second, third = map(design.row, range(3))
    rise = abs(first - second)
    run = abs(first - third)
    angles = np.arctan2(rise, run)
    angles.sort()
    # Rounding turns the angle of two small differences most.
    least_step = (angles[1:] - angles[:-1]).min(initial=1) * np.maximum(rise, run).min()
    return bool(least_step > _ALIKE * np.finfo(design.dtype).eps)
