"""What the selector says of every column: its score, and whether it is related to y on its own."""

from contextlib import suppress

import numpy as np
from scipy.stats import false_discovery_control

from ..._curves.association import association_pvalues
from ..._curves.relatedness import relatedness
from ..._curves.results import Curves
from ..._curves.table import Table
from ..._data.design.groups import Groups
from ..._runtime.monitor import Timeout, checkpoint
from ..._squares.call import FitCall
from ..._squares.selection.scores import scores_of_exact_square, square_scores
from ..._utils import Array
from .tables import Tables


def column_scores(call: FitCall, tables: Tables, kept: dict[int, Curves]) -> Array:
    """Return the evidence for each group, summed over the targets that there is time for."""
    groups = call.settings.groups
    scores = np.zeros(groups.count(call.matrix.shape[1]))
    for curves in kept.values():
        scores += 0 if curves.scores is None else curves.scores
    with suppress(Timeout):
        for number, targets in enumerate(call.target_sets):
            for target in targets.tolist():
                if target not in kept:
                    scores += _square_scores(call, tables, number, target)
    return np.nan_to_num(scores)


def _square_scores(call: FitCall, tables: Tables, number: int, target: int) -> Array | float:
    """Return the evidence for each group in one square. Without one, it is that of each alone."""
    checkpoint()
    model, square = call.model_of(number), call.results[target].candidate
    if square.scores is not None:
        return square.scores
    if square.score.is_exact:
        return scores_of_exact_square(model.setup, square.coef)
    y = call.y.of([target])
    if square.coef.any():
        measurements = model.read(y)
        fitted = model.in_normalised_units(measurements, square.coef, square.offset)
        return square_scores(model.setup, measurements, fitted)
    if model.plain is None or not np.ptp(model.plain.values_of(y)):
        return 0.0
    return relatedness(tables[number], model.plain.values_of(y)).clip(min=0)


def with_selected_first(scores: Array, selected: Array) -> Array:
    """Return the scores, with those of the selected columns raised above all others if need be."""
    if selected.all() or not selected.any():
        return scores
    best_other = scores[~selected].max()
    shortfall = best_other + 1e-6 * (best_other + 1) - scores[selected].min()
    return scores + max(shortfall, 0) * selected


def column_pvalues(table: Table, y: Array, means: Array) -> Array:
    """Return each column's p-value against some targets on one table, given their fitted means."""
    y, means = table.design.in_rows(y), table.design.in_rows(means)
    return table.groups.columns_of(association_pvalues(table, y, y - means))


def filled(support: Array, groups: Groups, size: int, merits: Array) -> Array:
    """Return a support of this many groups. Those of the most merit fill any spare places."""
    ranks = merits.argsort(kind="stable").argsort()
    return groups.columns_of(groups.best(ranks + len(ranks) * groups.selected(support), size))


def discoveries(pvalues: Array, groups: Groups, fdr: float) -> Array:
    """Mask the columns that the rule of Benjamini and Hochberg keeps. Each group counts once."""
    by_group = np.empty(groups.count(len(pvalues)))
    by_group[groups.columns_of(np.arange(len(by_group)))] = pvalues
    return groups.columns_of(false_discovery_control(by_group) <= fdr)
