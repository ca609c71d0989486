"""Score one fit by its description length, its risk, and the kind of its residual.

With r residual degrees of freedom, a fit shortens the description of the amplitudes by::

    r / 2 * log(variance around their mean / variance around the fit)

Against that stand the nats that name its support, its values, and any outliers. This is the
principle of minimum description length (MDL).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ._design.design import Design
from ._design.rounding import exact_variance
from ._law.base import Law, Loss, Residual, kish_factor
from ._law.detector import Measurements
from ._records.candidate import Candidate, Estimates, Score
from ._utils import Array, abs2, log_choose, row_energy

#: y is flat if its amplitudes have less variance than this.
FLAT_CONTRAST = 0.03

#: Noise can make the right signal fit worse than a wrong one by this many nats.
CHANCE_NATS = 15.0
#: A fit must save at least this many nats to explain y.
LEAST_NATS = 5.0
# It must save this much more for each unknown, which doubles the number of local minima.
_NATS_PER_UNKNOWN = 0.7
# An entry whose squared t-statistic is below this may be noise.
_BARELY_T_SQUARED = 60.0
#: Two fits tie if their unexplained residuals are within the first factor of each other. A fit
#: that no other start confirms may be one of many minima, so it must beat others by the second.
NARROW, WIDE = 1.3, 4.0
# This share of a residual may be a misfit of the model, however much it looks like noise.
_LEAST_UNEXPLAINED = 0.2
# Fits with less residual variance than this differ only in where their refinement stopped.
_CONVERGED_NOISE = 1e-10
#: Different solvers reach one minimum only to about this residual variance.
SAME_MINIMUM = 1e-6


class Description(NamedTuple):
    """The parts of the description length, with one value for each fit."""

    #: What the fit saves, net of describing itself.
    nats: Array
    residual: Residual
    #: The number of real unknowns, and the residual degrees of freedom.
    dof: Array
    free: Array
    #: The nats that name the support.
    choice: Array

    def of(self, fits: Array) -> "Description":
        """Return the values of some of the fits."""
        return Description(
            nats=self.nats[fits],
            residual=self.residual.of(fits),
            dof=self.dof[fits],
            free=self.free[fits],
            choice=self.choice[fits],
        )


def support_nats(design: Design, named: Array) -> Array:
    """Return the nats that name so many groups, or columns of an offset, beside the forced ones.

    Past half of them, a further one saves none.
    """
    groups, n_offsets = design.groups, design.shape[1] - design.n_features
    total = groups.count(design.n_features) - len(groups.forced) + n_offsets
    return log_choose(total, np.minimum(named, total // 2))


def count_entries(design: Design, signals: Array) -> tuple[Array, Array]:
    """Return the entries that each signal pays for, and the groups that it must name."""
    groups, n = design.groups, design.n_features
    if groups.are_plain:
        sizes = np.count_nonzero(signals, axis=1)
        return sizes, sizes
    selected, n_offsets = groups.selected(signals[:, :n] != 0), np.count_nonzero(signals[:, n:], 1)
    sizes = np.count_nonzero(groups.columns_of(selected) & design.active[:n], axis=1)
    return sizes + n_offsets, selected.sum(axis=1) - len(groups.forced) + n_offsets


def value_nats(rows: Array | float, dof: Array) -> Array:
    """Return the nats that give the values of so many unknowns, as far as these rows fix them."""
    return dof / 2 * np.log(np.maximum(rows / dof, 1))


def count_dof(design: Design, sizes: Array) -> Array:
    """Return the real unknowns on so many columns. The global phase is not fitted."""
    return np.maximum(design.entry_dof * (sizes - 1) + 1, 1)


def fit_nats(
    misfit: Array, rows: Array | float, dof: Array, spread: Array | float, rounding: Array | float
) -> Array:
    """Return the nats that describe y by fits under one loss: their values, and their residuals.

    ``misfit`` is the mean squared gap, and ``spread`` that with no fit. All variances below
    ``rounding`` are alike, so that the sparsest exact fit wins.
    """
    free = np.maximum(rows - dof, 1)
    variance = np.maximum(misfit * rows / free, rounding)
    return free / 2 * np.log(variance / spread) + value_nats(rows, dof)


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
    m = design.shape[0]
    if choice is None:
        choice = support_nats(design, sizes) if dof is None else np.zeros(len(fields))
    dof = count_dof(design, sizes) if dof is None else dof
    dof = np.maximum(dof + measurements.fit_dark, 1)
    residual = measurements.law.residual(fields, dof)
    # Rows beyond the independent ones show the noise, but do not test the fit.
    tests = np.maximum(np.minimum(residual.rows, design.matrix.independent_rows) - dof, 0)
    nats = tests / 2 * np.log(residual.spread / residual.noise) - (tests + dof) * residual.free_nats
    nats -= choice + value_nats(m * residual.rows / residual.n_binding, dof)
    if residual.seen.outliers is not None:
        nats -= log_choose(m, residual.seen.outliers.sum(axis=1))
    return Description(nats, residual, dof, np.maximum(residual.rows - dof, 0), choice)


def score_estimates(design: Design, measurements: Measurements, fits: Estimates) -> list[Score]:
    """Score each row of ``fits`` against the same row of ``measurements``."""
    sizes, named = count_entries(design, fits.signals)
    choice = (
        support_nats(design, named) if fits.choice is None and fits.dof is None else fits.choice
    )
    described = describe(design, measurements, fits.fields, sizes, fits.dof, choice)
    nats, residual = described.nats, described.residual
    valid = fits.signals.any(axis=1) & np.isfinite(nats)
    exact = (nats > LEAST_NATS) & (residual.noise < exact_variance(design))
    if residual.seen.outliers is not None:
        exact &= ~residual.seen.outliers.any(axis=1)
    risk = residual.noise if exact.all() else _risk(design, fits.signals, sizes, described)
    rows = np.minimum(residual.rows, design.matrix.independent_rows)
    parts = {
        "mdl_gain": nats,
        "learnt_gain": nats,
        "risk": risk,
        "learnt_risk": risk,
        "noise": residual.noise,
        "contrast": residual.spread,
        "dof": described.dof,
        "free": np.maximum(rows - described.dof, 1),
        "dark": residual.seen.dark[:, 0],
    }
    if fits.sensitivity is not None:
        parts["sensitivity"] = fits.sensitivity
    if residual.seen.binding is not None:
        parts["excuse_nats"] = _excuse_nats(design, residual)
    scores = [Score(**values) for values in _by_fit(parts)]
    for row in exact.nonzero()[0]:
        error = scores[row].noise ** 0.5
        scores[row] = scores[row]._replace(rough_error=error, explains=True, exact=True)
    if len(some := ((nats > LEAST_NATS) & ~exact).nonzero()[0]):
        if len(some) < len(sizes):
            measurements, described, risk = measurements[some], described.of(some), risk[some]
            fits = Estimates._make(None if part is None else part[some] for part in fits)
        found = _of_residual(design, measurements, fits, described, risk)
        for row, values in zip(some, _by_fit(found), strict=True):
            scores[row] = scores[row]._replace(**values)
    return [score if sound else Score() for score, sound in zip(scores, valid, strict=True)]


def _by_fit(parts: dict[str, Array]) -> list[dict[str, Any]]:
    """Turn named arrays into one dictionary for each fit."""
    rows = zip(*(part.tolist() for part in parts.values()), strict=True)
    return [dict(zip(parts, values, strict=True)) for values in rows]


def _excuse_nats(design: Design, residual: Residual) -> Array:
    """Return the nats that each fit forgoes in the rows that it excuses, and at least 1 a row."""
    m, outliers = design.shape[0], residual.seen.outliers
    nats = m - residual.n_binding.astype(float)
    if outliers is not None:
        count = outliers.sum(axis=1)
        saving = np.log(np.maximum(residual.spread / (residual.noise + SAME_MINIMUM), 1)) / 2
        nats += count * saving + log_choose(m, count)
    return nats


def _risk(design: Design, signals: Array, sizes: Array, described: Description) -> Array:
    """Return the error by generalised cross-validation.

    An entry that is barely significant also counts for the freedom of having been selected.
    """
    residual, choice, spare = described.residual, described.choice, described.free
    if choice.any():
        rows = design.shape[0] * residual.rows / residual.n_binding
        level = _BARELY_T_SQUARED * design.field_dof / rows * residual.noise
        barely = sizes - np.count_nonzero(abs2(signals) >= level[:, None], axis=1)
        spare = spare - (choice > 0) * barely * (design.entry_dof + choice / sizes)
    return np.where(spare > 0, residual.noise * described.free * residual.rows / spare**2, np.inf)


def _of_residual(
    design: Design, measurements: Measurements, fits: Estimates, described: Description, risk: Array
) -> dict[str, Array]:
    """Return what the residual adds to each score, by the names of its fields."""
    law, (nats, residual, dof, free, _) = measurements.law, described
    missing, misfit = law.missing_shares(fits.fields, residual, free)
    if fits.sensitivity is None:
        from_noise = misfit * dof / free
        explains = nats > LEAST_NATS + _NATS_PER_UNKNOWN * dof
    else:
        from_noise, explains = residual.noise * fits.sensitivity**2, nats > LEAST_NATS
    if explains.any():
        loss = law.learnt_loss(fits.fields, residual)
        gap = loss.linearise(fits.fields)[1]
        learnt = row_energy(gap).astype(float) / residual.n_binding
        risk = risk * np.where(explains, learnt * residual.rows / (residual.noise * free), 1)
        if fits.dof is None:
            nats = np.where(explains, -_learnt_nats(design, law, loss, fits, gap, described), nats)
    gross = law.gross_misfits(fits.fields)
    return {
        "has_gross_misfits": explains & (gross is not None and gross.any(axis=1)),
        "unexplained": np.minimum(missing / misfit, 1),
        "missing": missing,
        "rough_error": np.sqrt(missing + from_noise),
        "explains": explains,
        "learnt_risk": risk,
        "learnt_gain": nats,
    }


def _learnt_nats(
    design: Design, law: Law, loss: Loss, fits: Estimates, gap: Array, described: Description
) -> Array:
    """Return the description length of y under each fit's own learnt loss, less a constant.

    It is ``fit_nats`` in the unit of y. Under weights, all fits are brought to the same number of
    rows, so that one whose residuals suggest more rows gains nothing by that.
    """
    dof, count, rounding = described.dof, loss.count_binding(gap), exact_variance(design)
    rows = loss.effective_rows(fits.fields, dof)
    variance = row_energy(gap).astype(float) / count * rows / np.maximum(rows - dof, 1)
    variance = np.maximum(variance, rounding)
    precision = dof / 2 * np.log((law.spread() + rounding) / variance)
    price = described.choice + value_nats(rows, dof) + precision
    share = count / rows / kish_factor(loss.importance)
    return loss.scatter_nats(fits.fields, variance) + share * price


def merit(candidate: Candidate) -> tuple[int, float]:
    """Return the key that orders the candidates of one prior: their gain in description length.

    The degrees of freedom of a denoiser are too rough for that, so its fits are ordered by risk.
    """
    score = candidate.score
    if candidate.joint_gain is not None:  # All of its targets must rank it alike.
        return 3, candidate.joint_gain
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
    """Return the nats by which a fit's residual and its excused rows cost more than ``best``'s.

    Variances below ``floor`` count as equal.
    """
    growth = math.log(score.noise + floor) - math.log(best.noise + floor)
    return best.free / 2 * growth + score.excuse_nats - best.excuse_nats


def fits_as_well(score: Score, best: Score) -> bool:
    """Whether a fit ties with ``best``, as far as their residuals can tell."""
    return excess_nats(score, best) < allowance(best, NARROW)
