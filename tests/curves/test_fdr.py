"""``fdr`` also keeps the columns that are related to y on their own, and holds its rate."""

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.signal import lfilter
from scipy.sparse.linalg import aslinearoperator
from sklearn.exceptions import ConvergenceWarning

from hwf_sklearn.inspection import credible_sets
from hwf_sklearn.tuning import param_grid

from ..helpers import fit_quietly
from .targets import Selector, columns

RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(400, 30)), RNG.normal(size=400)
X[:, 5:8] += X[:, [0, 0, 1]] * [1, -1, 2]  # These rise, fall and bend with y, but add nothing.
Y = X[:, 0] + X[:, 1] ** 2 + 0.3 * NOISE
RELATED = [0, 1, 5, 6, 7]


def pvalues(X, y, sample_weight=None):
    model = Selector(fdr=0.05, max_fields=1)
    return fit_quietly(model, X, y, sample_weight=sample_weight).pvalues_


@pytest.mark.parametrize("convert", [np.asarray, np.exp, sparse.csr_array])
def test_related_columns_join_the_support_and_leave_the_model_alone(convert):
    table = convert(X)
    plain, model = Selector().fit(table, Y), Selector(fdr=0.01).fit(table, Y)
    assert columns(plain) == [0, 1] and columns(model) == RELATED
    assert np.flatnonzero(stats.false_discovery_control(model.pvalues_) < 0.01).tolist() == RELATED
    np.testing.assert_array_equal(model.predict(table), plain.predict(table))
    assert len(credible_sets(model, table, Y).sets) == 5
    assert not hasattr(model.set_params(fdr=None).fit(table, Y), "pvalues_")


@pytest.mark.parametrize(
    "y, options, expected",
    [
        (X[:, 0] ** 2, {}, [0, 5, 6]),
        (X[:, 0] ** 2 + 0.1 * NOISE, {"fit_link": False, "fit_offset": False}, [0, 5, 6]),
        (np.c_[X[:, 0], X[:, 1]] + 0.3 * NOISE[:, None], {}, RELATED),
        (np.array(list("abc"))[np.argmax([X[:, 0], X[:, 1], 0 * Y], axis=0)], {}, RELATED),
        (Y, {"groups": np.arange(30) // 2}, [0, 1, 4, 5, 6, 7]),
        (np.ma.masked_where(X[:, 9] > 1, Y), {}, RELATED),
    ],
    ids=["square", "no link", "targets", "classes", "groups", "masked"],
)
def test_it_works_beside_the_other_options(y, options, expected):
    model = fit_quietly(Selector(fdr=0.002, **options), X, y)
    assert columns(model) == expected and model.pvalues_.shape == (30,)


def test_a_complex_column_is_related_by_either_part():
    table = X[:, 10:] + 1j * X[:, :20]
    assert np.flatnonzero(pvalues(table, Y) < 1e-3).tolist() == RELATED


def test_the_pvalues_of_unrelated_columns_are_about_uniform():
    found = pvalues(RNG.normal(size=(400, 400)), NOISE)
    assert 0.03 < np.mean(found < 0.05) < 0.07 and 0.45 < found.mean() < 0.57


@pytest.mark.parametrize("weights", [None, np.exp(2 * X[:, 9])], ids=["even", "weighted"])
@pytest.mark.parametrize("y", [np.exp(3 * NOISE), NOISE > 1.8], ids=["heavy tail", "rare label"])
def test_no_few_rows_make_a_discovery(y, weights):
    rng = np.random.default_rng(1)
    shape = (400, 150)
    kinds = [rng.lognormal(0, 3, shape), rng.random(shape) < 0.01, rng.poisson(0.3, shape)]
    found = pvalues(np.hstack([*kinds, np.ones((400, 1))]), y, weights)
    assert np.mean(found < 0.05) < 0.07 and found.min() > 1e-4 and found[-1] == 1


@pytest.mark.parametrize("noise_depends", [True, False])
@pytest.mark.parametrize("rows", ["series", "visits"])
def test_dependent_rows_make_few_discoveries(rows, noise_depends):
    rng, found = np.random.default_rng(0), []
    for _ in range(3):
        table = rng.normal(size=(480, 31))
        if rows == "series":
            table = rng.permutation(lfilter([0.4], [1, -0.92], table, axis=0))
        else:
            table = table[:60].repeat(8, axis=0) + 0.25 * table
        noise = table[:, 0] if noise_depends else rng.normal(size=480)
        found.append(pvalues(table[:, 1:], 2 * table[:, 1] + noise))
    assert np.max(found, axis=0)[0] < 1e-3 and np.mean(np.array(found)[:, 1:] < 0.02) < 0.04


def test_a_large_sparse_table_tests_its_likeliest_columns(monkeypatch):
    monkeypatch.setattr("hwf_sklearn._curves.association._MOST_SPARSE_ENTRIES", 400 * 8)
    found = pvalues(sparse.csr_array(X), Y)
    assert np.flatnonzero(found < 1e-3).tolist() == RELATED and np.sum(found == 1) == 22


def test_many_weak_columns_are_kept_where_no_model_is_found():
    rng = np.random.default_rng(0)
    common = rng.normal(size=200)
    table = np.c_[common[:, None] + 0.3 * rng.normal(size=(200, 150)), rng.normal(size=(200, 50))]
    with pytest.warns(ConvergenceWarning, match="related to y on their own"):
        model = Selector(fdr=0.1).fit(table, 0.19 * common + NOISE[:200])
    assert model.support_[:150].sum() > 30


@pytest.mark.parametrize(
    "options, table, message",
    [
        ({"fdr": 0.05, "n_nonzero_coefs": 3}, X, "fdr and n_nonzero_coefs"),
        ({"fdr": 0.05, "refine": False}, X, "fdr needs refine=True"),
        ({"fdr": 0.05}, aslinearoperator(X), "fdr needs a stored X"),
        ({"fdr": 5}, X, "'fdr' parameter"),
        ({"fdr": True}, X, "'fdr' parameter"),
    ],
)
def test_what_cannot_work_is_refused(options, table, message):
    with pytest.raises(ValueError, match=message):
        Selector(**options).fit(table, Y)


def test_the_grid_of_such_a_selector_has_no_size():
    assert list(param_grid(Selector(fdr=0.05), X)) == ["fdr"]
