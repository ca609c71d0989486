"""The restarts of stepwise selection: ever wider beams, on a few variants of X."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._data.design.design import Design
from ..._data.design.groups import MOST_GROUPS
from ..._data.design.setup import Setup
from ..._stepwise.forward import ForwardSelection
from ..._utils import Array
from ..criterion import rescored
from ..records.candidate import Candidate, Estimates, signals_of
from ..records.origin import Origin, StartId, StartKind
from ..records.problem import Problem
from ..refine.newton import MOST_COLUMN_ENTRIES
from ..selection.refit import REFIT_WIDTH, can_select, on_same_columns, stepwise_refit
from ..solvers.starts import Anchors
from .base import Limits, Method, Restarts


class Variant(NamedTuple):
    """A form of X for forward selection. By default, it is X as the solvers have it."""

    #: Whether every support holds an offset.
    has_offset: bool = False
    #: Whether each row is divided by about its amplitude, so that a few heavy rows do not decide.
    balances_rows: bool = False
    #: Whether sample weights are undone. Rows of little weight still help if the noise is low.
    undoes_weights: bool = False


_PLAIN = Variant()
_CENTRED_COLUMNS = Variant(has_offset=True)
_BALANCED = Variant(balances_rows=True)
_UNWEIGHTED = Variant(undoes_weights=True)
_BEAM = StartKind(name="stepwise")
_NARROW = 8
# The width and the variant of each restart in turn.
_BEAMS = [
    *itertools.product((_NARROW, 32), (_PLAIN, _CENTRED_COLUMNS, _BALANCED, _UNWEIGHTED)),
    (128, _PLAIN),
]
# Behind a random X, further restarts of the estimator's own solver do more for the same time.
_BEAMS_IF_RANDOM = [
    *itertools.product([_NARROW], (_PLAIN, _UNWEIGHTED, _CENTRED_COLUMNS)),
    *itertools.product([24], (_PLAIN, _UNWEIGHTED)),
]
# On an X of fewer entries than this, the estimator's own restarts are nearly exhaustive.
_TINY = 2**13
# One product of a wide beam with X may take this many multiplications.
_BEAM_WORK = 2**27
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
        start = StartId(kind=_BEAM, rank=restarts.start)
        for targets in self.setup.sharing_sets(len(problem)):
            if not any(fit.start == start for fit in problem.rankings[targets[0]]):
                for target, found in zip(targets, self._select(problem[targets]), strict=True):
                    problem.found[target].append(found.with_start(start))

    def _select(self, problem: Problem) -> list[Candidate]:
        """Return a candidate for each target of the problem, all on one support."""
        setup, measurements = self.setup, problem.measurements
        design = setup.design.with_offset if self.variant.has_offset else setup.design
        scores = None
        if self.anchors is not None:
            scores = self.anchors.scores(setup.centred.single, problem)
        known = self._known(problem)
        selection = ForwardSelection(design, problem.clipped_y, self.width, self._weights(problem))
        if setup.statistics.is_heavy_tailed and not self.variant.balances_rows:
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
            return on_same_columns(design, measurements, found)
        width = max(self.width // 4, REFIT_WIDTH)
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
        y = np.maximum(problem.clipped_y, 0).astype(float)
        weights = problem.measurements.weights
        if self.variant.balances_rows:
            return (y.mean(axis=0) + np.median(y) + 1e-3) ** -0.5
        if self.variant.undoes_weights and weights is not None:
            return weights.scales.astype(float) ** -0.5
        return np.ones(y.shape[1])


def _widest_beam(design: Design) -> int:
    """Return the width of the widest beam that an X of this size affords."""
    affordable = min(
        _BEAM_WORK // math.prod(design.shape), MOST_COLUMN_ENTRIES // design.max_length
    )
    return max(affordable, _NARROW)


class StepwiseRestarts(NamedTuple):
    """The first two restarts, which are cheap, and the later ones, most of which are wider."""

    narrow: list[Restarts]
    wide: list[Restarts]


def stepwise_restarts(setup: Setup, limits: Limits, anchors: Anchors) -> StepwiseRestarts:
    """Return the restarts that suit X, and that it affords."""
    if not setup.suits_stepwise:
        return StepwiseRestarts(narrow=[], wide=[])
    is_random = setup.is_random_like and not setup.is_table
    beams = _BEAMS_IF_RANDOM if is_random else _BEAMS
    beams = [(width, variant) for width, variant in beams if _suits(setup, width, variant)]
    restarts = []
    for rank, (width, variant) in enumerate(beams[: limits.n_restarts]):
        method = StepwiseMethod(
            setup=setup,
            anchors=anchors if anchors.paired_columns else None,
            max_iter=limits.max_iter or MOST_GROUPS,
            width=width,
            variant=variant,
        )
        restarts.append(Restarts(method=method, ranks=range(rank, rank + 1)))
    is_tiny = math.prod(setup.design.shape) <= _TINY and not setup.is_structured
    return StepwiseRestarts(narrow=restarts[:2], wide=[] if is_tiny else restarts[2:])


def _suits(setup: Setup, width: int, variant: Variant) -> bool:
    """Whether X affords a beam of this width, and has what the variant changes."""
    if variant.has_offset and not setup.fit_offset:
        return False
    if variant.undoes_weights and setup.unweighted is None:
        return False
    return width <= _widest_beam(setup.design)
