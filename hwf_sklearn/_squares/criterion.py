"""Score one fit by its description length, its risk, and the kind of its residual.

With r residual degrees of freedom, a fit shortens the description of the amplitudes by::

    r / 2 * log(variance around their mean / variance around the fit)

Against that stand the nats that name its support, its values, and any outliers. This is the
principle of minimum description length (MDL).
"""

from typing import NamedTuple

import numpy as np

from .._data.design.design import Design
from .._data.design.rounding import exact_variance
from .._data.scatter import kish_factor
from .._stepwise.prices import LEAST_NATS, count_entries, support_nats
from .._utils import Array, abs2, log_choose, row_energy, sampled
from .law.base import Law, Loss, Residual
from .law.detector import Measurements
from .records.candidate import Candidate, Estimates
from .records.score import Criteria, Misfit, RoughError, Score

#: y is flat if its amplitudes have less variance than this.
FLAT_VARIANCE = 0.03
#: Noise can make the right signal fit worse than a wrong one by this many nats.
CHANCE_NATS = 15.0
# To explain y, a fit must save this beyond LEAST_NATS for each unknown, which doubles the minima.
_NATS_PER_UNKNOWN = 0.7
# An entry whose squared t-statistic is below this may be noise.
_BARELY_T_SQUARED = 60.0
#: Different solvers reach one minimum only to about this residual variance.
SAME_MINIMUM = 1e-6


class Description(NamedTuple):
    """The parts of the description length, with one value for each fit."""

    #: The nats that the fit saves, net of describing itself.
    gain: Array
    residual: Residual
    #: The number of real unknowns, and the degrees of freedom that they leave.
    dof: Array
    residual_dof: Array
    #: The nats that name the support.
    support_nats: Array

    def of(self, fits: Array) -> "Description":
        """Return the values of some of the fits."""
        return Description(
            gain=self.gain[fits],
            residual=self.residual.of(fits),
            dof=self.dof[fits],
            residual_dof=self.residual_dof[fits],
            support_nats=self.support_nats[fits],
        )


def value_nats(rows: Array | float, dof: Array) -> Array:
    """Return the nats that give the values of so many unknowns, as far as these rows fix them.

    That is ``dof / 2 * log(rows / dof)``.
    """
    return dof / 2 * np.log(np.maximum(rows / dof, 1))


def count_dof(design: Design, sizes: Array) -> Array:
    """Return the real unknowns on so many columns. The global phase is not fitted."""
    return np.maximum(design.entry_dof * (sizes - 1) + 1, 1)


def fit_nats(
    misfit: Array,
    rows: Array | float,
    dof: Array,
    total_variance: Array | float,
    rounding: Array | float,
) -> Array:
    """Return the nats that describe y by fits under one loss: their values, and their residuals.

    ``misfit`` is the mean squared gap, and ``total_variance`` that with no fit. All variances below
    ``rounding`` are alike, so that the sparsest exact fit wins.
    """
    residual_dof = np.maximum(rows - dof, 1)
    variance = np.maximum(misfit * rows / residual_dof, rounding)
    return residual_dof / 2 * np.log(variance / total_variance) + value_nats(rows, dof)


def describe(
    design: Design,
    measurements: Measurements,
    fields: Array,
    sizes: Array,
    dof: Array | None = None,
    naming_nats: Array | None = None,
) -> Description:
    """Return the description of y by fits of ``sizes`` selected entries, or of ``dof`` unknowns.

    ``naming_nats`` name each support, if it was not chosen entry by entry.
    """
    m = design.shape[0]
    if naming_nats is None:
        naming_nats = support_nats(design, sizes) if dof is None else np.zeros(len(fields))
    if dof is None:
        dof = count_dof(design, sizes)
    dof = np.maximum(dof + measurements.fit_intercept, 1)
    residual = measurements.law.residual(fields, dof)
    # Rows beyond the independent ones show the noise, but do not test the fit.
    tests = np.maximum(np.minimum(residual.rows, design.matrix.independent_rows) - dof, 0)
    gain = tests / 2 * np.log(residual.total_variance / residual.variance)
    gain = gain - (tests + dof) * residual.overstated_nats
    if measurements.scales is not None:
        gain = np.minimum(gain, _gain_above_noise(measurements.scales, residual, dof))
    gain -= naming_nats + value_nats(m * residual.rows / residual.n_binding, dof)
    if residual.corrected.outliers is not None:
        gain -= log_choose(m, residual.corrected.outliers.sum(axis=1))
    return Description(
        gain=gain,
        residual=residual,
        dof=dof,
        residual_dof=np.maximum(residual.rows - dof, 0),
        support_nats=naming_nats,
    )


