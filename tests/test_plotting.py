import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import LogNorm
from sklearn.exceptions import NotFittedError

from hwf_sklearn import AnchoredAMP, HWFSupportSelector, PhaseRetrieval, sparsity_path
from hwf_sklearn.plotting import (
    ConvergenceDisplay,
    InclusionDisplay,
    LinkDisplay,
    PathDisplay,
    PhaseTransitionDisplay,
    RecoveryDisplay,
)
from hwf_sklearn.sensing import Fourier

from .curves.targets import peak
from .helpers import camera, fields, problem, signals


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


def test_logarithmic_axes_and_matplotlibs_own_keywords():
    def logarithmic():
        return pyplot.subplots(subplot_kw={"xscale": "log", "yscale": "log"})[1]

    for display in (RecoveryDisplay([0, 1.0, 2]), ConvergenceDisplay([1, 0.1, 0.01])):
        assert display.plot(logarithmic(), ls="--", c="red").line_.get_linestyle() == "--"
        display.figure_.canvas.draw()
    norm = LogNorm(0.01, 1)
    display = PhaseTransitionDisplay([10, 100], [1, 9], np.eye(2)).plot(logarithmic(), norm=norm)
    display.figure_.canvas.draw()
    assert display.mesh_.norm is norm and display.mesh_.get_coordinates().min() > 0


def test_a_generator_seeds_the_phase_transition():
    options = {"n_features": 30, "n_trials": 1, "random_state": np.random.default_rng(0)}
    display = PhaseTransitionDisplay.from_estimator(AnchoredAMP(), [60], [2], **options)
    assert display.success_rate.tolist() == [[1]]


def test_an_image_is_drawn_by_magnitude_and_phase():
    X, y, coef = camera()
    display = RecoveryDisplay.from_estimator(AnchoredAMP().fit(X, y), coef)
    magnitude, angle = (image.get_array().ravel() for image in display.images_[:2])
    np.testing.assert_allclose((magnitude * np.exp(1j * angle)).filled(0), coef, atol=1e-9)
    assert len(display.images_) == 4 and display.images_[0].get_array().shape == (16, 16)
    assert len(RecoveryDisplay(np.eye(3)).plot(norm=LogNorm(0.1, 1)).images_) == 1


def test_an_image_keeps_its_line_and_takes_a_lines_keywords():
    X, y, coef = camera()
    model = AnchoredAMP().fit(X, y)
    image, entries = (
        RecoveryDisplay.from_estimator(model, coef, **style)
        for style in ({"cmap": "magma"}, {"color": "red", "ms": 3})
    )
    for display in (image, entries):
        np.testing.assert_allclose(display.line_.get_ydata(), abs(coef[coef != 0]))
    assert image.images_[0].get_cmap().name == "magma" and not image.line_.get_visible()
    assert entries.line_.get_color() == "red" and entries.line_.get_visible()


@pytest.mark.parametrize("shape", [(32,), (8, 8)])
def test_a_shift_is_no_error_where_x_cannot_see_it(shape):
    X = Fourier(shape, [2 * length for length in shape])
    coef = signals(1, X.shape[1], 5)[0]
    model = PhaseRetrieval(real=True, random_state=0).fit(X, abs(X @ coef) ** 2)
    moved = np.roll(coef[::-1].reshape(shape), 1, axis=0).ravel()
    for truth in (coef, moved):
        assert (
            float(RecoveryDisplay.from_estimator(model, truth).ax_.get_title().split()[-1]) < 1e-8
        )
    assert float(RecoveryDisplay(coef, moved).plot().ax_.get_title().split()[-1]) > 0.5


def test_deviations_are_drawn_as_bars_or_as_a_panel():
    X = problem()[0]
    model = AnchoredAMP().fit(X, (X @ signals(2).T) ** 2)
    std = np.arange(400.0).reshape(2, 200)
    bars = RecoveryDisplay.from_estimator(model, target=1, std=std).errorbar_.lines[2][0]
    lengths = [top[1] - bottom[1] for bottom, top in bars.get_segments()]
    np.testing.assert_allclose(lengths, 4 * std[1, model.support_[1]])
    panel = RecoveryDisplay(np.eye(3), std=np.arange(9)).plot().images_[-1]
    np.testing.assert_array_equal(panel.get_array().ravel(), np.arange(9))
    with pytest.raises(ValueError, match="std must hold"):
        RecoveryDisplay(np.eye(3), std=[1]).plot()


def test_a_volume_is_shown_by_its_three_central_slices():
    volume = np.arange(60.0).reshape(3, 4, 5)
    shown = [image.get_array() for image in RecoveryDisplay(volume).plot().images_]
    for image, part in zip(shown, (volume[1], volume[:, 2], volume[:, :, 2]), strict=True):
        np.testing.assert_array_equal(image, part)
    display = RecoveryDisplay(1j * volume.ravel(), volume, signal_shape=(3, 4, 5), std=volume)
    assert len(display.plot().images_) == 3 * 5


@fields
def test_the_path_names_columns_in_the_order_in_which_they_enter(dtype):
    X, y, coef = problem(n=30, k=3, dtype=dtype)
    frame = pd.DataFrame(X).add_prefix("beam")
    display = PathDisplay.from_estimator(HWFSupportSelector(), frame, y, color="red")
    order = np.argsort(-abs(coef))[:3]
    assert [line.get_label() for line in display.lines_] == [f"beam{j}" for j in order]
    assert abs(display.lines_[0].get_ydata()[-1]) == pytest.approx(abs(coef).max())
    assert display.best_line_.get_xdata()[0] == 3 and display.lines_[0].get_color() == "red"


