"""Search for the curves of some targets, and say what was found and how sure that is."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._data.design.distances import angular_distance
from .._data.inputs.settings import SupportSize
from .._runtime.monitor import Timeout, without_deadline
from .._stepwise.prices import LEAST_NATS
from .._stepwise.ranks import at_ranks
from .._utils import Array
from .curve import Curve
from .error import FitError, variance_of
from .fields import Field, Link, constant_link
from .fit import Fit
from .growth import Growth, leaves_only_noise, rescattered
from .relatedness import relatedness
from .response import response_of
from .scores import curve_scores
from .search import CurveSearch, Guess
from .shrinkage import shrunk
from .sizes import by_size, cut_to, joint_nats, with_forced
from .starts import term_of
from .table import Table
from .user_units import (
    fields_of,
    folded_if_even,
    is_single_field,
    link_and_field,
    near_zero,
    summary_of,
)

#: Without a limit of the user's, a model has at most this many fields.
MOST_FIELDS = 32


class CurveOptions(NamedTuple):
    """What an estimator asks of its curves."""

    max_fields: int
    size: SupportSize | None
    is_amplitude: bool
    #: Whether a further field that ``max_fields`` forbids denies convergence, however small it is.
    is_strict: bool
    #: Whether the curves are kept even where a square describes y more briefly.
    is_required: bool
    #: Whether each result has the scores of all groups.
    has_scores: bool = False
    #: Whether whole numbers may be the codes of classes, and whether those have one support.
    reads_codes: bool = False
    shares_support: bool = False
    #: Whether each result holds its ``Fit``, and with that all of X.
    keeps_fits: bool = False


class Errors(NamedTuple):
    """The parts of the relative error of a fit."""

    noise: float = math.inf
    #: From weak columns, from a further field that ``max_fields`` forbids, and from a given size.
    left_out: float = 0.0
    further_field: float = 0.0
    cut: float = 0.0


class Curves(NamedTuple):
    """One target's sum of curves, in the user's units. It has no fields if y shows no signal."""

    fields: list[Field]
    #: Values of the sum of the fields in one row, and the mean of y at each in a second. It is None
    #: where the link is the whole model.
    means: Array | None
    #: The best single field of the columns as they are, and its curve.
    coef: Array
    offset: complex
    link: Link
    support: Array
    #: The length of its description of y.
    nats: float
    #: The root of the share of the variance of y that is left.
    residual: float = 1.0
    #: None if there was no time for them.
    errors: Errors | None = None
    #: Whether y has one mean, but its spread depends on the support.
    changes_only_spread: bool = False
    #: Where y is the codes of classes, the curves of each. They give ``fields`` and ``support``.
    classes: "dict[float, Curves] | None" = None
    #: The evidence for each group, and where the search ended, if the options ask for those.
    scores: Array | None = None
    fit: Fit | None = None

    @property
    def has_signal(self) -> bool:
        """Whether it has fields, or had some before it was cut to a given size."""
        return bool(self.fields) or (self.errors is not None and self.errors.cut > 0)


class Found(NamedTuple):
    """The fits of some targets on one support, at the size that was asked for and at their own."""

    fits: list[Fit]
    uncut: list[Fit]
    #: How much a field beyond ``max_fields`` would change each fit, or None if the time ran out.
    further_fields: list[float] | None

    @property
    def nats(self) -> float:
        """The length of their description, in which every group is as dear to name as any."""
        return joint_nats(self.fits) + sum(fit.discount for fit in self.fits)

    @property
    def support(self) -> Array:
        return self.fits[0].table.groups.columns_of(_selected(self.fits))

    @property
    def is_line(self) -> bool:
        """Whether every curve is a straight line."""
        return all(len(slopes) == 1 for fit in self.fits for slopes in fit.slopes)


def find_curves(
    table: Table, y: Array, guesses: Sequence[Sequence[Guess]], options: CurveOptions
) -> Found:
    """Return the best fits in the time that is left. The rows of y share a support."""
    search = CurveSearch(table, y, options.max_fields)
    further = None
    with suppress(Timeout):
        search.run(guesses)
        further = [_further_field(fit, options.max_fields) for fit in search.fits]
    with without_deadline():
        uncut = list(map(with_forced, search.fits))
        fits = uncut if options.size is None else cut_to(uncut, options.size.size)
    return Found(fits=fits, uncut=uncut, further_fields=further)


def curves_along(table: Table, y: Array, guess: Guess) -> Found | None:
    """Return a free curve of one field, or None if a search might find more than that."""
    table = replace(table, has_ranks=False)
    term = term_of(table, guess.coef, guess.offset)
    if term is None or len(term.forms) > table.effective_rows / 4:
        return None
    fit = Fit(replace(response_of(table, y), may_depend=False), [Curve(table, term)])
    fit = rescattered(fit)
    return Found(fits=[fit], uncut=[fit], further_fields=[0.0]) if leaves_only_noise(fit) else None


def report_curves(found: Found, options: CurveOptions) -> list[Curves]:
    """Return some fits in the user's units, and with their errors if there is time for those."""
    with suppress(Timeout):
        if found.further_fields is not None:
            return _in_full(found, found.further_fields, options)
    with without_deadline():
        curves = [curves_of(fit, options.is_amplitude) for fit in found.fits]
    return [some._replace(support=found.support) for some in curves]


