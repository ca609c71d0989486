"""What one fit is worth, from its own residual."""

import numpy as np

from ..._arrays import abs2, row_energy
from ...sensing.design import Design
from ..core.detector import Readings
from ..core.evidence import evidence_of
from ..core.noise import learnt_loss, rounding_level
from ..core.problem import Fits, Score, most_entries
from .residual import missing_share

LEAST_NATS = 5.0
_NATS_PER_UNKNOWN = 0.7  # each doubles the minima among which a long search finds a close one
_BARELY_T_SQUARED = 60.0  # an entry below this may be noise
_CROWDED = 0.8


def score_fits(design: Design, readings: Readings, fits: Fits) -> list[Score]:
    """Score each row of ``fits`` against the same row of ``readings``."""
    sizes = np.count_nonzero(fits.signals, axis=1)
    weighed, scores = evidence_of(design, readings, fits.fields, sizes, fits.dof), []
    limited = fits.dof is None and most_entries(design) < design.shape[1]
    crowded = _CROWDED * most_entries(design) + 1 if limited else np.inf
    for row, size in enumerate(sizes):
        own, scatter = weighed.of(row), None if fits.scatter is None else fits.scatter[row]
        if not (size and np.isfinite(own.nats)):
            scores.append(Score())
            continue
        spare = own.free
        if own.choice > 0:  # finding an entry that barely stands out is freedom too
            level = _BARELY_T_SQUARED * design.field_dof * own.noise / design.shape[0]
            barely = size - np.count_nonzero(abs2(fits.signals[row]) >= level)
            spare -= barely * (design.entry_dof + own.choice / size)
        risk = own.noise * own.free * own.rows / spare**2 if spare > 0 else np.inf  # by GCV
        used, dark = own.rows - own.free, float(own.seen.dark[0])
        free = max(min(own.rows, design.matrix.independent_rows) - used, 1)
        score = Score(
            own.nats, risk, risk, own.noise, own.spread, free=free, scatter=scatter, dark=dark
        )
        if own.nats > LEAST_NATS and own.noise < (4 * rounding_level(design)) ** 2:
            score = score._replace(rough_error=own.noise**0.5, explains=True, exact=True)
        elif own.nats > LEAST_NATS:
            missing, misfit = missing_share(design, readings[[row]], fits.fields[row], own)
            price = _NATS_PER_UNKNOWN * used if scatter is None else 0
            from_noise = misfit * used / own.free if scatter is None else own.noise * scatter**2
            score = score._replace(
                unexplained=min(missing / misfit, 1),
                missing=missing,
                rough_error=(missing + from_noise) ** 0.5,
                explains=bool(own.nats > LEAST_NATS + price and size < crowded),
            )
        if score.explains and not score.exact:
            field = fits.fields[row, None]
            gap = learnt_loss(readings[[row]], field).linearise(field)[1]
            score = score._replace(learnt_risk=risk * row_energy(gap)[0] / (own.noise * own.free))
        scores.append(score)
    return scores
