"""How much the values of y look like a square, which guides how soon one is searched for.

A square is hard to find only if its field passes through 0, and y then piles up there. Where the
field keeps one sign, the root of y is linear in X, and the first restart or the curves show that.
"""

from enum import IntEnum, auto

from ..._data.inputs.settings import Settings
from ..._data.shape import has_few_values, has_too_few_dim, has_two_values
from ..._utils import Array, sampled

# The mean of a square is at least this share of its mean size, unless noise all but hides it.
_LEAST_MEAN = 0.25
# A y of few values is a rating, unless it reaches this multiple of its mean, as low counts do.
_LEAST_TAIL = 3.0


class Likeness(IntEnum):
    """The kinds of y, from the least like a square."""

    #: A label, or a y that is about centred or negative.
    NONE = auto()
    #: A rating, or a y with too few values near 0 for a field that passes through it.
    UNLIKELY = auto()
    SQUARE = auto()


def likeness_of(y: Array, settings: Settings, field_dof: int) -> Likeness:
    """Return the kind of one target, given its measured values."""
    if len(y) == 0 or has_two_values(y):
        return Likeness.NONE
    if settings.fit_intercept:  # Any dark level may lie below it.
        return Likeness.SQUARE
    y = sampled(y) / abs(y).max()
    if settings.is_amplitude:
        y = y * abs(y)
    if y.mean() < _LEAST_MEAN * abs(y).mean():
        return Likeness.NONE
    has_no_tail = y.max() < _LEAST_TAIL * y.mean() and has_few_values(y)
    return Likeness.UNLIKELY if has_no_tail or has_too_few_dim(y, field_dof) else Likeness.SQUARE
