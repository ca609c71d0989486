"""Which restarts a target needs next, and when it needs no more.

Restarts come in stages. The schedule of a target is a generator, which the loop resumes after each
stage, and which then decides on the next from the candidates so far.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from .._comparison import CLEAR_FACTOR
from .._criterion import FLAT_VARIANCE
from .._method import Method, Restarts
from .._methods.excused import ExcusedRowsRefit
from .._methods.link import LinkMethod
from .._methods.published import PublishedMethod
from .._methods.refiner import Refit
from .._methods.uniqueness import HalfSupportRefit
from .._plans.base import Plan
from .._records.candidate import Candidate, LinkFit, Ranking, from_same_start
from .._records.prior import DENSE
from .._records.problem import Problem
from .._records.score import Score
from .._selection.shared import OnSharedSupport
from .._utils import Array
from .ranking import agreement_of, is_settled, rank_candidates

# A link that leaves more than this share of the variance of y says little against a square.
_WEAK_LINK = 0.5
# Rows are plentiful from this many for each column, and this many in all.
_PLENTY, _PLENTY_AT_LEAST = 6, 1000


class Kind(IntEnum):
    """The kinds of stage. Where targets wait for different ones, the earliest here runs first."""

    #: A method as its paper states it, whose best candidate is the final estimate.
    PUBLISHED = auto()
    #: All stages on a sample of a tall table's rows, and a refit on all of them.
    SAMPLE = auto()
    #: The refinement of the user's ``coef_init``.
    COEF_INIT = auto()
    #: The first restart, which every target gets before any gets a second.
    FIRST = auto()
    #: The other cheap restarts, which run until a candidate is plausible.
    INITIAL = auto()
    #: A restart from an offset alone.
    OFFSET = auto()
    #: The search on the ranks of y, a refit under a link, and the choice between the two laws.
    LINK = auto()
    #: The refinement of the best candidate on the rows that it takes for outliers or saturated.
    EXCUSED_ROWS = auto()
    #: The refinement of the best candidate under another prior.
    REFIT = auto()
    #: Restarts that confirm the best candidate, or find a second solution.
    UNIQUENESS = auto()
    #: The refinement of half of a sparse candidate that no other start has found.
    HALF_SUPPORT = auto()
    #: All remaining restarts, which run until the best candidate is settled.
    FURTHER = auto()


#: These stages read y as the user gave it, and heed a shared support by themselves.
READS_Y = (Kind.SAMPLE, Kind.LINK)


class Stage(NamedTuple):
    """One kind of stage under the prior with this index."""

    kind: Kind
    prior: int = 0


@dataclass(eq=False)
class Target:
    """The state of one target, from one stage to the next."""

    #: Its row in y, and the user's guess at its coefficients.
    index: int
    coef_init: Array | None = None
    #: The modulus that 1 stands for in its normalised measurements. It is 0 if y has no light.
    unit: float = 0.0
    #: The indices of the priors that its y looks most like. While this is None, the loop has yet
    #: to read y, and to set ``unit``.
    likely: list[int] | None = None
    #: If its ranks may be searched: whether y is not all 0, is a label, and looks like a square.
    has_ranks: bool = False
    is_label: bool = False
    looks_square: bool = True
    ranking: Ranking = field(default_factory=list)
    link_fit: LinkFit | None = None
    #: The estimate of a published method, or of an interrupted one, if that is to be reported.
    chosen: Candidate | None = None
    #: The stages that it has had, each with the candidate that it was about, if any.
    done: set[tuple[Stage, object]] = field(default_factory=set)
    cache: dict[str, Array] = field(default_factory=dict)

    @property
    def score(self) -> Score:
        """The score of its best candidate."""
        return self.ranking[0].score if self.ranking else Score()

    @property
    def law_holds(self) -> bool:
        """Whether its best candidate shows that y follows the named law."""
        return self.score.shows_law(self.is_label)

    @property
    def shows_nothing(self) -> bool:
        """Whether its ranks have been searched in vain, and no candidate saves anything."""
        searched_in_vain = self.link_fit is not None and not self.link_fit.is_significant
        return searched_in_vain and not self.score.criteria.gain > 0

    @property
    def prefers_link(self) -> bool:
        return self.link_fit is not None and self.link_fit.is_preferred


#: Yields the stages of one target.
Stages = Iterator[Stage]


class Schedule:
    """The stages of some priors, which come cheapest first, and of any published method or link."""

    def __init__(
        self,
        priors: list[Plan],
        published: PublishedMethod | None = None,
        link: LinkMethod | None = None,
        sample: Method | None = None,
    ) -> None:
        self.priors, self.published, self.link, self.sample = priors, published, link, sample
        self.setup = priors[0].setup
        #: The estimator's ``fit_link``, or None if the ranks of y are not searched.
        self.fit_link = None if link is None else link.model.settings.fit_link
        self._restarts: dict[Stage, list[Restarts]] = {}

    def first_stage(self, target: Target) -> Stages:
        """Refine ``coef_init``, or else run the first restart of the first likely prior."""
        kind = Kind.FIRST if target.coef_init is None else Kind.COEF_INIT
        if self.sample is not None:
            yield from _once(target, Stage(kind=Kind.SAMPLE))
        elif target.unit:
            yield from _once(target, Stage(kind=kind, prior=_likely(target)[0]))

    def initial_stages(self, target: Target) -> Stages:
        """Run the cheap stages of the likely priors, until a candidate is plausible."""
        if self.sample is not None:
            return
        for prior in range(len(self.priors)) if target.coef_init is not None else ():
            if self._is_open(target):
                yield from _once(target, Stage(kind=Kind.COEF_INIT, prior=prior))
        for prior in _likely(target):
            if self._is_open(target) and not self.priors[prior].refits_last:
                yield from _once(target, Stage(kind=Kind.FIRST, prior=prior))
                # A large offset makes y flat, and a fit of a flat y counts as settled.
                if (
                    not target.score.is_plausible
                    and target.score.misfit.total_variance < FLAT_VARIANCE
                ):
                    yield from _once(target, Stage(kind=Kind.OFFSET, prior=prior))
        for prior in _likely(target):
            if target.score.is_plausible:
                return
            may_win = self._is_open(target) and self._may_win(target, prior)
            if may_win or self.priors[prior].escapes_rough_minima:
                yield from self._initial(target, prior)

    def all_stages(self, target: Target) -> Stages:
        """Go on until more restarts are unlikely to change anything."""
        if self.published is not None:
            yield Stage(kind=Kind.PUBLISHED)
            target.chosen = target.ranking[0]
            yield from self._uniqueness_check(target)
            return
        if self.sample is not None:
            yield from self._on_tall_table(target)
        elif target.unit:
            yield from self._under_named_law(target)
        if self._needs_link_stage(target):
            yield from self._link_stage(target)

    def _on_tall_table(self, target: Target) -> Stages:
        """Search a sample of the rows. Unless a link has won there, go on under the named law."""
        yield from self.first_stage(target)
        if target.prefers_link or not target.unit:
            return
        if not target.ranking:
            yield from _once(target, Stage(kind=Kind.FIRST))
        if target.score.explains:
            yield from self._excused_rows(target)

    def _under_named_law(self, target: Target) -> Stages:
        """Run the stages of the priors, unless an early fit under a link makes them needless.

        That comes before the other initial restarts if y does not look like a square. Where rows
        are plentiful, further restarts find nothing that those and the ranks have both missed.
        """
        if self.fit_link and not target.looks_square:
            yield from self.first_stage(target)
            if self._needs_link_stage(target):
                yield from self._link_stage(target)
            if self._link_suffices(target):
                return
        yield from self.initial_stages(target)
        ends_if_empty = self._has_plenty_of_rows() and self.priors[0].limits.n_restarts is None
        is_open = target.link_fit is None and not target.law_holds
        if (self.fit_link or ends_if_empty) and is_open and self._needs_link_stage(target):
            yield from self._link_stage(target)
            if self._link_suffices(target):
                return
        if ends_if_empty and target.shows_nothing:
            return
        yield from self._excused_rows(target)
        for _ in range(2):  # A refit may put another prior in the lead, which then needs its check.
            if self._is_final(target):
                return
            yield from self._until_settled(target)
            before = target.ranking
            yield from self._refits(target, range(len(self.priors)))
            if target.ranking is before or not target.score.explains:
                return

    def _link_stage(self, target: Target) -> Stages:
        """Hold a link against the best candidate, unless that has been done."""
        if (Stage(kind=Kind.LINK), target.score) not in target.done:
            yield Stage(kind=Kind.LINK)
            target.done.add((Stage(kind=Kind.LINK), target.score))

    def _needs_link_stage(self, target: Target) -> bool:
        """Whether a link may yet change the result. Without one, the ranks test for any signal."""
        if not target.has_ranks:
            return False
        if self.fit_link is False:
            return not target.score.explains
        return self.fit_link is True or target.link_fit is not None or not target.score.is_exact

    def _link_suffices(self, target: Target) -> bool:
        """Whether a link has won, and is not what a part of a square's support would give."""
        if target.link_fit is None or not target.prefers_link:
            return False
        if target.looks_square and target.link_fit.candidate.score.misfit.variance > _WEAK_LINK:
            return False
        return not (target.link_fit.may_lack_columns and (target.looks_square or target.is_label))

    def _has_plenty_of_rows(self) -> bool:
        design = self.setup.design
        return design.shape[0] >= max(_PLENTY * self.setup.design.n_active, _PLENTY_AT_LEAST)

    def is_over(self, target: Target) -> bool:
        """Whether a target needs no stage beyond the first."""
        return (not target.unit or self._is_final(target)) and not self._needs_link_stage(target)

    def _is_final(self, target: Target) -> bool:
        """Whether the best candidate is exact, and no other prior could make it simpler."""
        if not target.score.is_exact or self._has_untested_excuses(target):
            return False
        best = target.ranking[0]
        return not any(
            _may_refit(prior, best) for prior in self.priors if prior.prior != best.prior
        )

    def restarts(self, stage: Stage) -> list[Restarts]:
        """Return the restarts of a stage, in the order in which they run."""
        if stage not in self._restarts:
            restarts = [one for one in self._make(stage) if one.ranks]
            if self.setup.shared_support and stage.kind not in READS_Y:
                restarts = [
                    one._replace(method=OnSharedSupport(setup=self.setup, method=one.method))
                    for one in restarts
                ]
            self._restarts[stage] = restarts
        return self._restarts[stage]

    def rank(self, stage: Stage, candidates: list[Candidate]) -> Ranking:
        """Return the candidates that are still needed, best first."""
        if stage.kind is Kind.PUBLISHED:
            return sorted(candidates, key=lambda one: one.published_loss)[:1]
        return rank_candidates(candidates, self.setup.design.shape[0])

    def ended(self, stage: Stage, targets: list[Target]) -> list[Target]:
        """Return those targets of a block that need no more of this stage.

        Targets that share a support all end once most of them would.
        """
        ends = [self._ends(stage, target.ranking) for target in targets]
        return [
            targets[row]
            for rows in self.setup.sharing_sets(len(targets))
            if 2 * sum(ends[row] for row in rows) > len(rows)
            for row in rows
        ]

    def _ends(self, stage: Stage, ranking: Ranking) -> bool:
        if not ranking:
            return False
        best, setup = ranking[0], self.setup
        if stage.kind is Kind.PUBLISHED:
            return best.published_loss == -np.inf
        if stage.kind is Kind.FURTHER:
            return is_settled(setup, ranking)
        if stage.kind is not Kind.UNIQUENESS:
            return best.score.is_plausible
        if best.score.is_exact or not best.prior.selects_entries or not setup.is_table:
            return best.score.is_exact
        # Floating selection has looked for other supports, so one confirmation is enough.
        return agreement_of(setup, best, ranking).n_confirming > 0

    def estimates(
        self, problem: Problem, chosen: Sequence[Candidate | None] = ()
    ) -> list[Candidate]:
        """Return what each target's leading prior makes of its candidates, unless one is chosen."""
        design, rankings = self.setup.design, problem.rankings
        found = {row: one for row, one in enumerate(chosen) if one is not None}
        for prior in self.priors:
            rows = [row for row, own in enumerate(rankings) if own and own[0].prior == prior.prior]
            if rows := [row for row in rows if row not in found]:
                own = prior.estimates(problem.measurements[rows], [rankings[row] for row in rows])
                found.update(zip(rows, own, strict=True))
        return [found.get(row) or Candidate.zero(design) for row in range(len(rankings))]

    def _make(self, stage: Stage) -> list[Restarts]:
        prior = self.priors[stage.prior]
        match stage.kind:
            case Kind.PUBLISHED:
                assert self.published is not None
                return [self.published.restarts()]
            case Kind.SAMPLE:
                assert self.sample is not None
                return [Restarts(method=self.sample)]
            case Kind.COEF_INIT:
                return [Restarts(method=Refit(refiner=prior.refiner))]
            case Kind.REFIT:
                return [Restarts(method=Refit(refiner=prior.refiner, estimates=self.estimates))]
            case Kind.FIRST:
                return prior.first()
            case Kind.INITIAL:
                return prior.initial()[1:]
            case Kind.OFFSET:
                return prior.from_offset()
            case Kind.LINK:
                assert self.link is not None
                return [Restarts(method=self.link)]
            case Kind.EXCUSED_ROWS:
                return [Restarts(method=ExcusedRowsRefit(refiner=prior.refiner))]
            case Kind.UNIQUENESS:
                return prior.uniqueness_check()
            case Kind.HALF_SUPPORT:
                return [Restarts(method=HalfSupportRefit(refiner=prior.refiner))]
            case Kind.FURTHER:
                return prior.further()

    def _until_settled(self, target: Target) -> Stages:
        """Run the remaining restarts, of the likely priors first, and check each new leader."""
        yield from self._check(target)
        likely, settled = _likely(target), self._is_settled(target)
        for priors in (likely, [one for one in range(len(self.priors)) if one not in likely]):
            for prior in priors:
                if not settled and (Stage(kind=Kind.INITIAL, prior=prior), None) not in target.done:
                    yield from self._initial(target, prior)
                    yield from self._check(target)
                    settled = self._is_settled(target)
            for prior in [] if settled else sorted(priors, key=partial(self._cost, target)):
                if not settled and self._may_win(target, prior):
                    yield from _once(target, Stage(kind=Kind.FURTHER, prior=prior))
                    yield from self._check(target)
                    settled = self._is_settled(target)

    def _initial(self, target: Target, prior: int) -> Stages:
        yield from _once(target, Stage(kind=Kind.FIRST, prior=prior))
        for kind in (Kind.INITIAL, Kind.OFFSET):
            if not target.score.is_plausible:
                yield from _once(target, Stage(kind=kind, prior=prior))

    def _check(self, target: Target) -> Stages:
        """Refit a candidate that explains y under the other priors, and check its uniqueness."""
        yield from self._excused_rows(target)
        if target.score.explains:
            cheap = [index for index, prior in enumerate(self.priors) if not prior.refits_last]
            yield from self._refits(target, cheap)
            yield from self._uniqueness_check(target)
            yield from self._excused_rows(target)

    def _excused_rows(self, target: Target) -> Stages:
        """Give the best candidate a rival that explains the rows which it excuses."""
        if self._has_untested_excuses(target):
            yield from _once(target, *self._excused_rows_stage(target))

    def _has_untested_excuses(self, target: Target) -> bool:
        return target.score.leaves_rows and self._excused_rows_stage(target) not in target.done

    def _excused_rows_stage(self, target: Target) -> tuple[Stage, object]:
        best, names = target.ranking[0], [prior.prior for prior in self.priors]
        return Stage(kind=Kind.EXCUSED_ROWS, prior=names.index(best.prior)), best.start

    def _refits(self, target: Target, priors: Iterable[int]) -> Stages:
        """Refit the best candidate under each prior that has had none, or only a worse one."""
        for index in priors:
            if not target.ranking or not (best := target.ranking[0]).coef.any():
                return
            prior = self.priors[index]
            own = from_same_start(best, target.ranking).get(prior.prior)
            is_stale = own is None or _is_far_worse(own.score, best.score)
            if is_stale and _may_refit(prior, best):
                about = best.start, best.prior, best.score.misfit.excuse_nats > 0
                yield from _once(target, Stage(kind=Kind.REFIT, prior=index), about)

    def _uniqueness_check(self, target: Target) -> Stages:
        """Look for a second solution, unless the fit is exact or X leaves no room for one."""
        setup = self.setup
        if not target.score.explains or target.score.is_exact or setup.is_stable:
            return
        yield from self._first_guess(target)
        prior = self._checking_prior(target.ranking[0])
        yield from self._refits(target, [prior])
        yield from self._initial(target, prior)
        if not target.score.is_exact:
            yield from _once(target, Stage(kind=Kind.UNIQUENESS, prior=prior))
        best = target.ranking[0]
        if best.is_dense or best.score.is_exact or not best.start.kind.is_independent:
            return
        if not agreement_of(setup, best, target.ranking).near:
            yield from _once(target, Stage(kind=Kind.HALF_SUPPORT, prior=prior), best.start)

    def _first_guess(self, target: Target) -> Stages:
        """Restart from ``X.first_guess``, since all random starts may miss its minimum."""
        priors = [index for index, prior in enumerate(self.priors) if prior.takes_first_guess]
        if priors and self.setup.design.matrix.has_first_guess:
            yield from _once(target, Stage(kind=Kind.FIRST, prior=priors[0]))

    def _checking_prior(self, best: Candidate) -> int:
        """Return the candidate's own prior, or the dense one if most entries are nonzero."""
        names = [prior.prior for prior in self.priors]
        dense = best.is_dense and not best.prior.selects_region and DENSE in names
        return names.index(DENSE if dense else best.prior)

    def _is_settled(self, target: Target) -> bool:
        return bool(target.ranking) and is_settled(self.setup, target.ranking)

    def _is_open(self, target: Target) -> bool:
        return not (target.score.is_plausible or self._is_settled(target))

    def _may_win(self, target: Target, prior: int) -> bool:
        if not target.score.explains:
            return True
        best = target.ranking[0]
        return prior == self._checking_prior(best) or self.priors[prior].may_beat(best)

    def _cost(self, target: Target, prior: int) -> tuple[bool, int]:
        """Order the priors for their further restarts: the leading one, and then the cheapest."""
        leads = bool(target.ranking) and target.ranking[0].prior == self.priors[prior].prior
        restarts = self.restarts(Stage(kind=Kind.FURTHER, prior=prior))
        return not leads, sum(len(one.ranks) * one.method.max_iter for one in restarts)


def _once(target: Target, stage: Stage, about: object = None) -> Stages:
    """Yield a stage, unless the target has had it, and about the same candidate."""
    if (stage, about) not in target.done:
        yield stage
        target.done.add((stage, about))


def _likely(target: Target) -> list[int]:
    return target.likely or [0]


def _may_refit(prior: Plan, best: Candidate) -> bool:
    """Beyond a compact support, a fit would only follow the errors of the model."""
    return not best.prior.selects_region and prior.may_refit(best)


def _is_far_worse(score: Score, best: Score) -> bool:
    """Whether a fit has a far larger residual than the best, or alone needs to excuse rows."""
    return CLEAR_FACTOR**2 * best.misfit.variance < score.misfit.variance or (
        score.misfit.excuse_nats > 0 and not best.misfit.excuse_nats
    )
