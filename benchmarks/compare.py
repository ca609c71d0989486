"""Does a change keep the results? Fit the same problems with two commits, and compare.

python benchmarks/compare.py OLD [NEW] [--identical]

Without NEW, the working tree is compared. The exit status is 1 if a rate is worse beyond chance.
With --identical, it is 1 if any bit of a result or any warning of the quick fits differs.
"""

import argparse
import io
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import cliffs
import compact
import dense_families
import designs
import families
import noise
import numpy as np
import priors
import quick_fits
import table_families
import verdict
from common import Problem, arguments, gaussian_problem, outcome, print_table
from joblib import Parallel, delayed
from scipy.stats import binomtest

import hwf_sklearn as hwf

ROOT = Path(__file__).parents[1]
RIGHT, WRONG = 0.1, 0.3
#: The chance that one rate looks worse although nothing has changed.
LEVEL = 0.01
#: Maps a seed to one row for each fitted target: its error, its verdict, and the seconds taken.
Case = Callable[[int], list[tuple[float, bool, float]]]


def fit(model: Any, make: Callable[[int], Problem], seed: int) -> list[tuple[float, bool, float]]:
    """Fit one problem. If ``model`` is None, the seed picks one of the sparse estimators."""
    found = outcome(verdict.ESTIMATORS[seed % 3]() if model is None else model, make, seed)
    return [(found.error, found.converged, found.seconds)]


def fit_told(draw: Callable[[int], tuple[Problem, dict]], seed: int) -> list[Any]:
    """Fit ``PhaseRetrieval`` with what the family says is known of its signal."""
    problem, known = draw(seed)
    return fit(hwf.PhaseRetrieval(**known), lambda _: problem, seed)


def fit_batch(draw: Callable[[int], tuple[Problem, dict]], model: Any, seed: int) -> list[Any]:
    found = verdict.batch_trial(draw, model, seed)
    return [(target.error, target.converged, target.seconds) for target in found]


def table(family: table_families.Family, seed: int) -> Problem:
    """Every second trial has noise. Columns are scaled, so that each counts alike in the error."""
    X, y, coef = table_families.planted(family, 0.1 * (seed % 2), seed)
    spread = np.where(X.std(axis=0) > 0, X.std(axis=0), 1)
    return X / spread, y, coef * spread


def cases() -> Iterator[tuple[str, str, float, Case]]:
    """Yield each case's group, its name, its share of the trials, and the case."""
    for Estimator, m, k, extra in [
        (hwf.HadamardWirtingerFlow, 300, 20, {}),
        (hwf.HadamardWirtingerFlow, 300, 10, {"dtype": complex}),
        (hwf.SpartaSupport, 300, 20, {}),
        (hwf.SpartaSupport, 500, 35, {}),
        (hwf.AnchoredAMP, 120, 20, {}),
        (hwf.AnchoredAMP, 500, 100, {}),
        (hwf.AnchoredAMP, 500, 40, {"signal": "flat"}),
        (hwf.AnchoredAMP, 200, 10, {"dtype": complex}),
    ]:
        case = partial(fit, Estimator(), partial(gaussian_problem, m, k, **extra))
        yield "Few Gaussian rows", f"{Estimator.__name__} {m} {k}", 1, case
    for Estimator in quick_fits.PAPERS:
        case = partial(fit, Estimator(), partial(gaussian_problem, 500, 10))
        yield f"Easy squares, {Estimator.__name__}", "", 4, case
    for name, spoil in noise.NOISES.items():
        yield "Noise", name, 1, partial(fit, None, partial(noise.noisy_problem, spoil))
    for name in designs.DESIGNS:
        yield "Designs", name, 1, partial(fit, None, partial(designs.design_problem, name))
    for name, family in (table_families.tuning_families(None) | table_families.FURTHER).items():
        yield "Tables", name, 1, partial(fit, None, partial(table, family))
    for instrument in families.TUNED_ON + families.HELD_OUT:
        yield (
            "Sparse instruments",
            instrument.__name__,
            1,
            partial(fit, None, partial(families.draw, instrument)),
        )
    for instrument in dense_families.TUNED_ON + dense_families.HELD_OUT:
        case = partial(fit_told, partial(dense_families.draw, instrument))
        yield "Dense instruments", instrument.__name__, 2 / 3, case
    for name, shape in compact.CASES.items():
        if len(shape.box) == 2:
            yield "Compact objects", name, 1 / 6, partial(fit_told, partial(compact.draw, shape))
    for k in (15, 20):
        make = partial(priors.fourier_problem, (64,), k)
        yield "Sparse Fourier", f"k = {k}", 1 / 2, partial(fit, hwf.PhaseRetrieval(real=True), make)
    for make, size in [(cliffs.cosines, (512, 2048, 10)), (cliffs.masks, (1536, 1024, 30))]:
        yield "Operators", make.__name__, 1 / 2, partial(fit, None, partial(make, *size))
    for name, draw, model in [
        ("sparse", partial(verdict.sparse_draw, families.uneven_rows), hwf.AnchoredAMP()),
        ("dense", partial(dense_families.draw, dense_families.random_rows), hwf.PhaseRetrieval()),
    ]:
        yield "Many targets", name, 1 / 6, partial(fit_batch, draw, model)


