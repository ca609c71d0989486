"""How close do noisy fits come to least squares on the true support? (500, 20), n = 1000."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from common import REFINING, Problem, arguments, gaussian_problem, outcome, over_seeds, print_table
from scipy.optimize import least_squares

from hwf_sklearn.metrics import relative_error

Noise = Callable[[np.ndarray, np.random.Generator], np.ndarray]


def detector(sigma: float) -> Noise:
    return lambda y, rng: y + sigma * y.mean() * rng.standard_normal(len(y))


def photons(mean_count: float) -> Noise:
    return lambda y, rng: rng.poisson(y * mean_count) / mean_count


def outliers(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Replace 2% of the intensities by 5 to 50 times their mean."""
    rows, spoilt = rng.choice(len(y), len(y) // 50, replace=False), y.copy()
    spoilt[rows] = y.mean() * rng.uniform(5, 50, len(rows))
    return spoilt


NOISES: dict[str, Noise] = {
    "sigma = 0.05": detector(0.05),
    "sigma = 0.2": detector(0.2),
    "sigma = 0.5": detector(0.5),
    "Poisson, mean count 100": photons(100),
    "Poisson, mean count 5": photons(5),
    "2% outliers": outliers,
}


def noisy_problem(noise: Noise, seed: int) -> Problem:
    X, y, coef = gaussian_problem(500, 20, seed)
    return X, noise(y, np.random.default_rng(seed)), coef


def against_oracle(Estimator: type, noise: Noise, seed: int) -> list[float]:
    X, y, coef = problem = noisy_problem(noise, seed)
    columns, values = X[:, coef != 0], coef[coef != 0]
    oracle = least_squares(lambda x: (columns @ x) ** 2 - y, values).x
    noisy = outcome(Estimator(), lambda _: problem, seed)
    clean = outcome(Estimator(), partial(gaussian_problem, 500, 20), seed)
    ratio = noisy.error / relative_error(values, oracle)
    return [noisy.error, ratio, noisy.seconds, clean.seconds]


def rows(options: argparse.Namespace) -> Iterator[list[object]]:
    for name, noise in NOISES.items():
        for Estimator in (REFINING[0], REFINING[-1]):
            results = over_seeds(partial(against_oracle, Estimator, noise), options)
            error, ratio, seconds, clean = np.median(results, axis=1)
            yield [
                name,
                Estimator.__name__,
                f"{error:.2g}",
                f"{ratio:.2f}",
                f"{seconds / clean:.1f}",
            ]


def main() -> None:
    options = arguments(__doc__, trials=100).parse_args()
    print_table(
        ["Noise", "Estimator", "Error", "Error / oracle's", "Time / noiseless"], rows(options)
    )


if __name__ == "__main__":
    main()
