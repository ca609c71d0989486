"""What passes from a start to a search, and from a search to the finish."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from .._design.design import Design
from .._detector import Measurements
from .._loss import amplitude_gap, amplitude_residual
from .._problem import Problem
from .._utils import Array, amplitude_of, row_energy


class Starts(NamedTuple):
    """One row a restart, grouped by target."""

    problem: Problem
    targets: Array
    ranks: Array
    #: The first estimates, of norm at most 1. Each search scales them as it needs.
    signals: Array
    #: How promising each column is, in standard deviations, if that is known.
    scores: Array | None = None
    #: Whether each estimate is already of the size that its share of the signal has.
    sized: bool = False

    @classmethod
    def of(cls, problem: Problem, restarts: range, signals: Array) -> "Starts":
        """Return the starts of these restarts, for each target of the problem in turn."""
        targets, places = np.divmod(np.arange(len(signals)), len(restarts))
        return cls(problem, targets, restarts.start + places, signals)

    @property
    def y(self) -> Array:
        y = self.problem.clipped_y
        return y if len(y) == len(self.targets) else y[self.targets]

    @property
    def measurements(self) -> Measurements:
        return self.problem.measurements[self.targets]


class Rows:
    """A state in which each array attribute has one row a restart."""

    def keep(self, rows: Array) -> None:
        """Drop every restart but those numbered ``rows``."""
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray | Measurements):
                setattr(self, name, value[rows])
            elif isinstance(value, Rows):
                value.keep(rows)


class Solver(Rows, ABC):
    """Restarts in progress."""

    y: Array
    signals: Array
    fields: Array

    #: As ``solver_`` reports it.
    name: ClassVar[str] = "custom"

    @abstractmethod
    def step(self) -> Array:
        """Advance every restart once, and return the loss from which each set out."""

    def estimates(self, rows: Array) -> Array:
        """Return the chosen restarts' estimates, with small entries that rank the columns."""
        return self.signals[rows]

    def amplitude_residual(self) -> Array:
        """Return the amplitude residual of each restart, by which they are compared."""
        return amplitude_residual(self.y, self.fields)

    def stalled(self) -> Array | None:
        """Mask the restarts that further steps cannot help, if the search can tell."""
        return None


MOMENTUM = 0.8


class AmplitudeSolver(Solver):
    """A search on amplitudes, which the model of the detector corrects as the fit takes shape."""

    def __init__(self, design: Design, measurements: Measurements, signals: Array) -> None:
        self.design, self.measurements, self.steps = design, measurements, 0
        self.amplitude = amplitude_of(measurements.expected()).astype(np.float32)
        self.power = row_energy(self.amplitude)
        self.signals = signals
        self.loss: Array = np.ones(len(signals), np.float32)

    def scaled_to_y(self, signals: Array) -> Array:
        """Return the signals at the size at which their fields have the power of y."""
        return (
            signals
            * np.sqrt(self.power / (row_energy(self.design.forward(signals)) + 1e-30))[:, None]
        )

    def correct(self, fields: Array) -> None:
        """Take the amplitudes that an ideal detector would have read, given these fields."""
        self.amplitude = amplitude_of(self.measurements.correct(fields).y).astype(np.float32)

    def gap(self, fields: Array) -> Array:
        """Return the least change that makes the fields agree with y, and note its size."""
        self.steps += 1
        if self.steps % 10 == 0 and not self.measurements.is_ideal:
            self.correct(fields)
        gap = amplitude_gap(self.amplitude, fields)
        self.loss = row_energy(gap) / self.power
        return gap

    def amplitude_residual(self) -> Array:
        return np.sqrt(self.loss)


#: Sets a solver up at its starts.
MakeSolver = Callable[[Design, Starts], Solver]


@dataclass(frozen=True)
class SolverOptions:
    """A solver for sparse signals, and its options as they were tuned on Gaussian matrices."""

    make: MakeSolver
    n_restarts: int
    max_iter: int
    #: The first few restarts take only this many steps, which suffice for an easy problem.
    first_iter: int
    #: These two are passed on to ``TunedMethod``.
    period: int
    refine_below: float
    #: A solver that succeeds on other signals than ``make`` does, if there is one.
    other: MakeSolver | None = None
    #: Whether the solver draws its own random starts.
    random: bool = False
