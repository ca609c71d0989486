"""What each release promised: its names and signatures, and the estimators saved with it.

The files in ``data`` were written by the release that they name. Never remake one.
"""

import json
import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from packaging.version import Version
from sklearn.base import clone

import hwf_sklearn
from hwf_sklearn.inspection import credible_sets

from ..helpers import fit_quietly
from ..public_api import describe

SAVED = Path(__file__).parents[1] / "data"
RELEASED = {
    f"{path.stem}: {name}": signature
    for path in sorted(SAVED.glob("api_*.json"))
    for name, signature in json.loads(path.read_text("utf-8")).items()
}
NOW = describe()
#: The defaults that have changed since. The changelog has the upgrade step for each.
NEW_DEFAULTS = {
    ("hwf_sklearn.HadamardWirtingerFlow", "fit_link"): "False",
    ("hwf_sklearn.SpartaSupport", "fit_link"): "False",
}
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_call_still_binds(name):
    path = name.split(": ")[1]
    now = NOW[path]
    before = [
        [parameter, kind, NEW_DEFAULTS.get((path, parameter), default)]
        for parameter, kind, default in RELEASED[name]
    ]
    assert [parameter for parameter in before if parameter not in now] == []
    positional = [parameter for parameter in before if parameter[1].startswith("POSITIONAL")]
    assert now[: len(positional)] == positional
    assert [
        parameter for parameter in now if parameter not in before and parameter[2] is None
    ] == []


def test_format_1_pickle_opens_whole():
    X, saved = pickle.loads((SAVED / "format_1.pickle").read_bytes())
    assert len(saved) == 8
    for model, parameters, predictions in saved:
        assert model.get_params().items() >= parameters.items()
        np.testing.assert_allclose(model.predict(X), predictions, atol=1e-12)
        assert model.transform(X).shape[1] == model.support_.sum()
        assert model.converged_ and model.residual_ < 0.01
        assert len(model.loss_curve_) == model.n_iter_


def test_format_1_joblib_opens_whole():
    saved = joblib.load(SAVED / "format_1.joblib")
    camera = saved["camera"]
    np.testing.assert_allclose(camera @ saved["signal"], saved["field"], atol=1e-12)
    np.testing.assert_allclose(camera[5:9] @ saved["signal"], saved["field"][5:9], atol=1e-12)
    assert len(saved["models"]) == 16
    assert_whole(saved["models"], camera)
    for model, _, _ in saved["models"]:
        assert np.shape(model.error_) == np.shape(model.intercept_) == np.shape(model.converged_)
        assert np.isnan(model.error_).all() and not np.any(model.intercept_)
    assert fit_quietly(saved["unfitted"], camera, abs(saved["field"]) ** 2).residual_ < 1e-9


def assert_whole(saved, X):
    for model, attributes, predictions in saved:
        for name, value in attributes.items():
            np.testing.assert_equal(getattr(model, name), value)
        np.testing.assert_allclose(model.predict(X), predictions, atol=1e-12)
        assert np.shape(model.offset_) == np.shape(model.solver_) == np.shape(model.converged_)
        assert not np.any(model.offset_) and model.get_params().get("fit_offset", "auto") == "auto"
        assert clone(model).get_params() == model.get_params()
        assert vars(clone(model)).keys() <= vars(model).keys()
        unset = ("max_time", "support", "groups", "always_select")
        assert all(model.get_params().get(name) is None for name in unset)
        assert not any(model.get_params().get(name) for name in ("warm_start", "shared_support"))
        assert_without_link(model)


def assert_without_link(model):
    if "fit_link" in model.get_params():
        assert model.fit_link == (
            "auto" if type(model) is hwf_sklearn.HWFSupportSelector else False
        )
        assert model.link_ == (None if model.coef_.ndim == 1 else [None] * len(model.coef_))


def test_format_2_opens_whole():
    X, saved = joblib.load(SAVED / "format_2.joblib")
    assert len(saved) == 15
    assert_whole(saved, X)


def test_format_2_fits_on_an_operator_open_whole():
    saved = joblib.load(SAVED / "format_2_fits.joblib")
    assert len(saved["models"]) == 20
    assert_whole(saved["models"], saved["camera"])
    assert saved["unfitted"].fit(saved["camera"], saved["y"]).converged_


@pytest.mark.parametrize("scipy", ["1.17", "1.18"])
def test_format_2_operators_open_whole_under_any_scipy(scipy):
    saved = pickle.loads((SAVED / f"format_2_operators_scipy_{scipy}.pickle").read_bytes())
    assert len(saved) == 10
    for old, attributes, signal, field, probe, image in saved.values():
        for operator in (old, pickle.loads(pickle.dumps(old))):
            assert {name: getattr(operator, name) for name in attributes} == attributes
            np.testing.assert_allclose(operator @ signal, field, atol=1e-12)
            np.testing.assert_allclose(operator.H @ probe, image, atol=1e-12)
            np.testing.assert_allclose((2 * operator) @ signal, 2 * field, atol=1e-12)


def test_format_3_opens_whole():
    saved = joblib.load(SAVED / "format_3.joblib")
    assert len(saved["models"]) == 13 and len(saved["operators"]) == 7
    assert_whole(saved["models"], saved["X"])
    for operator, signal, field in saved["operators"]:
        np.testing.assert_allclose(operator @ signal, field, atol=1e-12)
    assert saved["unfitted"].fit(saved["X"] + 1, saved["y"]).offset_ != 0


