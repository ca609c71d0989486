"""Simulated instruments on which a wrong signal can fit y closely.

Each family takes a generator and returns X, noiseless intensities and the true signal. Sizes are
drawn so that a family spans fits that fail and fits that succeed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from common import Problem
from scipy import linalg

from hwf_sklearn.sensing import CodedDiffraction

Rng = np.random.Generator


def normal(rng: Rng, *shape: int, dtype: type = float) -> np.ndarray:
    values = rng.normal(size=(*shape, 2)) @ [1, 1j]
    return values.real if dtype is float else values / 2**0.5


def sparse(rng: Rng, n: int, most: int, dtype: type = complex) -> np.ndarray:
    """Return a signal of 4 to ``most`` entries."""
    coef, count = np.zeros(n, dtype), rng.integers(4, most + 1)
    coef[rng.choice(n, count, replace=False)] = normal(rng, count, dtype=dtype)
    return coef


def seen(X: Any, coef: np.ndarray) -> Problem:
    return X, abs(X @ coef) ** 2, coef


def phases(rng: Rng, *shape: int) -> np.ndarray:
    return np.exp(2j * np.pi * rng.random(shape))


def propagator(n: int, distance: float) -> np.ndarray:
    return linalg.circulant(np.fft.ifft(np.exp(-1j * np.pi * distance * np.fft.fftfreq(n) ** 2)))


def few_rows(rng: Rng) -> Problem:
    dtype = [float, complex][rng.integers(2)]
    return seen(normal(rng, rng.integers(40, 140), 200, dtype=dtype), sparse(rng, 200, 20, dtype))


def near_field(rng: Rng) -> Problem:
    line = propagator(14, rng.uniform(3, 12))
    return seen(np.kron(line, line), sparse(rng, 196, 6))


def gaussian_blur(rng: Rng) -> Problem:
    kernel = np.exp(-0.5 * (np.arange(160) / rng.uniform(1, 4)) ** 2)
    return seen(linalg.toeplitz(kernel), sparse(rng, 160, 7, float))


def overlapping_windows(rng: Rng) -> Problem:
    hop, transform = rng.choice([4, 8, 12]), linalg.dft(16) * np.hanning(18)[1:-1]
    X = np.vstack(
        [np.roll(np.pad(transform, [(0, 0), (0, 80)]), at, 1) for at in range(0, 96, hop)]
    )
    return seen(X, sparse(rng, 96, 14))


def partly_coherent(rng: Rng) -> Problem:
    """A second mode, on the same entries, adds its intensity."""
    X, y, coef = seen(normal(rng, 300, 150, dtype=complex), sparse(rng, 150, 8))
    return X, y + rng.uniform(0, 0.9) * abs(X @ (coef * phases(rng, 150))) ** 2, coef


def stray_light(rng: Rng) -> Problem:
    X, y, coef = seen(CodedDiffraction(phases(rng, 4, 12, 12)), sparse(rng, 144, 10))
    return X, y + 10 ** rng.uniform(-2, 1.3) * y.mean(), coef


def fine_dictionary(rng: Rng) -> Problem:
    """Random probes of an array, over directions several times finer than it resolves."""
    steering = np.exp(
        2j * np.pi * np.outer(np.arange(24), np.arange(n := 24 * rng.integers(2, 9))) / n
    )
    return seen(phases(rng, 100, 24) @ steering, sparse(rng, n, 4))


def real_masks(rng: Rng) -> Problem:
    masks = normal(rng, rng.integers(2, 5), 12, 12)
    return seen(CodedDiffraction(masks), sparse(rng, 144, 10, float))


def few_masks(rng: Rng) -> Problem:
    masks = rng.choice([1, -1, 1j, -1j], (rng.integers(1, 4), 16, 16))
    return seen(CodedDiffraction(masks), sparse(rng, 256, 12))


def complex_behind_real(rng: Rng) -> Problem:
    coef = sparse(rng, 200, 6)
    return seen(normal(rng, 300, 200), coef.real + 1j * rng.random() * coef.imag)


def uneven_rows(rng: Rng) -> Problem:
    X = normal(rng, 160, 200) * np.exp(rng.uniform(0, 1.5) * normal(rng, 160, 1))
    return seen(X, sparse(rng, 200, 25, float))


def mostly_zeros(rng: Rng) -> Problem:
    X = normal(rng, 240, 200) * (rng.random((240, 200)) < rng.uniform(0.03, 0.2))
    return seen(X, sparse(rng, 200, 10, float))


def two_distances(rng: Rng) -> Problem:
    X = np.vstack([propagator(128, distance) for distance in rng.uniform(5, 60, 2)])
    return seen(X, sparse(rng, 128, 8))


def pupil_imaging(rng: Rng) -> Problem:
    """Point sources through a square pupil, in and out of focus."""
    passed = abs(np.fft.fftfreq(12)) < rng.uniform(0.2, 0.45)
    lines = [linalg.circulant(np.fft.ifft(passed)) @ propagator(12, focus) for focus in (0, 8)]
    return seen(np.vstack([np.kron(line, line) for line in lines]), sparse(rng, 144, 5))


def scanned_probe(rng: Rng) -> Problem:
    probe = np.pad(phases(rng, 16), (0, 48))
    masks = [np.roll(probe, at) for at in range(0, 64, rng.choice([4, 8, 16]))]
    return seen(CodedDiffraction(masks), sparse(rng, 64, 12))


def sloping_glare(rng: Rng) -> Problem:
    X, y, coef = seen(rng.choice([-1.0, 1.0], (250, 200)), sparse(rng, 200, 8, float))
    return X, y + 10 ** rng.uniform(-2, 1) * y.mean() * np.linspace(0.5, 1.5, 250), coef


def correlated_columns(rng: Rng) -> Problem:
    mixing = linalg.cholesky(linalg.toeplitz((1 - 10 ** rng.uniform(-2.5, -0.7)) ** np.arange(160)))
    return seen(normal(rng, 200, 160) @ mixing, sparse(rng, 160, 6, float))


def leaking_pixels(rng: Rng) -> Problem:
    """Each pixel takes a share of its neighbours' light, as under a broad source."""
    X, y, coef = seen(CodedDiffraction(phases(rng, 3, 128)), sparse(rng, 128, 8))
    frames, share = y.reshape(3, -1), rng.uniform(0, 0.33)
    around = np.roll(frames, 1, axis=1) + np.roll(frames, -1, axis=1)
    return X, ((1 - 2 * share) * frames + share * around).ravel(), coef


