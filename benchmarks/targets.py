"""How does the selector fare where y is no square, or has nothing to do with X?

python benchmarks/targets.py [--only PART ...] [--measured targets.npz] [--by-table]

abess takes part if it is installed.
"""

import argparse
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import target_families as families
from common import REFINING, arguments, fitted, over_seeds, print_table
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import LassoCV, LogisticRegression, RidgeCV
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import scale

SELECTOR = REFINING[2]
#: The two regressors share their link, so one stands for both.
LINKED = (REFINING[1], SELECTOR)
N_ROWS, N_TRUE = 400, 5
#: A field is found below the first error, and well found below the second.
FOUND, WELL_FOUND = 0.25, 0.15
#: A fit of a real table is useful from this held-out R² on.
USEFUL = 0.2


def link_trial(Estimator: type, link: families.Link, design: Callable, seed: int) -> list[float]:
    """Return the field's true and estimated error, the false columns, and the verdict."""
    rng = np.random.default_rng(seed)
    X = design(rng, N_ROWS)
    true = rng.choice(X.shape[1], N_TRUE, replace=False)
    field = scale(scale(X[:, true]) @ (rng.choice([-1, 1], N_TRUE) * rng.uniform(1, 3, N_TRUE)))
    model = fitted(Estimator(fit_link="auto"), X, link(field, rng).astype(float))
    correlation = np.corrcoef(field, model.predict_field(X))[0, 1] if model.coef_.any() else 0
    error = np.sqrt(2 - 2 * abs(correlation))
    return [error, model.error_, np.delete(model.support_, true).sum(), model.converged_]


def link_figures(Estimator: type, links: dict, designs: list, options: argparse.Namespace) -> list:
    trials = [
        over_seeds(partial(link_trial, Estimator, link, design), options)
        for link in links.values()
        for design in designs
    ]
    error, estimate, n_false, converged = np.hstack(trials)
    return [
        f"{np.mean(error < FOUND):.0%}",
        f"{n_false.mean():.2f}",
        f"{converged[error < WELL_FOUND].mean():.0%}",
        f"{np.mean(abs(np.log(estimate / error)) < np.log(2.5)):.0%}",
    ]


def links(options: argparse.Namespace) -> None:
    header = [
        f"Error below {FOUND}",
        "False columns, a fit",
        f"Converged, of errors below {WELL_FOUND}",
        "`error_` within 2.5 times",
    ]
    problems = {
        "Tuning": (families.TUNING_LINKS, families.TUNING_DESIGNS),
        "Further": (families.FURTHER_LINKS, families.FURTHER_DESIGNS),
    }
    rows = (
        [name, f"`{Estimator.__name__}`", *link_figures(Estimator, *problem, options)]
        for name, problem in problems.items()
        for Estimator in LINKED
    )
    print_table(["Links", "Estimator", *header], rows)


def null_trial(model: Any, null: Callable, design: Callable, seed: int) -> list[float]:
    """Return the number of selected columns, and whether the mean of y is predicted."""
    rng = np.random.default_rng(seed)
    X = design(rng, 300)
    model = fitted(model, X, null(rng, len(X)).astype(float))
    return [model.support_.sum(), np.ptp(model.predict(X)) == 0]


def nulls(options: argparse.Namespace) -> None:
    trials = [
        over_seeds(partial(null_trial, SELECTOR(), null, design), options)
        for null in families.NULLS.values()
        for design in families.TUNING_DESIGNS
    ]
    sizes, found_nothing = np.hstack(trials)
    figures = [len(sizes), f"{found_nothing.mean():.0%}", f"{sizes.mean():.2f}"]
    print_table(["Fits", "No signal is found", "Columns kept"], [figures])


def law_trial(law: families.Law, design: Callable, seed: int) -> list[float]:
    """Return the share of the true columns that is kept, the false ones, and the held-out R²."""
    rng = np.random.default_rng(seed)
    X = design(rng, 1000)
    true = rng.choice(X.shape[1], law[0], replace=False)
    y = 1.0 * law[1](scale(X[:, true]).T, rng.normal(size=len(X)))
    model = fitted(SELECTOR(), X[:500], y[:500])
    kept = model.support_
    return [kept[true].mean(), np.delete(kept, true).sum(), model.score(X[500:], y[500:])]


