"""The tuned path: restarts as rows of single-precision products, finished as they ripen."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._arrays import Array
from ..sensing.conditioning import centre, prune, uncentre
from ..sensing.design import Design
from .finishing import finish
from .pooling import consensus, is_tiny
from .problem import Candidate, Method, Problem, Solution, Wave, split_restarts, widest_wave
from .search import Search
from .softening import soften
from .starts import count_starts
from .verdict import judge

_SCOUTS = 4
_SETTLED_ERROR = 0.1  # a rougher recovery may yet become exact, so its wave runs on
_DIVERGED = 3.0  # the zero signal has a misfit of 1
_POOLED_RESTARTS = 16


@dataclass(frozen=True)
class TunedMethod(Method):
    """A method that only has to find the basin; the finish and the verdict are shared."""

    robust = True
    #: Steps between looks at the restarts.
    period: ClassVar[int]
    #: The steps that the first few restarts get, before any wave runs to ``max_iter``.
    scout_steps: ClassVar[int]
    #: The misfit below which a restart is worth finishing before its last step.
    ripe: ClassVar[float]

    @abstractmethod
    def search(self, problem: Problem, targets: Array, restarts: range) -> Search:
        """Set up these restarts for each target, grouped by target."""

    def answer_design(self, design: Design) -> Design:
        return prune(design)

    def search_design(self, design: Design) -> Design:
        return centre(design)

    def restarts(self, design: Design) -> range:
        """Return the ranks of the restarts worth running."""
        return range(min(self.n_restarts, count_starts(design)))

    def plan(self, design: Design) -> tuple[list[Wave], list[Wave]]:
        restarts = self.restarts(design)
        if not design.matrix.sweepable or len(restarts) == 1:
            first, *others = split_restarts(restarts, self.max_iter, 1)
            return [first], others
        steps = min(self.scout_steps, self.max_iter)
        scouts = [Wave(restarts[:1], steps), Wave(restarts[1:_SCOUTS], steps)]
        if is_tiny(design):
            return scouts, [Wave(restarts[:_POOLED_RESTARTS], max(steps // 4, 1), pooled=True)]
        rest = restarts if steps < self.max_iter else restarts[_SCOUTS:]
        # Narrow waves reach an answer sooner; wide ones are more efficient, above all on threads.
        width = widest_wave(design)
        tiers = enumerate((rest[: 2 * width], rest[2 * width : 6 * width], rest[6 * width :]), 1)
        return scouts, [
            wave
            for factor, tier in tiers
            for wave in split_restarts(tier, self.max_iter, factor * width)
        ]

    def run(self, problem: Problem, targets: Array, wave: Wave) -> list[Candidate]:
        search, width = self.search(problem, targets, wave.restarts), len(wave.restarts)
        rows = np.arange(len(targets) * width).reshape(len(targets), width)
        history: list[Array] = []

        def advance(steps: int) -> None:
            for _ in range(steps):
                problem.checkpoint()
                history.append(np.empty(len(targets) * width, np.float32))
                history[-1][rows.ravel()] = search.step()

        if wave.pooled:
            advance(wave.steps)
            return self._pool(problem, targets, search, np.array(history).T)
        blank = np.zeros(problem.design.shape[1], problem.design.dtype)
        best = [Candidate(blank, -np.inf, False, np.full(1, 1.0))] * len(targets)
        worth = np.full(len(targets), self._ripe_misfit(problem.design))
        settled = np.zeros(len(targets), bool)
        while len(history) < wave.steps:
            advance(min(self.period, wave.steps - len(history)))
            misfit = np.fmin(search.misfit(), _DIVERGED).reshape(rows.shape)
            owners, lowest = rows[:, 0] // width, misfit.min(axis=1)
            due = np.flatnonzero(
                lowest < (worth[owners] if len(history) < wave.steps else _DIVERGED)
            )
            if len(due) == 0:
                continue
            leaders = due * rows.shape[1] + misfit[due].argmin(axis=1)
            worth[owners[due]] = 0.75 * lowest[due]
            losses = np.array(history)[:, rows.ravel()[leaders]].T
            found, errors = self._finished(
                problem, targets[owners[due]], search.guess(leaders), losses
            )
            settled[owners[due]] = [new.final for new in found] & (errors < _SETTLED_ERROR)
            for owner, new in zip(owners[due], found, strict=True):
                best[owner] = best[owner].or_better(new)
            going = ~settled[owners]
            if not going.any():
                break
            if not going.all():
                search.keep(np.repeat(going, rows.shape[1]))
                rows = rows[going]
        return best

    def _ripe_misfit(self, design: Design) -> float:
        # Complex fields fit anything more closely. On spiky designs the finish, which can flip
        # signs, gets further than a search does.
        return self.ripe * (0.8 if design.parts == 2 else 1) * (1.5 if design.spiky else 1)

    def _finished(
        self, problem: Problem, targets: Array, guesses: Array, losses: Array
    ) -> tuple[list[Candidate], Array]:
        """Finish and judge the guesses; return them with their estimated errors."""
        y = problem.y[targets]
        signals, fields = finish(problem.design, y, guesses, self.tol)
        verdict = judge(problem.design, y, fields, np.count_nonzero(signals, axis=1))
        merit = np.where(np.isfinite(verdict.evidence), verdict.evidence, -np.inf)
        found = map(Candidate, signals, merit, verdict.plausible, losses, verdict.recovered)
        return list(found), verdict.error

    def _pool(
        self, problem: Problem, targets: Array, search: Search, losses: Array
    ) -> list[Candidate]:
        """Finish every restart. Where none explains y, return what they have in common."""
        width, design = len(losses) // len(targets), problem.design
        guesses = search.guess(np.arange(len(losses)))
        guesses[~(search.misfit() < _DIVERGED)] = 0
        found, _ = self._finished(problem, np.repeat(targets, width), guesses, losses)
        signals = np.array([one.signal for one in found]).reshape(len(targets), width, -1)
        merit = np.array([one.merit for one in found]).reshape(len(targets), width)
        common = consensus(design, problem.y[targets], signals, merit)
        pooled = []
        for number, signal in enumerate(common):
            own = found[number * width : (number + 1) * width]
            best = max(own, key=lambda one: (one.final, one.merit))
            pooled.append(best if best.final else best._replace(signal=signal, merit=np.inf))
        return pooled

    def conclude(self, problem: Problem, winners: list[Candidate]) -> Solution:
        design, y = problem.plain, problem.y
        signals = np.array([winner.signal for winner in winners])
        recovered = np.array([winner.recovered for winner in winners])
        if problem.design is not design:
            guesses = uncentre(signals, problem.design, design)
            signals, fields = finish(design, y, guesses, self.tol)
            recovered = judge(design, y, fields, np.count_nonzero(signals, axis=1)).recovered
        final = np.array([winner.final for winner in winners])
        if final.any():
            signals[final] = soften(design, y[final], signals[final], self.tol)
        return Solution(signals, signals != 0, recovered, [winner.losses for winner in winners])
