"""Refit few counts by their amplitudes, where that fits about as well as the likeliest signal does.

One stray count in a dark row pulls hard on the Poisson likelihood, and a measured state or beam
always has some. The amplitude loss is the Hellinger distance, which hardly heeds them. It is biased
for few counts, but mostly in the size of the signal, and that is fitted again.
"""

from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from ..._data.design.design import Design
from ..._stepwise.prices import LEAST_NATS
from ..._utils import Array, abs2
from ..law.base import Residual
from ..law.detector import Measurements
from ..law.noise import count_steps
from ..law.square import RootLoss, SquareLaw
from ..records.candidate import Candidate, design_of, signals_of
from .newton import Refinement

# Counts are few if this share of the rows has none.
_EMPTY_SHARE = 0.25
# The shares of the counts that may be stray, and spread over all rows. The first stands for none.
_STRAY_SHARES = np.array([0.001, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32])


def are_few_counts(measurements: Measurements) -> Array:
    """Mask the targets whose y is whole counts, of which many are 0."""
    are_few = (measurements.y == 0).mean(axis=1) > _EMPTY_SHARE
    if measurements.weights is not None or not are_few.any():
        return np.zeros_like(are_few)
    return are_few & (count_steps(measurements) > 0)


class _AmplitudeLaw(SquareLaw):
    """The square law, with the amplitude loss whatever the noise is."""

    def learnt_loss(self, fields: Array, residual: Residual | None = None) -> RootLoss:
        return self.search_loss(fields)


def robust_to_stray_counts(
    design: Design, refinement: Refinement, measurements: Measurements, candidate: Candidate
) -> Candidate:
    """Return one target's refit if that shows stray counts, and its bias is within the noise.

    By Akaike's criterion, the likeliest fit owes a nat for each unknown to the noise.
    """
    score = candidate.score
    if score.is_exact or not score.explains or measurements.saturated is not None:
        return candidate
    design = design_of(design, [candidate])
    signals = signals_of(design, [candidate])
    of_candidate = _poisson_nats(measurements, design.forward(signals))
    plain = replace(measurements.without_excuses(), fit_intercept=False, law_type=_AmplitudeLaw)
    refit = refinement(design, plain, signals)
    corrected = measurements.correct(refit.fields)
    row_size = 1.0 if measurements.row_size is None else measurements.row_size
    size = np.sqrt(np.sum(row_size * corrected.y) / np.sum(row_size * abs2(refit.fields)))
    of_refit = _poisson_nats(measurements, size * refit.fields)
    has_stray_counts = of_refit.min() < of_refit[0] - LEAST_NATS
    if not (has_stray_counts and of_refit.min() < of_candidate.min() + score.misfit.dof):
        return candidate
    refitted = candidate.with_signal(design, size * refit.signals[0])
    return refitted._replace(score=score._replace(dark=corrected.dark.item()))


def _poisson_nats(measurements: Measurements, field: Array) -> Array:
    """Return the negative log-likelihood of one target's counts, at each share of stray ones."""
    row_size = 1.0 if measurements.row_size is None else measurements.row_size
    counts = measurements.y * row_size / count_steps(measurements)[0]
    light = abs2(field) * row_size
    shares = _STRAY_SHARES[:, None]
    rates = counts.mean() * ((1 - shares) * light / light.mean() + shares)
    return np.sum(rates - xlogy(counts, rates), axis=1)
