"""Judge a sum of curves that has been kept, and word its warning."""

import math

import numpy as np

from ..._curves.fit import naming_nats, nats_of_means
from ..._curves.posterior import exchangeable_columns
from ..._curves.response import response_of
from ..._curves.results import CurveOptions, Curves, Errors
from ..._curves.table import Table
from ..._data.design.distances import FAR
from ..._data.shape import has_one_sign, has_two_values
from ..._squares.criterion import CHANCE_NATS
from ..._squares.records.candidate import Ambiguity, Candidate
from ..._squares.results.explanation import CAUSES, NO_SIGNAL, Explanation
from ..._squares.results.readings import Case, suspected_readings
from ..._squares.verdict.parts import with_free_parts
from ..._squares.verdict.result import Diagnosis, Failure, Result
from ..._utils import Array

_CURVE_FINDINGS = {
    Failure.NOISE: (
        "y pins the model down only loosely: its residual leaves room for an error of about "
        "{error:.2f}, and columns may be missing. Take more rows, or keep related columns too, by "
        "the fdr of HWFSupportSelector."
    ),
    Failure.LEFT_OUT: (
        "Further columns of X predict the residual together, though each is too weak to be "
        "selected. That puts the error at about {error:.2f}. Take more rows, or give all columns "
        "to a model that shrinks them, such as ridge regression."
    ),
    Failure.SEVERAL_FIELDS: (
        "y depends on X, but not through {count} of its columns alone: a further one improves the "
        "fit. That puts the error at about {error:.2f}. Use HWFSupportSelector, with max_fields "
        "unset."
    ),
}
_UNCERTAIN_COLUMNS = (
    "The columns are uncertain: {alike} of X are so alike that y cannot tell them apart. "
    "inspection.credible_sets gives those that could take the place of each."
)
_ONLY_SPREAD = (
    "The mean of y shows no dependence on X, but its spread depends on the selected columns. To "
    "model that, pass the squared deviations of y."
)


def verdict_on(
    result: Result, curves: Curves, case: Case, table: Table, options: CurveOptions
) -> tuple[Result, Explanation | None]:
    """Return a result with its diagnosis, and any words for it. ``case`` is that of the square."""
    if curves.classes:
        diagnosis, explanation = _verdict_on_classes(curves.classes, options)
        return result._replace(diagnosis=diagnosis), explanation
    if curves.errors is None and curves.fields:
        return result._replace(diagnosis=Diagnosis(failure=Failure.TIME)), None
    if not curves.has_signal:
        if curves.changes_only_spread:
            diagnosis = Diagnosis(failure=Failure.NOISE)
            return result._replace(diagnosis=diagnosis), Explanation(text=_ONLY_SPREAD)
        result = result._replace(diagnosis=Diagnosis(failure=Failure.NO_SIGNAL))
        return result, Explanation(text=NO_SIGNAL) if has_two_values(case.given) else None
    candidate = _with_free_signs(result.candidate, curves, case)
    diagnosis, explanation = _judged(curves, candidate.ambiguity or Ambiguity(), options)
    result = result._replace(candidate=candidate, diagnosis=diagnosis)
    if diagnosis.failure:
        return result, explanation
    return _with_uncertain_columns(result, curves, case, table)


def _verdict_on_classes(
    classes: dict[float, Curves], options: CurveOptions
) -> tuple[Diagnosis, Explanation | None]:
    """Return the verdict on the first class that has failed, or else on the least sure."""
    diagnoses = []
    for code, curves in classes.items():
        if curves.errors is None:
            return Diagnosis(failure=Failure.TIME), None
        diagnosis, explanation = _judged(curves, Ambiguity(), options)
        if explanation is not None:
            text = explanation.text if curves.has_signal else NO_SIGNAL
            text = f"y is read as classes, and this is about class {code:.0f}. {text}"
            return diagnosis, explanation._replace(text=text)
        diagnoses.append(diagnosis)
    return max(diagnoses, key=lambda diagnosis: diagnosis.error), None


def _judged(
    curves: Curves, ambiguity: Ambiguity, options: CurveOptions
) -> tuple[Diagnosis, Explanation | None]:
    """Return what the errors of some curves come to, and the words for any failure."""
    assert curves.errors is not None
    diagnosis = _diagnosis(curves.errors, ambiguity, options).bounded()
    if not diagnosis.failure:
        return diagnosis, None
    if diagnosis.failure in CAUSES:
        return diagnosis, Explanation(text=CAUSES[diagnosis.failure])
    n_fields = len(curves.fields)
    count = "one linear combination" if n_fields == 1 else f"{n_fields} linear combinations"
    text = _CURVE_FINDINGS[diagnosis.failure].format(error=diagnosis.error, count=count)
    return diagnosis, Explanation(text=text, is_reproducible=True)


