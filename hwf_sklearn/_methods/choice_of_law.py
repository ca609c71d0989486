"""Hold a fit under a link against one under the named law.

Both describe the same values of y, by the same kind of scatter around their means. A rough fit of
the named law is held to that law's own noise, and any other fit has its choice of variances.
"""

import numpy as np

from .._criterion import CHANCE_NATS, LEAST_NATS, count_dof, count_entries, support_nats, value_nats
from .._design.design import Design
from .._design.distances import FAR
from .._law.base import kish_factor
from .._law.detector import Measurements
from .._law.link import LinkLaw, learn_link
from .._law.prediction import square_law
from .._law.scatter import least_variance, likeliest_scatter
from .._law.shape import has_one_sign
from .._records.candidate import Candidate, field_of, signals_of
from .._units.model import LinkModel, MeasurementModel
from .._utils import Array, row_energy, sampled

# To replace a plausible fit, a link must also save this many nats a row: an eighth of the variance.
_NATS_PER_ROW = 0.065
# A refit under a link may save up to this many times what a curve through the residuals does.
_GAIN_OF_REFIT = 3.0
# A fit is close if it leaves less than this share of the variance of the amplitudes.
_CLOSE_SHARE = 0.15
# This relative ridge keeps the cubic solvable where the magnitudes have few values.
_CUBIC_RIDGE = 1e-10


def link_margin(model: MeasurementModel, rival: Candidate) -> float:
    """Return the nats by which a link must beat a candidate of the named law.

    Where a field passes through 0, the slightest fault of a detector bends the square, so a
    plausible fit must be beaten by far. Where it keeps one sign, a square is just one monotone
    curve among many. A fit that is not close then has no claim, unless y singles it out.
    """
    if not rival.score.explains:
        return -np.inf
    return _margin(rival, field_of(model.setup.design, rival)[0])


def _margin(rival: Candidate, field: Array) -> float:
    """Return ``link_margin`` for a rival that explains y, given its field."""
    score = rival.score
    if score.misfit.excuse_nats > 0 and not score.is_plausible:
        return -np.inf
    if not has_one_sign(field):
        if score.is_plausible:
            return CHANCE_NATS + _NATS_PER_ROW * score.misfit.residual_dof
        return LEAST_NATS
    is_unique = rival.ambiguity is None or rival.ambiguity.distance <= FAR
    if score.is_plausible and is_unique:
        return LEAST_NATS
    if score.misfit.variance > _CLOSE_SHARE * score.misfit.total_variance:
        return -np.inf
    return LEAST_NATS if score.is_plausible else 0.0


def link_may_win(model: MeasurementModel, measurements: Measurements, rival: Candidate) -> bool:
    """Whether a cubic in the field's magnitude explains much of a plausible fit's residual.

    That costs far less than a fit under a link does.
    """
    if rival.score.is_exact:
        return False
    field = field_of(model.setup.design, rival)
    loss = measurements.law.learnt_loss(field)
    gap = loss.linearise(field)[1]
    size = 1.0 if measurements.row_size is None else measurements.row_size
    scales = (1.0 if loss.binding is None else loss.binding) / (loss.deviation(field) * size)
    magnitudes, scales, gap = map(sampled, (abs(field) * np.sqrt(size), scales, gap))
    terms = np.vander(magnitudes[0].astype(float), 4).T * scales
    gram = terms @ terms.T
    products = terms @ gap[0]
    gram += np.diag(_CUBIC_RIDGE * gram.diagonal() + 1e-100)
    share = float(products @ np.linalg.solve(gram, products) / row_energy(gap)[0])
    return _GAIN_OF_REFIT * rival.score.misfit.residual_dof / 2 * share > _margin(rival, field[0])


def nats_under_link(
    design: Design, measurements: Measurements, candidate: Candidate, weights: Array
) -> float:
    """Return the length of the description of one target by a candidate and its link."""
    magnitudes = abs(field_of(design, candidate)[0]).astype(float)
    y = measurements.y[0]
    learnt = learn_link(magnitudes, y.astype(float), weights)
    return _description(design, candidate, y, learnt.link(magnitudes), weights, learnt.dof)


