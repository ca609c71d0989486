"""A compact object from one diffraction pattern, beside hybrid input-output in the same box."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from classical import hybrid_input_output
from common import Problem, arguments, over_seeds, print_table, timed_fit
from dense_families import blob, radius, texture
from families import Rng, normal
from priors import timed
from scipy import fft, ndimage

from hwf_sklearn import PhaseRetrieval
from hwf_sklearn.metrics import fourier_error
from hwf_sklearn.sensing import Fourier

CLASSICAL_STEPS, RIGHT, WRONG, EXACT = 20_000, 0.1, 0.3, 1e-9


def cell(rng: Rng) -> np.ndarray:
    return blob(rng, 20, 20) * np.exp(0.4 * texture(rng, (20, 20), 1.5))


def crystal(rng: Rng, shape: tuple[int, ...] = (20, 20), strain: float = 0.6) -> np.ndarray:
    return blob(rng, *shape) * np.exp(1j * strain * texture(rng, shape, shape[0] / 6))


def speckle(rng: Rng) -> np.ndarray:
    return blob(rng, 20, 20) * normal(rng, 20, 20, dtype=complex)


def dislocation(rng: Rng) -> np.ndarray:
    u, v = np.mgrid[-1:1:20j, -1:1:20j] - rng.uniform(-0.3, 0.3, (2, 1, 1))
    return crystal(rng, strain=0.3) * np.exp(1j * np.arctan2(u, v))


def cluster(rng: Rng) -> np.ndarray:
    """Balls that touch, seen from the side."""
    steps = np.exp(2j * np.pi * rng.random(4))
    centres = 6 * (np.cumsum(steps) - np.cumsum(steps).mean()) + 14 + 14j
    grid = np.add.outer(np.arange(29), 1j * np.arange(29))
    return np.sqrt(np.maximum(14 - abs(grid - centres[:, None, None]) ** 2, 0)).sum(axis=0)


def worm(rng: Rng) -> np.ndarray:
    path = np.cumsum(np.exp(1j * np.cumsum(0.4 * normal(rng, 24))))
    picture, (u, v) = np.zeros((30, 30)), (x - x.min() + 3 for x in (path.real, path.imag))
    picture[u.astype(int), v.astype(int)] = 1
    return ndimage.binary_dilation(picture, iterations=2) * np.exp(0.5j * texture(rng, (30, 30), 3))


class Case(NamedTuple):
    """An object and how it is measured. 0 photons means no noise, and a known support."""

    draw: Callable[[Rng], np.ndarray]
    photons: float
    box: tuple[int, ...] = (20, 20)
    detector: tuple[int, ...] = (48, 48)
    stop: bool = False


CASES = {
    "Cell": Case(cell, 1e6),
    "Cell, beam stop, wide box": Case(cell, 1e6, (40, 40), stop=True),
    "Cell, dim": Case(cell, 1e5),
    "Strained crystal": Case(crystal, 1e7),
    "Strained crystal, beam stop, wide box": Case(crystal, 1e7, (40, 40), stop=True),
    "Strained crystal, exact support": Case(crystal, 0),
    "Strained by 3 radians": Case(partial(crystal, strain=3), 1e7),
    "Speckle": Case(speckle, 1e7),
    "Strained crystal, 3-D": Case(partial(crystal, shape=(24,) * 3), 1e8, (32,) * 3, (64,) * 3),
    "Dislocation, held out": Case(dislocation, 1e7, (31, 31), (49, 55), stop=True),
    "Cluster, held out": Case(cluster, 1e7, (32, 32), (64, 64), stop=True),
    "Worm, held out": Case(worm, 1e7, (32, 32), (64, 64)),
}


def compared(X: Fourier, y: Any, error: Callable, seed: int, **known: Any) -> list[float]:
    """Return our error and verdict, the classical method's error, and our time over its."""
    model = PhaseRetrieval(random_state=seed, **known)
    seconds = timed_fit(model, X, y)
    found, unit = timed(hybrid_input_output, y, X.dims, model.positive, CLASSICAL_STEPS, seed)
    return [error(model.coef_.reshape(X.dims)), model.converged_, error(found), seconds / unit]


def draw(case: Case, seed: int) -> tuple[Problem, dict[str, Any]]:
    """Return a problem, and what is known of its object."""
    rng, X = np.random.default_rng(seed), Fourier(case.box, case.detector)
    true = case.draw(rng)
    true = np.pad(true, [(0, extra) for extra in np.subtract(case.box, true.shape)])
    y = np.ma.array(abs(X @ true.ravel()).reshape(X.dimsd) ** 2)
    if case.photons:
        y[...] = rng.poisson(y * case.photons / y.sum()) * y.sum() / case.photons
    if case.stop:
        y[np.ix_(*[[-1, 0, 1]] * y.ndim)] = np.ma.masked
    known = {"positive": np.isrealobj(true), "support": None if case.photons else true != 0}
    return (X, y, true.ravel()), known


def trial(case: Case, seed: int) -> list[float]:
    (X, y, true), known = draw(case, seed)
    return compared(X, y, partial(fourier_error, true, signal_shape=case.box), seed, **known)


def unlike_the_ring(picture: np.ndarray) -> float:
    """Return 1 less the best correlation of a shifted modulus with a ring of radii 5 and 10."""
    ring = np.clip(3 - abs(48.5 * radius(98, 98) - 7.5), 0, 1)
    overlaps = fft.ifft2(fft.fft2(abs(picture), ring.shape) * fft.fft2(ring)).real
    return 1 - overlaps.max() / np.linalg.norm(picture) / np.linalg.norm(ring)


def ring_trial(path: Path, seed: int) -> list[float]:
    data = np.load(path)
    y = np.ma.array(fft.ifftshift(data["pattern"]), mask=~fft.ifftshift(data["measured"]))
    return compared(Fourier((49, 49), y.shape), y, unlike_the_ring, seed)


def summary(name: str, results: np.ndarray, right: float, wrong: float) -> list[object]:
    ours, converged, theirs, ratio = results
    counts = (ours < right, (ours < right) * converged, (ours > wrong) * converged, theirs < right)
    return [
        name,
        *(f"{count.sum():.0f}/{len(count)}" for count in counts),
        f"{np.median(ratio):.2f}",
    ]


def rows(options: argparse.Namespace) -> Iterator[list[object]]:
    if options.folder:
        results = over_seeds(partial(ring_trial, options.folder / "ring.npz"), options)
        yield summary("Ring, measured", results, 0.05, 0.2)
    for name, case in CASES.items():
        results = over_seeds(partial(trial, case), options, 8 if len(case.box) > 2 else 10**9)
        yield summary(name, results, RIGHT if case.photons else EXACT, WRONG)


def main() -> None:
    parser = arguments(__doc__, trials=20)
    parser.add_argument("--folder", type=Path, help="holds ring.npz")
    header = ["Object", "Right", "Right, and converged", "Wrong, and converged", "Classical, right"]
    print_table([*header, "Median time, ours / its"], rows(parser.parse_args()))


if __name__ == "__main__":
    main()
