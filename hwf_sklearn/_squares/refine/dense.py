"""The refinement of a dense signal: damped Gauss-Newton on every column, under a ridge."""

from dataclasses import dataclass

import numpy as np

from ..._data.design.design import Design
from ..._data.design.least_squares import dense_ridge, ridge_weights
from ..._data.design.rounding import FINE_MISFIT, rounding_level
from ..._utils import Array
from ..law.base import Loss
from ..law.detector import Measurements
from ..records.candidate import Estimates
from ..solvers.losses import amplitude_residual
from .newton import (
    MOST_NEWTON_STEPS,
    Ridge,
    Step,
    newton_step,
    step_by_products,
    within_bounds,
    working_copy,
)

# The last small gains come from directions that y hardly sees, where a fit to measured data follows
# the errors of the model. So steps are damped by this many times the squared residual.
_DENSE_DAMPING = 100.0
# They end when they gain less than this share of what fitting noise alone would.
_LEAST_DENSE_GAIN = 0.3
# Conjugate gradients end at this share, where X hides no slow directions.
_LEAST_INNER_GAIN = 0.02
# A step is solved by products, which all targets share. A matrix is formed only for this many real
# unknowns, or for slow directions once the damping is below this share of m.
_FEW_UNKNOWNS = 64
_WELL_DAMPED = 0.01


@dataclass(frozen=True)
class DenseRefinement:
    """Descend on the amplitude loss while that helps, and then on that of the learnt noise."""

    #: Whether y sees every direction well, so that conjugate gradients are quick at any damping.
    sees_all_directions: bool

    def __call__(self, design: Design, measurements: Measurements, signals: Array) -> Estimates:
        single = design.single
        weights = ridge_weights(design)
        rounding = rounding_level(design) ** 2
        floor = rounding if design.dtype == single.dtype else FINE_MISFIT
        with working_copy(signals, slice(None), single.signal_dtype) as rough:
            fields, misfits = self._descend(single, measurements.single, rough, floor, weights)
        close = np.flatnonzero(misfits < floor)
        if floor > rounding and len(close):  # These go on in double precision.
            fields = fields.astype(design.dtype)
            with working_copy(signals, close, signals.dtype) as fine:
                fields[close], _ = self._descend(
                    design, measurements[close], fine, rounding, weights
                )
        # A signal whose field is real has stayed real. A complex one has no global phase to fit.
        is_complex = fields.imag.any(axis=1) & (design.entry_dof == 2)
        n_unknowns = np.where(is_complex, 2, 1) * np.count_nonzero(signals, axis=1)
        dof = np.minimum(n_unknowns, design.n_unknowns) - np.where(is_complex, 1.0, 0.0)
        return Estimates(signals=signals, fields=fields, dof=dof)

    def _descend(
        self,
        design: Design,
        measurements: Measurements,
        signals: Array,
        floor: float,
        weights: Array,
    ) -> tuple[Array, Array]:
        """Refine the signals in place. Return their fields and their relative squared residuals."""
        fields = design.forward(signals)
        power = np.maximum(measurements.y, 0).mean(axis=1)
        misfits = amplitude_residual(measurements.correct(fields).y, fields) ** 2 / power
        least_gain = _LEAST_DENSE_GAIN * min(design.n_unknowns / design.shape[0], 0.3)
        for learns_noise in (False, True):
            rows = np.flatnonzero(misfits > floor)
            for _ in range(MOST_NEWTON_STEPS):
                if len(rows) == 0:
                    break
                law = measurements[rows].law
                current = Estimates(signals=signals[rows], fields=fields[rows])
                loss = (law.learnt_loss if learns_noise else law.search_loss)(current.fields)
                before = misfits[rows]
                damping = np.minimum(_DENSE_DAMPING * before, 0.5)
                step = self._step(
                    design, loss, current, dense_ridge(design, before) * weights, damping
                )
                moved = within_bounds(design, Estimates(signals=step.signals, fields=step.fields))
                signals[rows], fields[rows] = moved.signals, moved.fields
                misfits[rows] = step.misfit / power[rows]
                # A close fit has few errors of the model to follow, so its slow phases may go on.
                enough: Array | float = least_gain
                if not self.sees_all_directions:
                    enough = np.minimum(least_gain, damping**2)
                rows = rows[(misfits[rows] < (1 - enough) * before) & (misfits[rows] > floor)]
        return fields, misfits

    def _step(
        self, design: Design, loss: Loss, current: Estimates, penalties: Array, damping: Array
    ) -> Step:
        """Return one Gauss-Newton step on all columns, under these weights on the entries."""
        support = np.broadcast_to(design.active, current.signals.shape)
        if design.positive:  # An entry at the bound stays there unless y draws it away.
            slope, gap = loss.linearise(current.fields)
            support = support & ((current.signals > 0) | (design.adjoint(slope * gap) > 0))
        ridge = Ridge(
            entries=penalties,
            step=design.shape[0] * damping[:, None],
            least_gain=_LEAST_INNER_GAIN * design.n_unknowns if self.sees_all_directions else 0.0,
        )
        solve = newton_step if self._needs_matrix(design, damping) else step_by_products
        return solve(design, loss, current.signals, current.fields, support, ridge)

    def _needs_matrix(self, design: Design, damping: Array) -> bool:
        """Whether a Gauss-Newton matrix for each target is quicker than products with X are."""
        few = design.entry_dof * design.shape[1] <= _FEW_UNKNOWNS
        return few or (not self.sees_all_directions and bool(damping.min() < _WELL_DAMPED))
