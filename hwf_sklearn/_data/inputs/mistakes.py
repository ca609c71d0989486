"""Mistakes that show in X and y before any solver runs, such as a pattern that is off centre."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._utils import Array, amplitude_of
from ...sensing import CodedDiffraction
from ...sensing._fourier import FourierMatrix
from ...sensing._instrument import InstrumentMatrix
from ...sensing._optics import ImagingMatrix
from ..design.matrix import Matrix
from ..design.operator import detector_shape_of
from ..shape import has_few_values
from .validation import RawMeasurements

# The largest values of the integer types of detectors.
_TYPE_LIMITS = [2.0**bits - 1 for bits in (8, 15, 16, 24, 31, 32, 63, 64)]
# A detector has this many codes at most, for gaps and for kinds of bad pixel.
_FLAG_VALUES = 3
# A line of a detector has at least this many pixels.
_SHORTEST_LINE = 8

_CENTRED = (
    "The patterns look centred, with zero frequency in the middle, as a camera records them: "
    "pass centered=True to the operator."
)


class Mistake(NamedTuple):
    """What is wrong with one target, in words for the user."""

    text: str
    #: Whether it makes any estimate wrong, and whether no solver would find one.
    spoils: bool = False
    hopeless: bool = False


def find_mistakes(matrix: Matrix, y: RawMeasurements, real: bool) -> dict[int, Mistake]:
    """Return the mistake of each target that has one."""
    everything = np.broadcast_to(True, y.values.shape)
    targets = zip(y.values, everything if y.measured is None else y.measured, strict=True)
    faults = (_mistake(matrix, values, measured, real) for values, measured in targets)
    return {target: fault for target, fault in enumerate(faults) if fault}


def _mistake(matrix: Matrix, values: Array, measured: Array, real: bool) -> Mistake | None:
    """Return one target's mistake, if it has one."""
    codes = [int(code) for code in _gap_codes(values, measured, detector_shape_of(matrix.data))]
    # A table's y of few values is a label or a rating, whatever its signs.
    if codes and not (matrix.stored and has_few_values(values)):
        return Mistake(
            text=f"y holds {' and '.join(map(str, codes))}, as detectors mark gaps and bad pixels. "
            f"They are no measurements, so mask them: np.ma.masked_where(np.isin(y, {codes}), y)."
        )
    if _looks_centred(matrix, values):
        return Mistake(text=_CENTRED, spoils=True)
    if not (real and isinstance(matrix, FourierMatrix)):
        return None
    displacement = _displacement(matrix, values, measured)
    if not displacement.any():
        return None
    return Mistake(
        text=_off_centre(matrix, displacement), hopeless=bool(abs(displacement).max() >= 1)
    )


def other_interpretations(matrix: Matrix, y: RawMeasurements) -> str:
    """Return how input that could have meant two things was read, for a warning."""
    notes = []
    if y.ambiguous:
        notes.append(
            "The last axis of y was read as the targets. If y is a series of exposures with time "
            "first, pass np.moveaxis(y, 0, -1)."
        )
    if matrix.real_only and getattr(matrix.data, "clinear", True) is not False:
        notes.append(
            "X.rmatvec is the adjoint of X.matvec for real signals only, so the signal was taken "
            "to be real. For a complex one, it must apply the whole conjugate transpose."
        )
    masks: Array = matrix.data.masks if isinstance(matrix.data, CodedDiffraction) else np.empty(0)
    if masks.ndim == 2 and len(masks) >= min(_SHORTEST_LINE, masks.shape[1] / 2):
        notes.append(
            f"The masks, of shape {masks.shape}, were read as {len(masks)} masks of a 1-D signal. "
            "For one 2-D mask, pass mask[None]."
        )
    return " ".join(notes)


