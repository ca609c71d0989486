"""What the benchmarks share: seeded trials, fits that stay quiet, and tables."""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone

import hwf_sklearn as hwf
from hwf_sklearn.datasets import make_sparse_phase_retrieval
from hwf_sklearn.metrics import fourier_error, relative_error
from hwf_sklearn.sensing import Fourier

#: The solvers were tuned on smaller seeds.
FIRST_SEED = 1_000_000
SUCCESS = 0.01
REFINING = (hwf.HadamardWirtingerFlow, hwf.SpartaSupport, hwf.HWFSupportSelector, hwf.AnchoredAMP)

Problem = tuple[Any, np.ndarray, np.ndarray]


class Outcome(NamedTuple):
    error: float
    converged: bool
    exact_support: bool
    seconds: float
    estimated_error: float
    residual: float
    stepwise: bool = False


def arguments(description: str | None, trials: int) -> argparse.ArgumentParser:
    """Return a parser with the options of every benchmark that repeats trials."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--trials", type=int, default=trials)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED, help="lower it to tune")
    parser.add_argument("--jobs", type=int, default=-1, help="processes that run trials")
    return parser


def gaussian_problem(m: int, k: int, seed: int, n: int = 1000, **options: Any) -> Problem:
    return make_sparse_phase_retrieval(m, n, k, random_state=seed, **options)


def fitted(model: Any, X: Any, y: np.ndarray, **options: Any) -> Any:
    """Fit and return the model. Failure is an outcome here, so it raises no warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return model.fit(X, y, **options)


def timed_fit(model: Any, X: Any, y: np.ndarray) -> float:
    """Fit, and return the seconds taken."""
    return seconds(lambda: fitted(model, X, y), 1)


def seconds(work: Callable[[], object], repeats: int) -> float:
    """Return the median time of ``work``."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def bare_gain(work: Callable[[], object]) -> float:
    """Return what a second thread gains on bare products: the most that the machine gives now."""
    with ThreadPoolExecutor(2) as pool:
        serial, parallel = (
            seconds(lambda f=f: list(f(lambda _: work(), range(2))), 1) for f in (map, pool.map)
        )
    return serial / parallel


def product_time(X: Any, repeats: int = 9) -> float:
    """Return the time of a gradient: one forward and one adjoint product in double precision."""
    x = np.ones(X.shape[1], np.result_type(X.dtype, float))
    if hasattr(X, "rmatvec"):
        return seconds(lambda: X.rmatvec(X.matvec(x)), repeats)
    A = X.astype(x.dtype, copy=False)
    return seconds(lambda: (A @ x).conj() @ A, repeats)


def peak_bytes(model: Any, X: Any, y: np.ndarray) -> int:
    """Return the most memory that a fit holds besides X and y, as ``tracemalloc`` sees it."""
    tracemalloc.start()
    timed_fit(model, X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def error_behind(X: Any, coef: np.ndarray, found: np.ndarray) -> Any:
    """Return the relative error of each signal, but for the shifts that ``Fourier`` hides."""
    return fourier_error(coef, found, X.dims) if type(X) is Fourier else relative_error(coef, found)


def fidelity(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    """Return the squared modulus of the correlation between each row and the true one."""
    norms = np.linalg.norm(found, axis=1) * np.linalg.norm(true, axis=1)
    return abs(np.sum(found.conj() * true, axis=1) / norms) ** 2


def by_stepwise(model: Any) -> bool:
    """Return whether stepwise selection found the signal. Releases before 0.3.0 have none."""
    return getattr(model, "solver_", "") == "stepwise"


def outcome(model: Any, make: Callable[[int], Problem], seed: int) -> Outcome:
    """Fit a fresh copy of ``model`` on ``make(seed)``. The true signal only scores the result."""
    X, y, coef = make(seed)
    model = clone(model).set_params(random_state=seed + 1)
    taken = timed_fit(model, X, y)
    exact = np.array_equal(model.support_, coef != 0)
    error = float(error_behind(X, coef, model.coef_))
    return Outcome(
        error, model.converged_, exact, taken, model.error_, model.residual_, by_stepwise(model)
    )


def over_seeds(
    trial: Callable[[int], Any], options: argparse.Namespace, most: int = 10**9
) -> np.ndarray:
    """Run ``trial`` on each reporting seed; return one row for each value that it returns."""
    seeds = range(options.first_seed, options.first_seed + min(options.trials, most))
    return np.array(Parallel(options.jobs)(delayed(trial)(seed) for seed in seeds), float).T


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def print_figures(figures: Iterable[Sequence[object]]) -> None:
    """Print a Markdown list of figures that share no unit, each after what it measures."""
    for measure, figure in figures:
        print(f"- {measure}: {figure}", flush=True)
    print()
