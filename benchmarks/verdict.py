"""Is ``converged_`` right? A fit is bad above an error of 0.3, and good below 0.1. n = 1000."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from common import TUNED, Problem, arguments, gaussian_problem, outcome, over_seeds, print_table
from noise import NOISES, noisy_problem


def scarce(seed: int) -> Problem:
    """From hopeless to sufficient, real and complex, and with one dominant entry or none."""
    rng = np.random.default_rng(seed)
    options = {"dtype": [float, complex][seed % 2], "max_coef": [None, None, 0.85][seed % 3]}
    return gaussian_problem(int(rng.integers(40, 160)), int(rng.integers(15, 50)), seed, **options)


SITUATIONS: dict[str, Callable[[int], Problem]] = {
    "Too few measurements": scarce,
    "Shuffled y": partial(noisy_problem, lambda y, rng: rng.permutation(y)),
    # Not at unit norm, where the square root would leave the signal's size unchanged.
    "Amplitudes passed as intensities": lambda seed: brighter(
        noisy_problem(lambda y, _: y**0.5, seed)
    ),
    "No noise": partial(gaussian_problem, 500, 20),
    **{name: partial(noisy_problem, noise) for name, noise in NOISES.items()},
}


def brighter(problem: Problem) -> Problem:
    X, amplitudes, coef = problem
    return X, 10 * amplitudes, 10 * coef


def rows(options: argparse.Namespace) -> Iterator[list[object]]:
    for name, make in SITUATIONS.items():
        runs = [over_seeds(partial(outcome, cls(), make), options) for cls in TUNED]
        error, converged = np.hstack(runs)[:2]
        groups = (error > 0.3, error < 0.1)
        yield [name, *(f"{converged[group].sum():.0f} of {group.sum()}" for group in groups)]


def main() -> None:
    options = arguments(__doc__, trials=100).parse_args()
    print_table(
        ["Situation", "Bad fits called converged", "Good fits called converged"], rows(options)
    )


if __name__ == "__main__":
    main()
