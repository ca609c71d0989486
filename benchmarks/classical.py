"""The classical methods that the estimators are measured against. Each returns a signal."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft

from hwf_sklearn.sensing import FourierPtychography


def with_amplitude(amplitude: np.ndarray, field: np.ndarray) -> np.ndarray:
    return amplitude * np.exp(1j * np.angle(field))


def matched_filter(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Correlate the amplitudes with the modulus of each column."""
    return np.sqrt(np.maximum(y, 0)) @ abs(X / np.linalg.norm(X, axis=0))


def least_squares(X: Any) -> Callable[[np.ndarray], np.ndarray]:
    """Return the inverse of a matrix, or of an operator with orthogonal columns or terms."""
    if isinstance(X, np.ndarray):
        return np.linalg.pinv(X).dot
    if isinstance(X, FourierPtychography):
        overlaps = fft.fft2(X.rmatvec(X @ np.eye(1, X.shape[1])[0]).reshape(X.dims)).real
        weights = 1 / np.where(overlaps > 1e-9, overlaps, np.inf)
        return lambda field: fft.ifft2(weights * fft.fft2(X.rmatvec(field).reshape(X.dims))).ravel()
    energies = np.maximum(X.rmatvec(X @ np.ones(X.shape[1])).real, 1e-9)
    return lambda field: X.rmatvec(field) / energies


def spectral_vector(X: Any, y: np.ndarray, steps: int) -> np.ndarray:
    """Power iteration on the rows, weighted by their brightness."""
    inverse, weights = least_squares(X), 1 - 1 / (np.maximum(y, 0) / y.mean() + 0.6)
    vector = np.random.default_rng(0).normal(size=(X.shape[1], 2)) @ [1, 1j]
    for _ in range(steps):
        vector += inverse(weights * (X @ vector))
        vector /= np.linalg.norm(vector)
    return vector


def gerchberg_saxton(X: Any, y: np.ndarray, steps: int = 100) -> np.ndarray:
    """Return the closest fit from four starts: flat, back-projected, one column, and spectral."""
    if y.ndim == 2:
        return np.array([gerchberg_saxton(X, column, steps) for column in y.T])
    amplitude, inverse, n = np.sqrt(np.maximum(y, 0)), least_squares(X), X.shape[1]

    def settle(signal: np.ndarray) -> np.ndarray:
        for _ in range(steps):
            signal = inverse(with_amplitude(amplitude, X @ signal))
        return signal

    starts = (np.ones(n), inverse(amplitude), np.arange(n) == 0, spectral_vector(X, y, steps))
    ends = [settle(start.astype(complex)) for start in starts]
    return ends[np.argmin([np.linalg.norm(abs(X @ end) - amplitude) for end in ends])]


def generalised_gerchberg_saxton(X: np.ndarray, Y: np.ndarray, steps: int = 240) -> np.ndarray:
    """GGS 2-1 of Huang et al. (2021), in single precision. Y and the result have a column a target.

    For two thirds of its steps, it gives the field the intensity as its modulus.
    """
    A, inverse = X.astype(np.complex64), np.linalg.pinv(X).astype(np.complex64)
    intensity = np.maximum(Y, 0).astype(np.float32)
    start = np.random.default_rng(0).normal(size=(X.shape[1], Y.shape[1], 2)) @ [1, 1j]
    signals, first = start.astype(np.complex64), 2 * steps // 3
    for modulus, count in ((intensity, first), (np.sqrt(intensity), steps - first)):
        for _ in range(count):
            field = A @ signals
            field *= modulus / np.maximum(abs(field), 1e-12)
            signals = inverse @ field
    return signals


def reflections(
    y: np.ndarray,
    shape: tuple[int, ...],
    sizes: np.ndarray,
    solved: Callable[[np.ndarray], np.ndarray],
    steps: int,
    seed: int,
) -> np.ndarray:
    """Relaxed reflections for a real sparse signal of ``shape``, from the pattern y.

    One run keeps each of ``sizes`` entries. ``solved`` scores the runs, and one above 0 ends them.
    If ``y.flat[0]`` is masked, the total is left free, and the signal is taken to be positive.
    """
    axes, positive = range(1, y.ndim + 1), np.ma.is_masked(y)
    amplitude = np.sqrt(np.ma.filled(y, 0)[..., : y.shape[-1] // 2 + 1]).astype(np.float32)
    box = np.pad(np.ones(shape, bool), [(0, a - b) for a, b in zip(y.shape, shape, strict=True)])
    point = np.random.default_rng(seed).normal(size=(len(sizes), *y.shape)).astype(np.float32)
    point *= amplitude.mean() / box.sum() ** 0.5
    for step in range(1, steps + 1):
        rank = ((point if positive else abs(point)) * box).reshape(len(sizes), -1)
        ordered = np.partition(rank, -sizes[0]) if len(sizes) == 1 else np.sort(rank)
        kept = point * (rank >= ordered[np.arange(len(sizes)), -sizes, None]).reshape(point.shape)
        field = fft.rfftn(2 * kept - point, axes=axes)
        ratio = amplitude / np.maximum(abs(field), 1e-20)
        if positive:
            ratio.reshape(len(sizes), -1)[:, 0] = 1
        point += 0.5 * (fft.irfftn(field * ratio, y.shape, axes) - kept)
        if step % 20 == 0 and solved(kept).max() > 0:
            break
    return kept[solved(kept).argmax()][box]


def hybrid_input_output(
    y: np.ndarray, box: tuple[int, ...], positive: bool, steps: int, seed: int
) -> np.ndarray:
    """Fienup's iteration within a fixed box, with a feedback of 0.9 and in single precision.

    The last tenth of the steps are projections. Masked values of the pattern y are left free.
    """
    free, inside = np.ma.getmaskarray(y), tuple(map(slice, box))
    amplitude = np.sqrt(np.ma.filled(y, 0)).astype(np.float32)
    point = np.zeros(y.shape, np.complex64)
    point[inside] = np.random.default_rng(seed).random(box)
    for step in range(steps):
        field = fft.fftn(point)
        field *= amplitude / np.maximum(abs(field), 1e-20) + free
        image = fft.ifftn(field, overwrite_x=True)
        point = point - 0.9 * image if step < 0.9 * steps else 0 * point
        kept = image[inside]
        point[inside] = np.where(kept.real > 0, kept.real, point[inside]) if positive else kept
    return point[inside]
