"""Draw supports from their posterior near a sum of curves, for its credible sets.

Another column can take the place of a selected one in its field. If that one is in several fields,
the other must do so in all of them. Either way, the sum changes by a slope times the change of the
column. So the model is linear in such products, and the sampler of any linear model serves. It
runs for one slope at a time, with the rest of the sum as it is.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._stepwise.gibbs import (
    EMPTY,
    MOST_CANDIDATES,
    PRIOR_SHARE,
    Odds,
    RestrictedModel,
    gibbs_draws,
    log_prior_odds,
)
from .._utils import Array, abs2, largest, real_dtype, real_rows
from .curve import Curve
from .error import FitError
from .fields import Field
from .fit import Fit
from .least_squares import weighted_gram
from .linearised import Linearised
from .screening import line_steps
from .table import Table
from .user_units import fit_of

# The products of all candidates have at most this many entries, if each group gets this many.
_PRODUCT_ENTRIES = 2**23
_FEWEST_RIVALS = 3
# Gram matrices are exact to about this share of their largest entry.
_GRAM_ROUNDING = 1e-10
# Columns are nearly equal from this correlation on.
_NEARLY_EQUAL = 0.98
# One is in doubt if its near equals take its place in more than this share of the draws.
_DOUBT_SHARE = 0.05


class Place(NamedTuple):
    """Some selected forms that change the sum by one slope, and their coefficients there."""

    forms: Array
    coef: Array
    slope: Array
    #: The curve of their field, if they are in only one.
    curve: Curve | None


def draw_curve_supports(fit: Fit) -> Array | None:
    """Return draws of the groups in a few slots, as rows. The forced groups are in none."""
    error = FitError(fit)
    variance = error.model.variance * error.design_effect()
    by_place = [_draws(error.model, place, variance) for place in _places(error.model)]
    if not by_place:
        return None
    draws = np.sort(np.hstack(by_place), axis=1)
    draws[:, 1:][draws[:, 1:] == draws[:, :-1]] = EMPTY
    return draws


def exchangeable_columns(table: Table, y: Array, fields: list[Field]) -> list[int]:
    """Return the columns of some fields whose place a near equal often takes, and those equals."""
    used = np.unique(np.concatenate([field.columns for field in fields]))
    products = (
        abs2(table.design.adjoint(table.values(used).astype(table.design.dtype))) / table.m**2
    )
    is_near = products / table.design.deviations**2 > _NEARLY_EQUAL**2
    is_near[:, used] = False
    draws = draw_curve_supports(fit_of(table, y, fields)) if is_near.any() else None
    if draws is None:
        return []
    counts = np.bincount(draws[draws != EMPTY], minlength=table.groups.count(table.n))
    shares = table.groups.columns_of(counts) / len(draws)
    are_in_doubt = (is_near @ shares > _DOUBT_SHARE) & (shares[used] < 1 - _DOUBT_SHARE)
    equals = is_near[are_in_doubt].any(axis=0) & (shares > _DOUBT_SHARE / 5)
    return np.union1d(used[are_in_doubt], np.flatnonzero(equals)).tolist()


def _places(model: Linearised) -> Iterator[Place]:
    """Yield the forms that are in one field alone, by field and kind, and then each other group."""
    fit, table = model.fit, model.fit.table
    forced = table.groups.forced.tolist()
    shared = fit.shared_groups
    for curve, derivative in zip(fit.curves, model.derivatives, strict=True):
        forms, coef = curve.term.forms, curve.term.coef
        is_alone = ~np.isin(table.group_of(forms), [*shared, *forced])
        for at in (is_alone & (forms < table.n), is_alone & (forms >= table.n)):
            if coef[at].any():
                size = np.sqrt(np.mean(abs2(coef[at])))
                yield Place(
                    forms=forms[at], coef=coef[at] / size, slope=derivative * size, curve=curve
                )
    for group in sorted(set(shared) - set(forced)):
        slope = np.zeros(table.m)
        for term, derivative in zip(fit.terms, model.derivatives, strict=True):
            at = table.group_of(term.forms) == group
            if at.any():
                main = abs(term.coef[at]).argmax()
                slope = slope + term.coef[at][main] * derivative
                forms, coef = term.forms[at], term.coef[at] / (term.coef[at][main] or 1)
        yield Place(forms=forms, coef=coef, slope=slope, curve=None)


def _draws(model: Linearised, place: Place, variance: float) -> Array:
    """Return draws of the groups in one place."""
    table = model.fit.table
    dof = table.design.entry_dof
    selected = np.unique(table.group_of(place.forms))
    groups = _rivals(model, place, selected)
    ranked = bool(place.forms[0] >= table.n)
    products = [
        real_rows(table.values(table.forms_of(group, ranked=ranked)) * place.slope, dof)
        for group in groups.tolist()
    ]
    sizes = np.array(list(map(len, products)))
    rows = np.concatenate([*products, _fixed_rows(model, place)], dtype=real_dtype(table.dtype))
    data = model.residual + (place.coef @ table.values(place.forms) * place.slope).real
    gram, sums = weighted_gram(rows, model.weights, data)
    count = sizes.sum()
    shares = gram[:count, count:] @ np.linalg.pinv(gram[count:, count:], _GRAM_ROUNDING)
    variance += _GRAM_ROUNDING * gram.diagonal()[:count].max()
    ridge = variance * dof / (PRIOR_SHARE if table.groups.labels is None else 1)
    odds = Odds(
        blocks=[],
        correlations=sums[:count] - shares @ sums[count:],
        variance=variance,
        ridge=ridge,
        n_groups=len(groups),
    )
    gram = gram[:count, :count] - shares @ gram[count:, :count] + ridge * np.eye(count)
    log_prior = log_prior_odds(len(selected), table.groups.count(table.n))
    draws = gibbs_draws(
        [RestrictedModel(gram, sizes, odds)], groups.searchsorted(selected), log_prior
    )
    return np.where(draws == EMPTY, EMPTY, groups[draws])


def _rivals(model: Linearised, place: Place, selected: Array) -> Array:
    """Return the selected groups, those most like each, and those that the residual asks for."""
    table = model.fit.table
    groups = table.groups
    n_columns = min(MOST_CANDIDATES, _PRODUCT_ENTRIES // table.m)
    count = max(n_columns * groups.count(table.n) // table.n // len(selected), _FEWEST_RIVALS)
    is_free = groups.sums(table.varying) > 0
    is_free[groups.forced] = False
    likeness = np.array([_likeness(table, group) for group in selected.tolist()])
    chosen = largest(np.where(is_free, groups.sums(likeness), -1), count).any(axis=0)
    pull = model.weights * model.residual * place.slope.conj()
    chosen |= largest(groups.sums(line_steps(table, pull[None])), count // 8)[0]
    return np.union1d(np.flatnonzero(chosen & is_free), selected)


def _likeness(table: Table, group: int) -> Array:
    """Return a multiple of each column's squared correlations with those of a group."""
    return line_steps(table, table.scores(table.forms_of(group))).sum(axis=0)


def _fixed_rows(model: Linearised, place: Place) -> Array:
    """Return what may change in any draw: the level, an offset, forced columns and a curve's shape.

    The size of that curve may not, since the coefficients of its columns stand for it.
    """
    table = model.fit.table
    rows = np.ones((1, table.m))
    if table.has_offset:
        rows = np.concatenate([rows, real_rows(place.slope[None], table.design.field_dof)])
    if place.curve is None:
        return rows
    term, basis = place.curve.term, place.curve.basis
    forced = term.forms[np.isin(table.group_of(term.forms), table.groups.forced)]
    if len(forced):
        of_forced = real_rows(table.values(forced) * place.slope, table.design.entry_dof)
        rows = np.concatenate([rows, of_forced])
    size = (place.slope * (place.curve.field - term.offset)).real
    spanned = np.concatenate([rows, size[None]])
    roots = np.sqrt(model.weights)
    shares = np.linalg.lstsq((spanned * roots).T, (basis * roots).T, rcond=_GRAM_ROUNDING)[0]
    return np.concatenate([rows, basis - shares.T @ spanned])
