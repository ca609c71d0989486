"""How fast is a fit, and how much memory does it take? Every figure is a ratio within this run.

G is the time of one float64 gradient, ``X.T @ (X @ x)``, on the same X and one BLAS thread.
"""

import argparse
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from beams import read_captures, read_codebook
from common import (
    FIRST_SEED,
    REFINING,
    bare_gain,
    gaussian_problem,
    peak_bytes,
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

Rows = Iterator[tuple[str, str]]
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


def fits(_: Path | None) -> Rows:
    for Estimator in SOLVERS:
        times = [(product_time(X), timed_fit(Estimator(), X, y)) for X, y in problems(100)]
        gradient, fit = np.median(times, axis=0)
        yield f"Median fit at (500, 20), {Estimator.__name__}", f"{fit / gradient:.0f} G"
        guided = [guess_ratio(Estimator(), seed) for seed in range(FIRST_SEED, FIRST_SEED + 60)]
        yield f"With coef_init 10% off / without, {Estimator.__name__}", f"{np.median(guided):.2f}"


def batch(_: Path | None) -> Rows:
    X, y = next(problems(1))
    design = normalise(DenseMatrix(X))
    problem = Problem(Measurements(y[None] / y.mean(), np.ones(1), SquareLaw), [[]], [{}])
    starts = Anchors(0)(design.single, problem, range(50))
    flow = ClippedFlow(design.single, starts, 0.3, 1e-3)
    A, rows = X.astype(np.float32), np.ones((50, 1000), np.float32)
    times = [(seconds(flow.step, 8), seconds(lambda: rows @ A.T @ A, 8)) for _ in range(35)]
    ratio = np.divide(*np.median(times, axis=0))
    yield "A step of 50 HWF restarts / its two bare float32 products", f"{ratio:.2f}"


def bare_products() -> None:
    A, rows = np.ones((500, 1000), np.float32), np.ones((25, 1000), np.float32)
    for _ in range(30):
        rows @ A.T @ A


def cores(_: Path | None) -> Rows:
    for Estimator in SOLVERS:
        serial, parallel, name = Estimator(n_jobs=1), Estimator(n_jobs=2), Estimator.__name__
        # No restart can explain a reversed y, so all of them run.
        gains = [
            (
                timed_fit(serial, X, y[::-1]) / timed_fit(parallel, X, y[::-1]),
                bare_gain(bare_products),
            )
            for X, y in problems(5, 1000, 20, 4000)
        ]
        gain, bare = np.median(gains, axis=0)
        yield (
            f"Every restart used on 1000 x 4000, one core / two, {name}",
            f"{gain:.2f} (bare products: {bare:.2f})",
        )
        yield (
            f"Easy fit, two cores / one, {name}",
            f"{median_ratio(parallel, serial, problems(60)):.2f}",
        )


def targets(beams: Path | None) -> Rows:
    X = next(problems(1))[0]
    signals = np.array([gaussian_problem(1, 20, FIRST_SEED + i)[2] for i in range(200)])
    cases = {"200 targets at (500, 20)": (X, [(signals @ X.T) ** 2])}
    if beams:
        cases["beam data"] = read_codebook(beams)[0], [y for _, y, _ in read_captures(beams)]
    for name, (A, batches) in cases.items():
        for Estimator in SOLVERS:
            every = 1 if len(batches) == 1 else 4  # a loop over every channel takes minutes
            loop = every * sum(
                timed_fit(Estimator(), A, y) for batch in batches for y in batch[::every]
            )
            together = sum(timed_fit(Estimator(), A, batch.T) for batch in batches)
            yield (
                f"Loop of fits / one 2-D fit, {name}, {Estimator.__name__}",
                f"{loop / together:.1f}",
            )


def extra_memory(model: Any, X: np.ndarray, y: np.ndarray) -> str:
    return f"{peak_bytes(model, X, y) / X.nbytes:.2f}"


def storage(_: Path | None) -> Rows:
    X, _, coef = gaussian_problem(1000, 10, FIRST_SEED, n=4000)
    wide, _, other = gaussian_problem(1500, 10, FIRST_SEED, n=6000)
    thinned = X * (abs(X[::-1]) < 0.6745)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "X.npy", wide)
        kinds = {
            "float64 array": (X, coef),
            "float32 array": (X.astype(np.float32), coef),
            "int8 array": (np.sign(X).astype(np.int8), coef),
            "1500 x 6000 memmap": (np.load(path, mmap_mode="r"), other),
            "CSR, half zeros": (sparse.csr_array(thinned), coef),
            "COO, half zeros": (sparse.coo_array(thinned), coef),
            "operator": (aslinearoperator(X), coef),
        }
        for name, (held, signal) in kinds.items():
            peak = peak_bytes(hwf.AnchoredAMP(), held, (held @ signal) ** 2)
            entries = getattr(held, "nnz", np.prod(held.shape))
            yield f"Extra peak bytes for each entry, {name}", f"{peak / entries:.1f}"


def large(_: Path | None) -> Rows:
    X, y = next(problems(1, 5000, 20, 10000))
    selector = hwf.HWFSupportSelector(20, refine=False, n_restarts=1)
    ratio = seconds(partial(timed_fit, selector, X, y), 5) / product_time(X)
    yield "One-step selector on 5000 x 10000", f"{ratio:.1f} G"
    yield "Extra peak memory / X's bytes, one-step selector", extra_memory(selector, X, y)
    for Estimator in SOLVERS:
        yield (
            f"Extra peak memory / X's bytes, {Estimator.__name__}",
            extra_memory(Estimator(), X, y),
        )


def scaling(_: Path | None) -> Rows:
    # k stays at 20 and m / n at one half, so that the first restart solves both sizes.
    for Estimator in SOLVERS:
        small, big = (
            np.median([timed_fit(Estimator(), X, y) for X, y in problems(15, m, 20, 2 * m)])
            for m in (500, 1581)
        )
        yield f"Time on 1581 x 3162 / on 500 x 1000, {Estimator.__name__}", f"{big / small:.1f}"


PARTS = {part.__name__: part for part in (fits, batch, cores, targets, storage, large, scaling)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--beams", type=Path, help="the folder that beams.py reads")
    options = parser.parse_args()
    with threadpool_limits(1):
        print_table(
            ["Measure", "Ratio"],
            (row for name in options.only for row in PARTS[name](options.beams)),
        )


if __name__ == "__main__":
    main()
