"""Rivals that challengers from random starts do not land on, so that they are looked for.

An answer's conjugate, mirror image or shifted copy may fit as well. So may a signal further along
a flat valley of the loss. And an exact answer has had no challengers at all.
"""

import math
from dataclasses import replace

import numpy as np

from .._design.design import Design
from .._design.least_squares import ridge_weights
from .._design.properties import Properties
from .._design.symmetry import mirror_images, shifted_copies
from .._detector import Measurements
from .._loss import amplitude_loss, amplitude_residual, dense_ridge, rounding_level
from .._methods.refits import rescored
from .._monitor import in_time, out_of_time
from .._multistart.loop import run_plan
from .._priors.base import Prior
from .._problem import FAR, Ambiguity, Candidate, Estimates, Problem, design_of, signals_of
from .._refine.newton import curvature, diagonal, jacobian
from .._utils import Array, abs2, phase, real_view, row_energy
from ..sensing import CodedDiffraction
from .agreement import WIDE, fits_as_well

_MOST_STEP_WORK = 2**28  # multiplications in a Gauss-Newton step on all unknowns
_CLOSE = 0.05  # an amplitude residual, from which an image is finished even beside an exact answer
_LEAST_NOISE = 1e-10  # closer fits differ only in where their finish stopped
_MOST_REPLACEMENTS = 3
_VALLEYS = 3  # the flattest directions, which are followed both ways
_MOST_STEPS, _LEAST_GAIN = 100, 1e-4
_FIRST_DAMPING, _MOST_DAMPING = 1e-4, 10.0  # times the number of rows


def tested(prior: Prior, problem: Problem, candidate: Candidate) -> Candidate:
    """Return the one target's answer, or a far better one, with the distance of any rival."""
    properties = prior.properties
    for _ in in_time(range(_MOST_REPLACEMENTS)):
        rivals = _rivals(prior, problem, candidate)
        if out_of_time() or not rivals:
            break
        best = max(rivals, key=lambda one: one.score.mdl_gain)
        if _fits_as_well(candidate, best):
            fitting = [candidate, *(one for one in rivals if _fits_as_well(one, candidate))]
            signals = signals_of(properties.design, fitting)
            distance = float(properties.distances(signals[:1], signals).max())
            return (
                candidate._replace(ambiguity=Ambiguity((), distance))
                if distance > FAR
                else candidate
            )
        candidate = candidate._replace(coef=best.coef, offset=best.offset, score=best.score)
    return candidate


def _rivals(prior: Prior, problem: Problem, candidate: Candidate) -> list[Candidate]:
    properties, design = prior.properties, prior.properties.design
    picture, X = candidate.coef.reshape(properties.shape), design.matrix.data
    masked = design.matrix.instrument and isinstance(X, CodedDiffraction) and len(X.masks) > 1
    if candidate.assumption == "sparse" and masked:
        return _images(prior, problem, candidate, shifted_copies(candidate.coef, X.masks))
    if candidate.assumption != "dense" or properties.stable:
        return []
    rivals = _images(prior, problem, candidate, mirror_images(picture))
    small = design.shape[0] * design.n_unknowns**2 <= _MOST_STEP_WORK
    if design.matrix.stored and small and not properties.random_like:
        if candidate.score.exact:
            return rivals + run_plan(prior.challenge(), replace(problem, rankings=None), 1)[0]
        return rivals + _minima(properties, problem, [candidate, *rivals])
    return rivals


def _fits_as_well(candidate: Candidate, other: Candidate) -> bool:
    ratio = (candidate.score.noise + _LEAST_NOISE) / (other.score.noise + _LEAST_NOISE)
    return fits_as_well(other.score, math.log(ratio))


