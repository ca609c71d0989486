"""Look for a second solution on the support of a sparse estimate, which is a small dense problem.

Restarts from anchors seldom find one, since all of them add the strongest columns in one order.
"""

import numpy as np

from ..._data.design.design import Design
from ..._data.design.distances import FAR
from ..._data.design.groups import MOST_GROUPS
from ..._data.design.setup import RANDOM_POWER_VARIANCE, Setup
from ..._data.design.statistics import CONSTANT_MODULUS_VARIANCE
from ..._data.design.stored import DenseMatrix
from ..._stepwise.columns import WeightedColumns
from ..._utils import Array, abs2, gaussian, real_view, row_energy
from ..comparison import close_residual
from ..criterion import rescored
from ..law.detector import Measurements
from ..plans.base import Plan
from ..records.candidate import Candidate, design_of, signals_of
from ..refine.newton import MOST_COLUMN_ENTRIES, fit_on_support
from ..selection.signs import after_reflections

# A dense fit of more entries than this is left to the restarts of the uniqueness check.
_MOST_DENSE_ENTRIES = 16
# Squared moduli vary together from about this correlation on.
_ALIKE_MODULI = 0.6
# Even behind a random X, y may stay the same if this few columns of one modulus swap their values.
_FEW_ENTRIES = 4
_RANDOM_RESTARTS = 16
# The restarts run on about this many rows, or so many for each column. The refits use all.
_RESTART_ROWS = 512
_RESTART_ROWS_PER_COLUMN = 16
_MOST_REFITS = 3


def may_have_second_solution(setup: Setup, candidate: Candidate) -> bool:
    """Whether a support can be searched, and its columns are not so random that it needs none."""
    design = design_of(setup.design, [candidate])
    signal = signals_of(design, [candidate])[0]
    index = np.flatnonzero(signal)
    if len(index) < 2 or len(index) > (_MOST_DENSE_ENTRIES if candidate.is_dense else MOST_GROUPS):
        return False
    if design.matrix.stored:
        if setup.statistics.is_correlated_at(signal[: design.n_features]):
            return True
        if _have_independent_moduli(design, index):
            return False
    elif len(index) * design.max_length > MOST_COLUMN_ENTRIES:
        return False
    return len(index) <= _FEW_ENTRIES or not setup.is_stable


def _have_independent_moduli(design: Design, index: Array) -> bool:
    """Whether the squared moduli of some columns vary as normal ones do, and not together."""
    powers = abs2(design.columns(index)) - 1
    covariances = powers @ powers.T / design.shape[0]
    variance = covariances.diagonal().mean()
    if variance < CONSTANT_MODULUS_VARIANCE or variance > RANDOM_POWER_VARIANCE / design.field_dof:
        return False
    np.fill_diagonal(covariances, 0)
    return bool(abs(covariances).max() < _ALIKE_MODULI * variance)


def fits_on_same_support(
    plan: Plan, measurements: Measurements, candidate: Candidate
) -> list[Candidate]:
    """Return the refits of distant signals on a candidate's columns that have about its y."""
    setup = plan.setup
    design = design_of(setup.design, [candidate])
    signal = signals_of(design, [candidate])[0]
    ends, misfits = _restarts(design, signal)
    n = design.n_features
    is_distant = setup.distances.with_sizes(signal[:n], ends[:, :n]) > FAR
    limit = close_residual(candidate.score.misfit)
    starts = ends[is_distant & (misfits < limit)][:_MOST_REFITS]
    if len(starts) == 0:
        return []
    copies = measurements[[0] * len(starts)]
    if setup.is_structured:
        fits = fit_on_support(design, copies, starts, np.tile(signal != 0, (len(starts), 1)))
    else:  # The better solution may lack some of these columns, or need another.
        fits = plan.maker.refinement(design, copies, starts)
    return rescored(design, copies, fits, [candidate] * len(starts))


def _restarts(design: Design, signal: Array) -> tuple[Array, Array]:
    """Return where restarts for the amplitudes of a signal end, and their misfits, best first."""
    index = np.flatnonzero(signal)
    stride = design.shape[0] // max(_RESTART_ROWS, _RESTART_ROWS_PER_COLUMN * len(index)) | 1
    chosen = np.array([design.columns(column[None])[0, ::stride] for column in index])
    chosen = chosen.astype(np.result_type(chosen, float))
    small = Design(matrix=DenseMatrix(chosen.T), column_gain=np.ones(len(index)), real=design.real)
    amplitudes = abs(signal[None, index] @ chosen)
    columns = WeightedColumns(small, np.ones(small.shape[0]))
    starts = gaussian(np.random.default_rng(0), (_RANDOM_RESTARTS, len(index)), small.signal_dtype)
    starts *= np.sqrt(row_energy(amplitudes) / row_energy(starts @ chosen))[:, None]
    fields = after_reflections(columns, chosen, starts, amplitudes)
    misfits = np.sqrt(row_energy(abs(fields) - amplitudes) / row_energy(amplitudes))
    if design.entry_dof == 1:
        chosen, fields = real_view(chosen), real_view(fields)
    values = np.linalg.lstsq(chosen.T, fields.T, rcond=None)[0].T
    if design.positive:
        values *= np.sign(values.sum(axis=1, keepdims=True))
    ends = np.zeros((len(values), len(signal)), signal.dtype)
    ends[:, index] = values
    order = misfits.argsort()
    return ends[order], misfits[order]
