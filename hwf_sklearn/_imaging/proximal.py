"""Accelerated proximal descent on the amplitude loss, and the denoisers that it can use."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from .._data.design.design import Design
from .._squares.law.detector import Measurements
from .._squares.solvers.base import MOMENTUM, AmplitudeSolver, Rows, Starts
from .._utils import Array, abs2

# The deviation that a fading prior removes, over a typical entry, at its first and its last step.
_FIRST_SIGMA = 0.2
_LAST_SIGMA = 0.005
# Total variation needs few steps, since its dual variable carries over between calls.
_DUAL_STEPS = 2


class Denoiser(Rows, ABC):
    """A prior, as the map that removes noise from a batch of signals."""

    @abstractmethod
    def __call__(self, signals: Array, sigma: Array) -> Array:
        """Return the signals without noise of this deviation, which is one value a row."""


#: Sets up a denoiser for signals of a design, given what 1 stands for in each row.
MakeDenoiser = Callable[[Design, Array], Denoiser]


class ProximalDescent(AmplitudeSolver):
    """Each step is a gradient step, the denoiser at ``sigma``, and momentum.

    ``bound`` is at least the largest eigenvalue of ``A^H A``.
    """

    def __init__(
        self,
        design: Design,
        measurements: Measurements,
        signals: Array,
        denoiser: Denoiser,
        bound: float,
    ) -> None:
        super().__init__(design, measurements, signals)
        self.denoiser = denoiser
        self.bound = bound
        self.ahead = signals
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


class FadingPrior(ProximalDescent):
    """Descent under a prior that begins strong, with few local minima, and then fades."""

    name = "proximal"

    def __init__(
        self, design: Design, starts: Starts, denoiser: MakeDenoiser, bound: float, steps: int
    ) -> None:
        measurements = starts.measurements
        super().__init__(
            design, measurements, starts.signals, denoiser(design, measurements.unit), bound
        )
        self.signals = self.ahead = self.scaled_to_y(starts.signals)
        self.sigma = _FIRST_SIGMA * self.level
        self.fade = (_LAST_SIGMA / _FIRST_SIGMA) ** (1 / steps)

    def step(self) -> Array:
        self.sigma = self.sigma * self.fade
        return super().step()


class TotalVariation(Denoiser):
    """The denoiser that minimises ``|x - signals|^2 / 2 + sigma * TV(x)``, through its dual."""

    def __init__(self, design: Design, unit: Array, shape: tuple[int, ...]) -> None:
        self.shape = shape
        #: For each row and axis, a field of vectors of length at most 1.
        self.dual = np.zeros((len(unit), len(shape), *shape), design.signal_dtype)
        #: For each axis, the entries that have a next one, and those next ones.
        self.pairs = [
            tuple((*[slice(None)] * (axis + 1), part) for part in (slice(-1), slice(1, None)))
            for axis in range(len(shape))
        ]

    def _divergence(self) -> Array:
        total = self.dual.sum(axis=1)
        for axis, (this, after) in enumerate(self.pairs):
            total[after] -= self.dual[:, axis][this]
        return total

    def __call__(self, signals: Array, sigma: Array) -> Array:
        sigma = sigma.reshape(-1, *[1] * len(self.shape))
        rate = 1 / (4 * len(self.shape))  # the inverse of the Laplacian's norm
        scaled = signals.reshape(-1, *self.shape) * (1 / sigma)
        for _ in range(_DUAL_STEPS):
            image = (scaled + self._divergence()) * rate
            for axis, (this, after) in enumerate(self.pairs):
                self.dual[:, axis][this] += image[after] - image[this]
            self.dual *= 1 / np.sqrt(np.maximum(abs2(self.dual).sum(axis=1, keepdims=True), 1))
        return signals + (sigma * self._divergence()).reshape(signals.shape)


class PlugIn(Denoiser):
    """The user's ``denoise(image, sigma)``, on each signal or on each of its two parts."""

    def __init__(
        self,
        design: Design,
        unit: Array,
        shape: tuple[int, ...],
        denoise: Callable[[Array, float], Any],
        gain: float,
    ) -> None:
        self.shape = shape
        self.denoise = denoise
        self.scale = unit * gain

    def _denoise_real(self, signal: Array, sigma: float, scale: float) -> Array:
        """Return one real signal, denoised in the user's units."""
        if not np.isfinite(signal).all():  # a restart that has diverged is no fault of the user's
            return signal
        image = np.asarray(
            self.denoise(signal.astype(float).reshape(self.shape) * scale, sigma * scale)
        )
        if image.shape != self.shape or image.dtype.kind not in "iufc":
            raise ValueError(
                f"The denoiser passed as prior must return an image of shape {self.shape}, but it "
                f"returned {image.dtype} of shape {image.shape}."
            )
        if not np.isfinite(image).all():
            raise ValueError("The denoiser passed as prior returned NaN or infinity.")
        return image.real.ravel() / scale

    def __call__(self, signals: Array, sigma: Array) -> Array:
        clean = np.empty_like(signals)
        for row, (level, scale) in enumerate(zip(sigma.ravel().tolist(), self.scale, strict=True)):
            clean[row] = self._denoise_real(signals[row].real, level, scale)
            if signals.dtype.kind == "c":
                clean[row].imag = self._denoise_real(signals[row].imag, level, scale)
        return clean
