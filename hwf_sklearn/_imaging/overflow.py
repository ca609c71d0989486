"""Test whether a compact object reaches beyond its box, by a brief fit in a larger one."""

from collections.abc import Callable
from dataclasses import replace
from typing import SupportsIndex

import numpy as np
from scipy import fft, ndimage

from .._data.design.setup import Setup
from .._data.inputs.validation import RawMeasurements
from .._squares.methods.base import Limits
from .._squares.multistart.agreement import agreement_of
from .._squares.multistart.loop import Multistart
from .._squares.multistart.search import Search
from .._squares.multistart.stages import Target
from .._squares.plans.base import Plan
from .._squares.records.candidate import Candidate
from .._squares.units.model import MeasurementModel
from .._squares.units.models import MeasurementModels
from .._utils import Array, abs2
from ..sensing._fourier import FourierMatrix

# The larger box is this many times as wide.
_WIDER = 3
# Its object must lower the risk below this share.
_MUCH_BETTER = 0.5
# It must also have this share of its energy outside the given box.
_BEYOND = 1e-3


def is_better_in_larger_box(
    make_plan: Callable[[Setup, Limits], Plan],
    model: MeasurementModel,
    y: RawMeasurements,
    candidate: Candidate,
    seed: SupportsIndex,
) -> bool:
    """Whether the one target of y is fitted much better by an object that the box cannot hold.

    A wrong object also fits better in more room, so two starts must agree on it.
    """
    matrix, shape = model.matrix, model.settings.signal_shape
    if not (isinstance(matrix, FourierMatrix) and shape == matrix.data.signal_shape):
        return False
    box = model.setup.design.active.reshape(shape)
    larger = np.minimum(_WIDER * np.array(shape), matrix.data.detector_shape)
    if larger.prod() == box.sum() or not _is_cramped(model, candidate):
        return False
    margins = [(extra // 2, extra - extra // 2) for extra in (larger - shape).tolist()]
    guess = np.pad(candidate.coef.reshape(shape), margins)

    def lies_beyond(other: Candidate) -> bool:
        better = (
            other.score.is_plausible
            and other.score.criteria.risk < _MUCH_BETTER * candidate.score.criteria.risk
        )
        return better and not _fits_within(abs2(other.coef).reshape(guess.shape), box)

    matrix = FourierMatrix(matrix.data._with_box(guess.shape))
    settings = replace(model.settings, signal_shape=guess.shape, support=None)
    model = MeasurementModels(matrix, y, settings).make(0)
    search = Search(plans=[make_plan(model.setup, Limits())])
    target = Target(index=0, coef_init=guess.ravel())
    loop = Multistart(search, model, y, seed)
    loop.run([target], loop.schedule.initial_stages)
    if not target.ranking or (candidate.score.is_plausible and not lies_beyond(target.ranking[0])):
        return False
    loop.run([target], loop.schedule.all_stages)
    best, *others = target.ranking
    agreed = best.score.is_exact or agreement_of(model.setup, best, others).n_confirming > 0
    return agreed and lies_beyond(best)


def _is_cramped(model: MeasurementModel, candidate: Candidate) -> bool:
    """Whether a candidate is not plausible, or touches the edge of its box."""
    score = candidate.score
    design = model.setup.design
    shape = model.settings.signal_shape
    if score.is_exact or not candidate.is_dense:
        return False
    outside = np.pad(~design.active.reshape(shape), 1, constant_values=True)
    edge = ndimage.binary_dilation(outside)[(slice(1, -1),) * len(shape)]
    return not score.is_plausible or bool(candidate.coef[edge.ravel()].any())


def _fits_within(power: Array, box: Array) -> bool:
    """Whether some shift of a picture, or of its mirror image, lies within a mask."""
    spectra = fft.fftn(power) * [fft.fftn(mask, power.shape) for mask in (box, np.flip(box))]
    held = fft.ifftn(spectra, axes=range(1, spectra.ndim)).real.max()
    return bool(held > (1 - _BEYOND) * power.sum())
