"""The model of the detector, which solvers, refinement and diagnostics share.

``y = gain[frame] * |A x|^2 + dark``, except that a saturated value is only a lower bound.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._utils import Array, abs2

if TYPE_CHECKING:
    from .base import Law

# A frame whose gain seems to be outside this range is badly fitted, and not drifting.
_DRIFT_RANGE = (0.5, 2.0)
# A chi-squared that exceeds its degrees of freedom by this much shows a drift.
_DRIFT_CHI_SQUARED = 25.0
# A fit within this share of a saturated value is at it, as far as single precision can tell.
_AT_THE_BOUND = 4e-6
# Rows that are dimmer than this share of the mean intensity all count as equally precise.
_NOISE_FLOOR = 0.1


class Frames:
    """The exposure that each row belongs to."""

    def __init__(self, numbers: Array) -> None:
        self.starts = np.flatnonzero(np.r_[True, numbers[1:] != numbers[:-1]])
        self.lengths = np.diff(self.starts, append=len(numbers))
        #: The frame of each run of consecutive rows.
        distinct, self.runs = np.unique(numbers[self.starts], return_inverse=True)
        self.count = len(distinct)

    def sum(self, values: Array) -> Array:
        """Return each frame's sum, for each row of ``values``."""
        runs = np.add.reduceat(values, self.starts, axis=1)
        return np.array([np.bincount(self.runs, row, self.count) for row in runs])

    def to_rows(self, values: Array) -> Array:
        """Return each frame's value in each of its rows."""
        return values[:, self.runs].repeat(self.lengths, axis=1)


class Corrected(NamedTuple):
    """What an ideal detector would have measured, given a fit."""

    y: Array
    #: The dark level of each target, as a column.
    dark: Array
    #: The values that constrain the fit, or None for all. A lower bound that holds does not.
    binding: Array | None
    #: Which of the others are outliers, if any are.
    outliers: Array | None = None

    def of(self, targets: Array) -> "Corrected":
        """Return the values of some of the targets."""
        return Corrected._make(None if part is None else part[targets] for part in self)

    @staticmethod
    def chosen(readings: "list[Corrected]", choices: Array) -> "Corrected":
        """Return, for each target, the one of these readings that has its number."""
        y = np.empty_like(readings[0].y)
        dark = np.empty_like(readings[0].dark)
        binding = np.ones(y.shape, bool)
        outliers = np.zeros(y.shape, bool)
        for number, reading in enumerate(readings):
            for whole, part in zip((y, dark, binding, outliers), reading, strict=True):
                if part is not None:
                    whole[choices == number] = part[choices == number]
        return Corrected(y=y, dark=dark, binding=binding, outliers=outliers)


class Weights(NamedTuple):
    """Sample weights that differ, in single precision."""

    given: Array
    #: How much each row decides of a fit, at a mean of 1. What only undoes shot noise is not in it.
    importance: Array
    #: The same without its peaks, by which each row's intensity has been scaled for the solvers.
    scales: Array


