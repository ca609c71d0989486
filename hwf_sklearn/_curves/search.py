"""Where the search for a sum of curves begins, and on which scale of y and which rows it runs.

The fit grows from no field. One step at a time, a label or a curve that turns may never show all
its columns, so those also grow from the best single field. The better end goes on by the costly
searches. A tall table does all that on a sample, and then goes on with all rows.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.design.distances import FAR, angular_distance
from .._data.design.groups import MOST_GROUPS
from .._data.shape import has_one_sign
from .._utils import Array
from .curve import Curve, Term, groups_of
from .fit import Fit
from .growth import Growth, rescattered
from .linearised import descended
from .relatedness import with_discounts
from .response import Response, response_of
from .sizes import by_size, on_shared_support
from .starts import fields_in_ranks, term_of
from .table import Table

# A compressed y is searched if the best fields come within this many nats a row on that scale.
_NEAR_NATS_PER_ROW = 0.1
# At most this many targets take part in the search for the first field of a shared support.
_MOST_JOINT_TARGETS = 16
# A curve hardly turns if its ups and downs add up to less than this many times its range.
_MOST_VARIATION = 1.2
# Rows count by how little the most similar one tells of them. This many can show a single step.
_FEWEST_NOVEL_ROWS = 50.0


class Guess(NamedTuple):
    """The field ``X @ coef + offset``, from which a search may begin."""

    coef: Array
    offset: complex = 0.0
    #: Whether it is known to explain y, so that no other start is needed.
    suffices: bool = False


class CurveSearch:
    """The search for some targets on one support. ``fits`` has the best so far at any time."""

    def __init__(self, table: Table, y: Array, max_fields: int) -> None:
        self.table, self.y, self.max_fields = table, y, max_fields
        self._responses = [response_of(table, values) for values in y]
        self._growths: list[Growth] = []

    @property
    def fits(self) -> list[Fit]:
        begun = [growth.best for growth in self._growths]
        return begun + [Fit(response) for response in self._responses[len(begun) :]]

    def run(self, guesses: Sequence[Sequence[Guess]]) -> None:
        """Search from some guesses for each target, and from the fields that the ranks show."""
        if self.table.sample is not None:
            self._from_sample(guesses, *self.table.sample)
        else:
            self._from_starts(guesses)
        if len(self.y) == 1:
            (growth,) = self._growths
            if not self.table.is_tall:  # So many rows make up for any price of a name.
                growth.best = with_discounts(growth.best)
                growth.follow_path()
        else:
            fits = on_shared_support(self.fits)
            self._growths = [Growth(best=fit, max_fields=self.max_fields) for fit in fits]

    def _from_starts(self, guesses: Sequence[Sequence[Guess]]) -> None:
        """Grow each target's fit from its guesses, and from what the ranks of all targets show."""
        table = self.table
        starts = [self._terms_of(some) for some in guesses]
        are_known = all(any(guess.suffices for guess in some) for some in guesses)
        if len(starts) == 1:
            self._grow(self._responses[0], starts[0], are_known, searches_ranks=not are_known)
            return
        if not are_known:
            values = np.array([some.values for some in self._responses[:_MOST_JOINT_TARGETS]])
            for _, found in fields_in_ranks(table, values, ranked=False):
                for target, terms in enumerate(starts):
                    terms += filter(None, [found[target % len(found)]])
        named = {group for terms in starts for group in groups_of(table, terms)}
        for response, terms in zip(self._responses, starts, strict=True):
            # The targets pay for their groups together, in the end.
            response = replace(response, free_groups=response.free_groups | named)
            named |= self._grow(response, terms, are_known, searches_ranks=False).groups

    def _terms_of(self, guesses: Sequence[Guess]) -> list[Term]:
        """Return those guesses as terms that have not too many columns."""
        most = min(MOST_GROUPS, self.table.effective_rows / 2)
        small = [guess for guess in guesses if np.count_nonzero(guess.coef) <= most]
        terms = filter(None, (term_of(self.table, guess.coef, guess.offset) for guess in small))
        return [term._replace(is_folded=folds) for term in terms for folds in (True, False)]

    def _begin(self, response: Response) -> Growth:
        """Open the search for the next target, whose best fit so far is its mean."""
        growth = Growth(best=rescattered(Fit(response)), max_fields=self.max_fields)
        self._growths.append(growth)
        return growth

    def _grow(
        self, plain: Response, starts: list[Term], are_known: bool, searches_ranks: bool
    ) -> Fit:
        """Grow one target's fit from no field and from the best single one, on each scale of y."""
        growth, ends = self._begin(plain), []
        for response in plain.scales():
            if response is not plain:
                moved = rescattered(descended(growth.best.under(response)))
                if moved.nats > growth.best.nats + _NEAR_NATS_PER_ROW * self.table.effective_rows:
                    break
            empty = _without_fields(response)
            grown = empty if are_known and starts else growth.grow_from(empty)
            is_monotone = _is_monotone(grown)
            if searches_ranks and (plain.is_label or not is_monotone):
                signs = (1,) if is_monotone else (1, 2)
                found = fields_in_ranks(self.table, plain.values[None], ranked=False, signs=signs)
                starts, searches_ranks = starts + [term for _, (term,) in found if term], False
            ends.append(grown)
            fits = [descended(empty.having([term])) for term in starts if _is_new(term, grown)]
            if fits:
                ends.append(growth.grow_from(min(fits, key=lambda fit: fit.nats)))
        end = min(ends, key=lambda fit: fit.nats)
        stiff = _stiffened(end)
        growth.search_residual(growth.grow_from(stiff) if stiff.nats < end.nats else end)
        return growth.best

    def _from_sample(self, guesses: Sequence[Sequence[Guess]], rows: Array, sample: Table) -> None:
        """Search some of the rows, and let each fit grow on with all of them."""
        table = self.table
        search = CurveSearch(sample, self.y[:, rows], self.max_fields)
        search.run(guesses)
        for response, found in zip(self._responses, search.fits, strict=True):
            # Even a sample has some pairs of any dependent rows.
            response = replace(response, may_depend=found.response.similarity_power is not None)
            growth = self._begin(response)
            if found.response.compression is not None:
                response = response.compressed() or response
            response = replace(response, free_groups=found.response.free_groups)
            start = Fit(response, [Curve(table, term) for term in found.terms])
            growth.search_residual(growth.grow_from(start))


