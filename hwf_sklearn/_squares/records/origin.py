"""Where an estimate came from: its start, and the solver that led away from there."""

from typing import NamedTuple

import numpy as np

from ..._utils import Array


class StartKind(NamedTuple):
    """A way to begin a restart, and what an estimate from there is worth."""

    #: It only tells one kind from another.
    name: str
    #: Whether it holds what is known of the instrument, so that its estimate wins a tie.
    is_trusted: bool = False
    #: Whether it owes nothing to an earlier candidate, and so can confirm one.
    is_independent: bool = True


class StartId(NamedTuple):
    """One start of a kind. Two estimates from the same one cannot confirm each other."""

    kind: StartKind
    rank: int = 0


class Origin(NamedTuple):
    """The restart that found an estimate."""

    start: StartId = StartId(kind=StartKind(name="none"))
    solver: str = "none"
    #: The solver's loss at each step.
    losses: Array = np.zeros(1)
    #: Whether stepwise selection chose the columns. It then has the credit, and keeps it.
    is_stepwise: bool = False

    @property
    def credited_solver(self) -> str:
        """The name that ``solver_`` reports."""
        return "stepwise" if self.is_stepwise else self.solver
