"""Advance a wave of restarts, and say which of them are due to be finished."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from .search import Search

_DIVERGED = 3.0  # the zero signal has a misfit of 1
_WORTH_ANOTHER_FINISH = 0.75  # times the misfit at which a target's leader was last finished


class Leaders(NamedTuple):
    """Restarts to finish: the target and the number of each, its losses so far, and its guess."""

    owners: Array
    restarts: Array
    losses: Array
    guesses: Array


class Race:
    """The restarts of ``count`` targets, the same number for each and grouped by target."""

    def __init__(
        self,
        search: Search,
        count: int,
        steps: int,
        finish_below: float,
        finalists: int,
        stall: float,
    ) -> None:
        self.search, self.steps, self.finalists = search, steps, finalists
        #: The race ends when no leader has changed its misfit by this share since the last look.
        self.stall, self.lowest = stall, np.full(count, np.inf)
        #: The targets that are still in the race, and the misfit that makes each one's leader due.
        self.owners, self.due_below = np.arange(count), np.full(count, finish_below)
        self.retired = np.zeros(count, bool)
        self.losses = np.empty((0, count, len(search.signals) // count), np.float32)

    def retire(self, owner: int) -> None:
        """Take a target out of the race."""
        self.retired[owner] = True

    def next_leaders(self, period: int, checkpoint: Callable[[], None]) -> Leaders | None:
        """Step until some restart is due, looking every ``period`` steps. None ends the race."""
        if self.retired.all():
            return None
        self._drop_retired()
        recent: list[Array] = []
        while (left := self.steps - len(self.losses) - len(recent)) > 0:
            for _ in range(min(period, left)):
                checkpoint()
                recent.append(self.search.step())
            misfit = np.fmin(self.search.misfit(), _DIVERGED).reshape(len(self.owners), -1)
            before, self.lowest = self.lowest, misfit.min(axis=1)
            if left <= period or (abs(self.lowest / before - 1) < self.stall).all():
                self.steps = 0
                return self._leaders(
                    misfit, np.full(len(misfit), _DIVERGED), self.finalists, recent
                )
            if (self.lowest < self.due_below).any():
                return self._leaders(misfit, self.due_below, 1, recent)
        return None

    def _drop_retired(self) -> None:
        going = ~self.retired[self.owners]
        if not going.all():
            self.search.keep(np.flatnonzero(going.repeat(self.losses.shape[2])))
            self.owners, self.due_below = self.owners[going], self.due_below[going]
            self.losses, self.lowest = self.losses[:, going], self.lowest[going]

    def _leaders(
        self, misfit: Array, below: Array, most: int, recent: list[Array]
    ) -> Leaders | None:
        self.losses = np.concatenate([self.losses, np.reshape(recent, (-1, *misfit.shape))])
        best = misfit.argsort(axis=1, kind="stable")[:, :most]
        slots, places = np.nonzero(np.take_along_axis(misfit, best, axis=1) < below[:, None])
        restarts = best[slots, places]
        self.due_below[slots] = _WORTH_ANOTHER_FINISH * misfit[slots, restarts]
        if len(slots) == 0:
            return None
        guesses = self.search.guess(slots * misfit.shape[1] + restarts)
        return Leaders(self.owners[slots], restarts, self.losses[:, slots, restarts].T, guesses)
