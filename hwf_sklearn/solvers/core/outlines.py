"""The outline of a compact object: where its blurred modulus is largest, and where it lies."""

import numpy as np
from scipy import ndimage

from ..._arrays import Array, largest
from ...sensing.design import Design

_BLUR_SHARE, _BLUR_RANGE = 1 / 16, (0.7, 3.0)  # of the object's width; and in pixels


def count_axes(shape: tuple[int, ...]) -> int:
    return max(sum(side > 1 for side in shape), 1)


def count_unknowns(design: Design, signals: Array) -> Array:
    """Return the real numbers within each outline, less the global phase."""
    return design.entry_dof * np.count_nonzero(signals, axis=1) - (design.entry_dof - 1.0)


def _edge(design: Design) -> str:
    return "wrap" if design.matrix.periodic else "constant"


def outline(sizes: Array, shape: tuple[int, ...], areas: Array, design: Design) -> Array:
    """Mask, in each flat picture of moduli, the brightest region of its area."""
    found = np.empty(sizes.shape, bool)
    for area in np.unique(areas).tolist():
        rows, width = areas == area, _BLUR_SHARE * area ** (1 / count_axes(shape))
        sigma = [0, *(np.clip(width, *_BLUR_RANGE) if side > 1 else 0 for side in shape)]
        pictures = sizes[rows].reshape(-1, *shape)
        level = ndimage.gaussian_filter(pictures, sigma, mode=_edge(design), truncate=3)
        found[rows] = largest(np.where(design.live, level.reshape(len(level), -1), -1), area)
    return found


def with_rim(masks: Array, shape: tuple[int, ...], design: Design) -> Array:
    """Add to flat masks the entries that touch them."""
    size = [1, *[3] * len(shape)]
    grown = ndimage.maximum_filter(masks.reshape(-1, *shape), size, mode=_edge(design))
    return grown.reshape(masks.shape) & design.live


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
