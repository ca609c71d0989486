"""The square law: the mean of y is ``|z|^2``, as the detector records it.

The variance of y is taken to be proportional to ``|z|^2 + c``. A small c is shot noise, and a large
one is detector noise. Outliers and saturated values are excused only where that makes y likelier.
"""

from dataclasses import dataclass

import numpy as np

from ..._data.shape import MEAN_AMPLITUDE_SQUARED
from ..._utils import (
    Array,
    abs2,
    amplitude_of,
    log_choose,
    percentile,
    real_dof,
    row_dot,
    row_energy,
    sampled,
)
from .base import Law, Loss, Residual, design_effect
from .detector import Corrected
from .noise import count_sizes, likeliest_floor, poisson_saving, unexplained_light, variance_slope

# A row is suspect if its amplitude error is this many times the 90th percentile, and this large.
_SUSPECT_MULTIPLE = 3.0
_GROSS_AMPLITUDE = 0.25
# A misfit is gross from this multiple of the 90th percentile on, which is over six deviations.
_GROSS_MULTIPLE = 4.0
# At most this share of the rows with any light can be outliers.
_MOST_OUTLIERS = 0.1
# The nats that give the order of magnitude of an outlier.
_OUTLIER_NATS = 2.0
# The nats that excuse a saturated value.
_SATURATED_NATS = 1.0
# This c keeps the square root smooth while the dark level is still moving.
_DARK_FLOOR = 0.01
# From this c on, the noise is the detector's.
_DETECTOR_FLOOR = 0.1
# A fit that leaves more than this share of the variance of the amplitudes may be one to few counts.
_LEFT_BY_COUNTS = 0.3
# The modulus of a real or complex field is skewed, which saves up to this many nats a value.
_SKEW_NATS = {1: 0.19, 2: 0.06}


@dataclass(frozen=True)
class RootLoss(Loss):
    """The gaps ``weight * (target - sqrt(|z|^2 + floor))``, where ``floor`` is the c above."""

    target: Array
    floor: Array
    weight: Array
    #: Which of the rows that are not binding are outliers. The others are saturated.
    outliers: Array | None = None

    def linearise(self, fields: Array) -> tuple[Array, Array]:
        weight = self.weight if self.binding is None else self.weight * self.binding
        size = abs2(fields)
        size += self.floor
        np.sqrt(size, out=size)
        gap = self.target - size
        gap *= weight
        return fields * np.divide(weight, size, out=size), gap

    def deviation(self, fields: Array) -> Array:
        return 2 * np.sqrt(abs2(fields) + self.floor) / self.weight

    def excuse_nats(self, fields: Array, variance: Array) -> Array:
        """Return the nats that name each outlier and give its value, and one a saturated row."""
        if self.binding is None:
            return np.zeros(len(fields))
        excused = ~self.binding
        outliers = np.zeros_like(excused) if self.outliers is None else self.outliers
        gap = self.weight * (self.target - np.sqrt(abs2(fields) + self.floor))
        importance = 1 if self.importance is None else self.importance
        ratios: Array = abs2(gap) / (importance * variance[:, None])
        surprise = np.log(ratios.clip(min=1)) / 2
        nats = np.where(outliers, surprise + _OUTLIER_NATS, _SATURATED_NATS * excused) * importance
        return nats.sum(axis=1) + log_choose(fields.shape[1], outliers.sum(axis=1))