def laws(options: argparse.Namespace) -> None:
    def row(name: str, laws: dict, designs: list) -> list:
        trials = [
            over_seeds(partial(law_trial, law, design), options)
            for law in laws.values()
            for design in designs
        ]
        shares, n_false, scores = np.hstack(trials)
        found = f"{np.mean(shares == 1):.0%}", f"{shares.mean():.0%}"
        return [name, len(shares), *found, f"{n_false.mean():.2f}", f"{scores.mean():.2f}"]

    wide = [partial(families.autoregressive, n=n, rho=0) for n in (200, 2000)]
    problems = [
        ("Tuning functions", families.TUNING_LAWS, families.TUNING_DESIGNS),
        ("Further functions", families.FURTHER_LAWS, families.FURTHER_DESIGNS),
        ("Labels", families.LABEL_LAWS, wide),
    ]
    header = ["", "Fits", "Keep all true columns", "True columns kept", "False columns, a fit"]
    print_table([*header, "R²"], (row(*problem) for problem in problems))


def dependent_trial(draw: Callable, n_true: int, seed: int) -> list[float]:
    """Return the true and the false columns kept, where the noise depends as the columns do."""
    table = draw(np.random.default_rng(seed), 31)
    X, y = table[:, 1:], table[:, 0] + table[:, 1 : 1 + n_true].sum(axis=1)
    model = fitted(SELECTOR(), X, y)
    kept = model.support_ & model.coef_.any()
    return [kept[:n_true].sum(), kept[n_true:].sum()]


def dependent(options: argparse.Namespace) -> None:
    def row(name: str, draw: Callable) -> list:
        unrelated, related = (
            over_seeds(partial(dependent_trial, draw, n_true), options) for n_true in (0, 3)
        )
        return [name, *(f"{counts.mean():.2f}" for counts in (unrelated[1], *related))]

    header = ["Rows", "False columns, with no signal", "True columns, of three", "False ones"]
    print_table(header, (row(*kind) for kind in families.DEPENDENT_ROWS.items()))


class Peer(NamedTuple):
    """What a comparison needs of a fitted model. It selects no columns if ``support`` is None."""

    predict: Callable[[np.ndarray], np.ndarray]
    support: np.ndarray | None = None
    converged: float = np.nan


def ours(X: np.ndarray, y: np.ndarray, max_fields: int | None = None) -> Peer:
    model = fitted(SELECTOR(max_fields=max_fields), X, y)
    return Peer(model.predict, model.support_, model.converged_)


def lasso(X: np.ndarray, y: np.ndarray) -> Peer:
    """A label gets logistic regression with the same penalty, in the terms of scikit-learn 1.10."""
    if len(np.unique(y)) > 2:
        model = fitted(LassoCV(), X, y)
        return Peer(model.predict, model.coef_ != 0)
    logistic = LogisticRegression(l1_ratio=1, solver="newton-cd")
    search = GridSearchCV(
        logistic, {"alpha": np.logspace(-0.5, 2.5, 10)}, scoring="neg_brier_score"
    )
    model = fitted(search, X, y).best_estimator_
    return Peer(lambda rows: model.predict_proba(rows)[:, 1], model.coef_[0] != 0)


def best_subset(X: np.ndarray, y: np.ndarray) -> Peer:
    from abess import linear

    if len(np.unique(y)) > 2:
        model = fitted(linear.LinearRegression(), X, y)
        return Peer(model.predict, model.coef_ != 0)
    model = fitted(linear.LogisticRegression(), X, y)
    return Peer(lambda rows: model.predict_proba(rows)[:, 1], model.coef_ != 0)


def boosting(X: np.ndarray, y: np.ndarray) -> Peer:
    return Peer(HistGradientBoostingRegressor(random_state=0).fit(X, y).predict)


