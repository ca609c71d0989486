"""The law of a link: the mean of y is ``g(|z|)``, for a monotone g that is learnt from the field.

Here y has mean 0 and variance 1, and no row of X is scaled.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._utils import Array, phase, real_dtype, row_energy, sampled
from .base import Law, Loss, Residual, design_effect, kish_factor
from .detector import Corrected
from .scatter import least_variance, likeliest_scatter
from .spline import Link, even_quantiles, fit_spline

# A link has one of these numbers of knots. The scatter is learnt around a spline with the second.
_KNOT_COUNTS = (2, 4, 7, 13)
# More rows than this are put into bins.
_MOST_UNBINNED = 2**14
# So many of the bins are of one width, and as many of one count.
_BINS = 2**10


class LearntLink(NamedTuple):
    """The link of one target, and how y scatters around it."""

    link: Link
    #: The variance of each row, at a mean of 1.
    variances: Array

    @property
    def dof(self) -> int:
        return _count_parameters(self.link)


class Bins:
    """Narrow bins of the magnitudes, whose means stand for many rows. Few rows are one bin each."""

    def __init__(self, magnitudes: Array) -> None:
        self.magnitudes, self.numbers = magnitudes, None
        #: The magnitudes in rising order, or a sample of them with both ends.
        self.ordered = np.sort(sampled(magnitudes))
        self.ordered[[0, -1]] = magnitudes.min(), magnitudes.max()
        if len(magnitudes) > _MOST_UNBINNED:
            even = np.linspace(self.ordered[0], self.ordered[-1], _BINS)
            numbers = np.union1d(even, even_quantiles(self.ordered, _BINS)).searchsorted(magnitudes)
            self.numbers = (np.bincount(numbers) > 0).cumsum()[numbers] - 1

    def means(self, y: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Return each bin's weighted mean of the magnitudes and of y, and its weight."""
        if self.numbers is None:
            return self.magnitudes, y, weights
        totals = np.bincount(self.numbers, weights)
        sums = (np.bincount(self.numbers, weights * values) for values in (self.magnitudes, y))
        sizes, means = (total / (totals + 1e-100) for total in sums)
        return sizes, means, totals

    def variance_within(self, y: Array, weights: Array, means: Array) -> float:
        """Return the weighted mean square of y around the means of its bins."""
        return 0.0 if self.numbers is None else np.mean(weights * (y - means[self.numbers]) ** 2)


def learn_link(magnitudes: Array, y: Array, weights: Array) -> LearntLink:
    """Return the spline that describes y most briefly, with each row weighted by its scatter."""
    bins = Bins(magnitudes)
    bounds = np.array([y.min(), y.max()])
    knots = [even_quantiles(bins.ordered, count) for count in _KNOT_COUNTS]
    pilot = fit_spline(*bins.means(y, weights), knots[1], bounds)
    variances = likeliest_scatter(y, pilot(magnitudes), weights).variances
    precisions = weights / variances
    rows = len(y) / kish_factor(weights)
    sizes, means, totals = bins.means(y, precisions)
    floor = least_variance(y) + bins.variance_within(y, precisions, means)
    best, lowest = pilot, np.inf
    for number, some in enumerate(knots):
        is_pilot = number == 1 and not np.ptp(variances)
        link = pilot if is_pilot else fit_spline(sizes, means, totals, some, bounds)
        misfit = totals @ (means - link(sizes)) ** 2 / len(y)
        nats = rows / 2 * np.log(misfit + floor) + _count_parameters(link) / 2 * np.log(rows)
        if nats < lowest:
            best, lowest = link, nats
        elif number > 1:
            break
    return LearntLink(link=best, variances=variances)


def _count_parameters(link: Link) -> int:
    """Return the unknowns of a link: a slope at each knot and a level, less the field's scale."""
    return len(link.knots)


