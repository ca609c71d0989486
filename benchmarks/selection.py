"""What do weights, groups, a shared support, the path, credible sets and a grid search give?

python benchmarks/selection.py [--only PART ...] [--measured designs.npz]
"""

import argparse
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import REFINING, arguments, fitted, gaussian_problem, over_seeds, print_table, seconds
from sklearn.model_selection import GridSearchCV
from table_families import Family, autoregressive, planted, tuning_families

import hwf_sklearn as hwf
from hwf_sklearn.inspection import credible_sets
from hwf_sklearn.metrics import relative_error
from hwf_sklearn.tuning import param_grid

PAPERS = REFINING[:3]
CORRELATED = [
    *("AR(0.9)", "AR(0.99)", "Complex AR(0.95)", "Five factors", "Allele counts", "Breast cancer"),
    *("Gene expression", "Infrared spectra"),
]
NOISES = (0.5, 1.0, 2.0)


def weights_trial(Estimator: type, dtype: type, seed: int) -> list[float]:
    X, y, coef = gaussian_problem(500, 10, seed, dtype=dtype)
    deviation = 0.01 * y.mean() * np.resize([1, 30], len(y))
    y = np.random.default_rng(seed).normal(y, deviation)
    models = (
        fitted(Estimator(random_state=0), X, y, sample_weight=w) for w in (None, deviation**-2)
    )
    return [relative_error(coef, model.coef_) for model in models]


def weights(options: argparse.Namespace) -> None:
    def row(Estimator: type) -> list[str]:
        cells = [f"`{Estimator.__name__}`"]
        for dtype in (float, complex):
            without, weighted = over_seeds(partial(weights_trial, Estimator, dtype), options, 20)
            cells += [f"{np.median(without / weighted):.0f}", f"{np.min(without / weighted):.0f}"]
        return cells

    header = ["Error without weights / with", "Real: median", "Least", "Complex: median", "Least"]
    print_table(header, map(row, (*REFINING, hwf.PhaseRetrieval)))


def shared_trial(Estimator: type, shared: bool, seed: int) -> float:
    """Return whether the shared support is exact, or else the share of the targets recovered."""
    X, _, first = gaussian_problem(70, 15, seed)
    coef = np.random.default_rng(seed).normal(size=(8, len(first))) * (first != 0)
    model = fitted(Estimator(shared_support=shared), X, (X @ coef.T) ** 2)
    right = relative_error(coef, model.coef_) < 1e-9
    return float(right.all() and (model.support_ == (coef != 0)).all()) if shared else right.mean()


def groups_trial(Estimator: type, grouped: bool, seed: int) -> bool:
    X, labels = gaussian_problem(150, 1, seed)[0], np.arange(1000) // 5
    rng = np.random.default_rng(seed)
    coef = np.isin(labels, rng.choice(200, 4, replace=False)) * rng.choice([-1.0, 1.0], 1000)
    model = fitted(Estimator(groups=labels if grouped else None), X, (X @ coef) ** 2)
    return bool(relative_error(coef, model.coef_) < 1e-9 and (model.support_ == (coef != 0)).all())


def structure(options: argparse.Namespace) -> None:
    def row(name: str, trial: Any, told: bool, most: int) -> list[str]:
        rates = (over_seeds(partial(trial, cls, told), options, most).mean() for cls in PAPERS)
        return [name, *(f"{rate:.0%}" for rate in rates)]

    cases = [
        ("8 targets, `shared_support=True`: all of them", shared_trial, True, 10**9),
        ("8 targets, apart: share of them", shared_trial, False, 6),
        ("4 groups of 5, with `groups`", groups_trial, True, 10**9),
        ("4 groups of 5, without", groups_trial, False, 12),
    ]
    print_table(["Exact", *(f"`{cls.__name__}`" for cls in PAPERS)], (row(*case) for case in cases))


