"""What does a large picture cost? Four masks, a complex signal, and 3% of its entries lit.

A time in gradients is over that of one double-precision forward and adjoint product. A field is one
complex double-precision value for each pixel of the four patterns.
"""

import argparse
import cProfile
import pstats
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import classical
import numpy as np
from common import FIRST_SEED, bare_gain, peak_bytes, print_table, product_time, timed_fit
from dense_families import texture
from images import image_problem

from hwf_sklearn import AnchoredAMP, PhaseRetrieval
from hwf_sklearn.metrics import relative_error

EXACT, MOST_CLASSICAL_STEPS = 1e-9, 1000


def shares(model: Any, X: Any, y: np.ndarray) -> list[str]:
    """Return the share of a fit's time in the operator's products, and in their FFTs alone."""
    with cProfile.Profile() as profile:
        timed_fit(model, X, y)
    stats = pstats.Stats(profile).get_stats_profile()
    products, transforms = (
        sum(stats.func_profiles[name].cumtime for name in names) / stats.total_tt
        for names in (("_forward", "_backward"), ("c2cn",))
    )
    return [f"{products:.0%}", f"{transforms:.0%}"]


def classical_cost(X: Any, y: np.ndarray, coef: np.ndarray, unit: float) -> str:
    """Time Gerchberg-Saxton from a spectral start to the same error. The truth only stops it."""
    start, inverse, amplitude = time.perf_counter(), classical.least_squares(X), np.sqrt(y)
    signal = classical.spectral_vector(X, y, 50)
    for step in range(MOST_CLASSICAL_STEPS):
        signal = inverse(classical.with_amplitude(amplitude, X @ signal))
        if step % 20 == 0 and relative_error(coef, signal) < EXACT:
            return f"{(time.perf_counter() - start) / unit:.0f}"
    return "not reached"


def rows(options: argparse.Namespace) -> Iterator[list[object]]:
    for side in options.sides:
        X, y, coef = image_problem(4, FIRST_SEED, side, int(0.03 * side**2))
        unit, small = product_time(X), side <= options.fail_up_to
        theirs = classical_cost(X, y, coef, unit) if small else ""
        for Estimator in (AnchoredAMP, PhaseRetrieval):
            serial, parallel = Estimator(random_state=0), Estimator(random_state=0, n_jobs=2)
            times = [
                [timed_fit(model, X, y) for model in (serial, parallel)]
                for _ in range(1 + 2 * small)
            ]
            alone, together = np.median(times, axis=0)
            assert relative_error(coef, serial.coef_) < EXACT and np.array_equal(
                serial.coef_, parallel.coef_
            )
            yield [
                side,
                f"`{Estimator.__name__}`",
                f"{alone / unit:.0f}",
                *shares(serial, X, y),
                f"{peak_bytes(serial, X, y) / (16 * len(y)):.1f}",
                f"{alone / together:.2f}",
                f"{timed_fit(serial, X, y[::-1]) / alone:.0f}" if small else "",
                theirs,
            ]


def noisy_rows(side: int = 512) -> Iterator[list[object]]:
    """Fit 100 photons a measurement, which calls for the uniqueness check and for every prior."""
    rng = np.random.default_rng(FIRST_SEED)
    X, _, points = image_problem(4, FIRST_SEED, side, int(0.03 * side**2))
    patches = (1 + (texture(rng, (side, side), 12) > 0)).ravel()
    cases = [
        ("Patches", patches, "auto"),
        ("Patches", patches, "dense"),
        ("Sparse", points, "auto"),
    ]
    for name, coef, prior in cases:
        y = abs(X @ coef) ** 2
        y = rng.poisson(y * 100 / y.mean())
        models = [PhaseRetrieval(prior, random_state=0, n_jobs=count) for count in (1, 2)]
        products = partial(product_time, X, 20)
        times = [
            [*(timed_fit(model, X, y) for model in models), bare_gain(products)] for _ in range(3)
        ]
        serial, parallel, bare = np.median(times, axis=0)
        yield [name, f'`"{prior}"`', f"{serial / parallel:.2f}", f"{bare:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sides", type=int, nargs="+", default=[128, 256, 512, 1024])
    parser.add_argument("--fail-up-to", type=int, default=256, help="the side of the slow columns")
    header = [
        *("Side", "Estimator", "Time in gradients", "Share in products", "Share in FFTs"),
        *("Peak fields", "One core / two", "Time of failure / success"),
        "Gerchberg-Saxton's time in gradients",
    ]
    print_table(header, rows(parser.parse_args()))
    print_table(["Noisy picture", "Prior", "One core / two", "Bare products"], noisy_rows())


if __name__ == "__main__":
    main()