class SquareLaw(Law):
    """``y = gain * |z|^2 + dark``, up to the level at which the detector saturates."""

    def search_loss(self, fields: Array) -> RootLoss:
        """Return the loss that compares amplitudes, without the rows that look faulty."""
        measurements = self.measurements
        corrected = self._without_suspects(fields, measurements.correct(fields))
        floor = corrected.dark + np.finfo(corrected.y.dtype).tiny
        if measurements.fit_intercept:
            floor = np.maximum(measurements.dark_rows(corrected.dark), _DARK_FLOOR)
        return RootLoss(
            binding=corrected.binding,
            importance=measurements.scales,
            target=amplitude_of(corrected.y + floor if measurements.fit_intercept else corrected.y),
            floor=floor,
            weight=np.ones_like(corrected.dark),
            outliers=corrected.outliers,
        )

    def learnt_loss(self, fields: Array, residual: Residual | None = None) -> RootLoss:
        if residual is not None:
            return self._quasi_likelihood(fields, residual.corrected)
        corrected, loss = self._likeliest_reading(fields)
        return loss or self._quasi_likelihood(fields, corrected)

    def residual(self, fields: Array, dof: Array) -> Residual:
        """Return the variances of the amplitudes."""
        measurements = self.measurements
        corrected = self._likeliest_reading(fields)[0]
        amplitude = amplitude_of(corrected.y)
        count = np.full(len(fields), fields.shape[1])
        gap = amplitude - abs(fields)
        if corrected.binding is not None:
            count = np.maximum(corrected.binding.sum(axis=1), 1)
            amplitude *= corrected.binding
            gap *= corrected.binding
        misfit = row_energy(gap).astype(float)
        rounding = (10 * np.finfo(fields.dtype).eps) ** 2
        rows = count.astype(float)
        if measurements.weights is not None:  # Even a row of little weight tests an exact fit.
            effect = design_effect(measurements.weights.scales, gap, dof)
            rows /= np.where(misfit > 400 * rounding * count, effect, 1)
        variance = misfit / count * rows / np.maximum(rows - dof, 1) + rounding
        total_variance = self._energy_without_fit(amplitude, corrected.binding) / count + rounding
        overstated_nats = np.full(len(fields), _SKEW_NATS[real_dof(fields.dtype)])
        # The root of a few counts is so noisy that only their own likelihood shows a fit.
        rough = np.flatnonzero(
            (variance > _LEFT_BY_COUNTS * total_variance) & (variance < total_variance)
        )
        if len(rough):
            by_amplitudes = np.log(total_variance[rough] / variance[rough]) / 2
            by_counts = poisson_saving(measurements[rough], abs2(fields[rough]))
            overstated_nats[rough] = np.minimum(overstated_nats[rough], by_amplitudes - by_counts)
        return Residual(
            variance=variance,
            total_variance=total_variance,
            n_binding=count,
            rows=rows,
            overstated_nats=overstated_nats,
            corrected=corrected,
        )

    def total_variance(self) -> Array:
        amplitude = amplitude_of(self.measurements.y)
        return self._energy_without_fit(amplitude, None) / amplitude.shape[1]

    def missing_shares(
        self, fields: Array, residual: Residual, residual_dof: Array
    ) -> tuple[Array, Array]:
        """Return the shares that the residual shows, as a variance that grows with the light.

        A missing part e beats against the field z, which adds ``4 |z|^2 |e|^2`` to the variance of
        y, and ``|e|^2`` to its mean. What counting explains of the first is left out.
        """
        y = residual.corrected.y
        power = abs2(fields)
        count = residual.n_binding
        excess = y - power
        binding = residual.corrected.binding
        dof = real_dof(fields.dtype)
        if binding is not None:
            y = np.where(binding, y, 1)
            excess *= binding
            power *= binding
        mean = power.sum(axis=1) / count
        level = np.maximum(mean, 1e-3)
        # Where y has less contrast than a normal field's, an entry may stand in for a background.
        contrast = np.minimum(level, residual.total_variance / (1 - MEAN_AMPLITUDE_SQUARED[dof]))
        photon = count_sizes(self.measurements)
        # Rows of little weight have been scaled down, and must not pass for the dark ones.
        weights = np.ones_like(power) if binding is None else binding.astype(power.dtype)
        if self.measurements.scales is not None:
            weights *= self.measurements.scales
        slope, slope_error = variance_slope(excess, power, weights)
        from_counting = np.where(photon > 0, photon + 2 * slope_error, 0)
        beating = np.maximum(slope - from_counting, 0) * residual.rows / (4 * level * residual_dof)
        # Detector noise would push some y to 0 or below. Without that, only counts explain misfit.
        dips = (y.min(axis=1) < -1e-6) | ((y <= 0) & (power > 0.01)).any(axis=1)
        beating = np.where(dips, beating, np.maximum(beating, residual.variance - photon / 4))
        missing = np.maximum(dof * beating / contrast, unexplained_light(excess, count) / level)
        return missing, dof * residual.variance / level

    def gross_misfits(self, fields: Array) -> Array | None:
        """Mask the gross misfits among the rows in their own size, since balancing can hide one."""
        measurements = self.measurements
        y = measurements.correct(fields).y
        power = abs2(fields)
        if measurements.row_size is not None:
            weights = measurements.weights
            size = measurements.row_size * (1 if weights is None else weights.scales)
            size = size / np.median(sampled(size))
            y = y * size
            power = power * size
        gross = _stand_out(y, power, _GROSS_MULTIPLE, measurements.scales)
        return gross if gross.any() else None

    def leaves_plain_noise(self, fields: Array) -> Array:
        from_detector = self.learnt_loss(fields).floor.mean(axis=1) >= _DETECTOR_FLOOR
        return from_detector | (count_sizes(self.measurements) > 0)

    def amplitudes(self, fields: Array) -> Array:
        return amplitude_of(self.measurements.correct(fields).y)

    def _energy_without_fit(self, amplitude: Array, binding: Array | None) -> Array:
        """Return what a constant leaves of the amplitudes, before or after the rows were scaled."""
        energy = _left_over(amplitude, binding)
        row_size = self.measurements.row_size
        if row_size is not None:
            shape = row_size**-0.5 * (1 if binding is None else binding)
            energy = np.minimum(energy, _left_over(amplitude, shape))
        return energy.astype(float)

    def _without_suspects(self, fields: Array, corrected: Corrected) -> Corrected:
        """Return the reading with any rows of gross misfit marked as outliers."""
        measurements = self.measurements
        if not measurements.may_have_outliers:
            return corrected
        suspects = _suspects(corrected.y, fields, measurements.scales)
        if suspects is not None and not measurements.is_ideal:  # They have moved the dark level.
            corrected = measurements.correct(fields, ~suspects)
            suspects = _suspects(corrected.y, fields, measurements.scales)
        if suspects is None:
            return corrected
        binding = ~suspects if corrected.binding is None else corrected.binding & ~suspects
        return corrected._replace(binding=binding, outliers=suspects)

    def _readings(self, fields: Array) -> list[Corrected]:
        """Return y as it is, and with saturation or outliers where it shows signs of them."""
        laws = [self]
        if self.measurements.saturated is not None:
            laws.insert(0, SquareLaw(self.measurements.without_saturation()))
        readings = []
        for law in laws:
            readings.append(law.measurements.correct(fields))
            screened = law._without_suspects(fields, readings[-1])
            if screened.outliers is None:
                continue
            # Detector noise makes the amplitudes of dark rows suspect, but not their intensities.
            scales = self.measurements.scales
            stand_out = _stand_out(screened.y, abs2(fields), _SUSPECT_MULTIPLE, scales)
            if (screened.outliers & stand_out).any():
                readings.append(screened)
        return readings

    def _likeliest_reading(self, fields: Array) -> tuple[Corrected, RootLoss | None]:
        """Return the reading that describes each y most briefly, and its loss if at hand."""
        readings = self._readings(fields)
        if len(readings) == 1:
            return readings[0], None
        losses = [self._quasi_likelihood(fields, corrected) for corrected in readings]
        nats = []
        for loss in losses:
            variance = row_energy(loss.linearise(fields)[1]) / loss.count_binding(fields)
            nats.append(loss.scatter_nats(fields, np.maximum(variance, _rounding_variance(fields))))
        choices = np.where(np.isnan(np.array(nats)), np.inf, nats).argmin(axis=0)
        if (choices == choices[0]).all():
            return readings[choices[0]], losses[choices[0]]
        return Corrected.chosen(readings, choices), None

    def _quasi_likelihood(self, fields: Array, corrected: Corrected) -> RootLoss:
        """Return the loss of the likeliest noise, scaled so that its gaps are amplitude errors.

        The noise may have come before the rows were balanced, or be in proportion to their size.
        Sample weights are taken to be the inverse variances of the values as they were given.
        """
        y = corrected.y
        power = abs2(fields)
        rounding = _rounding_variance(fields)
        used = np.ones_like(y) if corrected.binding is None else corrected.binding.astype(y.dtype)
        size, weights = self.measurements.row_size, self.measurements.weights
        importance = None if weights is None else weights.importance
        weight = even = np.ones(1, y.dtype)
        if weights is not None:
            assert size is not None
            precision = size * weights.given
            floor = likeliest_floor(
                y, power, used * weights.importance, size, precision / importance, rounding
            )[1]
            floor = floor / size
            weight = np.sqrt(precision)
        else:
            cost, floor = likeliest_floor(y, power, used, even, even, rounding)
            if size is not None:
                unscaled_cost, unscaled = likeliest_floor(y, power, used, size, size, rounding)
                came_before = (unscaled_cost < cost)[:, None]
                floor = np.where(came_before, unscaled / size, floor)
                weight = np.where(came_before, np.sqrt(size), 1)
        variance = power + floor
        information = (used * weight**2 * power / variance).sum(axis=1, keepdims=True)
        information /= np.maximum(used.sum(axis=1, keepdims=True), 1)
        return RootLoss(
            binding=corrected.binding,
            importance=importance,
            target=_unbiased_root(y + floor, variance, used * weight),
            floor=floor,
            weight=weight / np.sqrt(information + 1e-6),
            outliers=corrected.outliers,
        )


