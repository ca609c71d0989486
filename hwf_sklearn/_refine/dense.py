"""The refinement of a dense signal: damped Gauss-Newton on every column, under a ridge."""

from dataclasses import dataclass

import numpy as np

from .._design.design import Design
from .._design.least_squares import dense_ridge, ridge_weights
from .._design.rounding import FINE_MISFIT, rounding_level
from .._law.detector import Measurements
from .._loss import amplitude_residual
from .._records.candidate import Estimates
from .._utils import Array
from .newton import MOST_ROUNDS, Ridge, newton_step, step_by_products, within_bounds, working_copy

# The last small gains come from directions that y hardly sees, where a fit to measured data follows
# the errors of the model. So steps are damped by this many times the squared residual, and end
# when they gain less than this share of what fitting noise alone would.
_DAMPING, _LEAST_GAIN = 100.0, 0.3
# Conjugate gradients end at this share, where X hides no slow directions.
_LEAST_INNER_GAIN = 0.02
# A step is solved by products, which all targets share. A matrix is formed only for this many real
# unknowns, or for slow directions once the damping is below this share of m.
_FEW_UNKNOWNS, _WELL_DAMPED = 64, 0.01


@dataclass(frozen=True)
class DenseRefinement:
    """Descend on the amplitude loss while that helps, and then on that of the learnt noise."""

    #: Whether y sees every direction well, so that conjugate gradients are quick at any damping.
    even: bool

    def __call__(self, design: Design, measurements: Measurements, signals: Array) -> Estimates:
        single, weights, level = design.single, ridge_weights(design), rounding_level(design) ** 2
        floor = level if design.dtype == single.dtype else FINE_MISFIT
        with working_copy(signals, slice(None), single.signal_dtype) as rough:
            fields, share = self._descend(single, measurements.single, rough, floor, weights)
        if floor > level and len(rows := np.flatnonzero(share < floor)):
            fields = fields.astype(design.dtype)
            with working_copy(signals, rows, signals.dtype) as fine:
                fields[rows], _ = self._descend(design, measurements[rows], fine, level, weights)
        # A signal whose field is real has stayed real. A complex one has no global phase to fit.
        is_complex = fields.imag.any(axis=1) & (design.entry_dof == 2)
        unknowns = (1 + is_complex) * np.count_nonzero(signals, axis=1)
        return Estimates(
            signals=signals,
            fields=fields,
            dof=np.minimum(unknowns, design.n_unknowns) - 1.0 * is_complex,
        )

    def _descend(
        self,
        design: Design,
        measurements: Measurements,
        signals: Array,
        floor: float,
        weights: Array,
    ) -> tuple[Array, Array]:
        """Refine the signals in place. Return their fields and their relative squared residuals."""
        m, n = design.shape
        fields, power = design.forward(signals), np.maximum(measurements.y, 0).mean(axis=1)
        share = amplitude_residual(measurements.correct(fields).y, fields) ** 2 / power
        gain = _LEAST_GAIN * min(design.n_unknowns / m, 0.3)
        least = _LEAST_INNER_GAIN * design.n_unknowns if self.even else 0.0
        for learns_noise in (False, True):
            rows = np.flatnonzero(share > floor)
            for _ in range(MOST_ROUNDS if len(rows) else 0):
                support = np.broadcast_to(design.active, (len(rows), n))
                law, own = measurements[rows].law, fields[rows]
                loss = law.learnt_loss(own) if learns_noise else law.search_loss(own)
                if design.positive:  # an entry at the bound stays there unless y draws it away
                    slope, gap = loss.linearise(own)
                    support = support & ((signals[rows] > 0) | (design.adjoint(slope * gap) > 0))
                damping = np.minimum(_DAMPING * share[rows], 0.5)
                entries = dense_ridge(design, share[rows]) * weights
                ridge = Ridge(entries=entries, step=m * damping[:, None], least_gain=least)
                solve = newton_step if self._needs_matrix(design, damping) else step_by_products
                step = solve(design, loss, signals[rows], own, support, ridge)
                signals[rows], fields[rows] = within_bounds(design, Estimates(*step[:2]))[:2]
                before, share[rows] = share[rows], step.misfit / power[rows]
                # A close fit has few errors of the model to follow, so its slow phases may go on.
                enough = gain if self.even else np.minimum(gain, damping**2)
                rows = rows[(share[rows] < (1 - enough) * before) & (share[rows] > floor)]
                if len(rows) == 0:
                    break
        return fields, share

    def _needs_matrix(self, design: Design, damping: Array) -> bool:
        """Whether a Gauss-Newton matrix for each target is quicker than products with X are."""
        few = design.entry_dof * design.shape[1] <= _FEW_UNKNOWNS
        return few or (not self.even and bool(damping.min() < _WELL_DAMPED))
