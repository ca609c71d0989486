"""Restarts that all run to their end, since one that loses may still be a rival."""

from collections.abc import Callable

import numpy as np

from .._arrays import Array
from .._watch import checkpoint
from .core.problem import Answer, Problem, signals_of
from .core.restarts import Wave
from .core.search import Search
from .pipeline import TunedPlan
from .verdict.standing import REGROWN, WIDE

_SAME = 0.05  # a relative distance, within which two guesses end at one answer
_FINISHES = 3  # in one wave, and more on a small X
_AT_REST = 0.005  # the change of a misfit between two looks
_SETTLING_SHARE = 0.25  # of the steps of a search that roams


class Challenge(TunedPlan):
    """Waves of challengers."""

    def run(self, problem: Problem, targets: Array, wave: Wave) -> list[list[Answer]]:
        return [self._challengers(problem, target, wave) for target in targets[:, None]]

    def _challengers(self, problem: Problem, target: Array, wave: Wave) -> list[Answer]:
        """Finish each restart that fits well enough to matter, unless its end is known."""
        recipe, pool = wave.recipe, problem.pool(target[0])
        known = list(zip(signals_of(recipe.design, pool), pool, strict=True)) if pool else []

        def known_end(guess: Array, among: int | None = None) -> Answer | None:
            n = self.design.shape[1]  # centring adds a column
            ends = (
                end for x, end in known[:among] if self.traits.distance(x[:n], guess[:n]) < _SAME
            )
            return next(ends, None)

        search, losses = self._searched(problem, target, wave, lambda x: bool(known_end(x, 1)))
        misfit, found = np.nan_to_num(search.misfit(), nan=np.inf), []
        guesses, limit = search.guess(np.arange(len(misfit))), np.inf
        if pool:
            limit = max(WIDE * pool[0].score.noise ** 0.5, recipe.finish_below)
        for place, row in enumerate(misfit.argsort(kind="stable")):
            answer = known_end(guesses[row])
            # A dense answer that has no peer needs some other to be compared with.
            wanted = misfit[row] < limit or (place == 0 and misfit[row] < 1 and pool[0].is_filled)
            if (
                answer is None
                and wanted
                and len(known) < len(pool) + max(self.finalists, _FINISHES)
            ):
                answer = self.finished(recipe.design, problem, target, guesses[[row]])[0]
                known.append((guesses[row], answer))
            if answer is not None:
                origin = recipe.origin(wave.restarts[row])
                found.append(answer._replace(losses=losses[:, row], origin=origin))
                if answer.score.exact:
                    break
        return found

    def _searched(
        self, problem: Problem, target: Array, wave: Wave, is_best: Callable[[Array], bool]
    ) -> tuple[Search, Array]:
        """Run the restarts until they rest or are at the best answer. Return their losses too."""
        recipe, quick = wave.recipe, wave.recipe.design.single
        starts = recipe.start(quick, problem, target, wave.restarts)
        search, losses, steps = recipe.search(quick, starts), [], wave.steps

        def advance(most: int) -> None:
            for _ in range(min(recipe.period, most)):
                checkpoint()
                losses.append(search.step())

        if recipe.settle is not None:
            steps = int(_SETTLING_SHARE * steps)
            for left in range(wave.steps - steps, 0, -recipe.period):
                advance(left)
                first, *others = search.signals
                if others and all(self.traits.distance(first, x) < 2 * _SAME for x in others):
                    break
            if steps:
                search = recipe.settle(quick, starts._replace(signals=search.signals))
        misfit = np.full(len(starts.signals), np.inf)
        for left in range(steps, 0, -recipe.period):
            advance(left)
            before, misfit = misfit, search.misfit()
            moving = search.signals[~(abs(misfit / before - 1) < _AT_REST)]
            if all(map(is_best, moving)):
                break
        return search, np.array(losses)


class Regrowth(TunedPlan):
    """Finish each best answer again without every second entry, to see whether those come back."""

    def run(self, problem: Problem, targets: Array, wave: Wave) -> list[list[Answer]]:
        best = [problem.pool(target)[0] for target in targets]
        guesses = signals_of(self.design, best)
        np.put_along_axis(guesses, np.argsort(-abs(guesses))[:, 1::2], 0, axis=1)
        found = zip(best, self.finished(self.design, problem, targets, guesses), strict=True)
        return [[new._replace(losses=old.losses, origin=REGROWN)] for old, new in found]
