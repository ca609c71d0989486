"""Measured problems: how each is posed from its arrays, and scored. 1 is a perfect score.

A task is given ``fit(X, y)``, which returns a signal for each column of y, and never sees what it
is scored on.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator

Data = Mapping[str, np.ndarray]
Fit = Callable[[Any, np.ndarray], np.ndarray]
FITTED_PLANES, HELD_FRAMES = [2, 7, 12, 17, 22], [2, 6, 11, 14]


def mean_correlation(predicted: np.ndarray, measured: np.ndarray) -> float:
    """Return Pearson's correlation, averaged over the first axis of ``measured``."""
    pairs = zip(predicted.reshape(measured.shape), measured, strict=True)
    return float(
        np.mean([np.corrcoef(a.ravel(), b.ravel())[0, 1] if np.ptp(a) else 0 for a, b in pairs])
    )


def imager(pupil: np.ndarray, sources: np.ndarray, weights: Any, n: int) -> LinearOperator:
    """Each frame is the image of a pupil that is filled with ``weights * x[sources]``."""
    shape, targets = (len(sources), *pupil.shape), np.flatnonzero(np.tile(pupil, (len(sources), 1)))
    values = np.broadcast_to(weights, sources.shape).ravel()
    filling = sparse.coo_array((values, (targets, sources.ravel())), (np.prod(shape), n))
    emptying = filling.conj().T
    return LinearOperator(
        filling.shape,
        lambda x: fft.ifft2((filling @ x).reshape(shape), norm="ortho").ravel(),
        lambda z: emptying @ fft.fft2(z.reshape(shape), norm="ortho").ravel(),
        dtype=complex,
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


def microscope(data: Data, planes: Any) -> LinearOperator:
    transfer = data["transfer"][planes]
    return imager(data["pupil"], np.indices(transfer.shape)[1], transfer, transfer.shape[1])


def focal_stack(data: Data, fit: Fit, dark_removed: bool = True) -> float:
    """How well five planes predict the intensities of the other twenty."""
    frames = data["frames"] - dark_removed * data["dark"][:, None, None]
    pupil = fit(microscope(data, FITTED_PLANES), frames[FITTED_PLANES].ravel())
    others = np.delete(np.arange(len(frames)), FITTED_PLANES)
    return mean_correlation(abs(microscope(data, others) @ pupil) ** 2, frames[others])


def ptychography(data: Data, fit: Fit) -> float:
    """How well twelve frames predict the amplitudes of the other four."""
    frames, index, n = data["frames"], data["index"], len(data["spectrum"])
    seen = np.delete(np.arange(len(frames)), HELD_FRAMES)
    spectrum = fit(imager(data["pupil"], index[seen], 1.0, n), frames[seen].ravel())
    predicted = abs(imager(data["pupil"], index[HELD_FRAMES], 1.0, n) @ spectrum)
    return mean_correlation(predicted, np.sqrt(frames[HELD_FRAMES]))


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
