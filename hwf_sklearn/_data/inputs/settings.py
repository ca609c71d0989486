"""What the parameters of an estimator say about everything but its solver."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, SupportsIndex

import numpy as np

from ..._utils import Array, real_dtype
from ..design.groups import Groups
from ..design.matrix import Matrix

# A warning lists at most this many columns.
_MOST_LISTED = 30


class SupportSize(NamedTuple):
    """What ``n_nonzero_coefs`` asks for: at most, or exactly, this many groups."""

    size: int
    is_exact: bool = False


@dataclass(frozen=True)
class Settings:
    """What an estimator's parameters say about everything but its solver."""

    #: The estimator's name, and what to try if it fails.
    name: str
    advice: str
    #: Whether y holds amplitudes, and not intensities.
    is_amplitude: bool
    draw_seed: Callable[[], SupportsIndex]
    verbose: int
    signal_shape: tuple[int, ...]
    #: Whether X is balanced and the detector modelled, which a published method leaves out.
    refine: bool = False
    fit_intercept: bool = False
    fit_offset: bool | Literal["auto"] = False
    #: Whether the ranks of a y that no square explains are searched for any signal.
    searches_ranks: bool = False
    #: Whether curves may take the place of the square.
    fits_curves: bool = False
    #: What to try if y may be no square.
    advice_on_law: str = ""
    real: bool = False
    positive: bool = False
    support: Array | None = None
    max_time: float = math.inf
    feature_names: Array | None = None
    #: The size that the support must have, as ``n_nonzero_coefs`` asks.
    support_size: SupportSize | None = None
    groups: Groups = field(default_factory=Groups)
    shared_support: bool = False
    #: Whether a constant may be taken off a column, which only a sparse signal is indifferent to.
    shifts_columns: bool = False
    #: A published method weighs a row by scaling it, and its loss has this degree in the field.
    loss_degree: int = 2

    def names_of(self, columns: Sequence[int]) -> str:
        """Return a list of columns of X for the user, by name if they have names."""
        names = self.feature_names
        listed = [str(column) if names is None else repr(str(names[column])) for column in columns]
        if len(listed) > _MOST_LISTED:
            listed[_MOST_LISTED:] = [f"{len(listed) - _MOST_LISTED} more"]
        return " and ".join(filter(None, [", ".join(listed[:-1]), *listed[-1:]]))

    def coef_dtype(self, matrix: Matrix) -> np.dtype:
        return real_dtype(matrix.dtype) if self.real else matrix.dtype
