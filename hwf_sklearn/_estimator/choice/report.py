"""Report the curves that have been kept, as an estimator reports a square."""

from contextlib import suppress

import numpy as np

from ..._curves.results import CurveOptions, Curves
from ..._data.design.statistics import FEW_ROWS
from ..._runtime.monitor import Timeout, without_deadline
from ..._squares.call import FitCall
from ..._squares.records.candidate import Candidate
from ..._squares.records.origin import Origin
from ..._squares.results.readings import Case
from ..._squares.units.values import reported_coefficients
from ..._squares.verdict.result import Result
from .tables import Tables
from .verdict import hint_at_law, verdict_on


def report_kept_curves(
    call: FitCall, tables: Tables, kept: dict[int, Curves], options: CurveOptions
) -> None:
    """Put some targets' curves in the place of their squares, and word the warnings of the fit."""
    explanations = {}
    with without_deadline():
        for target, curves in kept.items():
            case = call.case(target)
            call.results[target], explanations[target] = verdict_on(
                _result(curves, case), curves, case, tables.of_target(target), options
            )
    call.explain(explanations)
    first = next((target for target, curves in kept.items() if curves.fields), None)
    if first is not None and not (options.is_required or kept[first].classes):
        with suppress(Timeout):
            call.notices += hint_at_law(kept[first], call.case(first), tables.of_target(first))


def _result(curves: Curves, case: Case) -> Result:
    """Return a target's single field as an estimator reports it, without a diagnosis."""
    origin = Origin(losses=np.array([curves.residual**2]), is_stepwise=True)
    candidate = Candidate(
        coef=curves.coef, offset=curves.offset, origin=origin, support=curves.support
    )
    dtype = case.result.candidate.coef.dtype
    coef, offsets = reported_coefficients([candidate], np.ones(1), dtype)
    candidate = candidate._replace(coef=coef[0], offset=offsets[0].item())
    result = Result(
        candidate=candidate, residual=curves.residual, solved_under=case.result.solved_under
    )
    if curves.has_signal or curves.changes_only_spread:
        return result
    return _with_rough_square(result, case)


def _with_rough_square(result: Result, case: Case) -> Result:
    """Return the result of a y that shows nothing. With few rows, a rough square is of use."""
    square, size = case.result, case.model.settings.support_size
    if case.setup.design.shape[0] < FEW_ROWS and square.candidate.coef.any():
        support = (square if size is not None and size.is_exact else result).candidate.selected
        result = square._replace(
            candidate=square.candidate._replace(support=support), intercept=0.0
        )
    return result._replace(attempt=case.estimate)
