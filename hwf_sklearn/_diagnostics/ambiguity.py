"""Rivals that challengers from random starts do not land on, so that they are looked for.

An answer's conjugate, mirror image or shifted copy may fit as well. So may a signal further along
a flat valley of the loss. And an exact answer has had no challengers at all.
"""

import math
from dataclasses import replace

import numpy as np

from .._design.design import Design
from .._design.least_squares import ridge_weights
from .._design.properties import Traits
from .._design.symmetry import mirror_images, shifted_copies
from .._detector import Readings
from .._loss import amplitude_loss, amplitude_residual, dense_ridge, rounding_level
from .._methods.refits import rescored
from .._monitor import in_time, out_of_time
from .._multistart.loop import run_plan
from .._priors.base import Prior
from .._problem import FAR, Alike, Answer, Fits, Problem, design_of, signals_of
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


def tested(prior: Prior, problem: Problem, answer: Answer) -> Answer:
    """Return the one target's answer, or a far better one, with the distance of any rival."""
    traits = prior.traits
    for _ in in_time(range(_MOST_REPLACEMENTS)):
        rivals = _rivals(prior, problem, answer)
        if out_of_time() or not rivals:
            break
        best = max(rivals, key=lambda one: one.score.evidence)
        if _fits_as_well(answer, best):
            fitting = [answer, *(one for one in rivals if _fits_as_well(one, answer))]
            signals = signals_of(traits.design, fitting)
            distance = float(traits.distances(signals[:1], signals).max())
            return answer._replace(alike=Alike((), distance)) if distance > FAR else answer
        answer = answer._replace(coef=best.coef, offset=best.offset, score=best.score)
    return answer


def _rivals(prior: Prior, problem: Problem, answer: Answer) -> list[Answer]:
    traits, design = prior.traits, prior.traits.design
    picture, X = answer.coef.reshape(traits.shape), design.matrix.data
    masked = design.matrix.instrument and isinstance(X, CodedDiffraction) and len(X.masks) > 1
    if answer.assumption == "sparse" and masked:
        return _images(prior, problem, answer, shifted_copies(answer.coef, X.masks))
    if answer.assumption != "dense" or traits.like_random:
        return []
    rivals = _images(prior, problem, answer, mirror_images(picture))
    small = design.shape[0] * design.n_unknowns**2 <= _MOST_STEP_WORK
    if design.matrix.stored and small and not traits.mixes:
        if answer.score.exact:
            return rivals + run_plan(prior.challenge(), replace(problem, pools=None), 1)[0]
        return rivals + _minima(traits, problem, [answer, *rivals])
    return rivals


def _fits_as_well(answer: Answer, other: Answer) -> bool:
    ratio = (answer.score.noise + _LEAST_NOISE) / (other.score.noise + _LEAST_NOISE)
    return fits_as_well(other.score, math.log(ratio))


def _images(prior: Prior, problem: Problem, answer: Answer, images: list[Array]) -> list[Answer]:
    """Finish those images of an answer that are distant from it, and fit y roughly."""
    design, traits, guesses = prior.design, prior.traits, []
    own, close = signals_of(design, [answer]), WIDE * answer.score.noise**0.5 + _CLOSE
    for image in images:  # one at a time, since a field can be as large as the data
        if design.entry_dof == 1:
            image = (image * phase(image.flat[[abs(image).argmax()]]).conj()).real
        signal = design.from_coef(image.reshape(1, -1))
        field = design.forward(signal)
        fits = amplitude_residual(problem.readings.correct(field).y, field)[0] < close
        if fits and traits.distances(own, signal)[0, 0] > FAR:
            guesses.append(signal[0])
    if not guesses:
        return []
    targets = np.zeros(len(guesses), int)
    found = prior.finish(design, problem, targets, np.array(guesses))
    return rescored(design, problem.readings[targets], found, [answer] * len(guesses))


def _minima(traits: Traits, problem: Problem, answers: list[Answer]) -> list[Answer]:
    """Descend to a minimum from each answer, and from far along the first one's flat valleys."""
    design, first = design_of(traits.design, answers), answers[0]
    starts = signals_of(design, answers)
    starts = np.vstack([starts, along_valleys(design, starts[0], first.score.noise)])
    fits, readings = (
        to_minimum(design, problem.readings, starts),
        problem.readings[[0] * len(starts)],
    )
    dof = np.full(
        len(starts), min(design.shape[0], design.matrix.independent_rows) - first.score.free
    )
    return rescored(design, readings, fits._replace(dof=dof), [first] * len(starts))


def along_valleys(design: Design, signal: Array, noise: float) -> Array:
    """Return starts far along each direction in which noise of this variance moves the signal."""
    live = np.flatnonzero(design.live)
    slopes = jacobian(design, design.columns(live[None]), phase(design.forward(signal[None])))
    curvatures, directions = np.linalg.eigh(curvature(slopes, signal[None, live])[0])
    energy = row_energy(signal[None])[0]
    flat = curvatures[:_VALLEYS] * energy * (FAR / 10) ** 2 < noise  # else the loss is quadratic
    moves = np.zeros((flat.sum(), len(signal)), signal.dtype)
    moves[:, live] = directions.T[: len(moves)].copy().view(signal.dtype) * (2 * FAR * energy**0.5)
    return np.vstack([signal + moves, signal - moves])


def to_minimum(design: Design, readings: Readings, starts: Array) -> Fits:
    """Run Levenberg-Marquardt from each start of one target, under the dense prior's ridge."""
    live = np.flatnonzero(design.live)
    columns, signals = design.columns(live[None]), np.zeros_like(starts)
    for signal, start in zip(signals, starts, strict=True):
        signal[live] = _descend(design, readings, columns, start[None, live])[0]
    signals = np.maximum(signals, 0) if design.positive else signals
    return Fits(signals, design.forward(signals))


def _descend(design: Design, readings: Readings, columns: Array, values: Array) -> Array:
    m, damping = design.shape[0], _FIRST_DAMPING
    weights = ridge_weights(design)[design.live]
    for _ in in_time(range(_MOST_STEPS)):
        loss = amplitude_loss(readings, fields := values @ columns[0])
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
