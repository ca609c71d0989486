"""Whole numbers that may be the codes of classes, as scikit-learn's loaders give them.

Such a y has two descriptions: by one sum of curves, as a count or a grade, and by one for each
class. Both give every row a probability of its own code, and so their lengths can be compared.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_expit, log_softmax, softmax
from sklearn.linear_model import LogisticRegression

from .._data.inputs.labels import most_classes
from .._utils import Array, sampled
from .fit import Fit, naming_nats
from .screening import bend_scores, line_scores
from .sizes import free_groups_of

# A typical row shares its code with at least so many rows.
_FEWEST_OF_A_CLASS = 5
# The fitted number has this deviation in the model of the codes, which keeps its ridge slight.
_DEVIATION = 10.0


class Coding(NamedTuple):
    """The distinct values of a y, and for each a row that marks where y has it."""

    codes: Array
    indicators: Array


def coding_of(y: Array) -> Coding | None:
    """Return the coding of a y that could be three or more classes, and None for any other."""
    if (y != y.round()).any():
        return None
    codes, counts = np.unique(y, return_counts=True)
    if not 2 < len(codes) <= most_classes(len(y)) or counts @ counts < _FEWEST_OF_A_CLASS * len(y):
        return None
    return Coding(codes=codes, indicators=y == codes[:, None])


class AsNumber:
    """The description of the codes by a fit of them as numbers."""

    def __init__(self, fit: Fit, coding: Coding) -> None:
        self.fit, self.coding = fit, coding
        table = fit.table
        scores = _DEVIATION * (fit.total - fit.total.mean()) / (fit.total.std() + 1e-12)
        classes = coding.indicators.argmax(axis=0)
        rows = np.union1d(sampled(np.arange(table.m)), coding.indicators.argmax(axis=1))
        model = LogisticRegression(solver="newton-cholesky")
        model.fit(scores[rows, None], classes[rows], sample_weight=table.weights[rows])
        #: The log-probability of each code in each row.
        self.logs = log_softmax(model.decision_function(scores[:, None]).T, axis=0)

    @property
    def nats(self) -> float:
        fit = self.fit
        of_slopes = (len(self.logs) - 2) / 2 * math.log(fit.table.effective_rows) * bool(fit.terms)
        return _loss(fit, self.coding, self.logs) + fit.price + fit.discount + of_slopes

    def leaves_classes(self) -> bool:
        """Whether columns tell the codes apart beyond this fit, so that classes may be shorter.

        A column must promise a typical class its name, and a part of this fit's unknowns.
        """
        table = self.fit.table
        pulls = (self.coding.indicators - np.exp(self.logs)) * table.weights
        bends = [bend_scores(table, pull) for pull in pulls]
        best = (np.maximum(line_scores(table, pulls), bends) * table.varying).max(axis=1)
        return bool(np.median(best) / 2 > math.log(table.n) + self.fit.dof / 2)


def nats_as_classes(fits: list[Fit], coding: Coding) -> float:
    """Return the length of the description of the codes by one fit for each, on shared names."""
    logs = log_softmax(log_expit([fit.total for fit in fits]), axis=0)
    prices = sum(fit.price - fit.naming + fit.discount for fit in fits)
    naming = naming_nats(fits[0].response, len(free_groups_of(fits)))
    return _loss(fits[0], coding, logs) + prices + naming


def _loss(fit: Fit, coding: Coding, logs: Array) -> float:
    table = fit.table
    seen = (coding.indicators * logs).sum(axis=0)
    return -float(table.weights @ seen) * table.effective_rows / table.m


def class_probabilities(log_odds: Array) -> Array:
    """Return the probability of each class, as a row, given its log-odds against the others."""
    return softmax(log_expit(log_odds), axis=0)
