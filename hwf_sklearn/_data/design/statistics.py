"""What the columns of X are like: their tails, their means, and their correlations."""

import numpy as np

from ..._utils import Array, abs2, blocks, largest, lazy, row_energy
from .conditioning import centre
from .design import Design
from .matrix import ALL

#: With fewer rows than this, chance makes columns as alike as a structure does.
FEW_ROWS = 100
# Limits on the variance of |A|^2 in a typical column. That is 0 for entries of one modulus, 2 for
# normal ones, and 1 for complex normal ones.
CONSTANT_MODULUS_VARIANCE = 0.4
_HEAVY_TAILED_VARIANCE = 6
# A chi-squared that exceeds the largest of n by this much shows a correlation.
_CORRELATED_CHI_SQUARED = 19.0
# This many of a signal's largest entries have their columns tested for correlation.
_TESTED_COLUMNS = 32


class ColumnStatistics:
    """The statistics of one design's columns. Each is found when it is first needed."""

    def __init__(self, design: Design) -> None:
        self.design = design
        # For each column that has been tested, whether it is correlated with another.
        self._tested: dict[int, bool] = {}

    @lazy
    def centred(self) -> Design:
        """The design without the means of its columns, where those dominate."""
        return centre(self.design)

    @lazy
    def power_variance(self) -> float:
        """The variance of ``|A|^2`` in a typical column."""
        return _power_variance(self.design)

    @property
    def is_heavy_tailed(self) -> bool:
        """Whether a column touches few rows, so that a wrong entry looks like a few outliers."""
        return self.power_variance > _HEAVY_TAILED_VARIANCE

    @property
    def has_one_modulus(self) -> bool:
        """Whether all entries are of about one size, as those of a Fourier matrix are."""
        return self.power_variance < CONSTANT_MODULUS_VARIANCE

    @lazy
    def has_one_modulus_once_centred(self) -> bool:
        """Whether that is so of ``centred``. Then ``|A|^2`` cannot rank the anchors."""
        if self.centred is self.design:
            return self.has_one_modulus
        return _power_variance(self.centred) < CONSTANT_MODULUS_VARIANCE

    @lazy
    def is_correlated(self) -> bool:
        """Whether other columns resemble any of a sample, as they mostly do in a table."""
        active = np.flatnonzero(self.design.active)
        return self._any_correlated(active[:: len(active) // 8 + 1])

    def is_correlated_at(self, signal: Array) -> bool:
        """Whether other columns resemble those of the signal's largest entries."""
        index = np.flatnonzero(signal)
        is_large = largest(abs(signal[None, index]), _TESTED_COLUMNS)[0]
        return self._any_correlated(index[is_large])

    def _any_correlated(self, index: Array) -> bool:
        """Whether any of these columns is correlated with another. Each is tested only once."""
        design = self.centred.quickest
        new = np.array([column for column in index.tolist() if column not in self._tested], int)
        for part in blocks(len(new), design.max_length):
            probes = _centred_columns(design, new[part])
            found = _resemble_columns(design, probes, new[part, None], design.entry_dof)
            self._tested.update(zip(new[part].tolist(), found.tolist(), strict=True))
        return any(self._tested[column] for column in index.tolist())

    def has_repeating_pattern(self, entry_dof: int) -> bool:
        """Whether a column, or the product of three, is more like another than chance allows.

        ``entry_dof`` is the number of real numbers in an entry of A.
        """
        design = self.design.quickest
        active = np.flatnonzero(self.design.active)
        index = active[(len(active) // 3 + np.array([0, 1, 3, 7])) % len(active)]
        a, b, c, d = columns = _centred_columns(design, index)
        probes = np.array([a, a * b.conj() * c, b * c.conj() * d, c * d.conj() * a])
        # Over all of a few masks, the correlations can cancel by chance. Within one, they cannot.
        quarter = len(a) // 4
        probed_rows = [ALL, ALL, slice(quarter), slice(-quarter, None)]
        for probe, rows in zip(probes, probed_rows, strict=True):
            centred = probe[rows] - probe[rows].mean()
            probe[:] = 0
            probe[rows] = centred
        # Chance is in proportion to the variance of a column, which a large mean leaves below 1.
        variance = row_energy(columns).mean() / len(a)
        if not variance > 0:
            return True
        sources = np.tile(index, (len(probes), 1))
        return bool(_resemble_columns(design, probes, sources, entry_dof / variance).any())


def _power_variance(design: Design) -> float:
    """Return the median, over a few columns, of the variance of ``|A|^2``."""
    active = np.flatnonzero(design.active)
    if len(active) == 0:
        return 0.0
    if design.matrix.stored:
        sample = active[:: len(active) // 7 + 1]
        batches = [sample]
    else:  # An operator's columns come one at a time, since each is as large as the data.
        sample = active[:: len(active) // 3 + 1]
        batches = list(sample[:, None])
    variances = [row_energy(abs2(design.quickest.columns(index)) - 1) for index in batches]
    return float(np.sort(np.concatenate(variances))[len(sample) // 2]) / design.shape[0]


def _centred_columns(design: Design, index: Array) -> Array:
    """Return columns without their means, which would make all of them look alike."""
    columns = design.columns(index)
    return columns - columns.mean(axis=1, keepdims=True)


def _resemble_columns(design: Design, probes: Array, sources: Array, dof: float) -> Array:
    """Mask the probes that correlate beyond chance with a column other than their ``sources``."""
    likeness = abs2(design.adjoint(probes))
    np.put_along_axis(likeness, sources, 0, axis=1)
    chance = (2 * np.log(design.shape[1]) + _CORRELATED_CHI_SQUARED) / dof
    return ~(likeness.max(axis=1) <= chance * row_energy(probes))
