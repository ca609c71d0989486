"""The user's own denoiser, which sees real pictures in the units of ``coef_``."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._arrays import Array
from ...sensing.design import Design
from ..core.proximal import Denoiser


class PlugIn(Denoiser):
    """Call ``denoise(image, sigma)`` on each signal, or on each of its two parts."""

    def __init__(
        self,
        design: Design,
        unit: Array,
        shape: tuple[int, ...],
        denoise: Callable[[Array, float], Any],
        gain: float,
    ) -> None:
        self.shape, self.denoise, self.scale = shape, denoise, unit * gain

    def _one(self, signal: Array, sigma: float, scale: float) -> Array:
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
            clean[row] = self._one(signals[row].real, level, scale)
            if signals.dtype.kind == "c":
                clean[row].imag = self._one(signals[row].imag, level, scale)
        return clean
