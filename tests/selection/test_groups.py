"""Groups, forced columns, and a support that several targets share."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.compose import make_column_transformer
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import hwf_sklearn as hwf
from hwf_sklearn.inspection import bootstrap
from hwf_sklearn.metrics import relative_error

from ..helpers import SPARSE, assert_exact, correlated, fields, fit_quietly, problem, with_noise

papers = pytest.mark.parametrize("Estimator", SPARSE[:3])
LABELS = np.arange(200) // 5


def grouped(m=120, dtype=float):
    X = problem(m, dtype=dtype)[0]
    coef = np.isin(LABELS, [3, 17, 30]) * np.random.default_rng(0).choice([-1.0, 1.0], 200)
    return X, abs(X @ coef) ** 2, coef


def shared(m, n, k, count, dtype=float):
    X, _, first = problem(m, n, k, dtype=dtype)
    coef = problem(count, n, 1, 1, dtype=dtype)[0] * (first != 0)
    return X, abs(X @ coef.T) ** 2, coef


@papers
def test_groups_of_equal_entries_need_few_rows(Estimator):
    X, labels = problem(150, 1000)[0], np.arange(1000) % 200
    coef = 1.0 * np.isin(labels, [5, 50, 120, 199])
    assert_exact(Estimator(groups=labels).fit(X, (X @ coef) ** 2), coef)


@papers
def test_a_shared_support_needs_few_rows(Estimator):
    X, y, coef = shared(70, 1000, 15, 8)
    assert_exact(Estimator(shared_support=True).fit(X, y), coef)


@pytest.mark.parametrize("options", [{}, {"real": True}])
def test_groups_behind_a_complex_x(options):
    X, y, coef = grouped(160, complex)
    assert_exact(hwf.SpartaSupport(groups=LABELS, **options).fit(X, y), coef)


@fields
def test_a_noisy_shared_support_is_whole_for_every_target(dtype):
    X, y, coef = shared(120, 100, 5, 20, dtype)
    y = with_noise(y, 0.01)
    y[:, 0] = 0
    model = hwf.HWFSupportSelector(shared_support=True).fit(X, y)
    assert (model.support_ == (coef != 0)).all() and not model.coef_[0].any()
    assert relative_error(coef, model.coef_)[1:].max() < 0.1


@pytest.mark.parametrize("storage", [np.float32, sparse.csr_array])
def test_a_group_stays_whole_where_an_entry_is_zero(storage):
    X, _, coef = grouped()
    coef[15] = 0
    model = hwf.HadamardWirtingerFlow(groups=LABELS).fit(storage(X), (X @ coef) ** 2)
    assert (model.support_ == np.isin(LABELS, [3, 17, 30])).all() and model.coef_[15] == 0


def survey(rows=300):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {name: rng.choice(list("pqrst")[: 2 + i], rows) for i, name in enumerate("abcd")}
    )
    frame["e"] = rng.normal(size=rows)
    field = frame.b.map({"p": 1, "q": -1, "r": 0.3}) + 0.7 * (frame.d == "s") + frame.e
    encoder = make_column_transformer(
        (OneHotEncoder(sparse_output=False), list("abcd")),
        remainder="passthrough",
        verbose_feature_names_out=False,
    )
    return frame, field**2, encoder.set_output(transform="pandas")


@pytest.mark.parametrize("noise, steps", [(0, []), (0.03, []), (0.03, [StandardScaler()])])
def test_one_hot_columns_are_selected_by_their_feature(noise, steps):
    frame, y, encoder = survey()
    names = encoder.fit(frame).get_feature_names_out()
    selector = hwf.HWFSupportSelector(groups=[name[0] for name in names])
    pipeline = make_pipeline(encoder, *steps, selector).set_output(transform="pandas")
    pipeline.fit(frame, with_noise(y, noise))
    assert list(pipeline.transform(frame)) == [name for name in names if name[0] in "bde"]
    assert pipeline.score(frame, y) > 0.999 and (selector.offset_ != 0) == bool(steps)


def test_the_signs_of_a_single_feature_are_not_claimed():
    frame, _, encoder = survey()
    X, y = encoder.fit_transform(frame), frame.b.map({"p": 1.0, "q": 2.0, "r": 3.0})
    with pytest.warns(ConvergenceWarning, match="cannot tell them apart"):
        model = hwf.SpartaSupport(groups=[name[0] for name in X], n_restarts=3).fit(X, y)
    np.testing.assert_allclose(model.predict(X), y)


def test_two_equal_groups_are_named():
    X, y, _ = grouped()
    X[:, :5] = X[:, 15:20]
    with pytest.warns(ConvergenceWarning, match="Columns 0, 1, 2, 3, 4, 15, .* so alike"):
        hwf.SpartaSupport(groups=LABELS, n_restarts=3).fit(X, y)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_n_nonzero_coefs_counts_groups(noise):
    X, y, coef = grouped()
    y = with_noise(y, noise)
    wide = hwf.HWFSupportSelector(4, groups=LABELS).fit(X, y).support_
    assert wide.sum() == 20 and len(set(LABELS[wide])) == 4 and wide[coef != 0].all()
    assert hwf.SpartaSupport(4, groups=LABELS).fit(X, y).support_.sum() == 15
    with pytest.warns(ConvergenceWarning, match="n_nonzero_coefs"):
        cut = hwf.HadamardWirtingerFlow(n_nonzero_coefs=2, groups=LABELS).fit(X, y).support_
    assert cut.sum() == 10 and coef[cut].all()


@papers
@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("columns", [[1, -1], ["c199", "c1"], np.isin(range(200), [1, 199])])
def test_forced_columns_by_index_name_or_mask(Estimator, noise, columns):
    X, y, coef = problem(signal="flat", noise=noise)
    model = Estimator(always_select=columns).fit(pd.DataFrame(X).add_prefix("c"), y)
    assert list(model.get_support(indices=True)) == sorted([1, 199, *np.flatnonzero(coef)])
    assert relative_error(coef, model.coef_) < 1e-9 + noise
    assert model.coef_[[1, 199]].all() == bool(noise)


def test_a_forced_column_replaces_its_stand_in():
    X = correlated(n=30)
    X[:, 4] = X[:, 3] + 1e-3 * X[:, 25]
    y = with_noise((X[:, 3] + X[:, 15]) ** 2)
    for column in (3, 4):
        model = fit_quietly(hwf.HWFSupportSelector(always_select=[column]), X, y)
        assert list(model.get_support(indices=True)) == [column, 15]


def test_a_forced_column_brings_its_group_and_counts():
    X, y, coef = grouped()
    model = hwf.HWFSupportSelector(4, groups=LABELS, always_select=7).fit(X, y)
    assert (model.support_ == ((coef != 0) | (LABELS == 1))).all()


def test_results_do_not_depend_on_n_jobs():
    X, y, _ = shared(60, 60, 4, 3)
    for options in ({"shared_support": True}, {"groups": np.arange(60) // 2}):
        serial, parallel = (
            fit_quietly(
                hwf.SpartaSupport(n_restarts=2, n_jobs=jobs, **options), X, with_noise(y)
            ).coef_
            for jobs in (1, 2)
        )
        np.testing.assert_array_equal(serial, parallel)


def test_resamples_and_warm_starts_keep_the_groups():
    X, y, coef = grouped()
    model = hwf.SpartaSupport(groups=LABELS, warm_start=True).fit(X, y := with_noise(y, 0.02))
    frequency = bootstrap(model, X, y, n_resamples=3, random_state=0).support_frequency
    np.testing.assert_array_equal(frequency, coef != 0)
    assert (model.fit(X, y).support_ == (coef != 0)).all() and model.solver_ == "coef_init"


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"groups": LABELS[1:]}, "groups needs one label for each of the 200 columns"),
        ({"groups": np.where(LABELS == 2, np.nan, LABELS)}, "no label for column 10"),
        ({"always_select": [200]}, "index 200, but X has 200 columns"),
        ({"always_select": ["dose"]}, "'dose', but X has no feature names"),
        ({"always_select": [True, False]}, "mask of 2 values"),
        ({"always_select": [1.5]}, "indices, names or a boolean mask"),
        ({"always_select": [1, 2], "n_nonzero_coefs": 1}, "fewer than the 2 columns"),
        ({"groups": LABELS, "refine": False}, "groups needs refine=True"),
        ({"shared_support": "yes"}, "shared_support.*True or False"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        hwf.HWFSupportSelector(**options).fit(*problem()[:2])


def test_what_x_and_y_rule_out_is_named():
    X, y, _ = shared(20, 6, 2, 2)
    with pytest.raises(ValueError, match="'dose', which X does not have"):
        hwf.SpartaSupport(always_select=["dose"]).fit(pd.DataFrame(X).add_prefix("c"), y)
    with pytest.raises(ValueError, match="shared_support=True needs a stored X"):
        hwf.SpartaSupport(shared_support=True).fit(aslinearoperator(X), y)
    with pytest.raises(ValueError, match="the same rows of y masked"):
        hwf.SpartaSupport(shared_support=True).fit(X, np.ma.array(y, mask=np.eye(20, 2)))


@given(st.integers(0, 10**6))
@settings(max_examples=12)
def test_any_small_problem_gets_a_support_of_the_right_form(seed):
    rng = np.random.default_rng(seed)
    m, n, is_shared, positive = (
        rng.choice([1, 4, 30]),
        rng.choice([1, 3, 12]),
        *(rng.random(2) < 0.4),
    )
    X, y = rng.normal(size=(m, n)) * (rng.random(n) < 0.8), rng.exponential(size=(m, 2))
    labels, forced = rng.integers(0, 4, n), rng.integers(n)
    size = rng.integers(len(set(labels))) + 1
    model = hwf.HWFSupportSelector(
        size,
        groups=labels,
        always_select=[forced],
        shared_support=is_shared,
        positive=positive,
        n_restarts=1,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model.fit(X, y * (rng.random(2) < 0.8))
    for support, coef in zip(model.support_, model.coef_, strict=True):
        assert (np.isin(labels, labels[support]) == support).all() and support[forced]
        assert len(set(labels[support])) == size and not coef[~support].any()
    assert not is_shared or (model.support_[0] == model.support_[1]).all()
    assert np.isfinite(model.coef_).all() and (not positive or model.coef_.min() >= 0)


@pytest.mark.parametrize(
    "groups",
    [
        *([0, missing, 1] for missing in (None, np.nan, pd.NA, pd.NaT, np.datetime64("NaT", "s"))),
        pd.to_datetime(["2020-01-01", None, "2021-01-01"]),
        np.ma.masked_equal([0, 5, 1], 5),
    ],
)
def test_a_missing_label_is_named(groups):
    with pytest.raises(ValueError, match="no label for column 1"):
        hwf.HWFSupportSelector(groups=groups).fit(*problem(n=3, k=1)[:2])


@papers
@pytest.mark.parametrize("options", [{}, {"n_nonzero_coefs": 6}])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_groups_of_one_and_nothing_forced_are_the_defaults(Estimator, options, noise):
    X = correlated(n=40, rho=0.7)
    y = with_noise((X[:, [3, 20, 31]] @ [1, -0.7, 0.5]) ** 2, noise)
    trivial = {"groups": np.arange(40)[::-1], "always_select": [], "shared_support": True}
    plain, same = (Estimator(**options, **given).fit(X, y) for given in ({}, trivial))
    for name in ("coef_", "support_", "error_", "solver_"):
        np.testing.assert_array_equal(getattr(same, name), getattr(plain, name))


def test_more_forced_columns_than_a_beam_takes_are_all_fitted():
    X, _, coef = problem(900, 200, signal="flat")
    coef[:140] += 0.02
    y = with_noise((X @ coef) ** 2, 0.01)
    model = hwf.SpartaSupport(always_select=range(140)).fit(X, y)
    assert ((model.coef_ != 0) == (coef != 0)).all() and relative_error(coef, model.coef_) < 0.02


@pytest.mark.parametrize("options", [{"groups": np.arange(60) // 3}, {"shared_support": True}])
def test_noise_is_not_converged(options):
    X, y, _ = shared(120, 60, 4, 3)
    model = fit_quietly(hwf.SpartaSupport(n_restarts=3, **options), X, y[::-1])
    assert not model.converged_.any() and np.isfinite(model.coef_).all()
