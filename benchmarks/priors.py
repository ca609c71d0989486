"""``PhaseRetrieval`` on dense signals, Fourier magnitudes and pictures, and classical methods."""

import argparse
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import classical
import numpy as np
from common import (
    SUCCESS,
    Problem,
    arguments,
    gaussian_problem,
    outcome,
    over_seeds,
    print_table,
    timed_fit,
)
from dense_families import planes, radius, texture
from scipy import fft

from hwf_sklearn import AnchoredAMP, PhaseRetrieval
from hwf_sklearn.baselines import GESPAR
from hwf_sklearn.metrics import align_phase, fourier_error, relative_error
from hwf_sklearn.sensing import CodedDiffraction, Fourier

Rows = Iterator[list[object]]


def timed(work: Any, *arguments: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(*arguments), time.perf_counter() - start


def summary(name: str, results: np.ndarray, success: bool = True) -> list[object]:
    """Return the successes, or else the median scores, of both methods, and the ratio of times."""
    ours, seconds, theirs, other_seconds = results
    scores = [
        f"{x.sum():.0f}/{len(x)}" if success else f"{np.median(x):.1f}" for x in (ours, theirs)
    ]
    return [name, *scores, f"{np.median(seconds) / np.median(other_seconds):.2g}"]


def gaussian_trial(m: int, k: int, extra: dict[str, Any], seed: int) -> list[float]:
    make = partial(gaussian_problem, m, k, **extra)
    ours, theirs = (outcome(model, make, seed) for model in (PhaseRetrieval(), AnchoredAMP()))
    return [ours.error < SUCCESS, ours.seconds, theirs.error < SUCCESS, theirs.seconds]


def dense_trial(seed: int) -> list[float]:
    X, y, coef = problem = gaussian_problem(384, 128, seed, n=128, dtype=complex)
    ours, (found, seconds) = (
        outcome(PhaseRetrieval(), lambda _: problem, seed),
        timed(classical.gerchberg_saxton, X, y),
    )
    return [ours.error < SUCCESS, ours.seconds, relative_error(coef, found) < SUCCESS, seconds]


def gaussian(options: argparse.Namespace) -> Rows:
    for m, k, extra in ((500, 20, {}), (150, 20, {}), (500, 30, {"dtype": complex})):
        name = f"({m}, {k}){', complex' * bool(extra)}; against `AnchoredAMP`"
        yield summary(name, over_seeds(partial(gaussian_trial, m, k, extra), options))
    yield summary("Dense complex, 384 × 128", over_seeds(dense_trial, options))  # noqa: RUF001


def fourier_problem(shape: tuple[int, ...], k: int, seed: int) -> Problem:
    X, rng = Fourier(shape, tuple(2 * length for length in shape)), np.random.default_rng(seed)
    coef = np.zeros(X.shape[1])
    coef[rng.choice(len(coef), k, replace=False)] = rng.uniform(3, 4, k) * rng.choice([-1, 1], k)
    return X, (abs(X @ coef) ** 2).reshape(X.dimsd), coef


def gespar_trial(seed: int) -> list[float]:
    X, y, coef = fourier_problem((64,), 12, seed)
    models = (PhaseRetrieval(real=True, random_state=seed), GESPAR(12, random_state=seed))
    times = [timed_fit(model, X, y) for model in models]
    wins = [fourier_error(coef, model.coef_) < SUCCESS for model in models]
    return [wins[0], times[0], wins[1], times[1]]


def fourier_trial(shape: tuple[int, ...], k: int, seed: int) -> list[float]:
    X, y, coef = fourier_problem(shape, k, seed)
    model = PhaseRetrieval(real=True, random_state=seed)

    def solved(signals: np.ndarray) -> np.ndarray:
        gaps = abs(fft.fftn(signals, axes=range(1, signals.ndim))) - np.sqrt(y)
        return 1e-6 * y.sum() - (gaps**2).reshape(len(signals), -1).sum(axis=1)

    sizes = np.geomspace(6, 32, 64).astype(int) if len(shape) == 1 else np.array([k])
    seconds, (found, other) = (
        timed_fit(model, X, y),
        timed(classical.reflections, y, shape, sizes, solved, 3000, seed),
    )
    ours, theirs = (
        fourier_error(coef, estimate, shape) < SUCCESS for estimate in (model.coef_, found)
    )
    return [ours, seconds, theirs, other]


def fourier(options: argparse.Namespace) -> Rows:
    yield summary("Fourier, (64,), k = 12; against `GESPAR`", over_seeds(gespar_trial, options))
    for shape, k in (((64,), 15), ((64,), 20), ((64,), 25), ((32, 32), 40)):
        yield summary(
            f"Fourier, {shape}, k = {k}", over_seeds(partial(fourier_trial, shape, k), options)
        )


def atoms_trial(counts: np.ndarray, pixels: int, seed: int) -> list[float]:
    """A map is solved when, given the measured amplitudes, 95% of its power is in the atoms."""
    y = np.ma.array(counts, dtype=float)
    y[0, 0] = np.ma.masked

    def solved(maps: np.ndarray) -> np.ndarray:
        field = fft.rfft2(maps[0])
        restored = classical.with_amplitude(np.sqrt(counts[:, : field.shape[1]]), field)
        restored[0, 0] = field[0, 0]
        density = np.sort(fft.irfft2(restored), axis=None)
        return np.array([np.sum(density[-pixels:] ** 2) / np.sum(density**2) - 0.95])

    model = PhaseRetrieval("sparse", positive=True, n_nonzero_coefs=pixels, random_state=seed)
    seconds = timed_fit(model, Fourier(y.shape), y)
    found, other = timed(classical.reflections, y, y.shape, np.array([pixels]), solved, 20000, seed)
    ours, theirs = (
        solved(estimate.reshape(1, *y.shape))[0] > 0 for estimate in (model.coef_, found)
    )
    return [ours, seconds, theirs, other]


def atoms(options: argparse.Namespace) -> Rows:
    for name, counts in np.load(options.folder / "atoms.npz").items() if options.folder else ():
        pixels = 8 * int("".join(filter(str.isdigit, name)))
        yield summary(
            f"Atoms, {name}", over_seeds(partial(atoms_trial, counts, pixels), options, 6)
        )


def picture_trial(X: Any, y: np.ndarray, image: np.ndarray, peak: float) -> list[float]:
    """Score by the ratio of ``peak`` to the root-mean-square error, in dB."""
    model = PhaseRetrieval(positive=True, random_state=0)
    seconds, (found, other) = timed_fit(model, X, y), timed(classical.gerchberg_saxton, X, y)
    errors = (
        np.std([estimate - image, image - estimate])
        for estimate in (model.coef_, align_phase(image, found).real)
    )
    ours, theirs = (20 * np.log10(peak / error) for error in errors)
    return [ours, seconds, theirs, other]


def camera_trial(n_masks: int, alpha: float, seed: int) -> list[float]:
    from skimage import data

    image, rng = (
        data.camera().reshape(128, 4, 128, 4).mean(axis=(1, 3)).ravel(),
        np.random.default_rng(seed),
    )
    X = CodedDiffraction(np.exp(2j * np.pi * rng.random((n_masks, 128, 128))) / 128)
    modulus = abs(X @ image)
    return picture_trial(X, modulus * rng.normal(modulus, alpha), image, 255)


def satellite_trial(image: np.ndarray, share: float, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    lighting = rng.integers(1, 16, image.shape)  # one bit a mask, so that none leaves a pixel dark
    X = CodedDiffraction([lighting >> bit & 1 for bit in range(4)])
    X = X[np.sort(rng.choice(4 * image.size, int(share * image.size), replace=False))]
    field = X @ image.ravel()
    noise = rng.normal(size=(len(field), 2)) @ [1, 1j] * np.sqrt(np.mean(abs(field) ** 2) / 2000)
    return picture_trial(X, abs(field + noise) ** 2, image.ravel(), np.sqrt(np.mean(image**2)))


def pictures(options: argparse.Namespace) -> Rows:
    for n_masks, alpha in ((1, 0), (4, 9), (4, 27), (4, 81)):
        results = over_seeds(partial(camera_trial, n_masks, alpha), options, 4)
        yield summary(
            f"Camera, {n_masks} mask{'s' * (n_masks > 1)}, alpha = {alpha}", results, success=False
        )
    for share in (1, 0.5) if options.folder else ():
        image = np.load(options.folder / "satellite.npz")["image"].astype(float)
        results = over_seeds(partial(satellite_trial, image, share), options, 2)
        yield summary(f"Satellite, m = {share} n", results, success=False)


def thick_trial(seed: int) -> list[float]:
    """Six radians of phase, from six planes with 2000 photons a pixel."""
    X, rng = planes(64, [-40, -15, -5, 5, 15, 40]), np.random.default_rng(seed)
    depth = np.maximum(1 - radius(64, 64) ** 2 / 0.45, 0) * (6 + 0.5 * texture(rng, (64, 64), 1.5))
    field = 2000**0.5 * np.exp(1j * depth).ravel()
    y = rng.poisson(abs(X @ field) ** 2)
    ours = outcome(PhaseRetrieval(), lambda _: (X, y, field), seed)
    found, seconds = timed(classical.gerchberg_saxton, X, y)
    return [ours.error < 0.02, ours.seconds, relative_error(field, found) < 0.02, seconds]


def holograms(options: argparse.Namespace) -> Rows:
    yield summary("A thick cell, to an error of 0.02", over_seeds(thick_trial, options))


PARTS = {part.__name__: part for part in (gaussian, fourier, atoms, holograms)}


def main() -> None:
    parser, names = arguments(__doc__, trials=20), [*PARTS, "pictures"]
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--folder", type=Path, help="holds atoms.npz and satellite.npz")
    options = parser.parse_args()
    ratio = "Median time, ours / its"
    if parts := [PARTS[name] for name in options.only if name in PARTS]:
        rows = (row for part in parts for row in part(options))
        print_table(["Problem", "`PhaseRetrieval`", "Classical method", ratio], rows)
    if "pictures" in options.only:
        header = ["Picture", "`PhaseRetrieval`, in dB", "Classical method, in dB", ratio]
        print_table(header, pictures(options))


if __name__ == "__main__":
    main()
