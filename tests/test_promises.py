"""What each release promised: its names and signatures, and the estimators saved with it.

The files in ``data`` were written by the release that they name. Never remake one.
"""

import json
import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn.base import clone

from .helpers import fit_quietly
from .public_api import describe

SAVED = Path(__file__).parent / "data"
RELEASED = json.loads((SAVED / "api_1.json").read_text("utf-8"))
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_call_still_binds(name):
    before, now = RELEASED[name], describe()[name]
    assert [one for one in before if one not in now] == []
    positional = [one for one in before if one[1].startswith("POSITIONAL")]
    assert now[: len(positional)] == positional
    assert [one for one in now if one not in before and one[2] is None] == []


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
    for model, attributes, predictions in saved["models"]:
        for name, value in attributes.items():
            np.testing.assert_equal(getattr(model, name), value)
        np.testing.assert_allclose(model.predict(camera), predictions, atol=1e-12)
        assert np.shape(model.error_) == np.shape(model.intercept_) == np.shape(model.converged_)
        assert np.isnan(model.error_).all() and not np.any(model.intercept_)
        assert clone(model).get_params() == model.get_params()
    assert fit_quietly(saved["unfitted"], camera, abs(saved["field"]) ** 2).converged_


def test_format_2_opens_whole():
    X, saved = joblib.load(SAVED / "format_2.joblib")
    assert len(saved) == 15
    for model, attributes, predictions in saved:
        for name, value in attributes.items():
            np.testing.assert_equal(getattr(model, name), value)
        np.testing.assert_allclose(model.predict(X), predictions, atol=1e-12)
