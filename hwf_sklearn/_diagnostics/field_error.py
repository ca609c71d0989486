"""The relative error of a centred field under a link: from noise, and from further fields."""

import numpy as np
from scipy.stats import rankdata

from .._design.design import Design
from .._law.base import MOST_LEVERAGE
from .._law.detector import Measurements
from .._law.link import LinkLaw
from .._monitor import checkpoint
from .._refine.jacobian import jacobian
from .._utils import Array, abs2, blocks, real_view, sampled
from .error import predicted_share, strongest_columns

# The link is free up to a polynomial in its own values, of this many terms.
_LINK_TERMS = 3
# A fit counts as if it left at most this share of the variance of y.
_MOST_LEFT = 0.99
# The field takes up a further one, so its squared error is about this many times the part left.
_ABSORBED_BY_FIELD = 6.0
# The sizes of the rows matter from this chi-squared on.
_ROW_SIZE_CHI_SQUARED = 12.0


def error_from_noise(design: Design, measurements: Measurements, signal: Array) -> float:
    """Return the sandwich estimate for one target's field, but for its mean, scale and phase.

    The level, the size and the curvature of the link are unknowns too. Columns that are nearly
    dependent add no error, since they give nearly the same field.
    """
    index = np.flatnonzero(signal)
    field = design.forward(signal[None])
    loss = LinkLaw(measurements).learnt_loss(field)
    # A sample of a tall table's rows shows the variance as well, once it is scaled down.
    slope, gap = map(sampled, loss.linearise(field))
    columns = np.vstack(
        [sampled(design.columns(index[part])).copy() for part in blocks(len(index), field.size)]
    )
    columns = columns.astype(np.result_type(design.dtype, float))
    share = gap.size / field.size
    weight = sampled(loss.weight[0])
    field = sampled(field)
    slopes = jacobian(design, columns[None], slope)[0]
    means = sampled(measurements.y[0]) - gap[0] / weight
    slopes = np.vstack([slopes, weight * means ** np.arange(_LINK_TERMS)[:, None]])
    inverse = _pseudo_inverse(slopes, eps=float(np.finfo(design.dtype).eps))
    leverage = np.minimum((inverse * slopes).sum(axis=0), MOST_LEVERAGE)
    # The change of each real unknown that the noise of each row brings about.
    pulls = inverse[:-_LINK_TERMS] * gap / np.sqrt(1 - leverage)
    if design.entry_dof == 2:
        columns = np.stack([columns, 1j * columns], axis=1).reshape(-1, columns.shape[1])
    centred = field[0].astype(columns.dtype) - field.mean()
    energy = np.vdot(centred, centred).real
    changes = columns - columns.mean(axis=1, keepdims=True)
    shares = changes @ centred.conj() / energy
    changes -= np.outer(shares if design.entry_dof == 2 else shares.real, centred)
    changes = real_view(changes)
    checkpoint()
    covariance = pulls @ pulls.T
    checkpoint()
    variance = share * np.sum((changes @ changes.T) * covariance)
    # Where the fit passes through a row whatever its y, no residual shows the error.
    # The end of the link may do so in one row.
    is_untested = leverage == MOST_LEVERAGE
    untested = abs2(centred) @ is_untested if is_untested.sum() > 1 and share == 1 else 0.0
    return float(np.sqrt(np.maximum(variance + untested, 0) / energy))


def _pseudo_inverse(slopes: Array, eps: float) -> Array:
    """Return the map from a change of the rows to the least-squares change of each unknown."""
    sizes = np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-100
    gram = np.nan_to_num((slopes @ slopes.T) / (sizes * sizes.T))
    checkpoint()  # With many forced columns, each of these steps is long.
    inverse = np.linalg.pinv(gram, 100 * eps, hermitian=True)
    checkpoint()
    inverse = (inverse / (sizes * sizes.T)) @ slopes
    checkpoint()
    return inverse


def error_of_effect(design: Design, measurements: Measurements, signal: Array) -> float:
    """Return the relative error of the link's size, which is 1 over its t-statistic.

    No field is surer than that, not even one of a single column.
    """
    field = design.forward(signal[None])
    loss = LinkLaw(measurements).learnt_loss(field)
    weight = loss.weight[0]
    gap = loss.linearise(field)[1][0]
    means = loss.links[0](abs(field[0]))
    effect = weight * (means - np.average(means, weights=weight**2))
    return float(np.linalg.norm(effect * gap) / np.sum(effect**2))


def error_from_misfit(design: Design, measurements: Measurements, signal: Array) -> float:
    """Return the error to expect if y is a sum of squares, of which the field is only the largest.

    A second field on the same columns leaves a pattern in the residual. Fields on many other
    columns make y follow the size of each row.
    """
    field = design.forward(signal[None])
    gap = sampled(LinkLaw(measurements).learnt_loss(field).linearise(field)[1][0])
    left = min(float(np.mean(gap**2)), _MOST_LEFT)
    columns = strongest_columns(design, signal * (np.arange(len(signal)) < design.n_features))
    columns -= columns.mean(axis=1, keepdims=True)
    in_columns = predicted_share(columns, gap / np.sqrt(left)) * left / (1 - left)
    in_sizes = _share_in_row_sizes(design, measurements.y[0], abs(field[0]))
    return float(np.sqrt(_ABSORBED_BY_FIELD * max(in_columns, in_sizes)))


def _share_in_row_sizes(design: Design, y: Array, magnitudes: Array) -> float:
    """Return what the rows' sizes explain of the ranks of y beyond a field, over what that does."""
    sizes = design.matrix.row_energy(design.column_gain)
    sizes = sizes if design.rows is None else sizes[design.rows]
    ranks = [rankdata(sampled(values)) for values in (y, magnitudes, sizes)]
    (_, by_field, by_sizes), (_, _, overlap), _ = np.corrcoef(ranks)
    added = (by_sizes - by_field * overlap) ** 2 / (1 - overlap**2)
    is_significant = added * len(ranks[0]) > _ROW_SIZE_CHI_SQUARED * (1 - by_field**2 - added)
    return float(added / by_field**2) if is_significant and by_sizes > by_field * overlap else 0.0
