"""How good a step is the selector before another model, and does its false discovery rate hold?

python benchmarks/pipelines.py [--only PART ...] [--measured targets.npz]

Boruta takes part if it is installed.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import target_families as families
from common import arguments, fitted, over_seeds, print_table
from scipy.stats import false_discovery_control
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.feature_selection import (
    SelectFromModel,
    SelectKBest,
    mutual_info_classif,
    mutual_info_regression,
)
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import train_test_split
from targets import lasso, later_scores
from threadpoolctl import threadpool_limits

from hwf_sklearn import HWFSupportSelector

FDR = 0.05
N_ROWS, N_COLUMNS, N_RELATED = 480, 60, 6


def is_label(y: np.ndarray) -> bool:
    return len(np.unique(y)) == 2


def ours(X: np.ndarray, y: np.ndarray, fdr: float | None = None) -> np.ndarray:
    return fitted(HWFSupportSelector(fdr=fdr), X, y).get_support()


def mutual_information(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The ten best columns, which is the default of ``SelectKBest``."""
    score = mutual_info_classif if is_label(y) else mutual_info_regression
    return SelectKBest(partial(score, random_state=0)).fit(X, y).get_support()


def importances(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The columns of more than the mean importance in a random forest, all at their defaults."""
    Forest = RandomForestClassifier if is_label(y) else RandomForestRegressor
    return SelectFromModel(Forest(random_state=0)).fit(X, y).get_support()


def boruta(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Its confirmed and its tentative columns, after 30 rounds of 100 trees of depth 5."""
    from boruta import BorutaPy

    Forest = RandomForestClassifier if is_label(y) else RandomForestRegressor
    forest = Forest(max_depth=5, max_features="sqrt")
    model = fitted(BorutaPy(forest, n_estimators=100, max_iter=30, random_state=0), X, y)
    return model.support_ | model.support_weak_


SELECTORS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "The selector": ours,
    f"With `fdr={FDR}`": partial(ours, fdr=FDR),
    "`SelectKBest`, mutual information": mutual_information,
    "The lasso": lambda X, y: lasso(X, y).support,
    "A forest's importances": importances,
    "Boruta": boruta,
}


def table_trial(names: list[str], table: families.Table, seed: int) -> list[float]:
    """Return each selector's three later scores, its decoys and its seconds, in one list."""
    X = families.among_decoys(table[0], np.random.default_rng(seed))
    X, X_new, y, y_new = split = train_test_split(X, table[1], test_size=1 / 3, random_state=seed)
    figures = []
    for name in names:
        with threadpool_limits(1):
            start = time.process_time()
            kept = SELECTORS[name](X, y)
            seconds = time.process_time() - start
        columns = np.c_[np.r_[X, X_new][:, kept], np.ones(len(X) + len(X_new))]
        ridge = RidgeCV(np.logspace(-2, 4, 13)).fit(columns[: len(X)], y)
        linear = max(ridge.score(columns[len(X) :], y_new), -1)
        figures += [*later_scores(kept, split), linear, kept[table[0].shape[1] :].sum(), seconds]
    return figures


def tables(options: argparse.Namespace) -> None:
    names = [name for name in SELECTORS if name != "Boruta" or find_spec("boruta")]
    for kind, found in [
        ("tuning", families.tuning_tables(options.measured)),
        ("further", families.further_tables()),
    ]:
        trials = [
            over_seeds(partial(table_trial, names, table), options) for table in found.values()
        ]
        # Each has the axes of selectors, tables and seeds.
        *figures, seconds = np.reshape(trials, (len(found), len(names), 5, -1)).transpose(
            2, 1, 0, 3
        )
        *scores, decoys = np.mean(figures, axis=(2, 3))
        ratios = np.median(seconds / seconds[names.index("The lasso")], axis=(1, 2))
        header = ["Extra trees", "Kernel ridge", "Ridge", "Decoys kept", "Time over the lasso's"]
        cells = [*np.char.mod("%.3f", scores), *np.char.mod("%.2f", [decoys, ratios])]
        print_table([f"{len(found)} {kind} tables", *header], zip(names, *cells, strict=True))


def _independent(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.normal(size=(N_ROWS, n))


#: How normal columns are drawn, what becomes of them and of y, and whether rows have weights.
RATE_CASES: dict[str, dict] = {
    "Normal columns": {},
    "Skewed columns": {"of_columns": lambda X: np.exp(2 * X)},
    "Columns of three values": {"of_columns": lambda X: np.digitize(X, [0, 1]) * 1.0},
    "Rare columns": {"of_columns": lambda X: 1.0 * (X > 1.9)},
    "Rare columns and a rare label": {
        "of_columns": lambda X: 1.0 * (X > 1.9),
        "of_y": lambda y: 1.0 * (y > np.quantile(y, 0.93)),
    },
    "A heavy-tailed y": {"of_y": np.exp},
    "Lognormal weights": {"is_weighted": True},
    **{name: {"draw": draw} for name, draw in families.DEPENDENT_ROWS.items()},
}


def rate_trial(case: dict, strength: float, seed: int) -> list[float]:
    """Return the false share of the discoveries, and the share of the related columns among them.

    The related columns are noisy copies of one hidden cause of y.
    """
    rng = np.random.default_rng(seed)
    cause, noise, *columns = case.get("draw", _independent)(rng, N_COLUMNS + 2).T
    X = np.transpose(columns)
    X[:, :N_RELATED] = 0.7 * (X[:, :N_RELATED] + cause[:, None])
    y = case.get("of_y", np.asarray)(strength * cause + noise)
    weights = rng.lognormal(size=len(y)) if case.get("is_weighted") else None
    X = case.get("of_columns", np.asarray)(X)
    model = fitted(HWFSupportSelector(fdr=FDR), X, y, sample_weight=weights)
    found = false_discovery_control(model.pvalues_) <= FDR
    n_false = found[N_RELATED if strength else 0 :].sum()
    return [n_false / max(found.sum(), 1), found[:N_RELATED].mean()]


def rates(options: argparse.Namespace) -> None:
    def row(name: str, case: dict) -> list[str]:
        unrelated, related = (
            over_seeds(partial(rate_trial, case, strength), options) for strength in (0, 1)
        )
        return [name, *(f"{shares.mean():.1%}" for shares in (unrelated[0], *related))]

    header = ["", "False discovery rate, with no signal", "With a signal", "Related columns found"]
    print_table(header, (row(*case) for case in RATE_CASES.items()))


PARTS = {part.__name__: part for part in (tables, rates)}


def main() -> None:
    parser = arguments(__doc__, trials=4)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--measured", type=Path, help="tables whose first column is their y")
    options = parser.parse_args()
    for name in options.only:
        PARTS[name](options)


if __name__ == "__main__":
    main()
