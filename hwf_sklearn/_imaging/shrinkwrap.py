"""Shrinkwrap: reflections within a support that shrinks around a compact object."""

import numpy as np
from scipy import ndimage

from .._data.design.design import Design
from .._data.design.setup import Setup
from .._squares.criterion import describe
from .._squares.solvers.base import AmplitudeSolver, Starts
from .._squares.solvers.losses import amplitude_gap
from .._utils import Array, count_axes, largest, row_energy

# Luke's beta. Nearer to 1, RAAR explores further and tolerates less noise.
_RAAR_RELAXATION = 0.985
# The support is estimated again once in so many steps.
_SUPPORT_PERIOD = 10
#: Once in so many steps, a copy of the iterate is projected and scored.
TRIAL_PERIOD = 50
_TRIAL_PROJECTIONS = 6
# At this many times the residual variance of the best trial, the support has cut into the object.
_CUT = 4.0**2
# The blur is this share of the object's width, within this range of pixels.
_BLUR_SHARE = 1 / 16
_BLUR_RANGE = (0.7, 3.0)


class Shrinkwrap(AmplitudeSolver):
    """Luke's relaxed averaged alternating reflections (RAAR), with Marchesini's shrinking support.

    ``areas`` has a row for each restart, and a column for each step. The point has a field and a
    signal, as in ``RelaxedReflections``. ``signals`` is the trial with the shortest description
    length so far.
    """

    name = "shrinkwrap"

    def __init__(self, design: Design, starts: Starts, setup: Setup, areas: Array) -> None:
        super().__init__(design, starts.measurements.single, starts.signals)
        self.setup, self.areas = setup, areas
        self.point = self.scaled_to_y(starts.signals)
        self.point_field = design.forward(self.point)
        self.signals = self.point.copy()
        self.fields = self.point_field.copy()
        self.inside = np.tile(design.active, (len(self.point), 1))
        self.nats, self.noise = np.full((2, len(self.point)), -np.inf)
        self.cut = np.zeros(len(self.point), bool)

    def _within(self, signals: Array) -> Array:
        return (np.maximum(signals, 0) if self.design.positive else signals) * self.inside

    def step(self) -> Array:
        gap = amplitude_gap(self.amplitude, self.point_field)
        change = self.setup.least_squares(gap)
        image = self.point + change
        kept = _RAAR_RELAXATION * self._within(image + change)
        # With P for the projection onto y, w becomes b (w - P w + kept) + (1 - b) P w.
        self.point = kept + (1 - _RAAR_RELAXATION) * image - _RAAR_RELAXATION * change
        gap *= 1 - 2 * _RAAR_RELAXATION
        gap += self.design.forward(kept)
        self.point_field *= 1 - _RAAR_RELAXATION
        self.point_field += gap
        self.steps += 1
        if self.steps % TRIAL_PERIOD == 0 or self.steps in (1, self.areas.shape[1]):
            self._try(self._within(image))
        if self.steps % _SUPPORT_PERIOD == 0:
            areas = self.areas[:, self.steps - 1]
            self.inside = brightest_region(abs(image), self.setup.signal_shape, areas, self.design)
        return self.loss

    def _try(self, signals: Array) -> None:
        """Project these signals a few times, and keep each one that is its restart's best."""
        design = self.design
        for _ in range(_TRIAL_PROJECTIONS):
            gap = amplitude_gap(self.amplitude, design.forward(signals))
            signals = self._within(signals + self.setup.least_squares(gap))
        fields = design.forward(signals)
        sizes = np.count_nonzero(signals, axis=1)
        described = describe(
            design, self.measurements, fields, sizes, count_unknowns(design, signals)
        )
        better = ~(described.gain <= self.nats)
        self.signals[better], self.fields[better] = signals[better], fields[better]
        self.nats[better] = described.gain[better]
        self.noise[better] = described.residual.variance[better]
        self.cut = (self.nats > 0) & (described.residual.variance > _CUT * self.noise)
        self.loss = row_energy(abs(self.fields) - self.amplitude) / self.power
        if not self.measurements.is_ideal:
            self.correct(self.fields)

    def amplitude_residual(self) -> Array:
        return np.sqrt(self.loss)

    def stalled(self) -> Array:
        return self.cut


def count_unknowns(design: Design, signals: Array) -> Array:
    """Return the real unknowns within each support, less the global phase."""
    return design.entry_dof * np.count_nonzero(signals, axis=1) - (design.entry_dof - 1.0)


def _edge(design: Design) -> str:
    """Return the mode in which ``ndimage`` continues a picture beyond its frame."""
    return "wrap" if design.matrix.periodic else "constant"


def brightest_region(sizes: Array, shape: tuple[int, ...], areas: Array, design: Design) -> Array:
    """Mask, in each flat picture of moduli, the brightest region of its area."""
    found = np.empty(sizes.shape, bool)
    for area in np.unique(areas).tolist():
        rows = areas == area
        width = _BLUR_SHARE * area ** (1 / count_axes(shape))
        sigma = [0, *(np.clip(width, *_BLUR_RANGE) if side > 1 else 0 for side in shape)]
        pictures = sizes[rows].reshape(-1, *shape)
        level = ndimage.gaussian_filter(pictures, sigma, mode=_edge(design), truncate=3)
        found[rows] = largest(np.where(design.active, level.reshape(len(level), -1), -1), area)
    return found


def dilated(masks: Array, shape: tuple[int, ...], design: Design) -> Array:
    """Return flat masks with the entries that touch them."""
    size = [1, *[3] * len(shape)]
    grown = ndimage.maximum_filter(masks.reshape(-1, *shape), size, mode=_edge(design))
    return grown.reshape(masks.shape) & design.active


def is_scattered(signal: Array, shape: tuple[int, ...]) -> bool:
    """Whether most entries of a flat picture are regions of their own."""
    return bool(2 * ndimage.label(signal.reshape(shape) != 0)[1] > np.count_nonzero(signal))


def centring(picture: Array, wrap: bool) -> list[int]:
    """Return the shift that leaves a picture equal margins. With ``wrap``, it may cross an edge."""
    shift = []
    for axis, side in enumerate(picture.shape):
        light = np.moveaxis(abs(picture), axis, 0).reshape(side, -1).sum(axis=1)
        if wrap:  # the mean direction on the circle
            turn = np.angle(light @ np.exp(2j * np.pi * np.arange(side) / side)) / (2 * np.pi)
            shift.append(round((side - 1) / 2 - turn * side))
        else:
            lit = np.flatnonzero(light)
            shift.append((side - 1 - lit[-1] - lit[0]) // 2 if len(lit) else 0)
    return shift
