"""Grow a sum of curves step by step in its residual, for as long as its description shortens."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._monitor import current_monitor
from .._utils import Array
from .curve import Term, groups_of
from .fit import Fit
from .linearised import descended
from .outliers import with_marking_column
from .path import larger_fits
from .pruning import LEAST_CHANGE_NATS, as_they_are, best_change, pruned, terms_without
from .response import LEAST_VARIANCE
from .starts import fields_in_ranks
from .steps import Proposal, ScoreTests

# At most this many proposals are fitted in one step.
_FITTED_PROPOSALS = 5
# A score test tells nearly what a further column saves, but only a part of what a field does. So
# each is fitted unless it promises to lose more nats than these.
_COLUMN_SLACK = 2.0
_FIELD_SLACK = 6.0
# A new field may pay only once it has another shape, so it is pruned within this many nats.
_NEW_FIELD_NATS = 10.0
# A step that brings no new column must save this many nats in each row.
_RESHAPING_NATS_PER_ROW = 0.002
# The scatter is learnt anew after so many steps, and at most so many times.
_STEPS_OF_A_ROUND = 10
_MOST_GROWTH_ROUNDS = 14
# A residual on the same columns is searched again once its energy has fallen by this factor.
_SAME_RESIDUAL = 1.2
# A normal residual stays below this statistic in nine of ten fits.
_NORMAL_CHI_SQUARED = 4.6
# The path is followed until it is this many nats above the best fit.
_PATH_NATS = 2.5
# The unknowns may be at most this share of the rows.
_MOST_UNKNOWNS_SHARE = 0.5


@dataclass
class Growth:
    """The steps for one target. ``best`` is at hand even if the time runs out."""

    best: Fit
    max_fields: int
    #: Whether a column may enter by its normal scores. In a single field it never does.
    allows_ranks: bool = True

    def __post_init__(self) -> None:
        self.allows_ranks &= self.max_fields > 1
        #: The groups and the deviance of each fit on whose residual the costly searches have run.
        self._searched: list[tuple[set[int], float]] = []

    def grow_from(self, fit: Fit, *, is_thorough: bool = True) -> Fit:
        """Return where the steps from a fit end, and keep that if it is the best.

        Only a thorough search looks for whole new fields, and for pairs of unused columns.
        """
        fit = descended(fit)
        fit = self._pruned(rescattered(fit) if fit.table.is_tall else fit)
        for _ in range(_MOST_GROWTH_ROUNDS):
            start, n_steps = fit, 0
            while n_steps < _STEPS_OF_A_ROUND and (larger := self._larger(fit, is_thorough)):
                fit, n_steps = larger, n_steps + 1
                self._keep(fit)
            if n_steps or not fit.table.is_tall:
                fit = self._pruned(rescattered(fit))
            self._keep(fit)
            is_same = fit.groups == start.groups and abs(fit.nats - start.nats) < _NEW_FIELD_NATS
            if is_same or (n_steps < _STEPS_OF_A_ROUND and _is_plain(fit) and _is_plain(start)):
                break
        return fit

    def follow_path(self) -> None:
        """Move the best fit along its path, for as long as a larger size is shorter.

        Columns of which each just fails to earn its price may do so together.
        """
        while self.best.terms and not _is_exact(self.best):
            for fit in larger_fits(self.best, self.max_fields, least_gain=-_PATH_NATS):
                if fit.nats > self.best.nats + _PATH_NATS:
                    return
                if fit.nats < self.best.nats:
                    self.best = self._pruned(fit)
                    break
            else:
                return

    def _keep(self, fit: Fit) -> None:
        if fit.nats < self.best.nats:
            self.best = fit

    def _pruned(self, fit: Fit) -> Fit:
        """Return the fit once no field, and no column of several fields, is better left out.

        On a tall table, the curves keep the shapes that they had on its sample.
        """
        table = fit.table
        while True:
            fit = pruned(fit, allows_ranks=self.allows_ranks, reshapes=not table.is_tall)
            shared = fit.shared_groups
            changes = [terms_without(fit, group) for group in shared]
            if shared and any(term.forms.max() >= table.n for term in fit.terms):
                changes.append([as_they_are(fit, term) for term in fit.terms])
            simpler = best_change(fit, changes)
            if simpler is fit:
                return fit
            fit = simpler

    def _larger(self, fit: Fit, is_thorough: bool) -> Fit | None:
        """Return a better fit one step away. The costly searches run only if no other helps."""
        table = fit.table
        current_monitor().progress.selecting(len(fit.groups))
        if (
            _is_exact(fit)
            or not table.varying.any()
            or fit.dof >= _MOST_UNKNOWNS_SHARE * table.effective_rows
        ):
            return None
        for proposals in self._proposals(fit, is_thorough):
            if better := self._best_of(fit, proposals):
                return better
        marked = with_marking_column(fit, self.max_fields)
        if marked is None:
            return None
        marked = rescattered(marked)
        return marked if marked.nats < fit.nats - LEAST_CHANGE_NATS else None

    def _proposals(self, fit: Fit, is_thorough: bool) -> Iterator[list[Proposal]]:
        """Yield the cheap proposals, and then those of each costly search."""
        has_room = len(fit.terms) < self.max_fields
        yield self._near_proposals(fit, has_room)
        if is_thorough and has_room and not self._has_searched(fit):
            self._searched.append((fit.groups, _plain_deviance(fit)))
            yield list(ScoreTests(fit, allows_ranks=self.allows_ranks).with_pair(among_unused=True))
            residual = fit.response.values - fit.response.mean(fit.total)
            if fit.terms and _looks_normal(residual * np.sqrt(fit.response.weights)):
                return
            found = fields_in_ranks(fit.table, residual[None], ranked=self.allows_ranks)
            yield [
                Proposal(gain=evidence, terms=[*fit.terms, term])
                for evidence, (term,) in found
                if term
            ]

    def _has_searched(self, fit: Fit) -> bool:
        """Whether the costly searches have run on a residual that was hardly larger."""
        deviance = _plain_deviance(fit)
        return any(
            groups == fit.groups and earlier < _SAME_RESIDUAL * deviance
            for groups, earlier in self._searched
        )

    def _near_proposals(self, fit: Fit, has_room: bool) -> list[Proposal]:
        tests = ScoreTests(fit, allows_ranks=self.allows_ranks)
        found = [*tests.with_pair(among_unused=False), *tests.with_field()] if has_room else []
        columns = [proposal for proposal in tests.with_column() if proposal.gain > -_COLUMN_SLACK]
        return columns + found

    def _best_of(self, fit: Fit, proposals: list[Proposal]) -> Fit | None:
        """Return the best of the most promising proposals, if it shortens the description."""
        known = set(map(id, fit.terms))
        fits = ((descended(fit.having(terms)), terms) for terms in self._promising(fit, proposals))
        for larger, terms in heapq.nsmallest(2, fits, key=lambda pair: pair[0].nats):
            has_new_field = len(terms) > len(fit.terms)
            if larger.nats < fit.nats + _NEW_FIELD_NATS * has_new_field:
                larger = pruned(
                    larger,
                    [place for place, term in enumerate(terms) if id(term) not in known],
                    allows_ranks=self.allows_ranks,
                    reshapes=has_new_field or not fit.table.is_tall,
                )
            if larger.nats < fit.nats - _least_saving(fit, larger.terms):
                return larger
        return None

    def _promising(self, fit: Fit, proposals: list[Proposal]) -> list[list[Term]]:
        """Return the terms of the few proposals that are worth a fit. Tall tables test well."""
        slack = 0.0 if fit.table.is_tall else _FIELD_SLACK
        allowed = [
            proposal
            for proposal in proposals
            if len(proposal.terms) <= self.max_fields
            and proposal.gain > _least_saving(fit, proposal.terms) / 2 - slack
        ]
        best = heapq.nlargest(_FITTED_PROPOSALS, allowed, key=lambda proposal: proposal.gain)
        least = min(best[0].gain / 3, best[0].gain - _NEW_FIELD_NATS) if best else 0.0
        return [proposal.terms for proposal in best if proposal.gain > least]


def rescattered(fit: Fit) -> Fit:
    """Return the fit under the scatter and the dependence that its own residual shows."""
    response = fit.response.around(fit.total)
    is_unchanged = response.precisions is None and fit.response.precisions is None
    return fit.under(response) if is_unchanged else descended(fit.under(response), steps=2)


def _least_saving(fit: Fit, terms: list[Term]) -> float:
    """Return the nats that a step from a fit to these terms must save."""
    table = fit.table
    if groups_of(table, terms) - fit.groups:
        return LEAST_CHANGE_NATS
    return max(LEAST_CHANGE_NATS, _RESHAPING_NATS_PER_ROW * table.effective_rows)


def _looks_normal(residual: Array) -> bool:
    """Whether a residual passes the test of Jarque and Bera. A large hidden curve would fail it."""
    scores = residual - residual.mean()
    scores /= scores.std()
    squares = scores * scores
    skewness, kurtosis = np.mean(squares * scores), np.mean(squares * squares) - 3
    return bool(len(scores) * (skewness**2 / 6 + kurtosis**2 / 24) < _NORMAL_CHI_SQUARED)


def _plain_deviance(fit: Fit) -> float:
    """Return the sum of squared residuals, whatever scatter a fit has learnt."""
    return float(fit.table.weights @ (fit.response.values - fit.response.mean(fit.total)) ** 2)


def _is_exact(fit: Fit) -> bool:
    return not fit.response.is_label and fit.deviance < 10 * fit.table.m * LEAST_VARIANCE


def _is_plain(fit: Fit) -> bool:
    """Whether a fit takes its rows to be independent, and of one variance."""
    return fit.response.precisions is None and fit.response.similarity_power is None