def _unbiased_root(y: Array, means: Array, weight: Array) -> Array:
    """Return the root of y, with as much of its bias removed as these rows can show.

    Noise lowers the mean of a root. Its tangent at the fitted means has no such bias, and makes a
    step one of Fisher scoring, but follows a misfit of the model in the dark rows. So the root is
    moved the share ``b^2 / (1 + b^2)`` towards its tangent, if it would bias the fit's size by b
    standard errors. That share has the least squared error.
    """
    fitted = np.sqrt(means)
    root = amplitude_of(y)
    excess = (y + means) / (2 * fitted) - root
    direction = weight * fitted
    bias = row_dot(weight * excess, direction).astype(float) ** 2
    variance = (
        row_energy(weight * (root - fitted)).astype(float) * row_energy(direction) / y.shape[1]
    )
    share = bias / (bias + variance + np.finfo(float).tiny)
    return root + share.astype(y.dtype)[:, None] * excess


def _rounding_variance(fields: Array) -> float:
    """Return the mean squared gap below which all fits are alike."""
    return float(200 * np.finfo(fields.dtype).eps) ** 2


def _left_over(amplitude: Array, shape: Array | None) -> Array:
    """Return the energy that the best multiple of ``shape``, or of a constant, leaves of a row."""
    if shape is None:
        return row_energy(amplitude - amplitude.mean(axis=1, keepdims=True))
    size = (amplitude * shape).sum(axis=1) / ((shape * shape).sum(axis=-1) + 1e-30)
    return row_energy(amplitude - size[:, None] * shape)