def test_the_path_of_one_of_several_targets():
    X, coef = problem(n=30)[0], signals(2, 30, 3)
    path = sparsity_path(X, (X @ coef.T) ** 2)
    labels = {line.get_label() for line in PathDisplay.from_path(path, target=1).lines_}
    assert labels == {f"x{j}" for j in np.flatnonzero(coef[1])}
    with pytest.raises(ValueError, match="target"):
        PathDisplay.from_path(path, target=2)
    with pytest.raises(ValueError, match="no shared_support"):
        PathDisplay.from_estimator(HWFSupportSelector(shared_support=True), X, X[:, 0] ** 2)


def test_inclusion_shows_each_set_by_name():
    X, y, coef = problem(n=30, k=2, signal="flat", noise=0.1)
    frame = pd.DataFrame(X).add_prefix("beam")
    display = InclusionDisplay.from_estimator(HWFSupportSelector().fit(frame, y), frame, y)
    assert [line.get_label() for line in display.set_lines_] == list(frame.columns[coef != 0])
    np.testing.assert_array_equal(display.line_.get_ydata() > 0.9, coef != 0)
    wide = InclusionDisplay([0.6, 0.4, 0], [[0, 1]], feature_names=list("abc")).plot()
    assert wide.set_lines_[0].get_label() == "a or 1 more"


NAMES = ["_id", "from_$12k_to_$99k", "$a$"]


@pytest.mark.parametrize(
    "draw",
    [
        lambda: PathDisplay(np.triu(np.ones((3, 3))), feature_names=NAMES).plot(),
        lambda: InclusionDisplay(np.ones(3), [[0], [1], [2]], feature_names=NAMES).plot(),
        lambda: [ConvergenceDisplay([2, 1], name=name).plot(pyplot.gca()) for name in NAMES][-1],
        lambda: [RecoveryDisplay([2, 1], name=name).plot(pyplot.gca()) for name in NAMES][-1],
    ],
)
def test_a_legend_draws_names_as_they_are(draw):
    pyplot.figure()
    display = draw()
    display.figure_.canvas.draw()
    texts = display.ax_.get_legend().get_texts()
    assert [text.get_text() for text in texts] == NAMES
    assert not any(text.get_parse_math() for text in texts)


def test_titles_draw_names_as_they_are_and_a_label_may_be_mathematics():
    RecoveryDisplay(np.eye(3), name=NAMES[1]).plot().figure_.canvas.draw()
    PhaseTransitionDisplay([1], [1], [[1]], name=NAMES[1]).plot().figure_.canvas.draw()
    legend = ConvergenceDisplay([2, 1], name="a").plot(label="$x$").ax_.get_legend()
    assert legend.get_texts()[0].get_parse_math()


@fields
def test_a_link_is_drawn_through_the_measured_values(dtype):
    X, y, _ = peak(dtype=dtype)
    y = np.ma.array(y, mask=np.arange(len(y)) < 20)
    model = HWFSupportSelector().fit(X, y)
    display = LinkDisplay.from_estimator(model, X, y, color="red")
    field = model.predict_field(X)[20:]
    field = abs(field) if np.iscomplexobj(field) else field
    np.testing.assert_allclose(display.scatter_.get_offsets(), np.c_[field, y[20:]])
    grid, curve = display.line_.get_data()
    np.testing.assert_array_equal(curve, model.link_(abs(grid)))
    assert display.line_.get_color() == "red" and (grid[0], grid[-1]) == (field.min(), field.max())


@pytest.mark.parametrize("is_label", [False, True])
def test_each_of_several_fields_gets_a_panel_with_its_partial_residuals(is_label):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(300, 4)), columns=["dose", "age", "$c$", "d"])
    y = 2 * X.dose**2 + X.age + 0.1 * rng.normal(size=300)
    y = y > 1 if is_label else y
    model = HWFSupportSelector(n_restarts=1).fit(X, y)
    display = LinkDisplay.from_estimator(model, X, y, color="red")
    assert [panel.get_xlabel() for panel in display.ax_] == ["dose", "age"]
    ages, residuals = display.scatter_[1].get_offsets().T
    np.testing.assert_allclose(ages, X.age)
    assert np.corrcoef(residuals, np.interp(ages, *display.line_[1].get_data()))[0, 1] > 0.9
    _, axes = pyplot.subplots(2)
    assert list(display.plot(axes).ax_) == list(axes)
    with pytest.raises(ValueError, match="ax must hold 2 axes"):
        display.plot(axes[:1])


def test_the_square_law_of_one_of_several_targets_is_drawn():
    X = problem()[0]
    Y = (X @ signals(2).T) ** 2 + [0, 3]
    model = AnchoredAMP(fit_intercept=True).fit(X, Y)
    grid, curve = LinkDisplay.from_estimator(model, X, Y, target=1).line_.get_data()
    np.testing.assert_allclose(curve, grid**2 + 3)
    with pytest.raises(ValueError, match="fitted to 2"):
        LinkDisplay.from_estimator(model, X, Y[:, 0])
    with pytest.raises(NotFittedError):
        LinkDisplay.from_estimator(AnchoredAMP(), X, Y)


def test_the_link_of_a_label_is_named_after_its_class():
    X, y, _ = peak()
    labels = np.where(y > 0.5, "$in$", "$but$")
    display = LinkDisplay.from_estimator(HWFSupportSelector().fit(X, labels), X, labels)
    assert display.ax_.get_ylabel() == "$in$" and not display.ax_.yaxis.label.get_parse_math()
