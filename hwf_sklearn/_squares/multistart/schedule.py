"""What runs next for a target, and when its fit ends.

The stages of a target are a generator. The loop resumes it after each stage, and it then chooses
the next from the candidates so far. "Best" is the best of those. ``Score`` says when one explains
y, is plausible, or is exact.

================  ======================================  =======================================
What runs         When                                    Stages
================  ======================================  =======================================
published         The method is as published              PUBLISHED, and then only the check
tall              The table is tall                       SAMPLE; FIRST if that gives nothing
faint_rows        Many rows have little weight            SAMPLE; the rest if it is not plausible
guess             There is a ``coef_init``                COEF_INIT, before any restart
first             Otherwise                               FIRST, under the likeliest prior
initial           The best is not plausible               INITIAL, and then OFFSET
early_ranks       It explains nothing in plentiful rows   RANKS
excused_rows      The best excuses rows, or fails on few  EXCUSED_ROWS
other_priors      The best explains y                     REFIT, under each that can improve it
uniqueness        It is not exact, and X is not stable    UNIQUENESS
half_support      It is sparse, and still not confirmed   HALF_SUPPORT
further           The best is not settled                 FURTHER, under each that can beat it
ranks             The best does not explain y in the end  RANKS
passes            There are many targets                  The same, in the passes of ``call.py``
================  ======================================  =======================================

================  ===============================================================================
Restarts end      When
================  ===============================================================================
exact             The best is exact, and no other prior could make it simpler
rough_sample      A sample is plentiful, the best misses most of y, and ``n_restarts`` is unset
nothing           Rows are plentiful, no square or ranks show a signal, and ``n_restarts`` is unset
stable            The best is plausible, and X is stable. This and the next five "settle" it.
flat              The best is dense, saves little, and y is flat
rough_agreement   The best is dense and does not explain y, but three starts give its field
ambiguous         The best is plausible, and two distant candidates tie with it
reproducible      Three starts have ended at the best, and outweigh any distant candidates
only_noise        The best is plausible and confirmed, leaves only noise, and has no distant rival
================  ===============================================================================

================  ===============================================================================
A stage ends      When
================  ===============================================================================
published_stage   PUBLISHED: the method's own rule is met
further_stage     FURTHER: the best is settled
check_stage       UNIQUENESS: the best is exact
other_stages      Any other: the best is plausible
shared            Targets share a support: most of them would end. So it is for the whole fit.
================  ===============================================================================

A fit also ends once no stage is left, and at any point once ``max_time`` has passed. Within a
stage, a method only decides how long one of its own restarts is worth running.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._data.design.distances import FAR, angular_distance
from ..._data.design.setup import Setup
from ..._data.scatter import kish_factor
from ..criterion import CHANCE_NATS, FLAT_VARIANCE
from ..plans.base import Plan
from ..records.candidate import Candidate, Ranking, design_of, from_same_start, signals_of
from ..records.prior import DENSE
from ..records.score import Score
from .agreement import agreement_of
from .search import Search
from .stages import Kind, Stage, Target

# Rows are plentiful from this many for each column, and this many in all.
_PLENTY_PER_COLUMN = 6
_PLENTY = 1000
# A flat y that no fit explains by this many nats favours no candidate.
_FLAT_NATS = 100.0
# Where y hardly varies, any fit is plausible. One is close if it leaves this share of the variance.
_CLOSE_SHARE = 0.02

#: Yields the stages of one target.
Stages = Iterator[Stage]


class Schedule:
    """The rules above, for the methods of one search."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.setup = search.setup
        self.plans = search.plans

    # What runs next

    def all_stages(self, target: Target) -> Stages:
        """Yield stages until more are unlikely to change the result."""
        if self.search.published is not None:
            yield Stage(kind=Kind.PUBLISHED)
            target.chosen = target.best
            yield from self._uniqueness_check(target)
            return
        if self.search.sample is not None:
            yield from self._from_sample(target)
        elif target.unit:
            yield from self._on_all_rows(target)
        yield from _ranks(target)

    def first_stage(self, target: Target) -> Stages:
        """Yield the one stage that every target gets before any gets a second."""
        if self.search.sample is not None:
            yield from _once(target, Stage(kind=Kind.SAMPLE))
        elif target.unit:
            kind = Kind.FIRST if target.coef_init is None else Kind.COEF_INIT
            yield from _once(target, Stage(kind=kind, plan=target.likely_plans[0]))

    def initial_stages(self, target: Target) -> Stages:
        """Yield the cheap stages of the likely plans, until a candidate is plausible."""
        if self.search.sample is not None and self.setup.is_tall:
            return
        if target.coef_init is not None:
            for plan in range(len(self.plans)):
                if self._lacks_answer(target):
                    yield from _once(target, Stage(kind=Kind.COEF_INIT, plan=plan))
        for plan in target.likely_plans:
            if self._lacks_answer(target) and not self.plans[plan].is_slow:
                yield from _once(target, Stage(kind=Kind.FIRST, plan=plan))
                # A large offset makes y flat, and a fit of a flat y counts as settled.
                is_flat = target.score.misfit.total_variance < FLAT_VARIANCE
                if is_flat and not target.score.is_plausible:
                    yield from _once(target, Stage(kind=Kind.OFFSET, plan=plan))
        for plan in target.likely_plans:
            if target.score.is_plausible:
                return
            can_win = self._lacks_answer(target) and self._can_win(target, plan)
            if can_win or self.plans[plan].escapes_rough_minima:
                yield from self._initial(target, plan)

    def cheap_stages(self, target: Target) -> Stages:
        """Yield what tells whether a target is close to a square, before anything else is tried."""
        if self.search.sample is not None:
            if not target.is_unlikely:
                yield from self.first_stage(target)
        elif target.is_unlikely:
            yield from self.first_stage(target)
        else:
            yield from self.second_pass(target)

    def is_close(self, target: Target) -> bool:
        """Whether a target is worth following up at once. With few rows, no cheap start tells."""
        score, setup = target.score, self.setup
        if not target.unit:
            return True
        if target.is_unlikely:
            leaves_little = score.misfit.variance < _CLOSE_SHARE * score.misfit.total_variance
            return score.is_plausible and leaves_little
        has_few_rows = setup.design.shape[0] < setup.design.n_active
        return score.is_plausible or has_few_rows

    def second_pass(self, target: Target) -> Stages:
        """Yield what one of many targets gets before any is diagnosed: the initial stages."""
        if target.unit and not target.score.is_plausible:
            yield from self.initial_stages(target)

    def _from_sample(self, target: Target) -> Stages:
        """Yield the search on a sample, and what all rows still need."""
        yield from self.first_stage(target)
        if not target.unit:
            return
        if not self.setup.is_tall and not target.score.is_plausible:
            yield from self._on_all_rows(target)  # The faint rows may help.
            return
        if not target.ranking:
            yield from _once(target, Stage(kind=Kind.FIRST))
        if target.score.explains:
            yield from self._excused_rows(target)

    def _on_all_rows(self, target: Target) -> Stages:
        """Yield the stages of the plans."""
        yield from self.initial_stages(target)
        if self.plans[0].limits.n_restarts is None and self._has_plenty_of_rows():
            yield from _ranks(target)
            if shows_nothing(target) or (self.search.is_sample and _misses_most(target)):
                return
        yield from self._excused_rows(target)
        if not self._is_final(target):
            yield from self._until_settled(target)
            yield from self._refits(target, range(len(self.plans)))

    def _until_settled(self, target: Target) -> Stages:
        """Yield the remaining restarts, of the likely plans first, and check each new leader."""
        yield from self._checks(target)
        if self._is_settled(target):
            return
        unlikely = [plan for plan in range(len(self.plans)) if plan not in target.likely_plans]
        for plans in (target.likely_plans, unlikely):
            for plan in plans:
                if not target.has_had(Stage(kind=Kind.INITIAL, plan=plan)):
                    yield from self._initial(target, plan)
                    yield from self._checks(target)
                    if self._is_settled(target):
                        return
            for plan in plans:
                if self._can_win(target, plan):
                    yield from _once(target, Stage(kind=Kind.FURTHER, plan=plan))
                    yield from self._checks(target)
                    if self._is_settled(target):
                        return

    def _initial(self, target: Target, plan: int) -> Stages:
        """Yield the first restart of a plan, and its other cheap ones until one is plausible."""
        yield from _once(target, Stage(kind=Kind.FIRST, plan=plan))
        for kind in (Kind.INITIAL, Kind.OFFSET):
            if not target.score.is_plausible:
                yield from _once(target, Stage(kind=kind, plan=plan))

    def _checks(self, target: Target) -> Stages:
        """Yield what a new leader needs: rivals, the quick refits, and the uniqueness check."""
        yield from self._excused_rows(target)
        if target.score.explains:
            quick = [number for number, plan in enumerate(self.plans) if not plan.is_slow]
            yield from self._refits(target, quick)
            yield from self._uniqueness_check(target)
            yield from self._excused_rows(target)

    def _excused_rows(self, target: Target) -> Stages:
        """Yield the stage that gives the best candidate a rival which explains all its rows."""
        if target.score.leaves_rows:
            yield from _once(target, self._excused_rows_stage(target), about=target.best.start)

    def _excused_rows_stage(self, target: Target) -> Stage:
        return Stage(kind=Kind.EXCUSED_ROWS, plan=self.search.plan_numbers[target.best.prior])

    def _refits(self, target: Target, plans: Iterable[int]) -> Stages:
        """Yield a refit of the best candidate under each plan that has none."""
        for number in plans:
            if not target.ranking or not target.best.coef.any():
                return
            best, plan = target.best, self.plans[number]
            is_new = plan.prior not in from_same_start(best, target.ranking)
            if is_new and _can_improve(plan, best):
                about = best.start, best.prior, best.score.misfit.excuse_nats > 0
                yield from _once(target, Stage(kind=Kind.REFIT, plan=number), about)

    def _uniqueness_check(self, target: Target) -> Stages:
        """Yield the search for a second solution, unless the fit or X leaves no room for one."""
        if not target.score.explains or target.score.is_exact or self.setup.is_stable:
            return
        yield from self._from_first_guess(target)
        plan = self._checking_plan(target.best)
        yield from self._refits(target, [plan])
        yield from self._initial(target, plan)
        if not target.score.is_exact:
            yield from _once(target, Stage(kind=Kind.UNIQUENESS, plan=plan))
        best = target.best
        if best.is_dense or best.score.is_exact or not best.start.kind.is_independent:
            return
        if not agreement_of(self.setup, best, target.ranking).near:
            yield from _once(target, Stage(kind=Kind.HALF_SUPPORT, plan=plan), about=best.start)

    def _from_first_guess(self, target: Target) -> Stages:
        """Yield the restart from ``X.first_guess``, since all random ones may miss its minimum."""
        plans = [number for number, plan in enumerate(self.plans) if plan.takes_first_guess]
        if plans and self.setup.design.matrix.has_first_guess:
            yield from _once(target, Stage(kind=Kind.FIRST, plan=plans[0]))

    def _checking_plan(self, best: Candidate) -> int:
        """Return the candidate's own plan, or the dense one if most of the frame is nonzero."""
        numbers = self.search.plan_numbers
        if best.is_dense and not best.prior.selects_region and DENSE in numbers:
            return numbers[DENSE]
        return numbers[best.prior]

    def _can_win(self, target: Target, plan: int) -> bool:
        """Whether the restarts of a plan could give a new best candidate."""
        if not target.score.explains:
            return True
        return plan == self._checking_plan(target.best) or self.plans[plan].can_beat(target.best)

    # When the restarts end

    def is_over(self, target: Target) -> bool:
        """Whether a target that has had its first stage needs no other."""
        return (not target.unit or self._is_final(target)) and not _needs_ranks(target)

    def _is_final(self, target: Target) -> bool:
        """Whether the best candidate is exact, and no other prior could make it simpler."""
        if not target.score.is_exact:
            return False
        best = target.best
        rival = self._excused_rows_stage(target)
        if best.score.leaves_rows and not target.has_had(rival, about=best.start):
            return False
        return not any(_can_improve(plan, best) for plan in self.plans if plan.prior != best.prior)

    def _lacks_answer(self, target: Target) -> bool:
        """Whether the best candidate is neither plausible nor settled."""
        return not (target.score.is_plausible or self._is_settled(target))

    def _is_settled(self, target: Target) -> bool:
        return bool(target.ranking) and is_settled(self.setup, target.ranking)

    def _has_plenty_of_rows(self) -> bool:
        """Whether further restarts would find nothing that the initial ones and the ranks miss."""
        design, ranks = self.setup.design, self.search.ranks
        weights = None if ranks is None else ranks.model.weights
        rows = design.shape[0] / kish_factor(None if weights is None else weights.importance)
        return rows >= max(_PLENTY_PER_COLUMN * design.n_active, _PLENTY)

    # When a stage ends

    def ending(self, stage: Stage, targets: list[Target]) -> list[Target]:
        """Return those targets of a block that need no more restarts of this stage."""
        ends = [self._ends(stage, target) for target in targets]
        ending = []
        for rows in self.setup.sharing_sets(len(targets)):
            if _is_majority(sum(ends[row] for row in rows), of=len(rows)):
                ending += [targets[row] for row in rows]
        return ending

    def ends_for_all(self, n_ended: int, n_targets: int) -> bool:
        """Whether the fit ends for every target, now that so many have no stage left."""
        return self.setup.shared_support and _is_majority(n_ended, of=n_targets)

    def _ends(self, stage: Stage, target: Target) -> bool:
        """Whether a target, taken alone, needs no more restarts of this stage."""
        if not target.ranking:
            return False
        best = target.best
        if stage.kind is Kind.PUBLISHED:
            return best.published_loss == -np.inf
        if stage.kind is Kind.FURTHER:
            return is_settled(self.setup, target.ranking)
        return best.score.is_exact if stage.kind is Kind.UNIQUENESS else best.score.is_plausible


