"""What does the selector cost on a tall, a wide or a sparse table, with a signal and without?

python benchmarks/large.py [--only NAME ...] [--trials N]
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from common import arguments, fitted, peak_bytes, print_table, seconds, timed_fit
from scipy import sparse
from sklearn.linear_model import LassoCV

import hwf_sklearn as hwf
from hwf_sklearn.inspection import credible_sets

Rng = np.random.Generator
N_TRUE, CORRELATION = 8, 0.9
#: Each gives y from a field of deviation 1, and a standard normal draw for each row.
TARGETS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "a noisy square": lambda field, noise: field**2 + 0.05 * noise,
    "a peak": lambda field, noise: np.exp(-(field**2)) + 0.1 * noise,
    "unrelated": lambda field, noise: noise**2,
}


def neighbours(rng: Rng, m: int, n: int) -> np.ndarray:
    """Normal columns, each correlated with the last."""
    columns = rng.normal(size=(n, m))
    for last, column in pairwise(columns):
        column *= np.sqrt(1 - CORRELATION**2)
        column += CORRELATION * last
    return np.ascontiguousarray(columns.T)


def genotypes(rng: Rng, m: int, n: int) -> np.ndarray:
    return rng.binomial(2, rng.uniform(0.1, 0.5, n), (m, n)).astype(np.int8)


def word_counts(rng: Rng, m: int, n: int) -> Any:
    """A hundred words a document, by Zipf's law, each with an exponential weight."""
    frequencies = 1 / np.arange(200, n + 200)
    words = rng.choice(n, 100 * m, p=frequencies / frequencies.sum()).astype(np.int32)
    documents = rng.integers(m, size=len(words), dtype=np.int32)
    return sparse.csr_array((rng.exponential(size=len(words)), (documents, words)), (m, n))


class Case(NamedTuple):
    make: Callable[[Rng, int, int], Any]
    m: int
    n: int
    target: str

    @property
    def is_beside_lasso(self) -> bool:
        return self.m > self.n or self.target == "several terms"


CASES = {
    "tall": Case(neighbours, 200_000, 50, "a noisy square"),
    "tall-peak": Case(neighbours, 200_000, 50, "a peak"),
    "tall-unrelated": Case(neighbours, 200_000, 50, "unrelated"),
    "long-unrelated": Case(neighbours, 50_000, 500, "unrelated"),
    "wide": Case(neighbours, 500, 100_000, "a noisy square"),
    "wide-unrelated": Case(neighbours, 500, 100_000, "unrelated"),
    "words": Case(word_counts, 20_000, 100_000, "a noisy square"),
    "tall-genotypes": Case(genotypes, 200_000, 50, "a noisy square"),
    "tall-several": Case(neighbours, 200_000, 50, "several terms"),
    "wide-several": Case(neighbours, 500, 20_000, "several terms"),
    "wide-genotypes": Case(genotypes, 224, 100_000, "a noisy square"),
}
KINDS = {neighbours: "", genotypes: " genotypes in int8", word_counts: " word counts in CSR"}


def planted(X: Any, rng: Rng, count: int, among: int) -> tuple[np.ndarray, np.ndarray]:
    """Return some of the first columns of X, and their field at a deviation of 1."""
    true = np.sort(rng.choice(min(X.shape[1], among), count, replace=False))
    field = X[:, true] @ (rng.choice([-1, 1], count) * rng.uniform(0.7, 1.3, count))
    return true, field / field.std()


def unit_seconds(case: Case, X: Any, linear: np.ndarray) -> float:
    """Return the time of ``LassoCV`` or of a gradient, whichever the case is measured in."""
    if case.is_beside_lasso:
        return timed_fit(LassoCV(), X, linear)
    A, x = X.astype(float), np.ones(X.shape[1])
    return seconds(lambda: A.T @ (A @ x), 9)


def trial(case: Case, seed: int) -> tuple[bool, float, float]:
    """Return whether the support is right, the time in its unit, and the memory over X's."""
    rng = np.random.default_rng(seed)
    X = case.make(rng, case.m, case.n)
    (true, field), noise = planted(X, rng, N_TRUE, among=300), rng.normal(size=case.m)
    if case.target == "several terms":
        true = 12 * np.arange(4)
        y = X[:, 0] + X[:, 12] ** 2 + X[:, 24] * X[:, 36] + 0.3 * noise
    else:
        y = TARGETS[case.target](field, noise)
    model = hwf.HWFSupportSelector()
    cost = timed_fit(model, X, y) / unit_seconds(case, X, field + 0.1 * noise)
    found = model.get_support(indices=True)
    is_right = not model.coef_.any() if case.target == "unrelated" else np.array_equal(found, true)
    size = X.data.nbytes + X.indices.nbytes if sparse.issparse(X) else X.nbytes
    return is_right, cost, peak_bytes(model, X, y) / size


def row(case: Case, seeds: range) -> list[str]:
    right, cost, memory = np.transpose([trial(case, seed) for seed in seeds])
    if case.is_beside_lasso:
        times = [f"{np.median(cost):.1f}", ""]
    else:
        times = ["", f"{np.median(cost):.0f}"]
    name = f"{case.m:,} x {case.n:,}{KINDS[case.make]}, {case.target}"
    return [name, f"{right.sum():.0f}/{len(seeds)}", *times, f"{memory.max():.1f}"]


def sets_row(m: int, n: int, count: int, noise: float, seed: int) -> list[str]:
    rng = np.random.default_rng(seed)
    X = neighbours(rng, m, n)
    y, model = rng.normal(planted(X, rng, count, n)[1] ** 2, noise), hwf.HWFSupportSelector()
    fit = seconds(partial(fitted, model, X, y), 1)
    ratio = seconds(partial(credible_sets, model, X, y), 1) / fit
    return [f"{m:,} x {n:,}, noise {noise}", str(model.support_.sum()), f"{ratio:.2f}"]


def main() -> None:
    parser = arguments(__doc__, trials=3)
    parser.add_argument("--only", nargs="+", choices=[*CASES, "sets"], default=[*CASES, "sets"])
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.trials)
    header = ["X, and y", "Right", "Time over `LassoCV`'s", "Time in gradients"]
    rows = (row(CASES[name], seeds) for name in options.only if name in CASES)
    print_table([*header, "Extra memory, over X's"], rows)
    if "sets" in options.only:
        problems = [(2500, 500, 100, 0.05), (2500, 500, 100, 0.3), (500, 100_000, 5, 0.3)]
        rows = (sets_row(*problem, seeds[0]) for problem in problems)
        print_table(["X, and y", "Selected", "Time of `credible_sets`, over the fit's"], rows)


if __name__ == "__main__":
    main()
