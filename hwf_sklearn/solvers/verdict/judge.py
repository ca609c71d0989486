"""Decide, without the true signal, whether a fit is a recovery.

The limits were set on the families that ``benchmarks/verdict.py`` marks as tuned on, so that a
true error above 0.3 almost never passes and one below 0.1 mostly does.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, abs2, amplitude_of, largest, row_energy
from ...sensing.design import Design
from ..core.detector import Readings
from ..core.evidence import Evidence, evidence_of
from ..core.jacobian import MOST_COLUMN_ENTRIES
from ..core.noise import count_size, learnt_loss, rounding_level, sampled
from ..core.problem import Fits, Verdict, most_entries
from . import residual, sensitivity
from .rivals import invites_rivals, is_concentrated
from .sensitivity import Sensitivity

_LEAST_NATS = 5.0
_NATS_PER_UNKNOWN = 0.7  # each doubles the minima among which a long search finds a close one
# Limits on estimates of the error: with all of the residual that is not plainly noise counted as
# missing signal; the same with a margin; from noise alone; and along the weakest direction.
_PLAUSIBLE, _CAUTIOUS, _SCATTER, _WORST = 0.22, 0.24, 0.12, 0.27
_PATTERN_SIGNIFICANCE, _PATTERN_SIZE = 5.5, 0.08
_LEAST_RESIDUAL = 1e-3  # a fit that is not exact is never trusted to more digits than this
_AMONG_RIVALS = 0.13  # where X repeats itself, a shifted part of the signal comes this close
_ROUGH = 0.1  # an error from which further steps of the search may still lead to an exact fit
_CROWDED = 0.8  # of the most entries allowed; wrong Fourier fits fill them all
_LEAST_ROOM = 0.35  # of the residual may be missing signal, even if the fit uses every column
# An entry below the first may be noise, and one below the second may stand in for a misfit.
_BARELY_T_SQUARED, _WEAK_T_SQUARED = 60.0, 200.0
_BEYOND_LINEAR = 2.7  # along a weak direction, noise carries a fit further than its slope says
# A rival may be worse by this many times the part of the risk that is not noise, and by this
# chi-squared.
_RIVAL_MARGIN, _RIVAL_CHANCE = 4.0, 30.0
_LOST_ENTRIES = 1.25  # noise hides the smallest entries, which adds this factor to the error
_COLUMNS_BY_PRODUCTS, _PATTERN_COLUMNS = 64, 16  # of an operator, whose every column is a product
# The variance of the modulus of a real and of a complex Gaussian field of power 1.
_FULL_CONTRAST = {1: 1 - 2 / np.pi, 2: 1 - np.pi / 4}


class _Fit(NamedTuple):
    """One fit, with its ``Evidence``."""

    design: Design
    readings: Readings
    signal: Array
    field: Array
    evidence: Evidence


def judge(design: Design, readings: Readings, fits: Fits) -> list[Verdict]:
    """Weigh all fits at once, and question those that explain y but not exactly."""
    sizes = np.count_nonzero(fits.signals, axis=1)
    weighed = evidence_of(design, readings, fits.fields, sizes, fits.dof)
    verdicts, price = [], _NATS_PER_UNKNOWN * (fits.scatter is None)
    # A support that takes nearly all the entries allowed was stopped by that limit, not by y.
    limited = fits.dof is None and most_entries(design) < design.shape[1]
    crowded = _CROWDED * most_entries(design) + 1 if limited else np.inf
    for row, size in enumerate(sizes):
        own = weighed.of(row)
        if not (size and np.isfinite(own.nats)):
            verdicts.append(Verdict())
            continue
        # Generalised cross-validation. Finding an entry that barely stands out is freedom too.
        level = _BARELY_T_SQUARED * design.field_dof * own.noise / design.shape[0]
        barely = size - np.count_nonzero(abs2(fits.signals[row]) >= level)
        spare = own.free - barely * (own.choice > 0) * (design.entry_dof + own.choice / size)
        risk = own.noise * own.free * own.rows / spare**2 if spare > 0 else np.inf
        dark, contrast = float(own.seen.dark[0]), float(own.spread)
        verdict = Verdict(float(own.nats), float(risk), dark=dark, contrast=contrast)
        if own.nats > _LEAST_NATS and own.noise < (4 * rounding_level(design)) ** 2:
            verdict = verdict._replace(error=own.noise**0.5, final=True, recovered=True, exact=True)
        elif own.nats > _LEAST_NATS + price * (own.rows - own.free) and size < crowded:
            fit = _Fit(design, readings[[row]], fits.signals[row], fits.fields[row, None], own)
            verdict = _questioned(fit, verdict, None if fits.scatter is None else fits.scatter[row])
        verdicts.append(verdict)
    return verdicts


def _missing_share(fit: _Fit) -> tuple[float, float]:
    """Return the share of the signal's energy that may be missing, and the residual's share."""
    design, readings, evidence = fit.design, fit.readings, fit.evidence
    binding = slice(None) if evidence.seen.binding is None else evidence.seen.binding
    y, power = evidence.seen.y[binding], abs2(fit.field[0, binding])
    level = max(float(power.mean()), 1e-3)
    # Where y has little contrast, one large entry may only be standing in for a background.
    contrast = min(level, evidence.spread / _FULL_CONTRAST[design.field_dof])
    beating = residual.growth(y, power)
    if beating > 0.02:
        beating = max(beating - count_size(readings, 0), 0)
    beating *= evidence.rows / (4 * level * evidence.free)
    # Detector noise would push some y to 0 or below. Without that, all misfit may be error.
    dips = y.min() < -1e-6 or (power[y <= 0] > 0.01).any()
    misfit = design.field_dof * max(beating, evidence.noise * (not dips)) / contrast
    room = max(1 - int(np.count_nonzero(fit.signal)) / design.shape[1], _LEAST_ROOM)
    missing = max(misfit * room, residual.unexplained_light(y, power) / level)
    return missing, design.field_dof * evidence.noise / level


def _questioned(fit: _Fit, verdict: Verdict, known_scatter: float | None) -> Verdict:
    """Ask whether the residual is noise, and whether X then leaves room for another signal."""
    design, evidence = fit.design, fit.evidence
    missing, misfit = _missing_share(fit)
    scatter = misfit * (evidence.rows - evidence.free) / evidence.free
    if missing + scatter * (known_scatter is None) > _PLAUSIBLE**2:
        return verdict
    slope, gap = learnt_loss(fit.readings, fit.field).linearise(fit.field)
    size = float(np.sqrt(row_energy(gap)[0] / design.shape[0])) + 1e-300
    gap /= size
    moves, flipped, columns = _probed(fit, slope, gap, known_scatter)
    if known_scatter is not None:
        scatter = (known_scatter * size) ** 2

    not_noise = min(missing / misfit, 1)
    suspect = max(not_noise**0.5 * size, _LEAST_RESIDUAL)
    ill = max(moves.worst - _well_posed_gain(fit), 0)
    worst = max(moves.worst * suspect, ill * max(_weak_norm(fit), _BEYOND_LINEAR * size))
    noise_alone = moves.with_look_alikes * max(size, _LEAST_RESIDUAL)
    if not (worst < _WORST and noise_alone < _SCATTER and flipped < _PLAUSIBLE):
        return verdict._replace(doubt="alike" if ill > 2 or flipped >= _PLAUSIBLE else "")
    found = residual.pattern(columns, sampled(gap[0]))
    predicted = found.share * (found.significance > _PATTERN_SIGNIFICANCE)
    predicted = max(predicted, residual.fringe_share(design, gap[0]))
    if predicted * evidence.noise > _PATTERN_SIZE**2 * evidence.spread:
        return verdict._replace(doubt="pattern")

    # Choosing the support hides part of the misfit, and noise hides small entries.
    cautious = missing * np.exp(min(evidence.choice / evidence.free, 20)) + 4 * scatter
    plausible = missing + scatter < _PLAUSIBLE**2
    disguised = _weak_norm(fit) * not_noise**0.5
    invited = plausible and invites_rivals(design, fit.signal)
    if invited and evidence.choice > 0 and max(missing**0.5 + disguised, worst) > _AMONG_RIVALS:
        return verdict
    return verdict._replace(
        error=float(np.hypot(_LOST_ENTRIES * moves.in_units * size, (predicted * misfit) ** 0.5)),
        rough=_LOST_ENTRIES * moves.scatter * size > _ROUGH,
        final=plausible and not invited and ill == 0,
        recovered=plausible and cautious < _CAUTIOUS**2,
        noise_risk=verdict.risk * size**2 * design.shape[0] / (evidence.noise * evidence.free),
        rival_risk=verdict.risk * (1 + _RIVAL_MARGIN * not_noise + _RIVAL_CHANCE / evidence.free),
    )


def _probed(
    fit: _Fit, slope: Array, gap: Array, known_scatter: float | None
) -> tuple[Sensitivity, float, Array]:
    """Return the fit's sensitivity, the error of an ambiguous sign, and samples of its columns."""
    design, index = fit.design, np.flatnonzero(fit.signal)
    most = MOST_COLUMN_ENTRIES // design.shape[0]
    if not design.matrix.stored:
        most = min(most, _COLUMNS_BY_PRODUCTS)
    if known_scatter is None and len(index) <= most:
        columns = design.columns(index)
        moves = sensitivity.by_columns(design, fit.signal, columns, slope, gap)
        return moves, _sign_error(fit, columns), sampled(columns)
    index = np.flatnonzero(largest(abs(fit.signal[None]), _PATTERN_COLUMNS)[0])
    columns = np.vstack([sampled(design.quickest.columns(one)).copy() for one in index[:, None]])
    if known_scatter is None:
        return sensitivity.by_products(design, fit.signal, slope, gap), 0.0, columns
    return Sensitivity(*[known_scatter] * 4), 0.0, columns


