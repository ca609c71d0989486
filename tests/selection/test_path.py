import numpy as np
import pandas as pd
import pytest
from scipy.sparse.linalg import aslinearoperator
from sklearn.exceptions import ConvergenceWarning

from hwf_sklearn import HWFSupportSelector, sparsity_path
from hwf_sklearn.metrics import relative_error

from ..helpers import (
    correlated,
    fields,
    fit_quietly,
    planted,
    problem,
    shuffled,
    signals,
    with_noise,
)


@fields
@pytest.mark.parametrize("storage", [np.asarray, aslinearoperator])
def test_an_exact_fit_ends_the_path(dtype, storage):
    X, y, coef = problem(dtype=dtype)
    path = sparsity_path(storage(X), y, max_nonzero_coefs=8)
    assert np.count_nonzero(path.coefs, axis=0).tolist() == [1, 2, 3, 4, 5, 5, 5, 5]
    assert relative_error(coef, path.coefs[:, 4]) < 1e-9 and path.criteria.argmin() == 4
    assert (np.diff(path.losses[:5]) < 0).all() and not path.offsets.any()
    errors = (abs(X @ path.coefs) - np.sqrt(y)[:, None]) ** 2
    np.testing.assert_allclose(path.losses, errors.mean(axis=0) / y.mean(), rtol=0.05, atol=1e-20)


@fields
def test_each_size_on_a_noisy_table_is_about_as_good_as_a_fit_of_that_size(dtype):
    X = correlated(n=60, rho=0.9, dtype=dtype)
    y = with_noise(abs(X @ planted(X)) ** 2)
    path = sparsity_path(X, y)
    assert np.count_nonzero(path.coefs, axis=0).tolist() == list(range(1, 10))
    assert (np.diff(path.losses) < 0).all() and path.criteria.argmin() == 3
    np.testing.assert_allclose(path.coefs[:, 3], HWFSupportSelector().fit(X, y).coef_, atol=1e-3)
    for size in (1, 2, 3, 6):
        predicted = abs(X @ path.coefs[:, size - 1]) ** 2
        other = fit_quietly(
            HWFSupportSelector(size, fit_offset=False, fit_link=False), X, y
        ).predict(X)
        assert np.mean((predicted - y) ** 2) < 1.1 * np.mean((other - y) ** 2)


def test_an_offset_is_in_every_size_and_in_the_phase_of_the_coefficients():
    X, _, coef = problem(dtype=complex)
    amplitudes = abs(X @ coef + 0.5j)
    path = sparsity_path(pd.DataFrame(X).add_prefix("c"), amplitudes, measurement="amplitude")
    np.testing.assert_allclose(abs(X @ path.coefs[:, 4] + path.offsets[4]), amplitudes)
    assert path.offsets.all() and path.feature_names[7] == "c7"


def test_several_targets_get_an_axis_as_in_orthogonal_mp():
    X, coef = problem()[0], signals(3)
    coef[1] = 0
    path = sparsity_path(X, (X @ coef.T) ** 2, max_nonzero_coefs=6, n_jobs=2)
    assert path.coefs.shape == (200, 3, 6) and path.losses.shape == path.offsets.shape == (3, 6)
    np.testing.assert_allclose(abs(path.coefs[:, :, 4]).T, abs(coef), atol=1e-9)


def test_weights_and_positivity_hold_at_every_size():
    X, _, coef = problem(240, signal="flat")
    y, spoilt = with_noise((X @ abs(coef)) ** 2, 0.01), np.arange(240) < 60
    y[spoilt] = shuffled(y[spoilt])
    path = sparsity_path(X, y, sample_weight=np.where(spoilt, 1e-6, 1), positive=True)
    assert path.coefs.min() == 0 and relative_error(abs(coef), path.coefs[:, -1]) < 0.01


def test_a_failed_fit_warns_and_still_gives_a_path():
    X, y, _ = problem(40, 30)
    with pytest.warns(ConvergenceWarning):
        path = sparsity_path(X, shuffled(y), max_nonzero_coefs=30, n_restarts=1)
    assert np.isfinite(path.coefs).all() and (np.diff(path.losses) <= 0).all()


@pytest.mark.parametrize("size", [0, 201, 2.5])
def test_a_bad_size_is_named(size):
    with pytest.raises((ValueError, TypeError), match="max_nonzero_coefs"):
        sparsity_path(*problem()[:2], max_nonzero_coefs=size)


@fields
@pytest.mark.parametrize("noise", [0, 0.03])
def test_a_size_counts_groups_and_the_forced_ones(dtype, noise):
    X, labels = problem(240, 60, dtype=dtype)[0], np.arange(60) // 3
    coef = (labels == 4) * 1.0 - (labels == 9) * 0.6 + (labels == 15) * 0.3
    y = with_noise(abs(X @ coef) ** 2, noise)
    path = sparsity_path(X, y, groups=labels, always_select=[0, 3], max_nonzero_coefs=7)
    used = [set(labels[abs(row) > 1e-9]) - {0, 1} for row in path.coefs.T]
    assert used[:5] == [set(), set(), {4}, {4, 9}, {4, 9, 15}] and path.criteria.argmin() == 4
    assert relative_error(coef, path.coefs[:, 4]) < 1e-9 + noise
    assert not noise or np.count_nonzero(path.coefs, axis=0).tolist() == [6, 6, 9, 12, 15, 18, 21]
    with pytest.raises(ValueError, match="fewer than the 2 groups of always_select"):
        sparsity_path(X, y, groups=labels, always_select=[0, 3], max_nonzero_coefs=1)


def test_dependent_groups_get_the_selectors_coefficients():
    rng = np.random.default_rng(0)
    X = np.hstack(
        [*(np.eye(3)[rng.integers(3, size=300)] for _ in range(4)), problem(300, 2, 1)[0]]
    )
    labels = np.r_[np.arange(12) // 3, 4, 5]
    y = with_noise((X @ np.r_[1, -1, 0.3, 0, 0.8, -0.5, np.zeros(6), 1, 0]) ** 2, 0.02)
    path, model = sparsity_path(X, y, groups=labels), HWFSupportSelector(groups=labels).fit(X, y)
    assert path.criteria.argmin() == 2 and path.coefs.shape == (14, 6)
    np.testing.assert_allclose(path.coefs[:, 2], model.coef_, atol=2e-3)


def test_a_dark_level_is_in_every_size():
    X, y, coef = problem(240, 60, 3, signal="flat", noise=0.02)
    path = sparsity_path(X, y + 4, fit_intercept=True)
    assert path.criteria.argmin() == 2 and relative_error(coef, path.coefs[:, 2]) < 0.01
    np.testing.assert_allclose(path.intercepts, 4, atol=0.02)
