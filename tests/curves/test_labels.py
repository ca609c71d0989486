"""The selector takes labels, and the coding of two classes changes no support."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.datasets import load_wine
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from hwf_sklearn import SpartaSupport
from hwf_sklearn.inspection import credible_sets

from ..helpers import fit_quietly
from .targets import LINKS, TRUE, Selector, columns, table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X, FIELD, NOISE = table()
INSIDE = LINKS["inside"](FIELD, NOISE) > 0
WORDS = np.where(INSIDE, "pass", "fail")


@pytest.fixture(scope="module")
def numeric():
    return Selector().fit(X, INSIDE)


@pytest.mark.parametrize(
    "y",
    [
        WORDS,
        WORDS.tolist(),
        WORDS.astype(object)[:, None],
        pd.Series(WORDS, dtype="string"),
        pd.DataFrame({"result": WORDS}),
        pd.Categorical(WORDS, categories=["fail", "unseen", "pass"]),
        pd.Series(pd.Categorical(WORDS, categories=["pass", "fail"], ordered=True)),
        pd.Series(WORDS, index=["columns", "dtypes", "categories", *range(len(WORDS) - 3)]),
        pl.Series(WORDS, dtype=pl.Categorical),
        pl.Series(WORDS, dtype=pl.Enum(["pass", "fail"])),
        pl.DataFrame({"result": WORDS}),
    ],
    ids=lambda y: type(y).__name__,
)
def test_two_classes_are_one_target_of_0_and_1(y, numeric):
    model = Selector().fit(X, y)
    assert model.classes_.tolist() == ["fail", "pass"] and not hasattr(numeric, "classes_")
    np.testing.assert_array_equal(model.predict(X), numeric.predict(X))
    assert model.score(X, y) == numeric.score(X, INSIDE) > 0.8


def test_what_follows_a_fit_takes_its_labels():
    assert len(credible_sets(Selector().fit(X, WORDS), X, WORDS).sets) == 4


@pytest.mark.parametrize("seed", range(2))
def test_the_coding_of_two_classes_changes_no_support(seed):
    X, field, noise = table(m=250, seed=seed)
    label = abs(field + 0.4 * noise) > 1 + seed / 8
    codings = [(0, 1), (1, 0), (-1, 1), (7, 3), ("a", "b"), ("b", "a")]
    fits = [fit_quietly(Selector(), X, np.where(label, *pair)) for pair in codings]
    assert len({tuple(columns(model)) for model in fits}) == 1 and 30 in columns(fits[0])


def test_more_classes_are_one_target_each():
    y = pd.Series(pd.cut(FIELD, [-9, -0.5, 0.5, 9], labels=["low", "middle", "high"]))
    model = Selector().fit(X, y)
    assert model.classes_.tolist() == ["high", "low", "middle"] and model.coef_.shape == (3, 40)
    assert columns(model) == TRUE
    assert np.mean(model.classes_[model.predict(X).argmax(axis=1)] == y) > 0.95
    assert not hasattr(model.fit(X, FIELD), "classes_")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_selector_goes_before_a_classifier():
    wine = load_wine()
    pipeline = make_pipeline(StandardScaler(), Selector(), LogisticRegression())
    assert cross_val_score(pipeline, wine.data, wine.target_names[wine.target], cv=3).mean() > 0.9


@pytest.mark.parametrize(
    "y, message",
    [
        (np.arange(300).astype(str), "300 distinct labels"),
        ([None, *WORDS[1:]], "missing label, in row 0"),
        ([*WORDS[1:], np.nan], "missing label, in row 299"),
        (pd.Series([*WORDS[1:], None], dtype="string"), "missing label"),
        (np.array([*WORDS[1:], pd.NA], object), "missing label"),
        (pd.Categorical([*WORDS[1:], None]), "missing label"),
        (np.ma.masked_equal(WORDS, "fail"), "missing label"),
        ([1, *WORDS[1:]], "mixes strings"),
        (["pass"] * 300, "only one class"),
        (np.c_[WORDS, WORDS], "one column"),
        (WORDS[1:], "inconsistent numbers of samples"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_labels_are_refused_and_nothing_is_lost(y, message):
    model = Selector()
    with pytest.raises(ValueError, match=message):
        model.fit(X, y)
    assert not hasattr(model, "classes_")


@pytest.mark.parametrize("hold", [pd.Categorical, pd.Series, pd.DataFrame])
def test_categories_that_are_numbers_are_sorted_labels(hold):
    y = hold(pd.Categorical(np.where(INSIDE, 7, 3), categories=[7, 3]))
    model = Selector().fit(X, y)
    assert model.classes_.tolist() == [3, 7] and roc_auc_score(y, model.predict(X)) > 0.95


@pytest.mark.parametrize(
    "y",
    [
        pd.Series(FIELD, index=["columns", "categories", *range(len(FIELD) - 2)]),
        pd.DataFrame({"category": FIELD}),
        pl.Series(FIELD),
        pl.DataFrame({"result": FIELD}),
    ],
    ids=lambda y: type(y).__name__,
)
def test_numbers_in_any_container_stay_numbers(y):
    model = Selector().fit(X, y)
    assert columns(model) == TRUE and not hasattr(model, "classes_")


@pytest.mark.parametrize("names", [["fail", "pass"], ["a", "b", "c"]])
def test_a_label_that_the_fit_never_saw_is_in_no_class(names):
    y = np.array(names, object)[np.digitize(FIELD, [-0.5, 0.5][: len(names) - 1])]
    model = Selector().fit(X, y)
    y[:30] = "other"
    expected = y == "pass" if len(names) == 2 else y[:, None] == np.array(names)
    assert model.score(X, y) == pytest.approx(r2_score(expected, model.predict(X)))


def test_labels_of_another_type_are_named_and_a_regressor_takes_none():
    with pytest.raises(ValueError, match=r"holds 1, .*another type"):
        Selector().fit(X, WORDS).score(X, np.ones(len(X), int))
    with pytest.raises(ValueError, match="must be numeric"):
        SpartaSupport().fit(X, WORDS)