def _well_posed_gain(fit: _Fit) -> float:
    """Return the most gain that the weakest direction of such a fit has behind independent rows."""
    used = 1 - fit.evidence.free / fit.evidence.rows
    is_sparse = 2 * np.count_nonzero(fit.signal) < len(fit.signal)
    return 1.2 * fit.design.field_dof**0.5 / (1 - min(used, 0.12 if is_sparse else 0.8) ** 0.5)


def _weak_norm(fit: _Fit) -> float:
    """Return the norm of the barely significant entries, if they are most of a sparse fit.

    A wrong signal gets close to y by such entries, so they are residual in disguise.
    """
    design, power = fit.design, abs2(fit.signal[fit.signal != 0])
    weak = power < _WEAK_T_SQUARED * design.field_dof * fit.evidence.noise / design.shape[0]
    most = fit.evidence.choice > 0 and weak.sum() > max(0.6 * len(power), 4)
    return float(power[weak].sum()) ** 0.5 * most


def _sign_error(fit: _Fit, columns: Array) -> float:
    design, seen, index = fit.design, fit.evidence.seen, np.flatnonzero(fit.signal)
    if design.positive or len(index) < 2 or not is_concentrated(columns):
        return 0.0
    rows = slice(None) if seen.binding is None else seen.binding
    shares = (columns * fit.signal[index, None])[:, rows]
    energies = abs2(fit.signal[index]) / abs2(fit.signal).sum()
    noise = max(fit.evidence.noise, 1e-12)
    return sensitivity.sign_ambiguity(shares, energies, amplitude_of(seen.y[rows]), noise)
