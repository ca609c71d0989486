"""From the candidates of a block of targets to the results that the user gets."""

from collections.abc import Sequence
from typing import NamedTuple

from .._detector import Measurements
from .._inputs.scaling import MeasurementModel, relative_residual
from .._inputs.validation import RawMeasurements
from .._multistart.loop import Shared
from .._multistart.schedule import Schedule
from .._priors.choice import priors_with_restarts
from .._problem import Candidate, Problem
from .._refine.offset import always_with_offset
from .._refine.size import with_support
from .ambiguity import with_ambiguity
from .overflow import overflows
from .parts import with_free_signs
from .sample import SampleRule
from .status import Diagnosis, Failure, diagnose, provisional_diagnosis


class Result(NamedTuple):
    """What is reported of one target."""

    #: The final estimate. Its coefficients and its offset are in the user's units.
    candidate: Candidate
    intercept: float = 0.0
    residual: float = 1.0
    diagnosis: Diagnosis = Diagnosis(failure=Failure.TIME)
    #: The priors whose solvers have run.
    solved_under: frozenset[str] = frozenset()


class Block(NamedTuple):
    """Targets whose restarts have ended."""

    indices: list[int]
    y: RawMeasurements
    problem: Problem
    #: The candidate that each must report, where that is not the best of its ranking.
    chosen: list[Candidate | None]


def full_results(shared: Shared, block: Block) -> dict[int, Result]:
    """Look for ambiguities of each estimate, and diagnose it."""
    schedule, model, problem = shared.schedule, shared.model, block.problem
    candidates = final_estimates(schedule, problem, block.chosen)
    if schedule.published is None:
        candidates = [
            with_ambiguity(schedule.priors, problem, target, one)
            for target, one in enumerate(candidates)
        ]
    candidates = resized(model, problem.measurements, candidates)
    if schedule.published is None:
        candidates = _with_free_signs(model, problem.measurements, candidates)
    diagnoses = diagnose(model.properties, problem.measurements, candidates, problem.rankings)
    if any(prior.name == "compact" for prior in schedule.priors):
        for row, candidate in enumerate(candidates):
            if overflows(model, block.y.of([row]), candidate, problem.seed):
                diagnoses[row] = Diagnosis(failure=Failure.BOX)
    return results_of(model, block, candidates, diagnoses)


def extrapolated_results(rule: SampleRule, shared: Shared, block: Block) -> dict[int, Result]:
    """Return the results of those targets that fit as well as a fully diagnosed sample does."""
    schedule, model, measurements = shared.schedule, shared.model, block.problem.measurements
    candidates = resized(
        model, measurements, final_estimates(schedule, block.problem, block.chosen)
    )
    candidates = _with_free_signs(model, measurements, candidates)
    diagnoses = [
        rule.diagnose(model.properties, candidate, unit)
        for candidate, unit in zip(candidates, measurements.unit.tolist(), strict=True)
    ]
    results = results_of(model, block, candidates, diagnoses)
    return {index: one for index, one in results.items() if not one.diagnosis.failure}


def provisional_results(shared: Shared, block: Block) -> dict[int, Result]:
    """Report the best candidates as they are, for a fit that has no time for more."""
    model, problem = shared.model, block.problem
    zero = Candidate.zero(model.properties.design)
    candidates = [
        chosen or (ranking[0] if ranking else zero)
        for chosen, ranking in zip(block.chosen, problem.rankings, strict=True)
    ]
    candidates = resized(model, problem.measurements, candidates, refits=False)
    diagnoses = [provisional_diagnosis(model.properties, one) for one in candidates]
    return results_of(model, block, candidates, diagnoses)


def final_estimates(
    schedule: Schedule, problem: Problem, chosen: Sequence[Candidate | None] = ()
) -> list[Candidate]:
    """Return the estimate of each target, with an offset if ``fit_offset`` is True."""
    properties, candidates = schedule.properties, schedule.estimates(problem, chosen)
    if properties.fit_offset is True:
        return always_with_offset(properties.design, problem.measurements, candidates)
    return candidates


def resized(
    model: MeasurementModel,
    measurements: Measurements,
    candidates: list[Candidate],
    *,
    refits: bool = True,
) -> list[Candidate]:
    """Give each candidate the groups and the size of support that the estimator asks for."""
    properties, wanted = model.properties, model.settings.support_size
    if wanted is None and not properties.is_structured:
        return candidates
    candidates = candidates.copy()
    for rows in properties.sets_of(len(candidates)):
        rows = [row for row in rows if measurements.unit[row]] or rows
        found = with_support(
            properties, measurements[rows], [candidates[row] for row in rows], wanted, refits=refits
        )
        for row, candidate in zip(rows, found, strict=True):
            candidates[row] = candidate
    return candidates


def _with_free_signs(
    model: MeasurementModel, measurements: Measurements, candidates: list[Candidate]
) -> list[Candidate]:
    return [
        with_free_signs(model.properties, measurements[[row]], candidate)
        for row, candidate in enumerate(candidates)
    ]


def results_of(
    model: MeasurementModel, block: Block, candidates: list[Candidate], diagnoses: list[Diagnosis]
) -> dict[int, Result]:
    """Return the result of each target in the user's units, by its row in y."""
    y, measurements, results = block.y, block.problem.measurements, {}
    coef, offsets, intercepts = model.in_user_units(measurements, candidates)
    predicted = measurements.law.predict(
        model.matrix.fields(coef, offsets), intercepts, "amplitude"
    )
    residuals = relative_residual(predicted, y, model.settings.measurement)
    lit = y.values.any(axis=1)
    for row, index in enumerate(block.indices):
        results[index] = Result(
            candidates[row]._replace(coef=coef[row], offset=offsets[row].item()),
            float(intercepts[row]),
            float(residuals[row]),
            diagnoses[row] if lit[row] else Diagnosis(0.0, None),  # No light is the zero signal.
            priors_with_restarts(block.problem.rankings[row]),
        )
    return results
