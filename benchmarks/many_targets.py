"""How fast are many noisy targets behind one X? Every time is a ratio within this run.

The dense problem is a transmission matrix: one row of normal entries for each camera pixel.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from classical import generalised_gerchberg_saxton
from common import (
    FIRST_SEED,
    fidelity,
    gaussian_problem,
    peak_bytes,
    print_figures,
    print_table,
    product_time,
    timed_fit,
)
from families import normal, phases
from joblib import parallel_config
from threadpoolctl import threadpool_limits

from hwf_sklearn import AnchoredAMP, PhaseRetrieval

Rows = Iterator[list[object]]
PHOTONS, SOLVED = 200, 0.9


def calibration(n: int, m: int, count: int, seed: int, mirrors: bool = False) -> tuple[Any, ...]:
    """Return patterns of random phases or of 0 and 1, the counts as columns, and the true rows."""
    rng = np.random.default_rng(seed)
    X = rng.integers(2, size=(m, n)).astype(complex) if mirrors else phases(rng, m, n)
    rows = normal(rng, count, n, dtype=complex)
    Y = abs(X @ rows.T) ** 2
    return X, rng.poisson(Y * (PHOTONS / Y.mean())).astype(np.uint16), rows


def against_ggs(seed: int) -> None:
    def rows() -> Rows:
        for ratio, mirrors in ((4, False), (6, False), (8, True)):
            runs = [trial(ratio, mirrors, seed + number) for number in range(3)]
            theirs, ours, converged, times = map(np.hstack, zip(*runs, strict=True))
            yield [
                f"{'0/1' if mirrors else 'Phases'}, m = {ratio} n",
                *(f"{np.mean(scores > SOLVED):.1%}" for scores in (theirs, ours)),
                *(f"{np.median(scores):.5f}" for scores in (theirs, ours)),
                f"{converged.mean():.1%}",
                f"{np.median(times):.2f}",
            ]

    def trial(ratio: int, mirrors: bool, seed: int) -> tuple[Any, ...]:
        X, Y, true = calibration(256, ratio * 256, 256, seed, mirrors)
        start, model = time.perf_counter(), PhaseRetrieval(random_state=0)
        found = generalised_gerchberg_saxton(X, Y).T
        unit = time.perf_counter() - start
        taken = timed_fit(model, X, Y)
        twin = true.conj() if mirrors else true
        scores = (
            np.fmax(fidelity(coef, true), fidelity(coef, twin)) for coef in (found, model.coef_)
        )
        return *scores, model.converged_, taken / unit

    header = ["Patterns", "Solved by GGS 2-1", "By `PhaseRetrieval`", "Its median fidelity", "Ours"]
    print_table([*header, "Converged", "Time, ours / its"], rows())


def fit_time(X: np.ndarray, Y: np.ndarray, n_jobs: int = 1) -> float:
    return timed_fit(PhaseRetrieval(n_jobs=n_jobs, random_state=0), X, Y)


def large(seed: int) -> Rows:
    X, Y, _ = calibration(256, 1536, 256, seed)
    unit = float(np.median([fit_time(X, Y) for _ in range(5)])) / (X.size * 256)
    X, Y, true = calibration(1024, 6144, 4096, seed)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "Y.npy", Y)
        Y, model = np.load(path, mmap_mode="r"), PhaseRetrieval(random_state=0)
        serial, parallel = timed_fit(model, X, Y), fit_time(X, Y, 2)
        good = (fidelity(model.coef_, true) > SOLVED) & model.converged_
        yield ["n = 1024, 4096 targets: solved and converged", f"{good.mean():.1%}"]
        yield [
            "Its time for each entry of X and target / that at n = 256",
            f"{serial / (X.size * 4096) / unit:.2f}",
        ]
        yield ["One core / two", f"{serial / parallel:.2f}"]
        extra = (peak_bytes(model, X, Y) - model.coef_.nbytes) / (8 * X.size)
        yield ["Peak memory besides the result, in single-precision copies of X", f"{extra:.1f}"]
        del Y  # Windows cannot remove a file that is mapped


def scaling(seed: int) -> Rows:
    from distributed import Client

    X, Y, _ = calibration(256, 1536, 5120, seed)
    local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    for backend in ("threading", "dask"):
        cluster = Client(dashboard_address=None, **local) if backend == "dask" else nullcontext()
        with cluster, parallel_config(backend=backend):
            few = np.median([fit_time(X, Y[:, :512], 2) for _ in range(3)])
            yield [f"5120 targets / 512, two workers, {backend}", f"{fit_time(X, Y, 2) / few:.1f}"]


def sparse(seed: int) -> Rows:
    X, rng = gaussian_problem(500, 20, seed)[0], np.random.default_rng(seed)
    Y = (X @ np.array([gaussian_problem(1, 20, seed + i)[2] for i in range(200)]).T) ** 2
    for sigma in (0, 0.05):
        noisy = Y + sigma * Y.mean(axis=0) * normal(rng, *Y.shape)
        costs = [timed_fit(AnchoredAMP(), X, noisy) / product_time(X, 99) for _ in range(7)]
        yield [
            f"200 targets at (500, 20), sigma = {sigma}, `AnchoredAMP`: gradients for each",
            f"{np.median(costs) / 200:.0f}",
        ]


PARTS = {part.__name__: part for part in (large, scaling, sparse)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=["ggs", *PARTS], default=["ggs", *PARTS])
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED, help="lower it to tune")
    options = parser.parse_args()
    with threadpool_limits(1):
        if "ggs" in options.only:
            against_ggs(options.first_seed)
        for part in (PARTS[name] for name in options.only if name in PARTS):
            print_figures(part(options.first_seed))


if __name__ == "__main__":
    main()
