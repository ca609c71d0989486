"""The normalised X of some targets, which reads their y and converts their estimates."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._data.design.matrix import Matrix
from ..._data.design.rounding import rounding_level
from ..._data.design.setup import Setup
from ..._data.inputs.settings import Settings
from ..._data.inputs.validation import RawMeasurements, first_guess_of
from ..._utils import Array, rms
from ...sensing._fourier import HalfSpectrum
from ..law.detector import Measurements, Weights
from ..records.candidate import Candidate
from .values import folded, intensities, normalised, reported_coefficients


class PlainRows(NamedTuple):
    """The measured rows of X as they are, and their weights at a mean of 1."""

    setup: Setup
    weights: Array

    def values_of(self, y: RawMeasurements) -> Array:
        """Return the values of some loaded targets in these rows."""
        return self.setup.design.in_rows(y.values)


@dataclass(frozen=True, eq=False)
class MeasurementModel:
    """The normalised X of targets that were measured on the same rows, and the units of their y."""

    targets: Array
    setup: Setup
    #: X as the user gave it.
    matrix: Matrix
    settings: Settings
    #: Those of the rows in use.
    weights: Weights | None = None
    #: The same X with no row scaled or left out, if the estimator searches the ranks of y.
    plain: PlainRows | None = None

    def read(self, y: RawMeasurements) -> Measurements:
        """Return some of its targets, which have been loaded, in normalised units."""
        design, settings = self.setup.design, self.settings
        if isinstance(design.matrix, HalfSpectrum):
            y = folded(design.matrix, y)
        return normalised(
            *intensities(y.values, settings.is_amplitude),
            design,
            refine=settings.refine,
            may_have_outliers=bool(design.active.any())
            and not self.setup.statistics.is_heavy_tailed,
            fit_intercept=settings.fit_intercept,
            weights=self.weights,
        )

    def scaled(self, guesses: Array, measurements: Measurements) -> Array:
        """Return a guess for each target in normalised units, with the phase that it needs."""
        design = self.setup.design
        peak = np.maximum(abs(guesses).max(axis=1, keepdims=True), np.finfo(float).tiny)
        guesses = guesses / peak
        if design.entry_dof == 1 and guesses.dtype.kind == "c":
            angle = np.angle((guesses**2).sum(axis=1, keepdims=True))
            guesses = (guesses * np.exp(-0.5j * angle)).real
        if design.positive:
            guesses = np.maximum(guesses * np.sign(guesses.sum(axis=1, keepdims=True)), 0)
        # A signal's norm is near 1 here. A guess far from that is taken for its direction alone.
        signals = guesses / np.where(design.active, design.column_gain, np.inf)
        norm = rms(signals)[:, None] * design.shape[1] ** 0.5
        size = norm * peak / measurements.unit[:, None]
        return guesses * np.where((size > 0.1) & (size < 10), size, 1) / np.where(norm > 0, norm, 1)

    def first_guess(self, y: RawMeasurements, measurements: Measurements) -> Array:
        """Return ``X.first_guess`` for the one target of y, in normalised units."""
        values, unit = intensities(y.values, self.settings.is_amplitude)
        light = (values * unit**2 - measurements.subtracted)[0]
        if y.measured is not None:
            light = np.ma.array(light, mask=~y.measured[0])
        return self.scaled(first_guess_of(self.matrix.data, light)[None], measurements)[0]

    def in_user_units(
        self, measurements: Measurements, candidates: list[Candidate]
    ) -> tuple[Array, Array, Array]:
        """Return the coefficients, the offset and the dark level of each target's candidate."""
        dtype = self.settings.coef_dtype(self.matrix)
        unit = measurements.unit
        dark = np.array([candidate.score.dark for candidate in candidates])
        intercepts = np.zeros_like(unit)
        if measurements.fit_intercept:
            intercepts = measurements.subtracted + dark * unit**2
        return *reported_coefficients(
            list(map(self._unshifted, candidates)), unit, dtype
        ), intercepts

    def _unshifted(self, candidate: Candidate) -> Candidate:
        """Return a candidate with the offset that it has beside X as the user gave it."""
        design = self.setup.design
        change = design.matrix.offset_change(candidate.coef).item()
        if not change:
            return candidate
        offset = candidate.offset - change
        cancels = candidate.score.is_exact and abs(offset) < 100 * rounding_level(design)
        return candidate._replace(offset=0.0 if cancels else offset)

    def in_normalised_units(
        self, measurements: Measurements, coef: Array, offset: complex
    ) -> Candidate:
        """Return one target's coefficients and offset, as the user has them, as a candidate."""
        design = self.setup.design
        unit = float(measurements.unit[0]) or math.inf
        coef = (coef.real if design.real else coef) * design.active / unit
        return Candidate(coef=coef, offset=offset / unit + design.matrix.offset_change(coef).item())
