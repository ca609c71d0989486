"""Say why a fit failed, and what to try."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array, amplitude_of
from ..solvers.core.detector import Readings
from ..solvers.core.noise import percentile, sampled, without_spikes
from ..solvers.core.problem import Answer, Problem
from ..solvers.core.restarts import run_plan
from ..solvers.finish.dense import finish_dense
from ..solvers.plans.sparse import Budget, message_passing, sparse_plan
from ..solvers.plans.traits import Traits
from ..solvers.verdict.judge import judge
from .progress import silent

_OTHER = {"intensity": "amplitude", "amplitude": "intensity"}
# Of a Gaussian field, real and complex: mean(|z|)^2 / mean(|z|^2), and the share of its
# intensities below a twentieth of their mean.
_EVENNESS = {1: 2 / np.pi, 2: np.pi / 4}
_ODD = 0.1  # a distance from that evenness, at which y is plainly no such field
_DIM, _DIM_SHARE = 0.05, {1: 0.177, 2: 0.049}

#: What the verdict's doubts mean for the user.
_DOUBTS = {
    "bound": "The signal has more entries than n_nonzero_coefs allows: raise it, or use None.",
    "unlit": (
        "X leaves many entries of the signal dark: no mask lights them, so y says nothing of them. "
        "Add masks that light every entry."
    ),
    "one mask": (
        "Behind a single mask, every shift of a complex signal has a twin that gives the same y. "
        "Add a mask, or pass real=True or positive=True if the signal is so."
    ),
    "rival": (
        "Another restart found a quite different signal that fits y about as well, so y cannot "
        "tell them apart. Use more varied measurements, or less noise."
    ),
    "alike": (
        "Some columns of X are so alike that y cannot tell them apart, so quite different signals "
        "fit it about as well. Use a coarser grid, more varied measurements, or less noise."
    ),
    "pattern": (
        "What is left of y is no noise, since X predicts it: the light may be partly coherent, "
        "hold a background, or come from a complex signal where a real one is fitted."
    ),
}


class Case(NamedTuple):
    """One target that was not recovered."""

    traits: Traits
    readings: Readings
    answer: Answer
    #: Its values as the user gave them.
    given: Array


def _looks_like_decibels(y: Array) -> bool:
    """Intensities have a tail of bright values. Their logarithms have a tail of dark ones."""
    centred = (y - y.mean()) / max(abs(y).max(), np.finfo(float).tiny)
    skewed = (centred**3).mean() < -0.2 * (centred**2).mean() ** 1.5
    return bool((y < 0).mean() > 0.6 or (skewed and len(y) >= 20))


def _reread(readings: Readings, measurement: str) -> Readings:
    """Return what the readings would be under the other ``measurement``."""
    size = 1 if readings.row_size is None else readings.row_size
    y = readings.y * size
    y = (y * abs(y) if measurement == "intensity" else np.sign(y) * np.sqrt(abs(y))) / size
    light = np.maximum(y, 0)
    return replace(readings, y=y / (without_spikes(light) if readings.outliers else light).mean())


def _other_measurement_fits(case: Case, measurement: str) -> bool:
    design, other = case.traits.design, _reread(case.readings, measurement)
    signals = design.from_coef(case.answer.coef[None])
    modulus = abs(design.forward(signals))[0]

    def strain(readings: Readings) -> Array:
        """How far the histogram is from a Gaussian field's, and the failed fit from the data."""
        amplitude = amplitude_of(readings.y[0])
        cosine = modulus @ amplitude / np.sqrt((modulus @ modulus) * (amplitude @ amplitude))
        return np.array([abs(amplitude.mean() ** 2 - _EVENNESS[design.field_dof]), 1 - cosine])

    # A search is dear, so make one only where something points to the other reading.
    if not (strain(other) < np.minimum([1, 0.5] * strain(case.readings), [_ODD, 1])).any():
        return False
    if case.answer.prior == "sparse":
        plan = sparse_plan(case.traits, message_passing(design, 0.6), Budget(8, 24, 0.0))
        plan = replace(plan, later_waves=[], finalists=1)
        verdict = run_plan(plan, Problem(other), 1, silent)[0].verdict
    else:  # a dense fit to the wrong reading is already in the basin of the right one
        fits = finish_dense(design, Problem(other), np.zeros(1, int), signals)
        verdict = judge(design, other, fits)[0]
    return bool(verdict.recovered and verdict.risk < 0.5 * case.answer.verdict.risk)


def _too_few_dim(y: Array, dof: int) -> bool:
    """Whether far fewer values are near 0 than a field of this kind gives."""
    count, expected = (y < _DIM * y.mean()).sum(), _DIM_SHARE[dof] * len(y)
    return bool(count < min(0.6 * expected, expected - 3 * expected**0.5))


def _shape_of_y(case: Case) -> str:
    """Name a fault that shows in the histogram of the intensities, if there is one."""
    design, y = case.traits.design, sampled(case.readings.y[0])
    above = y - percentile(y[None], 0.005)[0]
    reaches_zero = y.min() < _DIM * y.mean()
    if design.field_dof == 1 and reaches_zero and _too_few_dim(y, 1) and _too_few_dim(above, 1):
        return (
            "y is seldom near 0, as when a complex signal is behind a real X. "
            "If so, pass X.astype(complex)."
        )
    lifted = _too_few_dim(y, design.field_dof) or y.min() > 0.25 * y.mean()
    if lifted and not case.readings.fit_dark:
        return (
            "y never comes near 0, as when it holds a background or dark level. If so, subtract "
            "that, or pass fit_intercept=True to a tuned estimator."
        )
    return ""


def likely_cause(case: Case, measurement: str, advice: str) -> str:
    """Explain one target's failure. ``advice`` gives the estimator's own remedies."""
    design, y, doubt = case.traits.design, case.given, case.answer.verdict.doubt
    if not design.live.any():
        return "X is zero, so it cannot explain y."
    if doubt in ("bound", "unlit", "one mask"):
        return _DOUBTS[doubt]
    if (y > 0).any() and _other_measurement_fits(case, measurement):
        other = _OTHER[measurement]
        return f"y is explained when read as {other} values: pass measurement={other!r}."
    if (share := np.mean(y == y.max())) > max(0.05, 2 / len(y)) and y.min() < y.max() > 0:
        return (
            f"{share:.0%} of y is tied at its top, so the detector looks saturated. Those values "
            "are only lower bounds: shorten the exposure, or take more measurements."
        )
    if _looks_like_decibels(y):
        divisor = 10 if measurement == "intensity" else 20
        return f"y looks like decibels (dB). If so, pass 10 ** (y / {divisor})."
    if (y < 0).mean() > 0.35:
        return "Much of y is negative. Pass magnitudes, with no mean or excess background removed."
    causes = [_shape_of_y(case), _DOUBTS.get(doubt, "")]
    if dark := np.count_nonzero(~design.live):
        causes.append(f"{dark} columns of X repeat others, or are zero, as where no mask lights.")
    general = (
        f"too few measurements ({design.shape[0]} for {design.shape[1]} unknowns) for so dense a "
        f"signal, heavy noise, or rows of X and y that do not match. Take more measurements, or "
        f"{advice}."
    )
    named = " ".join(filter(None, causes))
    return f"{named} Other causes: {general}" if named else f"Likely causes: {general}"
