"""Is ``converged_`` right? A fit is wrong above an error of 0.3, and right below 0.1.

A wrong answer that reproduces y exactly is an ambiguity of X, and is not counted.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import dense_families
import families
import numpy as np
from common import (
    Outcome,
    Problem,
    arguments,
    error_behind,
    gaussian_problem,
    outcome,
    over_seeds,
    print_table,
    timed_fit,
)
from noise import NOISES, noisy_problem
from sklearn.base import clone

import hwf_sklearn as hwf

Estimates = Callable[[argparse.Namespace], np.ndarray]
ESTIMATORS = (hwf.HadamardWirtingerFlow, hwf.SpartaSupport, hwf.AnchoredAMP)
BATCH = 40
HEADER = ["Wrong, and converged", "Right, and converged", "`error_` within 2.5 times", "Fits"]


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


def sparse_fits(make: Callable[[int], Problem], options: argparse.Namespace) -> np.ndarray:
    """Fit each trial with each of the sparse estimators."""
    return np.hstack([over_seeds(partial(outcome, cls(), make), options) for cls in ESTIMATORS])


def dense_trial(family: dense_families.Family, prior: str, seed: int) -> Outcome:
    problem, known = dense_families.draw(family, seed)
    return outcome(hwf.PhaseRetrieval(prior, **known), lambda _: problem, seed)


def dense_fits(family: dense_families.Family, options: argparse.Namespace) -> np.ndarray:
    return over_seeds(partial(dense_trial, family, options.prior), options)


def batch_trial(
    draw: Callable[[int], tuple[Problem, dict]], model: Any, seed: int
) -> list[Outcome]:
    """Fit, behind one seed's X, the signals of the next ones. Their brightness differs."""
    (X, _, _), known = draw(seed)
    signals = (draw(1000 * seed + number)[0][2] for number in range(BATCH))
    coef, rng = np.array([x for x in signals if len(x) == X.shape[1]]), np.random.default_rng(seed)
    coef = coef * rng.uniform(0.5, 2, (len(coef), 1))
    y = np.array([abs(X @ x) ** 2 for x in coef])
    y = rng.poisson(y * 1000 / y.mean()) * y.mean() / 1000
    model = clone(model).set_params(random_state=seed, **known)
    seconds = timed_fit(model, X, y.T) / len(y)
    found = zip(
        error_behind(X, coef, model.coef_),
        model.converged_,
        model.error_,
        model.residual_,
        strict=True,
    )
    return [Outcome(error, sure, False, seconds, *others) for error, sure, *others in found]


def batch_fits(draw: Callable[[int], Any], model: Any, options: argparse.Namespace) -> np.ndarray:
    outcomes = over_seeds(partial(batch_trial, draw, model), options, most=2)
    return outcomes.reshape(len(outcomes), -1)


def sparse_draw(family: families.Family, seed: int) -> tuple[Problem, dict]:
    return families.draw(family, seed), {}


def counts(outcomes: np.ndarray) -> list[object]:
    error, converged, _, _, estimate, residual, _ = outcomes
    noisy = residual > 1e-9
    ratio = (estimate / error)[(converged > 0) & noisy & (error > 1e-9)]
    groups = ((error > 0.3) & noisy, error < 0.1)
    cells = [f"{converged[group].sum():.0f} of {group.sum()}" for group in groups]
    return [*cells, f"{np.sum((ratio > 0.4) & (ratio < 2.5))} of {len(ratio)}", len(error)]


def rows(cases: dict[str, Estimates], options: argparse.Namespace) -> Iterator[list[object]]:
    everything = []
    for name, fits in cases.items():
        everything.append(fits(options))
        yield [name, *counts(everything[-1])]
    yield ["**All**", *counts(np.hstack(everything))]


def title(family: Callable[..., object]) -> str:
    return family.__name__.replace("_", " ").capitalize()


def sparse(group: list[families.Family]) -> dict[str, Estimates]:
    return {title(family): partial(sparse_fits, partial(families.draw, family)) for family in group}


def dense(group: list[dense_families.Family]) -> dict[str, Estimates]:
    return {title(family): partial(dense_fits, family) for family in group}


def batches(few: list[families.Family], many: list[dense_families.Family]) -> dict[str, Estimates]:
    draws = {title(family): (partial(sparse_draw, family), hwf.AnchoredAMP()) for family in few}
    draws |= {
        title(family): (partial(dense_families.draw, family), hwf.PhaseRetrieval())
        for family in many
    }
    return {name: partial(batch_fits, *case) for name, case in draws.items()}


TABLES = {
    "gaussian": ("Gaussian X", {name: partial(sparse_fits, f) for name, f in SITUATIONS.items()}),
    "tuned": ("Sparse, tuned on", sparse(families.TUNED_ON)),
    "held-out": ("Sparse, held out", sparse(families.HELD_OUT)),
    "dense-tuned": ("Dense, tuned on", dense(dense_families.TUNED_ON)),
    "dense-held-out": ("Dense, held out", dense(dense_families.HELD_OUT)),
    "batch-tuned": ("Batches, tuned on", batches(families.TUNED_ON, dense_families.TUNED_ON)),
    "batch-held-out": ("Batches, held out", batches(families.HELD_OUT, dense_families.HELD_OUT)),
}


def main() -> None:
    parser = arguments(__doc__, trials=40)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--prior", default="auto", help="of the dense families' fits")
    options = parser.parse_args()
    for name, cases in map(TABLES.get, options.only):
        print_table([name, *HEADER], rows(cases, options))


if __name__ == "__main__":
    main()
