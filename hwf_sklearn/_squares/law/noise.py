"""What the residuals of intensities show of their noise. Arrays have one row for each fit."""

import numpy as np
from scipy.special import gammaln, xlogy

from ..._utils import Array, blocks, row_dot, row_energy, sampled
from .detector import Measurements

# The variance of y is taken to be proportional to ``floor + |z|^2``, for one of these floors.
_VARIANCE_FLOORS = np.array([0.003, 0.03, 0.2, 1.0, 30.0])
# Their likelihoods are computed on this many entries at once, which stay in the cache.
_LIKELIHOOD_ENTRIES = 2**16


def likeliest_floor(
    y: Array, power: Array, counts: Array, size: Array, precision: Array, rounding: float
) -> tuple[Array, Array]:
    """Return twice the negative log-likelihood of each fit's best floor, and that floor.

    A row counts ``counts`` times, with a variance of ``(power + floor / size) / precision``.
    """
    y, power, counts, size, precision = map(sampled, (y, power, counts, size, precision))
    floors = _VARIANCE_FLOORS[:, None].astype(y.dtype) / size
    cost = np.empty((len(y), len(_VARIANCE_FLOORS)), y.dtype)
    for part in blocks(len(y), len(_VARIANCE_FLOORS) * y.shape[1], _LIKELIHOOD_ENTRIES):
        variance = (power[part, None] + floors) / precision
        total = counts[part].sum(axis=1)[:, None]
        errors = (counts[part] * (y[part] - power[part]) ** 2)[:, None] / variance
        cost[part] = total * np.log(np.maximum(errors.sum(axis=2), rounding * y.shape[1]))
        cost[part] += (counts[part, None] * np.log(variance)).sum(axis=2)
    return cost.min(axis=1), _VARIANCE_FLOORS[cost.argmin(axis=1), None].astype(y.dtype)


def count_sizes(measurements: Measurements) -> Array:
    """Return the intensity of one count where y is whole counts, which implies shot noise."""
    size = measurements.row_size
    return count_steps(measurements) / (1 if size is None else np.median(sampled(size)))


def count_steps(measurements: Measurements) -> Array:
    """Return the step of each y before its rows were scaled, or 0 if it is not in whole steps."""
    size = np.ones(1) if measurements.row_size is None else sampled(measurements.row_size)
    y = np.sort(sampled(measurements.y) * size.astype(float))
    steps = np.diff(y)
    least = np.where(steps > 1e-5, steps, np.inf).min(axis=1, initial=np.inf)
    least = np.where(least < np.inf, least, 1)
    counts = (y - y[:, :1]) / least[:, None]
    whole = (abs(counts - counts.round()).max(axis=1) < 0.05) & (y.shape[1] > 10)
    return whole * least


def poisson_saving(measurements: Measurements, power: Array) -> Array:
    """Return the nats a row that Poisson counts around each fit save, beside their own entropy.

    It is -inf where y is not whole counts from 0 up.
    """
    savings = np.full(len(power), -np.inf)
    from_zero = measurements.y.min(axis=1) == 0
    if measurements.fit_intercept or measurements.weights is not None or not from_zero.any():
        return savings
    steps = count_steps(measurements)
    size = 1 if measurements.row_size is None else sampled(measurements.row_size)
    for row in np.flatnonzero(from_zero & (steps > 0)):
        counts = np.rint(sampled(measurements.y[row]) * size / steps[row])
        rates = sampled(power[row]) * size / steps[row]
        rates = rates + _VARIANCE_FLOORS[0] * rates.mean()
        shares = np.unique(counts, return_counts=True)[1] / len(counts)
        likelihood = np.mean(xlogy(counts, rates) - rates - gammaln(counts + 1))
        savings[row] = likelihood - shares @ np.log(shares)
    return savings


def unexplained_light(excess: Array, rows: Array) -> Array:
    """Return the mean intensity that each fit surely lacks, since noise averages out of it."""
    below = np.minimum(excess, 0)  # only noise pushes y down, so this side shows its size
    return np.maximum(excess.sum(axis=1) - 2 * np.sqrt(2 * row_energy(below)), 0) / rows


def variance_slope(excess: Array, power: Array, weights: Array) -> tuple[Array, Array]:
    """Return the slope of the variance of y against the intensity, and its standard error.

    Detector noise is the same in dark and bright measurements. A missing part e of a real signal
    beats against the field z, and adds ``4 |z|^2 |e|^2`` to the variance.
    """
    mean = row_dot(power, weights) / weights.sum(axis=1)
    bright = weights * (power > mean[:, None])
    dark = weights - bright
    n_bright, n_dark = bright.sum(axis=1), dark.sum(axis=1)

    def difference(values: Array) -> Array:
        return row_dot(values, bright) / n_bright - row_dot(values, dark) / n_dark

    squares = excess * excess
    rise = np.maximum(difference(power), 1e-3)
    slope = difference(squares) / rise
    error = np.sqrt(row_energy(squares * bright)) / (n_bright * rise)
    has_both = (n_bright > 0) & (n_dark > 0)
    return np.where(has_both, np.maximum(slope, 0), 0), np.where(has_both, error, 0)
