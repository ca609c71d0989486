"""Where y is blind to shifts, a search may leave a signal with a few entries beyond its frame."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._design.design import Design
from .._detector import Measurements
from .._loss import amplitude_residual, faintest_entry, rounding_level
from .._problem import Estimates
from .._utils import Array, abs2
from .newton import Refinement

_CLEAR = 0.2  # of the energy-weighted mean square: entries below do not count for the extent
_WORTH_A_MOVE = 0.8  # times the residual


@dataclass(frozen=True)
class ShiftingRefinement:
    """Finish a guess where it is, and if that is not exact, in each corner of its frame too."""

    refinement: Refinement
    shape: tuple[int, ...]

    def __call__(self, design: Design, measurements: Measurements, signals: Array) -> Estimates:
        fits = self.refinement(design, measurements, signals)
        for row in range(len(signals)):
            own = measurements[[row]]
            residual = amplitude_residual(own.y, fits.fields[[row]])[0]
            for moved in self._corners(fits.signals[row].copy()):
                if not residual > rounding_level(design):
                    break
                new = self.refinement(design, own, moved[None])
                if (left := amplitude_residual(own.y, new.fields)[0]) < _WORTH_A_MOVE * residual:
                    fits.signals[row], fits.fields[row], residual = new.signals, new.fields, left
        fits.signals[abs(fits.signals) < faintest_entry(design)] = 0
        return fits

    def _corners(self, signal: Array) -> Iterator[Array]:
        power = abs2(signal).reshape(self.shape)
        clear = power * power.sum() > _CLEAR * (power**2).sum()
        if not clear.any():
            return
        places = zip(clear.nonzero(), self.shape, strict=True)
        moves = [sorted({-index.min(), length - 1 - index.max()}) for index, length in places]
        for shift in filter(any, itertools.product(*moves)):
            yield np.roll(signal.reshape(self.shape), shift, tuple(range(len(shift)))).ravel()
