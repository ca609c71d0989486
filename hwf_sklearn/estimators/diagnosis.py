"""Say why a fit failed, and what to try."""

import numpy as np

from .._arrays import Array, amplitude_of
from ..sensing.design import Design
from ..solvers.amp import AnchoredMessages
from ..solvers.restarts import solve
from .units import normalised

_OTHER = {"intensity": "amplitude", "amplitude": "intensity"}
# mean(|z|)^2 / mean(|z|^2) of a Gaussian field, real and complex.
_EVENNESS = {1: 2 / np.pi, 2: np.pi / 4}


def _looks_like_decibels(y: Array) -> bool:
    """Intensities have a tail of bright values. Their logarithms have a tail of dark ones."""
    centred = (y - y.mean()) / max(abs(y).max(), np.finfo(float).tiny)
    skewed = (centred**3).mean() < -0.2 * (centred**2).mean() ** 1.5
    return bool((y < 0).mean() > 0.6 or (skewed and len(y) >= 20))


def _other_measurement_fits(design: Design, y: Array, signal: Array, measurement: str) -> bool:
    given, other = (
        normalised(y[None], kind, design)[0] for kind in (measurement, _OTHER[measurement])
    )

    modulus = abs(design.forward(signal[None]))[0]

    def strain(intensities: Array) -> Array:
        """How far the histogram is from a Gaussian field's, and the failed fit from the data."""
        amplitude = amplitude_of(intensities[0])
        cosine = modulus @ amplitude / np.sqrt((modulus @ modulus) * (amplitude @ amplitude))
        return np.array([abs(amplitude.mean() ** 2 - _EVENNESS[design.parts]), 1 - cosine])

    # A search is dear, so make one only where something points to the other reading.
    if not (strain(other) < [1, 0.5] * strain(given)).any():
        return False
    quick = AnchoredMessages(n_restarts=8, max_iter=24, tol=0.0, damping=0.6)
    return bool(solve(quick, design, other, seed=0).recovered[0])


def likely_cause(design: Design, y: Array, signal: Array, measurement: str, advice: str) -> str:
    """Explain one target's failure. ``advice`` gives the estimator's own remedies."""
    m, n = design.shape
    if not design.live.any():
        return "X is zero, so it cannot explain y."
    if (y > 0).any() and _other_measurement_fits(design, y, signal, measurement):
        other = _OTHER[measurement]
        return f"y is explained when read as {other} values: pass measurement={other!r}."
    if _looks_like_decibels(y):
        divisor = 10 if measurement == "intensity" else 20
        return f"y looks like decibels (dB). If so, pass 10 ** (y / {divisor})."
    if (y < 0).mean() > 0.35:
        return "Much of y is negative. Pass magnitudes, with no mean or excess background removed."
    return (
        f"Likely causes: too few measurements ({m} for {n} unknowns) for so dense a signal, "
        f"heavy noise, or rows of X and y that do not match. Take more measurements, or {advice}."
    )


def failure_message(owner: str, converged: Array, residual: Array, cause: str) -> str:
    """Word the one warning of a fit. ``cause`` is that of the first target that failed."""
    failed = np.flatnonzero(~converged)
    if len(converged) == 1:
        return f"{owner} did not recover the signal (relative residual {residual[0]:.3g}). {cause}"
    return (
        f"{owner} did not recover {len(failed)} of {len(converged)} targets; see converged_. "
        f"The first is target {failed[0]} (relative residual {residual[failed[0]]:.3g}). {cause}"
    )
