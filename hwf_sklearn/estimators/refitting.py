"""Finish an estimator's answers again for other values of y, with no search and no verdict."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from ..sensing.adjointness import check_adjoint
from ..solvers.contest import Contest
from ..solvers.core.problem import Problem
from . import units
from .base import BasePhaseRetrieval, detector_values
from .groups import groups_of
from .inputs import Measurements, as_matrix
from .progress import silent


class Refitter:
    """A fitted estimator and its X. Each target keeps the prior that won for it."""

    def __init__(self, estimator: BasePhaseRetrieval, X: Any) -> None:
        self.estimator, self.matrix = estimator, as_matrix(X)
        self.settings = estimator._settings(X)
        check_adjoint(self.matrix)

    def __call__(
        self, y: Measurements, guesses: Array, checkpoint: Callable[[], None] = silent
    ) -> tuple[Array, Array]:
        """Return coefficients and dark levels. The rows of y go through the targets in turn."""
        coef, intercept = np.zeros_like(guesses), np.zeros(len(guesses))
        names = np.resize(self.estimator._prior_names(), len(guesses))
        for group in groups_of(self.matrix, y, self.settings):
            priors, lit = self.estimator._priors(group.traits), group.lit
            for name in np.unique(names[group.targets[lit]]):
                rows = lit[names[group.targets[lit]] == name]
                targets, readings = group.targets[rows], group.readings[rows]
                problem = Problem(readings, 0, group.scaled(guesses[targets], rows), checkpoint)
                prior = next((one for one in priors if one.name == name), priors[0])
                answers = Contest([prior], problem, 1, silent).finish_guesses()
                answers = self.estimator._resize(group.traits.design, problem, answers)
                found = np.array([answer.coef for answer in answers])
                coef[targets] = units.to_coefficients(found, readings.unit, coef.dtype)
                if self.settings.fit_intercept:
                    intercept[targets] = list(map(group.intercept, rows, answers))
        return coef, intercept

    def predict(self, coef: Array, intercept: Array) -> Array:
        return detector_values(self.matrix.forward(coef), intercept, self.settings.measurement)
