"""The finish of a signal of which nothing is assumed: damped Gauss-Newton on every column."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._arrays import Array
from ..._watch import in_time
from ...sensing.design import Design
from ...sensing.inverse import ridge_weights
from ..core.detector import Readings
from ..core.gradients import dense_ridge
from ..core.noise import (
    FINE_MISFIT,
    amplitude_loss,
    amplitude_residual,
    learnt_loss,
    rounding_level,
)
from ..core.problem import Fits, Problem
from .freedom import freedom, has_few_unknowns
from .newton import MOST_ROUNDS, Ridge, newton_step, step_by_products, within_bounds

# The last small gains come from directions that y hardly sees, where a fit to measured data follows
# the errors of the model. So steps are damped by this many times the squared residual, and end
# when they gain less than this share of what fitting noise alone would.
_DAMPING, _LEAST_GAIN = 100.0, 0.3
_LEAST_INNER_GAIN = 0.02  # the same for conjugate gradients, where X hides no slow directions
# A step is solved by products, which all targets share. Slow directions need a matrix for each,
# once the damping is below this share of m.
_WELL_DAMPED = 0.01


@dataclass(frozen=True)
class DenseFinish:
    """Follow the amplitude loss while that pays, then the loss of the noise that is left."""

    #: Whether y sees every direction well, so that conjugate gradients are quick at any damping.
    even: bool

    def __call__(self, design: Design, problem: Problem, targets: Array, guesses: Array) -> Fits:
        readings, weights = problem.readings[targets], ridge_weights(design)
        descend, level = partial(self._descend, weights=weights), rounding_level(design) ** 2
        floor = level if design.dtype == design.single.dtype else FINE_MISFIT
        signals, fields, share = descend(design.single, readings.single, guesses, floor)
        signals = signals.astype(design.signal_dtype)
        if floor > level and len(fine := np.flatnonzero(share < floor)):
            fields = fields.astype(design.dtype)
            found = descend(design, readings[fine], signals[fine], level)
            signals[fine], fields[fine], share[fine] = found
        ridge = dense_ridge(design, share) * weights
        return Fits(signals, fields, freedom(design, Fits(signals, fields), ridge, self.even))

    def _descend(
        self, design: Design, readings: Readings, guesses: Array, floor: float, weights: Array
    ) -> tuple[Array, Array, Array]:
        """Return the signals, their fields, and the share of the amplitudes that each leaves."""
        (m, n), signals = design.shape, guesses.astype(design.signal_dtype)
        fields, power = design.forward(signals), np.maximum(readings.y, 0).mean(axis=1)
        share = amplitude_residual(readings.correct(fields).y, fields) ** 2 / power
        gain = _LEAST_GAIN * min(design.n_unknowns / m, 0.3)
        least = _LEAST_INNER_GAIN * design.n_unknowns if self.even else 0.0
        for make_loss in (amplitude_loss, learnt_loss):
            rows = np.flatnonzero(share > floor)
            for _ in in_time(range(MOST_ROUNDS if len(rows) else 0)):
                support = np.broadcast_to(design.live, (len(rows), n))
                loss = make_loss(readings[rows], own := fields[rows])
                if design.positive:  # an entry at the bound stays there unless y draws it away
                    slope, gap = loss.linearise(own)
                    support = support & ((signals[rows] > 0) | (design.adjoint(slope * gap) > 0))
                damping = np.minimum(_DAMPING * share[rows], 0.5)
                entries = dense_ridge(design, share[rows]) * weights
                ridge = Ridge(entries, m * damping[:, None], least)
                solve = newton_step if self._needs_matrix(design, damping) else step_by_products
                step = solve(design, loss, signals[rows], own, support, ridge)
                signals[rows], fields[rows] = within_bounds(design, Fits(*step[:2]))[:2]
                before, share[rows] = share[rows], step.misfit / power[rows]
                # A close fit has few errors of the model to follow, so its slow phases may go on.
                enough = gain if self.even else np.minimum(gain, damping**2)
                rows = rows[(share[rows] < (1 - enough) * before) & (share[rows] > floor)]
                if len(rows) == 0:
                    break
        return signals, fields, share

    def _needs_matrix(self, design: Design, damping: Array) -> bool:
        return has_few_unknowns(design) or (not self.even and bool(damping.min() < _WELL_DAMPED))
