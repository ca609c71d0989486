"""Refit a finished answer without what its finish assumed: no offset, and uncorrelated columns."""

import math

import numpy as np

from .._design.design import Design
from .._design.properties import Properties
from .._detector import Measurements
from .._diagnostics.agreement import fits_as_well
from .._diagnostics.ranking import merit
from .._loss import MEAN_AMPLITUDE_SQUARED
from .._monitor import out_of_time
from .._problem import Candidate, Estimates, Problem, Refinement, Score, signals_of
from .._refine.newton import refit
from .._refine.offset import offset_starts
from .._score import LEAST_NATS, score_estimates
from .._stepwise.beam import MOST_COLUMNS
from .._stepwise.floating import Refit, floating_selection
from .._utils import Array

STEPWISE = "stepwise"
WIDTH = 4  # of the beam of a refit
_ASTRAY = 2.0  # times the risk: a refit of many dependent columns can end far from where it began
_MANY = 16  # columns. More may take longer to remove than a new search takes


def rescored(
    design: Design, measurements: Measurements, fits: Estimates, candidates: list[Candidate]
) -> list[Candidate]:
    """Return the answers with these fits in place of their own. One that has diverged is zero."""
    signals = np.where(np.isfinite(fits.signals).all(axis=1, keepdims=True), fits.signals, 0)
    parts = design.to_coef(signals), design.to_offsets(signals).tolist()
    found = zip(candidates, *parts, score_estimates(design, measurements, fits), strict=True)
    return [
        one._replace(coef=coef, offset=offset, score=score) for one, coef, offset, score in found
    ]


def with_offsets(
    properties: Properties,
    finish: Refinement,
    problem: Problem,
    targets: Array,
    candidates: list[Candidate],
    starts: Array,
) -> list[Candidate]:
    """Finish ``starts``, which have an offset. Each replaces its answer if that earns its place."""
    design = properties.design.with_offset
    fits = finish(design, problem, targets, starts)
    pairs = zip(
        rescored(design, problem.measurements[targets], fits, candidates), candidates, strict=True
    )
    return [new if _earns_offset(properties, new, old) else old for new, old in pairs]


def where_offset_shows(
    properties: Properties,
    finish: Refinement,
    problem: Problem,
    targets: Array,
    candidates: list[Candidate],
    guesses: Array | None,
) -> list[Candidate]:
    """Try an offset for each inexact answer whose guess shows one, or else whose own field does."""
    rows = np.flatnonzero([not (one.score.exact or one.offset) for one in candidates])
    if len(rows) == 0 or out_of_time():
        return candidates
    signals = signals_of(properties.design, candidates) if guesses is None else guesses
    starts, shown = offset_starts(
        properties.design, problem.measurements[targets[rows]], signals[rows]
    )
    candidates, rows = candidates.copy(), rows[shown]
    if due := [candidates[row] for row in rows]:
        tried = with_offsets(properties, finish, problem, targets[rows], due, starts[shown])
        for row, candidate in zip(rows, tried, strict=True):
            candidates[row] = candidate
    return candidates


def _earns_offset(properties: Properties, new: Candidate, old: Candidate) -> bool:
    if not (new.offset and new.coef.any() and _may_have_offset(properties.design, new.score)):
        return False
    dense = new.is_dense and (new.prior != "sparse" or new.size > MOST_COLUMNS)
    if dense:  # any further unknown takes up some of a model's misfit
        better = not fits_as_well(new.score, math.log(old.score.noise / new.score.noise))
    else:
        better = merit(new) > merit(old)
    # A dense fit has all columns for free, and an instrument's background is part of its signal.
    is_free = properties.fit_offset == "auto" and (dense or properties.design.matrix.instrument)
    return better and not (is_free and properties.spans_constant)


