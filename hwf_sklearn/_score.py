"""Score one fit by its description length, its risk, and the kind of its residual.

With r residual degrees of freedom, a fit shortens the description of the amplitudes by::

    r / 2 * log(variance around their mean / variance around the fit)

Against that stand the nats that name its support, its values, and any outliers. This is the
principle of minimum description length (MDL).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ._design.design import Design
from ._detector import Corrected, Measurements
from ._loss import (
    MEAN_AMPLITUDE_SQUARED,
    count_sizes,
    learnt_loss,
    rounding_level,
    sampled,
    screened,
)
from ._problem import Candidate, Estimates, Score
from ._utils import Array, abs2, amplitude_of, row_dot, row_energy

#: y is flat if its amplitudes have less variance than this.
FLAT_CONTRAST = 0.03

#: Noise can make the right signal fit worse than a wrong one by this many nats.
CHANCE_NATS = 15.0
#: A fit must save at least this many nats to explain y.
LEAST_NATS = 5.0
# It must save this much more for each unknown, which doubles the number of local minima.
_NATS_PER_UNKNOWN = 0.7
# With no fit, the amplitudes are described by their mean and variance. The modulus of a real or
# complex field is skewed, which saves up to this many nats a value, so a fit must beat that too.
_SKEW_NATS = {1: 0.19, 2: 0.06}
# An entry whose squared t-statistic is below this may be noise.
_BARELY_T_SQUARED = 60.0
#: Two fits tie if their unexplained residuals are within the first factor of each other. A fit
#: that no other start confirms may be one of many minima, so it must beat others by the second.
NARROW, WIDE = 1.3, 4.0
# This share of a residual may be a misfit of the model, however much it looks like noise.
_LEAST_UNEXPLAINED = 0.2
# Fits with less residual variance than this differ only in where their refinement stopped.
_CONVERGED_NOISE = 1e-10


class Description(NamedTuple):
    """The parts of the description length, with one value for each fit."""

    nats: Array
    #: The variance of the amplitudes around the fit, and around their own mean.
    noise: Array
    spread: Array
    #: The rows that constrain the fit, and its residual degrees of freedom.
    rows: Array
    free: Array
    #: The nats that name the support.
    choice: Array
    seen: Corrected

    def of(self, fits: Array) -> "Description":
        """Return the values of some of the fits."""
        seen = Corrected._make(None if part is None else part[fits] for part in self.seen)
        return Description._make([*(part[fits] for part in self[:-1]), seen])


def log_choose(n: int, k: Array) -> Array:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def value_nats(m: int, dof: Array) -> Array:
    return dof / 2 * np.log(np.maximum(m / dof, 1))


def description_length(
    design: Design, sizes: Array, misfits: Array, spread: float, rounding: float
) -> Array:
    """Return the nats that describe y by sparse fits: their supports, values and residuals.

    ``misfits`` are sums of squared gaps under one loss, and ``spread`` is the variance of the
    amplitudes. All mean squares below ``rounding`` are alike, so that the sparsest exact fit wins.
    Past half of the columns, a further one is not taken to shorten a support's name.
    """
    (m, n), dof = design.shape, design.entry_dof * (sizes - 1) + 1
    free = np.maximum(m - dof, 1)
    nats = free / 2 * np.log(np.maximum(misfits / free, rounding) / spread)
    return nats + log_choose(n, np.minimum(sizes, n // 2)) + value_nats(m, dof)


def _left_over(amplitude: Array, shape: Array | None) -> Array:
    """Return the energy that the best multiple of ``shape``, or of a constant, leaves of a row."""
    if shape is None:
        return row_energy(amplitude - amplitude.mean(axis=1, keepdims=True))
    size = (amplitude * shape).sum(axis=1) / ((shape * shape).sum(axis=-1) + 1e-30)
    return row_energy(amplitude - size[:, None] * shape)


def describe(
    design: Design,
    measurements: Measurements,
    fields: Array,
    sizes: Array,
    dof: Array | None = None,
    choice: Array | None = None,
) -> Description:
    """Describe y by fits that have selected ``sizes`` entries, or else have ``dof`` unknowns.

    ``choice`` gives the nats that name each support, if it was not chosen entry by entry.
    """
    (m, n), seen = design.shape, screened(measurements, fields)
    amplitude, count = amplitude_of(seen.y), np.full(len(fields), m)
    gap = amplitude - abs(fields)
    if seen.binding is not None:
        count = np.maximum(seen.binding.sum(axis=1), 1)
        amplitude *= seen.binding
        gap *= seen.binding
    variance = _left_over(amplitude, seen.binding).astype(float)
    if measurements.row_size is not None:  # y may have been constant before the rows were scaled.
        shape = measurements.row_size**-0.5 * (1 if seen.binding is None else seen.binding)
        variance = np.minimum(variance, _left_over(amplitude, shape))
    if choice is None:
        choice = log_choose(n, sizes) if dof is None else np.zeros(len(fields))
    if dof is None:
        dof = design.entry_dof * sizes - (design.entry_dof - 1)  # the global phase is not fitted
    dof = np.maximum(dof + measurements.fit_dark, 1)
    free = np.maximum(count - dof, 0)
    floor = (10 * np.finfo(design.dtype).eps) ** 2
    noise = row_energy(gap).astype(float) / np.maximum(free, 1) + floor
    if measurements.weights is not None:
        noise *= measurements.weights.inflation(gap, dof)
    spread = variance / count + floor
    # Rows beyond the independent ones show the noise, but do not test the fit.
    tests = np.maximum(np.minimum(count, design.matrix.independent_rows) - dof, 0)
    saving = np.log(spread / noise)
    if measurements.weights is not None:  # A row that is scaled below the noise saves nothing.
        shifts = np.log(sampled(measurements.weights.scales))
        saving = np.maximum(saving[:, None] + shifts, np.minimum(saving, 0)[:, None]).mean(axis=1)
    nats = tests / 2 * saving - (tests + dof) * _SKEW_NATS[design.field_dof]
    nats -= choice + value_nats(m, dof)
    if seen.binding is not None:  # the price of naming the outliers
        named = ~seen.binding
        if measurements.saturated is not None:
            named &= ~measurements.saturated
        nats -= log_choose(m, named.sum(axis=1))
    return Description(nats, noise, spread, count, free, choice, seen)


def score_estimates(design: Design, measurements: Measurements, fits: Estimates) -> list[Score]:
    """Score each row of ``fits`` against the same row of ``measurements``."""
    sizes = np.count_nonzero(fits.signals, axis=1)
    own = describe(design, measurements, fits.fields, sizes, fits.dof, fits.choice)
    nats, noise, rows = own.nats, own.noise, design.matrix.independent_rows
    exact = (nats > LEAST_NATS) & (noise < (4 * rounding_level(design)) ** 2)
    risk = noise if exact.all() else _risk(design, fits.signals, sizes, own)
    free = np.maximum(np.minimum(own.rows, rows) - (own.rows - own.free), 1)
    sensitivity = np.full(len(sizes), None) if fits.sensitivity is None else fits.sensitivity
    parts = (nats, nats, risk, risk, noise, own.spread, free, sensitivity, own.seen.dark[:, 0])
    scores = list(map(Score, *(part.tolist() for part in parts)))
    for row in exact.nonzero()[0]:
        error = scores[row].noise ** 0.5
        scores[row] = scores[row]._replace(rough_error=error, explains=True, exact=True)
    if len(some := ((nats > LEAST_NATS) & ~exact).nonzero()[0]):
        if len(some) < len(sizes):
            measurements, own, risk = measurements[some], own.of(some), risk[some]
            fits = Estimates._make(None if part is None else part[some] for part in fits)
        found = _of_residual(design, measurements, fits, own, risk)
        for row, *values in zip(some, *(part.tolist() for part in found.values()), strict=True):
            scores[row] = scores[row]._replace(**dict(zip(found, values, strict=True)))
    valid = (sizes > 0) & np.isfinite(nats)
    return [score if sound else Score() for score, sound in zip(scores, valid, strict=True)]


def _risk(design: Design, signals: Array, sizes: Array, own: Description) -> Array:
    """Return the error by generalised cross-validation.

    An entry that is barely significant also counts for the freedom of having been selected.
    """
    spare = own.free
    if own.choice.any():
        level = _BARELY_T_SQUARED * design.field_dof / design.shape[0] * own.noise
        barely = sizes - np.count_nonzero(abs2(signals) >= level[:, None], axis=1)
        spare = spare - (own.choice > 0) * barely * (design.entry_dof + own.choice / sizes)
    return np.where(spare > 0, own.noise * own.free * own.rows / spare**2, np.inf)


def _of_residual(
    design: Design, measurements: Measurements, fits: Estimates, own: Description, risk: Array
) -> dict[str, Array]:
    """Return what the residual adds to each score, by the names of its fields."""
    missing, misfit = missing_shares(design, measurements, fits.fields, own)
    used = own.rows - own.free
    if fits.sensitivity is None:
        from_noise = misfit * used / own.free
        explains = own.nats > LEAST_NATS + _NATS_PER_UNKNOWN * used
    else:
        from_noise, explains = own.noise * fits.sensitivity**2, own.nats > LEAST_NATS
    nats = own.nats
    if explains.any():
        loss = learnt_loss(measurements, fits.fields)
        share = row_energy(loss.linearise(fits.fields)[1]) / (own.noise * own.free)
        risk = risk * np.where(explains, share, 1)
        if fits.dof is None:
            learnt = nats - own.rows / 2 * np.log(share) - loss.log_deviation(fits.fields)
            nats = np.where(explains, learnt, nats)
    return {
        "unexplained": np.minimum(missing / misfit, 1),
        "missing": missing,
        "rough_error": np.sqrt(missing + from_noise),
        "explains": explains,
        "learnt_risk": risk,
        "learnt_gain": nats,
    }


def missing_shares(
    design: Design, measurements: Measurements, fields: Array, fit: Description
) -> tuple[Array, Array]:
    """Return the share of the signal's energy that each fit may lack, and that of its residual."""
    y, power, rows = fit.seen.y, abs2(fields), fit.rows
    excess, binding = y - power, fit.seen.binding
    if binding is not None:
        y = np.where(binding, y, 1)
        excess *= binding
        power *= binding
    mean = power.sum(axis=1) / rows
    level = np.maximum(mean, 1e-3)
    # Where y has less contrast than a Gaussian field's, an entry may stand in for a background.
    contrast = np.minimum(level, fit.spread / (1 - MEAN_AMPLITUDE_SQUARED[design.field_dof]))
    count = count_sizes(measurements)
    growth = _growth(excess, power, mean, rows)
    beating = np.maximum(growth - count, 0) * rows / (4 * level * fit.free)
    # Detector noise would push some y to 0 or below. Without that, only counting explains misfit.
    dips = (y.min(axis=1) < -1e-6) | ((y <= 0) & (power > 0.01)).any(axis=1)
    beating = np.where(dips, beating, np.maximum(beating, fit.noise - count / 4))
    light = _unexplained_light(excess, rows)
    missing = np.maximum(design.field_dof * beating / contrast, light / level)
    return missing, design.field_dof * fit.noise / level


