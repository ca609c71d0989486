"""A rival to a fit with outliers: one with the rare column that marks those rows.

No score test shows such a column. It acts on few rows, and the fit gives those no weight.
"""

from dataclasses import replace

import numpy as np

from .curve import Term, with_whole_groups
from .fit import Fit
from .linearised import descended
from .screening import line_scores, line_steps

# A column marks the outliers from this chi-squared on, if it is large in more than so many of them.
_MARKING_CHI_SQUARED = 50.0
_FEWEST_MARKED = 2.5
# It is tried in each field with these changes of that field, in the row where it is largest.
_TRIED_CHANGES = (-2, -1, 1, 2)


def with_marking_column(fit: Fit, max_fields: int) -> Fit | None:
    """Return the best fit with an unused column that marks the outliers, if there is one."""
    table, outliers = fit.table, fit.response.outliers
    if outliers is None:
        return None
    pull = (outliers - outliers.mean())[None]
    is_unused = ~np.isin(table.group_of(np.arange(table.n)), list(fit.groups))
    is_eligible = table.varying & is_unused & (line_scores(table, pull)[0] > _FEWEST_MARKED)
    scores = line_steps(table, pull)[0] * is_eligible / np.sum(pull**2)
    if not scores.max() > _MARKING_CHI_SQUARED:
        return None
    forms = scores.argmax(keepdims=True)
    unit = np.ones(1, complex if table.design.entry_dof == 2 else float)
    unit /= abs(table.values(forms)).max()
    changes = []
    if len(fit.terms) < max_fields:
        line = with_whole_groups(table, Term(forms=forms, coef=unit, n_slopes=1))
        changes.append([*fit.terms, line])
    for place, term in enumerate(fit.terms):
        for change in _TRIED_CHANGES:
            coef = np.r_[term.coef, change * unit]
            wider = with_whole_groups(table, term.extended(forms)._replace(coef=coef))
            changes.append([*fit.terms[:place], wider, *fit.terms[place + 1 :]])
    even = fit.under(replace(fit.response, precisions=None, outliers=None, scatter_nats=0.0))
    return descended(min(map(even.having, changes), key=lambda changed: changed.loss))
