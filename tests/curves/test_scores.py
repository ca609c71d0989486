"""``scores_`` ranks every column, with the selected ones first, under curves and under a square."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from hwf_sklearn import HWFSupportSelector, SpartaSupport
from hwf_sklearn.plotting import ScoreDisplay

from ..helpers import fit_quietly
from .targets import Selector, columns

RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(400, 30)), RNG.normal(size=400)
FIELD = X[:, :3] @ [2, -1, 0.5]


def ranking(model):
    return np.argsort(-model.scores_).tolist()


@pytest.mark.parametrize(
    "y",
    [FIELD**2, FIELD**2 + 0.3 * NOISE, np.tanh(FIELD) + 0.1 * NOISE, FIELD + 0.3 * NOISE > 0],
    ids=["exact square", "noisy square", "curve", "label"],
)
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_the_columns_come_in_the_order_of_their_effects(y, convert):
    model = Selector().fit(convert(X), y)
    assert model.scores_.shape == (30,) and ranking(model)[:3] == [0, 1, 2] == columns(model)
    assert 0 <= model.scores_[3:].min() <= model.scores_[3:].max() < 20 < model.scores_[2]


@pytest.mark.parametrize("law", [np.square, np.positive])
def test_a_column_that_a_size_has_cut_is_the_nearest_miss(law):
    model = Selector(2).fit(X, law(FIELD) + 0.3 * NOISE)
    assert ranking(model)[:3] == [0, 1, 2] and model.scores_[2] > 3 * model.scores_[3:].max()


def test_a_column_that_only_echoes_a_selected_one_scores_low():
    table = np.c_[X, X[:, 0] + 0.3 * X[:, 29]]
    assert Selector().fit(table, FIELD + 0.3 * NOISE).scores_[30] < 15


@pytest.mark.parametrize(
    "options",
    [
        {"always_select": [20]},
        {"n_nonzero_coefs": 6},
        {"fdr": 0.9},
        {"groups": np.arange(30) // 2},
        {"fit_link": False},
        {"refine": False, "n_nonzero_coefs": 2},
        {"max_time": 1e-9},
    ],
    ids=str,
)
@pytest.mark.parametrize("y", [FIELD**2 + NOISE, NOISE, np.c_[FIELD, X[:, 5] ** 2]], ids=np.ndim)
def test_whatever_is_selected_comes_first(options, y):
    model = fit_quietly(Selector(**options), X, y)
    kept = model.get_support()
    assert np.isfinite(model.scores_).all()
    assert model.scores_[kept].min(initial=np.inf) > model.scores_[~kept].max(initial=-1)


def test_an_operator_gets_scores_too():
    model = HWFSupportSelector().fit(aslinearoperator(X), FIELD**2 + 0.3 * NOISE)
    assert ranking(model)[:3] == [0, 1, 2]


def test_the_display_names_the_best_columns_and_marks_the_selected():
    frame = pd.DataFrame(X[:, ::-1], columns=[f"${name}" for name in range(30)])
    model = Selector().fit(frame, FIELD + 0.3 * NOISE)
    display = ScoreDisplay.from_estimator(model, max_columns=5)
    display.figure_.canvas.draw()
    assert [text.get_text() for text in display.ax_.get_yticklabels()][:3] == ["$29", "$28", "$27"]
    assert [bar.get_width() for bar in display.bars_] == sorted(model.scores_, reverse=True)[:5]
    colours = [bar.get_facecolor() for bar in display.bars_]
    assert colours[0] == colours[2] != colours[3] == colours[4]
    with pytest.raises(TypeError, match="SpartaSupport has no scores_"):
        ScoreDisplay.from_estimator(SpartaSupport().fit(X, FIELD**2))
