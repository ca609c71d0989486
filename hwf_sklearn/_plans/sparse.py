"""The prior of a signal with few nonzero entries."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._design.design import most_entries
from .._design.statistics import FEW_ROWS
from .._law.detector import Measurements
from .._method import Restarts, batch_size
from .._methods.refiner import Refiner
from .._methods.tuned import TunedMethod
from .._methods.uniqueness import UniquenessCheck
from .._records.candidate import Candidate, Ranking, design_of, has_faint_entries, signals_of
from .._records.prior import SPARSE
from .._refine.averaging import averaged, sparse_average
from .._refine.sparse import SparseRefinement
from .._refine.tail import with_tail
from .._selection.refit import stepwise_refit
from .._selection.restarts import stepwise_restarts
from .._solvers.anchor_sets import AnchorSets
from .._solvers.base import SolverOptions
from .._solvers.projections import SparseReflections, WideReflections
from .._solvers.starts import (
    OFFSETS,
    Anchors,
    anchors_of,
    constant_starts,
    random_starts,
    spectral_starts,
    zero_starts,
)
from .._utils import lazy, split_evenly
from .base import N_CHECKS, Plan, check_ranks, check_restarts, count_refined, default_restarts

# This many anchors get a short restart, before any restart runs to ``max_iter``.
_FIRST_ANCHORS = 4
# For each restart, this many columns of an operator are scored, at a third of its cost.
_PAIRS_PER_RESTART = 20
# Sets of anchors help up to this many real measurements, and no longer at twice as many.
_ROWS_FOR_SETS = 250
# Floating selection prunes a final estimate of up to this many columns.
_MOST_PRUNED = 64
# A restart of the uniqueness check on an operator takes so many steps. All steps together, times
# the length of a field, come to about the cost of an easy fit.
_CHECK_STEPS, _CHECK_WORK = (30, 120), 2**21
# Reflections find up to about this many entries times the square root of the measurements. They
# tolerate a size that is 1.4 times too large, so sizes span this factor, or that under a bound.
_REACH, _SIZE_RANGE, _BOUND_RANGE = 4.0, 6.0, 1.5
_REFLECTION_STEPS = 3000
# One batch of them holds this many entries, since it runs long enough for the cache to matter.
_BATCH_ENTRIES = 2**13
# All of their restarts hold this many entries, and their number is within this range.
_ALL_ENTRIES, _RESTARTS = 2**17, (16, 256)


@dataclass(eq=False)
class SparsePlan(Plan):
    """A solver from single anchor columns, stepwise selection, and refinement by t-tests.

    The size of X sets the order of the methods and their share of the restarts.
    """

    options: SolverOptions
    prior = SPARSE

    @lazy
    def refiner(self) -> Refiner:
        setup, design = self.setup, self.setup.design
        linear = (
            design.field_dof == 1 and design.matrix.stored and not setup.statistics.is_heavy_tailed
        )
        refinement = SparseRefinement(tol=self.limits.tol, linear=linear)
        offset = bool(setup.fit_offset)
        return Refiner(
            setup=setup,
            design=design,
            prior=self.prior,
            refinement=refinement,
            n_refined=count_refined(design),
            tries_offset=offset,
        )

    @lazy
    def n_restarts(self) -> int:  # type: ignore[override]
        design = self.setup.centred
        count = self.limits.n_restarts or default_restarts(design, self.options.n_restarts)
        n_anchors = max(design.n_active, 2 * _FIRST_ANCHORS)
        return count if self.options.random else min(count, n_anchors)

    def first(self) -> list[Restarts]:
        return self._short_restarts[:1]  # Unlike ``initial``, this does not test X for correlation.

    def initial(self) -> list[Restarts]:
        (first, *own), narrow = self._short_restarts, self._stepwise[0]
        return [first, *(narrow + own if self.setup.is_table else own + narrow)]

    def from_offset(self) -> list[Restarts]:
        """Stepwise selection, where it runs, has a restart of its own with an offset."""
        setup = self.setup
        if not setup.fit_offset or setup.suits_stepwise or setup.symmetries.is_shift_invariant:
            return []
        design = setup.design.with_offset
        return [Restarts(method=replace(self._anchored, design=design, start=constant_starts))]

    def uniqueness_check(self) -> list[Restarts]:
        """Use the next best anchors, or reflections on an operator, whose anchors are slow."""
        setup, design, own = self.setup, self.setup.design, self._anchored
        if setup.is_table:
            return self._stepwise[0]
        if design.matrix.stored and not setup.symmetries.is_shift_invariant:
            return check_restarts(UniquenessCheck(**vars(own)), range(1, 1 + N_CHECKS))
        solver = partial(WideReflections, inverse=setup.least_squares)
        affordable = _CHECK_WORK // design.max_length
        steps = int(np.clip(affordable, *_CHECK_STEPS))
        max_iter = self.limits.max_iter or steps
        method = UniquenessCheck(
            refiner=self.refiner,
            design=design,
            start=random_starts,
            solver=solver,
            max_iter=max_iter,
            period=10,
            refine_below=0.2,
        )
        return check_restarts(method, check_ranks(design)[: max(affordable // steps, 1)])

    def further(self) -> list[Restarts]:
        """Run every anchor to ``max_iter``, and then the methods for harder signals."""
        method, anchors = self._anchored, self._anchor_ranks
        if self._anchors.paired_columns and not (
            method.design.matrix.stored or self.options.random
        ):
            pairs = max(self._anchors.paired_columns, _PAIRS_PER_RESTART * self.n_restarts)
            method = replace(method, start=Anchors(pairs))
        has_harder = self.options.other is not None and len(anchors) >= 4 * _FIRST_ANCHORS
        split = len(anchors) - len(anchors) // 2 if has_harder else len(anchors)
        # Narrow batches reach a solution sooner, and wide ones are more efficient.
        size, plain = batch_size(method.design), anchors[:split]
        own = [
            Restarts(method=method, ranks=plain[: 2 * size], batch_size=size),
            Restarts(method=method, ranks=plain[2 * size :], batch_size=min(2, size) * size),
            Restarts(
                method=self._spectral, ranks=self._spectral_ranks[self._n_early :], batch_size=1
            ),
            *(self._for_harder_signals(method, anchors[split:]) if has_harder else ()),
        ]
        wide = self._stepwise[1]
        return wide + own if self.setup.is_table else own + wide

    def may_beat(self, best: Candidate) -> bool:
        return not best.is_dense

    @property
    def escapes_rough_minima(self) -> bool:
        """On a real table, the dense solvers end in minima that stepwise selection avoids."""
        setup = self.setup
        if setup.design.field_dof == 2 or not setup.suits_stepwise:
            return False
        return setup.statistics.is_correlated or setup.statistics.is_heavy_tailed

    def may_refit(self, best: Candidate) -> bool:
        if best.score.is_exact:  # An exact dense candidate may be sparse but for rounding.
            return bool(abs(best.coef).min() < 1e-5 * abs(best.coef).max())
        trusted = best.start.kind.is_trusted or (
            best.score.is_plausible and self.setup.is_random_like
        )
        return not trusted or has_faint_entries(self.setup.design, best)

    def estimates(self, measurements: Measurements, rankings: list[Ranking]) -> list[Candidate]:
        """Add what the refinement leaves out: what rough candidates share, or a signal's tail."""
        design = self.setup.design
        found = [self._estimate(measurements, target, one) for target, one in enumerate(rankings)]
        if noisy := [target for target, one in enumerate(found) if self._may_have_tail(one)]:
            due = [found[target] for target in noisy]
            design = design_of(design, due)
            tails = with_tail(design, measurements[noisy], signals_of(design, due))
            for target, signal in zip(noisy, tails, strict=True):
                found[target] = found[target].with_signal(design, signal)
        return found

    def _estimate(self, measurements: Measurements, target: int, ranking: Ranking) -> Candidate:
        best, design = ranking[0], self.setup.design
        if best.score.is_exact or self.setup.is_structured:
            return best
        if design.shape[0] < FEW_ROWS or not self.setup.is_table:
            count = self.refiner.n_refined
            return averaged(design, measurements[[target]], ranking, count, sparse_average)
        # In a table, an average of similar columns predicts no better, and would select them all.
        if best.ambiguity is None and 0 < best.size <= _MOST_PRUNED:
            return stepwise_refit(self.setup, measurements[[target]], [best])[0]
        return best

    def _may_have_tail(self, candidate: Candidate) -> bool:
        """The test for a tail needs a noisy fit, on columns that are about orthogonal."""
        if candidate.score.is_exact or not candidate.score.is_plausible or self.setup.is_structured:
            return False
        signal = signals_of(self.setup.design, [candidate])[0]
        return not (self.setup.suits_stepwise and self.setup.statistics.is_correlated_at(signal))

    @lazy
    def _anchors(self) -> Anchors:
        return anchors_of(self.setup)

    @lazy
    def _anchored(self) -> TunedMethod:
        options, design = self.options, self.setup.centred
        start = zero_starts if options.random else self._anchors
        max_iter = self.limits.max_iter or options.max_iter
        # A complex field fits any y more closely, so its residual must fall further.
        refine_below = options.refine_below * (0.8 if design.field_dof == 2 else 1)
        return TunedMethod(
            refiner=self.refiner,
            design=design,
            start=start,
            solver=options.make,
            max_iter=max_iter,
            period=options.period,
            refine_below=refine_below,
        )

    @property
    def _spectral(self) -> TunedMethod:
        return replace(self._anchored, start=spectral_starts, one_start=True)

    @property
    def _spectral_ranks(self) -> range:
        count = 0 if self.options.random else min(self.n_restarts // 8 + 1, len(OFFSETS))
        stored = self.setup.design.matrix.stored  # There, the best anchor comes first.
        return range(min(count, self.n_restarts - 1) if stored else count)

    @property
    def _anchor_ranks(self) -> range:
        return range(self.n_restarts - len(self._spectral_ranks))

    @lazy
    def _short_restarts(self) -> list[Restarts]:
        """One anchor and then three more, for few steps, and the eigenvectors that come early."""
        method, anchors, design = self._anchored, self._anchor_ranks, self.setup.centred
        method = replace(method, max_iter=min(self.options.first_iter, method.max_iter))
        short = [
            Restarts(method=method, ranks=part)
            for part in (anchors[:1], anchors[1:_FIRST_ANCHORS])
            if part
        ]
        early = self._spectral_ranks[: self._n_early]
        spectral = [Restarts(method=self._spectral, ranks=range(rank, rank + 1)) for rank in early]
        if design.matrix.stored or not spectral:
            return short[:1] + spectral + short[1:]
        return spectral + (short if batch_size(design) > 1 else [])

    @property
    def _n_early(self) -> int:
        """An eigenvector needs many rows. On an operator, all cost less than the anchors do."""
        design = self.setup.centred
        return int(design.shape[0] >= 2 * design.shape[1]) if design.matrix.stored else len(OFFSETS)

    @lazy
    def _stepwise(self) -> tuple[list[Restarts], list[Restarts]]:
        """The restarts of stepwise selection with narrow beams, and those with wide ones."""
        return stepwise_restarts(self.setup, self.limits, self._anchors)

    def _for_harder_signals(self, method: TunedMethod, ranks: range) -> list[Restarts]:
        """Share some restarts between another solver and, in a stored X, sets of anchors."""
        design, other = method.design, self.options.other
        assert other is not None and isinstance(method.start, Anchors)
        share = np.clip(2 - design.shape[0] / (_ROWS_FOR_SETS * design.entry_dof), 0.1, 0.8)
        sets = round(share * len(ranks)) if design.matrix.stored else 0
        # Another solver begins again at the best anchors.
        rest = (ranks if other is self.options.make else range(len(ranks)))[: len(ranks) - sets]
        size = batch_size(design)
        restarts = [
            Restarts(
                method=replace(method, solver=other), ranks=rest, batch_size=min(3, size) * size
            )
        ]
        for half, part in enumerate(split_evenly(sets, 2)):
            start = AnchorSets(anchors=method.start, half=half)
            restarts.append(Restarts(method=replace(method, start=start), ranks=range(sets)[part]))
        return restarts


@dataclass(eq=False)
class FourierSparsePlan(SparsePlan):
    """The same where y is invariant to shifts, so that no column is a better start than another.

    Relaxed reflections run from random starts, and each restart keeps its own number of entries.
    """

    #: The most entries, if that is known.
    bound: int | None

    def first(self) -> list[Restarts]:
        return self.initial()

    def initial(self) -> list[Restarts]:
        return [Restarts(method=self._reflections, ranks=range(self.n_restarts)[: self._n_initial])]

    def further(self) -> list[Restarts]:
        ranks = range(self._n_initial, self.n_restarts)
        return [Restarts(method=self._reflections, ranks=ranks, batch_size=self._batch_size)]

    @lazy
    def n_restarts(self) -> int:  # type: ignore[override]
        own = np.clip(_ALL_ENTRIES // self.setup.design.max_length, *_RESTARTS)
        return self.limits.n_restarts or int(own)

    @property
    def _batch_size(self) -> int:
        return min(max(_BATCH_ENTRIES // self.setup.design.max_length, 1), 32)

    @property
    def _n_initial(self) -> int:
        return 1 if self.bound else self._batch_size

    @lazy
    def _reflections(self) -> TunedMethod:
        design, bound = self.setup.design, self.bound
        most = min(round(_REACH * design.matrix.independent_rows**0.5), most_entries(design))
        most = most if bound is None else min(bound, design.shape[1])
        fewest = max(round(most / (_SIZE_RANGE if bound is None else _BOUND_RANGE)), 1)
        inverse = self.setup.least_squares
        solver = partial(SparseReflections, inverse=inverse, fewest=fewest, most=most)
        max_iter = self.limits.max_iter or _REFLECTION_STEPS
        return TunedMethod(
            refiner=self.refiner,
            design=design,
            start=random_starts,
            solver=solver,
            max_iter=max_iter,
            period=10,
            refine_below=0.2,
        )
