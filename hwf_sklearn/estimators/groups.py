"""Bring X and y to the solvers' units, for each set of targets that share their measured rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, SupportsIndex

import numpy as np

from .._arrays import Array, rms
from ..sensing.conditioning import balance, keep_rows, normalise
from ..sensing.fourier import FourierMatrix, HalfSpectrum
from ..sensing.matrix import Matrix
from ..sensing.traits import Traits
from ..solvers.core.detector import Readings
from ..solvers.core.problem import Answer
from . import units
from .inputs import Measurements


@dataclass(frozen=True)
class Settings:
    """What an estimator's parameters say about everything but the solver."""

    name: str
    advice: str
    measurement: str
    draw_seed: Callable[[], SupportsIndex]
    verbose: int
    signal_shape: tuple[int, ...]
    #: Whether X is balanced and the detector modelled, which a published method leaves out.
    tuned: bool = False
    fit_intercept: bool = False
    real: bool = False
    positive: bool = False


class Group(NamedTuple):
    """Targets that were measured on the same rows, in the solvers' terms."""

    targets: Array
    traits: Traits
    readings: Readings
    #: The intensity that was taken off each target before its dark level is fitted.
    floor: Array

    @property
    def lit(self) -> Array:
        """The rows of the targets that have any light in them."""
        return np.flatnonzero((self.readings.unit > 0) & self.traits.design.live.any())

    def intercept(self, row: int, answer: Answer) -> float:
        """Return the dark level of this row's answer, in the user's units."""
        return float(self.floor[row] + answer.score.dark * self.readings.unit[row] ** 2)

    def scaled(self, guesses: Array, rows: Array) -> Array:
        """Return guesses for these rows in the solvers' units, with the phase that they need."""
        design, unit = self.traits.design, self.readings.unit[rows, None]
        peak = np.maximum(abs(guesses).max(axis=1, keepdims=True), np.finfo(float).tiny)
        guesses = guesses / peak
        if design.entry_dof == 1 and guesses.dtype.kind == "c":
            angle = np.angle((guesses**2).sum(axis=1, keepdims=True))
            guesses = (guesses * np.exp(-0.5j * angle)).real
        if design.positive:
            guesses = np.maximum(guesses * np.sign(guesses.sum(axis=1, keepdims=True)), 0)
        # A signal's norm is near 1 here. A guess far from that is taken for its direction alone.
        signals = guesses / np.where(design.live, design.gain, np.inf)
        norm = rms(signals)[:, None] * design.shape[1] ** 0.5
        size = norm * peak / unit
        return guesses * np.where((size > 0.1) & (size < 10), size, 1) / np.where(norm > 0, norm, 1)


def groups_of(matrix: Matrix, measurements: Measurements, settings: Settings) -> Iterator[Group]:
    """Normalise X and y for each set of measured rows in turn."""
    values, measured, *_ = measurements
    if settings.real and settings.tuned and isinstance(matrix, FourierMatrix):
        matrix = HalfSpectrum(matrix.data)
        values, measured = matrix.fold(
            values, np.ones(values.shape, bool) if measured is None else measured
        )
    real = settings.real or matrix.real_only
    whole = replace(normalise(matrix), real=real, positive=settings.positive)
    for targets, rows in units.mask_groups(measured, len(values)):
        design = whole if rows is None else keep_rows(whole, rows)
        traits = Traits(balance(design) if settings.tuned else design, settings.signal_shape)
        readings, floor = units.read(
            *units.intensities(values[targets], settings.measurement),
            traits.design,
            tuned=settings.tuned,
            outliers=bool(traits.design.live.any()) and not traits.spiky,
            fit_dark=settings.fit_intercept,
        )
        yield Group(targets, traits, readings, floor)
