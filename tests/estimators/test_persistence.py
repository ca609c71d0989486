import io
import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest

from ..helpers import every, fit_quietly, problem

SAVED = Path(__file__).parents[1] / "data"


class Recorder(pickle.Unpickler):
    def __init__(self, data):
        super().__init__(io.BytesIO(data))
        self.modules = set()

    def find_class(self, module, name):
        self.modules.add(module)
        return super().find_class(module, name)


@every
def test_pickles_are_small_and_name_public_paths(Estimator, tmp_path):
    X, y, _ = problem(dtype=complex)
    model = fit_quietly(Estimator(max_iter=20), X, y)
    data = pickle.dumps(model)
    reader = Recorder(data)
    np.testing.assert_array_equal(reader.load().predict(X), model.predict(X))
    assert {name for name in reader.modules if not name.startswith("numpy")} == {"hwf_sklearn"}
    assert len(data) < X.nbytes / 20
    joblib.dump(model, tmp_path / "model.joblib")
    assert vars(joblib.load(tmp_path / "model.joblib")).keys() == vars(model).keys()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_format_1_opens_whole():
    """The file holds X, and each estimator with its parameters and predictions. Never remake it."""
    X, saved = pickle.loads((SAVED / "format_1.pickle").read_bytes())
    assert len(saved) == 8
    for model, parameters, predictions in saved:
        assert model.get_params().items() >= parameters.items()
        np.testing.assert_allclose(model.predict(X), predictions, atol=1e-12)
        assert model.transform(X).shape[1] == model.support_.sum()
        assert model.converged_ and model.residual_ < 0.01
        assert len(model.loss_curve_) == model.n_iter_


def test_a_later_format_is_refused(monkeypatch):
    from hwf_sklearn import AnchoredAMP

    with monkeypatch.context() as patch:
        patch.setattr("hwf_sklearn.estimators.base.PICKLE_FORMAT", 99)
        data = pickle.dumps(AnchoredAMP())
    with pytest.raises(ValueError, match="Upgrade hwf_sklearn"):
        pickle.loads(data)
