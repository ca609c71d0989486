"""Whether the other starts of a target confirm a candidate, or have found rivals to it."""

from typing import NamedTuple

from ..._data.design.distances import FAR
from ..._data.design.setup import Setup
from ..._utils import Array, blocks
from ..comparison import CLEAR_FACTOR, TIE_FACTOR, allowance, excess_nats
from ..criterion import SAME_MINIMUM
from ..records.candidate import Candidate, Ranking, from_same_start, signals_of


class Agreement(NamedTuple):
    """The candidates from other starts that fit about as well as one, near it and distant."""

    near: list[Candidate]
    distant: list[Candidate]
    #: How many independent starts have ended near it.
    n_confirming: int
    #: Whether those are too few to outweigh the distant candidates, or the lack of any.
    is_unconfirmed: bool

    @property
    def is_reproducible(self) -> bool:
        """Whether three starts have ended there, after which others will too."""
        return self.n_confirming >= 2


#: The agreement on an exact candidate, which needs none.
UNCHECKED = Agreement(near=[], distant=[], n_confirming=0, is_unconfirmed=False)


def agreement_of(setup: Setup, candidate: Candidate, ranking: Ranking) -> Agreement:
    """Return the candidates from other starts that fit as well, sorted by whether they are near."""
    others = [other for other in ranking if other.start != candidate.start]
    refits = signals_of(setup.design, list(from_same_start(candidate, ranking).values()))
    misfit = candidate.score.misfit
    tie = allowance(misfit, TIE_FACTOR)
    tied = [other for other in others if _lag(other, candidate) < tie]
    near = _near_and_distant(setup, refits, tied)[0]
    starts = {fit.start for fit in [candidate, *near] if fit.start.kind.is_independent}
    n_confirming = max(len(starts) - 1, 0)
    margin = tie if setup.is_stable else allowance(misfit, _margin(candidate, n_confirming))
    within_margin = [other for other in others if _competes(candidate, other, margin)]
    rivals = _near_and_distant(setup, refits, within_margin)[1]
    if candidate.start.kind.is_trusted and not candidate.is_dense:
        # A sparse prior may have led far from the instrument's guess, to another solution.
        guessed = [fit for fit in ranking if fit.start == candidate.start and fit.is_dense]
        rivals += _near_and_distant(setup, signals_of(setup.design, [candidate]), guessed)[1]
    distant = [rival for rival in rivals if _competes(candidate, rival, tie)]
    is_unconfirmed = _is_untested(setup, candidate, others, near) or len(rivals) > len(distant)
    return Agreement(
        near=near, distant=distant, n_confirming=n_confirming, is_unconfirmed=is_unconfirmed
    )


def _near_and_distant(
    setup: Setup, signals: Array, others: list[Candidate]
) -> tuple[list[Candidate], list[Candidate]]:
    """Return the candidates that are within ``FAR`` of any of the signals, and the rest."""
    near: list[Candidate] = []
    distant: list[Candidate] = []
    for part in blocks(len(others), signals.shape[1]):
        distances = setup.distances.between_sets(signals, signals_of(setup.design, others[part]))
        for other, is_near in zip(others[part], (distances < FAR).any(axis=0), strict=True):
            (near if is_near else distant).append(other)
    return near, distant


def _is_untested(
    setup: Setup, candidate: Candidate, others: list[Candidate], near: list[Candidate]
) -> bool:
    """Whether X may hide a second solution, and no other start speaks for the candidate.

    A dense one need only have been compared with another. But on a table, a sparse fit that has
    kept most columns has probably missed the signal, so it must be found again as any sparse one.
    """
    is_dense = candidate.is_dense and not (candidate.prior.selects_entries and setup.is_table)
    witnesses = others if is_dense else near
    return not (setup.is_stable or witnesses)


def _margin(candidate: Candidate, n_confirming: int) -> float:
    """Return the factor by which a candidate must beat the residual of distant ones.

    Each confirming start takes the root of it. Sparse solvers are drawn to the same minima from
    many starts, so a sparse candidate needs two more of those.
    """
    if n_confirming == 0:
        return CLEAR_FACTOR
    n_roots = n_confirming + 1 if candidate.is_dense else n_confirming - 1
    return CLEAR_FACTOR ** (0.5**n_roots)


def _lag(other: Candidate, candidate: Candidate) -> float:
    """Return the nats by which the other's residual is worse than the candidate's."""
    return excess_nats(other.score.misfit, candidate.score.misfit, floor=SAME_MINIMUM)


def _competes(candidate: Candidate, other: Candidate, nats: float) -> bool:
    """Whether the other's residual is within these nats. Twice the entries pay their price too.

    Detector noise in dark rows can make the amplitudes of a wrong sparse fit look as good, so the
    learnt noise may tell the two apart. Since the signal need not be sparse, no price is paid by a
    fit that should predict y better, or that has come from the instrument's own guess.
    """
    lag = _lag(other, candidate)
    ours = candidate.score.criteria
    theirs = other.score.criteria
    if theirs.learnt_risk < ours.learnt_risk:
        return True
    if other.start.kind.is_trusted:
        return lag < nats
    if other.size >= 2 * candidate.size and lag > -allowance(candidate.score.misfit, TIE_FACTOR):
        lag = max(lag, ours.gain - theirs.gain)
    if _has_learnt_gain(candidate) and _has_learnt_gain(other):
        lag = max(lag, ours.learnt_gain - theirs.learnt_gain)
    return lag < nats


def _has_learnt_gain(candidate: Candidate) -> bool:
    """Whether a candidate has been scored under its learnt noise, and has noise to learn."""
    score = candidate.score
    has_noise = score.misfit.variance > SAME_MINIMUM
    return candidate.prior.selects_entries and score.explains and has_noise
