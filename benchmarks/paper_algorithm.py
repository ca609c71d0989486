"""Do the paper's two claims of 95% success hold for its own algorithm, ``refine=False``?

Wu and Rebeschini report them at (m, k) = (400, 20) and (500, 35), with n = 1000 and 50 restarts.
The trials cap the steps, and are stored for paper.py. With --check, the estimator itself repeats
some trials at (500, 35) with all restarts running to the end, which takes minutes for each.
"""

import argparse
from pathlib import Path

import numpy as np
from common import FIRST_SEED, gaussian_problem, print_table, timed_fit
from joblib import Parallel, delayed
from paper_figures.claims import FINDINGS, share_claim
from paper_figures.plan import HEADLINES
from paper_figures.trials import Cell, collect

from hwf_sklearn import HadamardWirtingerFlow
from hwf_sklearn.metrics import relative_error


def repeated(cell: Cell, trial: int, capped: float, max_iter: int) -> list[object]:
    X, y, coef = gaussian_problem(cell.m, cell.k, FIRST_SEED + trial)
    model = HadamardWirtingerFlow(refine=False, max_iter=max_iter)
    timed_fit(model, X.astype(np.float32), y.astype(np.float32))
    return [(cell.m, cell.k), trial, f"{capped:.2g}", f"{relative_error(coef, model.coef_):.2g}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--check", type=int, nargs="+", default=[], metavar="TRIAL")
    parser.add_argument("--max-iter", type=int, default=100_000, help="the steps of those")
    parser.add_argument("--jobs", type=int, default=-1, help="processes that run trials")
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "output")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    wanted = dict.fromkeys(HEADLINES, options.trials)
    errors = collect(wanted, options.output / "trials.jsonl", options.jobs)
    print_table(
        ["The paper's claim", *FINDINGS],
        (share_claim(cell, errors[cell])[1:] for cell in HEADLINES),
    )
    if options.check:
        cell, steps = HEADLINES[1], options.max_iter
        checks = (delayed(repeated)(cell, i, errors[cell][i], steps) for i in options.check)
        rows = Parallel(options.jobs, return_as="generator")(checks)
        print_table(["(m, k)", "Trial", "Error with the caps", f"After {steps} steps"], rows)


if __name__ == "__main__":
    main()