@dataclass(frozen=True)
class LinkLoss(Loss):
    """The gaps ``weight * (y - g(|z|))``, with one link g for each target."""

    y: Array
    links: tuple[Link, ...]
    weight: Array

    def linearise(self, fields: Array) -> tuple[Array, Array]:
        magnitudes = abs(fields).reshape(-1, len(self.links), fields.shape[-1])
        means, slopes = np.empty((2, *magnitudes.shape), real_dtype(fields.dtype))
        for target, link in enumerate(self.links):
            means[:, target], slopes[:, target] = link._with_slopes(magnitudes[:, target])
        gap = ((self.y - means) * self.weight).reshape(fields.shape)
        return (slopes * self.weight).reshape(fields.shape) * phase(fields), gap

    def deviation(self, fields: Array) -> Array:
        return 1 / self.weight

    def excuse_nats(self, fields: Array, variance: Array) -> Array:
        return np.zeros(len(fields))

    def of(self, targets: Array | slice) -> "LinkLoss":
        links = tuple(self.links[target] for target in np.arange(len(self.links))[targets])
        return replace(self, y=self.y[targets], links=links, weight=self.weight[targets])

    def effective_rows(self, fields: Array, dof: Array) -> Array:
        """Return fewer rows than there are, if y is noisiest in the rows that decide the field."""
        slope, gap = self.linearise(fields)
        information = np.square(abs(slope), dtype=float) + 1e-100
        information /= information.mean(axis=1, keepdims=True)
        effects = [
            design_effect(information[target], gap[[target]], dof[[target]])[0]
            for target in range(len(fields))
        ]
        return fields.shape[1] / np.array(effects)


class LinkLaw(Law):
    """``y = g(|z|) + noise``, where the variance of the noise may depend on its mean."""

    is_approximate = True

    @property
    def weights(self) -> Array:
        """The weight of each row, at a mean of 1."""
        weights, m = self.measurements.weights, self.measurements.y.shape[1]
        return np.ones(m) if weights is None else weights.importance.astype(float)

    def learnt_links(self, fields: Array) -> list[LearntLink]:
        """Return the link of each target."""
        magnitudes = np.nan_to_num(abs(fields).astype(float))
        y = self.measurements.y.astype(float)
        return [learn_link(magnitudes[row], y[row], self.weights) for row in range(len(y))]

    def least_variances(self) -> Array:
        return np.array([least_variance(y) for y in self.measurements.y])

    def search_loss(self, fields: Array) -> LinkLoss:
        return self.learnt_loss(fields)

    def learnt_loss(self, fields: Array, residual: Residual | None = None) -> LinkLoss:
        links, variances = zip(*self.learnt_links(fields), strict=True)
        measurements = self.measurements
        return LinkLoss(
            binding=None,
            importance=None if measurements.weights is None else measurements.weights.importance,
            y=measurements.y,
            links=links,
            weight=np.sqrt(self.weights / np.array(variances)).astype(measurements.y.dtype),
        )

    def residual(self, fields: Array, dof: Array) -> Residual:
        loss = self.learnt_loss(fields)
        y = self.measurements.y
        rows = loss.effective_rows(fields, dof)
        m = y.shape[1]
        misfit = row_energy(loss.linearise(fields)[1]).astype(float) / m
        return Residual(
            variance=misfit * rows / np.maximum(rows - dof, 1) + self.least_variances(),
            total_variance=self.total_variance(),
            n_binding=np.full(len(y), m),
            rows=rows,
            overstated_nats=np.zeros(len(y)),
            corrected=Corrected(y=y, dark=np.zeros((len(y), 1), y.dtype), binding=None),
        )

    def total_variance(self) -> Array:
        return np.ones(len(self.measurements))

    def amplitudes(self, fields: Array) -> Array:
        """Return the fields' own magnitudes, given to the rows in the order of y."""
        magnitudes = abs(fields)
        y = self.measurements.y
        directions = np.sign((magnitudes * y) @ self.weights)[:, None]
        ranks = np.argsort(np.argsort(directions * y, axis=1, kind="stable"), axis=1)
        return np.take_along_axis(np.sort(magnitudes, axis=1), ranks, axis=1)

    def missing_shares(
        self, fields: Array, residual: Residual, residual_dof: Array
    ) -> tuple[Array, Array]:
        """Return no missing signal, since under a link all that a fit leaves counts as noise."""
        return np.zeros(len(fields)), residual.variance

    def gross_misfits(self, fields: Array) -> None:
        return None

    def leaves_plain_noise(self, fields: Array) -> Array:
        return np.ones(len(fields), bool)
