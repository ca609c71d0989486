"""Gauss-Newton on a fixed support, for a batch of signals."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ..._data.design.design import Design
from ..._data.design.least_squares import conjugate_gradients
from ..._data.design.rounding import rounding_level
from ..._utils import Array, blocks, diagonal, real_view, row_energy
from ..law.base import Loss
from ..law.detector import Measurements
from ..records.candidate import Estimates
from .jacobian import curvature, curvature_product, downhill, invert, jacobian, sum_of_columns

#: A refinement takes at most this many steps in one pass.
MOST_NEWTON_STEPS = 40
# A fit on a fixed support takes this many under the search loss, before it learns the noise.
_SEARCH_STEPS = 3
# One step reuses its factorisation this often, or else takes so many of conjugate gradients.
_MOST_REUSES = 8
_CG_STEPS = 10
# Nearly collinear columns hide each other's significance. Past this factor, keep them both.
_MOST_VARIANCE_INFLATION = 8.0
#: Up to this many entries, the columns of a support are held; beyond, products stand in for them.
MOST_COLUMN_ENTRIES = 2**21


#: Leads each row of the signals to the best fit near it. Each iterate is written into the signals,
#: so that a fit which is interrupted keeps its progress.
Refinement = Callable[[Design, Measurements, Array], Estimates]


class Step(NamedTuple):
    """New signals, their fields, and the loss there.

    ``inflation`` is each entry's variance, relative to that in an orthogonal design. ``misfit`` is
    the mean squared gap, and ``descent`` the change of the field that would close the gap.
    """

    signals: Array
    fields: Array
    inflation: Array
    misfit: Array
    descent: Array


class Ridge(NamedTuple):
    """Weights on the energy of each entry, and on that of the whole step, for each row."""

    entries: Array
    step: Array
    #: Conjugate gradients stop once a step gains less than this many variances of the noise.
    least_gain: float = 0.0

    def of(self, rows: Array) -> "Ridge":
        """Return the weights of some of the rows."""
        return self._replace(entries=self.entries[rows], step=self.step[rows])


@contextmanager
def working_copy(signals: Array, rows: Any, dtype: np.dtype) -> Iterator[Array]:
    """Yield some rows in another precision, and write them back however the work on them ends."""
    copied = signals[rows].astype(dtype)
    try:
        yield copied
    finally:
        signals[rows] = copied


def newton_step(
    design: Design,
    loss: Loss,
    signals: Array,
    fields: Array,
    support: Array,
    ridge: Ridge | None = None,
) -> Step:
    """Return the step of ``signals`` onto ``support``, with the loss linearised at ``fields``."""
    sizes = support.sum(axis=1)
    most = int(sizes.max())
    entries = design.shape[0] * most
    if not design.matrix.stored or entries > MOST_COLUMN_ENTRIES:
        return step_by_products(design, loss, signals, fields, support, ridge)
    if len(signals) == 1:
        return _by_columns(design, loss, signals, fields, support, ridge)
    step = Step(
        signals=np.empty_like(signals),
        fields=np.empty_like(fields),
        inflation=np.empty_like(signals.real),
        misfit=np.empty_like(fields.real[:, 0]),
        descent=np.empty_like(fields),
    )
    order = np.argsort(sizes, kind="stable")  # alike sizes together, so that padding is cheap
    for chunk in blocks(len(order), max(entries, most**2)):
        rows = order[chunk]
        weights = None if ridge is None else ridge.of(rows)
        found = _by_columns(
            design, loss.of(rows), signals[rows], fields[rows], support[rows], weights
        )
        for whole, part in zip(step, found, strict=True):
            whole[rows] = part
    return step


def fit_on_support(
    design: Design,
    measurements: Measurements,
    signals: Array,
    support: Array,
    known: Loss | None = None,
) -> Estimates:
    """Return the best fit on a fixed ``support`` near ``signals``, under any ``known`` loss."""
    signals = signals.astype(design.signal_dtype)
    law = measurements.law
    fields = design.forward(signals)
    for number in range(MOST_NEWTON_STEPS):
        learns_noise = number >= _SEARCH_STEPS
        loss = known or (law.learnt_loss(fields) if learns_noise else law.search_loss(fields))
        step = newton_step(design, loss, signals, fields, support)
        moved = row_energy(step.signals - signals)
        signals, fields = step.signals, step.fields
        if design.positive and (signals < 0).any():
            support = support & (signals > 0)
        elif learns_noise and (moved < 1e-3 * step.misfit + rounding_level(design) ** 2).all():
            break
    return within_bounds(design, Estimates(signals=signals, fields=fields))


def within_bounds(design: Design, fits: Estimates) -> Estimates:
    """Return the fits without the entries that a positive signal has below zero."""
    if not (design.positive and (fits.signals < 0).any()):
        return fits
    signals = np.maximum(fits.signals, 0)
    return fits._replace(signals=signals, fields=design.forward(signals))


def _damping(design: Design, gap: Array) -> Array:
    """Return the Levenberg-Marquardt damping as a column. It vanishes with the gap."""
    floor = 100 * np.finfo(design.dtype).eps * gap.shape[1]
    return floor + (0.3 if design.field_dof == 2 else 1e-3) * row_energy(gap)[:, None]


def _by_columns(
    design: Design, loss: Loss, signals: Array, fields: Array, support: Array, ridge: Ridge | None
) -> Step:
    """Return the step by the normal equations, with the columns of each support at hand."""
    m = design.shape[0]
    rows = np.arange(len(signals))[:, None]
    index, valid, columns = _gather(design, support)
    values = signals[rows, index] * valid
    slope, gap = loss.linearise(fields)
    hessian = curvature(jacobian(design, columns, slope), values)
    diagonal(hessian)[:] += _damping(design, gap)
    if ridge is not None:
        penalty = ridge.entries[rows, index].repeat(design.entry_dof, axis=1)
        diagonal(hessian)[:] += penalty + ridge.step
    inverse = invert(hessian)
    gap += (slope.conj() * (fields - sum_of_columns(columns, values))).real
    # The factorisation is the slow part, so reuse it while the fit improves fast.
    left = np.full(len(gap), np.inf)
    for _ in range(_MOST_REUSES):
        gradient = downhill(design, columns, slope * gap)
        if ridge is not None:
            gradient -= (penalty * real_view(values))[:, :, None]
        values += (inverse @ gradient)[:, :, 0].view(values.dtype)
        fields = sum_of_columns(columns, values)
        slope, gap = loss.linearise(fields)
        before = left
        left = row_energy(gap)
        if not ((left < 0.5 * before) & (left > m * (4 * np.finfo(left.dtype).eps) ** 2)).any():
            break
    variance = diagonal(inverse).reshape(*index.shape, -1).mean(axis=2) * (m / design.field_dof)
    step = Step(
        signals=np.zeros_like(signals),
        fields=fields,
        inflation=np.ones_like(signals.real),
        misfit=left / m,
        descent=slope * gap,
    )
    step.signals[rows, index] = values
    step.inflation[rows, index] = np.minimum(np.maximum(variance, 0.1), _MOST_VARIANCE_INFLATION)
    return step


def step_by_products(
    design: Design, loss: Loss, signals: Array, fields: Array, support: Array, ridge: Ridge | None
) -> Step:
    """Return the same step by conjugate gradients, which never form a column."""
    change = _correction(design, loss, signals, fields, support, ridge)
    m = design.shape[0]
    signals = signals * support + change
    fields = design.forward(signals)
    slope, gap = loss.linearise(fields)
    slope *= gap
    free = np.maximum(1 - design.entry_dof * support.sum(axis=1, keepdims=True) / m, 1 / m)
    inflation = np.broadcast_to(1 / free, signals.shape)
    return Step(
        signals=signals,
        fields=fields,
        inflation=inflation,
        misfit=row_energy(gap) / m,
        descent=slope,
    )


def _correction(
    design: Design, loss: Loss, signals: Array, fields: Array, support: Array, ridge: Ridge | None
) -> Array:
    """Return the change on the support, in single precision. The next step corrects it in turn."""
    quick = design.single
    slope, gap = loss.linearise(fields)
    slope = slope.astype(quick.dtype)
    damping = _damping(design, gap)
    size = np.sqrt(row_energy(gap) / gap.shape[1])[:, None] + np.finfo(design.dtype).eps
    gap = (gap / size).astype(np.float32)
    dropped = signals * ~support
    if dropped.any():
        gap += (slope.conj() * quick.forward((dropped / size).astype(quick.signal_dtype))).real
    gradient = quick.adjoint(slope * gap)
    if ridge is not None:
        gradient -= ridge.entries * signals / size
        damping = damping + ridge.entries + ridge.step
    damping = damping.astype(np.float32)

    def curved(direction: Array) -> Array:
        return curvature_product(quick, slope, direction) * support + damping * direction

    # The step is itself wrong by the square of the gap, so a rough fit needs only a rough step.
    tol = float(np.clip(size.min(), 1e-5, 0.03))
    least = 0.0 if ridge is None else ridge.least_gain
    return size * conjugate_gradients(curved, gradient * support, _CG_STEPS, tol, least)


def _gather(design: Design, support: Array) -> tuple[Array, Array, Array]:
    """Return each support's column numbers, padded to one length, their mask, and the columns."""
    sizes = support.sum(axis=1, keepdims=True)
    index = np.argsort(~support, axis=1, kind="stable")[:, : max(sizes.max(), 1)]
    valid = np.arange(index.shape[1]) < sizes
    columns = design.columns(index)
    columns[~valid] = 0
    return index, valid, columns