def _diagnosis(errors: Errors, ambiguity: Ambiguity, options: CurveOptions) -> Diagnosis:
    """Return the sum of the errors. A number of columns that was asked for is no failure."""
    is_bound = options.size is not None and not options.size.is_exact
    parts = {
        Failure.NOISE: errors.noise,
        # What a further field explains is in the residual too.
        Failure.LEFT_OUT: 0.0 if errors.further_field > errors.left_out / 2 else errors.left_out,
        Failure.SEVERAL_FIELDS: errors.further_field,
        Failure.BOUND: errors.cut * is_bound,
        Failure.PARTS: ambiguity.distance,
    }
    if parts[Failure.BOUND] > FAR:
        return Diagnosis(error=math.hypot(errors.noise, errors.cut), failure=Failure.BOUND)
    if math.isnan(math.hypot(*parts.values())):
        return Diagnosis(failure=Failure.NOISE)
    error, failure = Diagnosis.of_parts(parts)
    if options.is_strict and errors.further_field and not failure:
        failure = Failure.SEVERAL_FIELDS
    return Diagnosis(error=error if is_bound else math.hypot(error, errors.cut), failure=failure)


def _with_uncertain_columns(
    result: Result, curves: Curves, case: Case, table: Table
) -> tuple[Result, Explanation | None]:
    """Return a converged result, unless it may be a square whose columns y cannot single out.

    The search for that square has failed, and curves on its columns' near equals fit about as well.
    """
    if not (case.diagnosis.failure and _is_like_square(curves, result.candidate, case)):
        return result, None
    alike = exchangeable_columns(table, table.design.in_rows(case.y.values[0]), curves.fields)
    if not alike:
        return result, None
    text = _UNCERTAIN_COLUMNS.format(alike=case.model.settings.names_of(alike))
    diagnosis = Diagnosis(error=max(result.diagnosis.error, FAR), failure=Failure.COLLINEAR)
    return result._replace(diagnosis=diagnosis), Explanation(text=text, is_reproducible=True)


def _is_like_square(curves: Curves, candidate: Candidate, case: Case) -> bool:
    """Whether y is no label, and rises with the magnitude of a field that passes through 0."""
    if has_two_values(case.given) or curves.link.slopes.sum() <= 0:
        return False
    return not has_one_sign(_field(candidate, case))


def _field(candidate: Candidate, case: Case) -> Array:
    """Return a field in the user's units, on the rows that were measured."""
    field = case.model.matrix.fields(candidate.coef[None], np.array([candidate.offset]))[0]
    return field if case.y.measured is None else field[case.y.measured[0]]


def _with_free_signs(candidate: Candidate, curves: Curves, case: Case) -> Candidate:
    """Return a single field with any ambiguity of parts of its support that share no row.

    A field of one sign has none: y is monotone in it, as in a linear model of a factor's levels.
    """
    assert case.model.plain is not None
    if curves.means is not None or not (curves.fields and curves.fields[0].is_folded):
        return candidate
    field = _field(candidate, case)
    if has_one_sign(field):
        return candidate
    size, unit = float(abs(field).max()), abs(case.given).max()
    magnitudes = abs(field).astype(float)
    means, moved = (curves.link(magnitudes + step * size) / unit for step in (0, 1e-3))
    variance = 1e-6 * np.sum((case.given / unit - means) ** 2) / np.sum((moved - means) ** 2)
    setup = case.model.plain.setup
    offset = candidate.offset + setup.design.matrix.offset_change(candidate.coef).item()
    coef = candidate.coef.real if setup.design.real else candidate.coef
    scaled = candidate._replace(coef=coef / size, offset=offset / size)
    return candidate._replace(ambiguity=with_free_parts(setup, scaled, variance).ambiguity)


def hint_at_law(curves: Curves, case: Case, table: Table) -> list[str]:
    """Return how to name a law that fits as well as the curves do, and needs no offset.

    Such a law gives ``coef_`` its true scale. It rises, and its field passes through 0.
    """
    has_several = len(curves.fields) > 1 or case.diagnosis.failure is Failure.SEVERAL_FIELDS
    if not _is_like_square(curves, case.result.candidate, case):
        return []
    for reading in suspected_readings(case):
        # A complex signal is two fields, and is sought afresh.
        if reading.is_complex != has_several:
            continue
        guess = None if reading.is_complex else case.estimate.coef
        on_support = reading._replace(columns=np.flatnonzero(curves.support))
        retry = case.retry(on_support, guess=guess, allows_offset=False)
        if not retry.score.explains or (
            reading.is_complex and retry.score.misfit.variance > FAR**2
        ):
            continue
        response = response_of(table, table.design.in_rows(case.y.values[0]))
        nats = nats_of_means(response, table.design.in_rows(retry.means), retry.score.misfit.dof)
        if nats + naming_nats(response, retry.result.candidate.size) < curves.nats + CHANCE_NATS:
            name = case.model.settings.name
            return [
                f"{name} has learnt a link, but {reading.cause} That gives coef_ its true scale."
            ]
    return []
