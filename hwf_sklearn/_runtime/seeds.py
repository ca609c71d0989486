"""Turn ``random_state`` into the one number from which all restarts derive their randomness."""

import threading
from numbers import Integral
from typing import Any, SupportsIndex

import numpy as np
from sklearn.utils import check_random_state


class _GlobalSeed:
    """A draw from NumPy's global generator, made only if a random start asks for it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.drawn = -1

    def __index__(self) -> int:
        with self.lock:
            if self.drawn < 0:
                self.drawn = int(check_random_state(None).randint(2**31 - 1))
        return self.drawn

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return int, (self.__index__(),)  # workers must all get the same


def draw_seed(random_state: Any, random: bool) -> SupportsIndex:
    """Return the seed of the restarts, for a method that has ``random`` starts or has none."""
    if random_state is None:
        return _GlobalSeed() if random else 0
    if isinstance(random_state, Integral):
        return int(random_state)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**32))
    return int(random_state.randint(2**31 - 1))
