"""Search under each prior in turn, and challenge the best answer, until each target is settled."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from .._diagnostics.agreement import (
    REGROWN,
    WIDE,
    agreement_of,
    from_same_start,
    is_certain,
    is_settled,
)
from .._diagnostics.ambiguity import tested
from .._methods.refits import always_with_offset
from .._methods.tuned import TunedPlan
from .._monitor import Timeout, display, out_of_time
from .._priors.base import Prior
from .._problem import Candidate, Problem, Ranking
from .._utils import Array
from .loop import run_plan

_ENOUGH_STARTS = 8  # that were finished, after which challengers would add nothing

#: The plans of a prior that run once for a target.
StageName = Literal["refit", "first_try", "second_tries", "challenge", "pursuit"]


class Record(NamedTuple):
    """From where a target goes on: its answers, and the plans that it has had of each prior."""

    ranking: tuple[Candidate, ...] = ()
    had: frozenset[tuple[str, StageName]] = frozenset()


class Contest:
    """The pools of some targets. ``priors`` come cheapest first.

    A method that searches raises ``Timeout`` when that is so, and keeps what it has found.
    """

    def __init__(
        self,
        priors: list[Prior],
        problem: Problem,
        n_jobs: int | None = 1,
        records: list[Record] | None = None,
    ) -> None:
        self.priors, self.properties = priors, priors[0].properties
        self.problem, self.n_jobs = problem, n_jobs
        self.targets = list(range(len(problem.measurements)))
        records = records or [Record()] * len(self.targets)
        self.rankings: list[Ranking] = [list(record.ranking) for record in records]
        self.had = [record.had for record in records]
        #: The origin of the answer from which each target was last regrown.
        self.regrown: dict[int, tuple[str, int]] = {}
        #: The noise of the answer that each prior last refitted for each target.
        self.refitted: dict[tuple[Prior, int], float] = {}
        promise = np.array([prior.promise(problem) for prior in priors])
        #: For each prior, whether it is among the most promising for each target.
        self.likely = dict(zip(priors, (promise == promise.max(axis=0)).tolist(), strict=True))

    def try_once(self) -> None:
        """Have the first likely prior finish the guesses, or else run its first restart."""
        step: StageName = "first_try" if self.problem.guesses is None else "refit"
        first = [next(one for one in self.priors if self.likely[one][t]) for t in self.targets]
        for prior in self.priors:
            self._once(prior, step, (target for target in self.targets if first[target] is prior))

    def open(self) -> None:
        """Finish any guesses, and run the cheap searches, until an answer is plausible."""
        if self.problem.guesses is not None:
            for prior in self.priors:
                self._once(prior, "refit", self._waiting())
            self.problem = replace(self.problem, guesses=None)
        for prior in self.priors:
            if not prior.refits_last:
                self._once(prior, "first_try", self._among(prior, self._waiting()))
        for prior in self.priors:
            waiting = self._among(prior, self._waiting())
            hopeful = [target for target in waiting if self._is_hopeful(prior, target)]
            rough = self._implausible(self.targets)
            self._open(prior, rough if rough and prior.always_opens else hopeful)

    def settle(self) -> None:
        """Go on until more searches are unlikely to change anything."""
        self.open()
        if all(map(self.is_over, self.targets)):
            return
        early = [prior for prior in self.priors if not prior.refits_last]
        self._refit(early, self._explained(self.targets))
        self._pursue(self.targets)
        if self._refit(self.priors, self.targets):  # another prior may lead now
            self._pursue(self._explained(self.targets))
            self._refit(self.priors, self.targets)

    def challenge(self, targets: list[int]) -> None:
        """Challenge the best answers that explain y, unless X or an exact fit makes that idle."""
        due = [
            t for t in self._explained(targets) if not is_certain(self.properties, self.rankings[t])
        ]
        if not due or self.properties.stable:
            return
        for prior in self.priors:
            own = [target for target in due if prior in self._challengers(target)]
            self._refit([prior], own)
            self._open(prior, own)
            self._once(prior, "challenge", (t for t in own if self._needs_challenge(prior, t)))
            lone = [target for target in own if self._needs_regrowth(target)]
            for target in lone:
                self.regrown[target] = self._best(target).start_id
            if lone:
                self._run(prior.regrowth(), lone)

    def final(self, target: int, candidate: Candidate) -> Candidate:
        """Return a target's answer after a last look for rivals."""
        prior = next((one for one in self.priors if one.name == candidate.prior), None)
        if (
            prior is None
            or not candidate.score.plausible
            or (candidate.ambiguity and candidate.ambiguity.distance)
        ):
            return candidate
        with suppress(Timeout):
            return tested(prior, self.problem.subset(np.array([target])), candidate)
        return candidate

    def candidates(self, targets: list[int]) -> list[Candidate]:
        """Return what each target's leading prior makes of its pool."""
        candidates = {target: self._best(target) for target in targets}
        for prior in [] if out_of_time() else self.priors:
            if led := [
                t for t in targets if self.rankings[t] and candidates[t].prior == prior.name
            ]:
                problem, rankings = (
                    self.problem.subset(np.array(led)),
                    [self.rankings[t] for t in led],
                )
                candidates.update(zip(led, prior.conclude(problem, rankings), strict=True))
        if self.properties.fit_offset is True:
            measurements = self.problem.measurements[targets]
            return always_with_offset(
                self.properties.design, measurements, list(candidates.values())
            )
        return list(candidates.values())

    def record(self, target: int) -> Record:
        return Record(tuple(self.rankings[target]), self.had[target])

    def is_over(self, target: int) -> bool:
        """Whether the best answer is exact, and no other prior could make it simpler."""
        best = self._best(target)
        others = (prior for prior in self.priors if prior.name != best.prior)
        return best.score.exact and not any(self._may_refine(prior, target) for prior in others)

    def _open(self, prior: Prior, targets: list[int]) -> bool:
        """Run what is left of a prior's opening. Return whether any of it was."""
        first = self._once(prior, "first_try", targets)
        return self._once(prior, "second_tries", self._implausible(targets)) or first

    def _pursue(self, targets: list[int]) -> None:
        """Go through the searches that are left, and challenge each new best answer."""
        self.challenge(targets)
        unsettled = self._unsettled(targets)
        for likely in (True, False):
            for prior in self.priors:
                if self._open(prior, self._among(prior, unsettled, likely)):
                    self.challenge(unsettled)
                    unsettled = self._unsettled(unsettled)
            for prior in self._by_cost(unsettled):
                due = self._among(prior, unsettled, likely)
                if self._once(prior, "pursuit", (t for t in due if self._is_hopeful(prior, t))):
                    self.challenge(unsettled)
                    unsettled = self._unsettled(unsettled)

    def _among(self, prior: Prior, targets: list[int], likely: bool = True) -> list[int]:
        return [target for target in targets if self.likely[prior][target] == likely]

    def _by_cost(self, targets: list[int]) -> list[Prior]:
        """Order the priors for their pursuits: those that lead, and then the cheapest."""
        leading = {self._best(target).prior for target in targets}
        priors = self.priors if targets else []
        return sorted(priors, key=lambda one: (one.name not in leading, one.pursuit().work))

    def _refit(self, priors: list[Prior], targets: list[int]) -> bool:
        """Finish each best answer under the priors that have not had it. Return whether any had."""
        targets, ran = [t for t in targets if self._best(t).coef.any()], False
        for prior in priors:
            due = [target for target in targets if self._is_new_to(prior, target)]
            if due := [target for target in due if self._may_refine(prior, target)]:
                self.refitted.update({(prior, t): self._best(t).score.noise for t in due})
                self._run(prior.refit(), due, np.array([one.coef for one in self.candidates(due)]))
                ran = True
        return ran

    def _once(self, prior: Prior, step: StageName, targets: Iterable[int]) -> bool:
        """Run a plan for those of the targets that have not had it. Return whether any are."""
        due = [target for target in targets if (prior.name, step) not in self.had[target]]
        if due:
            self._run(getattr(prior, step)(), due)
        for target in due:
            self.had[target] |= {(prior.name, step)}
        return bool(due)

    def _run(self, plan: TunedPlan, targets: list[int], guesses: Array | None = None) -> None:
        if plan.work:
            problem = replace(self.problem, rankings=self.rankings).subset(np.array(targets))
            if guesses is not None:
                problem = replace(problem, guesses=guesses)
            display().running(plan.prior)
            for target, ranking in zip(targets, run_plan(plan, problem, self.n_jobs), strict=True):
                self.rankings[target] = ranking
        if out_of_time():
            raise Timeout

    def _best(self, target: int) -> Candidate:
        return (
            self.rankings[target][0]
            if self.rankings[target]
            else Candidate.zero(self.properties.design)
        )

    def _implausible(self, targets: Iterable[int]) -> list[int]:
        return [target for target in targets if not self._best(target).score.plausible]

    def _waiting(self) -> list[int]:
        return self._unsettled(self._implausible(self.targets))

    def _explained(self, targets: Iterable[int]) -> list[int]:
        return [target for target in targets if self._best(target).score.explains]

    def _unsettled(self, targets: Iterable[int]) -> list[int]:
        rankings = ((target, self.rankings[target]) for target in targets)
        return [
            target
            for target, ranking in rankings
            if not (ranking and is_settled(self.properties, ranking))
        ]

    def _challengers(self, target: int) -> set[Prior]:
        """Return the priors that challenge the best answer: for it, and for its closest refit."""
        best, priors = self._best(target), {prior.name: prior for prior in self.priors}
        closest = min(
            from_same_start(best, self.rankings[target]).values(), key=lambda one: one.score.risk
        )
        return {
            next((prior for prior in self.priors if prior.takes_over(one)), priors[one.prior])
            for one in (best, closest)
        }

    def _may_refine(self, prior: Prior, target: int) -> bool:
        """Beyond an outline, a fit would only follow the errors of the model."""
        best = self._best(target)
        return not best.compact and prior.may_refine(best)

    def _is_new_to(self, prior: Prior, target: int) -> bool:
        """Whether the prior has not had the best answer, or only before it became far better."""
        best = self._best(target)
        if (own := from_same_start(best, self.rankings[target]).get(prior.name)) is None:
            return True
        before = min(own.score.noise, self.refitted.get((prior, target), np.inf))
        return WIDE**2 * best.score.noise < before

    def _needs_challenge(self, prior: Prior, target: int) -> bool:
        tried = sum(candidate.prior == prior.name for candidate in self.rankings[target])
        return tried < _ENOUGH_STARTS and not self._best(target).score.exact

    def _needs_regrowth(self, target: int) -> bool:
        best = self._best(target)
        if (
            best.is_dense
            or best.score.exact
            or best.start_id in (REGROWN, self.regrown.get(target))
        ):
            return False
        return not agreement_of(self.properties, best, self.rankings[target]).peers

    def _is_hopeful(self, prior: Prior, target: int) -> bool:
        best = self._best(target)
        return not best.score.explains or prior.may_beat(best) or prior in self._challengers(target)
