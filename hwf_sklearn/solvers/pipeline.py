"""The line of stages that every tuned fit goes through: start, search, finish, judge."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ..sensing.conditioning import uncentre
from ..sensing.design import Design
from .core.detector import Readings
from .core.problem import Answer, Fits, Problem, Verdict, signals_of
from .core.race import Race
from .core.restarts import Plan, Wave, rank
from .core.search import Search, Starts
from .finish.consensus import dense_consensus, sparse_consensus
from .finish.tail import with_tail
from .verdict.judge import judge
from .verdict.rivals import all_alike, has_rival

Start = Callable[[Design, Problem, Array, range], Starts]
Finish = Callable[[Design, Problem, Array, Array], Fits]
Pool = Callable[[Design, Readings, Array, Array], Array]

# A y this flat, which a dense fit barely explains, cannot favour any other answer either.
_LOW_CONTRAST, _FEW_NATS = 0.03, 100.0
_TWIN_ERROR = 0.04  # a picture mixed with its mirror image seems to be about twice this far off
_AGREEING = 3  # restarts that end at one answer, after which others will too
_CHALLENGERS = 8  # finished restarts that a recovery must outlast, where X invites rivals


@dataclass(frozen=True)
class Recipe:
    """One way to start and search."""

    #: The form of A in which the search runs.
    design: Design
    start: Start
    search: Callable[[Design, Starts], Search]
    #: Steps between looks at the restarts.
    period: int
    #: The misfit below which a restart is finished before its last step.
    finish_below: float
    #: A wave ends early when its leaders gain less than this share between two looks.
    stall: float = 0.0
    #: Whether its restarts begin so close together that they count as one start.
    one_start: bool = False

    def origin(self, rank: int) -> tuple[str, int]:
        name = getattr(self.start, "__name__", type(self.start).__name__)
        return name, 0 if self.one_start else rank


@dataclass
class TunedPlan(Plan):
    """Waves of restarts under one prior. A wave without a recipe finishes the problem's guess."""

    design: Design
    first_waves: list[Wave]
    later_waves: list[Wave]
    finish: Finish
    prior: str
    #: How many of a wave's restarts are finished when it ends, and how many answers are pooled.
    finalists: int = 1
    #: Whether answers that differ by a shift or a mirror image are all right.
    shifts_allowed: bool = False

    def run(self, problem: Problem, targets: Array, wave: Wave) -> list[list[Answer]]:
        recipe = wave.recipe
        if recipe is None:
            assert problem.guesses is not None
            guesses = self.design.from_coef(problem.guesses[targets])
            return [[answer] for answer in self._finished(self.design, problem, targets, guesses)]
        quick = recipe.design.single
        search = recipe.search(quick, recipe.start(quick, problem, targets, wave.restarts))
        limits = (wave.steps, recipe.finish_below, self.finalists, recipe.stall)
        race = Race(search, len(targets), *limits)
        found: list[dict[int, Answer]] = [{} for _ in targets]  # by restart
        while leaders := race.next_leaders(recipe.period, problem.checkpoint):
            due = targets[leaders.owners]
            answers = self._finished(recipe.design, problem, due, leaders.guesses)
            for owner, restart, losses, new in zip(*leaders[:3], answers, strict=True):
                if restart not in found[owner] or rank(new) > rank(found[owner][restart]):
                    origin = recipe.origin(wave.restarts[restart])
                    found[owner][restart] = new._replace(losses=losses, origin=origin)
                if new.verdict.final and not new.verdict.rough:
                    race.retire(owner)
        return [list(own.values()) for own in found]

    def _finished(
        self, searched: Design, problem: Problem, targets: Array, guesses: Array
    ) -> list[Answer]:
        """Finish and judge guesses that were found in the design ``searched``."""
        if searched.means is not None:  # the tests of the finish need columns with no mean, too
            guesses = self.finish(searched, problem, targets, guesses).signals
            guesses = uncentre(guesses, searched, self.design)
        fits = self.finish(self.design, problem, targets, guesses)
        verdicts = judge(self.design, problem.readings[targets], fits)
        if self.shifts_allowed:
            verdicts = list(map(self._up_to_shifts, verdicts))
        losses = np.array([verdict.risk for verdict in verdicts]).clip(max=1)[:, None]
        found = zip(self.design.to_coef(fits.signals), losses, verdicts, strict=True)
        return [Answer(coef, one.evidence, loss, one, self.prior) for coef, loss, one in found]

    def _up_to_shifts(self, verdict: Verdict) -> Verdict:
        """Wait for no rival, since a shifted one is no fault; but trust only a close dense fit."""
        if self.prior != "sparse" and verdict.error > _TWIN_ERROR:
            return verdict._replace(final=False, recovered=False)
        return verdict._replace(final=verdict.final or verdict.recovered)

    def shortlist(self, answers: list[Answer]) -> list[Answer]:
        best: dict[tuple[str, int], Answer] = {}
        for answer in sorted(answers, key=rank, reverse=True):
            best.setdefault(answer.origin, answer)
        return list(best.values())[: max(self.finalists, _CHALLENGERS)]

    def settled(self, shortlist: list[Answer]) -> bool:
        """Stop, too, once several restarts have come to one answer that explains much of y."""
        if super().settled(shortlist):
            return True
        if shortlist and shortlist[0].verdict.recovered:
            return len(shortlist) >= _CHALLENGERS
        best = shortlist[:_AGREEING]
        return (
            len(best) == _AGREEING
            and best[-1].merit > 0
            and all_alike(signals_of(self.design, best))
        )

    def conclude(self, problem: Problem, shortlists: list[list[Answer]]) -> list[Answer]:
        return [self._winner(own) if own else Answer.zero(self.design) for own in shortlists]

    def _winner(self, shortlist: list[Answer]) -> Answer:
        best, verdict = shortlist[0], shortlist[0].verdict
        if verdict.final or not verdict.recovered:
            return best
        if has_rival(self.design, shortlist):
            return best._replace(verdict=verdict.doubted("rival"))
        return best._replace(verdict=verdict._replace(final=True))

    def _pooled(
        self, problem: Problem, shortlists: list[list[Answer]], answers: list[Answer], pool: Pool
    ) -> list[Answer]:
        """Where no answer is accepted, give what the finalists have in common."""
        for target, own in enumerate(shortlists):
            own = [answer for answer in own[: self.finalists] if np.isfinite(answer.merit)]
            if len(own) > 1 and not (own[0].verdict.final or own[0].verdict.recovered):
                signals = signals_of(self.design, own)
                merits = np.array([answer.merit for answer in own])
                common = pool(self.design, problem.readings[[target]], signals, merits)
                answers[target] = answers[target]._replace(coef=self.design.to_coef(common)[0])
        return answers


