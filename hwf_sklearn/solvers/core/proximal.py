"""Accelerated proximal descent on the amplitude loss, under any denoiser."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..._arrays import Array, amplitude_of, row_energy
from ...sensing.design import Design
from .detector import Readings
from .gradients import amplitude_gap
from .search import Rows, Search

MOMENTUM = 0.8


class Denoiser(Rows, ABC):
    """A prior, as the map that removes noise from a batch of signals."""

    @abstractmethod
    def __call__(self, signals: Array, sigma: Array) -> Array:
        """Return the signals without noise of this deviation, which is one value a row."""


#: Sets up a denoiser for signals of a design, given what 1 stands for in each row.
MakeDenoiser = Callable[[Design, Array], Denoiser]


class AmplitudeSearch(Search):
    """A search on amplitudes, which the model of the detector corrects as the fit takes shape."""

    def __init__(self, design: Design, readings: Readings, signals: Array) -> None:
        self.design, self.readings, self.steps = design, readings, 0
        self.amplitude = amplitude_of(readings.expected()).astype(np.float32)
        self.power = row_energy(self.amplitude)
        self.signals = signals
        self.loss: Array = np.ones(len(signals), np.float32)

    def scaled_to_y(self, signals: Array) -> Array:
        """Return the signals at the size at which their fields have the power of y."""
        return (
            signals
            * np.sqrt(self.power / (row_energy(self.design.forward(signals)) + 1e-30))[:, None]
        )

    def correct(self, fields: Array) -> None:
        """Take the amplitudes that an ideal detector would have read, given these fields."""
        self.amplitude = amplitude_of(self.readings.correct(fields).y).astype(np.float32)

    def gap(self, fields: Array) -> Array:
        """Return the least change that makes the fields agree with y, and note its size."""
        self.steps += 1
        if self.steps % 10 == 0 and not self.readings.is_ideal:
            self.correct(fields)
        gap = amplitude_gap(self.amplitude, fields)
        self.loss = row_energy(gap) / self.power
        return gap

    def misfit(self) -> Array:
        return np.sqrt(self.loss)


class ProximalDescent(AmplitudeSearch):
    """A gradient step, the denoiser at ``sigma``, and momentum.

    ``bound`` is at least the largest eigenvalue of ``A^H A``.
    """

    def __init__(
        self, design: Design, readings: Readings, signals: Array, denoiser: Denoiser, bound: float
    ) -> None:
        super().__init__(design, readings, signals)
        self.denoiser, self.bound, self.ahead = denoiser, bound, signals
        #: The size of a typical entry of each signal, as a column.
        self.level = np.sqrt(self.power / design.shape[0] / design.shape[1])[:, None]
        self.sigma = 0 * self.level

    def step(self) -> Array:
        moved = self.design.adjoint(self.gap(self.design.forward(self.ahead)))
        moved *= 1 / self.bound
        moved += self.ahead
        new = self.denoiser(moved, self.sigma)
        if self.design.positive:
            np.maximum(new, 0, out=new)
        self.signals, self.ahead = new, new + MOMENTUM * (new - self.signals)
        return self.loss
