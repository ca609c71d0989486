"""A solver that a user has written, through the public names alone."""

import pickle
from functools import partial

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

from hwf_sklearn.solvers import Solver, SparseRegressor
from hwf_sklearn.tuning import param_grid

from ..helpers import assert_exact, fields, problem, signals


class Thresholded(Solver):
    name = "thresholded"

    def __init__(self, design, starts, size=15):
        super().__init__(design, starts)
        self.size = size

    def step(self):
        z = self.design.forward(self.signals)
        error = z - np.sqrt(self.y.clip(0)) * z / (abs(z) + 1e-9)
        x = self.signals - self.design.adjoint(error) / z.shape[1]
        self.signals = x * (abs(x) >= np.sort(abs(x))[:, [-self.size]])
        return np.mean(abs(error) ** 2, axis=1)


@fields
def test_it_recovers_several_targets_and_is_saved(dtype):
    X, coef = problem(400, dtype=dtype)[0], signals(5, dtype=dtype)
    model = pickle.loads(pickle.dumps(SparseRegressor(Thresholded).fit(X, abs(X @ coef.T) ** 2)))
    assert_exact(model, coef)
    assert set(model.solver_) == {"thresholded"}


def test_its_options_can_be_searched():
    X, y, _ = problem(400)
    model = SparseRegressor(Thresholded)
    grid = {"solver": [partial(Thresholded, size=size) for size in (10, 20)]}
    grid["n_nonzero_coefs"] = param_grid(model, X)["n_nonzero_coefs"][-2:]
    assert GridSearchCV(model, grid, cv=2).fit(X, y).best_score_ > 0.999


def test_anything_else_is_refused():
    with pytest.raises(ValueError, match=r"'solver' parameter .* subclass of"):
        SparseRegressor("hwf").fit(*problem()[:2])
