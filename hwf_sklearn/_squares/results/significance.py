"""Hold a square against no column at all, and report only what beats that."""

import numpy as np

from ..._data.design.design import Design
from ..._data.design.statistics import FEW_ROWS
from ..._data.inputs.validation import RawMeasurements
from ..._stepwise.prices import LEAST_NATS
from ..._utils import Array
from ..records.candidate import Candidate, RankFinding
from ..records.problem import Problem
from ..units.model import MeasurementModel
from ..units.values import amplitudes, relative_residual
from ..verdict.result import Diagnosis, Failure, Result


def where_significant(
    model: MeasurementModel, y: RawMeasurements, problem: Problem, results: list[Result]
) -> list[Result]:
    """Return the results of some targets, each with no more of a support than is significant.

    A support is so if it describes y as a square, or its ranks, better than none does.
    """
    results = results.copy()
    for rows in model.setup.sharing_sets(len(problem)):
        rows = [row for row in rows if y.values[row].any()]
        leaders = [problem.rankings[row][0] for row in rows if problem.rankings[row]]
        by_ranks = [fit.candidate for fit in _rank_findings(problem, rows)]
        significant = leaders if _has_gain(problem, rows) else by_ranks
        if has_no_signal(problem, rows):
            attempts = [results[row] for row in rows]
            withdrawn = _without_signal(model, y.of(rows), attempts, by_ranks)
            for row, result in zip(rows, withdrawn, strict=True):
                results[row] = result
        elif significant:
            for row in rows:
                results[row] = _narrowed(model, results[row], significant[0].selected)
    return results


def has_no_signal(problem: Problem, rows: list[int]) -> bool:
    """Whether the ranks of targets on one support were searched, and no search found anything."""
    fits = _rank_findings(problem, rows)
    return bool(fits) and not (fits[0].is_significant or _has_gain(problem, rows))


def _rank_findings(problem: Problem, rows: list[int]) -> list[RankFinding]:
    """Return the fits of those of the targets whose ranks have been searched."""
    fits = (problem.rank_findings[row] for row in rows)
    return [fit for fit in fits if fit is not None]


def _has_gain(problem: Problem, rows: list[int]) -> bool:
    """Whether a square describes any of the targets better than no column does."""
    rankings = [problem.rankings[row] for row in rows]
    return any(ranking[0].score.criteria.gain > LEAST_NATS for ranking in rankings if ranking)


def _narrowed(model: MeasurementModel, result: Result, significant: Array) -> Result:
    """Return a result that names only these columns, if it is a rough fit of few rows.

    Such a fit is an average of restarts, which has the columns of all of them.
    """
    candidate, wanted = result.candidate, model.settings.support_size
    is_rough = model.setup.design.shape[0] < FEW_ROWS and not candidate.score.is_plausible
    is_sized = wanted is not None and (wanted.is_exact or significant.sum() > wanted.size)
    if not is_rough or is_sized or candidate.support is not None:
        return result
    return result._replace(candidate=candidate._replace(support=significant))


def _without_signal(
    model: MeasurementModel, y: RawMeasurements, attempts: list[Result], likeliest: list[Candidate]
) -> list[Result]:
    """Return the results of targets for which no support beats no column at all.

    ``attempts`` are their squares, and ``likeliest`` the candidates from their
    ranks. The mean of y is predicted. With few rows, a rough ``coef_`` is still of use, and stays.
    """
    assert model.plain is not None
    settings, design = model.settings, model.plain.setup.design
    has_few_rows = design.shape[0] < FEW_ROWS
    is_sized = settings.support_size is not None and settings.support_size.is_exact
    means = model.plain.values_of(y) @ (model.plain.weights / design.shape[0])
    results = []
    for row, (attempt, found) in enumerate(zip(attempts, likeliest, strict=True)):
        rough = attempt.candidate
        is_kept = has_few_rows and rough.coef.any()
        support = (
            rough.selected if is_sized else _strongest_group(design, rough if is_kept else found)
        )
        result = attempt._replace(diagnosis=Diagnosis(failure=Failure.NO_SIGNAL), attempt=rough)
        if not is_kept:
            result = _with_mean_alone(result, y.of([row]), float(means[row]), settings.is_amplitude)
        results.append(result._replace(candidate=result.candidate._replace(support=support)))
    return results


def _with_mean_alone(result: Result, y: RawMeasurements, mean: float, is_amplitude: bool) -> Result:
    """Return a result whose field is 0, and whose intercept gives this mean of y."""
    candidate = result.candidate
    candidate = candidate._replace(coef=np.zeros_like(candidate.coef), offset=0 * candidate.offset)
    intercept = max(mean, 0) * mean if is_amplitude else mean
    predicted = np.full(y.values.shape, amplitudes(np.array([mean]), is_amplitude)[0])
    residual = float(relative_residual(predicted, y, is_amplitude)[0])
    return result._replace(candidate=candidate, intercept=intercept, residual=residual)


def _strongest_group(design: Design, candidate: Candidate) -> Array:
    """Mask the forced columns, or else the group with the most of a candidate's energy."""
    groups = design.groups
    sizes = abs(candidate.coef) / np.where(design.active, design.column_gain, np.inf)
    energy = groups.sums((sizes / (sizes.max() or 1) * design.deviations) ** 2)
    return groups.columns_of(groups.best(energy, max(len(groups.forced), 1)))
