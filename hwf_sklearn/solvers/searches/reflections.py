"""Relaxed reflections (RRR), which roam on where projections would come to rest."""

import numpy as np

from ..._arrays import Array, abs2, row_energy
from ...sensing.design import Design
from ...sensing.inverse import LeastSquares
from ..core.proximal import AmplitudeSearch
from ..core.search import Starts

_RELAXATION = 0.5
_EARLY_RESTARTS = 50
_KEPT_SHARES = np.array([0.5, 0.65, 0.8])
_GOLDEN = 0.618034  # its multiples spread evenly, however many restarts there are


class RelaxedReflections(AmplitudeSearch):
    """``w += beta * (P_y(2 P_x(w) - w) - P_x(w))``, for any signal that A can make.

    The point w has a field and a signal: A may leave room in either that the other does not see.
    """

    name = "reflections"

    def __init__(self, design: Design, starts: Starts, inverse: LeastSquares) -> None:
        super().__init__(design, starts.readings, starts.signals)
        self.inverse = inverse
        self.point = self.scaled_to_y(starts.signals)
        self.point_field = design.forward(self.point)

    def project(self, signals: Array) -> Array:
        """Return, as a new array, the nearest signals that the prior allows."""
        return np.maximum(signals, 0) if self.design.positive else signals.copy()

    def step(self) -> Array:
        self.signals = self.project(self.point)
        self.fields = self.design.forward(self.signals)
        move = self.fields - self.point_field
        gap = self.gap(self.fields + move)
        move += gap
        move *= _RELAXATION
        self.point_field += move
        change = self.inverse(gap)
        change += self.signals
        change -= self.point
        change *= _RELAXATION
        self.point += change
        return self.loss

    def misfit(self) -> Array:
        return np.sqrt(row_energy(abs(self.fields) - self.amplitude) / self.power)


class SparseReflections(RelaxedReflections):
    """Each restart keeps its own number of entries, from ``most`` down to ``fewest``."""

    def __init__(
        self, design: Design, starts: Starts, inverse: LeastSquares, fewest: int, most: int
    ) -> None:
        super().__init__(design, starts, inverse)
        # Few entries would have been found early, so later restarts keep more.
        place = (starts.ranks * _GOLDEN % 1) / (1 + (starts.ranks / _EARLY_RESTARTS) ** 2).clip(
            max=4
        )
        self.sizes = np.rint(most * (fewest / most) ** place).astype(int)

    def project(self, signals: Array) -> Array:
        power = signals if self.design.positive else abs2(signals)
        cuts = signals.shape[1] - self.sizes
        ordered = np.sort(power) if len(cuts) > 1 else np.partition(power, cuts[0])
        floor = np.maximum(ordered[np.arange(len(cuts)), cuts], 0)
        return signals * (power >= floor[:, None])

    def misfit(self) -> Array:
        """Allow for the closer fit that more entries give by chance."""
        used = self.design.entry_dof * self.sizes / self.design.matrix.independent_rows
        return super().misfit() / np.maximum(1 - used, 0.3)


class RivalReflections(SparseReflections):
    """The same for challengers, which keep 2, 4 or 8 times the entries of the answer to beat."""

    def __init__(self, design: Design, starts: Starts, inverse: LeastSquares) -> None:
        super().__init__(design, starts, inverse, 1, 1)
        size = np.array([starts.problem.pool(target)[0].size for target in starts.targets])
        self.sizes = np.clip(size * 2 ** (1 + starts.ranks % 3), 1, design.shape[1])


class ThinnedReflections(SparseReflections):
    """Where plain reflections have ended in minima, drop the faintest entries at each step.

    Those minima spread light over a frame that the signal does not fill. Where nothing explains y
    yet, every entry is kept.
    """

    def __init__(self, design: Design, starts: Starts, inverse: LeastSquares) -> None:
        super().__init__(design, starts, inverse, design.shape[1], design.shape[1])
        pools = map(starts.problem.pool, starts.targets)
        explained = [bool(pool and pool[0].score.explains) for pool in pools]
        shares = np.where(explained, _KEPT_SHARES[starts.ranks % 3], 1)
        self.sizes = np.ceil(self.sizes * shares).astype(int)