class DensePlan(TunedPlan):
    """Knows when no other search will do better, though its answer is no recovery."""

    def conclude(self, problem: Problem, shortlists: list[list[Answer]]) -> list[Answer]:
        answers = super().conclude(problem, shortlists)
        return self._pooled(problem, shortlists, answers, dense_consensus)

    def _winner(self, shortlist: list[Answer]) -> Answer:
        best = super()._winner(shortlist)
        signals = signals_of(self.design, shortlist[:_AGREEING])
        agree = len(signals) == _AGREEING and all_alike(self.design.forward(signals))
        featureless = best.verdict.contrast < _LOW_CONTRAST and best.verdict.evidence < _FEW_NATS
        final = best.verdict.final or agree or featureless or best.verdict.doubt == "rival"
        return best._replace(verdict=best.verdict._replace(final=final))


class SparsePlan(TunedPlan):
    """Ends with what a sparse finish leaves out: a signal's tail, or what finalists share."""

    def conclude(self, problem: Problem, shortlists: list[list[Answer]]) -> list[Answer]:
        design, answers = self.design, super().conclude(problem, shortlists)
        noisy = [t for t, one in enumerate(answers) if one.verdict.final and not one.verdict.exact]
        if noisy:
            signals = signals_of(self.design, [answers[target] for target in noisy])
            tails = design.to_coef(with_tail(design, problem.readings[noisy], signals))
            for target, coef in zip(noisy, tails, strict=True):
                answers[target] = answers[target]._replace(coef=coef)
        return self._pooled(problem, shortlists, answers, sparse_consensus)
