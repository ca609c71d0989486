"""The few facts about X that a plan depends on."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import abs2, row_energy
from ..._lazy import lazy
from ...sensing.conditioning import centre
from ...sensing.design import Design
from ...sensing.inverse import LeastSquares
from ..verdict.blind_spots import shift_factor

# The variance of |A|^2 in a typical column is 0 for +-1 entries and 2 for normal ones.
_ONE_MODULUS, _SPIKY = 0.4, 6


def _unevenness(design: Design) -> float:
    live, stored = np.flatnonzero(design.live), design.matrix.stored
    sample = live[:: len(live) // (7 if stored else 3) + 1]
    # An operator's columns come one at a time, since each is as large as the data.
    groups = [sample] if stored else sample[:, None]
    variances = [row_energy(abs2(design.quickest.columns(index)) - 1) for index in groups]
    return float(np.sort(np.concatenate(variances))[len(sample) // 2]) / design.shape[0]


@dataclass
class Traits:
    """Each is found when it is first needed."""

    design: Design

    @lazy
    def centred(self) -> Design:
        """The form of A in which sparse searches run."""
        return centre(self.design)

    @lazy
    def unevenness(self) -> float:
        return _unevenness(self.design)

    @property
    def spiky(self) -> bool:
        """Whether a column touches few rows, so that a wrong entry looks like a few outliers."""
        return self.unevenness > _SPIKY

    @property
    def one_modulus(self) -> bool:
        """Whether all entries are of about one size, so that ``|A|^2`` says nothing of y."""
        same = self.centred is self.design
        return (self.unevenness if same else _unevenness(self.centred)) < _ONE_MODULUS

    @lazy
    def least_squares(self) -> LeastSquares:
        return LeastSquares(self.design)

    @lazy
    def _shift_factor(self) -> complex | None:
        return shift_factor(self.design) if self.unevenness < _ONE_MODULUS else None

    @property
    def shift_blind(self) -> bool:
        """Whether a signal and its shifted copy give one y, so that no column is a better start."""
        return self._shift_factor is not None and abs(self._shift_factor - 1) < 0.01

    @property
    def scrambles(self) -> bool:
        """Whether a complex signal has shifted twins with other values, which give the same y."""
        return (
            self.design.entry_dof == 2 and self._shift_factor is not None and not self.shift_blind
        )