def _stand_out(y: Array, power: Array, multiple: float, scales: Array | None) -> Array:
    """Mask the rows whose error in intensity is this many times the 90th percentile."""
    errors = abs(y - power) / np.sqrt(power + 1)  # between shot noise and detector noise
    limit = multiple * percentile(errors, 1 - _MOST_OUTLIERS - 1 / errors.shape[1], scales)
    return errors > np.maximum(limit, _GROSS_AMPLITUDE**2 / 2)


def _suspects(y: Array, fields: Array, scales: Array | None) -> Array | None:
    """Mask the few rows whose amplitude error is far above the others', or return None."""
    modulus = abs(fields)
    gaps = abs(amplitude_of(y) - modulus)
    if gaps.max() <= _GROSS_AMPLITUDE:
        return None
    typical = percentile(gaps, 1 - _MOST_OUTLIERS - 1 / gaps.shape[1], scales)
    # Where light is concentrated, the brightest rows hold the signal, and the model's own errors.
    gaps /= np.maximum(np.minimum(modulus * modulus, y) / 4, 1)
    gross = gaps > np.maximum(_SUSPECT_MULTIPLE * typical, _GROSS_AMPLITUDE)
    if not gross.any():
        return None
    # Rows in which y and the field are both 0 fit at any scale, and so vouch for nothing.
    lit = np.count_nonzero((y != 0) | (modulus > 1e-3 * _GROSS_AMPLITUDE), axis=1)
    gross &= (gross.sum(axis=1) <= _MOST_OUTLIERS * lit + 2)[:, None]
    return gross if gross.any() else None
