"""How few measurements does each estimator need? Defaults, n = 1000, no noise."""

import argparse
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from common import SUCCESS, arguments, gaussian_problem, outcome, over_seeds, print_table

import hwf_sklearn as hwf
from hwf_sklearn import baselines

COMPLEX = {"dtype": "complex128"}
#: Estimator, whether it is told k, and its cases (m, k, options).
FRONTIER: list[tuple[type, bool, list[tuple[int, int, dict[str, Any]]]]] = [
    (
        hwf.HadamardWirtingerFlow,
        False,
        [(400, 20, {}), (300, 20, {}), (500, 35, {}), (500, 10, COMPLEX)],
    ),
    (hwf.SpartaSupport, True, [(400, 20, {}), (500, 35, {}), (500, 10, COMPLEX)]),
    (hwf.HWFSupportSelector, True, [(500, 20, {})]),
    (hwf.HWFSupportSelector, False, [(500, 20, {})]),
    (
        hwf.AnchoredAMP,
        False,
        [
            (150, 20, {}),
            (120, 20, {}),
            (500, 80, {}),
            (500, 100, {}),
            (500, 40, {"signal": "flat"}),
            (200, 10, COMPLEX),
            (500, 30, COMPLEX),
            (2000, 50, {"n": 10000}),
        ],
    ),
]
#: Estimator, and whether it is told k.
COMPARED = [
    (hwf.AnchoredAMP, False),
    (hwf.HadamardWirtingerFlow, False),
    (hwf.SpartaSupport, False),
    (baselines.PRGAMP, False),
    (baselines.Sparta, True),
    (baselines.CRAF, True),
    (baselines.SparseWirtingerFlow, True),
    (baselines.ThresholdedWirtingerFlow, False),
    (baselines.SparseAltMinPhase, True),
    (baselines.CPRIME, False),
    (baselines.GESPAR, True),
    (baselines.SparsePhaseMax, True),
]
#: n, k, the values of m, and the methods. CPRL can run only the second.
BLOCKS = {
    "large": (300, 10, (100, 150, 300), COMPARED),
    "small": (48, 4, (30, 50, 100), [*COMPARED, (baselines.CPRL, False)]),
}


def run(
    Estimator: type, told: bool, m: int, k: int, extra: dict[str, Any], options: argparse.Namespace
) -> np.ndarray:
    trial = partial(
        outcome, Estimator(k) if told else Estimator(), partial(gaussian_problem, m, k, **extra)
    )
    return over_seeds(trial, options, most=20 if extra.get("n", 0) > 1000 else options.trials)


def label(Estimator: type, told: bool) -> str:
    return f"`{Estimator.__name__}`" + ", given k" * told


def frontier(options: argparse.Namespace) -> Iterator[list[object]]:
    for Estimator, told, cases in FRONTIER:
        for m, k, extra in cases:
            error, _, support, *_, stepwise = run(Estimator, told, m, k, extra, options)
            case = ", ".join([f"({m}, {k})", *(f"{name}={value}" for name, value in extra.items())])
            won, exact = error < SUCCESS, (error < 1e-9) & (support > 0)
            counts = [f"{sum(won)}/{len(won)}", sum(exact), sum(won & (stepwise > 0))]
            yield [label(Estimator, told), case, *counts]


def comparison(block: str, options: argparse.Namespace) -> None:
    n, k, counts, methods = BLOCKS[block]
    runs = [[run(*method, m, k, {"n": n}, options) for m in counts] for method in methods]
    times = [np.median(of_method[-1][3]) for of_method in runs]
    rows = (
        [
            label(*method),
            *(f"{np.mean(run[0] < SUCCESS):.0%}" for run in of_method),
            f"{time / times[0]:.1f}",
        ]
        for method, of_method, time in zip(methods, runs, times, strict=True)
    )
    print_table([f"n = {n}, k = {k}", *(f"m = {m}" for m in counts), "Time"], rows)


def main() -> None:
    parser = arguments(__doc__, trials=100)
    parser.add_argument("--only", choices=["frontier", *BLOCKS])
    options = parser.parse_args()
    for name in [options.only] if options.only else ["frontier", *BLOCKS]:
        if name in BLOCKS:
            comparison(name, options)
        else:
            header = ["Estimator", "Case (m, k)", "Success", "Exact", "Stepwise"]
            print_table(header, frontier(options))


if __name__ == "__main__":
    main()