def _gain_above_noise(scales: Array, residual: Residual, dof: Array) -> Array:
    """Return the most that fits can save in rows which sample weights have scaled so.

    A row saves ``log(1 + its signal / the noise) / 2``. One that is all noise thus tests no fit,
    however many of them there are.
    """
    some = sampled(scales).astype(float)
    signal = np.maximum(residual.total_variance / residual.variance - 1, np.finfo(float).eps)
    savings = np.log1p(np.outer(signal, some)) / 2
    largest = savings.max(axis=1)
    rows = residual.n_binding * savings.mean(axis=1) / largest
    return np.maximum(rows - dof, 0) * largest - rows * residual.overstated_nats


def score_estimates(design: Design, measurements: Measurements, fits: Estimates) -> list[Score]:
    """Return the score of each row of ``fits`` against the same row of ``measurements``."""
    sizes, n_named = count_entries(design, fits.signals)
    naming_nats = fits.support_nats
    if naming_nats is None and fits.dof is None:
        naming_nats = support_nats(design, n_named)
    described = describe(design, measurements, fits.fields, sizes, fits.dof, naming_nats)
    residual = described.residual
    has_gain = described.gain > LEAST_NATS
    is_valid = fits.signals.any(axis=1) & np.isfinite(described.gain)
    is_exact = has_gain & (residual.variance < exact_variance(design))
    if residual.corrected.outliers is not None:
        is_exact &= ~residual.corrected.outliers.any(axis=1)
    risks = residual.variance if is_exact.all() else _risks(design, fits.signals, sizes, described)
    scores = _first_scores(design, fits, described, risks)
    for row in is_exact.nonzero()[0]:
        score = scores[row]
        error = score.error._replace(total=score.misfit.variance**0.5)
        scores[row] = score._replace(error=error, explains=True, is_exact=True)
    rows = (has_gain & ~is_exact).nonzero()[0]
    if len(rows):
        if len(rows) < len(scores):
            measurements = measurements[rows]
            fits = fits.of(rows)
            described = described.of(rows)
            risks = risks[rows]
        due = [scores[row] for row in rows]
        completed = _with_kind_of_residual(due, design, measurements, fits, described, risks)
        for row, score in zip(rows, completed, strict=True):
            scores[row] = score
    return [score if valid else Score() for score, valid in zip(scores, is_valid, strict=True)]


def _first_scores(
    design: Design, fits: Estimates, described: Description, risks: Array
) -> list[Score]:
    """Return the part of each score that the size of its residual gives."""
    residual, scores = described.residual, []
    rows = np.minimum(residual.rows, design.matrix.independent_rows)
    residual_dof = np.maximum(rows - described.dof, 1)
    excuse_nats = _excuse_nats(design, residual)
    for row, (gain, risk) in enumerate(zip(described.gain.tolist(), risks.tolist(), strict=True)):
        misfit = Misfit(
            variance=residual.variance.item(row),
            total_variance=residual.total_variance.item(row),
            dof=described.dof.item(row),
            residual_dof=residual_dof.item(row),
            excuse_nats=excuse_nats.item(row),
        )
        sensitivity = np.inf if fits.sensitivity is None else fits.sensitivity.item(row)
        score = Score(
            criteria=Criteria(gain=gain, learnt_gain=gain, risk=risk, learnt_risk=risk),
            misfit=misfit,
            error=RoughError(sensitivity=sensitivity),
            dark=residual.corrected.dark.item(row),
        )
        scores.append(score)
    return scores


def _excuse_nats(design: Design, residual: Residual) -> Array:
    """Return the nats that each fit forgoes in the rows that it excuses, and at least 1 a row."""
    m, outliers = design.shape[0], residual.corrected.outliers
    nats = m - residual.n_binding.astype(float)
    if outliers is not None:
        count = outliers.sum(axis=1)
        ratio = residual.total_variance / (residual.variance + SAME_MINIMUM)
        saving = np.log(np.maximum(ratio, 1)) / 2
        nats += count * saving + log_choose(m, count)
    return nats


