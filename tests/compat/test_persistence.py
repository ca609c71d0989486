import io
import pickle

import joblib
import numpy as np
import pytest

from ..helpers import every, fit_quietly, problem, quick, sized


class Recorder(pickle.Unpickler):
    def __init__(self, data):
        super().__init__(io.BytesIO(data))
        self.modules = set()

    def find_class(self, module, name):
        self.modules.add(module)
        return super().find_class(module, name)


@every
def test_pickles_are_small_and_name_public_paths(Estimator, tmp_path):
    X, y, _ = problem(300)
    model = fit_quietly(quick(Estimator, **sized(Estimator)), X, y)
    data = pickle.dumps(model)
    reader = Recorder(data)
    np.testing.assert_array_equal(reader.load().predict(X), model.predict(X))
    assert {name for name in reader.modules if not name.startswith("numpy")} == {"hwf_sklearn"}
    assert len(data) < X.nbytes / 20
    joblib.dump(model, tmp_path / "model.joblib")
    assert vars(joblib.load(tmp_path / "model.joblib")).keys() == vars(model).keys()


def test_a_later_format_is_refused(monkeypatch):
    from hwf_sklearn import AnchoredAMP

    with monkeypatch.context() as patch:
        patch.setattr("hwf_sklearn._compat.PICKLE_FORMAT", 99)
        data = pickle.dumps(AnchoredAMP())
    with pytest.raises(ValueError, match="Upgrade hwf_sklearn"):
        pickle.loads(data)
