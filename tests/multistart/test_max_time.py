"""A bounded fit. The clock is simulated: it moves by a second with each product, or each look."""

import itertools
import re
from types import SimpleNamespace

import numpy as np
import pytest
from joblib import parallel_config
from scipy.sparse.linalg import LinearOperator
from sklearn.exceptions import ConvergenceWarning

import hwf_sklearn as hwf
from hwf_sklearn.metrics import relative_error
from hwf_sklearn.sensing import Fourier

from ..helpers import (
    REFINING,
    assert_exact,
    camera,
    fit_quietly,
    problem,
    refining,
    shuffled,
    signals,
)

timed_out = lambda: pytest.warns(ConvergenceWarning, match=r"time ran out \(max_time=")  # noqa: E731


@pytest.fixture
def clock(monkeypatch):
    state = SimpleNamespace(products=0)
    state.time = lambda: float(state.products)
    monkeypatch.setattr("hwf_sklearn._runtime.monitor.time", state)
    return state


def slow(X, clock):
    def counted(product):
        def apply(vector):
            clock.products += 1
            return product(vector)

        return apply

    back = X.rmatvec if hasattr(X, "rmatvec") else X.conj().T.dot
    operator = LinearOperator(X.shape, counted(X.dot), counted(back), dtype=X.dtype)
    operator.dims = getattr(X, "dims", None)
    return operator


@refining
@pytest.mark.parametrize("limit", [100, 300, 1000])
def test_a_failing_fit_ends_at_the_limit(Estimator, limit, clock):
    X, y, _ = camera()
    with timed_out():
        model = Estimator(max_time=limit, random_state=0).fit(slow(X, clock), shuffled(y))
    assert 0.8 * limit < clock.products < 1.2 * limit
    assert not model.converged_ and model.residual_ <= 1


def test_the_best_estimate_so_far_is_given_and_a_fit_can_go_on_from_it(clock):
    X, y, coef = camera(k=30)
    errors, model = [], hwf.AnchoredAMP()
    for limit in range(20, 400, 10):
        clock.products = 0
        if fit_quietly(model.set_params(max_time=limit), slow(X, clock), y).converged_:
            break
        errors.append(relative_error(coef, model.coef_))
        guess = model.coef_
    assert errors[0] == 1 and errors[-1] < 1e-3 and model.converged_
    assert_exact(hwf.AnchoredAMP().fit(X, y, guess), coef)


def noisy(X, coef):
    y = abs(X @ coef.T) ** 2
    return y + 0.03 * y.mean() * np.random.default_rng(0).normal(size=y.shape)


def interruptible():
    tall = problem(160, 40, dtype=complex)[0]
    yield hwf.PhaseRetrieval(), tall, noisy(tall, signals(9, 40, 40, dtype=complex))
    yield hwf.PhaseRetrieval(), camera()[0], noisy(*camera()[::2])
    yield (
        hwf.PhaseRetrieval(positive=True),
        Fourier(16, 32),
        noisy(Fourier(16, 32), np.eye(16)[3] + 0.1),
    )
    yield hwf.HWFSupportSelector(4), problem()[0], noisy(problem()[0], signals(3))
    yield hwf.AnchoredAMP(fit_intercept=True), problem(60)[0], shuffled(problem(60)[1])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("model, X, y", list(interruptible()))
def test_a_fit_may_be_cut_at_any_moment(model, X, y, monkeypatch):
    residuals = []
    for limit in np.geomspace(1, 1500, 12):
        looks = itertools.count()
        monkeypatch.setattr(
            "hwf_sklearn._runtime.monitor.time", SimpleNamespace(time=looks.__next__)
        )
        model.set_params(max_time=limit, random_state=0).fit(X, y)
        assert np.isfinite(model.coef_).all() and np.max(model.residual_) < 1.01
        is_trusted = model.converged_ & (np.array(model.error_) < 0.2)  # A size may have cut it.
        assert np.all((model.residual_ < 0.2) | ~is_trusted)
        assert not np.isnan(model.error_).any()
        residuals.append(np.mean(model.residual_))
    assert residuals[0] > 0.9 and residuals[-1] < 0.6


def test_each_target_gets_a_first_restart_before_any_gets_a_second(clock):
    X, coef = problem(200, 100)[0], signals(60, 100, 3, max_coef=0.9)
    y = (X @ coef.T) ** 2
    hwf.AnchoredAMP().fit(slow(X, clock), y)
    y[:, :30], limit = shuffled(y[:, :30]), 3 * clock.products
    with timed_out():
        model = hwf.AnchoredAMP(max_time=limit).fit(slow(X, clock), y)
    assert not model.converged_[:30].any() and model.converged_[30:].mean() > 0.9


