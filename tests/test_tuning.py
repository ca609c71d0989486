import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, ParameterGrid
from sklearn.pipeline import Pipeline

import hwf_sklearn as hwf
from hwf_sklearn.tuning import param_grid

from .helpers import SPARSE, correlated, every, fit_quietly, planted, problem, quick, with_noise


@every
@pytest.mark.parametrize("shape", [(3, 2), (200, 4)])
def test_every_grid_point_fits(Estimator, shape):
    X, y, _ = problem(*shape, 1)
    grid = ParameterGrid(param_grid(Estimator(), X))
    assert 1 <= len(grid) <= 8
    for point in grid:
        assert np.isfinite(fit_quietly(quick(Estimator, 5, **point), X, y).coef_).all()


def test_pipelines_get_prefixes():
    inner = Pipeline([("skip", "passthrough"), ("flow", hwf.HadamardWirtingerFlow())])
    model = Pipeline([("select", hwf.HWFSupportSelector()), ("solve", inner)])
    grid = param_grid(model, problem()[0])
    assert set(grid) == {"select__n_nonzero_coefs", "solve__flow__fit_offset"}
    assert set(grid) <= set(model.get_params())


def test_foreign_estimators_are_refused():
    with pytest.raises(ValueError, match="Ridge"):
        param_grid(Ridge(), np.ones((5, 5)))


@pytest.mark.parametrize("Estimator", [hwf.SpartaSupport, hwf.HWFSupportSelector])
def test_search_lands_near_the_true_sparsity(Estimator):
    X, y, _ = problem(450, 300, 10, noise=0.1)
    model = Estimator(n_restarts=2)
    search = fit_quietly(GridSearchCV(model, param_grid(model, X), cv=3), X, y)
    assert 7 <= search.best_params_["n_nonzero_coefs"] <= 15


def test_a_diverging_step_scores_badly():
    X, y, _ = problem(300, 400, 10)
    model = hwf.HadamardWirtingerFlow(refine=False, n_restarts=4, max_iter=1000)
    search = GridSearchCV(model, {"step_size": [1e3, 0.1]}, cv=3, error_score="raise")
    diverged, sound = fit_quietly(search, X, y).cv_results_["mean_test_score"]
    assert -np.inf < diverged < 0.5 and sound > 0.99


def test_a_signal_shape_may_be_an_array():
    model = hwf.PhaseRetrieval(signal_shape=np.array([10, 20]))
    assert param_grid(model, problem()[0]) == {"prior": ["sparse", "dense", "smooth"]}


@pytest.mark.parametrize("Estimator", SPARSE)
def test_the_grid_changes_the_score_on_a_noisy_table(Estimator):
    X = correlated(120, 30, 0.8)
    y, model = with_noise((X @ planted(X)) ** 2, 0.1), Estimator(n_restarts=2)
    search = GridSearchCV(model, param_grid(model, X), cv=[np.split(np.arange(120), [90])])
    scores = fit_quietly(search, X, y).cv_results_["mean_test_score"]
    assert len(set(scores.round(3))) >= 3 and scores.min() < 0.6 and scores.max() > 0.9


def test_sizes_count_groups_beyond_the_forced_ones():
    model = hwf.SpartaSupport(groups=np.arange(200) // 40, always_select=[0])
    assert param_grid(model, problem()[0]) == {"n_nonzero_coefs": [2, 3, 4, 5]}


@pytest.mark.parametrize(
    "forced",
    [{0, 3}, [0, 3, 3, -200], np.isin(np.arange(200), [0, 3]).astype(object), {"x0", "x3"}],
    ids=["set", "repeats", "mask of objects", "names"],
)
def test_forced_columns_count_once_in_any_form(forced):
    X = pd.DataFrame(problem()[0]).add_prefix("x")
    assert min(param_grid(hwf.SpartaSupport(always_select=forced), X)["n_nonzero_coefs"]) == 3
    grouped = hwf.SpartaSupport(always_select=forced, groups=np.arange(200) // 5)
    assert min(param_grid(grouped, X)["n_nonzero_coefs"]) == 2


def test_forced_columns_may_be_those_of_an_earlier_step():
    model = Pipeline(
        [("more", "passthrough"), ("fit", hwf.SpartaSupport(always_select=["a", 999]))]
    )
    assert min(param_grid(model, problem()[0])["fit__n_nonzero_coefs"]) == 3