def is_settled(setup: Setup, ranking: Ranking) -> bool:
    """Whether more restarts are unlikely to change the best candidate, or its diagnosis."""
    best, score = ranking[0], ranking[0].score
    if score.is_exact or (score.is_plausible and setup.is_stable):
        return True
    if best.is_dense and (_is_flat(score) or _agree_on_rough_field(setup, ranking)):
        return True
    if not score.criteria.gain > 0:
        return False
    agreement = agreement_of(setup, best, ranking)
    lags = [abs(rival.score.criteria.gain - score.criteria.gain) for rival in agreement.distant]
    if score.is_plausible and sum(lag < CHANCE_NATS for lag in lags) >= 2:
        return True  # Further starts would only find them again.
    if agreement.is_unconfirmed:
        return False
    if agreement.is_reproducible:
        return True
    leaves_only_noise = best.is_dense or score.leaves_noise  # Else a start may explain the rest.
    return score.is_plausible and leaves_only_noise and not agreement.distant


def _is_flat(score: Score) -> bool:
    """Whether y hardly varies and a fit saves little, so that it is as good as any."""
    return score.misfit.total_variance < FLAT_VARIANCE and score.criteria.gain < _FLAT_NATS


def _agree_on_rough_field(setup: Setup, ranking: Ranking) -> bool:
    """Whether the best candidate does not explain y, but the next two have about its field."""
    if ranking[0].score.explains or len(ranking) < 3:
        return False
    design = design_of(setup.design, ranking[:3])
    first, *others = design.forward(signals_of(design, ranking[:3]))
    return all(angular_distance(first, other) < FAR for other in others)


