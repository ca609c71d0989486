"""An object that fills one or a few regions of its frame, of unknown outline and area."""

import numpy as np

from ..._arrays import Array, phase
from ..._lazy import lazy
from ...sensing.design import Design
from ..core.outlines import count_axes, is_scattered
from ..core.problem import Answer, Pool, Problem
from ..core.restarts import Wave
from ..core.search import Starts
from ..finish.outlined import OutlinedFinish
from ..pipeline import Recipe, TunedPlan
from ..plans.budget import challengers, default_restarts
from ..searches.shrinkwrap import TRIAL_PERIOD, Shrinkwrap
from ..starts.plain import random_starts
from .base import Prior

_STEPS, _PURSUERS = 1500, 12
_WAVE_ENTRIES, _WIDEST_WAVE = 2**15, 4  # they run long enough for the cache to matter
# A survey dwells on the whole frame at first. It ends at a quarter of a box that is this many times
# narrower.
_DWELL, _NARROWEST = 1.3, 2.5
# A sweep's areas, over that of the best answer, which if wrong is frayed and so too large.
_SWEEP, _LEAD_SHARE = (1.15, 0.5), 1 / 6


class Compact(Prior):
    """Shrinkwrap that surveys all areas, and then sweeps slowly past that of the best answer."""

    name, outlines = "compact", True

    @property
    def finalists(self) -> int:
        return min(max(_WAVE_ENTRIES // self.design.span, 1), _WIDEST_WAVE)

    @property
    def finish(self) -> OutlinedFinish:
        return OutlinedFinish(self.traits)

    @property
    def _steps(self) -> int:
        return self.budget.max_iter or _STEPS

    def _areas(self, pool: Pool) -> Array:
        """Return the area of the outline at each step."""
        design, steps = self.design, self._steps
        rows = min(design.shape[0], design.matrix.independent_rows)
        most = max(min(self.traits.n_lit, rows // design.entry_dof), 1)
        if pool and pool[0].outlined and pool[0].score.explains:
            high, low = pool[0].size * np.array(_SWEEP)
            lead = int(_LEAD_SHARE * steps) if high < most else 0
            areas = np.r_[np.geomspace(most, high, lead), np.geomspace(high, low, steps - lead)]
        else:
            least = most / 4 / _NARROWEST ** count_axes(self.traits.shape)
            areas = np.geomspace(_DWELL * most, least, steps)
        return np.clip(areas, 1, most).astype(int)

    def _search(self, design: Design, starts: Starts) -> Shrinkwrap:
        areas = np.array([self._areas(starts.problem.pool(target)) for target in starts.targets])
        return Shrinkwrap(design, starts, self.traits, areas)

    def _waves(self, restarts: range) -> list[Wave]:
        design, width = self.design, self.finalists
        recipe = Recipe(design, random_starts, self._search, period=TRIAL_PERIOD, finish_below=0.0)
        return [Wave(restarts, self._steps, recipe, width=width if len(restarts) > width else None)]

    @property
    def _restarts(self) -> range:
        own = self.finalists + default_restarts(self.design, _PURSUERS)
        return range(self.budget.n_restarts or own)

    def opening(self) -> TunedPlan:
        return self._opening(self._waves(self._restarts[: self.finalists]))

    def challenge(self) -> TunedPlan:
        """Each challenger is finished, which costs little beside its search."""
        return self._challenge(self._waves(challengers(self.design)), TunedPlan)

    def pursuit(self) -> TunedPlan:
        return self._pursuit(self._waves(self._restarts[self.finalists :]), self.finalists)

    def may_refine(self, best: Answer) -> bool:
        return not best.score.plausible

    def conclude(self, problem: Problem, pools: list[Pool]) -> list[Answer]:
        """An outline that has fallen apart into single entries is a sparse signal's."""
        answers = [pool[0] for pool in pools]
        for row, answer in enumerate(answers):
            if is_scattered(answer.coef, self.traits.shape):
                answers[row] = answer._replace(prior="sparse", outlined=False)
        return answers

    def promise(self, problem: Problem) -> Array:
        """The root of the correlation of neighbours, which y shows if it is blind to shifts."""
        if not self.traits.shift_blind:
            return super().promise(problem)
        y = np.maximum(problem.readings.y, 0)
        overlaps = y @ self._fringes.T / (y.sum(axis=1, keepdims=True) + 1e-30)
        return np.sqrt(abs(overlaps.real if self.design.real else overlaps).mean(axis=1))

    @lazy
    def _fringes(self) -> Array:
        """The phase between two neighbouring columns, along each axis."""
        design, shape, fringes = self.design.single, self.traits.shape, []
        numbers = np.where(design.live, np.arange(len(design.live)), -1).reshape(shape)
        for axis in range(len(shape)):
            lines = np.moveaxis(numbers, axis, -1)
            pairs = np.stack([lines[..., :-1], lines[..., 1:]], axis=-1).reshape(-1, 2)
            for pair in pairs[pairs.min(axis=1) >= 0][:1]:
                first, second = design.columns(pair)
                fringes.append(phase(first.conj() * second))
        return np.array(fringes or np.zeros((1, design.shape[0])))
