"""Between the user's units and the solvers', where y has mean 1 and columns mean square 1."""

import numpy as np

from .._arrays import Array, amplitude_of, phase, row_energy
from ..sensing.design import Design
from ..sensing.matrix import Matrix
from ..solvers.noise import without_spikes


def amplitudes(y: Array, measurement: str) -> Array:
    """Return the measured moduli. Noise can make y negative; that counts as 0."""
    return np.maximum(y, 0) if measurement == "amplitude" else amplitude_of(y)


def normalised(
    y: Array, measurement: str, design: Design, robust: bool = True
) -> tuple[Array, Array]:
    """Return each row of y as intensities of mean 1, and the modulus that 1 stands for."""
    y = y if design.rows is None else y[:, design.rows]
    peak = np.maximum(abs(y).max(axis=1, keepdims=True), np.finfo(float).tiny)
    y = y / peak
    if measurement == "amplitude":
        y = y * abs(y)
    else:
        peak = np.sqrt(peak)
    light = np.maximum(y, 0)
    level = (without_spikes(design, light) if robust else light).mean(axis=1, keepdims=True)
    y = np.maximum(y / np.where(level > 0, level, 1), -1e6)
    return y.astype(design.gain.dtype), (peak * np.sqrt(level))[:, 0]


def to_coefficients(signals: Array, design: Design, unit: Array) -> Array:
    """Return signals in the user's units, with the largest entry of each real and positive."""
    coef = signals * (design.gain * unit[:, None])
    if not (abs(coef) <= np.finfo(design.dtype).max).all():
        raise ValueError(
            f"The signal is too large for {design.dtype}: rescale X or y, or use double precision."
        )
    rows, top = np.arange(len(coef)), abs(coef).argmax(axis=1)
    peak = coef[rows, top]
    coef *= phase(peak).conj()[:, None]
    coef[rows, top] = abs(peak)
    return (coef + 0.0).astype(design.dtype)  # adding 0.0 clears negative zeros


def relative_residual(matrix: Matrix, coef: Array, measured: Array) -> Array:
    """Return ``norm(|X @ coef| - measured) / norm(measured)`` for each row; 0 for a dark one."""
    peak = np.maximum(measured.max(axis=1, keepdims=True), np.finfo(float).tiny)
    gap = row_energy((abs(matrix.forward(coef)) - measured) / peak)
    return np.sqrt(gap / np.maximum(row_energy(measured / peak), 1))
