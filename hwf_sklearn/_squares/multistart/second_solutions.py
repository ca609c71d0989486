"""Look for second solutions that restarts from random starts seldom find.

An estimate's conjugate, mirror image or shifted copy may fit as well. So may a signal further along
a flat valley of the loss, or another one on the same support. And an exact estimate has had no
uniqueness check at all.
"""

from dataclasses import replace

import numpy as np

from ..._data.design.design import Design
from ..._data.design.distances import FAR
from ..._data.design.least_squares import dense_ridge, ridge_weights
from ..._data.design.rounding import rounding_level
from ..._data.design.setup import Setup
from ..._data.design.symmetry import mirror_images, shifted_copies
from ..._utils import Array, abs2, diagonal, phase, real_view, row_energy
from ..comparison import close_residual, fits_as_well
from ..criterion import rescored
from ..law.detector import Measurements
from ..plans.base import Plan
from ..records.candidate import Ambiguity, Candidate, Estimates, design_of, signals_of
from ..records.problem import Problem
from ..refine.jacobian import curvature, jacobian
from ..solvers.losses import amplitude_residual
from .same_support import fits_on_same_support, may_have_second_solution

# X is small if a Gauss-Newton step on all unknowns takes at most this many multiplications.
_MOST_STEP_WORK = 2**28
# A far better alternative replaces the estimate at most this often.
_MOST_REPLACEMENTS = 3
# This many of the flattest directions are followed, both ways.
_VALLEYS = 3
# Levenberg-Marquardt ends after so many steps, or at one that gains less than this share.
_MARQUARDT_STEPS = 100
_MARQUARDT_GAIN = 1e-4
# Its damping, over the number of rows, begins here and ends there.
_FIRST_DAMPING = 1e-4
_MOST_DAMPING = 10.0


def with_ambiguity(plan: Plan, problem: Problem, target: int, candidate: Candidate) -> Candidate:
    """Return a target's candidate, or a far better one, with the distance of any that ties."""
    is_known = candidate.ambiguity is not None and candidate.ambiguity.distance > 0
    if is_known or not candidate.score.is_plausible:
        return candidate
    for _ in range(_MOST_REPLACEMENTS):
        others = _alternatives(plan, problem, target, candidate)
        if not others:
            break
        best = max(others, key=lambda other: other.score.criteria.gain)
        if fits_as_well(candidate.score.misfit, best.score.misfit):
            return _with_ties(plan.setup, candidate, others)
        candidate = candidate._replace(coef=best.coef, offset=best.offset, score=best.score)
    return candidate


def _with_ties(setup: Setup, candidate: Candidate, others: list[Candidate]) -> Candidate:
    """Return the candidate, with an ambiguity if a distant one of the others fits as well."""
    tied = [other for other in others if fits_as_well(other.score.misfit, candidate.score.misfit)]
    signals = signals_of(setup.design, [candidate, *tied])
    distance = float(setup.distances.with_sizes(signals[0], signals).max())
    if distance > FAR:
        return candidate._replace(ambiguity=Ambiguity(distance=distance))
    return candidate


def _alternatives(
    plan: Plan, problem: Problem, target: int, candidate: Candidate
) -> list[Candidate]:
    """Return the fits that the symmetries of X, or its flat directions, lead to."""
    setup = plan.setup
    design = plan.setup.design
    found = []
    is_unchecked = candidate.prior.selects_entries or candidate.offset  # by the dense restarts
    if is_unchecked and may_have_second_solution(setup, candidate):
        found = fits_on_same_support(plan, problem.measurements[[target]], candidate)
    if candidate.prior.selects_entries and design.matrix.masks is not None:
        copies = shifted_copies(candidate.coef, design.matrix.masks)
        found += _refined_images(plan, problem[[target]], candidate, copies)
    if not candidate.effective_prior.assumes_nothing or setup.is_stable:
        return found
    problem = problem[[target]]
    images = mirror_images(candidate.coef.reshape(setup.signal_shape))
    found += _refined_images(plan, problem, candidate, images)
    is_small = design.shape[0] * design.n_unknowns**2 <= _MOST_STEP_WORK
    if not (design.matrix.stored and is_small) or setup.is_random_like:
        return found
    if not candidate.score.is_exact:
        return found + _minima(setup, problem, [candidate, *found])
    problem = replace(problem, rankings=[[]])  # The restarts must not stop at the known candidate.
    for restarts in plan.uniqueness_check():
        restarts.method.run(problem, restarts.ranks)
    return found + problem.found[0]


def _refined_images(
    plan: Plan, problem: Problem, candidate: Candidate, images: list[Array]
) -> list[Candidate]:
    """Return the refits of a candidate's images that are distant from it, and fit y roughly."""
    design, guesses = plan.maker.design, []
    original = signals_of(design, [candidate])
    limit = close_residual(candidate.score.misfit)
    for image in images:  # They come one at a time, since a field can be as large as the data.
        if design.entry_dof == 1:
            image = (image * phase(image.flat[[abs(image).argmax()]]).conj()).real
        signal = design.from_coef(image.reshape(1, -1))
        field = design.forward(signal)
        is_close = amplitude_residual(problem.measurements.correct(field).y, field)[0] < limit
        if is_close and plan.setup.distances.between_sets(original, signal)[0, 0] > FAR:
            guesses.append(signal[0])
    if not guesses:
        return []
    measurements = problem.measurements[[0] * len(guesses)]
    fits = plan.maker.refinement(design, measurements, np.array(guesses))
    return rescored(design, measurements, fits, [candidate] * len(guesses))


def _minima(setup: Setup, problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """Return the minimum near each candidate, and those far along the first one's flat valleys."""
    design = design_of(setup.design, candidates)
    first = candidates[0]
    starts = signals_of(design, candidates)
    starts = np.vstack([starts, _along_valleys(design, starts[0], first.score.misfit.variance)])
    fits = _to_minimum(design, problem.measurements, starts)
    measurements = problem.measurements[[0] * len(starts)]
    dof = np.full(len(starts), first.score.misfit.dof - measurements.fit_intercept)
    return rescored(design, measurements, fits._replace(dof=dof), [first] * len(starts))


def _along_valleys(design: Design, signal: Array, noise: float) -> Array:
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


def _to_minimum(design: Design, measurements: Measurements, starts: Array) -> Estimates:
    """Return the minimum near each start of one target, under the dense prior's ridge."""
    active = np.flatnonzero(design.active)
    columns = design.columns(active[None])
    signals = np.zeros_like(starts)
    for signal, start in zip(signals, starts, strict=True):
        signal[active] = _descend(design, measurements, columns, start[None, active])[0]
    signals = np.maximum(signals, 0) if design.positive else signals
    return Estimates(signals=signals, fields=design.forward(signals))


def _descend(design: Design, measurements: Measurements, columns: Array, values: Array) -> Array:
    """Return the values on these columns at which Levenberg-Marquardt ends."""
    m, damping = design.shape[0], _FIRST_DAMPING
    weights = ridge_weights(design)[design.active]
    for _ in range(_MARQUARDT_STEPS):
        fields = values @ columns[0]
        loss = measurements.law.search_loss(fields)
        slope, gap = loss.linearise(fields)
        ridge = (dense_ridge(design, row_energy(gap) / m) * weights)[0]
        cost = row_energy(gap)[0] + abs2(values[0]) @ ridge
        slopes = jacobian(design, columns, slope)
        penalty = ridge.repeat(design.entry_dof)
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
        if not gain > _MARQUARDT_GAIN * cost:
            break
    return values