METHODS = {
    "The selector": ours,
    "With `max_fields=1`": partial(ours, max_fields=1),
    "Lasso": lasso,
    "abess": best_subset,
    "Boosting": boosting,
}


def later_scores(support: np.ndarray | None, split: list[np.ndarray]) -> list[float]:
    """Return the held-out R² of extra trees and of kernel ridge regression on some columns."""
    X, X_new, y, y_new = split
    if support is None:
        return [np.nan, np.nan]
    if not support.any():
        return [r2_score(y_new, np.full(len(y_new), y.mean()))] * 2
    X, X_new = X[:, support], X_new[:, support]
    trees = ExtraTreesRegressor(40, min_samples_leaf=2, random_state=0)
    features = Nystroem(
        "laplacian", gamma=0.3 / X.shape[1], n_components=min(len(X), 200), random_state=0
    )
    kernel = make_pipeline(features, RidgeCV(np.logspace(-4, 2, 13)))
    return [max(model.fit(X, y).score(X_new, y_new), -1) for model in (trees, kernel)]


def table_trial(methods: list[Callable], table: families.Table, seed: int) -> list[float]:
    """Return each method's held-out R², decoys, verdict and later scores, in one list."""
    X = families.among_decoys(table[0], np.random.default_rng(seed))
    X, X_new, y, y_new = split = train_test_split(X, table[1], test_size=1 / 3, random_state=seed)
    figures = []
    for method in methods:
        peer = method(X, y)
        n_decoys = np.nan if peer.support is None else peer.support[table[0].shape[1] :].sum()
        figures += [
            max(r2_score(y_new, peer.predict(X_new)), -1),
            n_decoys,
            peer.converged,
            *later_scores(peer.support, split),
        ]
    return figures


def tables(options: argparse.Namespace) -> None:
    names = [name for name in METHODS if name != "abess" or find_spec("abess")]
    methods, rows, by_table = [METHODS[name] for name in names], [], []

    def cells(values: np.ndarray, style: str) -> list[str]:
        return ["" if np.isnan(value) else f"{value:{style}}" for value in values]

    for kind, found in [
        ("tuning", families.tuning_tables(options.measured)),
        ("further", families.further_tables()),
    ]:
        trials = [
            over_seeds(partial(table_trial, methods, table), options) for table in found.values()
        ]
        # Each has the axes of methods, tables and seeds.
        scores, decoys, converged, trees, kernels = np.reshape(
            trials, (len(found), len(names), 5, -1)
        ).transpose(2, 1, 0, 3)
        useful = scores > USEFUL
        rows += zip(
            [f"{len(found)} {kind}"] + [""] * (len(names) - 1),
            names,
            cells(scores.mean(axis=(1, 2)), ".3f"),
            cells(scores.min(axis=(1, 2)), ".2f"),
            cells(trees.mean(axis=(1, 2)), ".3f"),
            cells(kernels.mean(axis=(1, 2)), ".3f"),
            cells(decoys.mean(axis=(1, 2)), ".2f"),
            cells((converged * useful).sum(axis=(1, 2)) / useful.sum(axis=(1, 2)), ".0%"),
            strict=True,
        )
        by_table += zip(found, *np.char.mod("%.2f", scores.mean(axis=2)), strict=True)
    header = ["Tables", "Method", "Mean R²", "Least R²", "R² of extra trees", "R² of kernel ridge"]
    print_table([*header, "Decoys kept", f"Converged, of R² above {USEFUL}"], rows)
    if options.by_table:
        print_table(["Held-out R²", *names], by_table)


PARTS = {part.__name__: part for part in (laws, links, dependent, nulls, tables)}


def main() -> None:
    parser = arguments(__doc__, trials=4)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--measured", type=Path, help="tables whose first column is their y")
    parser.add_argument("--by-table", action="store_true", help="print each table's scores too")
    options = parser.parse_args()
    for name in options.only:
        PARTS[name](options)


if __name__ == "__main__":
    main()
