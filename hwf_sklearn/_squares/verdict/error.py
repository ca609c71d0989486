"""Estimate the error of a fit within its basin: from noise, slow phases, and model misfit."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._data.design.design import LEAST_DEVIATION, Design
from ..._data.design.least_squares import conjugate_gradients
from ..._data.design.stored import DenseMatrix
from ..._runtime.workers import side_by_side
from ..._utils import Array, abs2, blocks, gaussian, largest, rms, row_energy, sampled
from ..law.base import Loss
from ..law.detector import Measurements
from ..records.candidate import Candidate, design_of, signals_of
from ..records.score import Score
from ..refine.jacobian import curvature_product, jacobian, without_spin
from ..refine.newton import MOST_COLUMN_ENTRIES

# Conjugate gradients reach slow phases last. So their steps are within this range, and as many as
# make this much work when multiplied by the length of a field. They stop at this tolerance.
_RESPONSE_STEPS = (60, 500)
_RESPONSE_WORK = 2**18
_RESPONSE_TOL = 3e-4
# Up to this many columns are quicker to hold than to reach through all of X.
_FEW_COLUMNS = 64
# A pattern in the residual is sought on this many of the strongest columns.
_PATTERN_COLUMNS = 16
# It is significant from this many standard deviations on, since its statistic has a long tail.
_PATTERN_DEVIATIONS = 5.5
# A background is significant from this many standard deviations on.
_BACKGROUND_DEVIATIONS = 3.5
# This many rows are enough to gauge what noise gives.
_KERNEL_ROWS = 128
# Conjugate gradients may leave this share of the energy of a constant that they can fit.
_UNTOLD = 1e-4
# A sparse fit may absorb this many times as much of a misfit as it leaves.
_ABSORBED_BY_ENTRIES = 3.0


class LocalError(NamedTuple):
    """Relative errors of the coefficients."""

    from_noise: float
    from_misfit: float


def local_errors(
    design: Design, measurements: Measurements, candidates: list[Candidate]
) -> list[LocalError]:
    """Return the estimated error of one inexact candidate for each target."""
    design = design_of(design, candidates)
    signals = signals_of(design, candidates)
    signals[:, : design.n_features] *= [candidate.selected for candidate in candidates]
    fields = design.forward(signals)
    loss = measurements.law.learnt_loss(fields)
    slope, gap = loss.linearise(fields)
    size = np.sqrt(row_energy(gap) / design.shape[0]).astype(float) + 1e-30
    gap = (gap / size[:, None]).astype(np.float32)
    is_sparse = [not candidate.is_dense for candidate in candidates]
    # In whole groups, coef_ is defined as the solution of least norm, so dependence is no error.
    draws_prior = np.array(is_sparse) & (design.groups.labels is None)
    units = np.array([_units_of_error(design, candidate) for candidate in candidates])
    from_background = [
        _background_error(design, measurements, loss.of(slice(row, row + 1)), signal, units[row])
        for row, signal in enumerate(signals)
    ]
    del loss  # It holds fields, whose memory the responses need.
    responses = size * _responses(design, signals, units, slope, gap, size, draws_prior)
    errors = []
    for row, (to_residual, to_noise) in enumerate(responses.T.tolist()):
        score = candidates[row].score
        of_slow_phases = max(to_residual**2 - to_noise**2, 0)
        deviation = to_noise * (design.independent_rows / score.misfit.residual_dof) ** 0.5
        if candidates[row].prior.has_denoiser:  # It removes a part of the noise.
            deviation = min(deviation, size[row] * score.error.sensitivity)
        predicted = predicted_share(strongest_columns(design, signals[row]), sampled(gap[row]))
        missed = _missed(score, predicted, design.field_dof, is_sparse[row])
        from_misfit = max(missed, _ABSORBED_BY_ENTRIES * from_background[row] ** 2) ** 0.5
        from_noise = float(np.sqrt(deviation**2 + of_slow_phases))
        errors.append(LocalError(from_noise=from_noise, from_misfit=from_misfit))
    return errors


def counts_by_deviation(design: Design, candidate: Candidate) -> bool:
    """Whether each coefficient counts in an error by its column's deviation, and not its unit.

    That is so in a table. The entries of a picture, or behind an operator, have one unit.
    """
    return candidate.prior.selects_entries and design.matrix.stored


def _units_of_error(design: Design, candidate: Candidate) -> Array:
    """Return what each entry of a signal is multiplied by. An offset's error does not count."""
    units = np.copy(design.column_gain)
    if counts_by_deviation(design, candidate):
        index = np.flatnonzero(candidate.coef)
        units[:] = 1
        for part in blocks(len(index), design.shape[0]):
            deviations = rms(design.without_mean(design.columns(index[part])))
            units[index[part]] = np.maximum(deviations, LEAST_DEVIATION)
    units[design.n_features :] = 0
    return units / units.max()


