"""How fast is a fit, and how much memory does it take? Every figure is a ratio within this run.

A time in gradients is over that of ``X.T @ (X @ x)`` in float64, on the same X and one BLAS thread.
"""

import argparse
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import (
    FIRST_SEED,
    REFINING,
    bare_gain,
    gaussian_problem,
    peak_bytes,
    print_figures,
    print_table,
    product_time,
    seconds,
    timed_fit,
)
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from threadpoolctl import threadpool_limits

import hwf_sklearn as hwf
from hwf_sklearn._data.design.conditioning import normalise
from hwf_sklearn._data.design.stored import DenseMatrix
from hwf_sklearn._hwf import ClippedFlow
from hwf_sklearn._squares.law.detector import Measurements
from hwf_sklearn._squares.law.square import SquareLaw
from hwf_sklearn._squares.records.problem import Problem
from hwf_sklearn._squares.solvers.starts import Anchors

SOLVERS = [cls for cls in REFINING if cls is not hwf.HWFSupportSelector]


def problems(count: int, m: int = 500, k: int = 20, n: int = 1000) -> Iterator[Any]:
    return (gaussian_problem(m, k, FIRST_SEED + i, n=n)[:2] for i in range(count))


def median_ratio(first: Any, second: Any, cases: Iterator[Any]) -> float:
    """Alternate two models over the cases, so that a drifting machine affects both alike."""
    times = np.array([[timed_fit(model, X, y) for model in (first, second)] for X, y in cases])
    return float(np.divide(*np.median(times, axis=0)))


def guess_ratio(model: Any, seed: int) -> float:
    X, y, coef = gaussian_problem(500, 20, seed)
    guess = coef * np.random.default_rng(seed).normal(1, 0.1, len(coef))
    return seconds(lambda: model.fit(X, y, guess), 3) / seconds(lambda: model.fit(X, y), 3)


def gradients_of_a_fit(model: Any) -> float:
    times = [(product_time(X), timed_fit(model, X, y)) for X, y in problems(100)]
    gradient, fit = np.median(times, axis=0)
    return fit / gradient


def gain_of_many_targets(model: Any) -> float:
    """Return the time of a loop over 200 targets, over that of one fit of them all."""
    X = next(problems(1))[0]
    signals = np.array([gaussian_problem(1, 20, FIRST_SEED + i)[2] for i in range(200)])
    Y = (signals @ X.T) ** 2
    return sum(timed_fit(model, X, y) for y in Y) / timed_fit(model, X, Y.T)


def cost_of_ten_times_the_entries(model: Any) -> float:
    # k stays at 20 and m / n at one half, so that the first restart solves both sizes.
    small, big = (
        np.median([timed_fit(model, X, y) for X, y in problems(15, m, 20, 2 * m)])
        for m in (500, 1581)
    )
    return big / small


def fits() -> None:
    X, y = next(problems(1, 5000, 20, 10000))

    def row(model: Any) -> list[str]:
        guided = [guess_ratio(model, seed) for seed in range(FIRST_SEED, FIRST_SEED + 60)]
        return [
            f"`{type(model).__name__}`",
            f"{gradients_of_a_fit(model):.0f}",
            f"{np.median(guided):.2f}",
            f"{gain_of_many_targets(model):.1f}",
            f"{cost_of_ten_times_the_entries(model):.1f}",
            f"{peak_bytes(model, X, y) / X.nbytes:.2f}",
        ]

    header = [
        "Estimator",
        "Median fit, in gradients",
        "With `coef_init` 10% off / without",
        "Loop / one fit of 200 targets",
        "Time on 1581 x 3162 / on 500 x 1000",
        "Extra peak memory on 5000 x 10000 / X's",
    ]
    print_table(header, (row(Estimator()) for Estimator in SOLVERS))


def steps() -> None:
    X, y = next(problems(1))
    design = normalise(DenseMatrix(X))
    problem = Problem(Measurements(y[None] / y.mean(), np.ones(1), SquareLaw), [[]], [{}])
    starts = Anchors(0)(design.single, problem, range(50))
    flow = ClippedFlow(design.single, starts, 0.3, 1e-3)
    A, rows = X.astype(np.float32), np.ones((50, 1000), np.float32)
    times = [(seconds(flow.step, 8), seconds(lambda: rows @ A.T @ A, 8)) for _ in range(35)]
    ratio = np.divide(*np.median(times, axis=0))
    X, y = next(problems(1, 5000, 20, 10000))
    selector = hwf.HWFSupportSelector(20, refine=False, n_restarts=1)
    gradients = seconds(partial(timed_fit, selector, X, y), 5) / product_time(X)
    figures = {
        "A step of 50 HWF restarts / its two bare float32 products": f"{ratio:.2f}",
        "The paper's one step on 5000 x 10000, in gradients": f"{gradients:.1f}",
        "Its extra peak memory / X's": f"{peak_bytes(selector, X, y) / X.nbytes:.2f}",
    }
    print_figures(figures.items())


def bare_products() -> None:
    A, rows = np.ones((500, 1000), np.float32), np.ones((25, 1000), np.float32)
    for _ in range(30):
        rows @ A.T @ A


def cores() -> None:
    def row(Estimator: type) -> list[str]:
        serial, parallel = Estimator(n_jobs=1), Estimator(n_jobs=2)
        # No restart can explain a reversed y, so all of them run.
        gains = [
            (
                timed_fit(serial, X, y[::-1]) / timed_fit(parallel, X, y[::-1]),
                bare_gain(bare_products),
            )
            for X, y in problems(5, 1000, 20, 4000)
        ]
        ratios = *np.median(gains, axis=0), median_ratio(parallel, serial, problems(60))
        return [f"`{Estimator.__name__}`", *(f"{ratio:.2f}" for ratio in ratios)]

    header = [
        "Estimator",
        "Gain of a second core, with every restart on 1000 x 4000",
        "Its gain on bare products",
        "Easy fit, two cores / one",
    ]
    print_table(header, map(row, SOLVERS))


def storage() -> None:
    X, _, coef = gaussian_problem(1000, 10, FIRST_SEED, n=4000)
    wide, _, other = gaussian_problem(1500, 10, FIRST_SEED, n=6000)
    thinned = X * (abs(X[::-1]) < 0.6745)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "X.npy", wide)
        kinds = {
            "float64": (X, coef),
            "float32": (X.astype(np.float32), coef),
            "int8": (np.sign(X).astype(np.int8), coef),
            "1500 x 6000 memmap": (np.load(path, mmap_mode="r"), other),
            "CSR, half zeros": (sparse.csr_array(thinned), coef),
            "COO, half zeros": (sparse.coo_array(thinned), coef),
            "Operator": (aslinearoperator(X), coef),
        }
        row = ["Extra peak bytes for each entry"]
        for held, signal in kinds.values():
            peak = peak_bytes(hwf.AnchoredAMP(), held, (held @ signal) ** 2)
            row.append(f"{peak / getattr(held, 'nnz', np.prod(held.shape)):.1f}")
        print_table(["X of 1000 x 4000", *kinds], [row])


PARTS = {part.__name__: part for part in (fits, cores, steps, storage)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    with threadpool_limits(1):
        for name in parser.parse_args().only:
            PARTS[name]()


if __name__ == "__main__":
    main()
