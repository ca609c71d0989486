"""Starts that need little or no analysis of y."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, amplitude_of, gaussian, row_energy
from ...sensing.design import Design
from ...sensing.inverse import LeastSquares
from ..core.problem import Problem
from ..core.search import Starts

PLAIN_STARTS = 5


def zero_starts(design: Design, problem: Problem, targets: Array, restarts: range) -> Starts:
    """Return zeros, for a search that brings its own start."""
    shape = (len(targets) * len(restarts), design.shape[1])
    return Starts.of(problem, targets, restarts, np.zeros(shape, design.signal_dtype))


def random_starts(design: Design, problem: Problem, targets: Array, restarts: range) -> Starts:
    """Return normal entries, which depend on the restart and not on the target."""
    shape, dtype = (design.shape[1],), design.signal_dtype
    signals = np.array([gaussian(problem.rng(rank), shape, dtype) for rank in restarts])
    signals = (abs(signals) if design.positive else signals) * design.live
    signals /= np.sqrt(row_energy(signals))[:, None]
    return Starts.of(problem, targets, restarts, np.tile(signals, (len(targets), 1)))


@dataclass(frozen=True)
class PlainStarts:
    """What instruments often hold: a flat signal, the back-projection of y, or one bright entry.

    The entries tried are those with the largest columns, which the instrument passes best. Restarts
    past ``PLAIN_STARTS`` are random.
    """

    inverse: LeastSquares

    def __call__(self, design: Design, problem: Problem, targets: Array, restarts: range) -> Starts:
        shape = (len(targets), len(restarts), design.shape[1])
        signals, gain = np.zeros(shape, design.signal_dtype), design.gain.astype(float)
        sizes = np.divide(gain[design.live].min(), gain, out=0 * gain, where=design.live)
        for slot, rank in enumerate(restarts):
            if rank == 0:
                signals[:, slot] = sizes
            elif rank == 1:
                amplitude = amplitude_of(problem.readings.y[targets])
                signals[:, slot] = self.inverse(amplitude.astype(design.dtype))
            elif rank >= PLAIN_STARTS:
                signals[:, slot] = random_starts(
                    design, problem, targets, range(rank, rank + 1)
                ).signals
            else:
                order = np.argsort(-sizes.round(4), kind="stable")
                signals[:, slot, order[(rank - 2) % len(order)]] = 1
        return Starts.of(problem, targets, restarts, signals.reshape(-1, shape[2]))


def flat_starts(design: Design, problem: Problem, targets: Array, restarts: range) -> Starts:
    """Return a constant for the first restart, and for the others that with noise on it."""
    starts = random_starts(design, problem, targets, restarts)
    noise = starts.signals * (starts.ranks > 0)[:, None]
    return starts._replace(signals=noise + np.float32(design.shape[1] ** -0.5))


def constant_starts(design: Design, problem: Problem, targets: Array, restarts: range) -> Starts:
    """Return an offset alone, in a design that has one."""
    starts = zero_starts(design, problem, targets, restarts)
    starts.signals[:, design.n_features] = 1
    return starts


def offered_starts(design: Design, problem: Problem, targets: Array, restarts: range) -> Starts:
    """Return the guess that X offers, for one restart."""
    assert problem.offered is not None
    return Starts.of(problem, targets, restarts, design.from_coef(problem.offered[targets]))