def dark_level_error(design: Design, measurements: Measurements, candidate: Candidate) -> float:
    """Return the relative error that comes of a change of the signal passing for a dark level.

    Only the part of a constant that no such change can give tells the level. Where there is no
    such part, the level is all but free.
    """
    design = design_of(design, [candidate])
    signals = signals_of(design, [candidate])
    fields = design.forward(signals)
    support = signals != 0
    loss = measurements.law.learnt_loss(fields)
    slope, gap = loss.linearise(fields)
    level = _gaps_of_dark_level(measurements, loss, fields)

    def curved(moves: Array) -> Array:
        return curvature_product(design, slope, moves) * support

    steps = int(np.clip(_RESPONSE_WORK // design.shape[0], *_RESPONSE_STEPS))
    push = without_spin(design.adjoint(slope * level), signals) * support
    move = conjugate_gradients(curved, push, steps, tol=0, least=_UNTOLD**2 * row_energy(level)[0])
    left = row_energy(level - (slope.conj() * design.forward(move)).real)
    told = np.maximum(left - _UNTOLD * row_energy(level), 0) / (np.mean(gap**2) + 1e-30)
    moved, size = (row_energy(x * _units_of_error(design, candidate)) for x in (move, signals))
    return float(np.sqrt(moved / size / (_UNTOLD + told))[0])


def _background_error(
    design: Design, measurements: Measurements, loss: Loss, signal: Array, units: Array
) -> float:
    """Return the relative change of one signal if a constant were fitted too, and is significant.

    A few columns of one modulus can take up most of a background, which then hardly shows in the
    residual. The test is that of the constant in the linearised model.
    """
    index = np.flatnonzero(signal)
    is_large = len(index) * design.shape[0] > MOST_COLUMN_ENTRIES
    if measurements.fit_intercept or len(index) > _PATTERN_COLUMNS or is_large:
        return 0.0
    columns = design.columns(index)
    field = signal[None, index] @ columns
    slope, gap = loss.linearise(field)
    level = _gaps_of_dark_level(measurements, loss, field)[0]
    slopes = jacobian(design, columns[None], slope)[0]
    if not np.isfinite(slopes).all():
        return 0.0
    mimic = np.linalg.lstsq(slopes.T, level, rcond=_UNTOLD)[0]
    left = level - mimic @ slopes
    if not abs(left @ gap[0]) > _BACKGROUND_DEVIATIONS * np.linalg.norm(left * gap[0]):
        return 0.0
    change = (mimic * (left @ gap[0]) / (left @ left)).astype(slopes.dtype).view(signal.dtype)
    return float(np.linalg.norm(change * units[index]) / np.linalg.norm(signal * units))


def _gaps_of_dark_level(measurements: Measurements, loss: Loss, fields: Array) -> Array:
    """Return the gap that a dark level of 1 would leave in each row."""
    level = measurements.dark_rows(1 / loss.deviation(fields))
    return level if loss.binding is None else level * loss.binding


def strongest_columns(design: Design, signal: Array) -> Array:
    """Return a sample of the rows of the columns with the largest entries."""
    top = np.flatnonzero(largest(abs(signal[None]), _PATTERN_COLUMNS)[0] & (signal != 0))
    if design.matrix.stored:
        parts = blocks(len(top), design.shape[0])
    else:  # A column of an operator is as large as the data.
        parts = blocks(len(top), width=1, entries=1)
    groups = [top[part] for part in parts]
    return np.vstack([sampled(design.quickest.columns(index)).copy() for index in groups])


def _missed(score: Score, predicted: float, field_dof: int, is_sparse: bool) -> float:
    """Return the squared error to expect where X predicts this share of the residual."""
    misfit = (
        field_dof * score.misfit.variance
    )  # an amplitude shows one part of a complex field's error
    if not is_sparse:
        return predicted * score.misfit.unexplained * misfit
    # A fit that chose its entries can also have left some out, or chosen them to mimic the misfit.
    missing = min(score.error.missing, 1)
    mimicked = _ABSORBED_BY_ENTRIES * predicted * max(missing, predicted * misfit)
    return mimicked if score.is_plausible else max(mimicked, missing)


def _responses(
    design: Design,
    signals: Array,
    units: Array,
    slope: Array,
    gap: Array,
    size: Array,
    draws_prior: Array,
) -> Array:
    """Return the relative changes of linearised refits: to the residuals, and to noise like them.

    The first is what the refinement left undone. Each ``gap`` is a residual over its ``size``.
    """
    index = np.flatnonzero(signals.any(axis=0))
    m = len(gap.T)
    if len(index) <= min(_FEW_COLUMNS, MOST_COLUMN_ENTRIES // m):
        columns = DenseMatrix(design.quickest.columns(index).T)
        design = Design(matrix=columns, column_gain=np.ones(len(index)), real=design.real)
        signals, units = signals[:, index], units[:, index]
    quick = design.quickest
    rng = np.random.default_rng(0)
    support = signals != 0
    slope = slope.astype(quick.dtype)
    steps = int(np.clip(_RESPONSE_WORK // m, *_RESPONSE_STEPS))
    ridge = (size**2 * design.entry_dof * support.sum(axis=1)).astype(np.float32)[:, None]
    signs = rng.choice(np.array([-1, 1], gap.dtype), m)
    # For a sparse fit, a draw from the prior shows what y does not see: a lone entry's phase.
    draw = gaussian(rng, signals.shape[1:], quick.signal_dtype) * draws_prior[:, None]

    def curved(moves: Array) -> Array:
        return curvature_product(quick, slope, moves) * support + ridge * moves

    def response(noise: Array, prior: Array | float) -> Array:
        push = without_spin(quick.adjoint(slope * noise) + prior, signals)
        moves = conjugate_gradients(curved, push * support, steps, _RESPONSE_TOL)
        return np.sqrt(row_energy(moves * units) / row_energy(signals * units))

    drawn = np.sqrt(design.entry_dof * ridge) * draw
    return np.array(side_by_side([partial(response, gap, 0.0), partial(response, signs, drawn)]))


def predicted_share(columns: Array, residual: Array) -> float:
    """Return the share of the residual that rows have in common where these columns are alike.

    With ``K = abs(B @ B^H)**2`` less its diagonal, ``r K r`` is near 0 for noise of any size and
    kind. It is positive where a background, or a second field on these columns, is left in y.
    """
    norms = abs2(columns).sum(axis=0)
    rows = columns / np.sqrt(norms + 0.1 * norms.mean())  # so that no few rows decide
    of_diagonal = float(residual**2 @ (norms / (norms + 0.1 * norms.mean())) ** 2)
    statistic = float(abs2((rows * residual) @ rows.conj().T).sum()) - of_diagonal
    some = slice(None, None, len(residual) // _KERNEL_ROWS | 1)
    kernel = abs2(abs2(rows[:, some].conj().T @ rows[:, some]))
    np.fill_diagonal(kernel, 0)
    squares = residual[some] ** 2
    scale = (len(residual) / len(kernel)) ** 2
    deviation = np.sqrt(2 * scale * (squares @ kernel @ squares))
    if not (deviation > 0 and statistic > _PATTERN_DEVIATIONS * deviation):
        return 0.0
    return min(statistic / of_diagonal * len(rows) ** 2 / len(residual), 1.0)