def test_groups_with_other_masks_get_theirs_too(clock):
    X, coef = problem(200, 100)[0], signals(2, 100, 3)
    y = np.ma.masked_array((X @ coef.T) ** 2, np.eye(200, 2))
    for hopeless in (0, 1):
        masked = y.copy()
        masked.data[:, hopeless] = shuffled(masked.data[:, hopeless])
        with timed_out():
            model = hwf.AnchoredAMP(max_time=2000).fit(slow(X, clock), masked)
        assert model.converged_.tolist() == [hopeless == 1, hopeless == 0]


@refining
def test_ample_time_changes_nothing(Estimator):
    X, y, _ = problem(noise=0.05)
    free, bounded = (Estimator(max_time=t, random_state=0).fit(X, y) for t in (None, 1e6))
    np.testing.assert_array_equal(free.coef_, bounded.coef_)
    assert free.error_ == bounded.error_


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_heed_the_limit(backend):
    X, y, _ = problem()
    endless = hwf.AnchoredAMP(max_iter=10**9, max_time=0.2, n_jobs=2)
    for values in (shuffled(y), shuffled(np.tile(y, (40, 1)).T)):
        with parallel_config(backend=backend), timed_out():
            endless.fit(X, values)


@pytest.mark.parametrize("value", [0, -1, np.nan, "1", True])
def test_a_bad_limit_is_named(value):
    with pytest.raises(ValueError, match="'max_time' parameter"):
        hwf.PhaseRetrieval(max_time=value).fit(*problem()[:2])


def test_a_published_method_has_no_limit():
    with pytest.raises(ValueError, match="max_time needs refine=True"):
        REFINING[0](refine=False, max_time=1).fit(*problem()[:2])


def test_verbose_names_each_prior_and_the_best_residual(capsys):
    X, _, coef = camera()
    model = hwf.PhaseRetrieval(verbose=1, random_state=0).fit(X, noisy(X, coef))
    shown = capsys.readouterr().err
    assert "sparse prior" in shown and "smooth prior" in shown
    residuals = [float(value) for value in re.findall(r"best residual ([^,]+),", shown)]
    assert residuals == sorted(residuals, reverse=True)
    assert residuals[-1] == pytest.approx(model.residual_, rel=0.3)


@pytest.mark.parametrize(
    "model",
    [
        hwf.HadamardWirtingerFlow(init="random"),
        hwf.AnchoredAMP(),
        *map(hwf.PhaseRetrieval, ("auto", "sparse", "dense", "compact", "smooth")),
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "X", [problem(60, 16)[0], Fourier((4, 4), (8, 8))], ids=["stored", "Fourier"]
)
def test_any_number_of_restarts_is_scheduled_as_it_runs(model, X, clock):
    clock.time = itertools.count().__next__
    model.set_params(n_restarts=10**30, max_iter=20, max_time=400, random_state=0)
    fit_quietly(model, X, np.random.default_rng(0).exponential(size=X.shape[0]))
    assert model.coef_.any() and clock.time() < 900


def test_a_published_method_stops_at_its_first_success_however_many_restarts_it_has():
    X, y, coef = problem(200, 20, 2)
    model = hwf.PRGAMP(n_restarts=10**30, max_iter=10**30, random_state=0).fit(X, y)
    assert relative_error(coef, model.coef_) < 0.01


@pytest.mark.parametrize("options", [{"groups": np.arange(200) // 2}, {"shared_support": True}])
def test_groups_and_a_shared_support_give_their_best_so_far(options, clock):
    X, _, first = problem(200, k=4, signal="flat")
    coef = np.array([first, first * np.linspace(0.5, 2, 200)])
    y, looks, errors = noisy(X, coef), itertools.count(), []
    clock.time = lambda: float(next(looks))
    for limit in range(2, 60, 3):
        model = fit_quietly(hwf.HWFSupportSelector(5, max_time=limit, **options), X, y)
        assert (model.support_.sum(axis=1) == (10 if "groups" in options else 5)).all()
        assert not model.coef_[~model.support_].any()
        if not model.converged_.any():
            errors.append(relative_error(coef, model.coef_).max())
    assert errors[0] == 1 and min(errors) < 0.5
