"""What a support adds to a description length, which is measured in nats."""

import numpy as np

from .._data.design.design import Design
from .._utils import Array, log_choose

#: A fit must save at least this many nats to be significant.
LEAST_NATS = 5.0


def support_nats(design: Design, named: Array) -> Array:
    """Return the nats that name so many groups, or columns of an offset, beside the forced ones.

    That is ``log C(total, named)``.
    """
    groups = design.groups
    n_offsets = design.shape[1] - design.n_features
    total = groups.count(design.n_features) - len(groups.forced) + n_offsets
    return log_choose(total, np.clip(named, 0, total))


def count_entries(design: Design, signals: Array) -> tuple[Array, Array]:
    """Return the entries that each signal pays for, and the groups that it must name."""
    groups, n = design.groups, design.n_features
    if groups.are_plain:
        sizes = np.count_nonzero(signals, axis=1)
        return sizes, sizes
    selected = groups.selected(signals[:, :n] != 0)
    n_offsets = np.count_nonzero(signals[:, n:], 1)
    sizes = np.count_nonzero(groups.columns_of(selected) & design.active[:n], axis=1)
    return sizes + n_offsets, selected.sum(axis=1) - len(groups.forced) + n_offsets
