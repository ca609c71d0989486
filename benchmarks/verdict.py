"""Is ``converged_`` right? A fit is bad above an error of 0.3, and good below 0.1.

A wrong answer that reproduces y exactly is an ambiguity of X, and is not counted.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import families
import numpy as np
from common import Problem, arguments, gaussian_problem, outcome, over_seeds, print_table
from noise import NOISES, noisy_problem

import hwf_sklearn as hwf

ESTIMATORS = (hwf.HadamardWirtingerFlow, hwf.SpartaSupport, hwf.AnchoredAMP)
HEADER = [
    "Bad fits called converged",
    "Good fits called converged",
    "`error_` within a factor of 2",
]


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


def rows(
    situations: dict[str, Callable[[int], Problem]], options: argparse.Namespace
) -> Iterator[list[object]]:
    for name, make in situations.items():
        runs = [over_seeds(partial(outcome, cls(), make), options) for cls in ESTIMATORS]
        error, converged, _, _, estimate, residual = np.hstack(runs)
        noisy = residual > 1e-9
        groups = ((error > 0.3) & noisy, error < 0.1)
        close = abs(np.log2(estimate / error)[(converged > 0) & noisy & (error > 1e-9)]) < 1
        counts = [f"{converged[group].sum():.0f} of {group.sum()}" for group in groups]
        yield [name, *counts, f"{close.sum()} of {len(close)}"]


def instruments(group: list[families.Family]) -> dict[str, Callable[[int], Problem]]:
    names = (family.__name__.replace("_", " ").capitalize() for family in group)
    return {name: partial(families.draw, one) for name, one in zip(names, group, strict=True)}


TABLES = {
    "gaussian": ("Gaussian X", SITUATIONS),
    "tuned": ("Family, tuned on", instruments(families.TUNED_ON)),
    "held-out": ("Family, held out", instruments(families.HELD_OUT)),
}


def main() -> None:
    parser = arguments(__doc__, trials=40)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    options = parser.parse_args()
    for title, situations in map(TABLES.get, options.only):
        print_table([title, *HEADER], rows(situations, options))


if __name__ == "__main__":
    main()
