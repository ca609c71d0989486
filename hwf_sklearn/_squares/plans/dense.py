"""The plan for a signal of which nothing is assumed."""

import sys
from dataclasses import replace
from functools import partial

from ..._data.design.design import Design
from ..._utils import blocks, lazy
from ..law.detector import Measurements
from ..methods.base import Limits, Restarts
from ..methods.candidate_maker import CandidateMaker
from ..methods.solver import SolverMethod
from ..methods.uniqueness import FEWEST_REFINED, UniquenessCheck
from ..records.candidate import Candidate, Ranking
from ..records.prior import DENSE
from ..refine.averaging import averaged, dense_average
from ..refine.dense import DenseRefinement
from ..solvers.base import Solver, Starts
from ..solvers.projections import AlternatingProjections, OnsagerProjections, RelaxedReflections
from ..solvers.starts import (
    PLAIN_STARTS,
    PlainStarts,
    constant_starts,
    first_guess_starts,
    random_starts,
    spectral_starts,
)
from .base import (
    N_CHECKS,
    PROJECTION_STEPS,
    Plan,
    check_ranks,
    check_restarts,
    count_refined,
    default_restarts,
)

# From this many rows for each real unknown on, y sees every direction of a random X.
_AMPLE = 1.75
# A random X gets this many random starts: a short one, and then longer ones.
_RANDOM_STARTS = 3
_SHORT_RANDOM_STEPS = 45
_LONG_RANDOM_STEPS = 120
_REFLECTION_STEPS = 400


def reflections(maker: CandidateMaker, limits: Limits, ranks: range) -> list[Restarts]:
    """Return restarts of relaxed reflections from random starts, followed by projections."""
    inverse = maker.setup.least_squares
    method = UniquenessCheck(
        maker=maker,
        design=maker.setup.design,
        make_starts=random_starts,
        make_solver=partial(RelaxedReflections, inverse=inverse),
        make_second_solver=partial(AlternatingProjections, inverse=inverse),
        max_iter=limits.max_iter or _REFLECTION_STEPS,
        period=10,
    )
    return check_restarts(method, ranks)


class DensePlan(Plan):
    """Projections from the starts that instruments often suit, and reflections from random ones."""

    prior = DENSE
    takes_first_guess = True

    @lazy
    def maker(self) -> CandidateMaker:
        setup, design = self.setup, self.setup.design
        ample = design.shape[0] >= _AMPLE * design.n_unknowns
        refinement = DenseRefinement(ample and setup.is_random_like)
        count = max(count_refined(design), FEWEST_REFINED)
        return CandidateMaker(
            setup=setup,
            design=design,
            prior=self.prior,
            refinement=refinement,
            n_refined=count,
            tries_offset=setup.allows_dense_offset,
        )

    def initial(self) -> list[Restarts]:
        setup, design = self.setup, self.setup.design
        plain = self._projections
        count = self.limits.n_restarts or sys.maxsize
        restarts = []
        if design.matrix.has_first_guess:
            restarts.append(Restarts(method=replace(plain, make_starts=first_guess_starts)))
        # Behind a real X the plain starts are real, and would agree on the best real signal.
        random = design.matrix.stored and setup.is_random_like and not design.positive
        if random or setup.symmetries.is_conjugate_invariant:
            restarts += self._random_restarts(range(min(count, _RANDOM_STARTS)))
        ranks = range(max(min(count - 1, max(self.maker.n_refined, PLAIN_STARTS)), 1))
        restarts += [
            Restarts(method=plain, ranks=ranks[part])
            for part in blocks(len(ranks), design.max_length)
        ]
        if count > 1:
            restarts.append(Restarts(method=replace(plain, make_starts=spectral_starts)))
        return restarts

    def from_offset(self) -> list[Restarts]:
        if not self.setup.allows_dense_offset:
            return []
        method = replace(
            self._projections, make_starts=constant_starts, make_solver=self._solver_with_offset
        )
        return [Restarts(method=replace(method, design=self.setup.design.with_offset))]

    def uniqueness_check(self) -> list[Restarts]:
        return reflections(self.maker, self.limits, check_ranks(self.setup.design))

    def further(self) -> list[Restarts]:
        count = default_restarts(self.setup.design, max(self.maker.n_refined, N_CHECKS))
        return reflections(self.maker, self.limits, range(self.limits.n_restarts or count))

    def can_beat(self, best: Candidate) -> bool:
        return not best.prior.selects_region

    def estimates(self, measurements: Measurements, rankings: list[Ranking]) -> list[Candidate]:
        design, count = self.setup.design, self.maker.n_refined
        return [
            averaged(design, measurements[[target]], ranking, count, dense_average)
            for target, ranking in enumerate(rankings)
        ]

    @property
    def _projections(self) -> SolverMethod:
        """The method of alternating projections from the plain starts."""
        design, inverse = self.setup.design, self.setup.least_squares
        start = PlainStarts(inverse)
        solver = partial(AlternatingProjections, inverse=inverse)
        max_iter = self.limits.max_iter or PROJECTION_STEPS
        return SolverMethod(
            maker=self.maker,
            design=design,
            make_starts=start,
            make_solver=solver,
            max_iter=max_iter,
            period=5,
            refine_below=0.01,
            least_change=0.02,
        )

    def _solver_with_offset(self, design: Design, starts: Starts) -> Solver:
        return AlternatingProjections(design, starts, self.setup.least_squares_with_offset)

    def _random_restarts(self, ranks: range) -> list[Restarts]:
        """Return one restart that suits a random X, and then a few of reflections."""
        design, inverse = self.setup.design, self.setup.least_squares
        solver = partial(RelaxedReflections, inverse=inverse)
        later = SolverMethod(
            maker=self.maker,
            design=design,
            make_starts=random_starts,
            make_solver=solver,
            max_iter=self.limits.max_iter or _LONG_RANDOM_STEPS,
            period=3,
            refine_below=0.003,
        )
        first = replace(later, max_iter=self.limits.max_iter or _SHORT_RANDOM_STEPS)
        # Behind a real X, the two real fields of a complex signal differ in variance.
        if not self.setup.symmetries.is_conjugate_invariant:
            messages = partial(OnsagerProjections, inverse=inverse)
            first = replace(first, make_solver=messages, least_change=0.03, plateau=0.35)
        return [Restarts(method=first, ranks=ranks[:1]), Restarts(method=later, ranks=ranks[1:])]
