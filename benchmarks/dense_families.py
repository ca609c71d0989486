"""Simulated instruments with dense signals, whose loss has distant minima that fit y closely.

Each family takes a generator, and returns X, the true signal, and what ``PhaseRetrieval`` is told.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from common import Problem
from families import Rng, normal, phases, propagator
from scipy import fft, linalg, ndimage, sparse
from scipy.sparse.linalg import aslinearoperator

from hwf_sklearn.sensing import CodedDiffraction, Fourier, FourierPtychography, Propagation

Case = tuple[Any, np.ndarray, dict[str, Any]]


def texture(rng: Rng, shape: tuple[int, ...], grain: float) -> np.ndarray:
    """Return a random field of deviation 1, with features about ``grain`` pixels across."""
    values = ndimage.gaussian_filter(normal(rng, *shape), grain, mode="wrap")
    return (values - values.mean()) / values.std()


def radius(*shape: int) -> np.ndarray:
    """Return the distance from the middle, which is 1 at the middle of each edge."""
    return np.sqrt(sum(axis**2 for axis in np.ix_(*(np.linspace(-1, 1, n) for n in shape))))


def blob(rng: Rng, *shape: int) -> np.ndarray:
    return radius(*shape) < 0.8 + 0.1 * texture(rng, shape, shape[0] / 7)


def planes(side: int, distances: Any) -> Propagation:
    """Each distance is given as wavelength times length, over the area of a pixel."""
    return Propagation((side, side), 10 * np.array(distances), wavelength=0.1, pixel_size=1)


def short_time_fourier(window: np.ndarray, hop: int, n: int) -> np.ndarray:
    block = np.pad(linalg.dft(len(window)) * window, [(0, 0), (0, n - len(window))])
    return np.vstack([np.roll(block, start, axis=1) for start in range(0, n, hop)])


def cell(rng: Rng) -> Case:
    density = blob(rng, 16, 16) * np.exp(0.4 * texture(rng, (16, 16), 1.5))
    return Fourier((16, 16), (40, 40)), density, {"positive": True}


def strained_crystal(rng: Rng) -> Case:
    strain = np.exp(0.6j * texture(rng, (16, 16), 3))
    return Fourier((16, 16), (40, 40)), blob(rng, 16, 16) * strain, {}


def spectrogram(rng: Rng) -> Case:
    times = np.arange(128)
    notes = sum(
        np.cos(rng.uniform(0.2, 2.8) * times + rng.uniform(0, 2e-3) * times**2) for _ in "ab"
    )
    sound = notes + rng.choice([0, 0.3]) * normal(rng, 128)
    return short_time_fourier(np.hanning(26)[1:-1], 8, 128), sound, {"real": True}


def beam(rng: Rng) -> np.ndarray:
    u, v = np.ix_(*[np.linspace(-3, 3, 24)] * 2)
    return np.exp(-(u**2 + v**2) + 1j * rng.uniform(0.3, 0.8) * u * (v + 0.3 * u**2))


def two_planes(rng: Rng) -> Case:
    return planes(24, [-15, rng.choice([15, 25])]), beam(rng), {}


def three_planes(rng: Rng) -> Case:
    return planes(24, [-15, 4, 28]), beam(rng), {}


def thick_sample(rng: Rng) -> Case:
    depth = np.maximum(1 - 2 * radius(40, 40) ** 2, 0) * (4 + 0.4 * texture(rng, (40, 40), 1.5))
    return planes(40, [-20, -6, 6, 20]), np.exp(1j * depth), {}


def scanned_sample(rng: Rng) -> Case:
    probe = (radius(16, 16) < 0.7) * np.exp(4j * radius(16, 16) ** 2)
    masks = [np.roll(probe, 4 * np.array(step), (0, 1)) for step in np.ndindex(4, 4)]
    sample = np.exp(0.2 * texture(rng, (16, 16), 1) + 0.7j * texture(rng, (16, 16), 2))
    return CodedDiffraction(masks), sample, {}


def masked_picture(rng: Rng) -> Case:
    picture = np.kron(rng.uniform(0.1, 1, (4, 4)), np.ones((6, 6)))
    return CodedDiffraction(phases(rng, rng.integers(1, 4), 24, 24)), picture, {"positive": True}


def random_rows(rng: Rng) -> Case:
    X = normal(rng, rng.integers(140, 300), 48, dtype=complex)
    return X, normal(rng, 48, dtype=complex), {}


def gabor_pulse(rng: Rng) -> Case:
    window = np.exp(-0.5 * (np.linspace(-2.5, 2.5, 20)) ** 2)
    pulse = np.exp(0.5 * texture(rng, (80,), 3) + 2j * texture(rng, (80,), 2))
    return short_time_fourier(window, rng.choice([4, 5, 8]), 80), pulse, {}


def line_scan(rng: Rng) -> Case:
    probe = np.pad(phases(rng, 24), (0, 72))
    masks = [np.roll(probe, start) for start in range(0, 96, rng.choice([6, 8, 12]))]
    return CodedDiffraction(masks), np.exp(0.3 * normal(rng, 96) + 1j * normal(rng, 96)), {}


def phase_diversity(rng: Rng) -> Case:
    """A pupil, from its image in focus and a little out of it."""
    inside = radius(24, 24) < 0.5
    masks = inside * np.exp(1j * np.multiply.outer([0, rng.uniform(4, 14)], radius(24, 24) ** 2))
    return CodedDiffraction(masks), inside * np.exp(1j * texture(rng, (24, 24), 2.5)), {}


def shuttered_picture(rng: Rng) -> Case:
    """A picture in full, and behind one or two random shutters."""
    masks = [np.ones((20, 20)), *(rng.random((rng.integers(1, 3), 20, 20)) < 0.5)]
    return CodedDiffraction(masks), np.exp(0.5 * texture(rng, (20, 20), 1.5)), {"positive": True}


def scalogram(rng: Rng) -> Case:
    """A sound through a bank of analytic band-pass filters."""
    centres, frequency = np.geomspace(0.02, 0.45, 10)[:, None], fft.fftfreq(128)
    bands = np.exp(-(((frequency - centres) / (rng.uniform(0.25, 0.5) * centres + 0.01)) ** 2))
    X = np.vstack([linalg.circulant(response) for response in fft.ifft(bands)])
    return aslinearoperator(X), texture(rng, (128,), 0.8), {"real": True}


def tilted_light(rng: Rng) -> Case:
    """Fourier ptychography: a sample through nine overlapping apertures."""
    sines = 0.1 * (np.indices((3, 3)).reshape(2, -1).T - 1)
    X = FourierPtychography((24, 24), (12, 12), sines, wavelength=0.3, pixel_size=1, na=0.13)
    sample = np.exp(0.3 * texture(rng, (24, 24), 1.7) + 1j * texture(rng, (24, 24), 2.1))
    return X, sample, {}


def neighbouring_waveguides(rng: Rng) -> Case:
    """Each output mixes a few neighbouring inputs."""
    inputs = (np.arange(64).repeat(5)[:, None] + np.arange(width := rng.integers(2, 6))) % 64
    rows = np.arange(320).repeat(width)
    X = sparse.csr_array((phases(rng, rows.size), (rows, inputs.ravel())))
    return X, normal(rng, 64, dtype=complex), {}


def one_hologram(rng: Rng) -> Case:
    """An absorbing sample, from a single plane."""
    sample = 1 - rng.uniform(0.3, 0.9) * (texture(rng, (28, 28), 2) > 0.6)
    return planes(28, [rng.uniform(8, 25)]), sample, {"positive": True}


def particle(rng: Rng) -> Case:
    density = blob(rng, 7, 7, 7) * np.exp(0.5 * texture(rng, (7, 7, 7), 1))
    return Fourier((7, 7, 7), (14, 14, 14)), density, {"real": True}


def layered_screens(rng: Rng) -> Case:
    """A field behind weak phase screens, each followed by a short flight."""
    line = propagator(64, rng.uniform(2, 10))
    X = np.vstack([line * np.exp(1j * texture(rng, (64,), 1.5)) for _ in range(4)])
    return X, np.exp(0.4 * texture(rng, (64,), 2) + 1j * texture(rng, (64,), 2)), {}


Family = Callable[[Rng], Case]
TUNED_ON: list[Family] = [
    cell,
    strained_crystal,
    spectrogram,
    two_planes,
    three_planes,
    thick_sample,
    scanned_sample,
    masked_picture,
    random_rows,
]
#: No limit of the verdict was set on these.
HELD_OUT: list[Family] = [
    gabor_pulse,
    line_scan,
    phase_diversity,
    shuttered_picture,
    scalogram,
    tilted_light,
    neighbouring_waveguides,
    one_hologram,
    particle,
    layered_screens,
]


def draw(family: Family, seed: int) -> tuple[Problem, dict[str, Any]]:
    """Return a problem with 3000, 300 or 100 photons a pixel, or else with 1% detector noise."""
    rng = np.random.default_rng(seed)
    X, signal, options = family(rng)
    y = abs(X @ signal.ravel()) ** 2
    if photons := [3000, 300, 100, 0][seed % 4]:
        y = rng.poisson(y * photons / y.mean()) * y.mean() / photons
    else:
        y = y + 0.01 * y.mean() * normal(rng, len(y))
    return (X, y, signal.ravel()), options
