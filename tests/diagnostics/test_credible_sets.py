import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

import hwf_sklearn as hwf
from hwf_sklearn.inspection import credible_sets

from ..helpers import correlated, fields, fit_quietly, planted, problem, signals, with_noise


@fields
def test_the_sets_hold_the_columns_that_the_fit_has_missed(dtype):
    X, selected, held, sizes = correlated(200, 150, 0.995, dtype=dtype), [], [], []
    for seed in range(3):
        coef = planted(X, 4, seed)
        y = with_noise(abs(X @ coef) ** 2, 0.7, seed)
        model = fit_quietly(hwf.HWFSupportSelector(n_restarts=2), X, y)
        found = credible_sets(model, X, y)
        assert len(found.sets) == model.support_.sum() == len(found.probabilities)
        selected += list(coef[model.support_] != 0)
        held += [coef[columns].any() for columns in found.sets]
        sizes += [len(columns) for columns in found.sets]
    assert not all(selected) and all(held) and np.median(sizes) <= 8


def test_two_equal_columns_share_their_probability():
    X = problem(n=10)[0]
    for noise in (0, 1e-4):
        X[:, 7] = X[:, 2] + noise * X[:, 9]
        y = with_noise((X[:, 2] - X[:, 5]) ** 2)
        with pytest.warns(UserWarning, match="cannot tell them apart"):
            model = hwf.SpartaSupport().fit(X, y)
        found = credible_sets(model, X, y)
        assert sorted(map(sorted, found.sets)) == [[2, 7], [5]]
        assert found.inclusion_probability[[2, 7]].min() > 0.4
        assert max(map(len, credible_sets(model, X, y, coverage=0.3).sets)) == 1


@pytest.mark.parametrize("shared", [False, True])
def test_exact_fits_of_several_targets_are_sure(shared):
    X, coef = problem(n=20)[0], signals(2, 20, 2)
    y = (X @ coef.T + 1) ** 2
    model = hwf.SpartaSupport(always_select=[0], shared_support=shared).fit(X, y)
    found = credible_sets(model, X, y)
    for sets, support in zip(found.sets, model.support_, strict=True):
        assert [list(columns) for columns in sets] == [
            [column] for column in np.flatnonzero(support)
        ]
    np.testing.assert_allclose(found.inclusion_probability, model.support_, atol=0.02)


def test_what_it_cannot_take_is_named():
    X, y, _ = problem()
    with pytest.raises(NotFittedError):
        credible_sets(hwf.SpartaSupport(), X, y)
    with pytest.raises(TypeError, match="credible_sets needs an estimator with refinement"):
        credible_sets(hwf.Sparta(5).fit(X, y), X, y)
    with pytest.raises(ValueError, match="at most 128 columns, got 150"):
        credible_sets(hwf.HWFSupportSelector(150).fit(X, y), X, y)
    model = hwf.SpartaSupport().fit(X, y)
    with pytest.raises(ValueError, match="coverage"):
        credible_sets(model, X, y, coverage=95)
    with pytest.raises(ValueError, match="y has 2 target"):
        credible_sets(model, X, np.c_[y, y])


@fields
def test_a_set_lists_every_group_that_could_take_the_place_of_one(dtype):
    X, labels = problem(240, 30, dtype=dtype)[0], np.r_[np.arange(27) // 3, 9, 10, 10]
    X[:, 21:24] = X[:, 3:6] @ [[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]] + 1e-4 * X[:, 24:27]
    y = with_noise(abs(X[:, [3, 4, 5, 12, 13, 27]] @ [1, -0.7, 0.5, 0.8, 0.6, 1]) ** 2)
    model = fit_quietly(hwf.SpartaSupport(groups=labels, always_select=[29], n_restarts=3), X, y)
    found = credible_sets(model, X, y)
    expected = [[3, 4, 5, 21, 22, 23], [12, 13, 14], [27], [28, 29]]
    assert sorted(map(sorted, found.sets)) == expected and found.probabilities.min() > 0.95
    inclusion = found.inclusion_probability
    assert inclusion[3] == inclusion[5] and 0.3 < inclusion[3] < 0.9 and 0.3 < inclusion[21] < 0.9
