"""Convert between the user's units and normalised ones.

In those, y has mean 1 and each column of X has mean square 1. Targets that were measured on the
same rows share one normalised X.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ._design.conditioning import balance, count_sampled_rows, keep_rows, normalise, weigh
from ._design.design import Design, most_entries
from ._design.duplicates import without_duplicates
from ._design.matrix import Matrix
from ._design.rounding import rounding_level
from ._design.setup import Setup
from ._design.shifted import with_narrow_columns_shifted
from ._inputs.settings import Settings
from ._inputs.validation import RawMeasurements, first_guess_of
from ._inputs.weights import amplitude_weights, typical_large
from ._law.detector import Frames, Measurements, Weights, beyond_saturation, find_saturated
from ._law.link import LinkLaw
from ._law.shape import without_spikes
from ._law.square import SquareLaw
from ._records.candidate import Candidate
from ._utils import Array, amplitude_of, lazy, percentile, phase, real_dtype, rms, row_energy
from .sensing._fourier import FourierMatrix, HalfSpectrum

_DARKEST = 0.02  # the share of y that is first taken to lie below the dark level
# Entries this close to the largest count as tied with it. Rounding stays far below, and so does
# the noise of a good measurement.
_TIED = 0.999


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
    #: The same X and targets under a link, if the estimator searches their ranks.
    linked: "LinkModel | None" = None

    def read(self, y: RawMeasurements) -> Measurements:
        """Normalise some of its targets, which have been loaded."""
        design, settings = self.setup.design, self.settings
        if isinstance(design.matrix, HalfSpectrum):
            y = _folded(design.matrix, y)
        return _normalised(
            *intensities(y.values, settings.measurement),
            design,
            tuned=settings.tuned,
            outliers=bool(design.active.any()) and not self.setup.statistics.is_heavy_tailed,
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
        signals = guesses / np.where(design.active, design.gain, np.inf)
        norm = rms(signals)[:, None] * design.shape[1] ** 0.5
        size = norm * peak / measurements.unit[:, None]
        return guesses * np.where((size > 0.1) & (size < 10), size, 1) / np.where(norm > 0, norm, 1)

    def first_guess(self, y: RawMeasurements, measurements: Measurements) -> Array:
        """Return ``X.first_guess`` for the one target of y, in normalised units."""
        values, unit = intensities(y.values, self.settings.measurement)
        light = (values * unit**2 - measurements.subtracted)[0]
        if y.measured is not None:
            light = np.ma.array(light, mask=~y.measured[0])
        return self.scaled(first_guess_of(self.matrix.data, light)[None], measurements)[0]

    def in_user_units(
        self, measurements: Measurements, candidates: list[Candidate]
    ) -> tuple[Array, Array, Array]:
        """Return the coefficients, the offset and the dark level of each target's candidate."""
        dtype, unit = self.settings.coef_dtype(self.matrix), measurements.unit
        dark = np.array([candidate.score.dark for candidate in candidates])
        intercepts = (
            measurements.subtracted + dark * unit**2 if measurements.fit_intercept else 0 * unit
        )
        return *_coefficients(list(map(self._unshifted, candidates)), unit, dtype), intercepts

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
        design, unit = self.setup.design, float(measurements.unit[0]) or math.inf
        coef = (coef.real if design.real else coef) * design.active / unit
        return Candidate(coef=coef, offset=offset / unit + design.matrix.offset_change(coef).item())


class LinkModel(MeasurementModel):
    """The model under a link. No row of X is scaled or left out, and y is standardised."""

    def read(self, y: RawMeasurements) -> Measurements:
        """Return y at mean 0 and variance 1, with the unit that gives ``coef_`` its scale."""
        design = self.setup.design
        values = y.values if design.rows is None else y.values[:, design.rows]
        weights = None if self.weights is None else self.weights.importance.astype(float)
        peak = np.maximum(abs(values).max(axis=1), np.finfo(float).tiny)
        values = values / peak[:, None]
        means = np.average(values, axis=1, weights=weights)
        deviations = np.sqrt(np.average((values - means[:, None]) ** 2, axis=1, weights=weights))
        deviations = np.where(np.ptp(values, axis=1) > 0, deviations, 1)
        if self.settings.measurement == "amplitude":
            unit = peak * np.sqrt(np.average(values**2, axis=1, weights=weights))
        else:
            unit = np.sqrt(peak * np.average(abs(values), axis=1, weights=weights))
        standardised = (values - means[:, None]) / deviations[:, None]
        return Measurements(
            y=standardised.astype(real_dtype(design.dtype), copy=False),
            unit=unit,
            law_type=LinkLaw,
            subtracted=means * peak,
            weights=self.weights,
            y_unit=deviations * peak,
        )


