"""Forward selection on the ranks of y, which no function that only rises or only falls can change.

y is replaced by the amplitudes that a normal field would have at its ranks. Their likelihood is a
true one, so a support can be held against no column at all, at one price for any y.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._data.design.design import Design
from .._data.scatter import kish_factor
from .._data.shape import has_one_sign
from .._runtime.workers import side_by_side
from .._utils import Array, lazy, phase
from .anchors import anchor_scores
from .beam import Beam
from .forward import ForwardSelection, negative_log_likelihood
from .prices import count_entries, support_nats

#: A field of one sign lies this many deviations from 0.
ONE_SIGN_OFFSET = 6.0
# The offset, and the unknown law of y, cost about this many degrees of freedom.
_SPENT_ROWS = 4
# Expectation-maximisation is slow, so a support that no step has led to is fitted this often.
_REFITS = 6


class RankFit(NamedTuple):
    """The signal of each target on one support, in one direction of the ranks."""

    signals: Array
    #: The loss at each step.
    losses: Array
    #: The nats by which each signal makes the ranks likelier than no column does.
    gains: Array
    #: The nats that name the support, and give the values of all targets.
    price: float

    @property
    def evidence(self) -> float:
        """The nats by which the support describes the ranks more briefly than no column does."""
        return float(self.gains.sum()) - self.price


def rank_searches(
    design: Design,
    y: Array,
    weights: Array,
    most_steps: int,
    guesses: Array | None,
    paired_columns: int,
    width: int = 8,
    signs: tuple[int, ...] = (1, 2),
) -> list[RankFit]:
    """Return the fits of the targets in the rows of y, best first.

    The field's magnitude rises with y, or falls, or the field keeps one sign. Under ties, the last
    kind fits far better at first, so each has a beam of its own. ``guesses`` are fitted too.
    ``paired_columns`` is as in ``anchor_scores``. ``signs`` says how many a field may have.
    """

    def with_two_signs(direction: int) -> list[RankFit]:
        selection = RankSelection(design, direction * y, weights, width)
        scores = None
        if paired_columns:
            scores = anchor_scores(design.single, selection.y.astype(np.float32), paired_columns)
        found = selection.search(most_steps, scores)
        return [found] if guesses is None else [found, *selection.near(guesses)]

    def with_one_sign() -> list[RankFit]:
        return [OneSignSelection(design, y, weights, width // 4).search(most_steps)]

    searches: list[Callable[[], list[RankFit]]] = []
    if 2 in signs:
        searches += [partial(with_two_signs, 1), partial(with_two_signs, -1)]
    if 1 in signs and design.shape[1] > design.n_features:
        searches.append(with_one_sign)
    found = side_by_side(searches)
    fits = [fit for some in found for fit in some]
    return sorted(fits, key=lambda fit: -fit.evidence)


def price_of(design: Design, signals: Array, rows: float) -> float:
    """Return the nats that name the columns of these signals together, and give their values."""
    used = signals.any(axis=0, keepdims=True)
    used[:, design.n_features :] = False
    n_values = len(signals) * design.entry_dof * np.count_nonzero(used)
    choice = support_nats(design, count_entries(design, used)[1])[0]
    return float(choice + n_values / 2 * np.log(rows))


def at_ranks(quantile: Callable[[Array], Array], y: Array, weights: Array) -> Array:
    """Return a distribution's quantiles at the weighted ranks of y. Ties get their mean."""
    order = np.argsort(y, kind="stable")
    shares = weights[order] / weights.sum()
    below = np.clip(shares.cumsum() - shares / 2, 0.5 / len(y), 1 - 0.5 / len(y))
    levels = np.r_[0, (np.diff(y[order]) > 0).cumsum()]
    means = np.bincount(levels, shares * quantile(below)) / np.bincount(levels, shares)
    values = np.empty(len(y))
    values[order] = means[levels]
    return values


