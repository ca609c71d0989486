"""The sums of curves of every size around one fit, on nested supports."""

import math
from collections.abc import Iterator

from .fit import Fit
from .sizes import free_groups_of, with_another_group, without_weakest


def nested_fits(fit: Fit, most: int, max_fields: int) -> Iterator[tuple[int, Fit]]:
    """Yield a fit for each number of groups from 0 to ``most``, beside the forced ones.

    Backward elimination gives the smaller ones, and forward selection the larger. They end early
    if no group is left to add.
    """
    smaller = fit
    yield len(free_groups_of([fit])), fit
    while free_groups_of([smaller]):
        (smaller,) = without_weakest([smaller])
        yield len(free_groups_of([smaller])), smaller
    sizes = range(len(free_groups_of([fit])) + 1, most + 1)
    yield from zip(sizes, larger_fits(fit, max_fields), strict=False)


def larger_fits(fit: Fit, max_fields: int, least_gain: float = -math.inf) -> Iterator[Fit]:
    """Yield the fits of forward selection, each with one more group than the last."""
    while wider := with_another_group(fit, max_fields, least_gain):
        fit = wider
        yield fit