def _needs_ranks(target: Target) -> bool:
    """Whether only the ranks of y can tell that it depends on X."""
    return target.has_ranks and not target.score.explains


def _ranks(target: Target) -> Stages:
    if _needs_ranks(target):
        yield from _once(target, Stage(kind=Kind.RANKS))


def _misses_most(target: Target) -> bool:
    """Whether the best candidate leaves most of y, and that is not plainly noise."""
    misfit = target.score.misfit
    return misfit.unexplained * misfit.variance > misfit.total_variance / 2


def shows_nothing(target: Target) -> bool:
    """Whether the ranks of y have been searched in vain, and no candidate saves anything."""
    searched_in_vain = target.rank_finding is not None and not target.rank_finding.is_significant
    return searched_in_vain and not target.score.criteria.gain > 0


def _once(target: Target, stage: Stage, about: object = None) -> Stages:
    """Yield a stage, unless the target has had it about the same candidate."""
    if not target.has_had(stage, about):
        yield stage
        target.note(stage, about)


def _can_improve(plan: Plan, best: Candidate) -> bool:
    """Whether a refit under a plan could improve a candidate of another prior.

    It cannot if that has a region, beyond which a fit would only follow the errors of the model.
    """
    return not best.prior.selects_region and plan.can_improve(best)


def _is_majority(count: int, *, of: int) -> bool:
    return 2 * count > of
