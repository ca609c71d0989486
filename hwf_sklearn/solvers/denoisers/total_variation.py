"""A piecewise smooth signal: one with a small total variation."""

import numpy as np

from ..._arrays import Array, abs2
from ...sensing.design import Design
from ..core.proximal import Denoiser

_DUAL_STEPS = 2  # few are needed, since the dual variable carries over between calls


class TotalVariation(Denoiser):
    """Minimise ``|x - signals|^2 / 2 + sigma * TV(x)`` by projected ascent on its dual."""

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