def trials(options: argparse.Namespace) -> list[tuple[str, Case, int]]:
    """Return the group, the case and the seed of each trial."""
    return [
        (group, case, options.first_seed + number)
        for group, _, share, case in cases()
        for number in range(max(round(share * options.trials), 1))
        if not options.only or group in options.only
    ]


def record_fingerprints(options: argparse.Namespace) -> None:
    """Run the quick fits with whichever ``hwf_sklearn`` was imported, and save their hashes."""
    fits = quick_fits.quick_fits()
    found = Parallel(options.jobs)(map(delayed(quick_fits.fingerprints), fits.values()))
    pairs = (np.array(list(hashes.items())) for hashes in found)
    np.savez(options.record, **dict(zip(fits, pairs, strict=True)))


def differences(old: dict[str, np.ndarray], new: dict[str, np.ndarray]) -> list[tuple[str, str]]:
    """Return the name of each quick fit that differs between two records, and what does."""
    found = []
    for name in old:
        changed = set(map(tuple, old[name])) ^ set(map(tuple, new[name]))
        if changed:
            found.append((name, ", ".join(sorted({what for what, _ in changed}))))
    return found


def record(options: argparse.Namespace) -> None:
    """Run the trials with whichever ``hwf_sklearn`` was imported, and save their results."""
    chosen, results = trials(options), {}
    found = Parallel(options.jobs)(delayed(case)(seed) for _, case, seed in chosen)
    for (group, _, _), rows in zip(chosen, found, strict=True):
        results.setdefault(group, []).extend(rows)
    np.savez(options.record, **results)


def results_of(commit: str | None, options: argparse.Namespace) -> dict[str, np.ndarray]:
    """Record a commit, or the working tree, in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        if commit is not None:
            export = ["git", "archive", "--format=zip", commit, "hwf_sklearn"]
            archive = subprocess.check_output(export, cwd=ROOT)
            zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        path, source = Path(folder) / "results.npz", ROOT if commit is None else folder
        command = [sys.executable, __file__, *sys.argv[1:], "--record", str(path)]
        subprocess.run(command, env={**os.environ, "PYTHONPATH": str(source)}, check=True)
        with np.load(path) as saved:
            return dict(saved)


def is_worse(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether more trials were lost than won, beyond chance, by McNemar's exact test."""
    lost, changed = int(np.sum(before & ~after)), int(np.sum(before != after))
    return changed > 0 and bool(binomtest(lost, changed, alternative="greater").pvalue < LEVEL)


def compared(old: np.ndarray, new: np.ndarray) -> tuple[list[str], bool]:
    """Return the cells of one group's row, and whether any of its rates is worse."""
    (error, converged, seconds), cells, worse = np.stack([old.T, new.T], axis=1), [], False
    right, misleading = error < RIGHT, (error > WRONG) & (converged > 0)
    confirmed = right & (converged > 0)
    for counted, good in ((right, right), (confirmed, confirmed), (misleading, ~misleading)):
        has_lost = is_worse(*good)
        cells.append("{} → {}".format(*counted.sum(axis=1)) + " **worse**" * has_lost)
        worse |= has_lost
    times = np.median(seconds[1] / seconds[0]), seconds[1].sum() / seconds[0].sum()
    return [str(len(old)), *cells, *(f"{ratio:.2f}" for ratio in times)], worse


def main() -> None:
    parser = arguments(__doc__, trials=12)
    parser.add_argument("old")
    parser.add_argument("new", nargs="?")
    parser.add_argument("--only", nargs="+", choices=sorted({case[0] for case in cases()}))
    parser.add_argument("--identical", action="store_true", help="demand the same bits")
    parser.add_argument("--record", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.record:
        return record_fingerprints(options) if options.identical else record(options)
    old, new = (results_of(commit, options) for commit in (options.old, options.new))
    if options.identical:
        changed = differences(old, new)
        if changed:
            print_table(["Fit", "What differs"], changed)
        print(f"{len(old) - len(changed)} of {len(old)} fits are identical.")
        sys.exit(bool(changed))
    rows = {group: compared(old[group], new[group]) for group in old}
    rows["**All**"] = compared(*(np.vstack(list(groups.values())) for groups in (old, new)))
    header = ["Right", "Right, and converged", "Wrong, and converged", "Median time", "Total time"]
    print_table(["", "Fits", *header], ([group, *cells] for group, (cells, _) in rows.items()))
    sys.exit(any(worse for _, worse in rows.values()))


if __name__ == "__main__":
    main()