def _unexplained_light(excess: Array, rows: Array) -> Array:
    """Return the mean intensity that each fit surely lacks, since noise averages out of it."""
    below = np.minimum(excess, 0)  # only noise pushes y down, so this side shows its size
    return np.maximum(excess.sum(axis=1) - 2 * np.sqrt(2 * row_energy(below)), 0) / rows


def _growth(excess: Array, power: Array, mean: Array, rows: Array) -> Array:
    """Return the slope of the variance of y against the intensity.

    Detector noise is the same in dark and bright measurements. A missing part e of a real signal
    beats against the field z, and adds ``4 |z|^2 |e|^2`` to the variance.
    """
    bright = (power > mean[:, None]).astype(power.dtype)
    count = bright.sum(axis=1)

    def difference(values: Array) -> Array:
        own = row_dot(values, bright)
        return own / count - (values.sum(axis=1) - own) / (rows - count)

    slope = difference(excess * excess) / np.maximum(difference(power), 1e-3)
    return np.where((count > 0) & (count < rows), np.maximum(slope, 0), 0)


def merit(candidate: Candidate) -> tuple[int, float]:
    """Return the key that orders the candidates of one prior: their gain in description length.

    The degrees of freedom of a denoiser are too rough for that, so its fits are ordered by risk.
    """
    score = candidate.score
    if score.sensitivity is not None:
        return score.exact, -score.risk
    return score.exact + (score.explains and candidate.prior == "sparse"), score.learnt_gain


