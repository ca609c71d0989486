"""The angular spectrum of scalar light, and the checks of an instrument's physical parameters."""

import math
from numbers import Real
from typing import Any

import numpy as np
from scipy import fft

from .._memory import require_memory
from .._utils import Array, as_shape

_ROUNDING = 1 + 1e-9  # a frequency that is meant to lie on a limit is within it


def as_plane(value: Any, name: str) -> tuple[int, ...]:
    """Return the shape of a picture. Raises ``ValueError`` for all else."""
    if len(shape := as_shape(value, name)) != 2:
        raise ValueError(f"{name} must have two axes, (rows, columns), got {value!r}.")
    return shape


def as_positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise ValueError(f"{name} must be a finite number above 0, got {value!r}.")
    return float(value)


def as_table(values: Any, name: str, row: tuple[int, ...], plane: tuple[int, ...]) -> Array:
    """Return real numbers with one ``row`` for each frame, if frames of ``plane`` fit in memory."""
    wanted = f"{name} must be finite real numbers of shape (n_frames,{' 2' if row else ''})"
    try:
        table = np.array(values, ndmin=1 + len(row))
    except ValueError as error:
        raise ValueError(f"{wanted}, but its rows differ in length.") from error
    if table.dtype.kind not in "iuf" or table.shape[1:] != row or table.size == 0:
        raise ValueError(f"{wanted}, got {table.dtype} of shape {np.shape(values)}.")
    if not np.isfinite(table).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    require_memory(64.0 * len(table) * math.prod(plane), f"{len(table)} frames of {plane}")
    return table.astype(float)


def as_aperture(na: Any, wavelength: float, pixel_size: float) -> float:
    """Return a numerical aperture that these pixels sample."""
    if (na := as_positive(na, "na")) > 1:
        raise ValueError(
            f"na={na:g} is above 1. In a medium, divide both na and wavelength by its refractive "
            "index."
        )
    if is_beyond(na, limit := wavelength / (2 * pixel_size)):
        raise ValueError(
            f"na={na:g} is beyond what the grid samples, wavelength / (2 pixel_size) = {limit:g}. "
            "pixel_size is that of a pixel as seen in the sample, in the unit of wavelength."
        )
    return na


def is_beyond(sine: Any, limit: float) -> Any:
    return sine > _ROUNDING * limit


def sines_of(shape: tuple[int, ...], wavelength: float, pixel_size: float) -> Array:
    """Return the sine of the angle at which each term of a picture's FFT leaves the axis."""
    return np.hypot(*np.ix_(*(fft.fftfreq(side, pixel_size / wavelength) for side in shape)))


def transfer(sines: Array, distances: Array | float, wavelength: float) -> Array:
    """Return what each distance multiplies each plane wave by, less the phase on the axis."""
    lag = sines**2 / (1 + np.sqrt(np.maximum(1 - sines**2, 0)))  # 1 - cosine, with no cancellation
    phases = np.multiply.outer(-2 * np.pi * distances / wavelength, lag)
    return np.exp(1j * phases) * ~is_beyond(sines, 1)
