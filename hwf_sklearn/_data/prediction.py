"""The mean of y under the square law, in the user's units."""

from .._utils import Array, abs2, amplitude_of


def square_law(fields: Array, intercepts: Array, is_amplitude: bool) -> Array:
    """Return ``|z|^2 + intercept`` or its root, for one field and one intercept a target."""
    if not intercepts.any():
        return abs(fields) if is_amplitude else abs2(fields)
    values = abs2(fields)
    values += intercepts[:, None]
    return amplitude_of(values) if is_amplitude else values
