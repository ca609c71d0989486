"""Do the estimators work on matrices that are not Gaussian? (500, 20), n = 1000, no noise."""

from collections.abc import Callable
from functools import partial

import numpy as np
from common import (
    REFINING,
    SUCCESS,
    Problem,
    arguments,
    gaussian_problem,
    outcome,
    over_seeds,
    print_table,
)
from scipy import signal, sparse


def with_dead_parts(X: np.ndarray) -> np.ndarray:
    return np.hstack([X, X[:, :100], np.zeros((500, 100))]) * (np.arange(500) % 10 > 0)[:, None]


#: How a Gaussian matrix becomes each design, the number of nonzero entries, and the type.
DESIGNS: dict[str, tuple[Callable[[np.ndarray], object], int, type]] = {
    "±1 entries": (np.sign, 20, float),
    "0/1 masks": (lambda X: X > 0, 20, float),
    "AR(0.5) columns": (lambda X: signal.lfilter([0.75**0.5], [1, -0.5], X), 20, float),
    "Phase only, k = 10": (lambda X: X / abs(X), 10, complex),
    "50 zero rows, 100 zero and 100 repeated columns": (with_dead_parts, 20, float),
    "90% zeros, k = 10": (lambda X: sparse.csr_array(X * (abs(X[::-1]) > 1.645)), 10, float),
}


def design_problem(name: str, seed: int) -> Problem:
    reshape, k, dtype = DESIGNS[name]
    gaussian, _, coef = gaussian_problem(500, k, seed, dtype=dtype)
    X = reshape(gaussian)
    coef = np.pad(coef, (0, X.shape[1] - len(coef)))
    return X, abs(X @ coef) ** 2, coef


def main() -> None:
    options = arguments(__doc__, trials=100).parse_args()

    def rate(Estimator: type, name: str) -> str:
        errors = over_seeds(partial(outcome, Estimator(), partial(design_problem, name)), options)[
            0
        ]
        return f"{np.mean(errors < SUCCESS):.0%}"

    print_table(
        ["Design", *(cls.__name__ for cls in REFINING)],
        ([name, *(rate(cls, name) for cls in REFINING)] for name in DESIGNS),
    )


if __name__ == "__main__":
    main()
