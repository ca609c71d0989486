"""How few measurements does each estimator need? Defaults, n = 1000, no noise."""

import argparse
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from common import SUCCESS, arguments, gaussian_problem, outcome, over_seeds, print_table

import hwf_sklearn as hwf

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
    (hwf.PRGAMP, False),
    (hwf.Sparta, True),
    (hwf.SparseWirtingerFlow, True),
    (hwf.SparseAltMinPhase, True),
]
COMPARED_ROWS = (200, 300, 500, 700)


def run(
    Estimator: type, told: bool, m: int, k: int, extra: dict[str, Any], options: argparse.Namespace
) -> np.ndarray:
    trial = partial(
        outcome, Estimator(k) if told else Estimator(), partial(gaussian_problem, m, k, **extra)
    )
    return over_seeds(trial, options, most=20 if "n" in extra else options.trials)


def label(Estimator: type, told: bool) -> str:
    return f"`{Estimator.__name__}`" + ", given k" * told


def frontier(options: argparse.Namespace) -> Iterator[list[object]]:
    for Estimator, told, cases in FRONTIER:
        for m, k, extra in cases:
            error, _, support, _ = run(Estimator, told, m, k, extra, options)
            case = ", ".join([f"({m}, {k})", *(f"{name}={value}" for name, value in extra.items())])
            exact = (error < 1e-9) & (support > 0)
            yield [label(Estimator, told), case, f"{sum(error < SUCCESS)}/{len(error)}", sum(exact)]


def comparison(options: argparse.Namespace) -> Iterator[list[object]]:
    for Estimator, told in COMPARED:
        runs = {m: run(Estimator, told, m, 20, {}, options) for m in COMPARED_ROWS}
        rates = [f"{np.mean(error < SUCCESS):.0%}" for error, *_ in runs.values()]
        yield [label(Estimator, told), *rates, f"{1e3 * np.median(runs[500][-1]):.0f} ms"]


def main() -> None:
    parser = arguments(__doc__, trials=100)
    parser.add_argument("--only", choices=["frontier", "comparison"])
    options = parser.parse_args()
    if options.only != "comparison":
        print_table(["Estimator", "Case (m, k)", "Success", "Exact"], frontier(options))
    if options.only != "frontier":
        header = ["k = 20", *(f"m = {m}" for m in COMPARED_ROWS), "Median fit, m = 500"]
        print_table(header, comparison(options))


if __name__ == "__main__":
    main()
