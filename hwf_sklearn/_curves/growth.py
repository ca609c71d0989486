"""Grow a sum of curves step by step in its residual, for as long as its description shortens."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._runtime.monitor import current_monitor
from .._utils import sampled
from .curve import Term, groups_of
from .fit import Fit
from .linearised import descended
from .outliers import with_marking_column
from .path import larger_fits
from .pruning import LEAST_CHANGE_NATS, as_they_are, best_change, pruned, terms_without
from .response import LEAST_VARIANCE
from .screening import has_product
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
# A normal residual stays below this statistic in 49 of 50 fits.
_NORMAL_CHI_SQUARED = 8.0
# Below this share of its deviance, too few rows of a label are in doubt to show a whole field.
_PARTED_SHARE = 0.25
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

    def grow_from(self, fit: Fit) -> Fit:
        """Return where the cheap steps from a fit end, and keep that if it is the best."""
        fit = descended(fit)
        fit = self._pruned(rescattered(fit) if fit.table.is_tall else fit)
        for _ in range(_MOST_GROWTH_ROUNDS):
            start, n_steps = fit, 0
            while n_steps < _STEPS_OF_A_ROUND and (larger := self._larger(fit)):
                fit, n_steps = larger, n_steps + 1
                self._keep(fit)
            if n_steps or not fit.table.is_tall:
                fit = rescattered(fit)
                if n_steps or not (_is_plain(fit) and _is_plain(start)):
                    fit = self._pruned(fit)
            self._keep(fit)
            is_same = fit.groups == start.groups and abs(fit.nats - start.nats) < _NEW_FIELD_NATS
            if is_same or (n_steps < _STEPS_OF_A_ROUND and _is_plain(fit) and _is_plain(start)):
                break
        return fit

    def search_residual(self, fit: Fit) -> None:
        """Let a fit grow on by the costly searches: for pairs of any columns, and whole fields."""
        while len(fit.terms) < self.max_fields and _may_grow(fit):
            found = (self._best_of(fit, proposals) for proposals in self._far_proposals(fit))
            larger = next(filter(None, found), None)
            if larger is None:
                return
            grown = self.grow_from(larger)
            if grown.nats > fit.nats - LEAST_CHANGE_NATS or grown.groups <= fit.groups:
                return
            fit = grown

    def follow_path(self) -> None:
        """Move the best fit along its path, for as long as a larger size is shorter.

        Columns of which each just fails to earn its price may do so together.
        """
        while self.best.terms and not _is_exact(self.best):
            for fit in larger_fits(self.best, self.max_fields, least_gain=-_PATH_NATS):
                if fit.nats > self.best.nats + _PATH_NATS:
                    return
                if fit.nats < self.best.nats:
                    self.best = pruned(fit, allows_ranks=self.allows_ranks, reshapes=False)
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

    def _larger(self, fit: Fit) -> Fit | None:
        """Return a better fit that is one cheap step away."""
        current_monitor().progress.selecting(len(fit.groups))
        if not _may_grow(fit):
            return None
        if better := self._best_of(fit, self._near_proposals(fit)):
            return better
        marked = with_marking_column(fit, self.max_fields)
        if marked is None:
            return None
        marked = rescattered(marked)
        return marked if marked.nats < fit.nats - LEAST_CHANGE_NATS else None

    def _far_proposals(self, fit: Fit) -> Iterator[list[Proposal]]:
        """Yield the proposals of each costly search in turn."""
        is_normal = _leaves_normal_residual(fit)
        if not (is_normal and fit.table.is_large):
            yield list(ScoreTests(fit, allows_ranks=self.allows_ranks).with_pair(among_unused=True))
        is_parted = fit.deviance < _PARTED_SHARE * fit.response.deviance_of_mean
        if is_normal or (fit.response.is_label and is_parted):
            return
        residual = fit.response.values - fit.response.mean(fit.total)
        has_other_forms = self.allows_ranks and fit.table.ranked is not fit.table.design
        if not (fit.terms or (has_other_forms and fit.table.has_skewed_columns)):
            return  # The ranks of y itself have been searched.
        found = fields_in_ranks(fit.table, residual[None], ranked=self.allows_ranks, signs=(2,))
        yield [Proposal(gain=gain, terms=[*fit.terms, term]) for gain, (term,) in found if term]

    def _near_proposals(self, fit: Fit) -> list[Proposal]:
        tests = ScoreTests(fit, allows_ranks=self.allows_ranks)
        has_room = len(fit.terms) < self.max_fields
        found = list(tests.with_field()) if has_room else []
        if has_room and not (fit.table.is_large and _leaves_normal_residual(fit)):
            found += tests.with_pair(among_unused=False)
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
                    reshapes=has_new_field,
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


def leaves_only_noise(fit: Fit) -> bool:
    """Whether a quick look at the residual of a fit finds no column, pair or field to add."""
    if not _leaves_normal_residual(fit):
        return False
    table, tests = fit.table, ScoreTests(fit, allows_ranks=False)
    chance = math.log(table.n) + _NEW_FIELD_NATS / 2
    if tests.rough_scores[table.varying].max() / 2 > chance:
        return False
    return table.is_large or not has_product(table, tests.pull, least=4 * chance)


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


def _leaves_normal_residual(fit: Fit) -> bool:
    """Whether the residual passes Jarque and Bera's test. A large hidden term would fail it."""
    if not fit.terms:
        return False
    residual = (fit.response.values - fit.response.mean(fit.total)) * np.sqrt(fit.response.weights)
    scores = sampled(residual) - residual.mean()
    scores /= scores.std() + 1e-100
    squares = scores * scores
    skewness, kurtosis = np.mean(squares * scores), np.mean(squares * squares) - 3
    return bool(len(scores) * (skewness**2 / 6 + kurtosis**2 / 24) < _NORMAL_CHI_SQUARED)


def _may_grow(fit: Fit) -> bool:
    has_room = fit.dof < _MOST_UNKNOWNS_SHARE * fit.table.effective_rows
    return has_room and bool(fit.table.varying.any()) and not _is_exact(fit)


def _is_exact(fit: Fit) -> bool:
    return not fit.response.is_label and fit.deviance < 10 * fit.table.m * LEAST_VARIANCE


def _is_plain(fit: Fit) -> bool:
    """Whether a fit takes its rows to be independent, and of one variance."""
    return fit.response.precisions is None and fit.response.similarity_power is None
