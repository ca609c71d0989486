"""Fit a constant in the field, where a fit without one shows it and it improves the fit."""

import math

import numpy as np

from ..._data.design.design import Design
from ..._data.design.groups import MOST_GROUPS
from ..._data.design.setup import Setup
from ..._data.shape import MEAN_AMPLITUDE_SQUARED
from ..._stepwise.prices import LEAST_NATS
from ..._utils import Array, abs2, blocks, diagonal, row_energy, sampled
from ..comparison import fits_as_well, merit
from ..criterion import rescored
from ..law.detector import Measurements
from ..records.candidate import Candidate, signals_of
from ..records.score import Score
from .newton import Refinement, fit_on_support

# Signals are regressed in blocks of this many entries, since each needs several fields.
_REGRESSED_ENTRIES = 2**14
# An offset is significant from this chi-squared on.
_OFFSET_CHI_SQUARED = 16.0
# This relative ridge keeps a regression on dependent terms solvable.
_REGRESSION_RIDGE = 1e-12


def designs_to_try(setup: Setup) -> list[Design]:
    """Return the designs that the field may have: with an offset, and then without."""
    design = setup.design
    if setup.fit_offset is True:
        return [design.with_offset]
    return [design.with_offset, design] if setup.fit_offset else [design]


def with_offsets(
    setup: Setup,
    refinement: Refinement,
    measurements: Measurements,
    candidates: list[Candidate],
    starts: Array,
) -> list[Candidate]:
    """Return each candidate, or its refined start with an offset where that is better."""
    design = setup.design.with_offset
    fits = refinement(design, measurements, starts.astype(design.signal_dtype))
    pairs = zip(rescored(design, measurements, fits, candidates), candidates, strict=True)
    return [new if _earns_offset(setup, new, old) else old for new, old in pairs]


def where_offset_shows(
    setup: Setup,
    refinement: Refinement,
    measurements: Measurements,
    candidates: list[Candidate],
    guesses: Array | None,
) -> list[Candidate]:
    """Return the candidates, each with an offset if its guess or its own field shows one."""
    rows = np.flatnonzero([not (fit.score.is_exact or fit.offset) for fit in candidates])
    if len(rows) == 0:
        return candidates
    signals = signals_of(setup.design, candidates) if guesses is None else guesses
    starts, shown = _offset_starts(setup.design, measurements[rows], signals[rows])
    candidates = candidates.copy()
    rows = rows[shown]
    if len(rows):
        due = [candidates[row] for row in rows]
        tried = with_offsets(setup, refinement, measurements[rows], due, starts[shown])
        for row, candidate in zip(rows, tried, strict=True):
            candidates[row] = candidate
    return candidates


def _offset_starts(
    design: Design, measurements: Measurements, signals: Array
) -> tuple[Array, Array]:
    """Return signals of ``design.with_offset``, and mask those whose offset is significant.

    With a field z and an offset b, ``|s z + b|^2 = s^2 |z|^2 + 2 s Re(conj(b) z) + |b|^2``. So a
    linear regression of y on ``|z|^2``, z and a constant gives the offset and the scale.
    """
    parts = blocks(len(signals), design.max_length, _REGRESSED_ENTRIES)
    found = [_regressed(design, measurements.y[part], signals[part]) for part in parts]
    scale, offsets, significant = map(np.concatenate, zip(*found, strict=True))
    coef = design.to_coef(signals) * scale[:, None]
    return design.with_offset.from_coef(coef, offsets), significant


def _regressed(design: Design, y: Array, signals: Array) -> tuple[Array, Array, Array]:
    """Return each signal's scale and offset, and whether the offset is significant."""
    fields = sampled(design.forward(signals)).astype(np.result_type(design.dtype, float))
    y = sampled(y)
    gain = 1.0 if design.row_gain is None else sampled(design.row_gain)
    parts = [fields.real, fields.imag][: design.field_dof]
    terms = np.stack([abs2(fields), gain**2 + 0 * y, *(2 * gain * part for part in parts)], axis=1)
    weights = 1 / np.sqrt(1 + np.maximum(abs(y), terms[:, 0]))  # so that no outlier decides
    terms = terms * weights[:, None]
    y = y * weights
    (_, without), (values, left) = (_regression(some, y) for some in (terms[:, :2], terms))
    scale = np.sqrt(np.maximum(values[:, 0], 1e-12))
    offsets = values[:, 2:] @ np.array([1, 1j][: design.field_dof]) / scale
    significant = (without - left) * y.shape[1] > _OFFSET_CHI_SQUARED * left
    return scale, offsets, significant & (values[:, 0] > 0)


def _regression(terms: Array, y: Array) -> tuple[Array, Array]:
    """Return the least-squares coefficients of each row of y, and the energy that they leave."""
    gram = np.nan_to_num(terms @ terms.transpose(0, 2, 1))
    diagonal(gram)[:] += _REGRESSION_RIDGE * diagonal(gram) + 1e-100
    values = np.linalg.solve(gram, terms @ y[:, :, None])[:, :, 0]
    return values, row_energy(y - (values[:, None] @ terms)[:, 0])


def _earns_offset(setup: Setup, new: Candidate, old: Candidate) -> bool:
    """Whether the fit with an offset is better, and X cannot give that constant as cheaply."""
    if not (new.offset and new.coef.any() and may_have_offset(setup.design, new.score)):
        return False
    dense = new.is_dense and (not new.prior.selects_entries or new.size > MOST_GROUPS)
    if dense:  # Any further unknown takes up some of the misfit of the model, so a tie is no gain.
        better = not fits_as_well(old.score.misfit, new.score.misfit)
    else:
        better = merit(new) > merit(old)
    # A dense fit has all columns for free, and an instrument's background is part of its signal.
    is_free = setup.fit_offset == "auto" and (dense or setup.design.matrix.instrument)
    return better and not (is_free and setup.spans_constant)


def may_have_offset(design: Design, score: Score) -> bool:
    """Whether a fit explains y, or at least describes it better than a normal field does.

    A constant is nearer to any amplitudes than a failed fit is, which is no reason to keep it.
    """
    flatness = (1 - MEAN_AMPLITUDE_SQUARED[design.field_dof]) / score.misfit.total_variance
    return (
        score.explains
        or score.criteria.gain + score.misfit.residual_dof / 2 * math.log(flatness) > LEAST_NATS
    )


def always_with_offset(
    design: Design, measurements: Measurements, candidates: list[Candidate]
) -> list[Candidate]:
    """Return the candidates, with an offset fitted beside the entries of each that had none."""
    rows = [row for row, fit in enumerate(candidates) if fit.coef.any() and not fit.offset]
    if not rows:
        return candidates
    due = [candidates[row] for row in rows]
    candidates = candidates.copy()
    widened = design.with_offset
    signals = signals_of(widened, due)
    support = (signals != 0) | (np.arange(widened.shape[1]) >= widened.n_features)
    fits = fit_on_support(widened, measurements[rows], signals, support)
    for row, candidate in zip(rows, rescored(widened, measurements[rows], fits, due), strict=True):
        candidates[row] = candidate
    return candidates
