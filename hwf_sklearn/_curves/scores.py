"""The evidence that a sum of curves needs each group of columns, as a chi-squared."""

from dataclasses import replace

import numpy as np

from .._utils import Array
from .curve import Curve
from .fit import Fit
from .pruning import terms_without
from .steps import ScoreTests


def curve_scores(fit: Fit, *, allows_ranks: bool) -> Array:
    """Return the score statistic of each group, or the likelihood ratio of one that is used."""
    table = fit.table
    if not table.varying.any():
        return np.zeros(table.groups.count(table.n))
    by_column = ScoreTests(fit, allows_ranks=allows_ranks).by_column()
    scores = table.groups.sums(by_column) / table.groups.sums(table.varying).clip(min=1)
    small = _on_sample(fit)
    for group in fit.groups:
        gain = small.having(terms_without(small, group)).loss - small.loss
        scores[group] = 2 * max(gain, 0) * table.effective_rows / small.table.effective_rows
    return scores


def _on_sample(fit: Fit) -> Fit:
    """Return the fit of the same fields to the sample of a tall table, and any other as it is."""
    if fit.table.sample is None or not fit.terms:
        return fit
    rows, table = fit.table.sample
    response = fit.response
    response = replace(
        response,
        table=table,
        y=response.y[rows],
        values=response.values[rows],
        precisions=None if response.precisions is None else response.precisions[rows],
        outliers=None,
    )
    return Fit(response, [Curve(table, term) for term in fit.terms])
