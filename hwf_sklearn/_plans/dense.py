"""The prior of a signal of which nothing is assumed."""

from dataclasses import replace
from functools import partial

from .._design.design import Design
from .._law.detector import Measurements
from .._method import Limits, Restarts
from .._methods.refiner import Refiner
from .._methods.tuned import TunedMethod
from .._methods.uniqueness import UniquenessCheck
from .._records.candidate import Candidate, Ranking
from .._records.prior import DENSE
from .._refine.averaging import averaged, dense_average
from .._refine.dense import DenseRefinement
from .._solvers.base import Solver, Starts
from .._solvers.projections import AlternatingProjections, OnsagerProjections, RelaxedReflections
from .._solvers.starts import (
    PLAIN_STARTS,
    PlainStarts,
    constant_starts,
    first_guess_starts,
    random_starts,
    spectral_starts,
)
from .._utils import blocks, lazy
from .base import N_CHECKS, Plan, check_ranks, check_restarts, count_refined, default_restarts

# Refining this many restarts is enough to see whether they agree.
_FEWEST_REFINED = 3
# From this many rows for each real unknown on, y sees every direction of a random X.
_AMPLE = 1.75
# A random X gets this many random starts: one for the first number of steps, and then longer ones.
_RANDOM_STARTS, _RANDOM_STEPS = 3, (45, 120)
_PROJECTION_STEPS, REFLECTION_STEPS = 50, 400


def reflections(refiner: Refiner, limits: Limits, ranks: range) -> list[Restarts]:
    """Return restarts of relaxed reflections from random starts, followed by projections."""
    design, inverse = refiner.setup.design, refiner.setup.least_squares
    first, second = (
        partial(kind, inverse=inverse) for kind in (RelaxedReflections, AlternatingProjections)
    )
    max_iter = limits.max_iter or REFLECTION_STEPS
    method = UniquenessCheck(
        refiner=refiner,
        design=design,
        start=random_starts,
        solver=first,
        max_iter=max_iter,
        period=10,
        second_solver=second,
    )
    return check_restarts(method, ranks)


class DensePlan(Plan):
    """Projections from the starts that instruments often suit, and reflections from random ones."""

    prior = DENSE
    takes_first_guess = True

    @lazy
    def refiner(self) -> Refiner:
        setup, design = self.setup, self.setup.design
        ample = design.shape[0] >= _AMPLE * design.n_unknowns
        refinement = DenseRefinement(ample and setup.is_random_like)
        count = max(count_refined(design), _FEWEST_REFINED)
        return Refiner(
            setup=setup,
            design=design,
            prior=self.prior,
            refinement=refinement,
            n_refined=count,
            tries_offset=setup.allows_dense_offset,
        )

    def initial(self) -> list[Restarts]:
        setup, design = self.setup, self.setup.design
        plain, count = self._projections, self.limits.n_restarts or 99
        restarts = []
        if design.matrix.has_first_guess:
            restarts.append(Restarts(method=replace(plain, start=first_guess_starts)))
        # Behind a real X the plain starts are real, and would agree on the best real signal.
        random = design.matrix.stored and setup.is_random_like and not design.positive
        if random or setup.symmetries.is_conjugate_invariant:
            restarts += self._random_restarts(range(min(count, _RANDOM_STARTS)))
        ranks = range(max(min(count - 1, max(self.refiner.n_refined, PLAIN_STARTS)), 1))
        restarts += [
            Restarts(method=plain, ranks=ranks[part])
            for part in blocks(len(ranks), design.max_length)
        ]
        if count > 1:
            restarts.append(Restarts(method=replace(plain, start=spectral_starts)))
        return restarts

    def from_offset(self) -> list[Restarts]:
        if not self.setup.allows_dense_offset:
            return []
        method = replace(self._projections, start=constant_starts, solver=self._solver_with_offset)
        return [Restarts(method=replace(method, design=self.setup.design.with_offset))]

    def uniqueness_check(self) -> list[Restarts]:
        return reflections(self.refiner, self.limits, check_ranks(self.setup.design))

    def further(self) -> list[Restarts]:
        own = default_restarts(self.setup.design, max(self.refiner.n_refined, N_CHECKS))
        return reflections(self.refiner, self.limits, range(self.limits.n_restarts or own))

    def may_beat(self, best: Candidate) -> bool:
        return not best.prior.selects_region

    def estimates(self, measurements: Measurements, rankings: list[Ranking]) -> list[Candidate]:
        design, count = self.setup.design, self.refiner.n_refined
        return [
            averaged(design, measurements[[target]], ranking, count, dense_average)
            for target, ranking in enumerate(rankings)
        ]

    @property
    def _projections(self) -> TunedMethod:
        design, inverse = self.setup.design, self.setup.least_squares
        start, solver = PlainStarts(inverse), partial(AlternatingProjections, inverse=inverse)
        max_iter = self.limits.max_iter or _PROJECTION_STEPS
        return TunedMethod(
            refiner=self.refiner,
            design=design,
            start=start,
            solver=solver,
            max_iter=max_iter,
            period=5,
            refine_below=0.01,
            tol=0.02,
        )

    def _solver_with_offset(self, design: Design, starts: Starts) -> Solver:
        return AlternatingProjections(design, starts, self.setup.least_squares_with_offset)

    def _random_restarts(self, ranks: range) -> list[Restarts]:
        """Return one restart that suits a random X, and then a few of reflections."""
        design, inverse = self.setup.design, self.setup.least_squares
        short, long = (self.limits.max_iter or steps for steps in _RANDOM_STEPS)
        solver = partial(RelaxedReflections, inverse=inverse)
        later = TunedMethod(
            refiner=self.refiner,
            design=design,
            start=random_starts,
            solver=solver,
            max_iter=long,
            period=3,
            refine_below=0.003,
        )
        first = replace(later, max_iter=short)
        if (
            not self.setup.symmetries.is_conjugate_invariant
        ):  # Its two real fields differ in variance.
            messages = partial(OnsagerProjections, inverse=inverse)
            first = replace(first, solver=messages, tol=0.03, plateau=0.35)
        return [Restarts(method=first, ranks=ranks[:1]), Restarts(method=later, ranks=ranks[1:])]
