"""The evidence that a square needs each group of columns, as a chi-squared."""

import numpy as np

from ..._data.design.rounding import exact_variance
from ..._data.design.setup import Setup
from ..._stepwise.columns import WeightedColumns
from ..._utils import Array, abs2, row_energy
from ..law.detector import Measurements
from ..records.candidate import Candidate, design_of, signals_of
from .floating import row_weights
from .refit import can_select


def scores_of_exact_square(setup: Setup, coef: Array) -> Array:
    """Return the likelihood ratio of each group against rounding. An unused one has 0."""
    design = setup.design
    sizes = abs(coef) / np.where(design.active, design.column_gain, np.inf)
    shares = design.groups.sums(np.square(sizes / (sizes.max() or 1), dtype=float))
    return design.shape[0] * np.log1p(shares / exact_variance(design))


def square_scores(setup: Setup, measurements: Measurements, candidate: Candidate) -> Array:
    """Return the likelihood ratio of each group beside the others, in the linearised model.

    Where the support is too large for that, or X too slow, the columns count as orthogonal.
    """
    design = design_of(setup.design, [candidate])
    m, n = setup.design.shape
    signals = signals_of(design, [candidate])
    fields = design.forward(signals)
    slope, gap = measurements.law.learnt_loss(fields).linearise(fields)
    if can_select(setup, [candidate]):
        columns = WeightedColumns(design, row_weights(slope))
        support = columns.groups_of(signals)[None]
        changes = columns.gains(support, columns.correlate(slope * gap / columns.weights)[None])[0]
        index = columns.members(support)
        inverse = columns.gram_inverse(columns[index])
        changes[support] = columns.losses(support, inverse, signals[:, index])
        changes = changes[: columns.n_groups]
    else:
        energy = row_energy(slope)
        entries = signals + design.adjoint(slope * gap) / energy
        changes = design.groups.sums(abs2(entries[0, :n]) * energy)
    return m * np.log1p(changes / (row_energy(gap) + m * exact_variance(design)))
