"""How do the paper's three estimators fare where y is no square, or has nothing to do with X?

python benchmarks/targets.py [--only PART ...] [--measured targets.npz] [--by-table]

abess takes part if it is installed.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import target_families as families
from common import REFINING, arguments, fitted, over_seeds, print_table
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LassoCV, LogisticRegression
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

PAPERS = REFINING[:3]
NAMES = [f"`{Estimator.__name__}`" for Estimator in PAPERS]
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
    figures = [
        f"a field error below {FOUND}",
        "false columns, a fit",
        f"converged, of the fits with an error below {WELL_FOUND}",
        "`error_` within 2.5 times of the error",
    ]
    rows = []
    for name, *problems in [
        ("Tuning links", families.TUNING_LINKS, families.TUNING_DESIGNS),
        ("Further links", families.FURTHER_LINKS, families.FURTHER_DESIGNS),
    ]:
        columns = [link_figures(Estimator, *problems, options) for Estimator in PAPERS]
        rows += zip([f"{name}: {figure}" for figure in figures], *columns, strict=True)
    print_table(["", *NAMES], rows)


def null_trial(model: Any, null: Callable, design: Callable, seed: int) -> list[float]:
    """Return the number of selected columns, and whether the mean of y is predicted."""
    rng = np.random.default_rng(seed)
    X = design(rng, 300)
    model = fitted(model, X, null(rng, len(X)).astype(float))
    return [model.support_.sum(), np.ptp(model.predict(X)) == 0]


def nulls(options: argparse.Namespace) -> None:
    def cell(model: Any) -> str:
        trials = [
            over_seeds(partial(null_trial, model, null, design), options)
            for null in families.NULLS.values()
            for design in families.TUNING_DESIGNS
        ]
        sizes, found_nothing = np.hstack(trials)
        return f"{found_nothing.mean():.0%}, {sizes.mean():.2f}"

    rows = (
        [f"`fit_link={fit_link!r}`", *(cell(Estimator(fit_link=fit_link)) for Estimator in PAPERS)]
        for fit_link in ("auto", False)
    )
    print_table(["No signal is found, and columns kept", *NAMES], rows)


class Peer(NamedTuple):
    """What a comparison needs of a fitted model. It selects no columns if ``support`` is None."""

    predict: Callable[[np.ndarray], np.ndarray]
    support: np.ndarray | None = None
    converged: float = np.nan


def ours(Estimator: type, X: np.ndarray, y: np.ndarray) -> Peer:
    model = fitted(Estimator(fit_link="auto"), X, y)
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


METHODS = {name: partial(ours, Estimator) for name, Estimator in zip(NAMES, PAPERS, strict=True)}
METHODS |= {"Lasso": lasso, "abess": best_subset, "Boosting": boosting}


def table_trial(methods: list[Callable], table: families.Table, seed: int) -> list[float]:
    """Return each method's held-out R², decoys, verdict and seconds, in one list."""
    X = families.among_decoys(table[0], np.random.default_rng(seed))
    X, X_new, y, y_new = train_test_split(X, table[1], test_size=1 / 3, random_state=seed)
    figures = []
    for method in methods:
        with threadpool_limits(1):
            start = time.process_time()
            peer = method(X, y)
            seconds = time.process_time() - start
        n_decoys = np.nan if peer.support is None else peer.support[table[0].shape[1] :].sum()
        figures += [
            max(r2_score(y_new, peer.predict(X_new)), -1),
            n_decoys,
            peer.converged,
            seconds,
        ]
    return figures


def tables(options: argparse.Namespace) -> None:
    names = [name for name in METHODS if name != "abess" or find_spec("abess")]
    methods, rows, by_table = [METHODS[name] for name in names], [], []

    def add(figure: str, values: np.ndarray, style: str) -> None:
        rows.append([figure, *("" if np.isnan(value) else f"{value:{style}}" for value in values)])

    for kind, found in [
        ("tuning", families.tuning_tables(options.measured)),
        ("further", families.further_tables()),
    ]:
        trials = [
            over_seeds(partial(table_trial, methods, table), options) for table in found.values()
        ]
        # Each has the axes of methods, tables and seeds.
        scores, decoys, converged, seconds = np.reshape(
            trials, (len(found), len(names), 4, -1)
        ).transpose(2, 1, 0, 3)
        useful, label = scores > USEFUL, f"{len(found)} {kind} tables"
        add(f"{label}: mean held-out R²", scores.mean(axis=(1, 2)), ".2f")
        add("Its least value", scores.min(axis=(1, 2)), ".2f")
        add("Decoys kept, a table", decoys.mean(axis=(1, 2)), ".2f")
        shares = (converged * useful).sum(axis=(1, 2)) / useful.sum(axis=(1, 2))
        add(f"Converged, of the fits with an R² above {USEFUL}", shares, ".0%")
        ratios = np.median(seconds / seconds[names.index("Lasso")], axis=(1, 2))
        add("Median time over the lasso's", ratios, ".2f")
        by_table += zip(found, *np.char.mod("%.2f", scores.mean(axis=2)), strict=True)
    print_table(["", *names], rows)
    if options.by_table:
        print_table(["Held-out R²", *names], by_table)


PARTS = {part.__name__: part for part in (links, nulls, tables)}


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
