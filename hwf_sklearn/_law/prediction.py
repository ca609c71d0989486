"""The mean of y in the user's units, under whichever law each target has kept."""

from collections.abc import Sequence

import numpy as np

from .._utils import Array, abs2, amplitude_of
from .spline import Link


def square_law(fields: Array, intercepts: Array, is_amplitude: bool) -> Array:
    """Return ``|z|^2 + intercept`` or its root, for one field and one intercept a target."""
    if not intercepts.any():
        return abs(fields) if is_amplitude else abs2(fields)
    values = abs2(fields)
    values += intercepts[:, None]
    return amplitude_of(values) if is_amplitude else values


def mean_of_y(
    fields: Array, intercepts: Array, links: Sequence[Link | None], is_amplitude: bool
) -> Array:
    """Return each target's link at its field's magnitudes, or the square law if it has none."""
    values = square_law(fields, intercepts, is_amplitude)
    for target, link in enumerate(links):
        if link is not None:
            values = values.astype(float, copy=False)  # which keeps them within the link's bounds
            values[target] = link(np.abs(fields[target]))
    return values
