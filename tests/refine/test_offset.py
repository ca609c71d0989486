"""A constant in the field: ``fit_offset`` and ``offset_``."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator
from sklearn.datasets import load_breast_cancer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, PolynomialFeatures, StandardScaler

import hwf_sklearn as hwf
from hwf_sklearn.inspection import bootstrap
from hwf_sklearn.metrics import relative_error

from ..helpers import (
    assert_exact,
    camera,
    correlated,
    fields,
    fit_quietly,
    planted,
    problem,
    refining,
    with_noise,
)


def assert_has_field(model, coef, offset, tol=1e-9):
    """The offset is in the global phase of the coefficients."""
    assert relative_error(np.r_[coef, offset], np.r_[model.coef_, model.offset_]) < tol


@refining
@fields
@pytest.mark.parametrize("size", [0.02, 1, 50])
def test_an_offset_of_any_size_is_found(Estimator, dtype, size):
    X, _, coef = problem(dtype=dtype)
    offset = size * (0.6 - 0.8j if dtype is np.complex128 else -1)
    y = abs(X @ coef + offset) ** 2
    model = Estimator(random_state=0).fit(X, y)
    assert_exact(model, coef)
    assert_has_field(model, coef, offset)
    np.testing.assert_allclose(model.predict(X), y, atol=1e-8 * y.max())
    assert model.residual_ < 1e-9


@pytest.mark.parametrize("step", [StandardScaler(), MinMaxScaler(), PolynomialFeatures()], ids=str)
@pytest.mark.parametrize(
    "X, noise", [(load_breast_cancer().data[:, :12], 0), (problem(500, 20)[0] + 2, 0.05)]
)
def test_a_step_in_front_changes_no_held_out_score(step, X, noise):
    y = with_noise((X @ planted(X)) ** 2, noise)
    last = hwf.HadamardWirtingerFlow()
    plain, *others = (
        fit_quietly(make_pipeline(*steps, last), X[:350], y[:350]).score(X[350:], y[350:])
        for steps in ([], [step], [step, hwf.HWFSupportSelector()])
    )
    assert plain > 0.99 and others == pytest.approx([plain] * 2, abs=1e-9 + 0.01 * noise)


@refining
def test_no_offset_is_kept_where_there_is_none(Estimator):
    X, y, _ = problem(noise=0.1)
    model, without = (Estimator(fit_offset=option).fit(X, y) for option in ("auto", False))
    assert model.offset_ == 0 and without.offset_ == 0
    np.testing.assert_array_equal(model.coef_, without.coef_)
    assert 0 < abs(Estimator(fit_offset=True).fit(X, y).offset_) < 0.02


def test_false_never_fits_one_and_a_failed_fit_keeps_none():
    X, y, coef = problem()
    model = hwf.SpartaSupport(n_restarts=3)
    assert fit_quietly(model, X, y[::-1]).offset_ == 0
    assert fit_quietly(model.set_params(fit_offset=False), X, (X @ coef + 1) ** 2).offset_ == 0


@pytest.mark.parametrize("constant_columns", [np.ones((200, 1)), np.eye(2)[np.arange(200) % 2]])
@pytest.mark.filterwarnings("ignore:Columns 0 and 1 .* up to a constant")
def test_columns_of_x_that_give_the_constant_as_cheaply_come_first(constant_columns):
    X = np.hstack([constant_columns, correlated()])
    coef = np.r_[[2, 3][: constant_columns.shape[1]], planted(correlated())]
    model = hwf.HWFSupportSelector().fit(X, (X @ coef) ** 2)
    assert_exact(model, coef)
    assert model.offset_ == 0


@pytest.mark.parametrize("X", [problem(dtype=complex)[0], correlated(dtype=complex)])
@pytest.mark.parametrize("option", ["real", "positive"])
def test_the_offset_of_a_real_or_positive_signal_has_any_phase(X, option):
    coef = abs(planted(X))
    model = hwf.HadamardWirtingerFlow(**{option: True}).fit(X, abs(X @ coef - 1 - 2j) ** 2)
    assert_exact(model, coef)
    assert model.offset_ == pytest.approx(-1 - 2j)


def test_each_target_has_its_own_beside_its_dark_level():
    X = correlated()
    coef = planted(X)
    coef *= np.sign(coef[abs(coef).argmax()])
    model = hwf.SpartaSupport(fit_intercept=True).fit(X, ((X @ coef)[:, None] + [0, 2]) ** 2 + 3)
    assert model.offset_.tolist() == [0, pytest.approx(2)]
    assert model.intercept_ == pytest.approx([3, 3])


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("offset, noise", [(0.3, 0), (5, 0), (40, 0), (5, 0.02), (200, 0.02)])
def test_light_that_passes_a_modulator_is_told_from_a_dense_signal(wrap, offset, noise):
    X, coef = (
        np.exp(1j * np.angle(problem(256, 32, dtype=complex)[0])),
        problem(1, 32, 32, 1, dtype=complex)[2],
    )
    coef *= 6 / np.linalg.norm(coef)
    y = with_noise(abs(X @ coef + offset) ** 2, noise)
    model = hwf.PhaseRetrieval(random_state=0).fit(wrap(X), y)
    assert relative_error(coef, model.coef_) < 1e-9 + noise
    assert_has_field(model, coef, offset, 1e-9 + noise)


@pytest.mark.parametrize("offset, noise", [(0.2, 0), (1, 0), (0.5, 0.05), (3, 0.05)])
def test_an_instrument_may_have_one(offset, noise):
    X, _, coef = camera()
    model = hwf.AnchoredAMP().fit(X, with_noise(abs(X @ coef + offset) ** 2, noise))
    assert_has_field(model, coef, offset, 1e-9 + noise)


def test_a_guess_and_the_bootstrap_find_it_again():
    X = correlated()
    coef = planted(X)
    y = with_noise((X @ coef + 3) ** 2, 0.01)
    model = hwf.HadamardWirtingerFlow().fit(X, y, coef_init=coef)
    assert model.solver_ == "coef_init"
    assert_has_field(model, coef, 3, 0.01)
    bars = bootstrap(model, X, y, n_resamples=6, random_state=0)
    assert 0 < bars.std.max() < 0.02 and (bars.support_frequency == (coef != 0)).all()


@pytest.mark.parametrize(
    "model, words",
    [
        (hwf.SpartaSupport(fit_offset="yes"), "'auto', True or False"),
        (hwf.SpartaSupport(fit_offset=True, refine=False), "fit_offset=True needs refine=True"),
        (hwf.PhaseRetrieval("smooth", fit_offset=True), "needs the sparse or the dense prior"),
    ],
)
def test_what_cannot_fit_one_says_so(model, words):
    with pytest.raises(ValueError, match=words):
        model.fit(*problem()[:2])


def test_the_published_method_has_none():
    X, _, coef = problem()
    model = hwf.SpartaSupport(5, refine=False, n_restarts=2, max_iter=30)
    assert fit_quietly(model, X, (X @ coef + 0.3) ** 2).offset_ == 0
