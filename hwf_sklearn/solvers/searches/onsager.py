"""Projections from which each side's own input is taken back out, as in vector message passing."""

import numpy as np

from ..._arrays import Array, amplitude_of, row_energy
from ...sensing.design import Design
from ...sensing.inverse import LeastSquares
from ..core.messages import posterior_ratio
from ..core.noise import EVENNESS
from ..core.search import Search, Starts

_DAMPING = 0.85
_VARIANCE_RANGE = (1e-5, 0.9)
# Below this variance noise upsets the measured slope, so that of a small variance is used.
_SURE = 0.3


def _unit_power(fields: Array) -> Array:
    """Return, as a column, the factor that gives each field a mean power of 1."""
    return np.sqrt(fields.shape[1] / (row_energy(fields) + 1e-30))[:, None]


class OnsagerProjections(Search):
    """The iteration. ``fields`` predicts each measurement as if that one had been left out."""

    name = "projections"

    def __init__(self, design: Design, starts: Starts, inverse: LeastSquares) -> None:
        self.design, self.inverse, self.amplitude = design, inverse, amplitude_of(starts.y)
        self.size = 1 / _unit_power(self.amplitude)
        self.amplitude *= 1 / self.size
        #: The share of any field that the projection keeps.
        self.share = design.entry_dof * int(design.live.sum()) / design.field_dof / design.shape[0]
        self.signals = starts.signals
        self._accept(design.forward(starts.signals))

    def _accept(self, fields: Array) -> None:
        fields *= _unit_power(fields)
        self.fields, self.modulus = fields, abs(fields)
        self.loss = row_energy(self.modulus - self.amplitude) / self.design.shape[0]

    def _variance(self) -> Array:
        """Return that of the true field around ours: d times the loss if close, 1 if unrelated."""
        dof, loss = self.design.field_dof, self.loss[:, None]
        unrelated = float(2 - 2 * EVENNESS[dof])
        bend = (1 / (dof * unrelated) - 1) / unrelated
        return np.clip(dof * loss * (1 + bend * loss), *_VARIANCE_RANGE)

    def _message(self) -> Array:
        """Return the fields that the amplitudes make likeliest, less the part that is our own."""
        variance, dof = self._variance(), self.design.field_dof
        shrink = np.sqrt(1 - variance)
        ratio = posterior_ratio(self.amplitude, self.modulus * shrink, variance, dof)
        left = 1 - shrink**2 * row_energy(ratio * self.modulus)[:, None] / self.design.shape[0]
        small = 0.5 + variance / 4 if dof == 2 else 0.6 * np.sqrt(variance)
        ratio -= np.where(variance < _SURE, small, np.clip(left / variance, 0, 0.99))
        return self.fields * ratio

    def step(self) -> Array:
        loss, message = self.loss, self._message()
        self.signals = self.inverse(message)
        fields = self.design.forward(self.signals)
        self.signals *= self.size * _unit_power(fields)
        message *= self.share
        fields -= message
        fields *= _DAMPING / (1 - _DAMPING) * _unit_power(fields)
        fields += self.fields
        self._accept(fields)
        return loss

    def misfit(self) -> Array:
        return np.sqrt(self.loss)
