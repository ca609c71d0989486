"""The values of y as intensities or amplitudes, and those of a signal as the user gets them."""

import numpy as np

from ..._data.design.design import Design
from ..._data.inputs.validation import RawMeasurements
from ..._data.shape import without_spikes
from ..._utils import Array, amplitude_of, percentile, phase, real_dtype, row_energy
from ...sensing._fourier import HalfSpectrum
from ..law.detector import Frames, Measurements, Weights, beyond_saturation, find_saturated
from ..law.square import SquareLaw
from ..records.candidate import Candidate

# This share of y is first taken to lie below the dark level.
_DARKEST = 0.02
# Entries this close to the largest count as tied with it. Rounding stays far below, and so does
# the noise of a good measurement.
_TIED = 0.999


def amplitudes(y: Array, is_amplitude: bool) -> Array:
    """Return the measured moduli. Noise can make y negative; that counts as 0."""
    return np.maximum(y, 0) if is_amplitude else amplitude_of(y)


def intensities(y: Array, is_amplitude: bool) -> tuple[Array, Array]:
    """Return each row of y as intensities of at most 1, and the modulus that 1 stands for."""
    peak = np.maximum(abs(y).max(axis=1), np.finfo(float).tiny)
    y = y / peak[:, None]
    return (y * abs(y), peak) if is_amplitude else (y, np.sqrt(peak))


def folded(matrix: HalfSpectrum, y: RawMeasurements) -> RawMeasurements:
    """Return y with one value for each pair of pixels. Its weights are the first target's."""
    measured = np.ones(y.values.shape, bool) if y.measured is None else y.measured
    values, totals = matrix.fold(y.values, measured if y.weights is None else measured * y.weights)
    weights = None if y.weights is None else totals[0] / matrix.pixels
    return y._replace(values=values, measured=totals > 0, weights=weights)


def normalised(
    y: Array,
    unit: Array,
    design: Design,
    *,
    refine: bool,
    may_have_outliers: bool,
    fit_intercept: bool,
    weights: Weights | None,
) -> Measurements:
    """Return the rows in use as measurements of mean 1.

    Only a ``refine`` method gets the model of the detector.
    """
    matrix = design.matrix
    y, subtracted = design.in_rows(y), np.zeros(len(y))
    frames = matrix.frames() if refine else None
    saturated = find_saturated(y) if refine else None
    if fit_intercept:
        subtracted = percentile(y, _DARKEST)[:, 0]
        y = y - subtracted[:, None]
    boost = None if design.row_gain is None else design.row_gain.astype(float) ** 2
    if isinstance(matrix, HalfSpectrum):
        boost = design.in_rows(matrix.pixels) * (1 if boost is None else boost)
    y = y if boost is None else y * boost
    light = np.maximum(y if saturated is None else beyond_saturation(y, saturated), 0)
    if refine and may_have_outliers:
        light = without_spikes(light, None if weights is None else weights.scales)
    level = light.mean(axis=1)
    dtype = real_dtype(design.dtype)
    return Measurements(
        y=np.maximum(y / np.where(level > 0, level, 1)[:, None], -1e6).astype(dtype, copy=False),
        unit=unit * np.sqrt(level),
        law_type=SquareLaw,
        saturated=saturated,
        row_size=None if boost is None else (1 / boost).astype(dtype),
        frames=None if frames is None else Frames(design.in_rows(frames)),
        fit_intercept=fit_intercept,
        may_have_outliers=may_have_outliers,
        subtracted=subtracted * unit**2 if fit_intercept else subtracted,
        weights=weights,
    )


def reported_coefficients(
    candidates: list[Candidate], unit: Array, dtype: np.dtype
) -> tuple[Array, Array]:
    """Return coefficients and offsets in the user's units, and in the phase that ``coef_`` has.

    That makes the first of the largest coefficients real and positive.
    """
    coef = np.array([candidate.coef for candidate in candidates]) * unit[:, None]
    sizes = abs(coef)
    if not (sizes <= np.finfo(dtype).max).all():
        raise ValueError(
            f"The signal is too large for {dtype}: rescale X or y, or use double precision."
        )
    rows = np.arange(len(coef))
    top = (sizes >= _TIED * sizes.max(axis=1)[:, None]).argmax(axis=1)
    peak = coef[rows, top]
    coef *= phase(peak).conj()[:, None]
    coef[rows, top] = abs(peak)
    offsets = np.array([candidate.offset for candidate in candidates]) * unit * phase(peak).conj()
    return (coef + 0.0).astype(dtype, copy=False), offsets + 0.0  # which clears negative zeros


def relative_residual(predicted: Array, y: RawMeasurements, is_amplitude: bool) -> Array:
    """Return the weighted distance of each row from its amplitudes, over their norm; 0 if dark."""
    measured = amplitudes(y.values, is_amplitude)
    if y.weights is not None:
        predicted = predicted * y.weights**0.5
        measured = measured * y.weights**0.5
    peak = np.maximum(measured.max(axis=1, keepdims=True), np.finfo(float).tiny)
    gap = (predicted - measured) / peak
    size = row_energy(gap if y.measured is None else gap * y.measured)
    return np.sqrt(size / np.maximum(row_energy(measured / peak), 1))
