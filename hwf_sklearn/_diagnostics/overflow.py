"""Does a compact object reach beyond its box? A brief fit in a larger one tells."""

from contextlib import suppress
from dataclasses import replace
from typing import SupportsIndex

import numpy as np
from scipy import fft, ndimage

from .._inputs.scaling import MeasurementModel, MeasurementModels
from .._inputs.validation import RawMeasurements
from .._monitor import Timeout
from .._multistart.schedule import Contest
from .._priors.base import Limits
from .._priors.compact import Compact
from .._problem import Candidate, Problem
from .._utils import Array, abs2
from ..sensing._fourier import FourierMatrix
from .agreement import agreement_of

_WIDER = 3
_MUCH_BETTER = 0.5  # of the error to expect on new rows
_BEYOND = 1e-3  # the share of an object's energy that counts as being outside its box


def overflows(
    group: MeasurementModel, y: RawMeasurements, candidate: Candidate, seed: SupportsIndex
) -> bool:
    """Whether the one target of y is fitted much better by an object that the box cannot hold.

    Any tangle fits better in more room, so two starts must agree on that object.
    """
    matrix, shape = group.matrix, group.settings.signal_shape
    if not (isinstance(matrix, FourierMatrix) and shape == matrix.dims):
        return False
    box = group.properties.design.active.reshape(shape)
    larger = np.minimum(_WIDER * np.array(shape), matrix.data.detector_shape)
    if larger.prod() == box.sum() or not _is_cramped(group, candidate):
        return False
    margins = [(extra // 2, extra - extra // 2) for extra in (larger - shape).tolist()]
    guess = np.pad(candidate.coef.reshape(shape), margins)

    def is_beyond(other: Candidate) -> bool:
        better = other.score.plausible and other.score.risk < _MUCH_BETTER * candidate.score.risk
        return better and not _fits_within(abs2(other.coef).reshape(guess.shape), box)

    with suppress(Timeout):
        contest = _in_larger_box(group, y, guess, seed)
        contest.open()
        if candidate.score.plausible and not is_beyond(contest.rankings[0][0]):
            return False
        contest.settle()
        best, *others = contest.rankings[0]
        agreed = best.score.exact or agreement_of(contest.properties, best, others).n_confirming > 0
        return agreed and is_beyond(best)
    return False


def _is_cramped(group: MeasurementModel, candidate: Candidate) -> bool:
    """Whether an answer fails, or touches the edge of its box."""
    score, design, shape = candidate.score, group.properties.design, group.settings.signal_shape
    if score.exact or not candidate.is_dense:
        return False
    outside = np.pad(~design.active.reshape(shape), 1, constant_values=True)
    edge = ndimage.binary_dilation(outside)[(slice(1, -1),) * len(shape)]
    return not score.plausible or bool(candidate.coef[edge.ravel()].any())


def _in_larger_box(
    group: MeasurementModel, y: RawMeasurements, guess: Array, seed: SupportsIndex
) -> Contest:
    """Set up the compact prior's searches in the box that the guess fills."""
    matrix = FourierMatrix(group.matrix.data._with_box(guess.shape))
    settings = replace(group.settings, signal_shape=guess.shape, support=None)
    group = MeasurementModels(matrix, y, settings).make(0)
    block = group.read(y)
    problem = Problem(block.measurements, seed, block.scaled(guess.reshape(1, -1), [0]))
    return Contest([Compact(group.properties, Limits())], problem)


def _fits_within(power: Array, box: Array) -> bool:
    """Whether some shift of a picture, or of its mirror image, lies within a mask."""
    spectra = fft.fftn(power) * [fft.fftn(one, power.shape) for one in (box, np.flip(box))]
    held = fft.ifftn(spectra, axes=range(1, spectra.ndim)).real.max()
    return bool(held > (1 - _BEYOND) * power.sum())
