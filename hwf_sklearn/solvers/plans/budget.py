"""How many restarts an X of a given size can afford."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...sensing.design import Design
from ..core.restarts import Wave
from ..pipeline import Recipe

# An operator runs restarts one by one, and the larger it is, the less further ones help. So by
# default it gets fewer, and a fit that fails costs only a few times one that succeeds.
_ONE_RESTART_SIZE, _FEWEST_RESTARTS = 120_000, 3
_FINALIST_ENTRIES, _MOST_FINALISTS = 2**17, 16  # in a small X, finishing is cheaper than ranking
#: Each finds a twin half of the time, so that all miss it in one fit of 64.
CHALLENGERS = 6
_FIRST_CHALLENGER = 1200  # their ranks, and so their random starts, are their own
_CHALLENGER_ENTRIES = 2**16  # in a wave, which runs long enough for the cache to matter


@dataclass(frozen=True)
class Budget:
    """The user's limits. None is the method's own."""

    n_restarts: int | None = None
    max_iter: int | None = None
    tol: float = 0.0


def default_restarts(design: Design, most: int) -> int:
    if design.matrix.stored:
        return most
    return min(max(int((_ONE_RESTART_SIZE / design.span) ** 2), _FEWEST_RESTARTS), most)


def finalists(design: Design) -> int:
    return min(max(_FINALIST_ENTRIES // (design.shape[0] * design.shape[1]), 1), _MOST_FINALISTS)


def counted(waves: Iterable[Wave], done: int = 0) -> list[Wave]:
    """Drop empty waves, and number the restarts that have run after each."""
    kept = []
    for wave in waves:
        if wave.restarts:
            done += len(wave.restarts)
            kept.append(wave._replace(done=done))
    return kept


def challengers(design: Design) -> range:
    """Return the ranks of challengers that start at random."""
    return range(_FIRST_CHALLENGER, _FIRST_CHALLENGER + default_restarts(design, CHALLENGERS))


def challenger_waves(restarts: range, steps: int, recipe: Recipe) -> list[Wave]:
    """Batch challengers, unless they are so long that cores had better share them."""
    span = recipe.design.span
    width = int(np.clip(_CHALLENGER_ENTRIES // span, _FEWEST_RESTARTS, _MOST_FINALISTS))
    if span > _CHALLENGER_ENTRIES and not recipe.design.matrix.stored:
        width = 1
    return [Wave(restarts, steps, recipe, width=width if len(restarts) > width else None)]