def _may_have_offset(design: Design, score: Score) -> bool:
    """Whether a fit explains y, or at least describes it better than a normal field does.

    A constant is nearer to any amplitudes than a failed fit is, which is no reason to keep it.
    """
    flatness = (1 - MEAN_AMPLITUDE_SQUARED[design.field_dof]) / score.contrast
    return score.explains or score.mdl_gain + score.free / 2 * math.log(flatness) > LEAST_NATS


def always_with_offset(
    design: Design, measurements: Measurements, candidates: list[Candidate]
) -> list[Candidate]:
    """Fit an offset beside the entries of each answer that has none."""
    rows = [row for row, one in enumerate(candidates) if one.coef.any() and not one.offset]
    if not rows or out_of_time():
        return candidates
    due, candidates, model = (
        [candidates[row] for row in rows],
        candidates.copy(),
        design.with_offset,
    )
    signals = signals_of(model, due)
    support = (signals != 0) | (np.arange(model.shape[1]) >= model.n_features)
    fits = refit(model, measurements[rows], signals, support)
    for row, candidate in zip(rows, rescored(model, measurements[rows], fits, due), strict=True):
        candidates[row] = candidate
    return candidates


def stepwise_refit(
    properties: Properties,
    measurements: Measurements,
    candidate: Candidate,
    width: int = WIDTH,
    size: int | None = None,
    known: Candidate | None = None,
) -> Candidate:
    """Return the best answer near this one by floating selection, for the one target.

    ``known`` is an answer that has been through it already.
    """
    for design in [properties.design.with_offset] * bool(properties.fit_offset) + [
        properties.design
    ]:
        start = signals_of(design, [candidate])[0]
        goal = known and known.ambiguity and Refit(signals_of(design, [known])[0], known.ambiguity)
        signal, ambiguity = floating_selection(design, measurements, start, width, size, goal)
        if design.positive:
            own = signal[None] * np.sign(signal[: design.n_features].sum())
            signal = design.from_coef(np.maximum(design.to_coef(own), 0), design.to_offsets(own))[0]
        signals = signal[None].astype(design.signal_dtype)
        new = rescored(
            design, measurements, Estimates(signals, design.forward(signals)), [candidate]
        )[0]
        if not new.offset or _may_have_offset(design, new.score):
            break
    if size is None and not new.score.exact and new.score.risk > _ASTRAY * candidate.score.risk:
        return candidate._replace(score=candidate.score._replace(exact=False))
    # An exact fit that others match proves nothing, and a sparser one may yet be found.
    score = new.score._replace(exact=new.score.exact and not ambiguity.distance)
    return new._replace(score=score, ambiguity=ambiguity, support=None)


def where_correlated(
    properties: Properties, measurements: Measurements, candidates: list[Candidate], searching: bool
) -> list[Candidate]:
    """Give floating selection to each answer that needs it. New columns are to its credit."""
    candidates = candidates.copy()
    for row, candidate in enumerate(candidates):
        if _needs_stepwise(properties, candidate, searching):
            new = stepwise_refit(properties, measurements[[row]], candidate)
            if not np.array_equal(new.coef != 0, candidate.coef != 0):
                candidates[row] = new._replace(solver=STEPWISE)
            elif not (candidate.score.exact and new.score.exact):
                candidates[row] = new
    return candidates


def _needs_stepwise(properties: Properties, candidate: Candidate, searching: bool) -> bool:
    """Whether an answer explains y on columns that others resemble, the offset's among them."""
    score, design = candidate.score, properties.design
    if not (score.explains and candidate.size <= MOST_COLUMNS and properties.suits_stepwise):
        return False
    if out_of_time() or (score.exact and not design.matrix.stored):
        return False
    doubtful = not score.exact and (candidate.size > _MANY or not score.plausible)
    if searching and doubtful and properties.correlated:  # the stepwise search is still to come
        return False
    uncentred = not score.exact and bool(properties.fit_offset) and properties.centred is not design
    return (
        uncentred
        or candidate.offset != 0
        or properties.is_correlated(signals_of(design, [candidate])[0])
    )
