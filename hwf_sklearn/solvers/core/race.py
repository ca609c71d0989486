"""Advance a wave of restarts, and say which of them are due to be finished."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..._watch import display, in_time, out_of_time
from .search import Search

DIVERGED = 3.0  # the zero signal has a misfit of 1
_WORTH_ANOTHER_FINISH = 0.75  # times the misfit at which a target's leader was last finished


@dataclass(frozen=True, kw_only=True)
class Rules:
    """When a search is looked at, and what is then done with it."""

    #: Steps between looks at the restarts.
    period: int
    #: The misfit below which a restart is finished before its last step.
    finish_below: float
    #: A target rests when its leader gains less than this share between two looks.
    stall: float = 0.0
    #: Above this misfit that is only a plateau, from which the search may yet fall.
    rest_below: float = np.inf


class Leader(NamedTuple):
    """A restart to finish: its target and number, its misfit and losses so far, and its guess."""

    owner: int
    restart: int
    misfit: float
    losses: Array
    guess: Array
    solver: str


class Race:
    """The restarts of ``count`` targets, the same number for each and grouped by target."""

    def __init__(
        self, search: Search, count: int, steps: int, finalists: int, rules: Rules
    ) -> None:
        self.search, self.steps, self.finalists, self.rules = search, steps, finalists, rules
        #: One row a target, as of the last look.
        self.misfit = np.full((count, len(search.signals) // count), np.inf)
        #: The targets that are still in the race, and the misfit that makes each one's leader due.
        self.owners, self.due_below = np.arange(count), np.full(count, rules.finish_below)
        self.retired = np.zeros(count, bool)
        #: For each step, one loss a restart.
        self.losses: list[Array] = []

    def retire(self, owner: int) -> None:
        """Take a target out of the race."""
        self.retired[owner] = True

    def leaders(self) -> Iterator[list[Leader]]:
        """Yield the leaders that are due at each look, and last the finalists of all that rest."""
        finalists: list[Leader] = []
        while (misfit := self._advance()) is not None:
            lowest = misfit.min(axis=1)
            display().reached(float(lowest.min()))
            if len(self.losses) >= self.steps or out_of_time():
                finalists += self._best(misfit, self.owners >= 0)
                break
            resting, self.misfit = self._resting(misfit), misfit
            if resting.any():
                finalists += self._best(misfit, resting)
            if (due := ~resting & (lowest < self.due_below)).any():
                self.due_below[due] = _WORTH_ANOTHER_FINISH * lowest[due]
                yield self._best(misfit, due, most=1)
            if not self._keep(~(resting | self.retired[self.owners])):
                break
        if finalists:
            yield finalists

    def _resting(self, misfit: Array) -> Array:
        """Mask the targets that need no further steps, now that they have these misfits."""
        lowest, rules = misfit.min(axis=1), self.rules
        if (spent := self.search.spent()) is not None:
            return spent.reshape(misfit.shape).all(axis=1)
        if not rules.stall:
            return np.zeros(len(lowest), bool)
        change = abs(lowest / self.misfit.min(axis=1) - 1)
        return (change < rules.stall) & (lowest < rules.rest_below)

    def _advance(self) -> Array | None:
        """Return each target's misfits after more steps, or None if there was no time for one."""
        count = min(self.rules.period, self.steps - len(self.losses))
        recent = [self.search.step() for _ in in_time(range(count))]
        if not recent:
            return None
        self.losses += recent
        return np.fmin(self.search.misfit(), DIVERGED).reshape(len(self.owners), -1)

    def _keep(self, going: Array) -> bool:
        """Go on with the targets in this mask. Return whether there are any."""
        if not going.any():
            return False
        if not going.all():
            rows = np.flatnonzero(going.repeat(self.misfit.shape[1]))
            self.search.keep(rows)
            self.owners, self.due_below = self.owners[going], self.due_below[going]
            self.losses, self.misfit = list(np.array(self.losses)[:, rows]), self.misfit[going]
        return True

    def _best(self, misfit: Array, chosen: Array, most: int | None = None) -> list[Leader]:
        """Return the best restarts of the chosen targets, best first."""
        slots, width = chosen.nonzero()[0], misfit.shape[1]
        most = 1 if out_of_time() else most or self.finalists
        best = misfit[slots].argsort(axis=1, kind="stable")[:, :most]
        rows = (slots[:, None] * width + best).ravel()
        parts = (
            self.owners[rows // width].tolist(),
            (rows % width).tolist(),
            misfit.ravel()[rows].tolist(),
        )
        losses, guesses = np.array(self.losses).T[rows], self.search.guess(rows)
        return list(map(Leader, *parts, losses, guesses, repeat(self.search.name)))
