"""The model of the detector, which solvers, refinement and diagnostics share.

``y = gain[frame] * |A x|^2 + dark``, except that a saturated value is only a lower bound.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ._utils import Array, abs2

# A frame whose gain seems to be outside this range is badly fitted, and not drifting.
_DRIFT_RANGE = (0.5, 2.0)
# A chi-squared that exceeds its degrees of freedom by this much is not due to chance.
_CERTAIN = 25.0
# Rows that are dimmer than this share of the mean intensity all count as equally precise.
_NOISE_FLOOR = 0.1


class Frames:
    """The exposure that each row belongs to."""

    def __init__(self, numbers: Array) -> None:
        self.starts = np.flatnonzero(np.r_[True, numbers[1:] != numbers[:-1]])
        self.lengths = np.diff(self.starts, append=len(numbers))
        names, self.runs = np.unique(numbers[self.starts], return_inverse=True)
        self.count = len(names)

    def sum(self, values: Array) -> Array:
        """Return each frame's sum, for each row of ``values``."""
        runs = np.add.reduceat(values, self.starts, axis=1)
        return np.array([np.bincount(self.runs, row, self.count) for row in runs])

    def spread(self, values: Array) -> Array:
        """Repeat each frame's value over its rows."""
        return values[:, self.runs].repeat(self.lengths, axis=1)


class Corrected(NamedTuple):
    """What an ideal detector would have measured, given a fit."""

    y: Array
    #: The dark level of each target, as a column.
    dark: Array
    #: The values that constrain the fit, or None for all. A lower bound that holds does not.
    binding: Array | None


class Weights(NamedTuple):
    """Sample weights that differ, in single precision."""

    given: Array
    #: The factor, of mean 1, by which each row's intensity has been scaled for its weight.
    scales: Array

    @property
    def design_effect(self) -> float:
        """Kish's factor, by which the rows outnumber those that count."""
        return float(np.mean(self.scales**2))

    def inflation(self, residuals: Array, dof: Array) -> Array:
        """Return the factor by which the residual of each fit understates its variance.

        The rows of large weight decide a fit. They bear its unknowns and what it lacks of the
        signal, which the other rows would dilute. This is the sandwich estimate.
        """
        squares, m = abs2(residuals), len(self.scales)
        share = (squares @ self.scales) / (squares.sum(axis=1) + np.finfo(squares.dtype).tiny)
        free = np.maximum(m - dof * self.design_effect, 0.1 * np.maximum(m - dof, 1))
        return np.maximum(share * np.maximum(m - dof, 1) / free, 1)


@dataclass(frozen=True)
class Measurements:
    """Intensities of mean about 1, in one row for each target, and the state of their detector."""

    y: Array
    #: The modulus in the user's units that 1 stands for, for each target.
    unit: Array
    #: Which values are lower bounds, if any are.
    saturated: Array | None = None
    #: The energy of each row before the rows were balanced, if they were.
    row_size: Array | None = None
    frames: Frames | None = None
    fit_dark: bool = False
    #: Whether a few gross misfits are to be taken for faults of the detector.
    outliers: bool = False
    #: The intensity, in the user's units, that was taken off each target for its dark level.
    floor: Array | float = 0.0
    weights: Weights | None = None

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, targets: Array | list[int] | range) -> "Measurements":
        if len(targets) == len(self) == 1:
            return self
        saturated = None if self.saturated is None else self.saturated[targets]
        y, unit = self.y[targets], self.unit[targets]
        floor = self.floor[targets] if isinstance(self.floor, np.ndarray) else self.floor
        return replace(self, y=y, unit=unit, saturated=saturated, floor=floor)

    @property
    def single(self) -> "Measurements":
        """The same measurements in single precision."""
        size = None if self.row_size is None else self.row_size.astype(np.float32, copy=False)
        return replace(self, y=self.y.astype(np.float32, copy=False), row_size=size)

    @property
    def is_ideal(self) -> bool:
        """Whether ``correct`` leaves y as it is."""
        return self.saturated is None and self.frames is None and not self.fit_dark

    def dark_rows(self, dark: Array) -> Array:
        """Return what a dark level adds to each row."""
        return dark if self.row_size is None else dark / self.row_size

    def expected(self) -> Array:
        """Return the best guess of the ideal intensities, before there is any fit."""
        if self.saturated is None:
            return self.y
        # Beyond the top, let the tail fall off as it must to hold this share of the values.
        share = np.maximum(self.saturated.mean(axis=1, keepdims=True), 1e-9)
        return self.y * (1 - self.saturated * (1.5 / np.log(share))).astype(self.y.dtype)

    def correct(self, fields: Array, trusted: Array | None = None) -> Corrected:
        """Fit the dark level and the gains to the ``trusted`` rows of a fit, and undo them."""
        y, dark = self.y, np.zeros((len(self), 1), self.y.dtype)
        if self.is_ideal:
            return Corrected(y, dark, None)
        power = abs2(fields)
        if self.fit_dark or self.frames is not None:
            weight = 1 / (power + _NOISE_FLOOR)
            for usable in (trusted, None if self.saturated is None else ~self.saturated):
                if usable is not None:
                    weight *= usable
            if self.fit_dark:
                dark = self._dark(power, weight).astype(y.dtype)
                y = y - self.dark_rows(dark)
            y = self._without_drift(y, power, weight)
        if self.saturated is None:
            return Corrected(y, dark, None)
        held = self.saturated & (power > y)
        return Corrected(np.where(held, power, y), dark, ~held)

    def _dark(self, power: Array, weight: Array) -> Array:
        """Regress y on a constant, beside each frame's power at any scale."""
        frames = self.frames or Frames(np.zeros(power.shape[1], np.int8))
        constant, weighted = self.dark_rows(np.ones((1, 1), power.dtype)), weight * power
        slopes = frames.sum(weighted * constant) / (frames.sum(weighted * power) + 1e-30)
        own = weight * (constant - frames.spread(slopes) * power)
        size = (own * constant).sum(axis=1, keepdims=True) + 1e-12 * power.shape[1]
        return (own * self.y).sum(axis=1, keepdims=True) / size

    def _without_drift(self, y: Array, power: Array, weight: Array) -> Array:
        """Divide by each frame's gain, where the gains differ by more than noise explains."""
        if self.frames is None:
            return y
        excess = y - power
        weighted = weight * excess
        size = self.frames.sum(weight * power * power) + 1e-30
        gains = self.frames.sum(weighted * power) / size
        common = (size * gains).sum(axis=1, keepdims=True) / size.sum(axis=1, keepdims=True)
        explained = (size * (gains - common) ** 2).sum(axis=1)
        noise = (weighted * excess).sum(axis=1) / y.shape[1]
        drifts = explained > (2 * self.frames.count + _CERTAIN) * noise
        if not drifts.any():
            return y
        gains = np.clip((1 + gains) / (1 + common), *_DRIFT_RANGE)
        gains = np.where(drifts[:, None], gains / gains.mean(axis=1, keepdims=True), 1)
        return y / self.frames.spread(gains.astype(y.dtype))


def find_saturated(y: Array) -> Array | None:
    """Mask the values tied at the top of each row, where far more tie there than just below."""
    top = y == y.max(axis=1, keepdims=True)
    count = top.sum(axis=1)
    if count.max() < 3:
        return None
    below = np.max(y, axis=1, keepdims=True, where=~top, initial=-np.inf)
    clipped = (count > 2 * (y == below).sum(axis=1)) & (count < 0.9 * y.shape[1])
    return top & clipped[:, None] if clipped.any() else None
