"""Proximal descent under a prior that starts strong and fades."""

from ..._arrays import Array
from ...sensing.design import Design
from ..core.proximal import MakeDenoiser, ProximalDescent
from ..core.search import Starts

_FIRST_SIGMA, _LAST_SIGMA = 0.2, 0.005  # of a typical entry


class FadingPrior(ProximalDescent):
    """A strong prior leaves few minima to fall into, and a weak one lets the fit reach y."""

    name = "proximal"

    def __init__(
        self, design: Design, starts: Starts, denoiser: MakeDenoiser, bound: float, steps: int
    ) -> None:
        readings = starts.readings
        super().__init__(design, readings, starts.signals, denoiser(design, readings.unit), bound)
        self.signals = self.ahead = self.scaled_to_y(starts.signals)
        self.sigma, self.fade = (
            _FIRST_SIGMA * self.level,
            (_LAST_SIGMA / _FIRST_SIGMA) ** (1 / steps),
        )

    def step(self) -> Array:
        self.sigma = self.sigma * self.fade
        return super().step()
