"""How far off is a fit within its own basin? By noise, by slow phases, and by what is missed."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, gaussian, largest, row_energy
from ...sensing.dense import DenseMatrix
from ...sensing.design import Design
from ...sensing.inverse import conjugate_gradients
from ..core.detector import Readings
from ..core.jacobian import MOST_COLUMN_ENTRIES, curvature_product
from ..core.noise import learnt_loss, sampled
from ..core.problem import Answer, Score, signals_of
from .residual import predicted_share

_STEPS, _TOL = 60, 3e-4  # of conjugate gradients, which reach slow phases last
_FEW_COLUMNS = 64  # are quicker to hold than to reach through all of X
_PATTERN_COLUMNS = 16
_MIMICRY = 3.0  # what a sparse fit may absorb of a misfit, over what it leaves


class LocalError(NamedTuple):
    """Relative errors of the coefficients."""

    from_noise: float
    from_misfit: float


def local_error(design: Design, readings: Readings, answer: Answer) -> LocalError:
    """Estimate the error of an answer that is not exact."""
    signal, score = signals_of(design, [answer])[0], answer.score
    if answer.support is not None:
        signal = signal * answer.support
    slope, gap = learnt_loss(readings, field := design.forward(signal[None])).linearise(field)
    size = float(np.sqrt(row_energy(gap)[0] / design.shape[0])) + 1e-30
    gap, sparse = (gap[0] / size).astype(np.float32), not answer.is_filled
    drift, scatter = size * _responses(design, signal, slope, gap, size, sparse)
    rows = min(design.shape[0], design.matrix.independent_rows)
    slow, scatter = max(drift**2 - scatter**2, 0), scatter * (rows / score.free) ** 0.5
    if score.scatter is not None:  # a denoiser removes a part of it
        scatter = min(scatter, size * score.scatter)
    top = np.flatnonzero(largest(abs(signal[None]), _PATTERN_COLUMNS)[0] & (signal != 0))
    groups = [top] if design.matrix.stored else top[:, None]  # each is as large as the data
    columns = np.vstack([sampled(design.quickest.columns(index)).copy() for index in groups])
    missed = _missed(score, predicted_share(columns, sampled(gap)), design.field_dof, sparse)
    return LocalError(float(np.sqrt(scatter**2 + slow)), missed**0.5)


def _missed(score: Score, predicted: float, field_dof: int, sparse: bool) -> float:
    """Return the squared error to expect where X predicts this share of the residual."""
    misfit = field_dof * score.noise  # an amplitude shows one part of a complex field's error
    if not sparse:
        return predicted * score.unexplained * misfit
    # A fit that chose its entries can also have left some out, or chosen them to mimic the misfit.
    missing = min(score.missing, 1)
    mimicked = _MIMICRY * predicted * max(missing, predicted * misfit)
    return mimicked if score.plausible else max(mimicked, missing)


def _responses(
    design: Design, signal: Array, slope: Array, gap: Array, size: float, sparse: bool
) -> Array:
    """Return the relative change of a linearised refit: to the residual, and to noise like it.

    The first is what the finish left undone. ``gap`` is the residual over its ``size``.
    """
    index, gain, m = np.flatnonzero(signal), design.gain / design.gain.max(), design.shape[0]
    if len(index) <= min(_FEW_COLUMNS, MOST_COLUMN_ENTRIES // m):
        columns = DenseMatrix(design.quickest.columns(index).T)
        design = Design(columns, np.ones(len(index)), real=design.real)
        signal, gain = signal[index], gain[index]
    quick, rng, support = design.quickest, np.random.default_rng(0), signal != 0
    slope, ridge = slope.astype(quick.dtype), size**2 * design.entry_dof * len(index)
    push = quick.adjoint(slope * np.array([gap, rng.choice(np.array([-1, 1], gap.dtype), m)]))
    if sparse:  # a draw from the prior shows what y does not see, such as a lone entry's phase
        push[1] += (design.entry_dof * ridge) ** 0.5 * gaussian(rng, signal.shape, push.dtype)
    if design.entry_dof == 2:  # the global phase is no error
        spin = (1j * signal / np.linalg.norm(signal)).astype(push.dtype)
        push -= (push @ spin.conj()).real[:, None] * spin

    def curved(moves: Array) -> Array:
        return curvature_product(quick, slope, moves) * support + ridge * moves

    moves = conjugate_gradients(curved, push * support, _STEPS, _TOL)
    return np.sqrt(row_energy(moves * gain) / row_energy(signal[None] * gain))
