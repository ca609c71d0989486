"""Make the measurement models of a fit: condition X for each set of targets with one mask."""

from dataclasses import replace

import numpy as np

from ..._data.design.conditioning import balance, count_sampled_rows, keep_rows, normalise, weigh
from ..._data.design.design import Design, most_entries
from ..._data.design.duplicates import without_duplicates
from ..._data.design.matrix import Matrix
from ..._data.design.setup import Setup
from ..._data.design.shifted import with_narrow_columns_shifted
from ..._data.inputs.settings import Settings
from ..._data.inputs.validation import RawMeasurements
from ..._data.inputs.weights import amplitude_weights, typical_large
from ..._utils import Array, lazy
from ...sensing._fourier import FourierMatrix, HalfSpectrum
from ..law.detector import Weights
from .model import MeasurementModel, PlainRows
from .values import folded, intensities


class MeasurementModels:
    """The measurement model of each set of targets, which is made when it is needed."""

    def __init__(self, matrix: Matrix, y: RawMeasurements, settings: Settings) -> None:
        self.matrix = matrix
        self.y = y
        self.settings = settings
        self.targets = _sets_with_one_mask(y.measured, len(y.values))

    @lazy
    def _whole(self) -> Design:
        """The normalised X on all of its rows."""
        matrix, settings = self.matrix, self.settings
        if settings.searches_ranks and count_sampled_rows(matrix.shape) is not None:
            matrix = matrix.without_copy()  # Solvers see only a sample of its rows.
        symmetric = settings.real and settings.fit_offset is not True
        if symmetric and settings.refine and isinstance(matrix, FourierMatrix):
            matrix = HalfSpectrum(matrix.data)
        if settings.shifts_columns and settings.fit_offset:
            matrix = with_narrow_columns_shifted(matrix)
        return replace(
            normalise(matrix),
            real=settings.real or matrix.real_only,
            positive=settings.positive,
            support=settings.support,
            groups=settings.groups,
        )

    def make(self, number: int) -> MeasurementModel:
        """Return the model of the set of targets with this number."""
        design = self._whole
        targets = self.targets[number]
        settings = self.settings
        y = self.y.of(targets[:1])
        if isinstance(design.matrix, HalfSpectrum):
            y = folded(design.matrix, y)
        if y.measured is not None:
            design = keep_rows(design, y.measured[0])
        design = _without_wide_groups(design)
        if settings.refine:
            design = without_duplicates(design)
        unbalanced = design
        if settings.refine:
            design = balance(design)
        offset = settings.fit_offset
        if offset == "auto" and isinstance(self.matrix, FourierMatrix):
            offset = False  # A constant spectrum is one entry of the signal.
        shared = settings.shared_support and len(targets) > 1
        is_tall = settings.searches_ranks and count_sampled_rows(unbalanced.shape) is not None
        setup = Setup(
            design=design,
            signal_shape=settings.signal_shape,
            n_targets=len(targets),
            fit_offset=offset,
            shared_support=shared,
            is_tall=is_tall,
        )
        model = MeasurementModel(
            targets=targets, setup=setup, matrix=self.matrix, settings=settings
        )
        if not setup.design.n_active:
            return model
        if settings.searches_ranks:
            model = replace(model, plain=_plain_rows(model, unbalanced, y.weights))
        return model if y.weights is None else _weighted(model, y)


def _plain_rows(model: MeasurementModel, design: Design, weights: Array | None) -> PlainRows:
    """Return the rows of a design that is not balanced. A field has an offset, unless none may."""
    setup = replace(model.setup, design=design, fit_offset=bool(model.settings.fit_offset))
    if weights is None:
        return PlainRows(setup=setup, weights=np.ones(design.shape[0]))
    weights = design.in_rows(weights)
    return PlainRows(setup=setup, weights=weights / weights.mean())


def _weighted(model: MeasurementModel, y: RawMeasurements) -> MeasurementModel:
    """Return the model with its rows scaled by their weights. y is that of the first target."""
    assert y.weights is not None
    plain, settings = model.setup, model.settings
    weights = plain.design.in_rows(y.weights)
    if not np.ptp(weights):
        return model
    if settings.refine:
        first = plain.design.in_rows(intensities(y.values, settings.is_amplitude)[0][0])
        importance = amplitude_weights(weights, first)
        scales = np.minimum(importance, typical_large(importance))
    else:
        importance = scales = weights ** (2 / settings.loss_degree)
    importance = importance / importance.mean()
    scales = scales / scales.mean()
    setup = replace(plain, design=weigh(plain.design, scales), unweighted=plain.design)
    row_weights = Weights(
        given=weights.astype(np.float32),
        importance=importance.astype(np.float32),
        scales=scales.astype(np.float32),
    )
    return replace(model, setup=setup, weights=row_weights)


def _without_wide_groups(design: Design) -> Design:
    """Return the design without the free groups that no support could hold, unless all are so."""
    groups = design.groups
    if groups.labels is None:
        return design
    is_wide = groups.sums(design.active) > most_entries(design)
    is_wide[groups.forced] = False
    gain = design.column_gain * ~groups.columns_of(is_wide)
    return replace(design, column_gain=gain) if is_wide.any() and gain.any() else design


def _sets_with_one_mask(measured: Array | None, count: int) -> list[Array]:
    """Return the sets of targets that were measured on the same rows."""
    if measured is None:
        return [np.arange(count)]
    groups: dict[bytes, list[int]] = {}
    for target, rows in enumerate(measured):
        groups.setdefault(np.packbits(rows).tobytes(), []).append(target)
    return [np.array(targets) for targets in groups.values()]
