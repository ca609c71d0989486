"""A verdict depends on no column's unit or mean, and says what y leaves open of the columns."""

from unittest.mock import Mock

import numpy as np
import pytest
from scipy import linalg, sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import scale

import hwf_sklearn as hwf
from hwf_sklearn.inspection import bootstrap, credible_sets

from ..helpers import fit_quietly, problem, with_noise

noises = pytest.mark.parametrize("noise", [0, 0.03])


@noises
@pytest.mark.parametrize(
    "mean, storage",
    [(30, np.float32), (1e5, np.float32), (1e7, np.float64), (1e6, sparse.csr_array)],
)
def test_no_mean_or_unit_of_a_column_changes_the_fit(mean, storage, noise):
    X, y, coef = problem(300, 20, 3, signal="flat")
    y = with_noise(y, noise)
    moved = X.copy()
    moved[:, [coef.argmax(), abs(coef).argmin()]] += mean
    moved = storage(moved * 10.0 ** np.resize([-5, 0, 4], 20))
    plain, model = (hwf.HWFSupportSelector().fit(table, y) for table in (X, moved))
    np.testing.assert_array_equal(model.support_, coef != 0)
    assert model.score(moved, y) > plain.score(X, y) - 1e-3
    assert model.error_ < 2 * plain.error_ + 1e-3 and model.coef_.dtype == moved.dtype


def test_what_follows_a_fit_heeds_the_mean_of_a_date():
    X, y, coef = problem(300, 20, 3, signal="flat", noise=0.03)
    X[:, coef.argmax()] += 1e6
    model, path = hwf.HWFSupportSelector().fit(X, y), hwf.sparsity_path(X, y)
    np.testing.assert_allclose(
        (X @ path.coefs[:, 2] + path.offsets[2]) ** 2, model.predict(X), atol=0.02
    )
    assert np.array_equal(credible_sets(model, X, y).sets, np.argwhere(coef))
    assert 0 < bootstrap(model, X, y, n_resamples=4, random_state=0).std.max() < 0.01


def test_columns_with_a_large_mean_need_no_offset_if_y_has_none():
    X, _, coef = problem(300, 20, 3, signal="flat")
    model = hwf.SpartaSupport().fit(X + 1e4, ((X + 1e4) @ coef) ** 2)
    assert model.offset_ == 0 and (model.support_ == (coef != 0)).all()


def test_the_unit_of_a_forced_column_changes_no_error():
    X, y, coef = problem(300, 50, 4, noise=0.05)
    forced = abs(coef).argmin()
    errors = [
        hwf.HadamardWirtingerFlow(always_select=[forced])
        .fit(X * np.where(np.arange(50) == forced, unit, 1), y)
        .error_
        for unit in (1, 1e-5)
    ]
    assert errors[0] == pytest.approx(errors[1], rel=1e-3)


def levels_of_one_factor(rng):
    X = np.c_[np.eye(6)[rng.integers(6, size=300)], rng.normal(size=(300, 14))]
    return X, X[:, :3] @ [1, -1.5, 0.8]


def two_blocks(rng):
    X = rng.normal(size=(300, 40)) * np.kron(np.eye(2), np.ones((150, 20)))
    return X, X[:, [1, 5, 9, 22, 30]] @ [1, -1, 0.7, 1.2, 0.9]


@noises
@pytest.mark.parametrize("recode", [np.asarray, scale, np.float32])
@pytest.mark.parametrize("table", [levels_of_one_factor, two_blocks])
def test_parts_that_share_no_row_are_named(table, recode, noise):
    X, field = table(np.random.default_rng(0))
    with pytest.warns(ConvergenceWarning, match="parts that share no row"):
        model = hwf.HadamardWirtingerFlow(n_restarts=8).fit(recode(X), with_noise(field**2, noise))
    assert model.error_ > 0.25 and model.score(recode(X), field**2) > 0.95


@pytest.mark.parametrize("recode", [np.asarray, scale, np.float32])
@pytest.mark.parametrize("link", [abs, lambda field: np.exp(-(field**2))], ids=["modulus", "peak"])
@pytest.mark.filterwarnings("ignore:.*read as amplitude values")
def test_parts_are_named_under_a_link(link, recode):
    X, field = two_blocks(np.random.default_rng(0))
    with pytest.warns(ConvergenceWarning, match="parts that share no row"):
        model = hwf.HWFSupportSelector(n_restarts=2).fit(recode(X), with_noise(link(field), 0.03))
    assert model.link_ is not None and model.error_ > 0.25
    np.testing.assert_array_equal(model.get_support(indices=True), [1, 5, 9, 22, 30])


