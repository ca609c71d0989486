"""Give a fit that excuses some rows a rival that explains them.

Rows that are taken for outliers or for saturated no longer pull on a fit, so its refinement cannot
find a column or a sign that would explain them. The criterion then chooses between the two.
"""

from dataclasses import replace

import numpy as np

from ..._data.design.design import Design
from ..._stepwise.columns import WeightedColumns
from ..._utils import Array, abs2, amplitude_of, largest
from ..law.detector import Measurements
from ..records.candidate import Candidate, Iterate, design_of, signals_of
from ..records.problem import Problem
from ..refine.offset import designs_to_try
from .refits import RefitMethod

# In each step, this many columns are tried, each at the values that fit so many outliers.
_TRIED_COLUMNS = 8
_TRIED_ROWS = 3
_MOST_MOVED_ENTRIES = 32
# The phases that are tried for an outlier's field, real and complex.
_PHASES = {1: np.array([1.0, -1.0]), 2: np.exp(2j * np.pi * np.arange(36) / 36)}
# Amplitude errors beyond about this size all count nearly alike.
_ROBUST_SCALE = 0.1


class ExcusedRowsRefit(RefitMethod):
    """Refine the best candidate on all rows, and from a start that explains its outliers."""

    def run(self, problem: Problem, restarts: range) -> None:
        for target, found in enumerate(problem.found):
            best = problem.rankings[target][0]
            alone = replace(problem[[target]], rankings=[[]])
            for reading, design, start in self._starts(alone, best):
                found += self.maker.make(
                    reading, design, [Iterate(target=0, signal=start, origin=best.origin)]
                )

    def _starts(self, problem: Problem, best: Candidate) -> list[tuple[Problem, Design, Array]]:
        """Return each signal to refine, with its design and the problem with or without excuses."""
        readings, starts = [problem], []
        if best.score.misfit.excuse_nats > 0:
            in_full = replace(problem, measurements=problem.measurements.without_excuses())
            design = design_of(self.maker.design, [best])
            readings.append(in_full)
            starts.append((in_full, design, signals_of(design, [best])[0]))
        if self.maker.setup.suits_stepwise:
            design = designs_to_try(self.maker.setup)[0]
            signal = signals_of(design, [best])[0]
            moved = _explaining_outliers(design, problem.measurements, signal)
            if moved is not None:
                starts += [(reading, design, moved) for reading in readings]
        return starts


def _explaining_outliers(design: Design, measurements: Measurements, signal: Array) -> Array | None:
    """Return the signal with entries moved to fit its gross misfits, or None if none can be.

    A column that acts on few rows can explain each with either sign, so its gradient says little.
    Each step therefore tries the values that fit one such row exactly, and keeps the best.
    """
    field = design.forward(signal[None])
    moved = None
    amplitude = amplitude_of(measurements.correct(field).y)[0]
    columns = WeightedColumns(design, np.ones(design.shape[0]))
    price = np.log(design.shape[1]) + np.log(design.shape[0]) / 2  # the nats of one more column

    def robust_misfit(fields: Array) -> Array:
        """Return the negative log-likelihood of Cauchy errors."""
        return np.log1p(((abs(fields) - amplitude) / _ROBUST_SCALE) ** 2).sum(axis=-1)

    for _ in range(_MOST_MOVED_ENTRIES):
        gross = measurements.law.gross_misfits(field)
        if gross is None:
            break
        shares = columns.energy_shares(1.0 * gross)[:, : design.n_features]
        lowest = robust_misfit(field)[0] - 1
        best = None
        for index in np.flatnonzero(largest(shares, _TRIED_COLUMNS) & (shares > 0)).tolist():
            direction = _beside_common_value(design, index)
            column = design.forward(direction)
            rows = np.flatnonzero(
                largest(abs2(column) * gross, _TRIED_ROWS) & gross & (column != 0)
            )
            fitting = np.outer(_PHASES[design.field_dof], amplitude[rows])
            sizes = ((fitting - field[0, rows]) / column[0, rows]).ravel()
            sizes = sizes.real if design.entry_dof == 1 else sizes
            misfits = robust_misfit(field + sizes[:, None] * column) + price * (signal[index] == 0)
            if misfits.min(initial=np.inf) < lowest:
                lowest = misfits.min()
                best = sizes[misfits.argmin()] * direction[0]
        if best is None:
            break
        signal = moved = (signal + best).astype(signal.dtype)
        field = design.forward(signal[None])
    return moved


def _beside_common_value(design: Design, index: int) -> Array:
    """Return one entry as a signal, with the offset that cancels its column's median if it can."""
    coef = np.zeros((1, design.n_features), design.signal_dtype)
    coef[0, index] = 1
    values = design.matrix.columns(np.array([index]))[0]
    median = np.median(values.real) + (1j * np.median(values.imag) if design.field_dof == 2 else 0)
    return design.from_coef(coef, -median)
