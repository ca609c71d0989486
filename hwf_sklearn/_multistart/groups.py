"""The schedule for ``groups`` and ``shared_support``.

The estimator's own restarts alternate with forward selection of groups, in a single stage. Targets
that share a support get every restart together, and rank their candidates by one criterion.
"""

from collections.abc import Sequence

from .._methods.base import Restarts
from .._methods.groups import GroupStepwise, Regrouped
from .._methods.refiner import Refit
from .._methods.stepwise import widest_beam
from .._priors.base import Prior
from .._problem import Candidate, Problem, Ranking, Structure
from .._stepwise.beam import MOST_COLUMNS
from .ranking import KEPT, is_settled
from .schedule import Kind, Schedule, Stage, Stages, Target

# The width of each beam, and whether its supports hold an offset.
_BEAMS = [(8, False), (8, True), (32, False), (32, True), (128, False)]


class GroupSchedule(Schedule):
    """The restarts of the sparse prior, and those of forward selection of groups."""

    def __init__(self, prior: Prior, structure: Structure) -> None:
        super().__init__([prior])
        self.structure, self.is_joint = structure, structure.shared

    def first_stage(self, target: Target) -> Stages:
        if target.coef_init is not None:
            yield Stage(Kind.COEF_INIT)

    def all_stages(self, target: Target) -> Stages:
        yield from self.first_stage(target)
        if not target.is_settled:
            yield Stage(Kind.FURTHER)

    def rank(self, stage: Stage, candidates: list[Candidate]) -> Ranking:
        best = {one.start_id: one for one in sorted(candidates, key=lambda one: -one.criterion)}
        return sorted(best.values(), key=lambda one: one.criterion)[:KEPT]

    def ended(self, stage: Stage, targets: list[Target]) -> list[Target]:
        """Targets that share a support all end once most of them are settled."""
        settled = [
            one for one in targets if one.ranking and is_settled(self.properties, one.ranking)
        ]
        if self.is_joint:
            settled = targets if 2 * len(settled) > len(targets) else []
        for target in settled:
            target.is_settled = True
        return settled

    def estimates(
        self, problem: Problem, chosen: Sequence[Candidate | None] = ()
    ) -> list[Candidate]:
        zero = Candidate.zero(self.properties.design)
        return [ranking[0] if ranking else zero for ranking in problem.rankings]

    def _make(self, stage: Stage) -> list[Restarts]:
        (prior,) = self.priors
        if stage.kind is Kind.COEF_INIT:
            return self._regrouped([Restarts(Refit(prior.refiner))], False)
        first, *initial = self._regrouped(prior.initial(), True)
        widths = sorted({width for width, _ in _BEAMS})
        narrow, wide, widest = (self._regrouped(self._forward(width), False) for width in widths)
        further = self._regrouped(prior.further(), True)
        return [first, *narrow, *initial, *wide, *further, *widest]

    def _forward(self, width: int) -> list[Restarts]:
        """Return the restarts with a beam of this width, as far as the limits and X allow them."""
        properties, limits = self.properties, self.priors[0].limits
        steps, restarts = limits.max_iter or MOST_COLUMNS, []
        for rank, (own, centred) in enumerate(_BEAMS[: limits.n_restarts]):
            if own == width <= widest_beam(properties.design) and (
                properties.fit_offset or not centred
            ):
                method = GroupStepwise(properties, self.structure, steps, width, centred)
                restarts.append(Restarts(method, range(rank, rank + 1)))
        return restarts

    def _regrouped(self, restarts: list[Restarts], is_ungrouped: bool) -> list[Restarts]:
        return [
            one._replace(
                method=Regrouped(self.properties, self.structure, one.method, is_ungrouped)
            )
            for one in restarts
        ]
