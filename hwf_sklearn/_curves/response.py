"""One target as the curves see it: its scale, its loss, and how it scatters around a fit."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit, logit

from .._data.scatter import likeliest_scatter
from .._data.shape import has_two_values
from .._utils import Array, lazy, sampled
from .similar_rows import CORRELATION_LEVELS, COSINE_POWERS
from .table import Table

#: Residual variances below this share of that of y are rounding.
LEAST_VARIANCE = 1e-12
# y is also tried on a compressed scale if it strays this many median deviations from its median.
_HEAVY_TAIL = 10.0
# The nats that give that scale.
_COMPRESSION_NATS = 5.0
# The nats that give an outlier, besides its row and its size.
_OUTLYING_NATS = 3.0
# At most this share of the rows are outliers.
_MOST_OUTLYING_SHARE = 0.02
# This ridge keeps the log-odds finite where the classes can be parted.
_LOGISTIC_RIDGE = 0.03
# Rows with a larger cosine than this are so alike that even a few of them may save nats.
_ALIKE_COSINE = 0.9
# The mean of y is tabulated at so many values of a sum of curves.
_TABULATED = 257
# Log-odds beyond this are as good as certain.
_CERTAIN = 16.0


@dataclass(frozen=True, eq=False)
class Response:
    """y is ``centre + size * values``, or on a compressed scale the sinh of that in ``unit``."""

    table: Table
    #: y as the user gave it, on the rows of the table.
    y: Array
    #: These are 0 and 1 for a label, and otherwise have mean 0 and variance 1.
    values: Array
    centre: float
    size: float
    is_label: bool
    #: On a compressed scale: the median of y, and its median deviation from that.
    compression: tuple[float, float] | None = None
    #: The nats that turn a description of the values into one of the standardised y.
    scale_nats: float = 0.0
    #: The inverse variance of each row, if those differ, and the nats that this adds.
    precisions: Array | None = None
    scatter_nats: float = 0.0
    #: The mask of the rows that have a variance of their own, if any has.
    outliers: Array | None = None
    #: Whether rows may be taken to depend on each other.
    may_depend: bool = True
    #: Where similar rows have similar residuals, the power of their cosine that tells how much.
    similarity_power: float | None = None
    #: The groups that cost nothing to name: forced ones, and those that other targets pay for.
    free_groups: frozenset[int] = field(default_factory=frozenset)
    #: The nats by which each group is cheaper to name than others, if any is.
    discounts: Array | None = None
    #: The penalty on the squared slopes of the curves in each column.
    ridge: float = 0.0

    @lazy
    def weights(self) -> Array:
        """The weight of each row in the loss."""
        weights = self.table.weights
        return weights if self.precisions is None else weights * self.precisions

    def mean(self, total: Array) -> Array:
        """Return the mean of the values, given the sum of the curves."""
        return expit(total) if self.is_label else total

    def deviance(self, total: Array) -> float:
        """Return what a fit minimises: twice the logistic loss, or the sum of squares."""
        if self.is_label:
            return 2 * float(self.weights @ _logistic_losses(self.values, total))
        return float(self.weights @ np.square(self.values - total))

    def nats(self, deviance: float, dof: float = 0.0) -> float:
        """Return the negative log-likelihood at this deviance, for independent rows."""
        table = self.table
        rows = table.effective_rows
        if self.is_label:
            return deviance / 2 * rows / table.m
        variance = deviance / table.m * rows / max(rows - dof, 1) + LEAST_VARIANCE
        return rows / 2 * math.log(variance) + self.scale_nats + self.scatter_nats

    @lazy
    def deviance_of_mean(self) -> float:
        """The deviance of the fit that has no field."""
        mean = self.weights @ self.values / self.weights.sum()
        return self.deviance(np.full(self.table.m, logit(mean) if self.is_label else mean))

    @lazy
    def loss_of_mean(self) -> float:
        return self.nats(self.deviance_of_mean)

    def saved_by_similar_rows(self, total: Array) -> float:
        """Return the nats saved by predicting each residual from that of a similar row."""
        if self.similarity_power is None:
            return 0.0
        return max(self._savings(total, self.similarity_power).max(), 0.0)

    def likeliest_correlations(self, total: Array) -> tuple[float, Array] | None:
        """Return the best power, and each row's correlation with its parent, if that saves any."""
        if not (self.may_depend and self._follows_parents(total)):
            return None
        savings = np.array([self._savings(total, power) for power in COSINE_POWERS])
        if not savings.max() > 0:
            return None
        power, level = np.unravel_index(savings.argmax(), savings.shape)
        shape = self.table.similar_rows.cosines.astype(float) ** COSINE_POWERS[power]
        return COSINE_POWERS[power], CORRELATION_LEVELS[level] * shape

    def _follows_parents(self, total: Array) -> bool:
        """Whether the residual correlates with that of similar rows, or any rows are alike."""
        parents, cosines = self.table.similar_rows
        residual: Array = (self.values - self.mean(total)) * np.sqrt(self.weights)
        products: Array = sampled(residual) * residual[sampled(parents)] * sampled(cosines)
        return bool(
            products.sum() > math.sqrt(products @ products) or cosines.max() > _ALIKE_COSINE
        )

    def _savings(self, total: Array, power: float) -> Array:
        """Return the nats that each level of correlation saves, less its price.

        Of very many rows, a sample shows what each saves.
        """
        table = self.table
        parents, cosines = map(sampled, table.similar_rows)
        correlations: Array = np.outer(CORRELATION_LEVELS, cosines.astype(float) ** power)
        shares: Array = sampled(table.weights) / sampled(table.weights).sum()
        residual: Array = self.values - self.mean(total)
        if self.is_label:
            labels, log_odds = sampled(self.values), sampled(total)
            pulls: Array = 2 * np.arctanh(correlations)
            moved: Array = log_odds + pulls * residual[parents]
            saved = (_logistic_losses(labels, log_odds) - _logistic_losses(labels, moved)) @ shares
        else:
            residual *= np.sqrt(self.weights)
            saved = _saved_on_normal_residual(
                sampled(residual), residual[parents], correlations, shares
            )
        return table.effective_rows * saved - math.log(table.effective_rows)

    def around(self, total: Array) -> "Response":
        """Return the response with the scatter and the dependence that a fit's residual shows."""
        response = self if self.is_label else self.with_scatter(total)
        found = response.likeliest_correlations(total)
        return replace(response, similarity_power=None if found is None else found[0])

    def with_scatter(self, total: Array) -> "Response":
        """Return the response with a variance that follows the mean, and with a few outliers."""
        weights = self.table.weights
        rows = self.table.effective_rows
        squares = np.square(self.values - total)
        outliers = _outliers(weights * squares, rows)
        kept = weights * ~outliers
        scatter = likeliest_scatter(self.values, total, kept / kept.mean())
        variances = scatter.variances
        outliers = _outliers(weights * squares / variances, rows)
        if not (outliers.any() or scatter.price):
            return replace(self, precisions=None, scatter_nats=0.0, outliers=None)
        level = float(np.average(squares / variances, weights=weights * ~outliers)) + LEAST_VARIANCE
        variances = np.where(outliers, weights * squares / level, variances)
        logs: Array = np.log(variances)
        nats = rows / 2 * float(weights @ logs) / len(logs) + scatter.price
        nats += int(outliers.sum()) * (math.log(rows) + _OUTLYING_NATS)
        return replace(
            self,
            precisions=1 / variances,
            scatter_nats=nats,
            outliers=outliers if outliers.any() else None,
        )

    def scales(self) -> list["Response"]:
        """Return this response, and its compressed form if it has one."""
        compressed = self.compressed()
        return [self] if compressed is None else [self, compressed]

    def compressed(self) -> "Response | None":
        """Return a heavy-tailed y through an inverse hyperbolic sine, and None for any other."""
        median = float(np.median(self.y))
        gaps: Array = self.y - median
        if self.is_label or not gaps.any():
            return None
        distances: Array = abs(gaps[gaps != 0])
        unit = float(np.median(distances))
        if distances.max() < _HEAVY_TAIL * unit:
            return None
        table = self.table
        tamed = response_of(table, np.arcsinh(gaps / unit))
        stretches: Array = np.hypot(unit, gaps) / self.size * tamed.size
        logs: Array = np.log(stretches)
        nats = table.effective_rows * float(table.weights @ logs) / table.m + _COMPRESSION_NATS
        return replace(
            tamed,
            y=self.y,
            compression=(median, unit),
            scale_nats=nats,
            free_groups=self.free_groups,
            may_depend=self.may_depend,
        )

    def on_scale(self, means: Array) -> Array:
        """Return some means of y as values on this scale, within the range of y."""
        means = means.clip(self.y.min(), self.y.max())
        if self.compression is not None:
            means = np.arcsinh((means - self.compression[0]) / self.compression[1])
        return means / self.size - self.centre / self.size

    def means_of_y(self, total: Array) -> Array:
        """Return values of a sum of curves in one row, and the mean of y at each in a second.

        The sum is in log-odds for a label, and otherwise in units of ``centre + size * values``.
        The mean stays within the range of y.
        """
        low, high = float(self.y.min()), float(self.y.max())
        if self.is_label:
            grid: Array = np.linspace(-_CERTAIN, _CERTAIN, 4 * _TABULATED - 3)
            means: Array = low + (high - low) * expit(grid)
        elif self.compression is None:
            grid = means = np.array([low, high])
        else:  # The mean of a function of the values is no function of their mean: Duan's smearing.
            least, most = float(self.values.min()), float(self.values.max())
            fitted: Array = total.clip(least, most)
            grid = self.centre + self.size * np.linspace(fitted.min(), fitted.max(), _TABULATED)
            shares: Array = np.linspace(0.01, 0.99, 50)
            noise: Array = self.size * np.quantile(self.values - total, shares)
            drawn: Array = grid[:, None] + noise
            drawn = drawn.clip(self.centre + self.size * least, self.centre + self.size * most)
            median, unit = self.compression
            means = median + unit * np.sinh(drawn).mean(axis=1)
        return np.array([grid, means.clip(low, high)])


