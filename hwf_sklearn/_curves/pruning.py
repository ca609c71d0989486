"""The fits that are one step simpler, or that have another shape on the same columns."""

from collections.abc import Collection, Iterator

import numpy as np

from .._utils import Array, real_view
from .curve import SLOPE_COUNTS, Curve, Term
from .fit import Fit
from .least_squares import solve
from .linearised import Linearised, descended
from .table import Table

# A fit is descended if it comes within this many nats of the one that it may replace.
_NEAR_NATS = 8.0
# A column is not tried for removal if its squared t is beyond this.
_SURE_T_SQUARED = 80.0
#: A change must save this many nats.
LEAST_CHANGE_NATS = 0.3


def pruned(
    fit: Fit, places: Collection[int] | None = None, *, allows_ranks: bool, reshapes: bool
) -> Fit:
    """Return the fit once no change shortens it: of any field, or of those at these places."""
    due = set(range(len(fit.terms)) if places is None else places)
    while due:
        place = max(due)
        others = [*fit.terms[:place], *fit.terms[place + 1 :]]
        changes = [others, *without_a_group(fit, place)]
        if reshapes:
            shapes = reshaped(fit, place, allows_ranks)
            changes += [[*others[:place], term, *others[place:]] for term in shapes]
        best = best_change(fit, changes)
        if best is fit or len(best.terms) < len(fit.terms):
            due.remove(place)
        fit = best
    return fit


def best_change(fit: Fit, changes: list[list[Term]]) -> Fit:
    """Return the best of some changed fits, or else the fit itself."""
    best = min(map(fit.having, changes), key=lambda changed: changed.nats, default=fit)
    if best is not fit and best.nats < fit.nats + _NEAR_NATS:
        best = descended(best, steps=2)
    return best if best.nats < fit.nats - LEAST_CHANGE_NATS else fit


def without_a_group(fit: Fit, place: int) -> Iterator[list[Term]]:
    """Yield the terms without the weakest groups of one field, with the others moved to suit."""
    table, term = fit.table, fit.terms[place]
    units = 2 * table.group_of(term.forms) + (term.forms >= table.n)
    if len(set(units.tolist())) == 1:
        return
    model = Linearised(fit)
    inverse = solve(model.hessian, np.eye(len(model.hessian)), damping=1e-9)
    dof = table.design.entry_dof
    unknowns = model.starts[place] + np.arange(dof * len(units))
    values = real_view(term.coef)
    tested = []
    for unit in np.unique(units):
        at = (units == unit).repeat(dof)
        pull = solve(inverse[np.ix_(unknowns[at], unknowns[at])], values[at])
        if unit != units[abs(term.coef).argmax()]:
            excess = values[at] @ pull / model.variance - _SURE_T_SQUARED * at.sum()
            tested.append((excess, unit, -inverse[:, unknowns[at]] @ pull))
    tested.sort(key=lambda test: test[0])
    # Among dependent rows, a false column may have any t.
    if fit.response.similarity_power is None:
        tested = [test for test in tested[:2] if test[0] < 0]
    for _, unit, step in tested:
        terms = model.moved(step)
        terms[place] = terms[place].having(units != unit)
        yield terms
    if fit.response.similarity_power is not None or len(units) <= 3:
        yield [
            *fit.terms[:place],
            term.having(units != units[abs(term.coef).argmax()]),
            *fit.terms[place + 1 :],
        ]


def terms_without(fit: Fit, group: int) -> list[Term]:
    """Return the terms without a group. In each field, the other columns stand in for it."""
    table, terms = fit.table, []
    for term in fit.terms:
        kept = table.group_of(term.forms) != group
        if kept.all():
            terms.append(term)
        elif kept.any():
            terms.append(on_forms(fit, term, term.forms[kept]))
    return terms


def as_they_are(fit: Fit, term: Term) -> Term:
    """Return the term on its columns as they are, with no normal scores."""
    return on_forms(fit, term, np.unique(term.forms % fit.table.n))


def on_forms(fit: Fit, term: Term, forms: Array) -> Term:
    """Return the term on other forms, whose field is nearest its own."""
    table = fit.table
    field = term.coef.astype(table.dtype) @ table.values(term.forms)
    return term._replace(forms=forms, coef=nearest_coef(table, forms, field))


def nearest_coef(table: Table, forms: Array, field: Array) -> Array:
    """Return the coefficients of some forms whose field is nearest this one."""
    columns = table.values(forms)
    weighted = columns.conj() * table.weights.astype(columns.real.dtype)
    gram, products = weighted @ columns.T, weighted @ field.astype(table.dtype)
    if table.design.entry_dof == 1:
        gram, products = gram.real, products.real
    coef = np.linalg.lstsq(gram, products, rcond=1e3 * np.finfo(table.dtype).eps)[0]
    return coef.astype(np.result_type(coef, float))


def reshaped(fit: Fit, place: int, allows_ranks: bool) -> Iterator[Term]:
    """Yield one field with another number of knots, folded or unfolded, or in its other form."""
    table, curve = fit.table, fit.curves[place]
    term = curve.term
    rung = SLOPE_COUNTS.index(term.n_slopes)
    for count in SLOPE_COUNTS[max(rung - 2, 0) : rung + 3]:
        if count != term.n_slopes and (count < term.n_slopes or len(curve.basis) == term.n_slopes):
            yield term._replace(n_slopes=count)
    if table.has_offset and term.is_folded:
        yield term._replace(is_folded=False)
        yield term._replace(is_folded=False, n_slopes=SLOPE_COUNTS[: rung + 3][-1])
        if len(term.forms) > 2:  # On the levels of a factor, a line does all that a curve can.
            coef = nearest_coef(table, term.forms, fit.slopes[place] @ curve.basis)
            yield Term(forms=term.forms, coef=coef, n_slopes=1)
    elif table.has_offset and (bent := folded_at_turn(curve, fit.slopes[place])) is not None:
        yield bent
    if allows_ranks and table.has_ranks:
        columns = np.unique(term.forms % table.n)
        for forms in (columns, columns + table.n):
            if not np.isin(term.forms, forms).all():
                yield on_forms(fit, term, forms)


def folded_at_turn(curve: Curve, slopes: Array) -> Term | None:
    """Return a term folded where its curve turns most, or None if that only rises or falls."""
    if slopes.min() >= 0 or slopes.max() <= 0:
        return None
    term = curve.term
    values = slopes @ curve.basis
    magnitudes = abs(curve.field)
    ends = values[[magnitudes.argmin(), magnitudes.argmax()]]
    turn = (
        values.argmax()
        if values.max() - ends.max() > ends.min() - values.min()
        else values.argmin()
    )
    rung = max(SLOPE_COUNTS.index(term.n_slopes) - 1, 1)
    offset = term.offset * (1 - float(magnitudes[turn]) / abs(term.offset))
    return term._replace(is_folded=True, offset=offset, n_slopes=SLOPE_COUNTS[rung])
