"""Does one more row or column change the outcome, or multiply the time?

Each row is a size at which the code changes its way, or a round one at which it must not.
A time in gradients is over that of one double-precision forward and adjoint product with X.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from common import (
    SUCCESS,
    Problem,
    arguments,
    gaussian_problem,
    outcome,
    over_seeds,
    print_table,
    product_time,
)
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from threadpoolctl import threadpool_limits

from hwf_sklearn import AnchoredAMP
from hwf_sklearn.sensing import CodedDiffraction


def gaussian(m: int, n: int, k: int, seed: int, **options: object) -> Problem:
    return gaussian_problem(m, k, seed, n=n, **options)


def single(m: int, n: int, k: int, seed: int) -> Problem:
    """Signs stored as bytes."""
    X, _, coef = gaussian(m, n, k, seed, dtype=np.float32)
    X = np.sign(X).astype(np.int8)
    return X, (X @ coef) ** 2, coef


def wrapped(m: int, n: int, k: int, seed: int) -> Problem:
    X, y, coef = gaussian(m, n, k, seed)
    return aslinearoperator(X), y, coef


def cosines(m: int, n: int, k: int, seed: int) -> Problem:
    """Random rows of a DCT, behind random signs and another DCT."""
    rng, coef = np.random.default_rng(seed), gaussian(1, n, k, seed)[2]
    rows, signs = rng.choice(n, m, replace=False), rng.choice([-1.0, 1.0], n)
    X = LinearOperator(
        (m, n),
        lambda x: dct(signs * dct(x, norm="ortho"), norm="ortho")[rows],
        lambda z: idct(signs * idct(np.bincount(rows, z, n), norm="ortho"), norm="ortho"),
        dtype=float,
    )
    return X, (X @ coef) ** 2, coef


def masks(m: int, n: int, k: int, seed: int) -> Problem:
    rng, side = np.random.default_rng(seed), round(n**0.5)
    X = CodedDiffraction(rng.choice([1, -1, 1j, -1j], (2, side, side)))
    X, coef = (
        X[np.sort(rng.choice(2 * n, m, replace=False))],
        gaussian(1, n, k, seed, dtype=complex)[2],
    )
    return X, abs(X @ coef) ** 2, coef


Size = tuple[int, int, int]
#: What changes, the problem, and (m, n, k) on each side.
THRESHOLDS: list[tuple[str, Callable[..., Problem], Size, Size]] = [
    (
        "Under 16 restarts are refined; ±1 entries",
        partial(gaussian, signal="flat"),
        (64, 128, 8),
        (64, 129, 8),
    ),
    ("One restart of a batch is refined", gaussian, (128, 512, 15), (128, 513, 15)),
    ("The eigenvector goes second", gaussian, (399, 200, 60), (400, 200, 60)),
    ("The support may take every column", gaussian, (285, 200, 70), (286, 200, 70)),
    ("The short cut of the refinement ends", gaussian, (1000, 1000, 85), (1000, 1000, 100)),
    ("The refinement works by products", gaussian, (4096, 1024, 400), (4096, 1024, 520)),
    ("None; int8 past a 32 MB copy", single, (1024, 8192, 20), (1025, 8192, 20)),
    ("An operator's norms are sampled", cosines, (1024, 4096, 10), (1025, 4096, 10)),
    ("An operator's anchors are sampled", cosines, (2048, 16384, 10), (2049, 16384, 10)),
    ("None; a DCT operator", cosines, (8192, 16384, 10), (8193, 16384, 10)),
    ("An operator is read by columns", wrapped, (299, 300, 20), (300, 300, 20)),
    ("None; two masks, 1.5 n rows", masks, (12150, 8100, 243), (12421, 8281, 248)),
    ("An operator's batches hold one restart", masks, (32768, 16384, 490), (33282, 16641, 500)),
]


def trial(make: Callable[[int], Problem], seed: int) -> list[float]:
    problem = make(seed)
    with threadpool_limits(1):
        result = outcome(AnchoredAMP(), lambda _: problem, seed)
        return [result.error < SUCCESS, result.seconds / product_time(problem[0])]


def main() -> None:
    options = arguments(__doc__, trials=10).parse_args()

    def side(make: Callable[..., Problem], size: Size) -> list[object]:
        wins, cost = over_seeds(partial(trial, partial(make, *size)), options)
        return [size, f"{wins.sum():.0f}/{len(wins)}", f"{np.median(cost):.0f}"]

    figures = ["Success", "Time in gradients"]
    header = ["What changes", "Below (m, n, k)", *figures, "Above", *figures]
    print_table(header, ([name, *side(make, a), *side(make, b)] for name, make, a, b in THRESHOLDS))


if __name__ == "__main__":
    main()
