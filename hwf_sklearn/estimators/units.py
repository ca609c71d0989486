"""Between the user's units and the solvers', where y has mean 1 and columns mean square 1."""

import numpy as np

from .._arrays import Array, abs2, amplitude_of, phase, real_dtype, row_energy
from ..sensing.design import Design
from ..sensing.fourier import HalfSpectrum
from ..solvers.core.detector import Frames, Readings, find_saturated
from ..solvers.core.noise import percentile, without_spikes
from ..solvers.core.problem import Answer

_DARKEST = 0.02  # the share of y that is first taken to lie below the dark level
# Entries this close to the largest count as tied with it. Rounding stays far below, and so does
# the noise of a good measurement.
_TIED = 0.999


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


def read(
    y: Array, unit: Array, design: Design, *, tuned: bool, outliers: bool, fit_dark: bool
) -> tuple[Readings, Array]:
    """Return the rows in use as readings of mean 1, and the floor that was taken off each target.

    Only a ``tuned`` method gets the model of the detector.
    """
    matrix, rows = design.matrix, slice(None) if design.rows is None else design.rows
    y, floor, frames = y[:, rows], np.zeros(len(y)), matrix.frames() if tuned else None
    saturated = find_saturated(y) if tuned else None
    if fit_dark:
        floor = percentile(y, _DARKEST)[:, 0]
        y = y - floor[:, None]
    boost = None if design.row_gain is None else design.row_gain.astype(float) ** 2
    if isinstance(matrix, HalfSpectrum):
        boost = matrix.pixels[rows] * (1 if boost is None else boost)
    y = y if boost is None else y * boost
    light = np.maximum(Readings(y, unit, saturated).expected(), 0)
    level = (without_spikes(light) if tuned and outliers else light).mean(axis=1)
    dtype = real_dtype(design.dtype)
    readings = Readings(
        np.maximum(y / np.where(level > 0, level, 1)[:, None], -1e6).astype(dtype, copy=False),
        unit * np.sqrt(level),
        saturated,
        row_size=None if boost is None else (1 / boost).astype(dtype),
        frames=None if frames is None else Frames(frames[rows]),
        fit_dark=fit_dark,
        outliers=outliers,
    )
    return readings, floor * unit**2 if fit_dark else floor


def to_coefficients(answers: list[Answer], unit: Array, dtype: np.dtype) -> tuple[Array, Array]:
    """Return coefficients and offsets in the user's units, and in the phase that ``coef_`` has.

    That makes the first of the largest coefficients real and positive.
    """
    coef = np.array([answer.coef for answer in answers]) * unit[:, None]
    sizes = abs(coef)
    if not (sizes <= np.finfo(dtype).max).all():
        raise ValueError(
            f"The signal is too large for {dtype}: rescale X or y, or use double precision."
        )
    rows, top = np.arange(len(coef)), (sizes >= _TIED * sizes.max(axis=1)[:, None]).argmax(axis=1)
    peak = coef[rows, top]
    coef *= phase(peak).conj()[:, None]
    coef[rows, top] = abs(peak)
    offsets = np.array([answer.offset for answer in answers]) * unit * phase(peak).conj()
    return (coef + 0.0).astype(dtype, copy=False), offsets + 0.0  # which clears negative zeros


def relative_residual(predicted: Array, measured: Array, kept: Array | None) -> Array:
    """Return ``norm(predicted - measured) / norm(measured)`` over ``kept``; 0 for a dark row."""
    peak = np.maximum(measured.max(axis=1, keepdims=True), np.finfo(float).tiny)
    gap = (predicted - measured) / peak
    size = row_energy(gap if kept is None else gap * kept)
    return np.sqrt(size / np.maximum(row_energy(measured / peak), 1))


def detector_values(fields: Array, offsets: Array, intercept: Array, measurement: str) -> Array:
    """Return what the detector reads for each row of ``X @ coef``."""
    if offsets.any():
        kind = np.complex64 if offsets.dtype.kind == "c" else np.float32
        fields = fields + offsets.astype(np.result_type(fields, kind))[:, None]
    if not intercept.any():
        return abs(fields) if measurement == "amplitude" else abs2(fields)
    values = abs2(fields)
    values += intercept[:, None]
    return amplitude_of(values) if measurement == "amplitude" else values
