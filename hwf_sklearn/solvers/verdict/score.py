"""What one fit is worth, from its own residual."""

import numpy as np

from ..._arrays import Array, abs2, row_energy
from ...sensing.design import Design
from ..core.detector import Readings
from ..core.evidence import Evidence, evidence_of
from ..core.noise import learnt_loss, rounding_level
from ..core.problem import Fits, Score
from .residual import missing_share

_LEAST_NATS = 5.0
_NATS_PER_UNKNOWN = 0.7  # each doubles the minima among which a long search finds a close one
_BARELY_T_SQUARED = 60.0  # an entry below this may be noise


def score_fits(design: Design, readings: Readings, fits: Fits) -> list[Score]:
    """Score each row of ``fits`` against the same row of ``readings``."""
    sizes = np.count_nonzero(fits.signals, axis=1)
    weighed, scores = evidence_of(design, readings, fits.fields, sizes, fits.dof), []
    for row, size in enumerate(sizes):
        own, scatter = weighed.of(row), None if fits.scatter is None else fits.scatter[row]
        if size and np.isfinite(own.nats):
            risk = _risk(design, fits.signals[row], own)
            field = fits.fields[row, None]
            scores.append(_score(design, readings[[row]], field, own, risk, scatter))
        else:
            scores.append(Score())
    return scores


def _risk(design: Design, signal: Array, own: Evidence) -> float:
    """Generalised cross-validation. Finding an entry that barely stands out is freedom too."""
    spare = own.free
    if own.choice > 0:
        level = _BARELY_T_SQUARED * design.field_dof * own.noise / design.shape[0]
        size = np.count_nonzero(signal)
        barely = size - np.count_nonzero(abs2(signal) >= level)
        spare -= barely * (design.entry_dof + own.choice / size)
    return own.noise * own.free * own.rows / spare**2 if spare > 0 else np.inf


def _score(
    design: Design,
    readings: Readings,
    field: Array,
    own: Evidence,
    risk: float,
    scatter: float | None,
) -> Score:
    used, dark = own.rows - own.free, float(own.seen.dark[0])
    free = max(min(own.rows, design.matrix.independent_rows) - used, 1)
    score = Score(own.nats, risk, risk, own.noise, own.spread, free, scatter, dark)
    if not own.nats > _LEAST_NATS:
        return score
    if own.noise < (4 * rounding_level(design)) ** 2:
        return score._replace(rough_error=own.noise**0.5, explains=True, exact=True)
    missing, misfit = missing_share(design, readings, field[0], own)
    from_noise = misfit * used / own.free if scatter is None else own.noise * scatter**2
    score = score._replace(
        unexplained=min(missing / misfit, 1),
        missing=missing,
        rough_error=(missing + from_noise) ** 0.5,
    )
    if scatter is None and own.nats <= _LEAST_NATS + _NATS_PER_UNKNOWN * used:
        return score
    gap = learnt_loss(readings, field).linearise(field)[1]
    return score._replace(
        explains=True, learnt_risk=risk * row_energy(gap)[0] / (own.noise * own.free)
    )
