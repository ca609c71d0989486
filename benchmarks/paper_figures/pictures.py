"""Draw the seven figures."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot

from hwf_sklearn.plotting import PhaseTransitionDisplay

from . import plan
from .trials import PUBLISHED_HWF, RANKINGS, RECALL_SIZES, STRIDE, Cell, wins

Results = dict[Cell, np.ndarray]
AXES = {"m": "Measurements m", "k": "Nonzero entries k"}


def predicted_rows(k: int) -> float:
    """Return the paper's ``k log(n / k) / (3 x_max^2)``, for the mean x_max of Gaussian signals."""
    draws = np.random.default_rng(0).standard_normal((100_000, k))
    x_max = np.mean(abs(draws).max(axis=1) / np.linalg.norm(draws, axis=1))
    return float(k * np.log(1000 / k) / (3 * x_max**2))


def _panels(count: int) -> np.ndarray:
    size = (max(4.2 * count, 6.5) if count < 4 else 13, 3.8)
    return pyplot.subplots(
        1, count, figsize=size, layout="constrained", sharey=True, squeeze=False
    )[1][0]


def _success(
    results: Results, panels: dict[str, tuple[str, plan.Curves]], legend: str | None = None
) -> Any:
    axes = _panels(len(panels))
    for ax, (title, (variable, curves)) in zip(axes, panels.items(), strict=True):
        for marker, (name, cells) in zip("os^vD+*", curves.items(), strict=False):
            rates = [wins(cell, results[cell]).mean() for cell in cells]
            values = [getattr(cell, variable) for cell in cells]
            style = {"ls": "--"} if name.endswith("refined") else {}
            style |= {"color": "black", "lw": 2.5} if name == PUBLISHED_HWF else {}
            # The markers are hollow, as curves overlap.
            ax.plot(values, rates, marker=marker, mfc="none", label=name, **style)
        ax.set(title=title, xlabel=AXES[variable])
    axes[0].set_ylabel("Success rate")
    axes[0].figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside right center", title=legend
    )
    return axes[0].figure


def _recall(results: Results) -> Any:
    axes = _panels(4)
    for ax, (family, cell) in zip(axes, plan.RECALL.items(), strict=True):
        means, deviations = results[cell].mean(axis=0), results[cell].std(axis=0)
        for name, mean, spread in zip(RANKINGS, means, deviations, strict=True):
            ax.plot(RECALL_SIZES, mean, marker=".", label=name)
            ax.fill_between(RECALL_SIZES, mean - spread, mean + spread, alpha=0.2)
        ax.set(title=family, xlabel=AXES["k"], ylim=(0, 1.02))
    axes[0].set_ylabel("Support recall, mean ± sd")
    axes[0].legend()
    return axes[0].figure


def _diagram(results: Results) -> Any:
    rates = [[wins(cell, results[cell]).mean() for cell in row] for row in plan.DIAGRAM]
    ax = (
        PhaseTransitionDisplay(plan.DIAGRAM_ROWS, plan.DIAGRAM_SIZES, rates).plot(_panels(1)[0]).ax_
    )
    ax.autoscale(False)
    sizes = range(5, 80, 5)
    ax.plot(
        [predicted_rows(k) for k in sizes], sizes, "r", label=r"$m = k \log(n/k) / (3 x_{max}^2)$"
    )
    ax.legend(loc="upper left")
    return ax.figure


def _errors(results: Results, cells: dict[str, Cell], spans: tuple[int, ...]) -> Any:
    axes = _panels(len(spans))
    for ax, span in zip(axes, spans, strict=True):
        for name, cell in cells.items():
            curves = results[cell][:, : span // STRIDE + 1]
            steps = STRIDE * np.arange(curves.shape[1])
            (median,) = ax.semilogy(steps, np.median(curves, axis=0), lw=2.5, label=name)
            ax.semilogy(steps, curves.T, color=median.get_color(), lw=0.6, alpha=0.4)
        ax.set_xlabel("Step")
    axes[0].set_ylabel("Relative error: each trial, and the median")
    axes[0].legend()
    return axes[0].figure


def draw(results: Results, trials: int, folder: Path) -> None:
    """Save each figure, titled with its setting and its number of trials."""
    results = {cell: found[:trials] for cell, found in results.items()}
    by_method = {"k = 20": ("m", plan.BY_ROWS), "m = 500": ("k", plan.BY_SIZE)}
    by_family = {name: ("k", curves) for name, curves in plan.BY_FAMILY.items()}
    by_restarts = {"k = 20": ("m", plan.RESTARTS_BY_ROWS), "m = 500": ("k", plan.RESTARTS_BY_SIZE)}
    figures = {
        "1_support_recall": (_recall(results), "As published; n = 10000, m = 5000"),
        "2_success": (_success(results, by_method), "n = 1000"),
        "3_largest_entry": (_success(results, by_family), "n = 1000, m = 500"),
        "4_phase_diagram": (_diagram(results), "HWF, refined; n = 1000"),
        "5_restarts": (_success(results, by_restarts, "Restarts"), "HWF, refined; n = 1000"),
        "6_convergence": (
            _errors(results, plan.FIELDS, (10_000, 500)),
            f"{PUBLISHED_HWF}; m = 500, k = 10",
        ),
        "7_random_start": (
            _errors(results, plan.STARTS, (10_000,)),
            f"{PUBLISHED_HWF}; m = 700, k = 10",
        ),
    }
    for name, (figure, setting) in figures.items():
        figure.suptitle(f"{setting}; {trials} trials a point", fontsize=10)
        figure.savefig(folder / f"{name}.png", dpi=100)
        pyplot.close(figure)