def response_of(table: Table, y: Array) -> Response:
    """Return y on its own scale, with rows that are all alike."""
    peak = float(abs(y).max()) or 1.0
    values = y / peak
    if has_two_values(y):
        is_label, centre, size = bool(np.ptp(values)), values.min(), np.ptp(values) or 1.0
    else:
        is_label, centre = False, table.weights @ values / table.m
        size = np.sqrt(table.weights @ (values - centre) ** 2 / table.m)
    return Response(
        table=table,
        y=y,
        values=(values - centre) / size,
        centre=float(centre * peak),
        size=float(size * peak),
        is_label=is_label,
        free_groups=frozenset(table.groups.forced.tolist()),
        ridge=_LOGISTIC_RIDGE if is_label else 0.0,
    )


def _saved_on_normal_residual(
    residual: Array, of_parents: Array, correlations: Array, shares: Array
) -> Array:
    """Return the nats that each row of correlations saves on a mean row. Rounding saves none."""
    variances: Array = 1 - correlations**2
    innovations: Array = residual - correlations * of_parents
    left: Array = ((innovations**2 + LEAST_VARIANCE) / variances).mean(axis=1)
    before = float(residual @ residual) / len(residual) + LEAST_VARIANCE
    volumes: Array = np.log(variances) @ shares
    gains: Array = np.log(before / left)
    return (gains - volumes) / 2


def _logistic_losses(labels: Array, log_odds: Array) -> Array:
    losses: Array = np.exp(-abs(log_odds))
    np.log1p(losses, out=losses)
    return losses + log_odds.clip(min=0) - labels * log_odds


def _outliers(squares: Array, rows: float) -> Array:
    """Mask the few squared residuals that are described more briefly one by one."""
    count = int(_MOST_OUTLYING_SHARE * len(squares))
    if count == 0:
        return np.zeros(len(squares), bool)
    ordered = np.partition(squares, -count - 1)
    level = np.minimum(squares, ordered[-count - 1]).mean() + LEAST_VARIANCE
    limit = 2 * (math.log(rows) + _OUTLYING_NATS) + math.log(rows)
    return squares > max(limit * level, ordered[-count - 1])
