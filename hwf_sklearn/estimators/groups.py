"""Bring X and y to the solvers' units, for each set of targets that share their measured rows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, SupportsIndex

import numpy as np

from .._arrays import Array, real_dtype, rms
from .._lazy import lazy
from ..sensing.conditioning import balance, keep_rows, normalise
from ..sensing.design import Design
from ..sensing.fourier import FourierMatrix, HalfSpectrum
from ..sensing.matrix import Matrix
from ..sensing.traits import Traits
from ..solvers.core.detector import Readings
from ..solvers.core.problem import Answer
from . import units
from .inputs import Measurements, offered_guess

_MOST_NAMED = 30  # columns in one warning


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
    fit_offset: bool | Literal["auto"] = False
    real: bool = False
    positive: bool = False
    support: Array | None = None
    max_time: float = math.inf
    feature_names: Array | None = None

    def names_of(self, columns: Sequence[int]) -> str:
        """List columns of X for the user, by name if they have names."""
        names = self.feature_names
        listed = [str(one) if names is None else repr(str(names[one])) for one in columns]
        if len(listed) > _MOST_NAMED:
            listed[_MOST_NAMED:] = [f"{len(listed) - _MOST_NAMED} more"]
        return " and ".join(filter(None, [", ".join(listed[:-1]), *listed[-1:]]))

    def coef_dtype(self, matrix: Matrix) -> np.dtype:
        return real_dtype(matrix.dtype) if self.real else matrix.dtype


class Block(NamedTuple):
    """Some targets of one group, in the solvers' terms."""

    design: Design
    readings: Readings
    #: The intensity that was taken off each target before its dark level is fitted.
    floor: Array

    @property
    def lit(self) -> Array:
        """The rows of the targets that have any light in them."""
        return np.flatnonzero((self.readings.unit > 0) & self.design.live.any())

    def intercepts(self, rows: list[int], answers: list[Answer]) -> Array:
        """Return the dark levels of these rows' answers, in the user's units."""
        if not self.readings.fit_dark:
            return np.zeros(len(answers))
        dark = np.array([answer.score.dark for answer in answers])
        return self.floor[rows] + dark * self.readings.unit[rows] ** 2

    def scaled(self, guesses: Array, rows: list[int]) -> Array:
        """Return guesses for these rows in the solvers' units, with the phase that they need."""
        design, unit = self.design, self.readings.unit[rows, None]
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


class Group(NamedTuple):
    """Targets that were measured on the same rows, and what is learnt about X there."""

    targets: Array
    traits: Traits
    #: X as the user gave it.
    matrix: Matrix
    settings: Settings

    def read(self, y: Measurements) -> Block:
        """Normalise some of its targets, which have been loaded."""
        design, settings, values = self.traits.design, self.settings, y.values
        if isinstance(design.matrix, HalfSpectrum):
            values = _folded(design.matrix, y)[0]
        readings, floor = units.read(
            *units.intensities(values, settings.measurement),
            design,
            tuned=settings.tuned,
            outliers=bool(design.live.any()) and not self.traits.spiky,
            fit_dark=settings.fit_intercept,
        )
        return Block(design, readings, floor)

    def offered(self, y: Measurements, block: Block, rows: list[int]) -> Array | None:
        """Return the guess that X offers for these rows, if it does, in the solvers' units."""
        if not self.matrix.offers_guess:
            return None
        values, unit = units.intensities(y.values[rows], self.settings.measurement)
        light = values * unit[:, None] ** 2 - block.floor[rows, None]
        if y.measured is not None:
            light = np.ma.array(light, mask=~y.measured[rows])
        return block.scaled(np.array([offered_guess(self.matrix.data, one) for one in light]), rows)


def _folded(matrix: HalfSpectrum, y: Measurements) -> tuple[Array, Array | None]:
    return matrix.fold(
        y.values, np.ones(y.values.shape, bool) if y.measured is None else y.measured
    )


class Groups:
    """The sets of targets that share their measured rows. Each is normalised when it is made."""

    def __init__(self, matrix: Matrix, y: Measurements, settings: Settings) -> None:
        self.matrix, self.y, self.settings = matrix, y, settings
        self.targets = units.mask_groups(y.measured, len(y.values))

    @lazy
    def _whole(self) -> Design:
        matrix, settings = self.matrix, self.settings
        symmetric = settings.real and settings.fit_offset is not True
        if symmetric and settings.tuned and isinstance(matrix, FourierMatrix):
            matrix = HalfSpectrum(matrix.data)
        real = settings.real or matrix.real_only
        return replace(
            normalise(matrix), real=real, positive=settings.positive, support=settings.support
        )

    def make(self, number: int) -> Group:
        design, targets, settings = self._whole, self.targets[number], self.settings
        measured = None if self.y.measured is None else self.y.measured[targets[:1]]
        if isinstance(design.matrix, HalfSpectrum):
            measured = _folded(design.matrix, self.y.of(targets[:1]))[1]
        if measured is not None:
            design = keep_rows(design, measured[0])
        design = balance(design) if settings.tuned else design
        offset = settings.fit_offset
        if offset == "auto" and isinstance(self.matrix, FourierMatrix):
            offset = False  # a constant spectrum is one entry of the signal
        traits = Traits(design, settings.signal_shape, len(targets), offset)
        return Group(targets, traits, self.matrix, settings)
