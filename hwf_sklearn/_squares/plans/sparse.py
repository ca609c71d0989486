"""The plan for a signal with few nonzero entries."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._data.design.statistics import FEW_ROWS
from ..._stepwise.anchors import count_paired_columns
from ..._utils import lazy
from ..law.detector import Measurements
from ..methods.base import Restarts, batch_size
from ..methods.candidate_maker import CandidateMaker
from ..methods.solver import SolverMethod
from ..methods.stepwise import StepwiseRestarts, stepwise_restarts
from ..methods.uniqueness import UniquenessCheck
from ..records.candidate import Candidate, Ranking, design_of, has_faint_entries, signals_of
from ..records.prior import SPARSE
from ..refine.averaging import averaged, sparse_average
from ..refine.counts import are_few_counts, robust_to_stray_counts
from ..refine.sparse import SparseRefinement
from ..refine.tail import with_tail
from ..solvers.anchor_sets import AnchorSets
from ..solvers.base import SolverOptions
from ..solvers.projections import AlternatingProjections, WideReflections
from ..solvers.starts import (
    SPECTRAL_LEVELS,
    Anchors,
    constant_starts,
    first_guess_starts,
    random_starts,
    spectral_starts,
    zero_starts,
)
from .base import (
    INITIAL_ANCHORS,
    N_CHECKS,
    PROJECTION_STEPS,
    Plan,
    check_ranks,
    check_restarts,
    count_refined,
    default_restarts,
)

# For each restart, this many columns of an operator are scored, at a third of its cost.
_PAIRS_PER_RESTART = 20
# Sets of anchors help up to this many real measurements, and no longer at twice as many.
_ROWS_FOR_SETS = 250
# The least and the most steps of a restart of the uniqueness check on an operator.
_CHECK_STEPS = (30, 120)
# All of its steps together, times the length of a field, come to about the cost of an easy fit.
_CHECK_WORK = 2**21


@dataclass(eq=False)
class SparsePlan(Plan):
    """A solver from single anchor columns, stepwise selection, and refinement by t-tests.

    The size of X sets the order of the methods and their share of the restarts.
    """

    options: SolverOptions
    prior = SPARSE

    @lazy
    def maker(self) -> CandidateMaker:
        setup, design = self.setup, self.setup.design
        linear = (
            design.field_dof == 1 and design.matrix.stored and not setup.statistics.is_heavy_tailed
        )
        refinement = SparseRefinement(tol=self.limits.tol, is_linear=linear)
        offset = bool(setup.fit_offset)
        return CandidateMaker(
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
        n_anchors = max(design.n_active, 2 * INITIAL_ANCHORS)
        return count if self.options.has_random_starts else min(count, n_anchors)

    def first(self) -> list[Restarts]:
        return self._short_restarts[:1]  # Unlike ``initial``, this does not test X for correlation.

    def initial(self) -> list[Restarts]:
        first, *of_solver = self._short_restarts
        return [first, *self._in_order(of_solver, self._stepwise.narrow)]

    def _in_order(self, of_solver: list[Restarts], stepwise: list[Restarts]) -> list[Restarts]:
        """Return the restarts of both methods, with those of the likelier to succeed first."""
        return stepwise + of_solver if self.setup.is_table else of_solver + stepwise

    def from_offset(self) -> list[Restarts]:
        """Return a restart from an offset alone, unless stepwise selection has one of its own."""
        setup = self.setup
        if not setup.fit_offset or setup.suits_stepwise or setup.symmetries.is_shift_invariant:
            return []
        design = setup.design.with_offset
        return [
            Restarts(method=replace(self._anchored, design=design, make_starts=constant_starts))
        ]

    def uniqueness_check(self) -> list[Restarts]:
        return self._from_first_guess() + self._independent_restarts()

    def _from_first_guess(self) -> list[Restarts]:
        """Return projections from ``X.first_guess``, which may show that the signal is dense."""
        design = self.setup.design
        if not design.matrix.has_first_guess:
            return []
        method = UniquenessCheck(
            maker=self.maker,
            design=design,
            make_starts=first_guess_starts,
            make_solver=partial(AlternatingProjections, inverse=self.setup.least_squares),
            max_iter=self.limits.max_iter or PROJECTION_STEPS,
            period=10,
            refine_below=0.2,
        )
        return [Restarts(method=method)]

    def _independent_restarts(self) -> list[Restarts]:
        """Return beams on a table, the next best anchors, or reflections if anchors are slow."""
        setup = self.setup
        design = self.setup.design
        anchored = self._anchored
        if setup.is_table:
            return self._stepwise.narrow
        if design.matrix.stored and not setup.symmetries.is_shift_invariant:
            return check_restarts(UniquenessCheck(**vars(anchored)), range(1, 1 + N_CHECKS))
        affordable = _CHECK_WORK // design.max_length
        steps = int(np.clip(affordable, *_CHECK_STEPS))
        method = UniquenessCheck(
            maker=self.maker,
            design=design,
            make_starts=random_starts,
            make_solver=partial(WideReflections, inverse=setup.least_squares),
            max_iter=self.limits.max_iter or steps,
            period=10,
            refine_below=0.2,
        )
        return check_restarts(method, check_ranks(design)[: max(affordable // steps, 1)])

    def further(self) -> list[Restarts]:
        """Return every anchor for ``max_iter`` steps, the methods for harder signals, and beams."""
        method, anchors = self._anchored, self._anchor_ranks
        scores_few_columns = self._anchors.paired_columns and not method.design.matrix.stored
        if scores_few_columns and not self.options.has_random_starts:
            count = max(self._anchors.paired_columns, _PAIRS_PER_RESTART * self.n_restarts)
            method = replace(method, make_starts=Anchors(count))
        has_harder = (
            self.options.make_other_solver is not None and len(anchors) >= 4 * INITIAL_ANCHORS
        )
        n_plain = len(anchors) - len(anchors) // 2 if has_harder else len(anchors)
        # Narrow batches reach a solution sooner, and wide ones are more efficient.
        size = batch_size(method.design)
        plain = anchors[:n_plain]
        of_solver = [
            Restarts(method=method, ranks=plain[: 2 * size], batch_size=size),
            Restarts(method=method, ranks=plain[2 * size :], batch_size=min(2, size) * size),
            Restarts(
                method=self._spectral,
                ranks=self._spectral_ranks[self._n_early_eigenvectors :],
                batch_size=1,
            ),
        ]
        if has_harder:
            of_solver += self._for_harder_signals(method, anchors[n_plain:])
        return self._in_order(of_solver, self._stepwise.wide)

    def can_beat(self, best: Candidate) -> bool:
        return not best.is_dense

    @property
    def escapes_rough_minima(self) -> bool:
        """Whether X is a real table, on which dense solvers end in minima that beams avoid."""
        setup = self.setup
        if setup.design.field_dof == 2 or not setup.suits_stepwise:
            return False
        return setup.statistics.is_correlated or setup.statistics.is_heavy_tailed

    def can_improve(self, best: Candidate) -> bool:
        """Whether a dense candidate may be sparse: it has faint entries, or is in doubt."""
        if best.score.is_exact:  # An exact dense candidate may be sparse but for rounding.
            return bool(abs(best.coef).min() < 1e-5 * abs(best.coef).max())
        trusted = best.start.kind.is_trusted or (
            best.score.is_plausible and self.setup.is_random_like
        )
        return not trusted or has_faint_entries(self.setup.design, best)

    def estimates(self, measurements: Measurements, rankings: list[Ranking]) -> list[Candidate]:
        """Return the best candidates with what their refinement left out: an average, or a tail."""
        found = [self._estimate(measurements, *pair) for pair in enumerate(rankings)]
        if not self.setup.is_structured:
            for target in np.flatnonzero(are_few_counts(measurements)).tolist():
                found[target] = robust_to_stray_counts(
                    self.setup.design, self.maker.refinement, measurements[[target]], found[target]
                )
        noisy = [target for target, candidate in enumerate(found) if self._may_have_tail(candidate)]
        if noisy:
            due = [found[target] for target in noisy]
            design = design_of(self.setup.design, due)
            signals = with_tail(design, measurements[noisy], signals_of(design, due))
            for target, signal in zip(noisy, signals, strict=True):
                found[target] = found[target].with_signal(design, signal)
        return found

    def _estimate(self, measurements: Measurements, target: int, ranking: Ranking) -> Candidate:
        """Return one target's best candidate, averaged with others if it is rough.

        On a table, an average of similar columns predicts no better, and would select them all.
        """
        best, setup = ranking[0], self.setup
        if best.score.is_exact or setup.is_structured:
            return best
        if setup.design.shape[0] >= FEW_ROWS and setup.is_table:
            return best
        count = self.maker.n_refined
        return averaged(setup.design, measurements[[target]], ranking, count, sparse_average)

    def _may_have_tail(self, candidate: Candidate) -> bool:
        """Whether the test for a tail applies: to a noisy fit, on about orthogonal columns."""
        if candidate.score.is_exact or not candidate.score.is_plausible or self.setup.is_structured:
            return False
        signal = signals_of(self.setup.design, [candidate])[0]
        return not (self.setup.suits_stepwise and self.setup.statistics.is_correlated_at(signal))

    @lazy
    def _anchors(self) -> Anchors:
        return Anchors(count_paired_columns(self.setup))

    @lazy
    def _anchored(self) -> SolverMethod:
        """The estimator's own solver from single anchors, at its full number of steps."""
        options, design = self.options, self.setup.centred
        start = zero_starts if options.has_random_starts else self._anchors
        max_iter = self.limits.max_iter or options.max_iter
        # A complex field fits any y more closely, so its residual must fall further.
        refine_below = options.refine_below * (0.8 if design.field_dof == 2 else 1)
        return SolverMethod(
            maker=self.maker,
            design=design,
            make_starts=start,
            make_solver=options.make_solver,
            max_iter=max_iter,
            period=options.period,
            refine_below=refine_below,
        )

    @property
    def _spectral(self) -> SolverMethod:
        return replace(self._anchored, make_starts=spectral_starts, is_one_start=True)

    @property
    def _spectral_ranks(self) -> range:
        """The restarts that begin at an eigenvector."""
        if self.options.has_random_starts:
            return range(0)
        count = min(self.n_restarts // 8 + 1, len(SPECTRAL_LEVELS))
        if self.setup.design.matrix.stored:  # There, the best anchor comes first.
            count = min(count, self.n_restarts - 1)
        return range(count)

    @property
    def _anchor_ranks(self) -> range:
        return range(self.n_restarts - len(self._spectral_ranks))

    @lazy
    def _short_restarts(self) -> list[Restarts]:
        """The restarts of few steps: one anchor, three more, and the early eigenvectors."""
        method = self._anchored
        anchors = self._anchor_ranks
        design = self.setup.centred
        method = replace(method, max_iter=min(self.options.first_iter, method.max_iter))
        short = [
            Restarts(method=method, ranks=part)
            for part in (anchors[:1], anchors[1:INITIAL_ANCHORS])
            if part
        ]
        early = self._spectral_ranks[: self._n_early_eigenvectors]
        spectral = [Restarts(method=self._spectral, ranks=range(rank, rank + 1)) for rank in early]
        if design.matrix.stored or not spectral:
            return short[:1] + spectral + short[1:]
        return spectral + (short if batch_size(design) > 1 else [])

    @property
    def _n_early_eigenvectors(self) -> int:
        """How many come among the initial restarts.

        An eigenvector needs many rows. On an operator, all cost less than the anchors do.
        """
        design = self.setup.centred
        if not design.matrix.stored:
            return len(SPECTRAL_LEVELS)
        return 1 if design.shape[0] >= 2 * design.shape[1] else 0

    @lazy
    def _stepwise(self) -> StepwiseRestarts:
        return stepwise_restarts(self.setup, self.limits, self._anchors)

    def _for_harder_signals(self, method: SolverMethod, ranks: range) -> list[Restarts]:
        """Return these restarts, shared between another solver and sets of anchors."""
        design, other = method.design, self.options.make_other_solver
        assert other is not None and isinstance(method.make_starts, Anchors)
        share = np.clip(2 - design.shape[0] / (_ROWS_FOR_SETS * design.entry_dof), 0.1, 0.8)
        sets = round(share * len(ranks)) if design.matrix.stored else 0
        # Another solver begins again at the best anchors.
        rest = (ranks if other is self.options.make_solver else range(len(ranks)))[
            : len(ranks) - sets
        ]
        size = batch_size(design)
        restarts = [
            Restarts(
                method=replace(method, make_solver=other),
                ranks=rest,
                batch_size=min(3, size) * size,
            )
        ]
        for half, part in enumerate([range(sets // 2), range(sets // 2, sets)]):
            start = AnchorSets(anchors=method.make_starts, half=half)
            restarts.append(Restarts(method=replace(method, make_starts=start), ranks=part))
        return restarts