def _folded(matrix: HalfSpectrum, y: RawMeasurements) -> RawMeasurements:
    """Return y with one value for each pair of pixels. Its weights are the first target's."""
    measured = np.ones(y.values.shape, bool) if y.measured is None else y.measured
    values, totals = matrix.fold(y.values, measured if y.weights is None else measured * y.weights)
    weights = None if y.weights is None else totals[0] / matrix.pixels
    return y._replace(values=values, measured=totals > 0, weights=weights)


class MeasurementModels:
    """The measurement model of each set of targets, which is made when it is needed."""

    def __init__(self, matrix: Matrix, y: RawMeasurements, settings: Settings) -> None:
        self.matrix, self.y, self.settings = matrix, y, settings
        self.targets = mask_groups(y.measured, len(y.values))

    @lazy
    def _whole(self) -> Design:
        matrix, settings = self.matrix, self.settings
        if settings.fit_link is not None and count_sampled_rows(matrix.shape) is not None:
            matrix = matrix.without_copy()  # Solvers see only a sample of its rows.
        symmetric = settings.real and settings.fit_offset is not True
        if symmetric and settings.tuned and isinstance(matrix, FourierMatrix):
            matrix = HalfSpectrum(matrix.data)
        if settings.shifts_columns and settings.fit_offset:
            matrix = with_narrow_columns_shifted(matrix)
        return replace(
            normalise(matrix),
            real=settings.real or matrix.real_only,
            positive=settings.positive,
            support=settings.support,
            groups=settings.groups,
        )

    def make(self, number: int) -> MeasurementModel:
        design, targets, settings = self._whole, self.targets[number], self.settings
        y = self.y.of(targets[:1])
        if isinstance(design.matrix, HalfSpectrum):
            y = _folded(design.matrix, y)
        if y.measured is not None:
            design = keep_rows(design, y.measured[0])
        design = without_wide_groups(design)
        unbalanced = design = without_duplicates(design) if settings.tuned else design
        if settings.tuned:
            design = balance(design)
        offset = settings.fit_offset
        if offset == "auto" and isinstance(self.matrix, FourierMatrix):
            offset = False  # a constant spectrum is one entry of the signal
        shared = settings.shared_support and len(targets) > 1
        is_tall = settings.fit_link is not None and count_sampled_rows(unbalanced.shape) is not None
        setup = Setup(
            design=design,
            signal_shape=settings.signal_shape,
            n_targets=len(targets),
            fit_offset=offset,
            shared_support=shared,
            is_tall=is_tall,
        )
        model = MeasurementModel(
            targets=targets, setup=setup, matrix=self.matrix, settings=settings
        )
        if not setup.design.n_active:
            return model
        if settings.fit_link is not None:
            linked = _under_link(model, unbalanced, y.weights)
            model = MeasurementModel(
                targets=targets, setup=setup, matrix=self.matrix, settings=settings, linked=linked
            )
        return model if y.weights is None else _weighted(model, y)


def _under_link(model: MeasurementModel, design: Design, weights: Array | None) -> LinkModel:
    """Return the model of a link on this design. Its field has an offset, unless none may."""
    settings, row_weights = model.settings, None
    setup = Setup(
        design=design,
        signal_shape=settings.signal_shape,
        n_targets=len(model.targets),
        fit_offset=bool(settings.fit_offset),
        shared_support=model.setup.shared_support,
        is_tall=model.setup.is_tall,
    )
    if weights is not None:
        weights = weights if design.rows is None else weights[design.rows]
        weights = (weights / weights.mean()).astype(np.float32)
        row_weights = Weights(given=weights, importance=weights, scales=weights)
    return LinkModel(
        targets=model.targets,
        setup=setup,
        matrix=model.matrix,
        settings=settings,
        weights=row_weights,
    )


def _weighted(model: MeasurementModel, y: RawMeasurements) -> MeasurementModel:
    """Scale the rows by their weights, so that solvers heed those too. y is the first target's."""
    assert y.weights is not None
    plain, settings = model.setup, model.settings
    rows = slice(None) if plain.design.rows is None else plain.design.rows
    if not np.ptp(weights := y.weights[rows]):
        return model
    if settings.tuned:
        first = intensities(y.values, settings.measurement)[0][0, rows]
        importance = amplitude_weights(weights, first)
        scales = np.minimum(importance, typical_large(importance))
    else:
        importance = scales = weights ** (2 / settings.loss_degree)
    importance, scales = importance / importance.mean(), scales / scales.mean()
    setup = replace(plain, design=weigh(plain.design, scales), unweighted=plain.design)
    parts = (part.astype(np.float32) for part in (weights, importance, scales))
    return replace(model, setup=setup, weights=Weights(*parts))


