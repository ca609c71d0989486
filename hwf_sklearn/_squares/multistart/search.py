"""The methods that an estimator brings to a fit, and the restarts that they give each stage."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..methods.base import Method, Restarts
from ..methods.excused import ExcusedRowsRefit
from ..methods.published import PublishedMethod
from ..methods.ranks import RankSearch
from ..methods.refits import GuessRefit, HalfSupportRefit, PriorRefit
from ..methods.shared_support import OnSharedSupport
from ..plans.base import Plan
from ..records.candidate import Candidate, Ranking
from ..records.problem import Problem
from .ranking import rank_candidates
from .stages import READS_Y, Kind, Stage


@dataclass(eq=False)
class Search:
    """All that may run on one measurement model. ``Schedule`` says what does, and when."""

    #: One for each prior, cheapest first.
    plans: list[Plan]
    #: The method as its paper states it, if the estimator is one.
    published: PublishedMethod | None = None
    #: The search on the ranks of y, if the estimator has it.
    ranks: RankSearch | None = None
    #: The search on a sample of the rows, if the table is tall or many of them are faint.
    sample: Method | None = None
    #: Whether this is itself such a search.
    is_sample: bool = False

    def __post_init__(self) -> None:
        self.setup = self.plans[0].setup
        #: The number of each prior's plan.
        self.plan_numbers = {plan.prior: number for number, plan in enumerate(self.plans)}
        self._restarts: dict[Stage, list[Restarts]] = {}

    def restarts(self, stage: Stage) -> list[Restarts]:
        """Return the restarts of a stage, in the order in which they run."""
        if stage not in self._restarts:
            parts = [part for part in self._make_restarts(stage) if part.ranks]
            if self.setup.shared_support and stage.kind not in READS_Y:
                parts = [
                    part._replace(method=OnSharedSupport(setup=self.setup, method=part.method))
                    for part in parts
                ]
            self._restarts[stage] = parts
        return self._restarts[stage]

    def rank(self, stage: Stage, candidates: list[Candidate]) -> Ranking:
        """Return the candidates that are still needed after a stage, best first."""
        if stage.kind is Kind.PUBLISHED:
            return sorted(candidates, key=lambda candidate: candidate.published_loss)[:1]
        return rank_candidates(candidates, n_rows=self.setup.design.shape[0])

    def estimates(
        self, problem: Problem, chosen: Sequence[Candidate | None] = ()
    ) -> list[Candidate]:
        """Return what each target's leading plan makes of its candidates, unless one is chosen."""
        found = {row: candidate for row, candidate in enumerate(chosen) if candidate is not None}
        for plan in self.plans:
            rows = [
                row
                for row, ranking in enumerate(problem.rankings)
                if row not in found and ranking and ranking[0].prior == plan.prior
            ]
            if rows:
                rankings = [problem.rankings[row] for row in rows]
                estimates = plan.estimates(problem.measurements[rows], rankings)
                found.update(zip(rows, estimates, strict=True))
        return [found.get(row) or Candidate.zero(self.setup.design) for row in range(len(problem))]

    def _make_restarts(self, stage: Stage) -> list[Restarts]:
        plan = self.plans[stage.plan]
        match stage.kind:
            case Kind.PUBLISHED:
                assert self.published is not None
                return [self.published.restarts()]
            case Kind.SAMPLE:
                assert self.sample is not None
                return [Restarts(method=self.sample)]
            case Kind.COEF_INIT:
                return [Restarts(method=GuessRefit(plan.maker))]
            case Kind.FIRST:
                return plan.first()
            case Kind.INITIAL:
                return plan.initial()[1:]
            case Kind.OFFSET:
                return plan.from_offset()
            case Kind.RANKS:
                assert self.ranks is not None
                return [Restarts(method=self.ranks)]
            case Kind.EXCUSED_ROWS:
                return [Restarts(method=ExcusedRowsRefit(plan.maker))]
            case Kind.REFIT:
                return [Restarts(method=PriorRefit(maker=plan.maker, get_estimates=self.estimates))]
            case Kind.UNIQUENESS:
                return plan.uniqueness_check()
            case Kind.HALF_SUPPORT:
                return [Restarts(method=HalfSupportRefit(plan.maker))]
            case Kind.FURTHER:
                return plan.further()
