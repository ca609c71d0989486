"""Targets that are no squares: planted curves, dependent rows, no signal, and real tables."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal, special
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
#: The number of true columns, and y from those as rows and a normal draw for each row of X.
Law = tuple[int, Callable[[np.ndarray, np.ndarray], np.ndarray]]


def _friedman(x: np.ndarray, noise: np.ndarray) -> np.ndarray:
    u = special.ndtr(x)
    return 10 * np.sin(np.pi * u[0] * u[1]) + 20 * (u[2] - 0.5) ** 2 + 10 * u[3] + 5 * u[4] + noise


#: The search was developed on these.
TUNING_LAWS: dict[str, Law] = {
    "line and square": (2, lambda x, e: x[0] + x[1] ** 2 + 0.1 * e),
    "two squares": (6, lambda x, e: (x[0] + x[1] - x[2]) ** 2 + (x[3] - x[4] + x[5]) ** 2 + e),
    "two products": (4, lambda x, e: x[0] * x[1] + x[2] * x[3] + 0.3 * e),
    "product of fields": (5, lambda x, e: (x[0] + x[1]) * (x[2] - x[3] + x[4]) + 0.5 * e),
    "line times a wave": (2, lambda x, e: x[0] * np.cos(2 * x[1]) + 0.2 * e),
    "switch": (5, lambda x, e: np.where(x[0] > 0, x[1] + x[2], x[3] - x[4]) + 0.3 * e),
    "Friedman's first": (5, _friedman),
    "three factors": (4, lambda x, e: x[0] * x[1] * x[2] + x[3] + 0.3 * e),
}
#: These played no part in it.
FURTHER_LAWS: dict[str, Law] = {
    "least of three": (3, lambda x, e: np.min([x[0], x[1] + 0.5, -x[2]], axis=0) + 0.2 * e),
    "saturation": (3, lambda x, e: special.expit(2 * x[0]) * (2 + x[1]) + abs(x[2]) + 0.3 * e),
    "two peaks": (4, lambda x, e: np.exp(-((x[[0, 2]] + x[[1, 3]]) ** 2)).sum(axis=0) + 0.1 * e),
    "angle": (3, lambda x, e: np.arctan2(x[0], abs(x[1]) + 0.2) + 0.5 * x[2] + 0.2 * e),
    "chained products": (4, lambda x, e: (x[:3] * x[1:]).sum(axis=0) + 0.5 * e),
    "lognormal": (4, lambda x, e: np.exp(np.cos(2 * x[0]) + 0.5 * (x[1] - x[2] + x[3] + e))),
    "wide square and line": (7, lambda x, e: x[:6].sum(axis=0) ** 2 / 6 + x[6] + 0.5 * e),
    "threshold": (4, lambda x, e: (x[0] + x[1] > 0.5) * (1 + x[2]) + 0.5 * x[3] ** 2 + 0.3 * e),
}
#: Labels, most of whose columns have no trend. They played no part either.
LABEL_LAWS: dict[str, Law] = {
    "opposite signs": (2, lambda x, e: x[0] * x[1] + 0.2 * e < 0),
    "ring": (2, lambda x, e: abs(np.hypot(x[0], x[1]) - 1.2 + 0.1 * e) < 0.45),
    "cone": (3, lambda x, e: np.hypot(x[0], x[1]) + 0.2 * e < 1.2 + x[2]),
    "two bands": (4, lambda x, e: abs(x[[0, 2]] - x[[1, 3]] + 0.2 * e).max(axis=0) < 1.5),
    "ball of five": (5, lambda x, e: (x**2).sum(axis=0) + 0.5 * e > 4.4),
    "three products": (6, lambda x, e: (x[:3] * x[3:]).sum(axis=0) + 0.2 * e > 0),
}


def _series(rng: Rng, n: int) -> np.ndarray:
    """Return 500 rows in a random order, of series whose neighbours have a correlation of 0.9."""
    series = signal.lfilter([0.19**0.5], [1, -0.9], rng.normal(size=(600, n)), axis=0)
    return rng.permutation(series[100:])


def _visits(rng: Rng, n: int, *, count: int, change: float) -> np.ndarray:
    """Return 480 rows, with so many visits of each subject, which differ by this much."""
    return rng.normal(rng.normal(size=(480 // count, n)).repeat(count, axis=0), change)


#: Each gives so many columns whose rows depend on each other.
DEPENDENT_ROWS: dict[str, Callable[[Rng, int], np.ndarray]] = {
    "Shuffled series": _series,
    "Eight visits of each subject": partial(_visits, count=8, change=0.25),
    "Triplicates": partial(_visits, count=3, change=0.05),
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
