"""The distance between two signals, in which no symmetry of X and no unit of a column counts."""

import math
from collections.abc import Sequence

import numpy as np

from ..._utils import Array, blocks, lazy, row_energy
from .alignment import align_shift, align_subpixel
from .duplicates import Twin, twin_columns
from .symmetry import Symmetries

#: The relative distance beyond which two estimates count as different signals.
FAR = 0.25
# Signals are compared in blocks of this many entries.
_COMPARED_SIGNAL_ENTRIES = 2**14


def angular_distance(first: Array, second: Array) -> float:
    """Return ``sqrt(2 - 2 |cos|)``: the distance between two directions, at their closest phase."""
    cosine = abs(np.vdot(first, second)) / (np.linalg.norm(first) * np.linalg.norm(second))
    return math.sqrt(max(2 - 2 * cosine, 0) if math.isfinite(cosine) else 2)


class Distances:
    """Measures the angular distances between signals of one design."""

    def __init__(self, symmetries: Symmetries, merges_twins: bool) -> None:
        self.design = symmetries.design
        self.symmetries = symmetries
        self.merges_twins = merges_twins

    @lazy
    def twins(self) -> dict[int, Twin]:
        """The columns that are a multiple of another but for a constant, if they are merged."""
        return twin_columns(self.design) if self.merges_twins else {}

    def between_sets(self, first: Array, second: Array) -> Array:
        """Return the distance of each signal of one set from each of another, as a matrix."""
        if self.symmetries.is_shift_invariant:
            pairs = [self._at_best_shift(signal, other) for signal in first for other in second]
            return np.reshape(pairs, (len(first), len(second)))
        index = np.arange(first.shape[1])
        first, second = (_directions(self.comparable(index, rows)[1]) for rows in (first, second))
        cosines = abs(first @ second.conj().T)
        if self.symmetries.is_conjugate_invariant:
            cosines = np.maximum(cosines, abs(first @ second.T))
        return np.sqrt(np.maximum(2 - 2 * np.fmax(cosines, 0), 0))

    def between(self, first: Array, second: Array) -> float:
        """Return the distance between two signals."""
        return float(self.between_sets(first[None], second[None])[0, 0])

    def with_sizes(self, signal: Array, others: Array) -> Array:
        """Return the distance of each of the others from a signal, or its change of size if larger.

        Beside a constant in the field, two solutions may differ in size alone.
        """
        both = np.vstack([signal, others])
        sizes = np.sqrt(row_energy(self.comparable(np.arange(len(signal)), both)[1]))
        return np.fmax(self.between_sets(both[:1], others)[0], abs(sizes[1:] / sizes[0] - 1))

    def first_within(self, limit: float, signal: Array, others: Sequence[Array]) -> int | None:
        """Return the place of the first of the others that is this near the signal, if any is."""
        count = 1 if self.symmetries.is_shift_invariant else _COMPARED_SIGNAL_ENTRIES // len(signal)
        for part in blocks(len(others), width=1, entries=count):
            is_near = self.between_sets(np.asarray(others[part]), signal[None])[:, 0] < limit
            if is_near.any():
                return part.start + int(is_near.argmax())
        return None

    def comparable(self, index: Array, values: Array) -> tuple[Array, Array]:
        """Return columns, and rows of values on them, that no centring or unit of X changes.

        Each entry counts by the deviation of its column, and a twin's goes to the first of its set.
        """
        if not self.design.matrix.stored:
            return index, values
        twins = {column: twin for column, twin in self.twins.items() if column in index}
        if twins:
            wider = np.union1d(index, [twin.first for twin in twins.values()])
            moved = np.zeros((len(values), len(wider)), values.dtype)
            moved[:, wider.searchsorted(index)] = values
            for column, twin in twins.items():
                source, goal = wider.searchsorted([column, twin.first])
                moved[:, goal] += twin.factor * moved[:, source]
                moved[:, source] = 0
            index, values = wider, moved
        return index, values * self.design.deviations[index]

    def _at_best_shift(self, first: Array, second: Array) -> float:
        """Return the distance once the second signal is shifted and mirrored to fit best."""
        shape = self.symmetries.signal_shape
        first, second = (x.reshape(shape) / (abs(x).max() or 1) for x in (first, second))
        second = align_shift(first, second)
        if self.design.matrix.periodic:  # A crystal's atoms lie between the pixels too.
            second = align_subpixel(first, second)
        return angular_distance(first, second)


def _directions(signals: Array) -> Array:
    """Return the signals at unit norm. They are scaled twice, so that no square overflows."""
    signals = signals * (1 / abs(signals).max(axis=1, keepdims=True))
    return signals * (1 / np.sqrt(row_energy(signals)))[:, None]
