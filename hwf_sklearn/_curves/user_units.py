"""From a fit to the fields that an estimator keeps and to one that sums them up, and back."""

import math
from dataclasses import replace

import numpy as np

from .._data.shape import has_one_sign
from .._utils import Array, abs2
from .curve import FAR_OFFSET, SLOPE_COUNTS, Curve, Term
from .fields import Field, Link
from .fit import Fit
from .growth import rescattered
from .linearised import descended
from .pruning import best_change, folded_at_turn, nearest_coef, reshaped
from .relatedness import with_discounts
from .response import response_of
from .table import Table

# A curve is made flat beyond the data by a further knot, at this share of their range.
_FLAT_GAP = 1e-4
# A curve is given as one of a magnitude if that costs no more likelihood than this.
_FOLDING_NATS = 2.0


def is_single_field(fit: Fit) -> bool:
    """Whether a fit has one field, of the columns as they are."""
    return len(fit.terms) == 1 and fit.terms[0].forms.max() < fit.table.n


def folded_if_even(fit: Fit) -> Fit:
    """Return a single field as one that passes through 0, if its curve is about even there."""
    if not is_single_field(fit) or fit.terms[0].is_folded:
        return fit
    term = folded_at_turn(fit.curves[0], fit.slopes[0])
    if term is None:
        return fit
    even = descended(fit.having([term]), steps=12)
    is_as_good = even.dof <= fit.dof + 1 and even.loss < fit.loss + _FOLDING_NATS
    return even if is_as_good and not has_one_sign(even.curves[0].field) else fit


def summary_of(fit: Fit) -> Fit:
    """Return the best single field on all the columns of a fit, as they are."""
    if is_single_field(fit):
        return fit
    table = fit.table
    columns = np.unique(np.concatenate([term.forms for term in fit.terms]) % table.n)
    line = Term(forms=columns, coef=nearest_coef(table, columns, fit.total), n_slopes=3)
    starts = [line]
    for curve in fit.curves[:2]:
        coef = nearest_coef(table, columns, curve.field - curve.term.offset)
        starts.append(curve.term._replace(forms=columns, coef=coef))
    fits = [descended(fit.having([term])) for term in starts if term.coef.any()]
    best = min(fits, key=lambda single: single.nats)
    while True:
        better = best_change(best, [[term] for term in reshaped(best, 0, allows_ranks=False)])
        if better is best:
            return best
        best = better


def fields_of(fit: Fit) -> list[Field]:
    """Return the terms of a fit in the user's units. The first has the constant."""
    response = fit.response
    centre, size = (0.0, 1.0) if response.is_label else (response.centre, response.size)
    fields, constant = [], fit.theta[0]
    for curve, slopes in zip(fit.curves, fit.slopes, strict=True):
        mean = (slopes @ curve.basis) @ fit.table.weights / fit.table.m
        constant += mean
        link = _link_of(curve, size * slopes, first_value=-size * mean)
        fields.append(_field_of(fit.table, curve.term, link))
    assert fields[0].curve is not None
    fields[0].curve.values += centre + size * constant
    return fields


def near_zero(field: Field, term: Term) -> Field:
    """Return a signed field without the large offset of its term. One column stands for itself."""
    if field.is_folded:
        return field
    assert field.curve is not None
    factor, shift = 1.0, abs(term.offset)
    if len(field.columns) == 1 and field.scores[0] is None:
        factor, shift = field.coef[0], field.offset.real
    order = slice(None, None, 1 if factor > 0 else -1)
    curve = replace(
        field.curve,
        knots=(field.curve.knots[order] - shift) / factor,
        values=field.curve.values[order],
        slopes=field.curve.slopes[order] * factor,
    )
    return replace(field, coef=field.coef / factor, offset=field.offset - shift, curve=curve)