@dataclass(frozen=True)
class Measurements:
    """Intensities of mean about 1, in one row for each target, and the state of their detector."""

    y: Array
    #: The modulus in the user's units that 1 stands for, for each target.
    unit: Array
    #: The model of y.
    law_type: "type[Law]"
    #: Which values are lower bounds, if any are.
    saturated: Array | None = None
    #: The energy of each row before the rows were balanced, if they were.
    row_size: Array | None = None
    frames: Frames | None = None
    fit_intercept: bool = False
    #: Whether a few gross misfits may be faults of the detector.
    may_have_outliers: bool = False
    #: What was taken off each target, for its dark level, in the user's units.
    subtracted: Array | float = 0.0
    weights: Weights | None = None

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, targets: Array | list[int] | range) -> "Measurements":
        if len(targets) == 1 and len(self) == 1:
            return self
        subtracted = self.subtracted
        return replace(
            self,
            y=self.y[targets],
            unit=self.unit[targets],
            saturated=None if self.saturated is None else self.saturated[targets],
            subtracted=subtracted[targets] if isinstance(subtracted, np.ndarray) else subtracted,
        )

    @property
    def law(self) -> "Law":
        """The model of these measurements."""
        return self.law_type(self)

    def without_saturation(self) -> "Measurements":
        """Return the measurements with no value taken for saturated."""
        return replace(self, saturated=None)

    def without_excuses(self) -> "Measurements":
        """Return the measurements with no value taken for saturated or for an outlier."""
        return replace(self, saturated=None, may_have_outliers=False)

    @property
    def single(self) -> "Measurements":
        """The same measurements in single precision."""
        size = None if self.row_size is None else self.row_size.astype(np.float32, copy=False)
        return replace(self, y=self.y.astype(np.float32, copy=False), row_size=size)

    @property
    def scales(self) -> Array | None:
        """The factors by which sample weights have scaled the rows, if they have."""
        return None if self.weights is None else self.weights.scales

    @property
    def is_ideal(self) -> bool:
        """Whether ``correct`` leaves y as it is."""
        return self.saturated is None and self.frames is None and not self.fit_intercept

    def dark_rows(self, dark: Array) -> Array:
        """Return what a dark level adds to each row."""
        return dark if self.row_size is None else dark / self.row_size

    def expected(self) -> Array:
        """Return the best guess of the ideal intensities, before there is any fit."""
        if self.saturated is None:
            return self.y
        return beyond_saturation(self.y, self.saturated)

    def correct(self, fields: Array, trusted: Array | None = None) -> Corrected:
        """Return y without the dark level and the gains that the ``trusted`` rows of a fit show."""
        y = self.y
        dark = np.zeros((len(self), 1), self.y.dtype)
        if self.is_ideal:
            return Corrected(y=y, dark=dark, binding=None)
        power = abs2(fields)
        if self.fit_intercept or self.frames is not None:
            weight = 1 / (power + _NOISE_FLOOR)
            if trusted is not None:
                weight *= trusted
            if self.saturated is not None:
                weight *= ~self.saturated
            if self.fit_intercept:
                dark = self._dark(power, weight).astype(y.dtype)
                y = y - self.dark_rows(dark)
            y = self._without_drift(y, power, weight)
        if self.saturated is None:
            return Corrected(y=y, dark=dark, binding=None)
        held = self.saturated & (power > y + _AT_THE_BOUND * abs(y))
        return Corrected(y=np.where(held, power, y), dark=dark, binding=~held)

    def _dark(self, power: Array, weight: Array) -> Array:
        """Return the constant in a regression of y on it and on each frame's power, as a column."""
        frames = self.frames or Frames(np.zeros(power.shape[1], np.int8))
        constant = self.dark_rows(np.ones((1, 1), power.dtype))
        weighted = weight * power
        slopes = frames.sum(weighted * constant) / (frames.sum(weighted * power) + 1e-30)
        contrast = weight * (constant - frames.to_rows(slopes) * power)
        size = (contrast * constant).sum(axis=1, keepdims=True) + 1e-12 * power.shape[1]
        return (contrast * self.y).sum(axis=1, keepdims=True) / size

    def _without_drift(self, y: Array, power: Array, weight: Array) -> Array:
        """Return y over each frame's gain, where the gains differ by more than noise explains."""
        if self.frames is None:
            return y
        excess = y - power
        weighted = weight * excess
        size = self.frames.sum(weight * power * power) + 1e-30
        gains = self.frames.sum(weighted * power) / size
        common = (size * gains).sum(axis=1, keepdims=True) / size.sum(axis=1, keepdims=True)
        explained = (size * (gains - common) ** 2).sum(axis=1)
        noise = (weighted * excess).sum(axis=1) / y.shape[1]
        drifts = explained > (2 * self.frames.count + _DRIFT_CHI_SQUARED) * noise
        if not drifts.any():
            return y
        gains = np.clip((1 + gains) / (1 + common), *_DRIFT_RANGE)
        gains = np.where(drifts[:, None], gains / gains.mean(axis=1, keepdims=True), 1)
        return y / self.frames.to_rows(gains.astype(y.dtype))


def beyond_saturation(y: Array, saturated: Array) -> Array:
    """Return y with a guess at each saturated value, from the tail that would hold so many."""
    share = np.maximum(saturated.mean(axis=1, keepdims=True), 1e-9)
    return y * (1 - saturated * (1.5 / np.log(share))).astype(y.dtype)


def find_saturated(y: Array) -> Array | None:
    """Mask the values tied at the top of each row, where far more tie there than just below."""
    top = y == y.max(axis=1, keepdims=True)
    count = top.sum(axis=1)
    if count.max() < 3:
        return None
    below = np.max(y, axis=1, keepdims=True, where=~top, initial=-np.inf)
    clipped = (count > 2 * (y == below).sum(axis=1)) & (count < 0.9 * y.shape[1])
    return top & clipped[:, None] if clipped.any() else None
