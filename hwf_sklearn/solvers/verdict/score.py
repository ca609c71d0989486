"""What one fit is worth, from its own residual."""

import numpy as np

from ..._arrays import Array, abs2, row_energy
from ...sensing.design import Design
from ..core.detector import Readings
from ..core.evidence import Evidence, evidence_of
from ..core.noise import learnt_loss, rounding_level
from ..core.problem import Fits, Score
from .residual import missing_shares

LEAST_NATS = 5.0
_NATS_PER_UNKNOWN = 0.7  # each doubles the minima among which a long search finds a close one
_BARELY_T_SQUARED = 60.0  # an entry below this may be noise


def score_fits(design: Design, readings: Readings, fits: Fits) -> list[Score]:
    """Score each row of ``fits`` against the same row of ``readings``."""
    sizes = np.count_nonzero(fits.signals, axis=1)
    own = evidence_of(design, readings, fits.fields, sizes, fits.dof)
    nats, noise, rows = own.nats, own.noise, design.matrix.independent_rows
    exact = (nats > LEAST_NATS) & (noise < (4 * rounding_level(design)) ** 2)
    risk = noise if exact.all() else _risk(design, fits.signals, sizes, own)
    free = np.maximum(np.minimum(own.rows, rows) - (own.rows - own.free), 1)
    scatter = np.full(len(sizes), None) if fits.scatter is None else fits.scatter
    parts = (nats, nats, risk, risk, noise, own.spread, free, scatter, own.seen.dark[:, 0])
    scores = list(map(Score, *(part.tolist() for part in parts)))
    for row in exact.nonzero()[0]:
        error = scores[row].noise ** 0.5
        scores[row] = scores[row]._replace(rough_error=error, explains=True, exact=True)
    if len(some := ((nats > LEAST_NATS) & ~exact).nonzero()[0]):
        if len(some) < len(sizes):
            readings, own, risk = readings[some], own.of(some), risk[some]
            fits = Fits._make(None if part is None else part[some] for part in fits)
        found = _of_residual(design, readings, fits, own, risk)
        for row, *values in zip(some, *(part.tolist() for part in found.values()), strict=True):
            scores[row] = scores[row]._replace(**dict(zip(found, values, strict=True)))
    valid = (sizes > 0) & np.isfinite(nats)
    return [score if sound else Score() for score, sound in zip(scores, valid, strict=True)]


def _risk(design: Design, signals: Array, sizes: Array, own: Evidence) -> Array:
    """Generalised cross-validation. Finding an entry that barely stands out is freedom too."""
    spare = own.free
    if own.choice.any():
        level = _BARELY_T_SQUARED * design.field_dof / design.shape[0] * own.noise
        barely = sizes - np.count_nonzero(abs2(signals) >= level[:, None], axis=1)
        spare = spare - (own.choice > 0) * barely * (design.entry_dof + own.choice / sizes)
    return np.where(spare > 0, own.noise * own.free * own.rows / spare**2, np.inf)


def _of_residual(
    design: Design, readings: Readings, fits: Fits, own: Evidence, risk: Array
) -> dict[str, Array]:
    """Return what a look at the residual adds to each score, by the names of its fields."""
    missing, misfit = missing_shares(design, readings, fits.fields, own)
    used = own.rows - own.free
    if fits.scatter is None:
        from_noise = misfit * used / own.free
        explains = own.nats > LEAST_NATS + _NATS_PER_UNKNOWN * used
    else:
        from_noise, explains = own.noise * fits.scatter**2, own.nats > LEAST_NATS
    nats = own.nats
    if explains.any():
        loss = learnt_loss(readings, fits.fields)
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
        "learnt_evidence": nats,
    }
