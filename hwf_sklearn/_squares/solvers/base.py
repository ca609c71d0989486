"""What a solver is, and what it starts from."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..._data.design.design import Design
from ..._utils import Array, amplitude_of, row_energy
from ..law.detector import Measurements
from ..records.origin import StartKind
from ..records.problem import Problem
from .losses import amplitude_gap, amplitude_residual


class Starts(NamedTuple):
    """The starts of a batch, with one row for each restart, ordered by target."""

    problem: Problem
    kind: StartKind
    targets: Array
    ranks: Array
    #: The first iterates, of norm at most 1. Each solver scales them as it needs.
    signals: Array
    #: How promising each column is, in standard deviations, if that is known.
    scores: Array | None = None
    #: Whether each iterate already has the size of its share of the signal.
    sized: bool = False

    @classmethod
    def of(cls, problem: Problem, restarts: range, signals: Array, kind: StartKind) -> "Starts":
        """Return the starts of these restarts, for each target of the problem in turn."""
        targets, places = np.divmod(np.arange(len(signals)), len(restarts))
        return cls(
            problem=problem,
            kind=kind,
            targets=targets,
            ranks=restarts.start + places,
            signals=signals,
        )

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
    """An iteration that leads a batch of starts towards the signal.

    A subclass implements ``step``. It only has to find the basin of the signal, since refinement
    follows. Every array that it keeps as an attribute must have one row for each restart, because
    the rows of solved targets are dropped.

    Attributes
    ----------
    design
        A, which is X with its columns scaled to mean square 1. It has ``shape``, and the products
        ``forward(signals)`` and ``adjoint(fields)``, which take one vector in each row.
    y : ndarray of shape (n_restarts, n_samples)
        The intensities, scaled to mean 1, so that the signal has a norm of about 1.
    signals : ndarray of shape (n_restarts, n_features)
        The current iterates. Each begins with a norm of at most 1, in single precision.
    name : str
        What ``solver_`` reports.
    """

    y: Array
    signals: Array
    name: ClassVar[str] = "custom"

    def __init__(self, design: Design, starts: Starts) -> None:
        self.design = design
        self.y = starts.y
        self.signals = starts.signals

    @abstractmethod
    def step(self) -> Array:
        """Update ``signals`` once, and return each restart's loss before the update."""

    def estimates(self, rows: Array) -> Array:
        """Return the iterates of some restarts. Small entries may rank the unused columns."""
        return self.signals[rows]

    def amplitude_residual(self) -> Array:
        """Return the residual of each restart, by which restarts are compared."""
        return amplitude_residual(self.y, self.design.forward(self.signals))

    def stalled(self) -> Array | None:
        """Mask the restarts that further steps cannot help, if the solver can tell."""
        return None


#: The share of its last move that an accelerated solver makes again.
MOMENTUM = 0.8


class AmplitudeSolver(Solver):
    """A solver on amplitudes, which the detector's model corrects as the fit takes shape."""

    def __init__(self, design: Design, measurements: Measurements, signals: Array) -> None:
        self.design = design
        self.measurements = measurements
        self.steps = 0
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
        """Take the amplitudes that an ideal detector would have measured, given these fields."""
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

    make_solver: MakeSolver
    n_restarts: int
    max_iter: int
    #: The first few restarts take only this many steps, which suffice for an easy problem.
    first_iter: int
    #: These two are passed on to ``SolverMethod``.
    period: int
    refine_below: float
    #: A solver that succeeds on other signals than the first does, if there is one.
    make_other_solver: MakeSolver | None = None
    #: Whether the solver draws its own random starts.
    has_random_starts: bool = False