def path_trial(family: Family, noise: float, seed: int) -> list[float]:
    X, y, _ = planted(family, noise, seed)
    model = hwf.HWFSupportSelector()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        whole = partial(hwf.sparsity_path, X, y, max_nonzero_coefs=30)
        ratio = seconds(whole, 3) / seconds(lambda: model.fit(X, y), 3)
        return [ratio, whole().criteria.argmin() + 1 == model.support_.sum()]


def path(options: argparse.Namespace) -> None:
    families = tuning_families(None)

    def row(name: str, noise: float) -> list[object]:
        ratios, agree = over_seeds(partial(path_trial, families[name], noise), options, 10)
        return [name, noise, f"{np.median(ratios):.1f}", f"{agree.mean():.0%}"]

    names = ("Gaussian", "AR(0.9)", "Complex AR(0.95)", "Breast cancer")
    header = ["Family", "Noise", "Time of the path to 30 / one fit", "Both choose the same size"]
    print_table(header, (row(name, noise) for name in names for noise in (0, 0.1)))


def sets_trial(family: Family, noise: float, seed: int) -> list[float]:
    """Return counts: selected columns, the true ones, sets that hold one, and sets of each size.

    A fit that finds no signal selects a column, but has no set.
    """
    X, y, coef = planted(family, noise, seed)
    model = fitted(hwf.HWFSupportSelector(), X, y)
    sets = credible_sets(model, X, y).sets
    sizes = np.bincount([len(columns) for columns in sets], minlength=len(coef) + 1)
    return [
        np.count_nonzero(model.support_),
        np.count_nonzero(coef[model.support_]),
        sum(coef[columns].any() for columns in sets),
        *sizes,
    ]


def sets_figures(total: np.ndarray) -> list[object]:
    """Return the coverage, the median size and the share of true columns, from summed counts."""
    (n_selected, n_true, n_covering), counts = total[:3], total[3:]
    median = counts.cumsum().searchsorted(counts.sum() / 2)
    return [f"{n_covering / counts.sum():.0%}", median, f"{n_true / n_selected:.0%}"]


def sets(options: argparse.Namespace) -> None:
    families = tuning_families(options.measured)

    def total(name: str, noise: float) -> np.ndarray:
        counts = over_seeds(partial(sets_trial, families[name], noise), options, 20).sum(axis=1)
        return np.pad(counts, (0, 10**4 - len(counts)))

    def row(name: str, totals: np.ndarray) -> list[object]:
        by_figure = zip(*map(sets_figures, totals), strict=True)
        return [name, *(cell for cells in by_figure for cell in cells)]

    names = [name for name in CORRELATED if name in families]
    totals = np.array([[total(name, noise) for noise in NOISES] for name in names])
    header = ["Family"]
    for figure in ("Sets with a true column", "Median size", "Selected columns that are true"):
        header += [f"{figure}, at noise {NOISES[0]:g}", *(f"At {noise:g}" for noise in NOISES[1:])]
    print_table(header, [*map(row, names, totals), row("**All**", totals.sum(axis=0))])


def grid_trial(Estimator: type, seed: int) -> np.ndarray:
    X, y, _ = planted(Family(partial(autoregressive, m=300, n=500, rho=0.9), 8), 0.5, seed)
    search = GridSearchCV(Estimator(), param_grid(Estimator(), X), cv=3, refit=False)
    return fitted(search, X, y).cv_results_["mean_test_score"]


def grid(options: argparse.Namespace) -> None:
    for Estimator in (hwf.HadamardWirtingerFlow, hwf.HWFSupportSelector):
        (sizes,) = param_grid(Estimator(), np.ones((300, 500))).values()
        scores = over_seeds(partial(grid_trial, Estimator), options, 5).mean(axis=1)
        row = [f"`{Estimator.__name__}`", *(f"{score:.3f}" for score in scores)]
        print_table(["`n_nonzero_coefs`", *map(str, sizes)], [row])


PARTS = {part.__name__: part for part in (weights, structure, path, sets, grid)}


def main() -> None:
    parser = arguments(__doc__, trials=40)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--measured", type=Path, help="the file of tables that tables.py reads")
    options = parser.parse_args()
    for name in options.only:
        PARTS[name](options)


if __name__ == "__main__":
    main()
