"""From the candidates of a block of targets to the results that the user gets."""

import math
from typing import NamedTuple

from ..._data.design.distances import angular_distance
from ..._data.design.statistics import FEW_ROWS
from ..._data.inputs.validation import RawMeasurements
from ..._data.prediction import square_law
from ..law.detector import Measurements
from ..multistart.estimates import final_estimates, with_second_solutions
from ..multistart.loop import Shared
from ..multistart.ranking import priors_with_restarts
from ..records.candidate import Candidate, signals_of
from ..records.problem import Problem
from ..selection.size import resized
from ..units.model import MeasurementModel
from ..units.values import relative_residual
from ..verdict.parts import with_free_signs
from ..verdict.result import Diagnosis, Failure, Result
from ..verdict.sample import SampleRule
from ..verdict.status import diagnose, provisional_diagnosis
from .significance import has_no_signal, where_significant

# A y without light is that of the zero signal, and so converged.
_ZERO_SIGNAL = Diagnosis(error=0.0, failure=None)


class TargetBlock(NamedTuple):
    """Targets whose restarts have ended."""

    indices: list[int]
    y: RawMeasurements
    problem: Problem
    #: The candidate that each must report, where that is not the best of its ranking.
    chosen: list[Candidate | None]


def full_results(shared: Shared, block: TargetBlock) -> dict[int, Result]:
    """Return each target's final result, without what does not beat no column at all."""
    model, problem = shared.model, block.problem
    if model.plain is None:
        return _diagnosed_results(shared, block)
    sets = model.setup.sharing_sets(len(problem))
    has_few_rows = model.setup.design.shape[0] < FEW_ROWS
    if not has_few_rows and all(has_no_signal(problem, rows) for rows in sets):
        results = provisional_results(shared, block)  # No refit of these would be kept.
    else:
        results = _diagnosed_results(shared, block)
    found = where_significant(model, block.y, problem, list(results.values()))
    return dict(zip(block.indices, found, strict=True))


def _diagnosed_results(shared: Shared, block: TargetBlock) -> dict[int, Result]:
    """Return the results, after the search for ambiguities and the diagnosis."""
    search = shared.search
    model = shared.model
    problem = block.problem
    candidates = final_estimates(search, problem, block.chosen)
    if search.published is None:
        candidates = with_second_solutions(search, problem, candidates)
    size = model.settings.support_size
    # A number of columns that was asked for is no failure, so the fit is judged before it gets it.
    is_sized_later = size is not None and size.is_exact and search.published is None
    candidates = resized(model, problem.measurements, candidates, has_size=not is_sized_later)
    if search.published is None:
        candidates = _with_free_signs(model, problem.measurements, candidates)
    diagnoses = diagnose(model.setup, problem.measurements, candidates, problem.rankings)
    for row, candidate in enumerate(candidates):
        y = block.y.of([row])
        if any(plan.overflows(model, y, candidate, problem.seed) for plan in search.plans):
            diagnoses[row] = Diagnosis(failure=Failure.BOX)
    if is_sized_later:
        return _at_given_size(model, block, candidates, diagnoses)
    return _in_user_units(model, block, candidates, diagnoses)


def _at_given_size(
    model: MeasurementModel, block: TargetBlock, wholes: list[Candidate], diagnoses: list[Diagnosis]
) -> dict[int, Result]:
    """Return the results of some judged candidates at the given size. A cut adds to the error."""
    sized = resized(model, block.problem.measurements, wholes)
    results = _in_user_units(model, block, sized, diagnoses)
    for index, whole, cut in zip(block.indices, wholes, sized, strict=True):
        if whole.size > cut.size:
            diagnosis = results[index].diagnosis
            moved = angular_distance(*signals_of(model.setup.design, [whole, cut]))
            diagnosis = diagnosis._replace(error=math.hypot(diagnosis.error, moved))
            results[index] = results[index]._replace(diagnosis=diagnosis, attempt=whole)
    return results


def extrapolated_results(rule: SampleRule, shared: Shared, block: TargetBlock) -> dict[int, Result]:
    """Return the results of those targets that fit as well as a fully diagnosed sample does."""
    search = shared.search
    model = shared.model
    measurements = block.problem.measurements
    candidates = resized(model, measurements, final_estimates(search, block.problem, block.chosen))
    candidates = _with_free_signs(model, measurements, candidates)
    diagnoses = [
        rule.diagnose(model.setup, candidate, unit)
        for candidate, unit in zip(candidates, measurements.unit.tolist(), strict=True)
    ]
    results = _in_user_units(model, block, candidates, diagnoses)
    return {index: result for index, result in results.items() if not result.diagnosis.failure}


def provisional_results(shared: Shared, block: TargetBlock) -> dict[int, Result]:
    """Return the best candidates as they are, with no further refit or check."""
    model = shared.model
    problem = block.problem
    zero = Candidate.zero(model.setup.design)
    candidates = [
        chosen or (ranking[0] if ranking else zero)
        for chosen, ranking in zip(block.chosen, problem.rankings, strict=True)
    ]
    candidates = resized(model, problem.measurements, candidates, refits=False)
    diagnoses = [provisional_diagnosis(model.setup, candidate) for candidate in candidates]
    return _in_user_units(model, block, candidates, diagnoses)


def _with_free_signs(
    model: MeasurementModel, measurements: Measurements, candidates: list[Candidate]
) -> list[Candidate]:
    """Return the candidates, each with any ambiguity of the signs of its parts."""
    return [
        with_free_signs(model.setup, measurements[[row]], candidate)
        for row, candidate in enumerate(candidates)
    ]


def _in_user_units(
    model: MeasurementModel,
    block: TargetBlock,
    candidates: list[Candidate],
    diagnoses: list[Diagnosis],
) -> dict[int, Result]:
    """Return the result of each target in the user's units, by its row in y."""
    y = block.y
    measurements = block.problem.measurements
    results = {}
    coef, offsets, intercepts = model.in_user_units(measurements, candidates)
    predicted = square_law(model.matrix.fields(coef, offsets), intercepts, is_amplitude=True)
    residuals = relative_residual(predicted, y, model.settings.is_amplitude)
    lit = y.values.any(axis=1)
    for row, index in enumerate(block.indices):
        results[index] = Result(
            candidate=candidates[row]._replace(coef=coef[row], offset=offsets[row].item()),
            intercept=float(intercepts[row]),
            residual=float(residuals[row]),
            diagnosis=diagnoses[row] if lit[row] else _ZERO_SIGNAL,
            solved_under=priors_with_restarts(block.problem.rankings[row]),
        )
    return results
