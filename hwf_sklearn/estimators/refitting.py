"""Finish an estimator's answers again for other values of y, with no search and no verdict."""

from typing import Any

import numpy as np

from .._arrays import Array
from ..sensing.adjointness import check_adjoint
from ..solvers.contest import Contest
from ..solvers.core.problem import Problem
from . import units
from .base import BasePhaseRetrieval
from .groups import Groups
from .inputs import Measurements, as_matrix


class Refitter:
    """A fitted estimator and its X. Each target keeps the prior that won for it."""

    def __init__(self, estimator: BasePhaseRetrieval, X: Any) -> None:
        self.estimator, self.matrix = estimator, as_matrix(X)
        self.settings = estimator._settings(X)
        check_adjoint(self.matrix)

    def __call__(self, y: Measurements, guesses: Array) -> tuple[Array, Array, Array]:
        """Return coefficients, offsets and dark levels. y's rows go through the targets in turn."""
        offsets = np.zeros(len(guesses), self.matrix.dtype)
        coef, intercept = np.zeros_like(guesses), np.zeros(len(guesses))
        names = np.resize(self.estimator._prior_names(), len(guesses))
        groups, resize = Groups(self.matrix, y, self.settings), self.estimator._resize()
        for group in map(groups.make, range(len(groups.targets))):
            priors, block = self.estimator._priors(group.traits), group.read(y.of(group.targets))
            own = names[group.targets[block.lit]]
            for name in np.unique(own):
                rows = block.lit[own == name].tolist()
                targets, readings = group.targets[rows], block.readings[rows]
                problem = Problem(readings, 0, block.scaled(guesses[targets], rows))
                contest = Contest([next((p for p in priors if p.name == name), priors[0])], problem)
                contest.try_once()
                answers = contest.answers(contest.targets)
                if resize is not None:
                    answers = resize(group.traits, problem, answers)
                found = units.to_coefficients(answers, readings.unit, coef.dtype)
                coef[targets], offsets[targets] = found
                intercept[targets] = block.intercepts(rows, answers)
        return coef, offsets, intercept

    def predict(self, coef: Array, offsets: Array, intercept: Array) -> Array:
        fields = self.matrix.forward(coef)
        return units.detector_values(fields, offsets, intercept, self.settings.measurement)
