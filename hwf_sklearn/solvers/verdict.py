"""Decide, without the true signal, whether a fit is a recovery."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from .._arrays import Array, amplitude_of, row_energy
from ..sensing.design import EVEN, Design
from .noise import inliers

# Entropy by which the modulus of a Gaussian field falls short of a Gaussian of its spread.
_ENTROPY_GAP = {1: 0.19, 2: 0.06}
_LEAST_EVIDENCE = 5.0
# Calibrated on partial recoveries and noisy fits with m from 40 to 500, so that a true error
# above 0.3 almost never passes.
_PLAUSIBLE_ERROR, _CAUTIOUS_ERROR = 0.22, 0.24
# Under few Fourier masks, a shifted copy of a signal's largest entries gives a rough fit.
_FOURIER_ERROR = 0.1


class Verdict(NamedTuple):
    """What is known of each fit."""

    #: The nats that it saves in describing y, net of the price of describing itself.
    evidence: Array
    #: Its estimated relative error.
    error: Array
    #: Whether it explains y well enough that more restarts are unlikely to do better.
    plausible: Array
    #: Whether it passes a cautious estimate of its error too.
    recovered: Array


def judge(design: Design, y: Array, fields: Array, sizes: Array) -> Verdict:
    """Judge fits that have these ``fields`` and were free to choose ``sizes`` entries."""
    (m, n), parts = design.shape, design.parts
    y, modulus = y.astype(float), abs(fields).astype(float)
    amplitude = amplitude_of(y)
    kept = inliers(design, amplitude - modulus)
    count = kept.sum(axis=1)
    free = np.maximum(count - parts * sizes + (parts - 1), 0)  # the global phase is not fitted
    eps = 10 * np.finfo(design.dtype).eps
    noise = row_energy(kept * (amplitude - modulus)) / np.maximum(free, 1) + eps**2
    level = (kept * amplitude).sum(axis=1, keepdims=True) / count[:, None]
    spread = row_energy(kept * (amplitude - level)) / count + eps**2
    # The price of the fit's freedom: which entries, their values, and which outliers.
    choice = _log_choose(n, sizes)
    values = parts * sizes / 2 * np.log(np.maximum(m / np.maximum(parts * sizes, 1), 1))
    evidence = free / 2 * np.log(spread / noise) - count * _ENTROPY_GAP[parts]
    evidence -= choice + values + _log_choose(m, count)

    free = np.maximum(free, 1)
    scatter = noise * parts**2 * sizes / free
    missing = parts * noise
    if noise.max() > 1e-10 and not design.spiky:  # there, a wrong entry spoils only a few rows
        growing = _missing_energy(y, modulus**2, kept) * parts * count / free
        # Detector noise would leave some y at or below 0. Without that, all misfit is error.
        missing = np.maximum(growing, missing * (y.min(axis=1) > 0))
    error = np.sqrt(missing * (2 if design.spiky else 1) + scatter)
    # Choosing the support hides part of the misfit, and noise hides small entries.
    cautious = np.sqrt(missing * np.exp(np.minimum(choice / free, 20)) + 4 * scatter)
    fourier_like = parts == 2 and design.unevenness < EVEN and design.matrix.sweepable
    plausible = error < (_FOURIER_ERROR if fourier_like else _PLAUSIBLE_ERROR)
    plausible &= evidence > _LEAST_EVIDENCE
    return Verdict(evidence, error, plausible, plausible & (cautious < _CAUTIOUS_ERROR))


def _log_choose(n: int, k: Array) -> Array:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _missing_energy(y: Array, power: Array, kept: Array) -> Array:
    """Estimate the share of a real signal that the fit lacks.

    Detector noise is the same in dark and bright measurements. A missing part e of the signal
    beats against the field z, and adds ``4 |z|^2 |e|^2`` to the variance.
    """
    errors = (y - power) ** 2
    bright = kept & (power > power.mean(axis=1, keepdims=True))

    def contrast(values: Array) -> Array:
        high, low = (
            (values * group).sum(axis=1) / np.maximum(group.sum(axis=1), 1)
            for group in (bright, kept & ~bright)
        )
        return high - low

    growth = contrast(errors) / np.maximum(contrast(power), 1e-3)
    level = np.maximum((power * kept).sum(axis=1) / kept.sum(axis=1), 1e-3)
    return np.maximum(growth - _count_size(y, growth), 0) / (4 * level)


def _count_size(y: Array, growth: Array) -> Array:
    """Return the intensity of one count where y is whole counts, which implies shot noise."""
    size = np.zeros(len(y))
    rows = np.flatnonzero(growth > 0.02)
    if len(rows) and y.shape[1] > 10:
        steps = np.diff(np.sort(y[rows], axis=1), axis=1)
        least = np.where(steps > 1e-5, steps, 1.0).min(axis=1, keepdims=True)
        whole = abs(steps / least - np.round(steps / least)).max(axis=1) < 1e-2
        size[rows] = least[:, 0] * whole
    return size