def lenslets(rng: Rng) -> Problem:
    """Two arrays of small lenses, one offset from the other, each transforming its own patch."""
    line = np.kron(np.eye(8), linalg.dft(12))
    return seen(np.vstack([line, np.roll(line, rng.integers(2, 7), axis=1)]), sparse(rng, 96, 14))


def gated_pulse(rng: Rng) -> Problem:
    """Spectra of a signal through a chirped gate at several delays."""
    times, width = np.arange(64), rng.uniform(6, 20)
    gate = np.exp(-0.5 * ((times - 32) / width) ** 2 + 0.02j * (times - 32) ** 2)
    return seen(
        CodedDiffraction([np.roll(gate, at) for at in range(0, 64, 16)]), sparse(rng, 64, 8)
    )


def thin_scatterer(rng: Rng) -> Problem:
    """A random screen between two short stretches of free space, in three positions."""
    line = propagator(96, rng.uniform(3, 30))
    return seen(np.vstack([line * phases(rng, 96) @ line for _ in range(3)]), sparse(rng, 96, 10))


def shared_reference(rng: Rng) -> Problem:
    """Probes that all have much of one pattern in common."""
    X = normal(rng, 160, 120, dtype=complex) + rng.uniform(1, 6) * phases(rng, 120)
    return seen(X, sparse(rng, 120, 10))


def miscalibrated(rng: Rng) -> Problem:
    """The probes' phases are known only roughly."""
    X, coef = phases(rng, 160, 120), sparse(rng, 120, 12)
    return X, abs(X * np.exp(1j * rng.uniform(0, 0.6) * normal(rng, 160, 120)) @ coef) ** 2, coef


Family = Callable[[Rng], Problem]
TUNED_ON: list[Family] = [
    few_rows,
    near_field,
    gaussian_blur,
    overlapping_windows,
    partly_coherent,
    stray_light,
    fine_dictionary,
    real_masks,
    few_masks,
    complex_behind_real,
    uneven_rows,
    mostly_zeros,
    two_distances,
    pupil_imaging,
    scanned_probe,
]
#: The verdict was never tuned on these.
HELD_OUT: list[Family] = [
    lenslets,
    gated_pulse,
    thin_scatterer,
    shared_reference,
    miscalibrated,
    sloping_glare,
    correlated_columns,
    leaking_pixels,
]


def draw(family: Family, seed: int) -> Problem:
    """Return a problem with detector noise of 0, 1%, 5% or 15% of the mean intensity."""
    rng = np.random.default_rng(seed)
    X, y, coef = family(rng)
    return X, y + [0, 0.01, 0.05, 0.15][seed % 4] * y.mean() * normal(rng, len(y)), coef
