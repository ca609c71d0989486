"""The results of targets that have kept a link."""

import math
from dataclasses import replace

import numpy as np

from .._design.design import Design
from .._design.distances import FAR, angular_distance
from .._inputs.validation import RawMeasurements
from .._law.detector import Measurements
from .._law.link import LinkLaw
from .._law.shape import crosses_zero, has_two_values, looks_square
from .._law.spline import Link
from .._records.candidate import Candidate, LinkFit, design_of, field_of, signals_of
from .._records.prior import SPARSE
from .._selection.size import resized
from .._units.model import LinkModel
from .._units.values import intensities
from .._utils import Array, abs2
from .field_error import error_from_misfit, error_from_noise, error_of_effect
from .parts import with_free_signs_under_link
from .result import Diagnosis, Failure, Result


def results_under_link(
    model: LinkModel, y: RawMeasurements, fits: list[LinkFit], *, has_time: bool
) -> list[Result]:
    """Return a result for each target of y, from its fit under a link."""
    design = model.setup.design
    measurements = model.read(y)
    candidates = resized(model, measurements, [fit.candidate for fit in fits], refits=has_time)
    results = []
    for row, values in enumerate(y.measured_values()):
        diagnosis = Diagnosis(failure=Failure.TIME)
        candidate = candidates[row]
        if has_time:
            candidate = with_free_signs_under_link(model.setup, measurements[[row]], candidate)
            light = intensities(values[None], model.settings.is_amplitude)[0][0]
            is_like_square = looks_square(light, design.field_dof)
            diagnosis = _diagnosis(
                design, measurements[[row]], candidate, fits[row], is_like_square
            )
        result = result_under_link(model, measurements[[row]], candidate)
        assert result.link is not None
        # The change of units has rounded the link's own bounds.
        link = replace(result.link, bounds=np.array([values.min(), values.max()]))
        results.append(result._replace(diagnosis=diagnosis, link=link))
    return results


def _diagnosis(
    design: Design,
    measurements: Measurements,
    candidate: Candidate,
    uncut: LinkFit,
    is_like_square: bool,
) -> Diagnosis:
    """Return the sum of the errors of noise, further fields, free signs and any cut to a size."""
    widened = design_of(design, [candidate])
    signal = signals_of(widened, [candidate])[0]
    of_effect = error_of_effect(widened, measurements, signal)
    errors = {Failure.NOISE: max(of_effect, error_from_noise(widened, measurements, signal))}
    # The noise of a square may be further columns, each just too weak to be selected.
    unseen = of_effect * math.log(design.shape[1]) ** 0.5
    if is_like_square and unseen > FAR:
        errors[Failure.NOISE] = max(unseen, errors[Failure.NOISE])
    if uncut.may_lack_columns and not has_two_values(measurements.y[0]):
        errors[Failure.SEVERAL_FIELDS] = error_from_misfit(widened, measurements, signal)
    if candidate.ambiguity is not None and candidate.ambiguity.in_parts:
        errors[Failure.PARTS] = candidate.ambiguity.distance
    if candidate.size < uncut.candidate.size:
        fields = (
            design.without_mean(field_of(design, fit)) for fit in (candidate, uncut.candidate)
        )
        errors[Failure.BOUND] = angular_distance(*fields)
    if math.isnan(math.hypot(*errors.values())):
        return Diagnosis(failure=Failure.NOISE)
    return Diagnosis.of_parts(errors)


def result_under_link(
    model: LinkModel, measurements: Measurements, candidate: Candidate, size: float | None = None
) -> Result:
    """Return one target's result but for its diagnosis, with its field divided by ``size``.

    By default, that gives the field the mean square that the named law would.
    """
    assert measurements.y_unit is not None
    law = LinkLaw(measurements)
    design = model.setup.design
    field = field_of(design, candidate)
    shift = _shift_from_zero(field[0]) if model.setup.fit_offset else 0.0
    field = field.astype(np.result_type(field, float)) + shift
    size = size or math.sqrt(np.mean(law.weights * abs2(field))) or 1.0
    candidate = candidate._replace(
        coef=candidate.coef / size, offset=(candidate.offset + shift) / size
    )
    coef, offsets, _ = model.in_user_units(measurements, [candidate])
    link = law.learnt_links(field / size)[0].link
    misfit = np.mean(law.weights * (measurements.y - link(abs(field / size))) ** 2)
    unit, y_unit = measurements.unit[0], measurements.y_unit[0]
    mean = np.ravel(measurements.subtracted)[0]
    link = Link(
        knots=link.knots * unit,
        values=link.values * y_unit + mean,
        slopes=link.slopes * (y_unit / unit),
        bounds=link.bounds * y_unit + mean,
    )
    candidate = candidate._replace(coef=coef[0], offset=offsets[0].item())
    return Result(
        candidate=candidate, residual=math.sqrt(misfit), solved_under=frozenset({SPARSE}), link=link
    )


def _shift_from_zero(field: Array) -> float:
    """Return the constant that puts a real field of one sign as far from 0 as its range is wide.

    y does not show the offset of such a field. At that distance, new rows keep its sign too.
    """
    if field.dtype.kind == "c" or crosses_zero(field):
        return 0.0
    return float(np.sign(field.sum()) * (np.ptp(field) - abs(field).min()))
