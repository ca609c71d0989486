"""Measured problems: how each is posed from its arrays, and scored. 1 is a perfect score.

A task is given ``fit(X, y)``, which returns a signal for each column of y, and never sees what it
is scored on.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator

from hwf_sklearn.sensing import FocalStack, FourierPtychography, Propagation

Data = Mapping[str, np.ndarray]
Fit = Callable[[Any, np.ndarray], np.ndarray]
FITTED_PLANES, HELD_FRAMES = [2, 7, 12, 17, 22], [2, 6, 11, 14]


def mean_correlation(predicted: np.ndarray, measured: np.ndarray) -> float:
    """Return Pearson's correlation, averaged over the first axis of ``measured``."""
    pairs = zip(predicted.reshape(measured.shape), measured, strict=True)
    return float(
        np.mean([np.corrcoef(a.ravel(), b.ravel())[0, 1] if np.ptp(a) else 0 for a, b in pairs])
    )


def diffuser(data: Data, fit: Fit, shots: int = 48) -> float:
    """The median, over detectors, of how well the last 100 shots are predicted."""
    X, Y = np.exp(1j * data["phases"]), data["Y"]
    predicted = abs(fit(X[:shots], Y[:shots]) @ X[-100:].T) ** 2
    return float(np.median(list(map(mean_correlation, predicted, Y[-100:].T[:, None]))))


def few_probes(data: Data, fit: Fit, probes: int = 8, overlaps: bool = True) -> float:
    """The share of channels whose chosen beam is within 3 dB of the best."""
    signals = np.array(
        [fit(data["X"][:probes], y) for y in 10 ** (data["probes"][:, :probes] / 10)]
    )
    beams, sweeps = (
        abs(signals @ data["gram"].T if overlaps else signals).argmax(axis=1),
        data["sweeps"],
    )
    return float(np.mean(sweeps[np.arange(len(beams)), beams] >= sweeps.max(axis=1) - 3))


def routers(data: Data, fit: Fit) -> float:
    """The median, over links, of how well the amplitudes of the held-out probes are predicted."""
    scores = []
    for X, y, held in zip(data["X"], data["y"], data["held_out"], strict=True):
        seen = ~np.isin(np.arange(len(y)), held)
        scores.append(mean_correlation(abs(X[held] @ fit(X[seen], y[seen])), y[None, held] ** 0.5))
    return float(np.median(scores))


def microscope(data: Data, planes: Any) -> FocalStack:
    optics = {"wavelength": 520, "pixel_size": 130, "na": 0.85}
    return FocalStack(data["frames"].shape[1:], data["depths"][planes], **optics)


def focal_stack(data: Data, fit: Fit, dark_removed: bool = True) -> float:
    """How well five planes predict the intensities of the other twenty."""
    frames = data["frames"] - dark_removed * data["dark"][:, None, None]
    pupil = fit(microscope(data, FITTED_PLANES), frames[FITTED_PLANES].ravel())
    others = np.delete(np.arange(len(frames)), FITTED_PLANES)
    return mean_correlation(abs(microscope(data, others) @ pupil) ** 2, frames[others])


def unseen_amplitudes(
    camera: Callable[[np.ndarray], Any], frames: np.ndarray, held: np.ndarray, fit: Fit
) -> float:
    """How well the other frames predict the amplitudes of those in the mask ``held``."""
    signal = fit(camera(~held), frames[~held].ravel().astype(float))
    return mean_correlation(abs(camera(held) @ signal), np.sqrt(frames[held]))


def ptychography(data: Data, fit: Fit) -> float:
    """Twelve frames predict the other four, on a grid twice as fine as the detector's."""
    frames, optics = data["frames"], {"wavelength": 0.532, "pixel_size": 1.15, "na": 0.1}
    shapes = (2 * np.array(frames.shape[1:]), frames.shape[1:])
    held = np.isin(np.arange(len(frames)), HELD_FRAMES)
    return unseen_amplitudes(
        lambda chosen: FourierPtychography(*shapes, data["sines"][chosen], **optics),
        frames,
        held,
        fit,
    )


def ptychography_edge(data: Data, fit: Fit) -> float:
    """The same for a crop that is nearly blank."""
    return ptychography(data, fit)


def holograms(data: Data, fit: Fit) -> float:
    """Six distances predict the four between them."""
    frames, optics = data["frames"], {"wavelength": 0.532, "pixel_size": 0.96}
    return unseen_amplitudes(
        lambda chosen: Propagation(frames.shape[1:], data["distances"][chosen], **optics),
        frames,
        data["held_out"],
        fit,
    )


def crystal(data: Data, fit: Fit) -> float:
    """The correlation of the map with that of the refined model, at the best origin."""
    orbit, y = data["orbit"], data["y"]
    cells = tuple((data["hkl"] % orbit.shape).T)

    def back(factors: np.ndarray) -> np.ndarray:
        grid = np.zeros(orbit.shape)
        grid[cells] = factors
        return np.bincount(orbit.ravel(), fft.fftn(grid).real.ravel())

    shape = (len(y), orbit.max() + 1)
    X = LinearOperator(shape, lambda x: fft.fftn(x[orbit])[cells].real, back, dtype=float)
    agreement, weights = np.sign(X @ fit(X, y)) * data["signs"], y * data["multiplicity"]
    return max(
        abs(np.average(agreement * (-1.0) ** (data["hkl"] @ origin), weights=weights))
        for origin in np.ndindex(2, 2, 2)
    )