class RankSelection(ForwardSelection):
    """The selection for a field that passes through 0, and whose magnitude rises with y."""

    #: It ends after this many columns in a row that do not lower the criterion.
    patience = 4
    doubts_signs = False

    def __init__(self, design: Design, y: Array, weights: Array, width: int) -> None:
        quantile = partial(self.quantile, field_dof=design.field_dof)
        amplitudes = np.array([at_ranks(quantile, values, weights) for values in y])
        super().__init__(design, amplitudes**2, width, np.sqrt(weights))
        self.design_effect = kish_factor(weights)
        self.leave_out_rare_columns()

    @staticmethod
    def quantile(shares: Array, field_dof: int) -> Array:
        """Return the amplitudes that these shares of a real or complex field stay below."""
        return ndtri((1 + shares) / 2) if field_dof == 1 else np.sqrt(-np.log1p(-shares))

    def search(self, most_steps: int, scores: Array | None = None) -> RankFit:
        """Return the best support that forward selection finds."""
        found = self.run(most_steps, scores, known=None)
        return self._rank_fit(found.signals, found.losses, found.nats)

    def near(self, guesses: Array) -> list[RankFit]:
        """Return the fit on the support of these signals, or none if that is empty or too large."""
        columns = self.columns
        support = np.union1d(columns.groups_of(guesses), columns.offset)
        is_small = (
            len(support) <= self.most_groups and columns.sizes[support].sum() <= self.most_columns
        )
        if not (is_small and guesses.any()):
            return []
        beam = self._settled(support, self.amplitude * phase(self.design.forward(guesses)))
        signals = beam.signals(self.design) * self.scales
        return [self._rank_fit(signals, np.array([self._misfit(beam)]), beam.nats[0])]

    def _first_beam(self, scores: Array | None) -> Beam:
        return self._with_two_signs(scores)

    def _has_run_out(self, beam: Beam, variance: float, idle: int) -> bool:
        """Whether to stop, also once no field has two signs, since those have their own beam."""
        may_lose_sign = len(self.columns.offset) > 0 and beam.size > 2
        if may_lose_sign and all(has_one_sign(fields[0]) for fields in beam.fields):
            return True
        return idle >= self.patience or super()._has_run_out(beam, variance, idle)

    @lazy
    def _nats_without_columns(self) -> Array:
        """The negative log-likelihood of each target under a field of 0, or an offset alone."""
        columns = self.columns
        nothing = np.zeros(self.amplitude.shape, self.design.dtype)
        nats = negative_log_likelihood(self.amplitude, nothing)
        if len(columns.offset) == 0:
            return nats
        beam = self._settled(columns.offset, self.amplitude * phase(columns.constant))
        return np.minimum(nats, beam.nats[0])

    def _settled(self, support: Array, goals: Array) -> Beam:
        """Return the fit of one support, after many steps of expectation-maximisation."""
        for _ in range(_REFITS):
            beam = self.fit(support[None], goals[None])
            goals = beam.goals[0]
        return beam

    def _rank_fit(self, signals: Array, losses: Array, nats: Array) -> RankFit:
        """Return signals of these negative log-likelihoods with their gains and their price."""
        design = self.design
        rows = self.design.shape[0] / self.design_effect
        # Each unknown uses up a row, and so do the level and the shape of an unknown law.
        dof = design.entry_dof * np.count_nonzero(signals[:, : design.n_features].any(axis=0))
        free = max(rows - dof - _SPENT_ROWS, 0)
        gains = (self._nats_without_columns - nats) * free / design.shape[0]
        return RankFit(
            signals=signals, losses=losses, gains=gains, price=price_of(design, signals, rows)
        )


class OneSignSelection(RankSelection):
    """The selection for a field that a large offset keeps from 0: a regression on normal scores."""

    patience = 2

    @staticmethod
    def quantile(shares: Array, field_dof: int) -> Array:
        return ONE_SIGN_OFFSET + ndtri(shares)

    def _first_beam(self, scores: Array | None) -> Beam:
        return self._with_one_sign() or self._with_two_signs(scores)

    def _has_run_out(self, beam: Beam, variance: float, idle: int) -> bool:
        return idle >= self.patience
