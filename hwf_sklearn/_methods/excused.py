"""Give a fit that excuses some rows a rival that explains them.

Rows that are taken for outliers or for saturated no longer pull on a fit, so its refinement cannot
find a column or a sign that would explain them. The criterion then chooses between the two.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._design.design import Design
from .._law.detector import Measurements
from .._method import Method
from .._records.candidate import Iterate, design_of, signals_of
from .._records.problem import Problem
from .._refine.offset import designs_to_try
from .._selection.columns import WeightedColumns
from .._utils import Array, abs2, amplitude_of, largest
from .refiner import Refiner

# In each step, this many columns are tried, each at the values that fit this many outliers.
_TRIED_COLUMNS, _TRIED_ROWS = 8, 3
_MOST_STEPS = 32
# The phases that are tried for an outlier's field, real and complex.
_PHASES = {1: np.array([1.0, -1.0]), 2: np.exp(2j * np.pi * np.arange(12) / 12)}
# Amplitude errors beyond about this size all count nearly alike.
_ROBUST_SCALE = 0.1


@dataclass(frozen=True)
class ExcusedRowsRefit(Method):
    """Refine the best candidate on all rows, and from a start that explains its outliers."""

    refiner: Refiner
    max_iter: int = 1

    searches = False

    def run(self, problem: Problem, restarts: range) -> None:
        for target, found in enumerate(problem.found):
            best, single = problem.rankings[target][0], replace(problem[[target]], rankings=[[]])
            setup = self.refiner.setup
            design = design_of(self.refiner.design, [best])
            signal = signals_of(design, [best])[0]
            versions, measurements = [single], single.measurements
            if best.score.misfit.excuse_nats > 0:
                versions.append(replace(single, measurements=measurements.without_excuses()))
            starts = [(version, design, signal) for version in versions[1:]]
            if setup.suits_stepwise:
                widest = designs_to_try(setup)[0]
                moved = explaining_outliers(widest, measurements, signals_of(widest, [best])[0])
                if moved is not None:
                    starts += [(version, widest, moved) for version in versions]
            for version, design, start in starts:
                iterate = Iterate(target=0, signal=start, origin=best.origin)
                found += self.refiner.refine(version, design, [iterate])


def explaining_outliers(design: Design, measurements: Measurements, signal: Array) -> Array | None:
    """Return the signal with entries moved to fit its gross misfits, or None if none can be.

    A column that acts on few rows can explain each with either sign, so its gradient says little.
    Each step therefore tries the values that fit one such row exactly, and keeps the best.
    """
    field, moved = design.forward(signal[None]), None
    amplitude = amplitude_of(measurements.correct(field).y)[0]
    columns = WeightedColumns(design, np.ones(design.shape[0]))
    price = np.log(design.shape[1]) + np.log(design.shape[0]) / 2  # the nats of one more column

    def robust_misfit(fields: Array) -> Array:
        """Return the negative log-likelihood of Cauchy errors."""
        return np.log1p(((abs(fields) - amplitude) / _ROBUST_SCALE) ** 2).sum(axis=-1)

    for _ in range(_MOST_STEPS):
        gross = measurements.law.gross_misfits(field)
        if gross is None:
            break
        shares = columns.energy_shares(1.0 * gross)[:, : design.n_features]
        lowest, best = robust_misfit(field)[0] - 1, None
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
                lowest, best = misfits.min(), sizes[misfits.argmin()] * direction[0]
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