def _risks(design: Design, signals: Array, sizes: Array, described: Description) -> Array:
    """Return each fit's error on new rows, by generalised cross-validation.

    That is ``mean squared residual / (1 - dof / rows)^2``. An entry that is barely significant also
    counts for the freedom of having been selected.
    """
    residual, naming_nats = described.residual, described.support_nats
    spare = described.residual_dof
    if naming_nats.any():
        rows = design.shape[0] * residual.rows / residual.n_binding
        level = _BARELY_T_SQUARED * design.field_dof / rows * residual.variance
        n_barely = sizes - np.count_nonzero(abs2(signals) >= level[:, None], axis=1)
        spare = spare - (naming_nats > 0) * n_barely * (design.entry_dof + naming_nats / sizes)
    risks = residual.variance * described.residual_dof * residual.rows / spare**2
    return np.where(spare > 0, risks, np.inf)


def _with_kind_of_residual(
    scores: list[Score],
    design: Design,
    measurements: Measurements,
    fits: Estimates,
    described: Description,
    risks: Array,
) -> list[Score]:
    """Return the scores of inexact fits, completed by whether each residual looks like noise."""
    law, residual = measurements.law, described.residual
    gains = described.gain
    dof = described.dof
    residual_dof = described.residual_dof
    missing, left = law.missing_shares(fits.fields, residual, residual_dof)
    if fits.sensitivity is None:
        from_noise = left * dof / residual_dof
        explains = gains > LEAST_NATS + _NATS_PER_UNKNOWN * dof
    else:
        from_noise = residual.variance * fits.sensitivity**2
        explains = gains > LEAST_NATS
    if explains.any():
        loss = law.learnt_loss(fits.fields, residual)
        gap = loss.linearise(fits.fields)[1]
        learnt_misfit = row_energy(gap).astype(float) / residual.n_binding
        growth = learnt_misfit * residual.rows / (residual.variance * residual_dof)
        risks = risks * np.where(explains, growth, 1)
        if fits.dof is None:
            learnt_gains = -_learnt_nats(design, law, loss, fits, gap, described)
            gains = np.where(explains, learnt_gains, gains)
    gross = law.gross_misfits(fits.fields)
    has_gross_rows = np.zeros_like(explains) if gross is None else explains & gross.any(axis=1)
    unexplained = np.minimum(missing / left, 1)
    errors = np.sqrt(missing + from_noise)
    return [
        score._replace(
            criteria=score.criteria._replace(
                learnt_gain=gains.item(row), learnt_risk=risks.item(row)
            ),
            misfit=score.misfit._replace(
                unexplained=unexplained.item(row), has_gross_rows=has_gross_rows.item(row)
            ),
            error=score.error._replace(total=errors.item(row), missing=missing.item(row)),
            explains=explains.item(row),
        )
        for row, score in enumerate(scores)
    ]


def _learnt_nats(
    design: Design, law: Law, loss: Loss, fits: Estimates, gap: Array, described: Description
) -> Array:
    """Return the description length of y under each fit's own learnt loss, less a constant.

    It is ``fit_nats`` in the unit of y. Under weights, all fits are brought to the same number of
    rows, so that one whose residuals suggest more rows gains nothing by that.
    """
    dof = described.dof
    count = loss.count_binding(gap)
    rounding = exact_variance(design)
    rows = loss.effective_rows(fits.fields, dof)
    variance = row_energy(gap).astype(float) / count * rows / np.maximum(rows - dof, 1)
    variance = np.maximum(variance, rounding)
    precision = dof / 2 * np.log((law.total_variance() + rounding) / variance)
    price = described.support_nats + value_nats(rows, dof) + precision
    share = count / rows / kish_factor(loss.importance)
    return loss.scatter_nats(fits.fields, variance) + share * price


def rescored(
    design: Design, measurements: Measurements, fits: Estimates, candidates: list[Candidate]
) -> list[Candidate]:
    """Return the candidates with these fits in place of their own. One that diverged is zero."""
    signals = np.where(np.isfinite(fits.signals).all(axis=1, keepdims=True), fits.signals, 0)
    coef = design.to_coef(signals)
    offsets = design.to_offsets(signals).tolist()
    scores = score_estimates(design, measurements, fits)
    return [
        candidate._replace(coef=coef[row], offset=offsets[row], score=scores[row])
        for row, candidate in enumerate(candidates)
    ]
