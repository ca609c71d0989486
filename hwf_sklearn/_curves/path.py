"""The sums of curves of every size around some fits, on nested supports."""

import math
from collections.abc import Iterator
from itertools import chain

from .fit import Fit
from .sizes import free_groups_of, smaller_fits, with_another_group


def nested_fits(fits: list[Fit], most: int, max_fields: int) -> dict[int, list[Fit]]:
    """Return the fits for each number of groups from 0 to ``most``, beside the forced ones.

    Backward elimination gives the smaller ones, and forward selection the larger. They end early
    if no group is left to add. Several fits are those of classes, whose groups count together.
    """
    nested = {len(free_groups_of(some)): some for some in chain([fits], smaller_fits(fits))}
    paths = [larger_fits(fit, max_fields) for fit in fits]
    wider = [next(path, None) for path in paths]
    while len(free_groups_of(fits)) < most and any(wider):
        costs = [
            new.nats - old.nats if new else math.inf for new, old in zip(wider, fits, strict=True)
        ]
        place = costs.index(min(costs))
        fits = [*fits[:place], wider[place] or fits[place], *fits[place + 1 :]]
        wider[place] = next(paths[place], None)
        nested.setdefault(len(free_groups_of(fits)), fits)
    return {size: some for size, some in nested.items() if size <= most}


def larger_fits(fit: Fit, max_fields: int, least_gain: float = -math.inf) -> Iterator[Fit]:
    """Yield the fits of forward selection, each with one more group than the last."""
    while wider := with_another_group(fit, max_fields, least_gain):
        fit = wider
        yield fit
