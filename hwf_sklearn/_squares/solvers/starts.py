"""Where restarts begin: at an anchor column, at a top eigenvector, or at a plain guess."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ..._data.design.design import Design
from ..._data.design.least_squares import LeastSquares
from ..._stepwise.amplitudes import bounded_weights
from ..._stepwise.anchors import anchor_scores
from ..._utils import Array, abs2, amplitude_of, gaussian, row_dot, row_energy
from ..records.origin import StartKind
from ..records.problem import Problem
from .base import Starts

#: The number of different starts that ``PlainStarts`` has.
PLAIN_STARTS = 5
#: The level of the weights for each eigenvector in turn. A small one is nearer the optimum for
#: Gaussian rows; a large one is steadier, and its eigenvector is found in fewer steps.
SPECTRAL_LEVELS = (0.5, 0.03, 0.15)
# Lanczos iteration ends after this many steps, or at this relative residual.
_LANCZOS_STEPS = 40
_LANCZOS_TOL = 0.01


@dataclass(frozen=True)
class Anchors:
    """Restart b begins from the column with the b-th highest score."""

    #: As in ``anchor_scores``.
    paired_columns: int

    def scores(self, design: Design, problem: Problem) -> Array:
        """Return each target's score of each column, in deviations above the typical column."""
        name = f"scores {min(self.paired_columns, design.shape[1])}"
        return problem.cached(
            name, lambda: anchor_scores(design, problem.clipped_y, self.paired_columns)
        )

    def __call__(self, design: Design, problem: Problem, restarts: range) -> Starts:
        scores = self.scores(design, problem)
        order = (-scores).argsort() if restarts.stop > 1 else scores.argmax(axis=1)[:, None]
        signals = np.zeros((len(problem) * len(restarts), design.shape[1]), design.signal_dtype)
        signals[np.arange(len(signals)), order.take(restarts, axis=1, mode="wrap").ravel()] = 1
        starts = Starts.of(problem, restarts, signals, StartKind(name="anchor"))
        return starts._replace(scores=scores.repeat(len(restarts), axis=0))


def zero_starts(design: Design, problem: Problem, restarts: range) -> Starts:
    """Return zeros, for a solver that draws its own start."""
    shape = (len(problem) * len(restarts), design.shape[1])
    return Starts.of(
        problem, restarts, np.zeros(shape, design.signal_dtype), StartKind(name="zero")
    )


def random_starts(design: Design, problem: Problem, restarts: range) -> Starts:
    """Return normal entries, which depend on the restart and not on the target."""
    shape, dtype = (design.shape[1],), design.signal_dtype
    signals = np.array([gaussian(problem.rng(rank), shape, dtype) for rank in restarts])
    signals = (abs(signals) if design.positive else signals) * design.active
    signals /= np.sqrt(row_energy(signals))[:, None]
    return Starts.of(
        problem, restarts, np.tile(signals, (len(problem), 1)), StartKind(name="random")
    )


@dataclass(frozen=True)
class PlainStarts:
    """Starts that often suit an instrument: a flat signal, the back-projection, or one entry.

    The entries are those with the largest columns, which the instrument passes best. Restarts past
    ``PLAIN_STARTS`` are random.
    """

    inverse: LeastSquares

    def __call__(self, design: Design, problem: Problem, restarts: range) -> Starts:
        shape = (len(problem), len(restarts), design.shape[1])
        signals = np.zeros(shape, design.signal_dtype)
        gain = design.column_gain.astype(float)
        sizes = np.divide(gain[design.active].min(), gain, out=0 * gain, where=design.active)
        for slot, rank in enumerate(restarts):
            if rank == 0:
                signals[:, slot] = sizes
            elif rank == 1:
                amplitude = amplitude_of(problem.measurements.y)
                signals[:, slot] = self.inverse(amplitude.astype(design.dtype))
            elif rank >= PLAIN_STARTS:
                signals[:, slot] = random_starts(design, problem, range(rank, rank + 1)).signals
            else:
                order = np.argsort(-sizes.round(4), kind="stable")
                signals[:, slot, order[(rank - 2) % len(order)]] = 1
        return Starts.of(problem, restarts, signals.reshape(-1, shape[2]), StartKind(name="plain"))


def constant_starts(design: Design, problem: Problem, restarts: range) -> Starts:
    """Return an offset alone, in a design that has one."""
    starts = zero_starts(design, problem, restarts)
    starts.signals[:, design.n_features] = 1
    return starts._replace(kind=StartKind(name="offset"))


def first_guess_starts(design: Design, problem: Problem, restarts: range) -> Starts:
    """Return ``X.first_guess(y)``, for one restart."""
    guesses = np.array([cache["first_guess"] for cache in problem.caches])
    return Starts.of(
        problem, restarts, design.from_coef(guesses), StartKind(name="first guess", is_trusted=True)
    )


def _lanczos_eigenvector(design: Design, y: Array, level: float) -> Array:
    """Return the top eigenvector of ``A^H diag(w) A`` roughly, where w grows with the one y."""
    weights = bounded_weights(y, level)
    vector = gaussian(np.random.default_rng(0), (1, design.shape[1]), design.signal_dtype)
    vector *= design.active / np.sqrt(row_energy(vector * design.active))
    basis = []
    diagonal = []
    beside = [0.0]
    previous = 0 * vector
    for _ in range(min(_LANCZOS_STEPS, design.shape[1] * design.entry_dof)):
        basis.append(vector)
        fields = design.forward(vector)
        fields *= weights
        image = design.adjoint(fields)
        diagonal.append(float(row_dot(vector, image)[0]))
        image -= diagonal[-1] * vector + beside[-1] * previous
        beside.append(float(np.sqrt(row_energy(image)[0])))
        values, mixtures = eigh_tridiagonal(diagonal, beside[1:-1], check_finite=False)
        if not beside[-1] * abs(mixtures[-1, -1]) > _LANCZOS_TOL * abs(values[-1]):
            break
        previous = vector
        vector = image / beside[-1]
    eigenvector = 0 * vector[0]
    for share, member in zip(mixtures[:, -1].tolist(), basis, strict=True):
        eigenvector += share * member[0]
    return eigenvector


def spectral_starts(design: Design, problem: Problem, restarts: range) -> Starts:
    """Return eigenvectors in which the entries that do not stand out are shrunk."""
    signals = np.array(
        [
            _lanczos_eigenvector(design, problem.clipped_y[target, None], SPECTRAL_LEVELS[rank])
            for target in range(len(problem))
            for rank in restarts
        ]
    )
    power = abs2(signals)
    signals *= power / (power + 4 * power.mean(axis=1, keepdims=True) + 1e-30)
    if design.positive:
        signals = np.maximum(signals * np.sign((signals**3).sum(axis=1, keepdims=True)), 0)
    signals /= np.sqrt(row_energy(signals))[:, None] + 1e-30
    return Starts.of(problem, restarts, signals, StartKind(name="eigenvector"))
