"""Do the paper's two headline claims hold for its own algorithm, ``refine=False``?

Wu and Rebeschini report 95% success at (m, k) = (400, 20) and (500, 35), with n = 1000. A trial
runs 50 restarts of up to 100,000 steps, so this script is given a time and not a count of trials.
"""

import argparse
import itertools
import time
from functools import partial

from common import FIRST_SEED, SUCCESS, gaussian_problem, outcome, print_table
from joblib import Parallel, delayed
from scipy import stats

from hwf_sklearn import HadamardWirtingerFlow

CLAIMS = ((400, 20), (500, 35))


def trial(case: tuple[int, int], seed: int) -> tuple[tuple[int, int], bool]:
    model = HadamardWirtingerFlow(refine=False)
    return case, outcome(model, partial(gaussian_problem, *case), seed).error < SUCCESS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60, help="no trial starts after this")
    parser.add_argument("--jobs", type=int, default=-1, help="processes that run trials")
    options = parser.parse_args()
    end = time.monotonic() + 60 * options.minutes
    seeds = itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(FIRST_SEED))
    jobs = (delayed(trial)(case, seed) for seed in seeds for case in CLAIMS)
    results = Parallel(options.jobs, pre_dispatch="n_jobs", batch_size=1)(jobs)

    def row(case: tuple[int, int]) -> list[object]:
        wins = [won for tried, won in results if tried == case]
        low, high = stats.binomtest(sum(wins), len(wins)).proportion_ci(method="wilson")
        return [case, f"{sum(wins)}/{len(wins)}", f"[{low:.2f}, {high:.2f}]"]

    print_table(["Case (m, k)", "Success", "95% interval"], map(row, CLAIMS))


if __name__ == "__main__":
    main()
