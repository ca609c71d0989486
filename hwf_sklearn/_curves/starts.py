"""Whole fields to begin from: one that is given, or what the search on ranks finds in some y."""

import numpy as np

from .._data.design.conditioning import heavy_rows
from .._data.design.design import Design
from .._data.design.groups import MOST_GROUPS
from .._data.design.setup import Setup
from .._data.inputs.weights import typical_large
from .._data.shape import has_one_sign
from .._stepwise.anchors import count_paired_columns
from .._stepwise.moments import moment_searches
from .._stepwise.ranks import rank_searches
from .._utils import Array
from .curve import Term, with_whole_groups
from .table import Table


def term_of(table: Table, coef: Array, offset: complex) -> Term | None:
    """Return the field ``X @ coef + offset`` as a term, or None if it has no column that varies."""
    index = np.flatnonzero((coef != 0) & table.varying)
    if len(index) == 0:
        return None
    used = np.flatnonzero(coef)
    centres = np.array([table.form(column).centre for column in used.tolist()])
    sizes = np.array([table.form(column).size for column in index.tolist()])
    return _term(table, index, coef[index] * sizes, offset + coef[used] @ centres)


def _term(table: Table, forms: Array, coef: Array, offset: complex) -> Term:
    """Return a term on whole groups, which is folded unless its field keeps one sign."""
    coef = coef.real.astype(float) if table.design.entry_dof == 1 else coef.astype(complex)
    size = abs(coef).max()
    coef, offset = coef / size, complex(offset / size)
    offset = offset if table.is_complex else offset.real
    is_folded = not has_one_sign(coef @ table.values(forms) + offset)
    term = Term(forms=forms, coef=coef, is_folded=is_folded, offset=offset)
    return with_whole_groups(table, term)


def fields_in_ranks(
    table: Table, y: Array, *, ranked: bool, signs: tuple[int, ...] = (1, 2)
) -> list[tuple[float, list[Term | None]]]:
    """Return the likeliest fields for the ranks of y: their nats, and a term for each row of y.

    The rows of y share a support. The fields are of normal scores if ``ranked``, where X has them.
    They keep one sign, or have two, as ``signs`` allows.
    """
    heavy = heavy_rows(np.minimum(table.weights, typical_large(table.weights)))
    if heavy is not None:
        table, y = table.of_rows(heavy, table.weights[heavy]), y[:, heavy]
    if not table.varying.any():
        return []
    design = table.ranked if ranked else table.design
    searched = design.with_offset if table.has_offset else design
    if table.is_tall:
        found = moment_searches(searched, y, table.weights)
    else:
        paired_columns = count_paired_columns(Setup(design=design, signal_shape=(table.n,)))
        found = rank_searches(
            searched,
            y,
            table.weights,
            MOST_GROUPS,
            guesses=None,
            paired_columns=paired_columns,
            width=4 if table.m > table.groups.count(table.n) else 8,
            signs=signs,
        )
    likely = [fit for fit in found if fit.evidence > max(found[0].evidence / 2, 0)]
    return [
        (fit.evidence, [_from_signal(table, searched, signal) for signal in fit.signals])
        for fit in likely
    ]


def _from_signal(table: Table, design: Design, signal: Array) -> Term | None:
    """Return a signal of a design as a term."""
    index = np.flatnonzero((signal[: table.n] != 0) & table.varying)
    if len(index) == 0:
        return None
    field = design.forward(signal[None])[0]
    is_ranked = design.matrix.data is not table.design.matrix.data
    if not table.has_offset:
        return _term(table, index, signal[index], offset=0.0)
    coef = signal[index] * design.columns(index).std(axis=1)
    offset = field @ table.weights / table.m
    return _term(table, index + table.n * is_ranked, coef, offset)
