import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from sklearn.exceptions import NotFittedError

from hwf_sklearn import AnchoredAMP
from hwf_sklearn.plotting import ConvergenceDisplay, PhaseTransitionDisplay, RecoveryDisplay

from .helpers import fields, problem, signals


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@fields
def test_recovery_is_drawn_aligned_to_the_truth(dtype):
    X, y, coef = problem(dtype=dtype)
    model = AnchoredAMP().fit(X, y)
    for truth in (coef, -coef):
        display = RecoveryDisplay.from_estimator(model, truth, color="red")
        heights = abs(truth) if np.iscomplexobj(truth) else truth
        np.testing.assert_allclose(display.line_.get_ydata(), heights[coef != 0])
        assert display.line_.get_color() == "red" and display.figure_ is display.ax_.figure


def test_convergence_of_one_target_on_given_axes():
    X, ax = problem()[0], pyplot.subplots()[1]
    model = AnchoredAMP().fit(X, (X @ signals(3).T) ** 2)
    display = ConvergenceDisplay.from_estimator(model, target=2, ax=ax)
    np.testing.assert_array_equal(display.line_.get_ydata(), model.loss_curve_[2])
    assert display.ax_ is ax and ax.get_yscale() == "log"
    with pytest.raises(ValueError, match="target"):
        ConvergenceDisplay.from_estimator(model, target=3)
    with pytest.raises(NotFittedError):
        ConvergenceDisplay.from_estimator(AnchoredAMP())


def test_phase_transition():
    display = PhaseTransitionDisplay.from_estimator(
        AnchoredAMP(), [24, 150], [1, 20], n_features=50, n_trials=2, random_state=0
    )
    np.testing.assert_array_equal(display.mesh_.get_array().ravel(), [1, 1, 0, 1])
    with pytest.raises(ValueError, match=r"shape \(1, 2\)"):
        PhaseTransitionDisplay([1, 2], [1], [[0], [1]]).plot()


def test_extras_are_not_needed_until_used():
    code = (
        "import sys; sys.modules.update(matplotlib=None, tqdm=None, distributed=None)\n"
        "import hwf_sklearn; hwf_sklearn.plotting.ConvergenceDisplay([1.0]).plot()"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "ImportError: Displays need matplotlib" in run.stderr
