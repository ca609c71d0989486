"""The selector does what scikit-learn's users expect of coded classes, sizes and groups."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn import datasets
from sklearn.compose import make_column_transformer
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from hwf_sklearn import SpartaSupport, sparsity_path
from hwf_sklearn.inspection import bootstrap, credible_sets
from hwf_sklearn.plotting import LinkDisplay
from hwf_sklearn.tuning import param_grid

from .targets import Selector, columns

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(400, 15)), RNG.normal(size=400)
CLASSES = np.argmax(3 * X[:, :3] + RNG.gumbel(size=(400, 3)), axis=1)
FIELD = X[:, :3] @ [2, -1, 0.5]


@pytest.fixture(scope="module")
def coded():
    return Selector().fit(X, CLASSES)


@pytest.mark.parametrize("codes", [[0, 1, 2], [2, 0, 1], [-1.0, 30.0, 7.0]])
def test_coded_classes_get_the_columns_of_strings_in_any_numbering(codes):
    y = np.array(codes)[CLASSES]
    model, of_strings = Selector().fit(X, y), Selector().fit(X, y.astype(str))
    assert columns(model) == columns(of_strings) == [0, 1, 2]
    np.testing.assert_allclose(model.scores_, of_strings.scores_, rtol=1e-4)
    assert model.coef_.shape == (15,) and model.converged_ and not hasattr(model, "classes_")
    assert min(codes) <= model.predict(X).min() and model.score(X, y) > 0.6


def test_what_follows_a_fit_takes_coded_classes(coded):
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(coded)).predict(X), coded.predict(X))
    assert b"_curves" not in pickle.dumps(coded)
    assert {column for field in coded.fields_ for column in field.columns} == {0, 1, 2}
    assert np.array_equal(credible_sets(coded, X, CLASSES).sets, [[0], [1], [2]])
    assert sparsity_path(X, CLASSES, n_restarts=1, max_nonzero_coefs=5).criteria.argmin() == 2
    assert bootstrap(coded, X, CLASSES, n_resamples=2, random_state=0).std.shape == (15,)
    assert len(LinkDisplay.from_estimator(coded, X, CLASSES).scatter_.get_offsets()) == 400


@pytest.mark.parametrize(
    "y",
    [RNG.poisson(np.exp(0.4 * FIELD)), np.digitize(FIELD + 0.5 * NOISE, [-2, -0.5, 0.5, 2])],
    ids=["counts", "grades"],
)
def test_counts_and_grades_stay_numbers(y):
    model = Selector().fit(X, y)
    assert columns(model) == [0, 1, 2] and len(model.fields_) == 1
    assert np.corrcoef(model.predict(X), model.fields_[0](X))[0, 1] > 0.99


@pytest.mark.parametrize("size", [2, 5])
@pytest.mark.parametrize("y", [CLASSES, CLASSES.astype(str)], ids=["codes", "strings"])
def test_a_size_counts_the_columns_of_all_classes(size, y):
    model = Selector(size).fit(X, y)
    assert model.support_.sum() == size == model.transform(X).shape[1]
    assert model.support_[:3].sum() == min(size, 3)
    assert len(credible_sets(model, X, y).inclusion_probability.T) == 15


@pytest.mark.parametrize("y", [FIELD**2, FIELD**2 + 0.3 * NOISE, FIELD + 0.3 * NOISE])
def test_a_size_that_was_asked_for_is_no_failure(y):
    cut = Selector(1).fit(X, y)
    assert columns(cut) == [0] and cut.converged_ and 0.3 < cut.error_ < 0.7
    table = X.copy()
    table[:, 11] += X[:, 0]
    assert columns(Selector(4).fit(table, y)) == [0, 1, 2, 11]


@pytest.mark.parametrize(
    "options, unit", [({}, "15 columns"), ({"groups": np.arange(15) // 3}, "5 groups")]
)
def test_a_size_above_the_width_warns_and_keeps_all(options, unit):
    with pytest.warns(UserWarning, match=f"n_nonzero_coefs=16 is more than the {unit}"):
        assert Selector(16, **options).fit(X, FIELD + NOISE).support_.all()


def test_groups_can_follow_an_encoder_whose_width_differs_between_folds():
    frame = pd.DataFrame({"site": ["rare", *RNG.choice(list("abc"), 399)], "dose": X[:, 0]})
    frame["sex"] = np.where(X[:, 1] > 0, "f", "m")
    y = frame.dose + (frame.site == "a") + (frame.sex == "f") + 0.3 * NOISE
    encoder = OneHotEncoder(sparse_output=False, handle_unknown="ignore")
    encoder = make_column_transformer((encoder, ["site", "sex"]), remainder="passthrough")
    selector = Selector(groups=lambda name: name.split("__")[1][:3])
    pipeline = make_pipeline(encoder, selector).set_output(transform="pandas")
    assert cross_val_score(pipeline, frame, y, cv=2, error_score="raise").min() > 0.85
    assert pipeline.fit(frame, y)[-1].support_.all()
    assert param_grid(selector, X)["n_nonzero_coefs"][0] == 1


def test_a_function_of_names_sees_those_of_an_array_and_its_fault_is_named():
    model = SpartaSupport(groups=lambda name: int(name[1:]) // 5).fit(X, FIELD**2)
    assert columns(model) == [0, 1, 2, 3, 4]
    with pytest.raises(ValueError, match=r"IndexError.*'x0'.*no feature names"):
        Selector(groups=lambda name: name.split("__")[1]).fit(X, FIELD)


@pytest.mark.parametrize("name", ["iris", "wine", "breast_cancer", "diabetes"])
def test_the_data_sets_of_scikit_learn_draw_no_warning(name):
    table, y = getattr(datasets, f"load_{name}")(return_X_y=True, as_frame=True)
    assert Selector().fit(table, y).score(table, y) > 0.45


def test_a_warning_names_the_class_or_the_target():
    y = np.where(NOISE > 1.5, "lost", np.where(FIELD > 0, "high", "low"))
    with pytest.warns(ConvergenceWarning, match="1 of 3 classes, .* class 'lost'") as caught:
        Selector().fit(X, y)
    assert "square" not in str(caught[0].message) and "Check" in str(caught[0].message)
    with pytest.warns(ConvergenceWarning, match="1 of 2 targets, .* target 'pulse'"):
        Selector().fit(X, pd.DataFrame({"waist": FIELD + NOISE, "pulse": NOISE}))
