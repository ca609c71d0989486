"""Methods without a solver: they refine a guess, or the best candidate in another way."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._utils import Array
from ..records.candidate import Candidate, Iterate, design_of, signals_of
from ..records.origin import Origin, StartId, StartKind
from ..records.problem import Problem
from .base import Method
from .candidate_maker import CandidateMaker

_HALF_SUPPORT = StartId(kind=StartKind(name="half support", is_independent=False))


@dataclass(frozen=True)
class RefitMethod(Method):
    """A method that starts from what each target has already."""

    maker: CandidateMaker

    searches = False

    def _refit(self, problem: Problem, coef: Array) -> None:
        """Refine one row of coefficients for each target, to the credit of its best candidate."""
        design, iterates = self.maker.design, []
        for target, signal in enumerate(design.from_coef(coef)):
            ranking = problem.rankings[target]
            origin = ranking[0].origin if ranking else Origin(solver="coef_init")
            iterates.append(Iterate(target=target, signal=signal, origin=origin))
        candidates = self.maker.make(problem, design, iterates, solved=False)
        for target, candidate in enumerate(candidates):
            if not problem.rankings[target]:  # No solver has run, so this is its only loss.
                losses = np.array([min(candidate.score.criteria.risk, 1)])
                candidate = candidate._replace(origin=candidate.origin._replace(losses=losses))
            problem.found[target].append(candidate)


class GuessRefit(RefitMethod):
    """Refine ``coef_init``."""

    def run(self, problem: Problem, restarts: range) -> None:
        assert problem.coef_init is not None
        self._refit(problem, problem.coef_init)


@dataclass(frozen=True)
class PriorRefit(RefitMethod):
    """Refine the estimate that another prior has given."""

    #: Returns the estimate of each target so far.
    get_estimates: Callable[[Problem], list[Candidate]]

    def run(self, problem: Problem, restarts: range) -> None:
        self._refit(problem, np.array([estimate.coef for estimate in self.get_estimates(problem)]))


class HalfSupportRefit(RefitMethod):
    """Refine the best candidate without every second entry, to see whether those come back."""

    def run(self, problem: Problem, restarts: range) -> None:
        leaders = [ranking[0] for ranking in problem.rankings]
        design = design_of(self.maker.design, leaders)
        signals = signals_of(design, leaders)
        entries = signals[:, : design.n_features]  # An offset stays.
        np.put_along_axis(entries, np.argsort(-abs(entries))[:, 1::2], 0, axis=1)
        iterates = [
            Iterate(
                target=target,
                signal=signals[target],
                origin=leader.origin._replace(start=_HALF_SUPPORT),
            )
            for target, leader in enumerate(leaders)
        ]
        for target, candidate in enumerate(self.maker.make(problem, design, iterates)):
            problem.found[target].append(candidate)
