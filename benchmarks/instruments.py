"""How do the estimators score on measured instruments, beside the classical method for each?

docs/benchmarks.md names the source of each file in the folder.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import measured
import numpy as np
from classical import gerchberg_saxton, matched_filter
from common import print_table, timed_fit
from sklearn.base import clone
from threadpoolctl import threadpool_limits

from hwf_sklearn import AnchoredAMP, PhaseRetrieval

#: The task and its options, the classical method, and the options of the estimators.
Case = tuple[Callable[..., float], dict[str, Any], Any, dict[str, Any]]
CASES: list[Case] = [
    (measured.routers, {}, gerchberg_saxton, {}),
    (measured.focal_stack, {}, gerchberg_saxton, {}),
    (measured.focal_stack, {"dark_removed": False}, gerchberg_saxton, {"fit_intercept": True}),
    (measured.ptychography, {}, gerchberg_saxton, {}),
    (measured.ptychography_edge, {}, gerchberg_saxton, {}),
    (measured.holograms, {}, gerchberg_saxton, {}),
    (measured.diffuser, {}, gerchberg_saxton, {}),
    (measured.diffuser, {"shots": 250}, gerchberg_saxton, {"fit_intercept": True}),
    *((measured.few_probes, {"probes": count}, matched_filter, {}) for count in (8, 16, 36)),
    (measured.crystal, {}, None, {"positive": True}),
]
MODELS = {
    "`PhaseRetrieval`": PhaseRetrieval(),
    '`prior="dense"`': PhaseRetrieval("dense"),
    "`AnchoredAMP`": AnchoredAMP(),
}


def scored(task: Callable[..., float], *arguments: Any, **options: Any) -> tuple[float, float]:
    start = time.perf_counter()
    return task(*arguments, **options), time.perf_counter() - start


def rows(folder: Path, case: Case) -> tuple[list[str], list[str]]:
    """Return the task's row in the table of scores and times, and that in the table of verdicts."""
    task, posing, classical, options = case
    data = dict(np.load(folder / f"{task.__name__}.npz"))
    settings = (f"{name}={value}" for name, value in {**posing, **options}.items())
    name, theirs, unit = ", ".join([task.__name__, *settings]), "", None
    if classical is matched_filter:  # it scores the beams themselves
        theirs = f"{task(data, classical, **posing, overlaps=False):.3f}"
    elif classical:
        score, unit = scored(task, data, classical, **posing)
        theirs = f"{score:.3f}"

    def figures(model: Any) -> list[str]:
        if getattr(model, "prior", "") == "dense" and classical is not gerchberg_saxton:
            return [""] * 4
        fit, verdicts = fitter(clone(model).set_params(random_state=0, **options))
        score, seconds = scored(task, data, fit, **posing)
        converged, errors = np.array(verdicts).T
        return [
            f"{score:.3f}",
            f"{seconds / unit:.1f}" if unit else "",
            f"{converged.sum():.0f}/{len(errors)}",
            f"{np.median(errors):.2f}",
        ]

    scores, times, converged, errors = zip(*map(figures, MODELS.values()), strict=True)
    return [name, theirs, *scores, *times], [name, *converged, *errors]


def titles(figure: str) -> list[str]:
    first, *others = MODELS
    return [f"{figure}: {first}", *others]


def fitter(model: Any) -> tuple[measured.Fit, list[tuple[bool, float]]]:
    """Return a ``fit`` for the tasks, and the list in which it notes each verdict."""
    verdicts: list[tuple[bool, float]] = []

    def fit(X: Any, y: np.ndarray) -> np.ndarray:
        timed_fit(model, X, y)
        verdicts.extend(zip(*np.atleast_1d(model.converged_, model.error_), strict=True))
        return model.coef_

    return fit, verdicts


def draw(folder: Path, path: Path) -> None:
    """Draw a plane of the focal stack that was not fitted, beside two predictions of it."""
    from matplotlib import pyplot

    data, plane = dict(np.load(folder / "focal_stack.npz")), 4
    X, y = measured.microscope(data, measured.FITTED_PLANES), data["frames"][measured.FITTED_PLANES]
    fits = {
        "Gerchberg-Saxton": gerchberg_saxton,
        "PhaseRetrieval": fitter(PhaseRetrieval(fit_intercept=True, random_state=0))[0],
    }
    frame = data["frames"][plane]
    panels = {"Measured, not fitted": frame - data["dark"][plane]}
    for name, fit in fits.items():
        predicted = abs(measured.microscope(data, [plane]) @ fit(X, y.ravel())) ** 2
        score = measured.mean_correlation(predicted, frame[None])
        panels[f"{name}: r = {score:.2f}"] = predicted.reshape(frame.shape)
    figure, axes = pyplot.subplots(1, 3, figsize=(8, 3), layout="constrained")
    for ax, (title, image) in zip(axes, panels.items(), strict=True):
        ax.imshow(np.sqrt(np.fft.fftshift(image).clip(0)), cmap="magma")
        ax.set(title=title, xticks=[], yticks=[])
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds one .npz file a task")
    parser.add_argument("--only", nargs="+", choices=sorted({case[0].__name__ for case in CASES}))
    parser.add_argument("--picture", type=Path, help="draw the focal stack's picture there instead")
    options = parser.parse_args()
    if not (options.folder / "focal_stack.npz").is_file():
        parser.error(f"{options.folder / 'focal_stack.npz'} does not exist")
    if options.picture:
        return draw(options.folder, options.picture)
    cases = [case for case in CASES if not options.only or case[0].__name__ in options.only]
    with threadpool_limits(1):
        scores, verdicts = zip(*(rows(options.folder, case) for case in cases), strict=True)
    print_table(["Task", "Classical score", *MODELS, *titles("Time over the classical")], scores)
    print_table(["Task", *titles("Converged"), *titles("Median `error_`")], verdicts)


if __name__ == "__main__":
    main()
