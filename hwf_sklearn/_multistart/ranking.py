"""Compare the candidates of one target: which is best, and whether the restarts agree on it."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from .._comparison import CLEAR_FACTOR, TIE_FACTOR, allowance, excess_nats, fits_as_well, merit
from .._criterion import CHANCE_NATS, FLAT_VARIANCE, SAME_MINIMUM
from .._design.distances import FAR, angular_distance
from .._design.setup import Setup
from .._records.candidate import Candidate, Ranking, design_of, from_same_start, signals_of
from .._records.origin import StartId
from .._records.prior import Prior
from .._utils import blocks

# This many candidates are kept under each prior.
KEPT = 16
# The relative error of an estimated risk is about this, over the root of the number of rows.
_RISK_ERROR = 8.0
# A flat y that no fit explains by this many nats favours no candidate.
_FLAT_NATS = 100.0


def rank_candidates(candidates: list[Candidate], m: int) -> Ranking:
    """Return the best candidates of each prior, one for each start, with the best of all first.

    Where candidates tie, the best is the one from ``X.first_guess``.
    """
    if len(candidates) < 2:
        return candidates
    by_prior: dict[Prior, dict[StartId, Candidate]] = {one.prior: {} for one in candidates}
    for candidate in sorted(candidates, key=merit, reverse=True):
        by_prior[candidate.prior].setdefault(candidate.start, candidate)
    lists = [list(own.values())[:KEPT] for own in by_prior.values()]
    # The pixels of one pattern are oversampled, so a wrong dense fit may predict them best.
    compact = any(one.prior.selects_region for one in candidates)
    worth = (
        _by_description_length
        if compact
        else partial(_between_priors, leader=candidates[0].prior, m=m)
    )
    lists.sort(key=lambda own: worth(own[0]), reverse=True)
    if (top := lists[0][0]).offset:  # It is kept only where no prior does as well without one.
        lists.sort(key=lambda own: not _does_without_offset(own[0], top))
    ranking = [candidate for own in lists for candidate in own]
    guessed = max((one for one in ranking if one.start.kind.is_trusted), key=worth, default=None)
    if guessed is not None and _ties(guessed, ranking[0]):
        return [guessed, *(one for one in ranking if one is not guessed)]
    return ranking


def _does_without_offset(candidate: Candidate, best: Candidate) -> bool:
    score = candidate.score
    return not candidate.offset and score.explains and fits_as_well(score.misfit, best.score.misfit)


def _ties(candidate: Candidate, best: Candidate) -> bool:
    """Whether y gives no reason to prefer the best candidate. Far fewer entries are a reason."""
    if not (best.is_dense and candidate.score.explains):
        return False
    if best.score.is_exact:
        return candidate.score.is_exact
    return fits_as_well(candidate.score.misfit, best.score.misfit)


def _by_description_length(candidate: Candidate) -> tuple[bool, float]:
    """Order candidates of different priors by the nats that they save."""
    return candidate.score.is_exact, candidate.score.criteria.gain


def _between_priors(candidate: Candidate, leader: Prior, m: int) -> tuple[bool, float]:
    """Order candidates by their risk in both losses, and exact ones by their sparsity."""
    score = candidate.score
    if score.is_exact:
        return True, score.misfit.residual_dof
    risk = math.sqrt(score.criteria.risk * score.criteria.learnt_risk)
    if candidate.prior != leader and not score.is_plausible:  # so rough that a small gain is chance
        risk *= 1 + _RISK_ERROR / math.sqrt(m)
    return False, -risk


class Agreement(NamedTuple):
    """The candidates from other starts that fit about as well as one, near it and distant."""

    near: list[Candidate]
    distant: list[Candidate]
    #: How many other starts have ended near it.
    n_confirming: int
    #: Whether those are too few to outweigh the distant candidates, or the lack of any.
    unconfirmed: bool

    @property
    def reproducible(self) -> bool:
        """Whether three starts have ended there, after which others will too."""
        return self.n_confirming >= 2


UNCHECKED = Agreement(near=[], distant=[], n_confirming=0, unconfirmed=False)


def agreement_of(setup: Setup, candidate: Candidate, ranking: Ranking) -> Agreement:
    """Sort the candidates from other starts by how well they fit, and by whether they are near."""
    others = [one for one in ranking if one.start != candidate.start]
    own_signals = signals_of(setup.design, list(from_same_start(candidate, ranking).values()))

    def nearness(some: list[Candidate]) -> Iterator[tuple[Candidate, bool]]:
        for part in blocks(len(some), own_signals.shape[1]):
            distances = setup.distances.between_sets(
                own_signals, signals_of(setup.design, some[part])
            )
            yield from zip(some[part], (distances < FAR).any(axis=0), strict=True)

    narrow = allowance(candidate.score.misfit, TIE_FACTOR)
    close = [
        one
        for one in others
        if excess_nats(one.score.misfit, candidate.score.misfit, SAME_MINIMUM) < narrow
    ]
    near = [one for one, is_near in nearness(close) if is_near]
    n_confirming = max(
        len({one.start for one in [candidate, *near] if one.start.kind.is_independent}) - 1, 0
    )
    nats = (
        narrow
        if setup.is_stable
        else allowance(candidate.score.misfit, _margin(candidate, n_confirming))
    )
    close = [one for one in others if _competes(candidate, one, nats)]
    close_enough = [one for one, is_near in nearness(close) if not is_near]
    distant = [one for one in close_enough if _competes(candidate, one, narrow)]
    # On a table, a sparse fit that has kept most columns has probably missed the signal.
    dense = candidate.is_dense and not (candidate.prior.selects_entries and setup.is_table)
    untested = not (setup.is_stable or (others if dense else near))
    return Agreement(
        near=near,
        distant=distant,
        n_confirming=n_confirming,
        unconfirmed=untested or len(close_enough) > len(distant),
    )


def _margin(candidate: Candidate, n_confirming: int) -> float:
    """Return the factor by which a candidate must beat distant ones.

    Each confirming start takes the root of it. Sparse solvers are drawn to the same minima from
    many starts, so a sparse candidate needs two more of those.
    """
    if n_confirming == 0:
        return CLEAR_FACTOR
    return CLEAR_FACTOR ** (0.5 ** (n_confirming + 1 if candidate.is_dense else n_confirming - 1))


def _competes(candidate: Candidate, other: Candidate, nats: float) -> bool:
    """Whether the other's residual is within these nats. Twice the entries pay their price too.

    Detector noise in dark rows can make the amplitudes of a wrong sparse fit look as good, so the
    learnt noise may tell the two apart.
    """
    lag = excess_nats(other.score.misfit, candidate.score.misfit, SAME_MINIMUM)
    if other.size >= 2 * candidate.size and lag > -allowance(candidate.score.misfit, TIE_FACTOR):
        lag = max(lag, candidate.score.criteria.gain - other.score.criteria.gain)
    if _has_learnt_gain(candidate) and _has_learnt_gain(other):
        lag = max(lag, candidate.score.criteria.learnt_gain - other.score.criteria.learnt_gain)
    return lag < nats


def _has_learnt_gain(candidate: Candidate) -> bool:
    score = candidate.score
    return (
        candidate.prior.selects_entries and score.explains and score.misfit.variance > SAME_MINIMUM
    )


def is_settled(setup: Setup, ranking: Ranking) -> bool:
    """Whether more restarts are unlikely to change the best candidate, or its diagnosis."""
    score = ranking[0].score
    if score.is_exact or (score.is_plausible and setup.is_stable):
        return True
    if ranking[0].is_dense and _is_as_good_as_any(setup, ranking):
        return True
    if not score.criteria.gain > 0:
        return False
    found = agreement_of(setup, ranking[0], ranking)
    tied = sum(
        abs(one.score.criteria.gain - score.criteria.gain) < CHANCE_NATS for one in found.distant
    )
    if score.is_plausible and tied >= 2:  # further starts would only find them again
        return True
    if found.unconfirmed or found.reproducible:
        return not found.unconfirmed
    if (
        setup.symmetries.is_shift_invariant and ranking[0].is_dense
    ):  # These solvers often stop short.
        return False
    explained = ranking[0].is_dense or score.leaves_noise  # or another start may explain the rest
    return score.is_plausible and explained and not found.distant


def _is_as_good_as_any(setup: Setup, ranking: Ranking) -> bool:
    """Whether a dense fit that explains little is as good as any: y is flat, or three agree."""
    score = ranking[0].score
    if score.misfit.total_variance < FLAT_VARIANCE and score.criteria.gain < _FLAT_NATS:
        return True
    if score.explains or len(ranking) < 3:
        return False
    design = design_of(setup.design, ranking[:3])
    first, *others = design.forward(signals_of(design, ranking[:3]))
    return all(angular_distance(first, field) < FAR for field in others)


def priors_with_restarts(ranking: Ranking) -> frozenset[Prior]:
    """Return the priors whose solvers gave these candidates. A refit gives only one."""
    priors = [candidate.prior for candidate in ranking]
    return frozenset(prior for prior in priors if priors.count(prior) > 1)