def _images(
    prior: Prior, problem: Problem, candidate: Candidate, images: list[Array]
) -> list[Candidate]:
    """Finish those images of an answer that are distant from it, and fit y roughly."""
    design, properties, guesses = prior.design, prior.properties, []
    own, close = signals_of(design, [candidate]), WIDE * candidate.score.noise**0.5 + _CLOSE
    for image in images:  # one at a time, since a field can be as large as the data
        if design.entry_dof == 1:
            image = (image * phase(image.flat[[abs(image).argmax()]]).conj()).real
        signal = design.from_coef(image.reshape(1, -1))
        field = design.forward(signal)
        fits = amplitude_residual(problem.measurements.correct(field).y, field)[0] < close
        if fits and properties.distances(own, signal)[0, 0] > FAR:
            guesses.append(signal[0])
    if not guesses:
        return []
    targets = np.zeros(len(guesses), int)
    found = prior.finish(design, problem, targets, np.array(guesses))
    return rescored(design, problem.measurements[targets], found, [candidate] * len(guesses))


def _minima(
    properties: Properties, problem: Problem, candidates: list[Candidate]
) -> list[Candidate]:
    """Descend to a minimum from each answer, and from far along the first one's flat valleys."""
    design, first = design_of(properties.design, candidates), candidates[0]
    starts = signals_of(design, candidates)
    starts = np.vstack([starts, along_valleys(design, starts[0], first.score.noise)])
    fits, measurements = (
        to_minimum(design, problem.measurements, starts),
        problem.measurements[[0] * len(starts)],
    )
    dof = np.full(
        len(starts), min(design.shape[0], design.matrix.independent_rows) - first.score.free
    )
    return rescored(design, measurements, fits._replace(dof=dof), [first] * len(starts))


def along_valleys(design: Design, signal: Array, noise: float) -> Array:
    """Return starts far along each direction in which noise of this variance moves the signal."""
    active = np.flatnonzero(design.active)
    slopes = jacobian(design, design.columns(active[None]), phase(design.forward(signal[None])))
    curvatures, directions = np.linalg.eigh(curvature(slopes, signal[None, active])[0])
    energy = row_energy(signal[None])[0]
    flat = curvatures[:_VALLEYS] * energy * (FAR / 10) ** 2 < noise  # else the loss is quadratic
    moves = np.zeros((flat.sum(), len(signal)), signal.dtype)
    moves[:, active] = directions.T[: len(moves)].copy().view(signal.dtype) * (
        2 * FAR * energy**0.5
    )
    return np.vstack([signal + moves, signal - moves])


def to_minimum(design: Design, measurements: Measurements, starts: Array) -> Estimates:
    """Run Levenberg-Marquardt from each start of one target, under the dense prior's ridge."""
    active = np.flatnonzero(design.active)
    columns, signals = design.columns(active[None]), np.zeros_like(starts)
    for signal, start in zip(signals, starts, strict=True):
        signal[active] = _descend(design, measurements, columns, start[None, active])[0]
    signals = np.maximum(signals, 0) if design.positive else signals
    return Estimates(signals, design.forward(signals))


def _descend(design: Design, measurements: Measurements, columns: Array, values: Array) -> Array:
    m, damping = design.shape[0], _FIRST_DAMPING
    weights = ridge_weights(design)[design.active]
    for _ in in_time(range(_MOST_STEPS)):
        loss = amplitude_loss(measurements, fields := values @ columns[0])
        slope, gap = loss.linearise(fields)
        ridge = (dense_ridge(design, row_energy(gap) / m) * weights)[0]
        cost = row_energy(gap)[0] + abs2(values[0]) @ ridge
        slopes, penalty = jacobian(design, columns, slope), ridge.repeat(design.entry_dof)
        hessian = curvature(slopes, values)
        gradient = slopes[0] @ gap[0] - penalty * real_view(values)[0]
        diagonal(hessian)[:] += penalty
        while damping < _MOST_DAMPING:
            damped = hessian[0] + (damping * m) * np.eye(len(gradient), dtype=gradient.dtype)
            moved = values + np.linalg.solve(damped, gradient).astype(gap.dtype).view(values.dtype)
            gain = (
                cost - row_energy(loss.linearise(moved @ columns[0])[1])[0] - abs2(moved[0]) @ ridge
            )
            damping = max(damping / 3, rounding_level(design)) if gain > 0 else 4 * damping
            if gain > 0:
                values = moved
                break
        if not gain > _LEAST_GAIN * cost:
            break
    return values
