"""The restarts of stepwise selection: ever wider beams, on a few variants of X."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from .._criterion import rescored
from .._design.design import Design
from .._design.distances import FAR
from .._design.groups import MOST_GROUPS
from .._design.setup import Setup
from .._method import Limits, Method, Restarts
from .._records.candidate import Candidate, Estimates, Ranking, signals_of
from .._records.origin import Origin, StartId, StartKind
from .._records.problem import Problem
from .._refine.newton import MOST_COLUMN_ENTRIES
from .._solvers.starts import Anchors
from .._utils import Array
from .forward import ForwardSelection
from .link import on_own_columns
from .refit import WIDTH, can_select, stepwise_refit

#: "centred" holds an offset in every support. "balanced" divides each row by about its amplitude,
#: which keeps a few heavy rows from deciding the first choices. "unweighted" undoes the sample
#: weights, since rows of little weight still help to find the support if the noise is low.
Variant = Literal["plain", "centred", "balanced", "unweighted"]
_BEAM = StartKind(name="stepwise")
_NARROW = 8
_SCHEDULE: list[tuple[int, Variant]] = [
    *((width, variant) for width in (_NARROW, 32) for variant in get_args(Variant)),
    (128, "plain"),
]
# Behind a random X, further restarts of the estimator's own solver do more for the same time.
_IF_RANDOM: list[tuple[int, Variant]] = [
    (_NARROW, "plain"),
    (_NARROW, "unweighted"),
    (_NARROW, "centred"),
    (24, "plain"),
    (24, "unweighted"),
]
# On an X of fewer entries than this, the estimator's own restarts are nearly exhaustive.
_TINY = 2**13
# One product of a wide beam with X may take this many multiplications.
_WORK = 2**27
# On an X of more entries than this, a fit that saves nothing is not worth a refit.
_LARGE = 2**20


@dataclass(frozen=True)
class StepwiseMethod(Method):
    """Forward selection, and then floating selection from its result."""

    setup: Setup
    #: These rank the columns where their energy cannot.
    anchors: Anchors | None
    max_iter: int
    width: int
    variant: Variant

    def run(self, problem: Problem, restarts: range) -> None:
        start_id = StartId(kind=_BEAM, rank=restarts.start)
        for targets in self.setup.sharing_sets(len(problem)):
            if not self._is_needless(problem.rankings[targets[0]], start_id):
                for target, found in zip(targets, self._select(problem[targets]), strict=True):
                    problem.found[target].append(found.with_start(start_id))

    def _is_needless(self, ranking: Ranking, start_id: StartId) -> bool:
        """Whether this restart has run, or is wide where narrow ones agree on a rough fit."""
        own = [one for one in ranking if one.start.kind == _BEAM]
        if any(one.start == start_id for one in own):
            return True
        if self.width == _NARROW or len(own) < 2 or ranking[0].score.is_plausible:
            return False
        agree = self.setup.distances.between(*signals_of(self.setup.design, own[:2])) < FAR
        return agree and ranking[0].score.explains

    def _select(self, problem: Problem) -> list[Candidate]:
        """Return a candidate for each target of the problem, all on one support."""
        setup, measurements = self.setup, problem.measurements
        design = setup.design.with_offset if self.variant == "centred" else setup.design
        scores = None
        if self.anchors is not None:
            scores = self.anchors.scores(setup.centred.single, problem)
        known = self._known(problem)
        selection = ForwardSelection(design, problem.clipped_y, self.width, self._weights(problem))
        if setup.statistics.is_heavy_tailed and self.variant != "balanced":
            selection.leave_out_rare_columns()
        columns = None if known is None else np.flatnonzero(known[0].coef)
        signals, losses, promising, _ = selection.run(self.max_iter, scores, columns)
        del selection  # Its cached products make room for those of the refit.
        origin = Origin(losses=losses, is_stepwise=True)
        blank = Candidate(coef=signals[0], origin=origin, n_active=setup.design.n_active)
        found = [blank.with_signal(design, signal) for signal in signals]
        is_large = math.prod(design.shape) > _LARGE
        may_improve = promising or found[0].offset or design.positive
        if is_large or not may_improve:
            signals = signals_of(design, found)
            fits = Estimates(signals=signals, fields=design.forward(signals))
            scored = rescored(design, measurements, fits, found)
            if not (may_improve and any(fit.score.criteria.gain > 0 for fit in scored)):
                return scored  # A refit would only overfit.
        if not can_select(setup, found):
            return on_own_columns(design, measurements, found)
        width = max(self.width // 4, WIDTH)
        return stepwise_refit(setup, measurements, found, width, known=known)

    def _known(self, problem: Problem) -> list[Candidate] | None:
        """Return the best candidates, if they are so good that arriving there confirms them.

        A wider beam may get further, so only a narrow one stops there.
        """
        if self.width != _NARROW or not all(problem.rankings):
            return None
        best = [ranking[0] for ranking in problem.rankings]
        are_good = all(known.ambiguity is not None and known.score.leaves_noise for known in best)
        return best if are_good else None

    def _weights(self, problem: Problem) -> Array:
        """Return what this variant multiplies each row by."""
        y, weights = np.maximum(problem.clipped_y, 0).astype(float), problem.measurements.weights
        if self.variant == "balanced":
            return (y.mean(axis=0) + np.median(y) + 1e-3) ** -0.5
        if self.variant == "unweighted" and weights is not None:
            return weights.scales.astype(float) ** -0.5
        return np.ones(y.shape[1])


def widest_beam(design: Design) -> int:
    """Return the width of the widest beam that an X of this size affords."""
    affordable = min(_WORK // math.prod(design.shape), MOST_COLUMN_ENTRIES // design.max_length)
    return max(affordable, _NARROW)


def stepwise_restarts(
    setup: Setup, limits: Limits, anchors: Anchors
) -> tuple[list[Restarts], list[Restarts]]:
    """Return the restarts with the narrowest beam, and those with the wider ones that X affords."""
    if not setup.suits_stepwise:
        return [], []
    design, steps = setup.design, limits.max_iter or MOST_GROUPS
    skipped = {"centred": not setup.fit_offset, "unweighted": setup.unweighted is None}
    is_random = setup.is_random_like and not setup.is_table
    schedule = [
        (width, variant)
        for width, variant in (_IF_RANDOM if is_random else _SCHEDULE)
        if width <= widest_beam(design) and not skipped.get(variant)
    ]
    paired = anchors if anchors.paired_columns else None
    restarts = [
        Restarts(method=StepwiseMethod(setup, paired, steps, *restart), ranks=range(rank, rank + 1))
        for rank, restart in enumerate(schedule[: limits.n_restarts])
    ]
    is_tiny = math.prod(design.shape) <= _TINY and not setup.is_structured
    return restarts[:2], [] if is_tiny else restarts[2:]
