"""Targets that are no squares: planted links, y without a signal, and those of real tables."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import special
from sklearn import datasets
from sklearn.preprocessing import scale
from table_families import Rng, autoregressive

Link = Callable[[np.ndarray, Rng], np.ndarray]
Table = tuple[np.ndarray, np.ndarray]


def _noisy(mean: Callable[[np.ndarray], np.ndarray], deviation: float) -> Link:
    return lambda field, rng: rng.normal(mean(field), deviation)


def _of_noisy_field(mean: Callable[[np.ndarray], np.ndarray], deviation: float) -> Link:
    return lambda field, rng: mean(rng.normal(field, deviation))


#: Each gives y from a field of deviation 1. The method was developed on these.
TUNING_LINKS: dict[str, Link] = {
    "square": _noisy(np.square, 1),
    "square of a noisy field": _of_noisy_field(np.square, 0.5),
    "square on a baseline": _noisy(lambda z: 4 * z**2 + 50, 2),
    "modulus": _noisy(np.abs, 0.3),
    "decibels": _noisy(lambda z: 10 * np.log10(0.05 + z**2) - 60, 2),
    "peak": _noisy(lambda z: np.exp(-np.square(z - 0.5)), 0.1),
    "counts at a peak": lambda z, rng: rng.poisson(10 * np.exp(-0.5 * z**2)),
    "label: outside": _of_noisy_field(lambda z: abs(z) > 0.8, 0.2),
    "label: inside": _of_noisy_field(lambda z: abs(z) < 0.8, 0.2),
    "line": _noisy(np.positive, 0.5),
}
#: These played no part in it.
FURTHER_LINKS: dict[str, Link] = {
    "Lorentzian": _noisy(lambda z: 1 / (1 + 2 * z**2), 0.1),
    "saturating": _noisy(lambda z: np.tanh(z**2), 0.15),
    "exponential waits": lambda z, rng: rng.exponential(0.1 + z**2),
    "lognormal noise": lambda z, rng: (0.5 + abs(z + 0.4)) * rng.lognormal(0, 0.2, len(z)),
    "five grades": _of_noisy_field(lambda z: np.digitize(abs(z), [0.3, 0.6, 1, 1.5]), 0.25),
    "heavy-tailed noise": lambda z, rng: -abs(z) + 0.2 * rng.standard_t(3, len(z)),
    "logistic label": lambda z, rng: rng.random(len(z)) < special.expit(4 * z),
    "exponential counts": lambda z, rng: rng.poisson(np.exp(1 + 0.7 * z)),
}
#: Each gives so many values of a y that has nothing to do with X.
NULLS: dict[str, Callable[[Rng, int], np.ndarray]] = {
    "chi-squared": lambda rng, m: rng.chisquare(1, m),
    "label": lambda rng, m: rng.binomial(1, 0.3, m),
    "counts": lambda rng, m: rng.poisson(2, m),
    "lognormal": lambda rng, m: rng.lognormal(0, 2, m),
}


def _allele_counts(rng: Rng, m: int) -> np.ndarray:
    thresholds = rng.uniform(0, 1.5, 300)
    return sum(autoregressive(rng, m, 300, 0.9) > thresholds for _ in range(2)) * 1.0


#: Each gives an X of so many rows.
TUNING_DESIGNS: list[Callable[[Rng, int], np.ndarray]] = [
    partial(autoregressive, n=500, rho=0),
    partial(autoregressive, n=50, rho=0),
    partial(autoregressive, n=500, rho=0.9),
    _allele_counts,
]
FURTHER_DESIGNS: list[Callable[[Rng, int], np.ndarray]] = [
    lambda rng, m: rng.uniform(10, 20, (m, 200)),
    lambda rng, m: rng.standard_t(5, (m, 300)),
    lambda rng, m: rng.normal(size=(m, 303)) @ np.r_[0.5 * rng.normal(size=(3, 300)), np.eye(300)],
    lambda rng, m: rng.poisson(rng.uniform(0.5, 3, 150), (m, 150)) * 1.0,
]


def _with_label(table: Table, label: int) -> Table:
    X, y = table
    return X[:, X.std(axis=0) > 0.1], 1.0 * (y == label)


def _with_column_as_target(X: np.ndarray, column: int) -> Table:
    return np.delete(X, column, axis=1), X[:, column]


def tuning_tables(measured: Path | None) -> dict[str, Table]:
    """Real tables with their own targets. The first column of a measured one is its y."""
    tables = {
        "diabetes": datasets.load_diabetes(return_X_y=True),
        "iris: versicolor": _with_label(datasets.load_iris(return_X_y=True), 1),
        "wine: class 1": _with_label(datasets.load_wine(return_X_y=True), 1),
        "digit 3": _with_label(datasets.load_digits(return_X_y=True), 3),
    }
    if measured is not None:
        for name, table in np.load(measured).items():
            tables[name] = _with_column_as_target(table.astype(float), 0)
    return tables


def further_tables() -> dict[str, Table]:
    """Targets that played no part in the development, in the tables of scikit-learn."""
    tables = {
        f"digit {digit}": _with_label(datasets.load_digits(return_X_y=True), digit)
        for digit in (0, 5, 9)
    }
    for name, load, columns in [
        ("cancer", datasets.load_breast_cancer, (1, 8, 14, 19, 27)),
        ("wine", datasets.load_wine, (0, 3, 6, 9, 10)),
        ("diabetes", datasets.load_diabetes, (2, 3, 8)),
    ]:
        table = load()
        for column in columns:
            target = f"{name}: {table.feature_names[column]}"
            tables[target] = _with_column_as_target(table.data, column)
    return tables


def among_decoys(X: np.ndarray, rng: Rng) -> np.ndarray:
    """Return X followed by 200 or more decoys, which are its columns with their rows shuffled."""
    n_copies = int(np.ceil(200 / X.shape[1]))
    return scale(np.hstack([X] + [X[rng.permutation(len(X))] for _ in range(n_copies)]))