def _without_fields(response: Response) -> Fit:
    """Return the fit from which fields are added, with dependent rows if y shows them.

    Not so where nearly every row has a close neighbour, as in a table of few columns. Those would
    predict any y, and no single step could show that the rows are independent beside a whole fit.
    """
    empty = Fit(response)
    cosines = response.table.similar_rows.cosines
    if np.sum(1 - cosines**2) < _FEWEST_NOVEL_ROWS:
        return empty
    found = response.likeliest_correlations(empty.total)
    return empty if found is None else Fit(replace(response, similarity_power=found[0]))


def _is_monotone(fit: Fit) -> bool:
    """Whether the largest curve of a fit hardly turns. Single steps find such a field whole."""
    if not fit.terms:
        return False
    largest = by_size(fit)
    curve, slopes = largest.curves[0], largest.slopes[0]
    values = (slopes @ curve.basis)[curve.field.real.argsort()]
    is_even = curve.term.is_folded and not has_one_sign(curve.field)
    return not is_even and abs(np.diff(values)).sum() < _MOST_VARIATION * np.ptp(values)


def _stiffened(fit: Fit) -> Fit:
    """Return the fit under straight curves of its magnitudes, if it has such of several columns.

    A free curve can bend to a wrong field of discrete columns, and then holds it there.
    """
    terms = [
        term._replace(n_slopes=1) if term.is_folded and len(term.forms) > 1 else term
        for term in fit.terms
    ]
    is_same = all(new.n_slopes == old.n_slopes for new, old in zip(terms, fit.terms, strict=True))
    return fit if is_same else descended(fit.having(terms), steps=12)


def _is_new(term: Term, fit: Fit) -> bool:
    """Whether a start differs from each field of a fit, and so may lead elsewhere."""
    start = Curve(fit.table, term)
    alike = (curve.field for curve in fit.curves if curve.groups == start.groups)
    centred = start.field - start.field.mean()
    return all(angular_distance(field - field.mean(), centred) > FAR for field in alike)
