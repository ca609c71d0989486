"""How much shorter a fit makes the description of y, net of the price of describing the fit."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ..._arrays import Array, amplitude_of, row_energy
from ...sensing.design import Design
from .detector import Corrected, Readings
from .noise import screened

#: By this much, noise can make a right answer fit worse than a wrong one.
CHANCE_NATS = 15.0
# With no fit, the amplitudes are described by their mean and spread. The modulus of a real or
# complex field is skewed, which saves up to this many nats a value, so a fit must beat that too.
_SKEW_NATS = {1: 0.19, 2: 0.06}


class Evidence(NamedTuple):
    """One value for each fit, and the corrected readings."""

    nats: Array
    #: The variance of the amplitudes around the fit, and around their own mean.
    noise: Array
    spread: Array
    #: The rows that bind, and how many of them are left once the fit has used up its share.
    rows: Array
    free: Array
    #: The nats that the choice of the support costs.
    choice: Array
    seen: Corrected

    def of(self, fits: Array) -> "Evidence":
        """Return the values of some of the fits."""
        seen = Corrected._make(None if part is None else part[fits] for part in self.seen)
        return Evidence._make([*(part[fits] for part in self[:-1]), seen])


def _log_choose(n: int, k: Array) -> Array:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _value_nats(m: int, dof: Array) -> Array:
    return dof / 2 * np.log(np.maximum(m / dof, 1))


def description_length(design: Design, sizes: Array) -> Array:
    """Return the nats that name supports of these sizes, and their values.

    Past half of the columns, a further one is not taken to shorten the name.
    """
    m, n = design.shape
    return _log_choose(n, np.minimum(sizes, n // 2)) + _value_nats(
        m, design.entry_dof * (sizes - 1) + 1
    )


def _left_over(amplitude: Array, shape: Array | None) -> Array:
    """Return the energy that the best multiple of ``shape``, or of a constant, leaves of a row."""
    if shape is None:
        return row_energy(amplitude - amplitude.mean(axis=1, keepdims=True))
    size = (amplitude * shape).sum(axis=1) / ((shape * shape).sum(axis=-1) + 1e-30)
    return row_energy(amplitude - size[:, None] * shape)


def evidence_of(
    design: Design, readings: Readings, fields: Array, sizes: Array, dof: Array | None = None
) -> Evidence:
    """Weigh fits that chose ``sizes`` entries, or else fitted ``dof`` real numbers."""
    (m, n), seen = design.shape, screened(readings, fields)
    amplitude, count = amplitude_of(seen.y), np.full(len(fields), m)
    gap = amplitude - abs(fields)
    if seen.binding is not None:
        count = np.maximum(seen.binding.sum(axis=1), 1)
        amplitude *= seen.binding
        gap *= seen.binding
    scatter = _left_over(amplitude, seen.binding).astype(float)
    if readings.row_size is not None:  # y may have been constant before the rows were made alike
        shape = readings.row_size**-0.5 * (1 if seen.binding is None else seen.binding)
        scatter = np.minimum(scatter, _left_over(amplitude, shape))
    choice = _log_choose(n, sizes) if dof is None else np.zeros(len(fields))
    if dof is None:
        dof = design.entry_dof * sizes - (design.entry_dof - 1)  # the global phase is not fitted
    dof = np.maximum(dof + readings.fit_dark, 1)
    free = np.maximum(count - dof, 0)
    floor = (10 * np.finfo(design.dtype).eps) ** 2
    noise = row_energy(gap).astype(float) / np.maximum(free, 1) + floor
    spread = scatter / count + floor
    # Rows beyond the independent ones show the noise, but do not test the fit.
    tests = np.maximum(np.minimum(count, design.matrix.independent_rows) - dof, 0)
    nats = tests / 2 * np.log(spread / noise) - (tests + dof) * _SKEW_NATS[design.field_dof]
    nats -= choice + _value_nats(m, dof)
    if seen.binding is not None:  # the price of naming the outliers
        named = ~seen.binding if readings.saturated is None else ~seen.binding & ~readings.saturated
        nats -= _log_choose(m, named.sum(axis=1))
    return Evidence(nats, noise, spread, count, free, choice, seen)
