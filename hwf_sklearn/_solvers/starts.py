"""Where restarts begin: at an anchor column, at a top eigenvector, or at a plain guess."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from .._design.design import Design
from .._design.least_squares import LeastSquares
from .._design.operator import affordable_products
from .._design.setup import Setup
from .._loss import bounded_weights
from .._records.origin import StartKind
from .._records.problem import Problem
from .._utils import Array, abs2, amplitude_of, blocks, gaussian, row_dot, row_energy
from .base import Starts

# Few rows show only a column's strongest partners. Behind few masks a shifted copy of the signal
# has a few as strong. So their number grows with the rows, within this range.
_PARTNER_RANGE = (5, 24)
_ROWS_PER_PARTNER = 80
# The levels of ``bounded_weights`` by which columns are scored: by their energy, and by pairs.
_ENERGY_LEVEL = 4.0
_PAIR_LEVEL = 2.0
# Scoring a stored X by pairs of columns may take this many multiplications for each target.
_PAIR_WORK = 2**33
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

    #: How many columns to score by pairs, or 0 to score all of them by their energy. Where all
    #: entries of A have one modulus, only pairs show the signal.
    paired_columns: int

    def scores(self, design: Design, problem: Problem) -> Array:
        """Return each target's score of each column, in deviations above the typical column."""
        name = f"scores {min(self.paired_columns, design.shape[1])}"
        return problem.cached(name, lambda: self.scores_of(design, problem.clipped_y))

    def scores_of(self, design: Design, y: Array) -> Array:
        """Return the same for some rows of intensities."""
        active = design.active
        if self.paired_columns:
            rows = bounded_weights(y, _PAIR_LEVEL)
            scores = np.array([self._pair_scores(design, row) for row in rows])
        else:
            scores = design.energy(bounded_weights(y, _ENERGY_LEVEL))
        count = np.count_nonzero(active)
        scores = (scores - (scores @ active)[:, None] / count) * active
        scores /= np.sqrt(row_energy(scores) / count)[:, None] + 1e-20
        return np.where(active, scores, -10).astype(np.float32)

    def _pair_scores(self, design: Design, weights: Array) -> Array:
        """Return the energy of the few largest entries in each row of ``A^H diag(w) A``.

        Only an evenly spread sample of the columns may be scored: one good anchor is enough.
        """
        m, n = design.shape
        active = np.flatnonzero(design.active)
        count = min(self.paired_columns, len(active))
        sample = active[np.arange(count) * len(active) // count]
        scores = np.zeros(n)
        cut = max(n - int(np.clip(m // _ROWS_PER_PARTNER, *_PARTNER_RANGE)), 0)
        for chunk in blocks(count, design.max_length):
            pairs = abs2(design.adjoint(design.columns(sample[chunk]) * weights))
            scores[sample[chunk]] = np.partition(pairs, cut, axis=1)[:, cut:].sum(axis=1)
        scores[scores == 0] = np.median(scores[sample])
        return scores

    def __call__(self, design: Design, problem: Problem, restarts: range) -> Starts:
        scores = self.scores(design, problem)
        order = (-scores).argsort() if restarts.stop > 1 else scores.argmax(axis=1)[:, None]
        signals = np.zeros((len(problem) * len(restarts), design.shape[1]), design.signal_dtype)
        signals[np.arange(len(signals)), order.take(restarts, axis=1, mode="wrap").ravel()] = 1
        starts = Starts.of(problem, restarts, signals, StartKind(name="anchor"))
        return starts._replace(scores=scores.repeat(len(restarts), axis=0))


def anchors_of(setup: Setup) -> Anchors:
    """Return the anchors that suit X: scored by energy, or by as many pairs as it affords."""
    design = setup.centred
    if not setup.statistics.has_one_modulus_once_centred:
        return Anchors(0)
    if design.matrix.stored:
        return Anchors(max(_PAIR_WORK // math.prod(design.shape), 64))
    return Anchors(affordable_products(design.max_length) // 8)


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