def _in_full(found: Found, further_fields: list[float], options: CurveOptions) -> list[Curves]:
    """Return the results of a whole search."""
    fits = found.fits
    table, y = fits[0].table, np.array([fit.response.y for fit in fits])
    selected = _selected(fits)
    spreading = _spreading_groups(table, y[0]) if len(fits) == 1 and not fits[0].terms else []
    selected[spreading] = True
    count = min(max(int(selected.sum()), 1), options.size.size if options.size else table.n)
    if count != selected.sum():  # Even without a signal, a pipeline needs a column.
        scores = relatedness(table, y)
        selected = table.groups.best(scores + selected * (2 * np.ptp(scores) + 1), count)
    allows_ranks = options.max_fields > 1
    return [
        curves_of(polished(fit), options.is_amplitude)._replace(
            support=table.groups.columns_of(selected),
            errors=_errors(fit, uncut, further) if uncut.terms else Errors(),
            changes_only_spread=bool(spreading),
            scores=curve_scores(fit, allows_ranks=allows_ranks) if options.has_scores else None,
            fit=fit if options.keeps_fits else None,
        )
        for fit, uncut, further in zip(fits, found.uncut, further_fields, strict=True)
    ]


def polished(fit: Fit) -> Fit:
    """Return a fit as it is reported: folded if it is even, and shrunk."""
    if not fit.terms:
        return fit
    if len(fit.terms) == 1:  # Normal scores must beat the columns themselves by more than chance.
        single = summary_of(fit)
        fit = single if single.nats < fit.nats + LEAST_NATS else fit
    return shrunk(by_size(folded_if_even(fit)))


def _selected(fits: list[Fit]) -> Array:
    """Mask the groups that are forced, or that any of the fits uses."""
    table = fits[0].table
    used = [*table.groups.forced, *(group for fit in fits for group in fit.groups)]
    return np.isin(np.arange(table.groups.count(table.n)), used)


def _spreading_groups(table: Table, y: Array) -> list[int]:
    """Return the groups on which the distance of y from its median depends."""
    distances = abs(y / abs(y).max() - np.median(y / abs(y).max()))
    if len(np.unique(distances)) <= 2:
        return []
    empty = Fit(response_of(table, at_ranks(ndtri, distances, table.weights)))
    growth = Growth(best=rescattered(empty), max_fields=2)
    without = growth.best.nats
    growth.grow_from(empty)
    return sorted(growth.best.groups) if growth.best.nats < without - LEAST_NATS else []


def _errors(fit: Fit, uncut: Fit, further_field: float) -> Errors:
    error, cut = FitError(uncut), 0.0
    if fit.groups < uncut.groups:
        totals = (some.total - some.total.mean() for some in (fit, uncut))
        cut = angular_distance(*totals) if fit.terms else 1.0
    return Errors(
        noise=error.of_noise(), left_out=error.of_left_out(), further_field=further_field, cut=cut
    )


def _further_field(fit: Fit, max_fields: int) -> float:
    """Return the relative change of the mean by a field too many, if that describes y better."""
    if len(fit.terms) < max_fields:
        return 0.0
    growth = Growth(best=fit, max_fields=max_fields + 1, allows_ranks=max_fields > 1)
    growth.search_residual(growth.grow_from(fit))
    richer = growth.best
    if len(richer.terms) <= len(fit.terms) or richer.nats > fit.nats - LEAST_NATS:
        return 0.0
    old, new = (some.response.mean(some.total) for some in (fit, richer))
    return math.sqrt(variance_of(fit, new - old) / variance_of(fit, new))


def curves_of(fit: Fit, is_amplitude: bool) -> Curves:
    """Return a fit in the user's units."""
    table, response = fit.table, fit.response
    support, nats = table.groups.columns_of(_selected([fit])), fit.nats
    peak = abs(response.y).max()
    y = response.y / peak
    if not fit.terms:
        link = constant_link(float(y @ table.weights / table.m * peak))
        return Curves(
            fields=[],
            means=None,
            coef=np.zeros(table.n),
            offset=0.0,
            link=link,
            support=support,
            nats=nats,
        )
    fit = by_size(fit)
    link, coef, offset = link_and_field(summary_of(fit), is_amplitude)
    means = response.means_of_y(fit.total)
    total = fit.total if response.is_label else response.centre + response.size * fit.total
    left = table.weights @ (y - np.interp(total, *means) / peak) ** 2 / table.m
    return Curves(
        fields=list(map(near_zero, fields_of(fit), fit.terms)),
        means=None if is_single_field(fit) else means,
        coef=coef,
        offset=offset,
        link=link,
        support=support,
        nats=nats,
        residual=math.sqrt(left / variance_of(fit, y)),
    )
