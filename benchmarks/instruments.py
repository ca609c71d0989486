"""How do the estimators score on measured instruments, beside the plain method for each?

docs/benchmarks.md names the source of each file in the folder.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import measured
import numpy as np
from common import print_table, timed_fit
from plain import gerchberg_saxton, matched_filter
from sklearn.base import clone
from threadpoolctl import threadpool_limits

from hwf_sklearn import AnchoredAMP, PhaseRetrieval

#: The task and its options, the plain method, and the options of the estimators.
CASES: list[tuple[Callable[..., float], dict[str, Any], Any, dict[str, Any]]] = [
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


def scored(task: Callable[..., float], *arguments: Any, **options: Any) -> tuple[float, float]:
    start = time.perf_counter()
    return task(*arguments, **options), time.perf_counter() - start


def rows(folder: Path, only: list[str] | None) -> Iterator[list[object]]:
    for task, posing, plain, options in CASES:
        if only and task.__name__ not in only:
            continue
        data = dict(np.load(folder / f"{task.__name__}.npz"))
        settings = (f"{name}={value}" for name, value in {**posing, **options}.items())
        name, unit = ", ".join([task.__name__, *settings]), None
        if plain is matched_filter:  # it scores the beams themselves
            yield [name, "Matched filter", f"{task(data, plain, **posing, overlaps=False):.3f}"]
        elif plain:
            score, unit = scored(task, data, plain, **posing)
            yield [name, "Gerchberg-Saxton", f"{score:.3f}"]
        for model in (PhaseRetrieval(), PhaseRetrieval("dense"), AnchoredAMP()):
            if getattr(model, "prior", "") == "dense" and plain is not gerchberg_saxton:
                continue
            fit, verdicts = fitter(clone(model).set_params(random_state=0, **options))
            score, seconds = scored(task, data, fit, **posing)
            converged, errors = np.array(verdicts).T
            yield [
                name,
                f"`{model}`",
                f"{score:.3f}",
                f"{seconds / unit:.1f}" if unit else "",
                f"{converged.sum():.0f}/{len(errors)}",
                f"{np.median(errors):.2f}",
            ]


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
    header = ["Task", "Method", "Score", "Time, over Gerchberg-Saxton's", "Converged", "`error_`"]
    with threadpool_limits(1):
        print_table(header, rows(options.folder, options.only))


if __name__ == "__main__":
    main()