def _gap_codes(values: Array, measured: Array, detector: tuple[int, ...] | None) -> list[float]:
    """Return the values that stand for no measurement: negative counts, or a type's largest."""
    low = values.min()
    top = values.max()
    near_top = [limit for limit in _TYPE_LIMITS if limit >= top and limit - top < _FLAG_VALUES]
    codes = []
    if low < 0 and low == round(low):
        negative = values < 0
        distinct = np.unique(values[negative])
        # Noise that reaches below 0 also gives more zeros, and fills no line of the detector.
        count = negative.sum()
        zeros = np.count_nonzero(measured & (abs(values) < 0.5))
        stands_out = count > zeros + 3 * (count + zeros) ** 0.5 or _has_line(negative, detector)
        few = len(distinct) <= _FLAG_VALUES and count < 0.9 * measured.sum()
        if few and (distinct == distinct.round()).all() and stands_out:
            codes += distinct.tolist()
    if near_top:
        limit = near_top[0]
        flagged = limit - values < _FLAG_VALUES
        # Saturation, too, ends at that value, but it has others just below.
        jump = 20 / min(int(flagged.sum()), 10)
        rest = values.max(where=~flagged, initial=0)
        if rest > 0 and (jump * rest < limit or _has_line(flagged, detector)):
            codes += np.unique(values[flagged]).tolist()
    return codes


def _has_line(flagged: Array, detector: tuple[int, ...] | None) -> bool:
    """Whether some whole row or column of the detector is flagged, and most of it is not."""
    if detector is None or flagged.mean() > 0.3:
        return False
    axes = [axis for axis, length in enumerate(detector) if length >= _SHORTEST_LINE]
    return any(flagged.reshape(detector).all(axis=axis).any() for axis in axes[-2:])


def _looks_centred(matrix: Matrix, values: Array) -> bool:
    """Whether the patterns have their bright core where X has its highest frequency."""
    if not isinstance(matrix, InstrumentMatrix) or isinstance(matrix, ImagingMatrix):
        return False
    if matrix.data.centered or matrix.data._indexed:
        return False
    shape = matrix.data._patterns[-len(matrix.data.dims) :]
    if len(shape) < 2 or min(shape) < _SHORTEST_LINE:
        return False
    pattern = values.reshape(-1, *shape).sum(axis=0)
    core = tuple(slice(n // 2 - n // 16 - 1, n // 2 + n // 16 + 2) for n in shape)
    middle = pattern[core].mean()
    corner = fft.fftshift(pattern)[core].mean()
    return bool(middle > max(5 * corner, 3 * pattern.mean(), 0))


def _displacement(matrix: FourierMatrix, values: Array, measured: Array) -> Array:
    """Return how far from zero frequency the pattern is symmetric, if it clearly is not there."""
    shape = matrix.data.detector_shape
    pixels = matrix.data._row_numbers()[measured]
    amplitude = amplitude_of(values[measured])
    seen, level = np.zeros((2, np.prod(shape)))
    # Capped, so that no hot pixel decides by being paired with itself.
    seen[pixels] = 1
    level[pixels] = np.minimum(amplitude, np.quantile(amplitude, 0.99))
    ones, first, second = (fft.rfftn(part.reshape(shape)) for part in (seen, level, level**2))
    # At index s: the pairs of pixels that sum to s, and half their mean squared difference.
    pairs = fft.irfftn(ones * ones, shape).ravel()
    asymmetry = fft.irfftn(second * ones - first * first, shape).ravel() / np.maximum(pairs, 1)
    best = np.where(pairs > pairs.max() / 2, asymmetry, np.inf).argmin()
    spread = level[pixels].var()
    chance = 1.5 + 16 / max(pairs[0], 1) ** 0.5
    symmetric = asymmetry[best] < spread / 4
    if not (symmetric and asymmetry[0] > chance * asymmetry[best] + 1e-6 * level.max() ** 2):
        return np.zeros(len(shape))
    half = np.array(shape) // 2
    return ((np.unravel_index(best, shape) + half) % shape - half) / 2


def _off_centre(matrix: FourierMatrix, displacement: Array) -> str:
    """Return the words for a pattern that is this far off centre."""

    def written(values: Array) -> str:
        return f"({', '.join(f'{value + 0:g}' for value in values)})"

    shape = np.array(matrix.data.detector_shape)
    expected = shape // 2 if matrix.data.centered else 0 * shape
    remedy = "Resample it, so that its centre falls on that pixel."
    if (displacement == displacement.round()).all():
        axes = written(np.arange(len(shape)))
        remedy = f"Shift it: np.roll(pattern, {written(-displacement)}, {axes})."
    centre = expected + displacement
    return (
        "A real signal's pattern is symmetric about zero frequency, which X has at pixel "
        f"{written(expected)}, but the centre of this one is at {written(centre)}. {remedy}"
    )
