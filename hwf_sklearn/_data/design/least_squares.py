"""The least-squares inverse of a design, which projections need."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import eigh

from ..._runtime.memory import is_ample
from ..._runtime.monitor import current_monitor, now
from ..._utils import Array, blocks, gaussian, is_real, real_view, row_dot, row_energy, times
from .design import Design

# A factorisation may take this many multiplications for each target, as a few hundred steps do.
_MOST_FACTORED_WORK = 2**31
# It cannot be interrupted, so under ``max_time`` it must fit at this many multiplications a second.
_FACTORED_A_SECOND = 2**30
# Columns whose sizes are within this factor of the median are taken to have the same units.
_SAME_UNITS = 4.0
# Terms of a filter with less than this share of the most energy hold only rounding errors.
_FAINTEST_TERM = 1e-4
# Each projection starts from the last one, so it needs only this many conjugate gradient steps.
_PROJECTION_CG_STEPS = 3
# A random X that determines a dense signal leaves more than this share of a constant unfitted.
_SPANNED = 0.1


def conjugate_gradients(
    apply: Callable[[Array], Array], target: Array, steps: int, tol: float, least: float = 0.0
) -> Array:
    """Return x with ``apply(x) = target`` in each row, to a remainder of ``tol`` of the target.

    It also ends once no step lowers ``x @ apply(x) - 2 * x @ target`` by more than ``least``.
    """
    solution = np.zeros_like(target)
    remainder = target.copy()
    direction = target
    size = first = row_energy(remainder)
    tiny = np.finfo(size.dtype).tiny
    for _ in range(steps):
        curved = apply(direction)
        length = (size / np.maximum(row_dot(direction, curved), 1e-9 * size + tiny))[:, None]
        solution += length * direction
        remainder -= length * curved
        previous = size
        size = row_energy(remainder)
        if ((size <= tol**2 * first) | (length[:, 0] * previous < least)).all():
            break
        direction = remainder + (size / (previous + tiny))[:, None] * direction
    return solution


def with_all_rows(design: Design) -> Design:
    """Return the design with the rows that were left out. They may make its columns orthogonal."""
    if design.rows is None:
        return design
    if design.row_gain is None:
        return replace(design, rows=None)
    return replace(design, rows=None, row_gain=design.padded(design.row_gain[None])[0])


def _probe(design: Design) -> Array:
    return gaussian(np.random.default_rng(0), (1, design.shape[1]), design.signal_dtype)


def orthogonal_energy(design: Design) -> float | None:
    """Return c if ``A^H A = c I`` on the active columns, and otherwise None."""
    probe = _probe(design) * design.active
    image = design.adjoint(design.forward(probe))
    energy = float(row_dot(probe, image)[0] / row_energy(probe)[0])
    return energy if row_energy(image - energy * probe)[0] < 1e-6 * row_energy(image)[0] else None


def squared_norm(design: Design) -> float:
    """Return the largest eigenvalue of ``A^H A``, by power iteration, rounded up."""
    probe = _probe(design)
    value = 0.0
    for _ in range(30):
        probe = design.adjoint(design.forward(probe / np.sqrt(row_energy(probe))))
        previous = value
        value = float(np.sqrt(row_energy(probe)[0]))
        if value < 1.003 * previous:
            break
    return 1.05 * value


def ridge_weights(design: Design) -> Array:
    """Return weights under which a ridge weighs the coefficients alike, rather than the entries.

    Columns far from the typical size are likely to be in other units, so weights are capped.
    """
    relative = design.column_gain / np.median(design.column_gain[design.active])
    weights = np.clip(relative, 1 / _SAME_UNITS, _SAME_UNITS) ** 2
    return (weights * np.mean(1 / weights[design.active])).astype(np.float32)


def _is_worth_factoring(design: Design, n_targets: int) -> bool:
    """Whether there is time and memory to factorise A, and the targets repay that."""
    m, n = design.shape
    work = m * n * min(m, n)
    size = m * n * design.dtype.itemsize
    seconds = current_monitor().deadline - now()
    if not design.matrix.stored or work > _FACTORED_A_SECOND * seconds:
        return False
    return work <= _MOST_FACTORED_WORK * (n_targets if is_ample(2.0 * size) else 1)


class _Factorisation(NamedTuple):
    """A in orthogonal parts. Only ``from_field`` is as large as A."""

    #: The maps from a field and from a signal to their parts, and from parts to a signal.
    from_field: Array
    from_signal: Array
    to_signal: Array
    #: The energy of each part.
    energies: Array


def _factorised(design: Design, root: Array) -> _Factorisation:
    """Return the factorisation of ``A / root``."""
    columns = design.columns(np.arange(design.shape[1]))
    columns /= root
    if design.real:
        columns = real_view(columns)
    elif is_real(columns):
        columns = np.ascontiguousarray(columns.real)
    if len(columns) > columns.shape[1]:
        left, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        energies = sizes**2
    else:
        energies, left = eigh(_gram(columns), overwrite_a=True, check_finite=False, driver="evd")
    kept = energies > 1e-10 * energies.max()
    energies = energies[kept].astype(np.float32)
    left = left[:, kept].astype(columns.dtype)
    inward = columns[: len(energies)]
    turn = left.conj().T
    for part in blocks(columns.shape[1], len(columns)):  # in place, which saves a copy of A
        inward[:, part] = (turn @ columns[:, part]).conj()
    return _Factorisation(
        from_field=inward.T, from_signal=left * root, to_signal=turn / root.T, energies=energies
    )


def _gram(rows: Array) -> Array:
    """Return ``rows @ rows^H`` in double precision, which keeps the faintest directions."""
    dtype = np.result_type(rows, float)
    gram = np.zeros((len(rows), len(rows)), dtype)
    for part in blocks(rows.shape[1], len(rows)):
        tile = rows[:, part].astype(dtype)
        gram += tile @ tile.conj().T
    return gram


def _filter_energies(design: Design) -> Array | None:
    """Return the eigenvalues of ``A^H A`` for the terms of an inverse FFT, if A only filters."""
    passband, gain = design.matrix.passband, design.column_gain
    if passband is None or design.row_gain is not None or gain.min() < 0.999 * gain.max():
        return None
    if design.real:
        passband = (passband + np.roll(np.flip(passband), 1, (0, 1))) / 2
    return (passband * float(gain.max()) ** 2).astype(np.float32)


def _unfiltered(signals: Array, energies: Array, ridge: Any) -> Array:
    """Return the signals with each term over its energy, plus one ridge for all entries."""
    total = energies + (ridge[:, :1, None] if np.ndim(ridge) else ridge)
    terms = fft.ifft2(signals.reshape(-1, *energies.shape))
    terms *= 1 / np.maximum(total, _FAINTEST_TERM * energies.max()).astype(np.float32)
    change = fft.fft2(terms, overwrite_x=True).reshape(len(signals), -1)
    return change if signals.dtype.kind == "c" else change.real


class LeastSquares:
    """Maps a change of the field to the least change of the signal that comes closest to it.

    It works in single precision.
    """

    def __init__(self, exact: Design, n_targets: int = 1) -> None:
        self.design = exact.single
        self.weights = ridge_weights(exact)
        self.factors: _Factorisation | None = None
        # With some rows left out, the inverse of all of them still gives a step downhill.
        self.energy = orthogonal_energy(with_all_rows(self.design))
        self.filter_energies = _filter_energies(self.design)
        if not self.energy and _is_worth_factoring(self.design, n_targets):
            self.factors = _factorised(self.design, np.sqrt(self.weights)[:, None])

    def __call__(self, fields: Array, signals: Array | None = None, ridge: Any = 0.0) -> Array:
        """Return the change. Given ``signals``, ``ridge`` weighs their energy after it too."""
        design = self.design
        if self.factors is not None:
            factors = self.factors
            parts = times(real_view(fields) if design.real else fields, factors.from_field)
            if signals is not None:
                parts -= ridge * times(signals, factors.from_signal)
            return times(parts * (1 / (factors.energies + ridge)), factors.to_signal)
        gradient = design.adjoint(fields)
        if signals is not None:
            ridge = ridge * self.weights
            gradient -= ridge * signals
        if self.energy:
            gradient *= 1 / (self.energy + ridge)
            return gradient
        if self.filter_energies is not None:
            return _unfiltered(gradient, self.filter_energies, ridge)
        return conjugate_gradients(
            lambda x: design.adjoint(design.forward(x)) + ridge * x,
            gradient,
            _PROJECTION_CG_STEPS,
            tol=0,
        )


def dense_ridge(design: Design, misfit: Array) -> Array:
    """Return, as a column, the ridge of a signal whose entries are all of one typical size.

    ``misfit`` is the share of the amplitudes' energy that each fit leaves.
    """
    m, n = design.shape[0], design.n_active
    return (misfit * (design.field_dof * n * m / max(m - design.n_unknowns, m / 3)))[:, None]


def spans_constant(design: Design) -> bool:
    """Whether a dense signal can give a field that is all but constant."""
    quick = design.single
    constant = design.with_offset.columns(np.array([quick.shape[1]])).astype(quick.dtype)
    signal = conjugate_gradients(
        lambda x: quick.adjoint(quick.forward(x)), quick.adjoint(constant), steps=30, tol=1e-3
    )
    return bool(row_energy(constant - quick.forward(signal))[0] < _SPANNED * quick.shape[0])
