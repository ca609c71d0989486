"""How closely each group of columns, taken alone, follows some values."""

import math
from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

from .._utils import Array
from .fit import NAMING_NATS, Fit
from .screening import bend_scores, line_scores
from .table import Table

# A group is related to a fit if its chi-squared is this far beyond the largest that chance gives.
_RELATED_EXCESS = 4.0


def relatedness(table: Table, y: Array) -> Array:
    """Return each group's chi-squared for a line and a bend, against the ranks of some targets."""
    scores = np.zeros(table.n)
    for values in y:
        ranks = rankdata(values) / table.m
        pull = (ranks - ranks @ table.weights / table.m) * table.weights
        scores += line_scores(table, pull[None])[0] + bend_scores(table, pull)
    scores = np.where(table.varying, scores, -1)
    return table.groups.sums(scores) / table.groups.sums(np.ones(table.n))


def with_discounts(fit: Fit) -> Fit:
    """Return a fit under which the groups that are related to its sum are cheaper to name.

    Columns that matter tend to be correlated, so a further one is named among those few. The
    residual has no say in which they are, and so a test on it stays fair.
    """
    if not fit.terms:
        return fit
    scores = relatedness(fit.table, fit.total[None])
    is_related = scores > 2 * math.log(len(scores)) + _RELATED_EXCESS
    is_related[list(fit.groups)] = True
    if is_related.sum() == len(fit.groups):
        return fit
    discount = math.log(len(scores) / is_related.sum()) + NAMING_NATS
    return fit.under(replace(fit.response, discounts=discount * is_related))
