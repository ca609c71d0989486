"""The interface of an iteration that advances many restarts at once."""

from abc import ABC, abstractmethod

import numpy as np

from .._arrays import Array, amplitude_of, row_energy


class Rows:
    """A state in which each array attribute has one row a restart."""

    def keep(self, rows: Array) -> None:
        """Drop every restart but ``rows``."""
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray):
                setattr(self, name, value[rows])


class Search(Rows, ABC):
    """Restarts in progress."""

    y: Array
    signals: Array
    fields: Array

    @abstractmethod
    def step(self) -> Array:
        """Advance every restart once, and return the loss from which each set out."""

    def guess(self, rows: Array) -> Array:
        """Return the chosen restarts' estimates, with small entries that rank the columns."""
        return self.signals[rows]

    def misfit(self) -> Array:
        """Return the amplitude residual of each restart, by which they are compared."""
        gap = abs(self.fields) - amplitude_of(self.y)
        return np.sqrt(row_energy(gap) / gap.shape[1])