def without_wide_groups(design: Design) -> Design:
    """Switch off each group that no support could hold, unless it is forced or none is left."""
    groups = design.groups
    if groups.labels is None:
        return design
    is_wide = groups.sums(design.active) > most_entries(design)
    is_wide[groups.forced] = False
    gain = design.gain * ~groups.columns_of(is_wide)
    return replace(design, gain=gain) if is_wide.any() and gain.any() else design


def amplitudes(y: Array, measurement: str) -> Array:
    """Return the measured moduli. Noise can make y negative; that counts as 0."""
    return np.maximum(y, 0) if measurement == "amplitude" else amplitude_of(y)


def intensities(y: Array, measurement: str) -> tuple[Array, Array]:
    """Return each row of y as intensities of at most 1, and the modulus that 1 stands for."""
    peak = np.maximum(abs(y).max(axis=1), np.finfo(float).tiny)
    y = y / peak[:, None]
    return (y * abs(y), peak) if measurement == "amplitude" else (y, np.sqrt(peak))


def mask_groups(measured: Array | None, count: int) -> list[Array]:
    """Return the sets of targets that were measured on the same rows."""
    if measured is None:
        return [np.arange(count)]
    groups: dict[bytes, list[int]] = {}
    for target, rows in enumerate(measured):
        groups.setdefault(np.packbits(rows).tobytes(), []).append(target)
    return [np.array(targets) for targets in groups.values()]


def _normalised(
    y: Array,
    unit: Array,
    design: Design,
    *,
    tuned: bool,
    outliers: bool,
    fit_intercept: bool,
    weights: Weights | None,
) -> Measurements:
    """Return the rows in use as measurements of mean 1.

    Only a ``tuned`` method gets the model of the detector.
    """
    matrix, rows = design.matrix, slice(None) if design.rows is None else design.rows
    y, floor, frames = y[:, rows], np.zeros(len(y)), matrix.frames() if tuned else None
    saturated = find_saturated(y) if tuned else None
    if fit_intercept:
        floor = percentile(y, _DARKEST)[:, 0]
        y = y - floor[:, None]
    boost = None if design.row_gain is None else design.row_gain.astype(float) ** 2
    if isinstance(matrix, HalfSpectrum):
        boost = matrix.pixels[rows] * (1 if boost is None else boost)
    y = y if boost is None else y * boost
    light = np.maximum(y if saturated is None else beyond_saturation(y, saturated), 0)
    level = (without_spikes(light) if tuned and outliers else light).mean(axis=1)
    dtype = real_dtype(design.dtype)
    return Measurements(
        y=np.maximum(y / np.where(level > 0, level, 1)[:, None], -1e6).astype(dtype, copy=False),
        unit=unit * np.sqrt(level),
        law_type=SquareLaw,
        saturated=saturated,
        row_size=None if boost is None else (1 / boost).astype(dtype),
        frames=None if frames is None else Frames(frames[rows]),
        fit_intercept=fit_intercept,
        may_have_outliers=outliers,
        subtracted=floor * unit**2 if fit_intercept else floor,
        weights=weights,
    )


def _coefficients(candidates: list[Candidate], unit: Array, dtype: np.dtype) -> tuple[Array, Array]:
    """Return coefficients and offsets in the user's units, and in the phase that ``coef_`` has.

    That makes the first of the largest coefficients real and positive.
    """
    coef = np.array([candidate.coef for candidate in candidates]) * unit[:, None]
    sizes = abs(coef)
    if not (sizes <= np.finfo(dtype).max).all():
        raise ValueError(
            f"The signal is too large for {dtype}: rescale X or y, or use double precision."
        )
    rows, top = np.arange(len(coef)), (sizes >= _TIED * sizes.max(axis=1)[:, None]).argmax(axis=1)
    peak = coef[rows, top]
    coef *= phase(peak).conj()[:, None]
    coef[rows, top] = abs(peak)
    offsets = np.array([candidate.offset for candidate in candidates]) * unit * phase(peak).conj()
    return (coef + 0.0).astype(dtype, copy=False), offsets + 0.0  # which clears negative zeros


def relative_residual(predicted: Array, y: RawMeasurements, measurement: str) -> Array:
    """Return the weighted distance of each row from its amplitudes, over their norm; 0 if dark."""
    measured = amplitudes(y.values, measurement)
    if y.weights is not None:
        predicted, measured = predicted * y.weights**0.5, measured * y.weights**0.5
    peak = np.maximum(measured.max(axis=1, keepdims=True), np.finfo(float).tiny)
    gap = (predicted - measured) / peak
    size = row_energy(gap if y.measured is None else gap * y.measured)
    return np.sqrt(size / np.maximum(row_energy(measured / peak), 1))