def rescored(
    design: Design, measurements: Measurements, fits: Estimates, candidates: list[Candidate]
) -> list[Candidate]:
    """Return the candidates with these fits in place of their own. One that diverged is zero."""
    signals = np.where(np.isfinite(fits.signals).all(axis=1, keepdims=True), fits.signals, 0)
    parts = design.to_coef(signals), design.to_offsets(signals).tolist()
    found = zip(candidates, *parts, score_estimates(design, measurements, fits), strict=True)
    return [
        one._replace(coef=coef, offset=offset, score=score) for one, coef, offset, score in found
    ]


def allowance(score: Score, factor: float) -> float:
    """Return the nats that a fit would lose if its unexplained residual grew by this factor."""
    share = max(score.unexplained, _LEAST_UNEXPLAINED)
    return score.free / 2 * math.log1p((factor**2 - 1) * share) + CHANCE_NATS


def excess_nats(score: Score, best: Score, floor: float = _CONVERGED_NOISE) -> float:
    """Return the nats by which a fit's residual is larger than that of ``best``.

    Variances below ``floor`` count as equal.
    """
    return best.free / 2 * (math.log(score.noise + floor) - math.log(best.noise + floor))


def fits_as_well(score: Score, best: Score) -> bool:
    """Whether a fit ties with ``best``, as far as their residuals can tell."""
    return excess_nats(score, best) < allowance(best, NARROW)
