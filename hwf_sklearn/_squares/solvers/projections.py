"""Solvers that alternate between two projections: onto the measured amplitudes, and onto A x."""

import numpy as np

from ..._data.design.design import Design
from ..._data.design.least_squares import LeastSquares, dense_ridge
from ..._data.shape import MEAN_AMPLITUDE_SQUARED
from ..._stepwise.amplitudes import posterior_ratio
from ..._utils import Array, abs2, amplitude_of, row_energy
from .base import MOMENTUM, AmplitudeSolver, Solver, Starts

# Elser's beta.
_REFLECTION_RELAXATION = 0.5
# After about this many restarts of sparse reflections, the larger sizes are favoured.
_EARLY_RESTARTS = 50
# The multiples of this spread evenly, however many restarts there are.
_GOLDEN = 0.618034
# The share of each new field that Onsager projections accept.
_ONSAGER_DAMPING = 0.85
_VARIANCE_RANGE = (1e-5, 0.9)
# Below this variance noise upsets the measured slope, so that of a small variance is used.
_SMALL_VARIANCE = 0.3


class AlternatingProjections(AmplitudeSolver):
    """Gerchberg and Saxton's iteration, with momentum and a ridge that fades with the misfit."""

    name = "projections"

    def __init__(self, design: Design, starts: Starts, inverse: LeastSquares) -> None:
        super().__init__(design, starts.measurements, starts.signals)
        self.inverse = inverse
        self.signals = self.ahead = self.scaled_to_y(starts.signals)

    def step(self) -> Array:
        gap = self.gap(self.design.forward(self.ahead))
        new = self.ahead + self.inverse(gap, self.ahead, dense_ridge(self.design, self.loss))
        if self.design.positive:
            np.maximum(new, 0, out=new)
        momentum = min((self.steps - 1) / (self.steps + 4), MOMENTUM)
        self.signals, self.ahead = new, new + momentum * (new - self.signals)
        return self.loss

    def amplitude_residual(self) -> Array:
        """Return the residual with the ridge, since the smaller of two fits predicts better."""
        energy = abs2(self.signals) @ self.inverse.weights / self.power
        return np.sqrt(self.loss + dense_ridge(self.design, self.loss)[:, 0] * energy)


class RelaxedReflections(AmplitudeSolver):
    """Elser's relaxed reflections (RRR), which move on where projections would stagnate.

    A step is ``w += beta * (P_y(2 P_x(w) - w) - P_x(w))``. The point w has both a field and a
    signal, because A may leave room in either that the other does not see.
    """

    name = "reflections"

    def __init__(self, design: Design, starts: Starts, inverse: LeastSquares) -> None:
        super().__init__(design, starts.measurements, starts.signals)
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
        move *= _REFLECTION_RELAXATION
        self.point_field += move
        change = self.inverse(gap)
        change += self.signals
        change -= self.point
        change *= _REFLECTION_RELAXATION
        self.point += change
        return self.loss

    def amplitude_residual(self) -> Array:
        return np.sqrt(row_energy(abs(self.fields) - self.amplitude) / self.power)


class SparseReflections(RelaxedReflections):
    """Reflections in which each restart keeps its own number of entries, within a range."""

    def __init__(
        self, design: Design, starts: Starts, inverse: LeastSquares, fewest: int, most: int
    ) -> None:
        super().__init__(design, starts, inverse)
        # Few entries would have been found early, so later restarts keep more.
        lateness = np.minimum(1 + (starts.ranks / _EARLY_RESTARTS) ** 2, 4)
        place = (starts.ranks * _GOLDEN % 1) / lateness
        self.sizes = np.rint(most * (fewest / most) ** place).astype(int)

    def project(self, signals: Array) -> Array:
        power = signals if self.design.positive else abs2(signals)
        cuts = signals.shape[1] - self.sizes
        ordered = np.sort(power) if len(cuts) > 1 else np.partition(power, cuts[0])
        floor = np.maximum(ordered[np.arange(len(cuts)), cuts], 0)
        return signals * (power >= floor[:, None])

    def amplitude_residual(self) -> Array:
        """Return the residual, raised for the closer fit that more entries give by chance."""
        used = self.design.entry_dof * self.sizes / self.design.matrix.independent_rows
        return super().amplitude_residual() / np.maximum(1 - used, 0.3)


class WideReflections(SparseReflections):
    """Reflections that keep 2, 4 or 8 times as many entries as the best candidate has, or all."""

    def __init__(self, design: Design, starts: Starts, inverse: LeastSquares) -> None:
        super().__init__(design, starts, inverse, fewest=1, most=1)
        rankings = [starts.problem.rankings[target] for target in starts.targets]
        size = np.array([ranking[0].size if ranking else design.shape[1] for ranking in rankings])
        self.sizes = np.clip(size * 2 ** (1 + starts.ranks % 3), 1, design.shape[1])


def _unit_power(fields: Array) -> Array:
    """Return, as a column, the factor that gives each field a mean power of 1."""
    return np.sqrt(fields.shape[1] / (row_energy(fields) + 1e-30))[:, None]


class OnsagerProjections(Solver):
    """Projections with an Onsager correction, as in vector approximate message passing.

    ``fields`` predicts each measurement as if that one had been left out.
    """

    name = "projections"

    def __init__(self, design: Design, starts: Starts, inverse: LeastSquares) -> None:
        self.design = design
        self.inverse = inverse
        self.amplitude = amplitude_of(starts.y)
        self.size = 1 / _unit_power(self.amplitude)
        self.amplitude *= 1 / self.size
        #: The share of any field that the projection keeps.
        self.share = (
            design.entry_dof * int(design.active.sum()) / design.field_dof / design.shape[0]
        )
        self.signals = starts.signals
        self._accept(design.forward(starts.signals))

    def _accept(self, fields: Array) -> None:
        fields *= _unit_power(fields)
        self.fields = fields
        self.modulus = abs(fields)
        self.loss = row_energy(self.modulus - self.amplitude) / self.design.shape[0]

    def _variance(self) -> Array:
        """Return the variance of the true field around ours: d times the loss, up to 1."""
        dof, loss = self.design.field_dof, self.loss[:, None]
        unrelated = float(2 - 2 * MEAN_AMPLITUDE_SQUARED[dof])
        bend = (1 / (dof * unrelated) - 1) / unrelated
        return np.clip(dof * loss * (1 + bend * loss), *_VARIANCE_RANGE)

    def _message(self) -> Array:
        """Return the posterior mean of the fields, less the part that is due to our own."""
        variance = self._variance()
        dof = self.design.field_dof
        shrink = np.sqrt(1 - variance)
        ratio = posterior_ratio(self.amplitude, self.modulus * shrink, variance, dof)
        left = 1 - shrink**2 * row_energy(ratio * self.modulus)[:, None] / self.design.shape[0]
        small = 0.5 + variance / 4 if dof == 2 else 0.6 * np.sqrt(variance)
        ratio -= np.where(variance < _SMALL_VARIANCE, small, np.clip(left / variance, 0, 0.99))
        return self.fields * ratio

    def step(self) -> Array:
        loss = self.loss
        message = self._message()
        self.signals = self.inverse(message)
        fields = self.design.forward(self.signals)
        self.signals *= self.size * _unit_power(fields)
        message *= self.share
        fields -= message
        fields *= _ONSAGER_DAMPING / (1 - _ONSAGER_DAMPING) * _unit_power(fields)
        fields += self.fields
        self._accept(fields)
        return loss

    def amplitude_residual(self) -> Array:
        return np.sqrt(self.loss)
