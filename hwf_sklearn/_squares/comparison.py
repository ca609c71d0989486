"""Compare two scored fits of one target: which is the better, and whether they tie."""

import math

from .criterion import CHANCE_NATS
from .records.candidate import Candidate
from .records.score import Misfit

#: Two fits tie if their unexplained residuals are within this factor of each other.
TIE_FACTOR = 1.3
#: A fit that no other start confirms may be one of many minima. It must beat others by this factor.
CLEAR_FACTOR = 4.0
# This share of a residual may be a misfit of the model, however much it looks like noise.
_LEAST_UNEXPLAINED = 0.2
# Fits with less residual variance than this differ only in where their refinement stopped.
_CONVERGED_VARIANCE = 1e-10
# The tier of a fit on a shared support, which is above that of any other.
_JOINT_TIER = 3
# An amplitude residual below this is close, even beside an exact fit.
_CLOSE_RESIDUAL = 0.05


def merit(candidate: Candidate) -> tuple[int, float]:
    """Return the key that orders the candidates of one prior: a tier, and a value within it.

    The value is the gain in description length. The degrees of freedom of a denoiser are too rough
    for that, so its fits are ordered by risk.
    """
    score = candidate.score
    if candidate.joint_gain is not None:  # All of its targets must rank it alike.
        return _JOINT_TIER, candidate.joint_gain
    tier = 1 if score.is_exact else 0
    if candidate.prior.has_denoiser:
        return tier, -score.criteria.risk
    if score.explains and candidate.prior.selects_entries:  # Its learnt gain has another zero.
        tier += 1
    return tier, score.criteria.learnt_gain


def allowance(misfit: Misfit, factor: float) -> float:
    """Return the nats that a fit would lose if its unexplained residual grew by this factor.

    Those that chance can give are added.
    """
    share = max(misfit.unexplained, _LEAST_UNEXPLAINED)
    return misfit.residual_dof / 2 * math.log1p((factor**2 - 1) * share) + CHANCE_NATS


def excess_nats(misfit: Misfit, best: Misfit, floor: float = _CONVERGED_VARIANCE) -> float:
    """Return the nats by which a fit's residual and its excused rows cost more than ``best``'s.

    Variances below ``floor`` count as equal.
    """
    growth = math.log(misfit.variance + floor) - math.log(best.variance + floor)
    return best.residual_dof / 2 * growth + misfit.excuse_nats - best.excuse_nats


def fits_as_well(misfit: Misfit, best: Misfit) -> bool:
    """Whether a fit ties with ``best``, as far as their residuals can tell."""
    return excess_nats(misfit, best) < allowance(best, TIE_FACTOR)


def close_residual(misfit: Misfit) -> float:
    """Return the amplitude residual below which a rival of this fit is worth refining."""
    return float(CLEAR_FACTOR * misfit.variance**0.5 + _CLOSE_RESIDUAL)