def _link_of(curve: Curve, slopes: Array, first_value: float) -> Link:
    """Return a curve as a link that is flat beyond the data."""
    knots, slopes = curve.knots, curve.at_knots(slopes)
    gap = _FLAT_GAP * np.ptp(knots)
    knots, slopes = np.r_[knots[0] - gap, knots, knots[-1] + gap], np.r_[0, slopes, 0]
    rises = np.diff(knots) * (slopes[1:] + slopes[:-1]) / 2
    values = first_value - rises[0] + np.r_[0, rises.cumsum()]
    return Link(knots=knots, values=values, slopes=slopes, bounds=np.array([-np.inf, np.inf]))


def _field_of(table: Table, term: Term, link: Link) -> Field:
    """Return a term in the units of X."""
    is_folded = term.is_folded or table.is_complex
    sign = -1 if not is_folded and term.offset.real < 0 else 1
    columns, places = np.unique(term.forms % table.n, return_inverse=True)
    coef, offset = np.zeros(len(columns), term.coef.dtype), sign * term.offset
    scores: list[Array | None] = [None] * len(columns)
    for number, place, value in zip(term.forms.tolist(), places, sign * term.coef, strict=True):
        form = table.form(number)
        offset -= value * (form.centre / form.size)
        if form.scores is None:
            coef[place] = value / form.size
        else:
            scores[place] = form.scores * [[1], [value / form.size]]
    return Field(
        columns=columns,
        coef=coef,
        offset=complex(offset) if table.is_complex else float(offset.real),
        scores=scores,
        curve=link,
        is_folded=is_folded,
        n_features=table.n,
    )


def link_and_field(single: Fit, is_amplitude: bool) -> tuple[Link, Array, complex]:
    """Return the link, the coefficients and the offset of a single field.

    y cannot show the scale of the field. It gets the mean square that it would have as a square.
    """
    table, response = single.table, single.response
    (field,) = fields_of(single)
    peak = abs(response.y).max()
    light = np.average(abs(response.y / peak) ** (1 + is_amplitude), weights=table.weights)
    power = np.average(abs2(single.curves[0].field), weights=table.weights)
    factor = math.sqrt(light / power) * (peak if is_amplitude else math.sqrt(peak))
    is_on_own_scale = not response.is_label and response.compression is None
    assert field.curve is not None
    link = replace(
        field.curve,
        knots=field.curve.knots * factor,
        slopes=field.curve.slopes / factor,
        bounds=np.array([response.y.min(), response.y.max()]),
        means=None if is_on_own_scale else response.means_of_y(single.total),
    )
    coef = np.zeros(table.n, field.coef.dtype)
    coef[field.columns] = field.coef * factor
    return link, coef, field.offset * factor


def fit_of(table: Table, y: Array, fields: list[Field]) -> Fit:
    """Return the fit that an estimator's fields came from, given the same table and y."""
    plain = response_of(table, y)
    curves = [Curve(table, _term_of(table, field)) for field in fields]
    fits = [rescattered(rescattered(Fit(response, curves))) for response in plain.scales()]
    return with_discounts(min(fits, key=lambda fit: fit.nats))


def _term_of(table: Table, field: Field) -> Term:
    """Return a field as a term."""
    assert field.curve is not None
    is_ranked = np.array([scores is not None for scores in field.scores])
    forms = np.r_[field.columns[(field.coef != 0) | ~is_ranked], field.columns[is_ranked] + table.n]
    values = table.design.in_rows(field._field(table.matrix))
    offset = values @ table.weights / table.m if table.has_offset else 0.0
    size = abs(values - offset).max() or 1.0
    slopes = np.trim_zeros(field.curve.slopes)
    n_slopes = min((count for count in SLOPE_COUNTS if count >= len(slopes)), default=1)
    is_line = len(slopes) == 2 and slopes[0] == slopes[1]
    return Term(
        forms=forms,
        coef=nearest_coef(table, forms, (values - offset) / size),
        n_slopes=1 if is_line else n_slopes,
        is_folded=field.is_folded and bool(abs(offset) < FAR_OFFSET / 2 * size),
        offset=offset / size,
    )