def nats_without_columns(y: Array, weights: Array) -> float:
    """Return the length of the description of a standardised y by its mean alone."""
    return likeliest_scatter(y, np.zeros(len(y)), weights).nats + float(np.log(len(y))) / 2


def lead_of_link(
    model: MeasurementModel,
    named: Measurements,
    rival: Candidate,
    linked: Measurements,
    candidate: Candidate,
) -> float:
    """Return the nats by which a candidate under a link beats its rival under the named law.

    ``named`` and ``linked`` are one target's measurements under each. The rival's outliers are left
    out for both, and its mean stays within the range of y, as that of a link does.
    """
    assert model.linked is not None
    design, is_amplitude = model.linked.setup.design, model.settings.is_amplitude
    weights = LinkLaw(linked).weights * ~_outliers(model, named, rival)
    weights /= weights.mean()
    intercept = np.array([rival.score.dark]) + named.subtracted / named.unit**2
    means = square_law(field_of(design, rival), intercept, is_amplitude).astype(float)
    means *= named.unit ** (1 if is_amplitude else 2)
    return _lead(design, linked, candidate, rival, means[0], weights, int(named.fit_intercept))


def fits_as_well_as_link(
    model: LinkModel, linked: Measurements, candidate: Candidate, rival: Candidate, means: Array
) -> bool:
    """Whether a rival with these means of y, for all rows of X, is within chance of a link."""
    design = model.setup.design
    weights = LinkLaw(linked).weights
    rival = rival._replace(coef=abs(rival.coef))  # Only its support counts, and it may be complex.
    means = means if design.rows is None else means[design.rows]
    return _lead(design, linked, candidate, rival, means, weights, extra_dof=1) < CHANCE_NATS


def _lead(
    design: Design,
    linked: Measurements,
    candidate: Candidate,
    rival: Candidate,
    means: Array,
    weights: Array,
    extra_dof: int,
) -> float:
    """Return the nats by which a link beats a rival, whose means are in the user's units."""
    assert linked.y_unit is not None
    y = linked.y[0]
    means = np.clip((means - linked.subtracted) / linked.y_unit, y.min(), y.max())
    linear = not rival.score.is_plausible
    nats = _description(design, rival, y, means, weights, extra_dof, linear=linear)
    return nats - nats_under_link(design, linked, candidate, weights)


def _outliers(model: MeasurementModel, named: Measurements, rival: Candidate) -> Array:
    """Mask, among the rows of the model under a link, those that a fit takes for outliers."""
    assert model.linked is not None
    design, rows = model.setup.design, model.linked.setup.design.rows
    outliers = np.zeros(named.y.shape, bool)
    if rival.score.misfit.excuse_nats > 0:
        found = named.law.residual(field_of(design, rival), np.ones(1)).corrected.outliers
        outliers = outliers if found is None else found
    return design.padded(outliers)[0, slice(None) if rows is None else rows]


def _description(
    design: Design,
    candidate: Candidate,
    y: Array,
    means: Array,
    weights: Array,
    extra_dof: int,
    *,
    linear: bool = False,
) -> float:
    """Return the nats that give a fit's support, its unknowns and its residuals, less a constant.

    y has variance 1, and the weights have mean 1. The closer a fit is, the more digits each of its
    unknowns needs.
    """
    sizes, n_named = count_entries(design, signals_of(design, [candidate])[:, : design.n_features])
    dof = count_dof(design, sizes + bool(candidate.offset)) + extra_dof
    rows = len(y) / kish_factor(weights)
    residual_dof = np.maximum(rows - dof, 1)
    variance = np.mean(weights * (y - means) ** 2) * rows / residual_dof + least_variance(y)
    unknowns = value_nats(rows, dof) - dof / 2 * np.minimum(np.log(variance), 0)
    scatter = likeliest_scatter(y, means, weights, linear=linear)
    residuals = scatter.nats + rows / 2 * np.log(rows / residual_dof)
    return float((support_nats(design, n_named) + unknowns + residuals)[0])
