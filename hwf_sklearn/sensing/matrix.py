"""What the solvers may ask of X, whatever its storage."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._arrays import Array, working_dtype


class Matrix(ABC):
    """Read-only access to X in the user's units. Vectors travel as the rows of a 2-D array."""

    #: Whether columns can be read, rather than computed by one product each.
    stored = True
    #: Whether one sweep over every entry is affordable.
    sweepable = True

    def __init__(self, data: Any, dtype: np.dtype) -> None:
        self.data = data
        self.shape: tuple[int, int] = (int(data.shape[0]), int(data.shape[1]))
        self.dtype = working_dtype(dtype)

    @abstractmethod
    def forward(self, signals: Array) -> Array:
        """Return ``X @ x`` for each row x."""

    @abstractmethod
    def adjoint(self, fields: Array) -> Array:
        """Return ``X^H @ z`` for each row z."""

    @abstractmethod
    def columns(self, index: Array) -> Array:
        """Return the chosen columns as a new array of shape ``(*index.shape, m)``."""

    @abstractmethod
    def energy(self, weights: Array, gain: Array) -> Array:
        """Return ``weights @ abs(X * gain)**2``."""

    @abstractmethod
    def column_rms(self) -> Array:
        """Return each column's root mean square in float64, not finite if an entry is not."""
