"""From checked input to coefficients in the user's units: normalise, solve, and explain."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, SupportsIndex

import numpy as np

from .._arrays import Array, real_dtype, rms
from ..sensing.adjointness import check_adjoint
from ..sensing.conditioning import balance, keep_rows, normalise
from ..sensing.design import Design
from ..sensing.fourier import FourierMatrix, HalfSpectrum
from ..sensing.matrix import Matrix
from ..sensing.operator import OperatorMatrix
from ..solvers.core.detector import Readings
from ..solvers.core.problem import Answer, Problem, Verdict
from ..solvers.core.restarts import Progress
from ..solvers.plans.choice import with_blind_spots
from ..solvers.plans.traits import Traits
from . import diagnosis, units
from .inputs import Measurements
from .misreadings import find_misreadings, other_readings
from .progress import progress_bar

Solve = Callable[[Traits, Problem, Progress], list[Answer]]
Resize = Callable[[Design, Problem, list[Answer]], list[Answer]]


@dataclass(frozen=True)
class Settings:
    """What an estimator's parameters say about everything but the solver."""

    name: str
    advice: str
    measurement: str
    draw_seed: Callable[[], SupportsIndex]
    verbose: int
    signal_shape: tuple[int, ...]
    #: Whether X is balanced and the detector modelled, which a published method leaves out.
    tuned: bool = False
    fit_intercept: bool = False
    real: bool = False
    positive: bool = False


class Outcome(NamedTuple):
    """One row or value for each target, and why the first that failed did so."""

    answers: list[Answer]
    coef: Array
    intercept: Array
    converged: Array
    cause: str
    #: What the user should hear of even if the fit succeeds.
    notices: list[str]
    shift_blind: bool


class _Group(NamedTuple):
    """Targets that were measured on the same rows, in the solvers' terms."""

    targets: Array
    traits: Traits
    readings: Readings
    #: The intensity that was taken off each target before its dark level is fitted.
    floor: Array


def recover(
    matrix: Matrix,
    measurements: Measurements,
    guesses: Array | None,
    settings: Settings,
    solve: Solve,
    resize: Resize,
) -> Outcome:
    """Solve each group of targets, and return to the user's units."""
    values, seed, notices = measurements.values, settings.draw_seed(), []
    if type(matrix) is OperatorMatrix and (complaint := check_adjoint(matrix)):  # not one of ours
        notices.append(complaint)
    dtype = real_dtype(matrix.dtype) if settings.real else matrix.dtype
    misreadings = find_misreadings(matrix, measurements, settings.real)
    hopeless = [target for target, fault in misreadings.items() if fault.hopeless]
    answers: dict[int, Answer] = {}
    unit, intercept = np.zeros((2, len(values)))
    first_failure, cause = len(values), ""
    for group in _groups(matrix, measurements, settings):
        design, readings = group.traits.design, group.readings
        found = _solved(group, guesses, hopeless, seed, settings, solve)
        found = resize(design, Problem(readings, seed), found)
        for row, answer in enumerate(with_blind_spots(group.traits, found)):
            target, verdict = int(group.targets[row]), answer.verdict
            fault = misreadings.get(target)
            if not values[target].any():
                verdict = Verdict(error=0.0, recovered=True)
            elif fault and fault.spoils:
                verdict = verdict.doubted("")
            answer = answer._replace(verdict=verdict)
            if not verdict.recovered and target < first_failure:
                first_failure = target
                case = diagnosis.Case(group.traits, readings[[row]], answer, values[target])
                cause = (fault and fault.text) or diagnosis.likely_cause(
                    case, settings.measurement, settings.advice
                )
            answers[target], unit[target] = answer, readings.unit[row]
            if settings.fit_intercept:
                intercept[target] = group.floor[row] + verdict.dark * unit[target] ** 2
    if misreadings and first_failure not in misreadings:
        notices.append(next(iter(misreadings.values())).text)
    if cause:
        cause = f"{other_readings(matrix, measurements)} {cause}".lstrip()
    ordered = [answers[target] for target in range(len(values))]
    coef = units.to_coefficients(np.array([one.coef for one in ordered]), unit, dtype)
    converged = np.array([answer.verdict.recovered for answer in ordered], bool)
    blind = design.live.any() and group.traits.shift_blind
    return Outcome(ordered, coef, intercept, converged, cause, notices, bool(blind))


def _groups(matrix: Matrix, measurements: Measurements, settings: Settings) -> Iterator[_Group]:
    """Normalise X and y for each set of measured rows in turn."""
    values, measured, *_ = measurements
    if settings.real and settings.tuned and isinstance(matrix, FourierMatrix):
        matrix = HalfSpectrum(matrix.data)
        values, measured = matrix.fold(
            values, np.ones(values.shape, bool) if measured is None else measured
        )
    real = settings.real or matrix.real_only
    whole = replace(normalise(matrix), real=real, positive=settings.positive)
    for targets, rows in units.mask_groups(measured, len(values)):
        design = whole if rows is None else keep_rows(whole, rows)
        traits = Traits(balance(design) if settings.tuned else design)
        readings, floor = units.read(
            *units.intensities(values[targets], settings.measurement),
            traits.design,
            tuned=settings.tuned,
            outliers=bool(traits.design.live.any()) and not traits.spiky,
            fit_dark=settings.fit_intercept,
        )
        yield _Group(targets, traits, readings, floor)


def _solved(
    group: _Group,
    guesses: Array | None,
    hopeless: list[int],
    seed: SupportsIndex,
    settings: Settings,
    solve: Solve,
) -> list[Answer]:
    """Solve for the targets that have light in them, and hope; the others get a zero signal."""
    design, readings = group.traits.design, group.readings
    answers = [Answer.zero(design)] * len(readings)
    lit = np.flatnonzero((readings.unit > 0) & design.live.any())
    if hopeless:
        lit = lit[~np.isin(group.targets[lit], hopeless)]
    if len(lit) == 0:
        return answers
    if guesses is not None:
        guesses = _scaled_guesses(design, guesses[group.targets[lit]], readings.unit[lit])
    with progress_bar(settings.verbose, settings.name, len(lit)) as (progress, tick):
        found = solve(group.traits, Problem(readings[lit], seed, guesses, tick), progress)
    for row, answer in zip(lit.tolist(), found, strict=True):
        answers[row] = answer
    return answers


def _scaled_guesses(design: Design, guesses: Array, unit: Array) -> Array:
    """Return guesses in the solvers' units, with the phase that the signal must have."""
    peak = np.maximum(abs(guesses).max(axis=1, keepdims=True), np.finfo(float).tiny)
    guesses = guesses / peak
    if design.entry_dof == 1 and guesses.dtype.kind == "c":
        guesses = (guesses * np.exp(-0.5j * np.angle((guesses**2).sum(axis=1, keepdims=True)))).real
    if design.positive:
        guesses = np.maximum(guesses * np.sign(guesses.sum(axis=1, keepdims=True)), 0)
    # A signal's norm is near 1 here. A guess far from that is taken for its direction alone.
    norm = (
        rms(guesses / np.where(design.live, design.gain, np.inf))[:, None] * design.shape[1] ** 0.5
    )
    size = norm * peak / unit[:, None]
    return guesses * np.where((size > 0.1) & (size < 10), size, 1) / np.where(norm > 0, norm, 1)
