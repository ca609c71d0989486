"""The fits that are one step larger: with a column in a field, or a field of one or two columns.

Score tests on the residual say which few are worth fitting. Pairs come from the one step of
Hadamard Wirtinger flow, with the residual in the place of y: the residual, times an anchor, times
each column. A product ab is ((a + b)^2 - (a - b)^2) / 4, and so two fields.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._utils import Array, abs2, blocks, lazy, phase, row_energy
from .curve import Term, with_whole_groups
from .fit import Fit, naming_nats
from .linearised import Linearised
from .screening import (
    PRODUCT_POWERS,
    bend_scores,
    likeliest_anchors,
    likeliest_pairs,
    line_scores,
    powers_of,
)
from .table import Columns

# This many of each kind of step get the full test.
_TESTED_OF_A_KIND = 4
# About the nats that one unknown costs.
_UNKNOWN_NATS = 2.5


class Proposal(NamedTuple):
    """The terms of a larger fit, and the nats that it promises to save."""

    gain: float
    terms: list[Term]


class ScoreTests:
    """The steps from one fit. Vectors are weighted, and the residual has a variance of 1."""

    def __init__(self, fit: Fit, *, allows_ranks: bool, allows_reuse: bool = True) -> None:
        self.fit, self.table = fit, fit.table
        self.allows_reuse = allows_reuse
        self.allows_ranks = allows_ranks and fit.table.has_ranks
        model = Linearised(fit)
        self.derivatives = model.derivatives
        self.roots = np.sqrt(model.weights).astype(np.float32)
        self.basis = model.orthonormal_basis()
        residual = (model.residual * np.sqrt(model.weights / model.variance)).astype(np.float32)
        self.residual = residual - (self.basis @ residual) @ self.basis
        #: What the rows of a further term are multiplied by to give its score.
        self.pull = self.residual * self.roots

    def statistics(self, changes: Array) -> Array:
        """Return the squared t of each change of the sum, by the larger of two variances.

        The sandwich estimate keeps a change from passing on a few large residuals.
        """
        changes = changes.real.astype(np.float32) * self.roots
        floor = 1e-8 * row_energy(changes) + 1e-30
        changes -= (changes @ self.basis.T) @ self.basis
        scores = changes @ self.residual
        changes *= changes
        variances = np.maximum(changes @ self.residual**2, changes.sum(axis=1))
        return scores.astype(float) ** 2 / (variances + floor)

    def _price(self, forms: Array, dof: int) -> float:
        """Return about the nats that a step costs, if it adds these forms and so many unknowns."""
        fit, response = self.fit, self.fit.response
        named = fit.groups - response.free_groups
        new = set(self.table.group_of(forms).tolist()) - response.free_groups
        naming = naming_nats(response, len(named | new)) - naming_nats(response, len(named))
        if response.discounts is not None:
            naming -= response.discounts[list(new - named)].sum()
        return naming + _UNKNOWN_NATS * dof

    @lazy
    def rough_scores(self) -> Array:
        """About the squared t of each column in its best step, were it unlike those of the fit."""
        pulls = np.array([self.pull, *(self.pull * some.conj() for some in self.derivatives)])
        lines = line_scores(self.table, pulls).max(axis=0)
        return np.maximum(lines, bend_scores(self.table, self.pull))

    def by_column(self) -> Array:
        """Return the squared t of each column in its best step: into a field, or as a field."""
        table, columns = self.table, self.columns
        scores = self.rough_scores * table.varying
        for derivative in [np.ones(table.m, np.float32), *self.derivatives]:
            spread = abs2(derivative * self.roots).astype(np.float32)
            plain, sandwich = np.array([spread, spread * self.residual**2]) @ columns.squares.T
            squares = 2 * self._moves(derivative)[1] * plain / (np.maximum(plain, sandwich) + 1e-30)
            is_allowed = self.allows_ranks | (columns.forms < table.n)
            np.maximum.at(scores, columns.forms % table.n, squares * is_allowed)
        return scores

    @lazy
    def columns(self) -> Columns:
        """The columns that are tested: all, or of many those that a rough test favours."""
        table = self.table
        if table.all_columns is not None:
            return table.all_columns
        scores = table.groups.sums(np.where(table.varying, self.rough_scores - 1, 0))
        order = np.argsort(-scores, kind="stable")
        sizes = table.groups.sums(table.varying)[order].cumsum()
        chosen = np.zeros(len(order), bool)
        chosen[order[: max(sizes.searchsorted(table.most_tested, "right"), 1)]] = True
        return table.columns(np.flatnonzero(table.groups.columns_of(chosen) & table.varying))

    @lazy
    def _units(self) -> tuple[Array, Array]:
        """The distinct groups of the tested forms, as ``2 * group + ranked``, and each one's."""
        forms = self.columns.forms
        keys = 2 * self.table.group_of(forms) + (forms >= self.table.n)
        if self.table.groups.labels is None:
            return keys, np.arange(len(keys))
        return np.unique(keys, return_inverse=True)

    def _moves(self, derivative: Array) -> tuple[Array, Array]:
        """Return the best coefficient of each tested form in a field, and what it saves."""
        table, columns = self.table, self.columns
        design = table.design
        slope = (derivative * self.roots).astype(columns.values.dtype)
        products = np.zeros((len(self.basis) + 1, len(columns.forms)), slope.dtype)
        for at in blocks(table.m, len(products)):
            rows = np.concatenate([self.basis[:, at], self.residual[None, at]]) * slope[at]
            products += rows @ columns.values[:, at].T
        products = products.real if design.entry_dof == 1 else products
        energy = columns.squares @ abs2(slope) * (design.entry_dof / design.field_dof)
        outside = np.maximum(energy - abs2(products[:-1]).sum(axis=0), 1e-6 * energy) + 1e-30
        coef = products[-1].conj() * design.entry_dof / outside
        return coef, (coef * products[-1]).real / 2

    def likeliest_groups(
        self, derivative: Array, excluded: Array
    ) -> Iterator[tuple[float, Array, Array]]:
        """Yield the gain, the forms and the coefficients of the best groups to move a field by."""
        table, columns = self.table, self.columns
        design = table.design
        coef, gains = self._moves(derivative)
        gains -= _UNKNOWN_NATS * design.entry_dof
        is_out = np.zeros(2 * table.n, bool)
        is_out[excluded] = True
        is_out[table.n :] |= not self.allows_ranks
        keys, units = self._units
        gains[is_out[columns.forms]] = -np.inf
        gains = np.bincount(units, gains) + self._discounts[keys // 2]
        likely = [unit for unit in np.argsort(-gains)[:_TESTED_OF_A_KIND] if gains[unit] > -np.inf]
        members = [np.flatnonzero(units == unit) for unit in likely]
        if members:
            changes = np.array([coef[some] @ columns.values[some] for some in members])
            for some, squared_t in zip(members, self.statistics(changes * derivative), strict=True):
                forms = columns.forms[some]
                price = self._price(forms, design.entry_dof * len(forms))
                yield squared_t / 2 - price, forms, coef[some]

    @lazy
    def _discounts(self) -> Array:
        """The nats that are saved on each group, most of all on one that needs no naming."""
        response, table = self.fit.response, self.table
        discounts = np.zeros(table.groups.count(table.n))
        if response.discounts is not None:
            discounts += response.discounts
        known = list(self.fit.groups | response.free_groups)
        discounts[known] = naming_nats(response, 1) if self.allows_reuse else -np.inf
        return discounts

    def with_column(self) -> Iterator[Proposal]:
        """Yield, for each field, the best step that gives it a further column or group."""
        terms = self.fit.terms
        for place, (term, derivative) in enumerate(zip(terms, self.derivatives, strict=True)):
            found = self.likeliest_groups(derivative, excluded=term.forms)
            if best := max(found, key=lambda tested: tested[0], default=None):
                yield Proposal(
                    gain=best[0],
                    terms=[*terms[:place], term.extended(best[1]), *terms[place + 1 :]],
                )

    def with_field(self) -> Iterator[Proposal]:
        """Yield the best steps that add a line, a bend or a wave in one column or group."""
        table, columns = self.table, self.columns
        lines = self.likeliest_groups(np.ones(table.m, np.float32), excluded=np.empty(0, int))
        if line := max(lines, key=lambda tested: tested[0], default=None):
            gain, forms, coef = line
            term = Term(forms=forms, coef=coef.astype(np.result_type(coef, float)), n_slopes=1)
            yield Proposal(gain=gain, terms=[*self.fit.terms, term])
        index = columns.forms[columns.first_bent :] % table.n
        discounts = self._discounts[table.group_of(index)]
        values, squares = (
            columns.values[columns.first_bent :],
            columns.squares[columns.first_bent :],
        )
        for n_slopes, changes in ((3, squares), (4, squares * values.real)):
            spread = changes * self.roots
            outside = row_energy(spread) - abs2(spread @ self.basis.T).sum(axis=1)
            gains = (spread @ self.residual) ** 2 / (2 * abs(outside) + 1e-3) + discounts
            likely = np.argsort(-gains)[: min(_TESTED_OF_A_KIND, np.isfinite(gains).sum())]
            gains = self.statistics(changes[likely]) / 2 + discounts[likely]
            if len(likely):
                best = likely[gains.argmax()]
                gain = gains.max() - discounts[best] - self._price(index[[best]], dof=2)
                for ranked in {False, self.allows_ranks}:
                    term = self._term(index[[best]], np.ones(1), ranked, n_slopes)
                    yield Proposal(gain=gain, terms=[*self.fit.terms, term])

    def _term(self, index: Array, coef: Array, ranked: bool, n_slopes: int) -> Term:
        """Return a curved term on some columns, with the rest of their groups."""
        table = self.table
        term = Term(
            forms=index + table.n * ranked,
            coef=coef.real.astype(float) if table.design.entry_dof == 1 else coef.astype(complex),
            n_slopes=n_slopes,
            is_folded=table.is_complex,
        )
        return with_whole_groups(table, term)

    def with_pair(self, *, among_unused: bool) -> Iterator[Proposal]:
        """Yield the best steps that add a product of two columns, or of their squares.

        One of the two is a column of the fit, or else any of as many as X affords.
        """
        table = self.table
        if among_unused:
            anchors = likeliest_anchors(table, self.pull)
        else:
            anchors = np.unique([form % table.n for term in self.fit.terms for form in term.forms])
        if len(anchors) == 0:
            return
        for pairs, kind in zip(
            likeliest_pairs(table, anchors, self.pull), PRODUCT_POWERS, strict=True
        ):
            if len(pairs) == 0:
                continue
            first, second = (powers_of(table.scores(pairs[:, at]), kind[at]) for at in (0, 1))
            changes = first.conj() * second
            turns = phase(changes @ self.pull).conj()
            gains = self.statistics(changes * turns[:, None]) / 2
            gains -= [self._price(pair, dof=3 if kind == (1, 1) else 6) for pair in pairs]
            best = gains.argmax()
            for terms in self._products(pairs[best], turns[best], kind):
                yield Proposal(gain=gains[best], terms=[*self.fit.terms, *terms])

    def _products(self, pair: Array, turn: complex, kind: tuple[int, int]) -> list[list[Term]]:
        """Return the sets of fields that may hold a product: its sum, its difference, or both."""

        def term(sign: int, n_slopes: int) -> Term:
            return self._term(pair, np.array([1, sign * turn]), self.allows_ranks, n_slopes)

        if kind == (1, 1):
            return [[term(1, 2), term(-1, 2)], [term(1, 3)], [term(-1, 3)]]
        return [[term(1, 6), term(-1, 6)]]
