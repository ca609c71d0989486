"""The best curves for some fields, and the length of the description of y that they give.

With p unknowns, and k groups of columns among n, that length in nats is::

    -log likelihood + (p / 2) log F + log(n^k / k!) + k

F is what the fit explains for each unknown, over the noise: the clearer a signal, the more digits
its unknowns need (Hansen and Yu's gMDL). A column that a second field uses again costs little.
"""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from .._runtime.monitor import checkpoint
from .._utils import Array, abs2, lazy
from .curve import Curve, Term
from .least_squares import solve, weighted_gram
from .response import Response

#: Each group costs this much besides its name, which says that there is another.
NAMING_NATS = 1.0
# The nats that say that there is a further field, and that it takes columns by their normal scores.
_FIELD_NATS = 1.0
_RANKS_NATS = 0.7
# F counts as at least this.
_LEAST_F = 50.0
_LOGISTIC_STEPS = 12
#: An iteration ends once it gains fewer nats than this.
SETTLED_NATS = 0.2


def naming_nats(response: Response, n_named: int) -> float:
    """Return the nats that name so many groups. Each further one costs a little less."""
    table = response.table
    n_groups = max(table.groups.count(table.n) - len(table.groups.forced), 1)
    return n_named * (math.log(n_groups) + NAMING_NATS) - math.lgamma(n_named + 1)


def unknowns_nats(response: Response, dof: float, gain: float) -> float:
    """Return the nats that give the values of unknowns which raise the log-likelihood so."""
    rows = response.table.effective_rows
    explained = rows * math.expm1(min(2 * max(gain, 0) / rows, 50))
    return dof / 2 * math.log(max(explained / max(dof, 1), _LEAST_F))


class Fit:
    """Some fields, with the curves that fit a response best. ``start`` is a nearby fit's sum."""

    def __init__(
        self, response: Response, curves: Sequence[Curve] = (), start: Array | None = None
    ) -> None:
        checkpoint()
        self.response, self.table, self.curves = response, response.table, list(curves)
        self.terms = [curve.term for curve in curves]
        basis = self.basis()
        #: The level, and then the slopes of each curve.
        self.theta = self._logistic(basis, start) if response.is_label else self._linear(basis)
        #: The sum of the curves in each row.
        self.total = _combination(self.theta, basis)
        self.deviance = response.deviance(self.total)
        if response.ridge:
            self.deviance += self.penalties @ self.theta**2
        self.dof = sum(curve.dof for curve in curves)

    def basis(self, out: Array | None = None) -> Array:
        """Return a row of ones, and the basis of each curve."""
        return np.concatenate([self.table.ones, *(curve.basis for curve in self.curves)], out=out)

    @lazy
    def penalties(self) -> Array:
        """The ridge on the level and on each slope."""
        penalties = [0.0]
        for curve in self.curves:
            count = len(curve.basis)
            ridge = self.response.ridge * float(abs2(curve.term.coef).sum())
            penalties += [ridge / count] * count
        return np.array(penalties)

    def _linear(self, basis: Array) -> Array:
        response = self.response
        gram, products = weighted_gram(basis, response.weights, response.values)
        return solve(gram + np.diag(self.penalties) if response.ridge else gram, products)

    def _logistic(self, basis: Array, start: Array | None) -> Array:
        """Return the minimum of the logistic loss by Newton's method, with halved steps."""
        response = self.response
        share = response.weights @ response.values / self.table.m
        theta = np.zeros(len(basis))
        theta[0] = math.log(share / (1 - share))
        total = np.full(self.table.m, theta[0])
        lowest = response.deviance_of_mean
        for number in range(_LOGISTIC_STEPS):
            at = start if number == 0 and start is not None else total
            mean = response.mean(at)
            variances = mean * (1 - mean) + 1e-8
            working = at + (response.values - mean) / variances
            gram, products = weighted_gram(basis, response.weights * variances, working)
            step = solve(gram + np.diag(self.penalties), products) - theta
            gain = 0.0
            for length in (1, 0.5, 0.2, 0.05):
                moved = theta + length * step
                moved_total = _combination(moved, basis)
                deviance = response.deviance(moved_total) + self.penalties @ moved**2
                if deviance < lowest:
                    gain, lowest, theta, total = lowest - deviance, deviance, moved, moved_total
                    break
            if gain < 2 * SETTLED_NATS and (number > 0 or start is None):
                break
        return theta

    @lazy
    def slopes(self) -> list[Array]:
        """The slopes of each curve."""
        ends = accumulate([1, *(len(curve.basis) for curve in self.curves)])
        return [self.theta[start:end] for start, end in pairwise(ends)]

    @lazy
    def groups(self) -> set[int]:
        """The groups of columns that any field uses."""
        return set().union(*(curve.groups for curve in self.curves))

    @property
    def shared_groups(self) -> list[int]:
        """The groups that several fields use."""
        counts = Counter(group for curve in self.curves for group in curve.groups)
        return sorted(group for group, count in counts.items() if count > 1)

    @lazy
    def loss(self) -> float:
        """The negative log-likelihood, were the rows independent."""
        return self.response.nats(self.deviance, self.dof)

    @lazy
    def nats(self) -> float:
        """The length of the description of y."""
        return self.loss - self.response.saved_by_similar_rows(self.total) + self.price

    @property
    def price(self) -> float:
        """The part of that which gives the model."""
        if not self.curves:
            return 0.0
        gain = self.response.loss_of_mean - self.loss
        nats = unknowns_nats(self.response, self.dof, gain) + self.naming - self.discount
        n_reused = sum(len(curve.groups) for curve in self.curves) - len(self.groups)
        n_ranked = sum(max(term.forms.tolist()) >= self.table.n for term in self.terms)
        nats += n_reused * math.log(len(self.groups)) / 2
        return nats + _FIELD_NATS * len(self.terms) + _RANKS_NATS * n_ranked

    @property
    def naming(self) -> float:
        """The part of the price that names its groups, before any discount."""
        return naming_nats(self.response, len(self.groups - self.response.free_groups))

    @property
    def discount(self) -> float:
        """The nats that it saves on groups which are cheaper to name than others."""
        discounts = self.response.discounts
        named = list(self.groups - self.response.free_groups)
        return 0.0 if discounts is None else float(discounts[named].sum())

    def having(self, terms: Sequence[Term]) -> "Fit":
        """Return the fit of other fields. Those that it shares with this one are not made again."""
        known = {id(curve.term): curve for curve in self.curves}
        curves = [known.get(id(term)) or Curve(self.table, term) for term in terms]
        return Fit(self.response, curves, self.total)

    def under(self, response: Response) -> "Fit":
        """Return the fit of the same fields to another response on the same table."""
        return Fit(response, self.curves, self.total if response.is_label else None)


def nats_of_means(plain: Response, means: Array, dof: float) -> float:
    """Return the length of the description of y by the means of some other model.

    That pays for its unknowns as a sum of curves would, and has the same choice of scale and
    scatter. The nats that name its columns are not counted.
    """
    lengths = []
    for response in plain.scales():
        total = response.on_scale(means.astype(float))
        response = response.around(total)
        loss = response.nats(response.deviance(total), dof)
        price = unknowns_nats(response, dof, response.loss_of_mean - loss)
        lengths.append(loss - response.saved_by_similar_rows(total) + price)
    return min(lengths)


def _combination(theta: Array, basis: Array) -> Array:
    return (theta.astype(basis.dtype) @ basis).astype(float, copy=False)
