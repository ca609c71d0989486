"""What does the selector cost beside the lasso, as a table grows, and on a second core?

python benchmarks/selector_speed.py [--only PART ...] [--measured targets.npz]

Every figure is a ratio within one run.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import target_families as families
from common import arguments, fitted, peak_bytes, print_table, seconds, timed_fit
from joblib import Parallel, delayed
from sklearn.linear_model import LassoCV, LogisticRegressionCV
from threadpoolctl import threadpool_limits

from hwf_sklearn import HWFSupportSelector


def lasso_of(y: np.ndarray) -> LassoCV | LogisticRegressionCV:
    """Return the lasso at its defaults, or for a label its logistic form under liblinear."""
    if len(np.unique(y)) > 2:
        return LassoCV()
    strengths = np.logspace(-2.5, 0.5, 10)
    return LogisticRegressionCV(
        Cs=strengths, l1_ratios=[1], solver="liblinear", scoring="neg_brier_score", random_state=0
    )


def tables(options: argparse.Namespace) -> None:
    def row(kind: str, found: dict[str, families.Table]) -> list[str]:
        times = []
        for table, target in found.values():
            rng = np.random.default_rng(options.first_seed)
            rows = rng.permutation(len(target))[: 2 * len(target) // 3]
            X, y = families.among_decoys(table, rng)[rows], target[rows]
            models = HWFSupportSelector(), HWFSupportSelector(fdr=0.05), lasso_of(y)
            times.append([timed_fit(model, X, y) for model in models])
        ours, with_fdr, lasso = np.transpose(times)
        ratios = np.median(ours / lasso), ours.sum() / lasso.sum(), with_fdr.sum() / ours.sum()
        return [f"{len(found)} {kind} tables", *(f"{ratio:.2f}" for ratio in ratios)]

    header = [
        "",
        "Median time over the lasso's",
        "Total time over the lasso's",
        "With `fdr`, over without",
    ]
    sets = {
        "tuning": families.tuning_tables(options.measured),
        "further": families.further_tables(),
    }
    print_table(header, (row(*pair) for pair in sets.items()))


def classes(seed: int, m: int = 2000, n: int = 100, count: int = 3) -> families.Table:
    """Return an X, and classes of which each is favoured by one column."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(m, n))
    return X, np.argmax(3 * X[:, :count] + rng.gumbel(size=(m, count)), axis=1).astype(str)


def growth(options: argparse.Namespace) -> None:
    def costs(**size: int) -> np.ndarray:
        problem = HWFSupportSelector(), *classes(options.first_seed, **size)
        return np.array([seconds(partial(fitted, *problem), 3), peak_bytes(*problem)])

    base = costs()
    larger = {"Rows": {"m": 20_000}, "Columns": {"n": 1000}, "Classes": {"count": 30}}
    rows = ([name, *np.char.mod("%.1f", costs(**size) / base)] for name, size in larger.items())
    print_table(["Ten times the", "Time", "Memory"], rows)


def _bare_loop() -> int:
    return sum(number * number for number in range(10**7))


def cores(options: argparse.Namespace) -> None:
    def gain(work: Callable[[int], object]) -> str:
        work(2)  # which starts the workers
        times = [[seconds(partial(work, n_jobs), 1) for n_jobs in (1, 2)] for _ in range(3)]
        return f"{np.median(np.divide(*np.transpose(times))):.2f}"

    def fit(y: np.ndarray, n_jobs: int) -> None:
        fitted(HWFSupportSelector(n_jobs=n_jobs), X, y)

    X, labels = classes(options.first_seed, count=30)
    noise = np.random.default_rng(options.first_seed).normal(size=(len(X), 30))
    works = {
        "30 classes": partial(fit, labels),
        "30 targets": partial(fit, X[:, :30] + np.cos(2 * X[:, 30:60]) + 0.3 * noise),
        "A bare loop": lambda n_jobs: Parallel(n_jobs)([delayed(_bare_loop)()] * 4),
    }
    print_table(["", "Gain of a second core"], ([name, gain(work)] for name, work in works.items()))


PARTS = {part.__name__: part for part in (tables, growth, cores)}


def main() -> None:
    parser = arguments(__doc__, trials=1)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--measured", type=Path, help="tables whose first column is their y")
    options = parser.parse_args()
    warnings.simplefilter("ignore", FutureWarning)  # liblinear is deprecated from 1.10 on.
    with threadpool_limits(1):
        for name in options.only:
            PARTS[name](options)


if __name__ == "__main__":
    main()