def test_format_4_opens_whole():
    X, saved = joblib.load(SAVED / "format_4.joblib")
    assert len(saved) == 6 and saved[0][0].offset_ != 0
    for model, attributes, predictions in saved:
        for name, value in attributes.items():
            np.testing.assert_equal(getattr(model, name), value)
        np.testing.assert_allclose(model.predict(X), predictions, atol=1e-12)


def test_format_4_fits_with_weights_groups_and_offsets_open_whole():
    saved = joblib.load(SAVED / "format_4_fits.joblib")
    X, y = saved["X"], saved["y"]
    assert len(saved["models"]) == 25 and len(saved["operators"]) == 6
    for model, attributes, predictions in saved["models"]:
        for name, value in attributes.items():
            np.testing.assert_equal(getattr(model, name), value)
        np.testing.assert_allclose(model.predict(X), predictions, atol=1e-12)
        assert vars(clone(model)).keys() <= vars(model).keys()
        assert_without_link(model)
    for operator, signal, field in saved["operators"]:
        np.testing.assert_allclose(operator @ signal, field, atol=1e-12)
    weighted = saved["models"][0][0]
    sets = credible_sets(weighted, X, y, sample_weight=saved["weights"]).sets
    assert weighted.offset_ != 0 and np.array_equal(sets, [[2], [3], [8]])
    refitted = saved["unfitted"].fit(X, y, sample_weight=saved["weights"])
    assert refitted.get_support(indices=True).tolist() == [0, 1, 2, 3, 8, 9]


def test_format_5_fits_with_links_labels_and_no_signal_open_whole():
    saved = joblib.load(SAVED / "format_5.joblib")
    X, models = saved["X"], [model for model, _, _ in saved["models"]]
    assert len(models) == 30 and len(saved["operators"]) == 5
    for model, attributes, predictions in saved["models"]:
        for name, value in attributes.items():
            np.testing.assert_equal(getattr(model, name), value)
        np.testing.assert_allclose(model.predict(X), predictions, atol=1e-12)
        assert vars(clone(model)).keys() <= vars(model).keys()
    for operator, signal, field in saved["operators"]:
        np.testing.assert_allclose(operator @ signal, field, atol=1e-12)
    linked, labelled, without_signal = models[0], models[15], models[17]
    assert isinstance(linked.link_, hwf_sklearn.Link) and linked.link_(0.0) > 0.9
    assert np.array_equal(credible_sets(linked, X, saved["peak"]).sets, [[2], [3], [8]])
    for model in models:
        if isinstance(model, hwf_sklearn.HWFSupportSelector) and model.coef_.ndim == 1:
            assert model.max_fields is None and len(model.fields_) == model.coef_.any()
            for field in model.fields_:
                np.testing.assert_allclose(field(X), model.predict(X), atol=1e-9)
    assert labelled.score(X, saved["labels"]) > 0.8
    assert credible_sets(without_signal, X, saved["peak"]).sets == []
    assert fit_quietly(saved["unfitted"], X, saved["peak"]).link_ is None


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_format_5_fits_to_categories_and_to_each_kind_of_X_open_whole():
    saved = joblib.load(SAVED / "format_5_fits.joblib")
    assert len(saved["fits"]) == 20
    for fit in saved["fits"].values():
        model, X = fit["model"], fit["X"]
        assert model.get_params().items() >= fit["parameters"].items()
        for name, value in fit["attributes"].items():
            np.testing.assert_equal(getattr(model, name), value)
        tol = 1e-5 if X.dtype == np.float32 else 1e-12
        np.testing.assert_allclose(model.predict(X), fit["predictions"], atol=tol)
        np.testing.assert_allclose(model.predict_field(X), fit["fields"], atol=tol)
        assert model.score(X, fit["y"]) == pytest.approx(fit["score"], abs=tol)
    assert [model.fit_link for model in saved["unfitted"]] == ["auto", "auto"]


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_format_6_fits_of_several_fields_and_of_classes_open_whole():
    saved = joblib.load(SAVED / "format_6.joblib")
    fits = saved["fits"]
    assert len(fits) == 40 and len(fits["several fields"]["terms"]) > 2
    for fit in fits.values():
        model, X = fit["model"], fit["X"]
        for name, value in (fit["parameters"] | fit["attributes"]).items():
            np.testing.assert_equal(getattr(model, name), value)
        tol = 1e-4 if X.dtype == np.float32 else 1e-9
        np.testing.assert_allclose(model.predict(X), fit["predictions"], atol=tol)
        np.testing.assert_allclose(model.predict_field(X), fit["fields"], atol=tol)
        assert model.score(X, fit["y"]) == pytest.approx(fit["score"], abs=tol)
        for number, term in enumerate(fit["terms"]):
            np.testing.assert_allclose(model.fields_[number](X), term, atol=tol)
    for operator, signal, field in saved["operators"]:
        np.testing.assert_allclose(operator @ signal, field, atol=1e-12)
    several = fits["several fields"]
    sets = credible_sets(several["model"], several["X"], several["y"]).sets
    assert np.array_equal(sets, [[0], [4], [6], [9]])
    assert fit_quietly(saved["unfitted"], several["X"], several["y"]).pvalues_[0] < 1e-3


def test_the_version_is_not_behind_the_releases():
    assert Version(hwf_sklearn.__version__) >= Version("0.5.0")


@pytest.mark.parametrize(
    "module, name",
    [
        ("estimators.hwf", "HadamardWirtingerFlow"),
        ("baselines.sized", "Sparta"),
        ("sensing.composed", "Product"),
        ("sensing.ptychography", "FourierPtychography"),
    ],
)
def test_a_class_is_found_in_the_module_where_a_release_had_it(module, name):
    saved = f"chwf_sklearn.{module}\n{name}\n.".encode()
    assert pickle.loads(saved).__name__ == name
