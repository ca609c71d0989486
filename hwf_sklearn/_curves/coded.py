"""Fit whole numbers as classes too, and report those if they are the shorter description."""

import math
from typing import NamedTuple

import numpy as np

from .._utils import Array
from .classes import AsNumber, class_probabilities, coding_of, nats_as_classes
from .curve import Curve, Term
from .error import variance_of
from .fit import Fit
from .linearised import descended
from .pruning import nearest_coef
from .response import response_of
from .results import CurveOptions, Curves, Found, curves_of, find_curves, report_curves


class FoundClasses(NamedTuple):
    """The fits of the classes, in one search for each support."""

    codes: Array
    searches: list[Found]
    #: The nats by which they are shorter than the fit of the codes as numbers.
    saved: float


def shorter_classes(as_number: Fit, options: CurveOptions) -> FoundClasses | None:
    """Return the fits of the classes that a y may code, unless numbers describe it as well."""
    coding = coding_of(as_number.response.y)
    if coding is None:
        return None
    number = AsNumber(as_number, coding)
    if not number.leaves_classes():
        return None
    sets = [coding.indicators] if options.shares_support else coding.indicators[:, None]
    searches = [find_curves(as_number.table, 1.0 * y, [[]] * len(y), options) for y in sets]
    fits = [fit for found in searches for fit in found.uncut]
    saved = number.nats - nats_as_classes(fits, coding)
    if saved <= 0 or not any(fit.terms for found in searches for fit in found.fits):
        return None
    return FoundClasses(codes=coding.codes, searches=searches, saved=saved)


def report_classes(found: FoundClasses, options: CurveOptions) -> Curves:
    """Return the fits of some classes as that of one target, whose single field sums them up."""
    fits = [fit for search in found.searches for fit in search.fits]
    classes = [curves for search in found.searches for curves in report_curves(search, options)]
    scores = [curves.scores for curves in classes if curves.scores is not None]
    return summary_of_classes(fits, found.codes, options.is_amplitude)._replace(
        fields=[field for curves in classes for field in curves.fields],
        support=np.any([curves.support for curves in classes if curves.fields], axis=0),
        classes=dict(zip(found.codes.tolist(), classes, strict=True)),
        scores=np.sum(scores, axis=0) if scores else None,
    )


def summary_of_classes(fits: list[Fit], codes: Array, is_amplitude: bool) -> Curves:
    """Return the single field on the columns of some classes that gives their codes best.

    Its residual is that of the classes themselves.
    """
    table = fits[0].table
    y = codes @ np.array([fit.response.values for fit in fits])
    response = response_of(table, y)
    columns = np.unique(
        [form % table.n for fit in fits for term in fit.terms for form in term.forms]
    )
    line = Term(forms=columns, coef=nearest_coef(table, columns, response.values), n_slopes=3)
    summary = descended(Fit(response, [Curve(table, line)]))
    residual = y - codes @ class_probabilities(np.array([fit.total for fit in fits]))
    share = table.weights @ residual**2 / table.m / variance_of(summary, y)
    return curves_of(summary, is_amplitude)._replace(residual=math.sqrt(share))
