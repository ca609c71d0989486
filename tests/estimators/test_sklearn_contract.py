import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

from hwf_sklearn import AnchoredAMP, HadamardWirtingerFlow, HWFSupportSelector, SpartaSupport

from ..helpers import BASELINES, REFINING, failures_allowed, fields, problem, quick, refining

CHECKED = [
    # The generic checks fit data that no signal explains, so these run to their last step.
    *(quick(Estimator, steps=2, restarts=1) for Estimator in REFINING + BASELINES),
    *(Estimator(refine=False, n_restarts=1, max_iter=2) for Estimator in REFINING[:3]),
]


@pytest.mark.filterwarnings("ignore:No features were selected", "ignore:Skipping check")
@pytest.mark.parametrize("model", CHECKED, ids=repr)
def test_every_scikit_learn_check(model, monkeypatch):
    # These retries only word a warning, and would double the time.
    monkeypatch.setattr("hwf_sklearn._squares.results.explanation.suspected_readings", lambda _: [])
    with failures_allowed():
        results = check_estimator(model)
        check_dataframe_column_names_consistency(type(model).__name__, model)
    assert sum(result["status"] == "passed" for result in results) > 50


@fields
@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame])
def test_pipeline_search_and_cross_validation(dtype, wrap):
    X, y, _ = problem(300, dtype=dtype)
    pipeline = make_pipeline(HWFSupportSelector(), HadamardWirtingerFlow())
    assert cross_val_score(pipeline, wrap(X), y, cv=3).min() > 0.999
    search = GridSearchCV(SpartaSupport(), {"n_nonzero_coefs": [1, 5]}, cv=3)
    with failures_allowed():
        assert search.fit(wrap(X), y).best_params_ == {"n_nonzero_coefs": 5}


def test_pipeline_generalises_from_500_rows():
    X, y, _ = problem(700, 1000, 20)
    pipeline = make_pipeline(HWFSupportSelector(), HadamardWirtingerFlow()).fit(X[:500], y[:500])
    assert pipeline.score(X[500:], y[500:]) > 0.999


@refining
@fields
def test_transform_round_trip(Estimator, dtype):
    X, y, coef = problem(dtype=dtype)
    model = Estimator().fit(X, y)
    np.testing.assert_array_equal(model.transform(X), X[:, coef != 0])
    np.testing.assert_array_equal(model.inverse_transform(model.transform(X)), X * (coef != 0))
    restored = model.inverse_transform(model.transform(sparse.coo_array(X)))
    np.testing.assert_array_equal(restored.toarray(), X * (coef != 0))
    with pytest.raises(ValueError, match="the support has 5"):
        model.inverse_transform(X)


@fields
def test_pandas_output_keeps_names_and_values(dtype):
    X, y, coef = problem(dtype=dtype)
    frame = pd.DataFrame(X, index=np.arange(len(X)) + 7).add_prefix("beam")
    model = clone(AnchoredAMP().set_output(transform="pandas"))
    pd.testing.assert_frame_equal(model.fit_transform(frame, y), frame.loc[:, coef != 0])
    assert list(model.get_feature_names_out()) == list(frame.columns[coef != 0])


def test_an_operator_passes_through_pandas_output():
    X, y, coef = problem()
    with config_context(transform_output="pandas"):
        pipeline = make_pipeline(HWFSupportSelector(), HadamardWirtingerFlow())
        assert pipeline.fit(aslinearoperator(X), y).score(aslinearoperator(X), y) > 0.999
    kept = pipeline[0].set_output(transform="pandas").fit_transform(aslinearoperator(X), y)
    np.testing.assert_array_equal(kept @ np.eye(5), X[:, coef != 0])


def test_pandas_output_keeps_the_types_and_the_index_of_a_frame():
    frame = pd.DataFrame((10 * problem(n=6)[0]).round(), range(5, 165), list("abcdef"))
    frame = frame.astype({"a": "float32", "c": "int16", "d": "Int64"})
    y = (frame.a - frame.c + 2 * frame.d + frame.f).astype(float) ** 2
    model = HWFSupportSelector().fit(frame, y)
    assert isinstance(model.transform(frame), np.ndarray)
    model.set_output(transform="pandas")
    pd.testing.assert_frame_equal(model.transform(frame), frame[list("acdf")])
    pd.testing.assert_frame_equal(model.fit_transform(frame, y), frame[list("acdf")])


@pytest.mark.parametrize("container", [sparse.csr_array, sparse.csc_matrix])
def test_an_empty_support_is_restored_as_sparse_zeros(container):
    X = container(problem(n=10)[0])
    model = HWFSupportSelector().fit(X, np.zeros(160))
    restored = model.inverse_transform(model.transform(X))
    assert sparse.issparse(restored) and restored.shape == X.shape and restored.nnz == 0
    if "sparse_interface" in get_config():
        for name, kind in [("sparray", sparse.csr_array), ("spmatrix", sparse.csr_matrix)]:
            with config_context(sparse_interface=name):
                assert type(model.inverse_transform(model.transform(X))) is kind
