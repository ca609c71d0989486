"""How few coded diffraction patterns recover a 256 x 256 complex image with k = 2000?"""

import argparse
import resource
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
from common import SUCCESS, Problem, arguments, gaussian_problem, outcome, over_seeds, print_table

from hwf_sklearn import AnchoredAMP
from hwf_sklearn.sensing import CodedDiffraction


def image_problem(n_masks: int, seed: int, side: int = 256, k: int = 2000) -> Problem:
    masks = np.random.default_rng(seed).choice([1, -1, 1j, -1j], (n_masks, side, side))
    X, coef = CodedDiffraction(masks), gaussian_problem(1, k, seed, n=side**2, dtype=complex)[2]
    return X, abs(X @ coef) ** 2, coef


def trial(n_masks: int, seed: int) -> list[float]:
    result = outcome(AnchoredAMP(), partial(image_problem, n_masks), seed)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return [result.error, result.seconds, peak * (1 if sys.platform == "darwin" else 1024)]


def rows(options: argparse.Namespace) -> Iterator[list[object]]:
    for n_masks in (4, 3, 2, 1):
        error, seconds, peak = over_seeds(partial(trial, n_masks), options)
        wins = f"{sum(error < SUCCESS)}/{len(error)}"
        yield [n_masks, wins, f"{np.median(seconds):.1f} s", f"{peak.max() / 1e6:.0f} MB"]


def main() -> None:
    options = arguments(__doc__, trials=10).parse_args()
    print_table(
        ["Masks", "Success", "Median fit", "Peak memory of the process so far"], rows(options)
    )


if __name__ == "__main__":
    main()
