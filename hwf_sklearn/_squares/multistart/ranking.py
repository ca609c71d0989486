"""Put the candidates of one target in order, within each prior and between priors."""

import math
from collections.abc import Callable
from functools import partial

from ..comparison import fits_as_well, merit
from ..records.candidate import Candidate, Ranking
from ..records.origin import StartId
from ..records.prior import Prior

# This many candidates are kept under each prior.
_KEPT_CANDIDATES = 16
# The relative error of an estimated risk is about this, over the root of the number of rows.
_RISK_ERROR = 8.0


def rank_candidates(candidates: list[Candidate], n_rows: int) -> Ranking:
    """Return the best candidates of each prior, one for each start, with the best of all first.

    Where candidates tie, the best is one from a trusted start.
    """
    if len(candidates) < 2:
        return candidates
    # The pixels of one pattern are oversampled, so a wrong dense fit may predict them best.
    key: Callable[[Candidate], tuple[bool, float]] = _key_by_gain
    if not any(candidate.prior.selects_region for candidate in candidates):
        key = partial(_key_by_risk, leader=candidates[0].prior, n_rows=n_rows)
    by_prior = sorted(_best_of_each_prior(candidates), key=lambda fits: key(fits[0]), reverse=True)
    ranking = [candidate for fits in by_prior for candidate in fits]
    tied = (fit for fit in ranking if fit.start.kind.is_trusted and _ties(fit, ranking[0]))
    trusted = max(tied, key=key, default=None)
    if trusted is not None:
        return [trusted, *(fit for fit in ranking if fit is not trusted)]
    return ranking


def _best_of_each_prior(candidates: list[Candidate]) -> list[Ranking]:
    """Return a ranking for each prior, with the best candidate of each start."""
    by_prior: dict[Prior, dict[StartId, Candidate]] = {fit.prior: {} for fit in candidates}
    for candidate in sorted(candidates, key=merit, reverse=True):
        by_prior[candidate.prior].setdefault(candidate.start, candidate)
    return [list(by_start.values())[:_KEPT_CANDIDATES] for by_start in by_prior.values()]


def _ties(candidate: Candidate, best: Candidate) -> bool:
    """Whether y gives no reason to prefer the best candidate.

    Far fewer entries are a reason, unless they are so few that y is predicted worse.
    """
    if not candidate.score.explains:
        return False
    if best.score.is_exact:
        return best.is_dense and candidate.score.is_exact
    if not best.is_dense:
        return candidate.score.criteria.learnt_risk < best.score.criteria.learnt_risk
    return fits_as_well(candidate.score.misfit, best.score.misfit)


def _key_by_gain(candidate: Candidate) -> tuple[bool, float]:
    """Return the key that orders candidates of different priors by the nats that they save."""
    return candidate.score.is_exact, candidate.score.criteria.gain


def _key_by_risk(candidate: Candidate, leader: Prior, n_rows: int) -> tuple[bool, float]:
    """Return the key that orders them by their risk in both losses, and exact ones by sparsity."""
    score = candidate.score
    if score.is_exact:
        return True, score.misfit.residual_dof
    risk = math.sqrt(score.criteria.risk * score.criteria.learnt_risk)
    if candidate.prior != leader and not score.is_plausible:  # A small gain may then be chance.
        risk *= 1 + _RISK_ERROR / math.sqrt(n_rows)
    return False, -risk


def priors_with_restarts(ranking: Ranking) -> frozenset[Prior]:
    """Return the priors whose solvers gave these candidates. A refit gives only one."""
    priors = [candidate.prior for candidate in ranking]
    return frozenset(prior for prior in priors if priors.count(prior) > 1)
