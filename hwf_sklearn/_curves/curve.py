"""One term of the sum: a sparse field, and the basis of a curve of its magnitude.

A curve is a quadratic spline, whose unknowns are its slopes at the knots. It holds a line and a
square exactly.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._utils import CACHED_ENTRIES, Array, abs2, blocks, phase, real_dtype, sampled
from .table import Table

#: A curve has one of these numbers of slopes. With one, it is a line.
SLOPE_COUNTS = (1, 2, 3, 4, 6, 9, 14, 22)
#: A field that is not folded lies this many times its largest value from 0.
FAR_OFFSET = 10.0
# Magnitudes that are closer than this share of their range count as one.
_SAME_KNOT = 1e-5


class Term(NamedTuple):
    """The field ``coef @ forms + offset``, and the number of slopes of its curve."""

    forms: Array
    coef: Array
    n_slopes: int = 4
    #: Whether the field passes through 0, so that its curve is the same on either side. If not, a
    #: large offset keeps it from there, and the curve is any function of the signed field.
    is_folded: bool = False
    offset: complex = 0.0

    def having(self, kept: Array) -> "Term":
        """Return the term on some of its forms."""
        return self._replace(forms=self.forms[kept], coef=self.coef[kept])

    def extended(self, forms: Array) -> "Term":
        """Return the term with further forms, whose coefficients are 0."""
        return self._replace(
            forms=np.concatenate([self.forms, forms]),
            coef=np.concatenate([self.coef, np.zeros(len(forms))]),
        )


class Curve:
    """A term on the rows of a table, with its field at a deviation of 1."""

    def __init__(self, table: Table, term: Term) -> None:
        coef, offset = term.coef, term.offset
        if table.design.positive:
            sign = 1 if coef.sum() >= 0 else -1
            coef, offset = (sign * coef).clip(min=0), sign * offset
        field: Array = coef.astype(table.dtype, copy=False) @ table.values(term.forms)
        field = field.astype(complex if table.is_complex else float, copy=False)
        size = math.sqrt(abs2(field) @ table.weights / table.m) or 1.0
        field /= size
        is_folded = term.is_folded or not table.has_offset
        offset = offset / size if table.has_offset else 0.0
        if not is_folded:
            offset = (
                (offset / abs(offset) if offset else 1.0) * FAR_OFFSET * float(abs(field).max())
            )
        field += offset
        magnitudes: Array = abs(field)
        self.knots = _knots(magnitudes, term.n_slopes)
        self.basis = _basis(self.knots, magnitudes, term.n_slopes, real_dtype(table.dtype))
        self.field = field.astype(table.dtype, copy=False)
        self.term = Term(
            forms=term.forms,
            coef=coef / size,
            n_slopes=term.n_slopes,
            is_folded=is_folded,
            offset=offset,
        )
        #: The groups of its columns.
        self.groups = set(table.group_of(term.forms).tolist())
        #: Whether the offset is an unknown. A large complex one still has a phase.
        self.fits_offset = table.has_offset and (is_folded or table.is_complex)
        n_offsets = table.design.field_dof - (not is_folded) if self.fits_offset else 0
        #: The curve shows neither the size of the coefficients nor their common phase.
        self.dof = table.design.entry_dof * (len(coef) - 1) + n_offsets + len(self.basis)

    def at_knots(self, slopes: Array) -> Array:
        """Return the slope at each knot, of which a line has two."""
        return slopes if len(slopes) > 1 else slopes.repeat(2)

    def derivative(self, slopes: Array) -> Array:
        """Return d, by which a change dz of the field moves the curve by ``Re(d * dz)``."""
        along = slopes if len(slopes) == 1 else np.interp(abs(self.field), self.knots, slopes)
        return (along * phase(self.field).conj()).astype(self.field.dtype, copy=False)


def _knots(magnitudes: Array, n_slopes: int) -> Array:
    """Return two or more quantiles of the distinct magnitudes, from the least to the largest."""
    low, high = float(magnitudes.min()), float(magnitudes.max())
    if n_slopes <= 2 or low == high:
        return np.array([low, high if high > low else low + 1])
    ordered: Array = np.sort(sampled(magnitudes))
    ordered[0], ordered[-1] = low, high
    is_new: Array = np.empty(len(ordered), bool)
    is_new[0] = True
    np.greater(ordered[1:] - ordered[:-1], _SAME_KNOT * (high - low), out=is_new[1:])
    distinct: Array = ordered[is_new]
    count = max(min(n_slopes, len(distinct) - 1), 2)
    knots = distinct[np.arange(count) * (len(distinct) - 1) // (count - 1)]
    knots[-1] = high
    return knots


def _basis(knots: Array, magnitudes: Array, n_slopes: int, dtype: np.dtype) -> Array:
    """Return, for each knot, the spline whose slope is 1 there and 0 at the other knots."""
    if n_slopes == 1:
        return (magnitudes - knots[0]).astype(dtype, copy=False)[None]
    widths: Array = (knots[1:] - knots[:-1])[:, None]
    basis = np.empty((len(knots), len(magnitudes)), dtype)
    for at in blocks(len(magnitudes), len(knots), CACHED_ENTRIES):
        runs: Array = magnitudes[at] - knots[:-1, None]
        if len(knots) > 2:
            np.minimum(np.maximum(runs, 0, out=runs), widths, out=runs)
        ramps: Array = runs * runs
        ramps *= 0.5 / widths
        runs -= ramps
        runs[1:] += ramps[:-1]
        basis[:-1, at], basis[-1, at] = runs, ramps[-1]
    return basis


def with_whole_groups(table: Table, term: Term) -> Term:
    """Return a term with the other columns of its groups, whose coefficients are 0."""
    if table.groups.labels is None:
        return term
    ranked = bool(term.forms.max() >= table.n)
    groups = np.unique(table.group_of(term.forms))
    forms = np.concatenate([table.forms_of(group, ranked=ranked) for group in groups])
    return term.extended(np.setdiff1d(forms, term.forms))


def groups_of(table: Table, terms: Iterable[Term]) -> set[int]:
    """Return the groups of columns that any of the terms uses."""
    return {group for term in terms for group in table.group_of(term.forms).tolist()}
