"""Which columns of X are selected together, and which always are.

Selection counts groups. By default, each column is a group of one.
"""

from dataclasses import dataclass, field

import numpy as np

from ..._utils import Array

#: The most groups that a selection adds. A step costs as the square of the support's size.
MOST_GROUPS = 128


@dataclass(frozen=True, eq=False)
class Groups:
    """Columns and groups lie along the last axis of the arrays that the methods take and return."""

    #: The number of each column's group, or None if each column is one.
    labels: Array | None = None
    #: The numbers of the groups that every support has.
    forced: Array = field(default_factory=lambda: np.empty(0, int))

    @property
    def are_plain(self) -> bool:
        """Whether any set of columns is a support."""
        return self.labels is None and len(self.forced) == 0

    def count(self, n_columns: int) -> int:
        """Return the number of groups."""
        return n_columns if self.labels is None else int(self.labels.max()) + 1

    def sums(self, values: Array) -> Array:
        """Return the sum of real values of the columns within each group."""
        if self.labels is None:
            return values
        rows = [np.bincount(self.labels, row) for row in values.reshape(-1, values.shape[-1])]
        return np.reshape(rows, (*values.shape[:-1], -1))

    def selected(self, columns: Array) -> Array:
        """Mask the groups that are forced, or that have a column in this mask."""
        groups = self.sums(columns) > 0
        groups[..., self.forced] = True
        return groups

    def columns_of(self, groups: Array) -> Array:
        """Return, for each column, the value of its group."""
        return groups if self.labels is None else groups[..., self.labels]

    def completed(self, columns: Array) -> Array:
        """Return a mask of columns with the rest of their groups, and with the forced groups."""
        return columns if self.are_plain else self.columns_of(self.selected(columns))

    def forced_columns(self, n_columns: int) -> Array:
        """Mask the columns of the forced groups."""
        return self.completed(np.zeros(n_columns, bool))

    def single_columns(self, n_columns: int) -> Array:
        """Mask the columns that are a group by themselves."""
        return self.columns_of(self.sums(np.ones(n_columns))) == 1

    def best(self, scores: Array, count: int) -> Array:
        """Mask this many groups: the forced ones, and then those of the highest scores."""
        scores = np.nan_to_num(scores.astype(float), nan=-np.inf)
        scores[self.forced] = np.inf
        chosen = np.zeros(len(scores), bool)
        chosen[np.argsort(-scores, kind="stable")[:count]] = True
        return chosen
