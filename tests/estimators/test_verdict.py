import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from hwf_sklearn import AnchoredAMP, HadamardWirtingerFlow
from hwf_sklearn.metrics import relative_error

from ..helpers import every, fields, fit_quietly, problem, shuffled, signals, tuned


def complaint(model, X, y):
    with pytest.warns(ConvergenceWarning) as caught:
        model.fit(X, y)
    assert len(caught) == 1
    assert not np.all(model.converged_)
    assert np.isfinite(model.coef_).all() and np.isfinite(model.residual_).all()
    return str(caught[0].message)


@every
def test_shuffled_y_warns_once_with_the_residual(Estimator):
    X, y, _ = problem(80, 100)
    model, y = Estimator(max_iter=20), shuffled(y)
    message = complaint(model, X, y)
    expected = np.linalg.norm(abs(X @ model.coef_) - np.sqrt(y)) / np.linalg.norm(np.sqrt(y))
    assert model.residual_ == pytest.approx(expected)
    assert f"{expected:.3g}" in message and "more measurements" in message


@tuned
@fields
@pytest.mark.parametrize("claimed, power", [("intensity", 0.5), ("amplitude", 1)])
def test_the_other_measurement_is_named(Estimator, dtype, claimed, power):
    X, y, _ = problem(dtype=dtype)
    other = "amplitude" if claimed == "intensity" else "intensity"
    model = Estimator(measurement=claimed, n_restarts=4)
    assert f"measurement='{other}'" in complaint(model, X, y**power)


@pytest.mark.parametrize("reference", [-70, 0, 60])
def test_decibels_are_named(reference):
    X, y, _ = problem()
    assert "decibels" in complaint(AnchoredAMP(n_restarts=4), X, 10 * np.log10(y) + reference)


def test_one_warning_counts_the_failed_targets():
    X = problem()[0]
    y = (X @ signals(4).T) ** 2
    y[:, 2] = shuffled(y[:, 2])
    model = AnchoredAMP(n_restarts=4)
    assert "1 of 4 targets" in complaint(model, X, y)
    assert model.converged_.tolist() == [True, True, False, True]


@pytest.mark.parametrize("refine", [True, False])
def test_a_diverging_step_gives_finite_output(refine):
    X, y, _ = problem(160, 400, 12)
    model = HadamardWirtingerFlow(step_size=1e4, refine=refine, n_restarts=3, max_iter=200)
    assert "step_size" in complaint(model, X, y)


@tuned
def test_verdict_agrees_with_the_truth_across_the_frontier(Estimator):
    X = problem(70, 200)[0]
    coef = np.vstack([signals(10, k=k) for k in (3, 8, 14, 30)])
    model = fit_quietly(Estimator(n_restarts=4), X, (X @ coef.T) ** 2)
    errors = relative_error(coef, model.coef_)
    assert (errors > 0.3).sum() >= 10 and (errors < 0.01).sum() >= 10
    assert not model.converged_[errors > 0.3].any()
    assert model.converged_[errors < 0.01].all()


@every
def test_darkness_is_a_zero_signal(Estimator):
    X = problem()[0]
    model = Estimator().fit(X, np.zeros(len(X)))
    assert model.converged_ and model.residual_ == 0
    assert not model.coef_.any() and not model.support_.any()


@every
def test_a_zero_matrix_is_named(Estimator):
    assert "X is zero" in complaint(Estimator(), np.zeros((20, 5)), np.ones(20))