def test_a_line_in_columns_that_share_no_row_has_no_free_signs():
    converged = []
    for seed in range(3):
        X, field = two_blocks(np.random.default_rng(seed))
        model = fit_quietly(hwf.HWFSupportSelector(n_restarts=2), X, with_noise(field, 0.03))
        assert abs(np.corrcoef(model.predict_field(X), field)[0, 1]) > 0.999
        converged.append(model.converged_)
    assert all(converged)


def test_the_parts_of_a_tall_centred_table_are_named():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40_000, 6)) * np.eye(2)[rng.integers(2, size=40_000)].repeat(3, axis=1)
    y = with_noise((X @ [1, -1, 0, 0.7, 1.2, 0]) ** 2, 0.03)
    with pytest.warns(ConvergenceWarning, match="parts that share no row"):
        hwf.HWFSupportSelector(random_state=0).fit(scale(X), y)


def test_dense_targets_share_one_search_for_parts(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(160, 16)).astype(complex)
    y = with_noise(abs(X @ (rng.normal(size=(16, 30, 2)) @ [1, 1j])) ** 2, 0.01)
    factorise = Mock(wraps=linalg.qr)
    monkeypatch.setattr(linalg, "qr", factorise)
    hwf.PhaseRetrieval("dense", random_state=0).fit(X, y)
    assert sum("pivoting" in call.kwargs for call in factorise.call_args_list) in (1, 2, 3)


def test_a_small_part_counts_in_the_error_and_is_named():
    X, _ = two_blocks(np.random.default_rng(0))
    y = (X[:, [1, 5, 22]] @ [1, -1, 0.1]) ** 2
    with pytest.warns(UserWarning, match="Only small coefficients are in doubt"):
        model = hwf.SpartaSupport().fit(X, y)
    assert model.converged_ and 0.1 < model.error_ < 0.2


def test_a_column_that_is_in_every_row_joins_the_parts():
    X, field = levels_of_one_factor(np.random.default_rng(0))
    assert hwf.SpartaSupport().fit(X, (field + X[:, 10]) ** 2).error_ < 1e-9


def alleles(rng):
    """Columns 10 and 41 count the two alleles of one variant."""
    X = rng.binomial(2, rng.uniform(0.2, 0.5, 60), (400, 60)).astype(float)
    X[:, 41] = 2 - X[:, 10]
    return X, X[:, 41] - 0.8 * X[:, 25] + 0.7 * X[:, 3]


@noises
@pytest.mark.parametrize("offset", [0, -0.4])
@pytest.mark.parametrize("recode", [np.asarray, scale, np.float32])
def test_a_twin_up_to_a_constant_is_named_and_shares_its_set(recode, offset, noise):
    X, field = alleles(np.random.default_rng(0))
    X, y = recode(X), with_noise((field + offset) ** 2, noise)
    with pytest.warns(UserWarning, match="Columns 10 and 41 of X .* cannot tell them apart"):
        model = hwf.HWFSupportSelector().fit(X, y)
    assert model.converged_ and [10, 41] in map(sorted, credible_sets(model, X, y).sets)


def test_without_an_offset_there_is_no_twin(recwarn):
    X, field = alleles(np.random.default_rng(0))
    model = hwf.HWFSupportSelector(fit_offset=False).fit(X, field**2)
    assert model.get_support(indices=True).tolist() == [3, 25, 41] and not recwarn


def test_a_forced_column_is_the_first_of_its_multiples():
    X = problem(200, 30)[0]
    X[:, 20] = 1000 * X[:, 4]
    y = with_noise((X[:, 4] - 0.7 * X[:, 9]) ** 2)
    with pytest.warns(UserWarning, match="Columns 4 and 20"):
        model = hwf.HWFSupportSelector(2, always_select=[20]).fit(X, y)
    assert model.get_support(indices=True).tolist() == [9, 20]


def test_a_negative_multiple_is_no_duplicate_for_a_positive_signal():
    X = problem(200, 30)[0]
    X[:, 20] = -X[:, 4]
    model = fit_quietly(hwf.SpartaSupport(positive=True), X, (X[:, [9, 20, 25]].sum(axis=1)) ** 2)
    assert model.get_support(indices=True).tolist() == [9, 20, 25]
