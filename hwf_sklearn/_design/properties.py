"""The properties of X that decide which methods run, and how their fits are judged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from .._utils import Array, abs2, blocks, gaussian, largest, lazy, row_energy
from .conditioning import centre, uniform
from .design import Design
from .duplicates import Twin, twin_columns
from .least_squares import LeastSquares, conjugate_gradients
from .matrix import ALL
from .symmetry import align_shift, align_subpixel, has_equivalent, shift_factor

#: With fewer rows than this, chance makes columns as alike as a structure does.
FEW_ROWS = 100
# Limits on the variance of |A|^2 in a typical column. That is 0 for entries of one modulus, 2 for
# normal ones, and 1 for complex normal ones.
_CONSTANT_MODULUS, _HEAVY_TAILED = 0.4, 6
# With fewer measurements than this for each real unknown, y cannot determine a dense signal.
_DETERMINED = 1.2
# A chi-squared that exceeds the largest of n by this much is not due to chance.
_CERTAIN = 19.0
# Signals are compared in blocks of this many entries.
_COMPARED_ENTRIES = 2**14
# The zeros of a real signal that is shorter than this may give only its mirror image.
_SHORTEST_RUN = 4
# A random X that determines a dense signal leaves more than this share of a constant unfitted.
_SPANNED = 0.1
# This many of a signal's largest entries have their columns tested for correlation.
_TESTED_COLUMNS = 32
# An operator's columns are cheap if reading all of them computes at most this many numbers.
_READ_ENTRIES = 2**22


def angular_distance(first: Array, second: Array) -> float:
    """Return the distance between two directions, at the phase that brings them closest."""
    cosine = abs(np.vdot(first, second)) / (np.linalg.norm(first) * np.linalg.norm(second))
    return math.sqrt(max(2 - 2 * cosine, 0) if math.isfinite(cosine) else 2)


def _directions(signals: Array) -> Array:
    signals = signals * (1 / abs(signals).max(axis=1, keepdims=True))
    return signals * (1 / np.sqrt(row_energy(signals)))[:, None]


def _power_variance(design: Design) -> float:
    active, stored = np.flatnonzero(design.active), design.matrix.stored
    if len(active) == 0:
        return 0.0
    sample = active[:: len(active) // (7 if stored else 3) + 1]
    # An operator's columns come one at a time, since each is as large as the data.
    groups = [sample] if stored else sample[:, None]
    variances = [row_energy(abs2(design.quickest.columns(index)) - 1) for index in groups]
    return float(np.sort(np.concatenate(variances))[len(sample) // 2]) / design.shape[0]


def _centred_columns(design: Design, index: Array) -> Array:
    """Return columns without their means, which would make all of them look alike."""
    columns = design.columns(index)
    return columns - columns.mean(axis=1, keepdims=True)


def _resemble_columns(design: Design, probes: Array, own: Array, dof: float) -> Array:
    """Mask the probes that correlate beyond chance with a column other than their ``own`` ones."""
    likeness = abs2(design.adjoint(probes))
    np.put_along_axis(likeness, own, 0, axis=1)
    chance = (2 * np.log(design.shape[1]) + _CERTAIN) / dof
    return ~(likeness.max(axis=1) <= chance * row_energy(probes))


def _repeats_itself(design: Design, dof: int) -> bool:
    """Whether a column, or the product of three, is more like another than chance allows."""
    quick, active = design.quickest, np.flatnonzero(design.active)
    index = active[(len(active) // 3 + np.array([0, 1, 3, 7])) % len(active)]
    a, b, c, d = columns = _centred_columns(quick, index)
    probes = np.array([a, a * b.conj() * c, b * c.conj() * d, c * d.conj() * a])
    # Over all of a few masks, the correlations can cancel by chance. Within one, they cannot.
    quarter = len(a) // 4
    for probe, rows in zip(probes, [ALL, ALL, slice(quarter), slice(-quarter, None)], strict=True):
        own = probe[rows] - probe[rows].mean()
        probe[:] = 0
        probe[rows] = own
    # Chance is in proportion to the variance of a column, which a large mean leaves below 1.
    variance = row_energy(columns).mean() / len(a)
    if not variance > 0:
        return True
    return bool(_resemble_columns(quick, probes, np.tile(index, (4, 1)), dof / variance).any())


def _enclosed(lit: Array) -> Array:
    """Mask, for each axis, the entries from the first true one along it to the last."""
    reached = np.logical_or.accumulate
    return np.array(
        [
            reached(lit, axis) & np.flip(reached(np.flip(lit, axis), axis), axis)
            for axis in range(lit.ndim)
        ]
    )


@dataclass
class Properties:
    """The properties of one design. Each is found when it is first needed, for all targets."""

    design: Design
    #: The axes of the signal.
    shape: tuple[int, ...]
    #: How many targets share what is learnt.
    n_targets: int = 1
    #: Whether the field has an offset; with "auto", it may have.
    fit_offset: bool | Literal["auto"] = False
    #: Whether the targets, of which there are then several, have one support.
    shared_support: bool = False
    #: Whether the rows are so many that the restarts run on a sample of them.
    is_tall: bool = False
    #: Those of the design before sample weights scaled its rows, which hides their structure.
    unweighted: "Properties | None" = None
    # For each column that has been tested, whether it is correlated with another.
    _correlated: dict[int, bool] = field(default_factory=dict)

    @property
    def _plain(self) -> "Properties":
        return self.unweighted or self

    @lazy
    def centred(self) -> Design:
        """The form of A in which sparse solvers run."""
        return centre(self.design)

    @lazy
    def power_variance(self) -> float:
        """The variance of ``|A|^2`` in a typical column."""
        return _power_variance(self._plain.design)

    @property
    def heavy_tailed(self) -> bool:
        """Whether a column touches few rows, so that a wrong entry looks like a few outliers."""
        return self.power_variance > _HEAVY_TAILED

    @lazy
    def constant_modulus(self) -> bool:
        """Whether all entries are of about one size, so that ``|A|^2`` says nothing of y."""
        centred = self._plain.centred
        same = centred is self._plain.design
        return (self.power_variance if same else _power_variance(centred)) < _CONSTANT_MODULUS

    @property
    def determined(self) -> bool:
        """Whether y has enough values to determine a signal of which nothing is assumed."""
        design = self.design
        rows = min(design.shape[0], design.matrix.independent_rows)
        return rows >= _DETERMINED * design.n_unknowns

    @lazy
    def n_active(self) -> int:
        """The number of columns that take part in the fit."""
        return int(np.count_nonzero(self.design.active))

    @lazy
    def random_like(self) -> bool:
        """Whether A passes for a matrix of independent entries, but for its mean."""
        design = self._plain.design
        if design.shape[0] < FEW_ROWS or not self.n_active or self.power_variance > 3:
            return False
        dof = 1 if self.conjugate_invariant else design.field_dof  # of an entry of A
        return self.power_variance <= 3 / dof and not (
            self.shift_invariant or _repeats_itself(design, dof)
        )

    @lazy
    def stable(self) -> bool:
        """Whether phase retrieval is stable, so that only close signals give a close y.

        Behind a real X it is not, since y hardly shows the weaker of a complex signal's two parts.
        """
        return self.random_like and not self.conjugate_invariant

    def is_correlated(self, signal: Array) -> bool:
        """Whether other columns resemble those of the signal's largest entries."""
        index = np.flatnonzero(signal)
        return self._any_correlated(index[largest(abs(signal[None, index]), _TESTED_COLUMNS)[0]])

    @lazy
    def correlated(self) -> bool:
        """Whether other columns resemble any of a sample, as they mostly do in a table."""
        active = np.flatnonzero(self.design.active)
        return self._any_correlated(active[:: len(active) // 8 + 1])

    def _any_correlated(self, index: Array) -> bool:
        """Whether any of these columns is correlated with another. Each is tested only once."""
        design, known = self._plain.centred.quickest, self._correlated
        new = np.array([column for column in index.tolist() if column not in known], int)
        for part in blocks(len(new), design.max_length):
            probes = _centred_columns(design, new[part])
            found = _resemble_columns(design, probes, new[part, None], design.entry_dof)
            known.update(zip(new[part].tolist(), found.tolist(), strict=True))
        return any(known[column] for column in index.tolist())

    @lazy
    def suits_stepwise(self) -> bool:
        """Whether columns are cheap to read, and one can be a better start than another."""
        design = self.design
        if self.is_structured:
            return True
        cheap = design.matrix.stored or min(design.shape) * design.max_length <= _READ_ENTRIES
        return cheap and not (design.matrix.instrument or self.shift_invariant)

    @property
    def is_table(self) -> bool:
        """Whether stepwise selection is likelier to succeed than any solver is."""
        ignored_by_solvers = self.shared_support or self.design.groups.labels is not None
        return ignored_by_solvers or (self.suits_stepwise and self.correlated)

    @property
    def is_structured(self) -> bool:
        """Whether a support is more than any set of columns for one target."""
        return self.shared_support or not self.design.groups.are_plain

    def sets_of(self, n_targets: int) -> list[list[int]]:
        """Return the sets of targets that have one support."""
        if self.shared_support:
            return [list(range(n_targets))]
        return [[target] for target in range(n_targets)]

    @lazy
    def twins(self) -> dict[int, Twin]:
        """The columns that are a multiple of another but for a constant, if that is free."""
        if not (self.fit_offset and self.n_active and self.suits_stepwise):
            return {}
        return twin_columns(self.design)

    def comparable(self, index: Array, values: Array) -> tuple[Array, Array]:
        """Return columns, and rows of values on them, that no centring or unit of X changes.

        Each entry counts by the spread of its column, and a twin's goes to the first of its set.
        """
        if not self.design.matrix.stored:
            return index, values
        twins = [pair for pair in self.twins.items() if pair[0] in index]
        if twins:
            wider = np.union1d(index, [twin.first for _, twin in twins])
            moved = np.zeros((len(values), len(wider)), values.dtype)
            moved[:, wider.searchsorted(index)] = values
            for column, (first, factor) in twins:
                source, goal = wider.searchsorted([column, first])
                moved[:, goal] += factor * moved[:, source]
                moved[:, source] = 0
            index, values = wider, moved
        return index, values * self.design.spreads[index]

    @property
    def dense_offset(self) -> bool:
        """Whether a dense signal may have an offset. Behind an instrument, it must be asked for."""
        wanted = self.fit_offset
        return wanted is True or (wanted == "auto" and not self.design.matrix.instrument)

    @lazy
    def spans_constant(self) -> bool:
        """Whether a dense signal can give a field that is all but constant."""
        quick = self.design.single
        constant = self.design.with_offset.columns(np.array([quick.shape[1]])).astype(quick.dtype)
        signal = conjugate_gradients(
            lambda x: quick.adjoint(quick.forward(x)), quick.adjoint(constant), 30, 1e-3
        )
        return bool(row_energy(constant - quick.forward(signal))[0] < _SPANNED * quick.shape[0])

    @lazy
    def least_squares_with_offset(self) -> LeastSquares:
        return LeastSquares(self.design.with_offset, self.n_targets)

    @lazy
    def least_squares(self) -> LeastSquares:
        return LeastSquares(self.design, self.n_targets)

    @lazy
    def _shift_factor(self) -> complex | None:
        even = self.power_variance < _CONSTANT_MODULUS
        return shift_factor(self._plain.design, self.shape[-1]) if even else None

    @property
    def shift_invariant(self) -> bool:
        """Whether a signal and its shifted copy give one y, so that no column is a better start."""
        return self._shift_factor is not None and abs(self._shift_factor - 1) < 0.01

    @property
    def has_one_mask(self) -> bool:
        """Whether each shift of a complex signal gives the same y, once its phases are changed."""
        return (
            self.design.entry_dof == 2
            and self._shift_factor is not None
            and not self.shift_invariant
        )

    @lazy
    def conjugate_invariant(self) -> bool:
        """Whether a complex signal is behind a real X, so that its conjugate gives the same y."""
        quick = self.design.quickest
        if quick.entry_dof == 1:
            return False
        probe = gaussian(np.random.default_rng(0), (1, quick.shape[1]), np.float32)
        field = quick.forward(probe.astype(quick.dtype))
        return bool(row_energy(field.imag)[0] < 1e-8 * row_energy(field)[0])

    @lazy
    def _first_row(self) -> tuple[Design, Array]:
        """A, and the moduli of one row. An operator's own gains are too rough to compare those."""
        design = self.design if self.design.matrix.stored else uniform(self.design)
        return design, abs(design.row(design.shape[0] * 5 // 13))

    def has_equivalent(self, coef: Array) -> bool:
        """Whether a signal on other columns gives exactly the same y, and is no mere shift."""
        if self.power_variance < _CONSTANT_MODULUS:
            return False
        design, row = self._first_row
        return has_equivalent(design, design.from_coef(coef[None])[0], row)

    def is_dense_on_one_axis(self, coef: Array, exact: bool) -> bool:
        """Whether y is the spectrum of a signal that is dense along its one axis.

        Each zero of its z-transform can then be reflected in the unit circle, and y stays the same.
        """
        if sum(side > 1 for side in self.shape) > 1 or not self.shift_invariant:
            return False
        used = np.flatnonzero(coef)
        if len(used) < _SHORTEST_RUN or not self.design.active[used[0] : used[-1]].all():
            return False
        return bool(used[-1] - used[0] < len(used) * (1 if exact else 2))  # noise hides faint ones

    @lazy
    def unlit(self) -> float:
        """The relative error to expect from entries that X does not see, between ones that it does.

        Those are taken to be as large as their neighbours.
        """
        design = self.design
        if design.matrix.dims is None or design.active.all():
            return 0.0
        enclosed = _enclosed(design.active.reshape(design.matrix.dims)).all(axis=0).ravel()
        allowed = True if design.support is None else design.support
        return math.sqrt(1 - self.n_active / np.count_nonzero(enclosed & allowed))

    @lazy
    def aperture(self) -> Array:
        """Mask the entries that are lit, or that lie between lit ones along some axis."""
        return _enclosed(self.design.active.reshape(self.shape)).any(axis=0).ravel()

    def distances(self, first: Array, second: Array) -> Array:
        """Return the distance in direction of each signal of one set from each of another.

        The known symmetries of X do not count.
        """
        if self.shift_invariant:
            pairs = [self._past_shifts(one, other) for one in first for other in second]
            return np.reshape(pairs, (len(first), len(second)))
        index = np.arange(first.shape[1])
        first, second = (_directions(self.comparable(index, rows)[1]) for rows in (first, second))
        cosines = abs(first @ second.conj().T)
        if self.conjugate_invariant:
            cosines = np.maximum(cosines, abs(first @ second.T))
        return np.sqrt(np.maximum(2 - 2 * np.fmax(cosines, 0), 0))

    def _past_shifts(self, first: Array, second: Array) -> float:
        first, second = (x.reshape(self.shape) / (abs(x).max() or 1) for x in (first, second))
        second = align_shift(first, second)
        if self.design.matrix.periodic:  # a crystal's atoms lie between the pixels too
            second = align_subpixel(first, second)
        return angular_distance(first, second)

    def distance(self, first: Array, second: Array) -> float:
        return float(self.distances(first[None], second[None])[0, 0])

    def first_within(self, limit: float, signal: Array, others: Sequence[Array]) -> int | None:
        """Return the place of the first of the others that is this near the signal, if any is."""
        size = 1 if self.shift_invariant else _COMPARED_ENTRIES // len(signal)
        for part in blocks(len(others), 1, size):
            near = self.distances(np.asarray(others[part]), signal[None])[:, 0] < limit
            if near.any():
                return part.start + int(near.argmax())
        return None
