"""Refit a finished answer without what its finish assumed: no offset, and uncorrelated columns."""

import math

import numpy as np

from .._design.design import Design
from .._design.properties import Traits
from .._detector import Readings
from .._diagnostics.agreement import fits_as_well
from .._diagnostics.ranking import merit
from .._loss import EVENNESS
from .._monitor import out_of_time
from .._problem import Answer, Finish, Fits, Problem, Score, signals_of
from .._refine.newton import refit
from .._refine.offset import offset_starts
from .._score import LEAST_NATS, score_fits
from .._stepwise.beam import MOST_COLUMNS
from .._stepwise.floating import Refit, floating_selection
from .._utils import Array

STEPWISE = "stepwise"
WIDTH = 4  # of the beam of a refit
_ASTRAY = 2.0  # times the risk: a refit of many dependent columns can end far from where it began
_MANY = 16  # columns. More may take longer to remove than a new search takes


def rescored(design: Design, readings: Readings, fits: Fits, answers: list[Answer]) -> list[Answer]:
    """Return the answers with these fits in place of their own. One that has diverged is zero."""
    signals = np.where(np.isfinite(fits.signals).all(axis=1, keepdims=True), fits.signals, 0)
    parts = design.to_coef(signals), design.to_offsets(signals).tolist()
    found = zip(answers, *parts, score_fits(design, readings, fits), strict=True)
    return [
        one._replace(coef=coef, offset=offset, score=score) for one, coef, offset, score in found
    ]


def with_offsets(
    traits: Traits,
    finish: Finish,
    problem: Problem,
    targets: Array,
    answers: list[Answer],
    starts: Array,
) -> list[Answer]:
    """Finish ``starts``, which have an offset. Each replaces its answer if that earns its place."""
    design = traits.design.with_offset
    fits = finish(design, problem, targets, starts)
    pairs = zip(rescored(design, problem.readings[targets], fits, answers), answers, strict=True)
    return [new if _earns_offset(traits, new, old) else old for new, old in pairs]


def where_offset_shows(
    traits: Traits,
    finish: Finish,
    problem: Problem,
    targets: Array,
    answers: list[Answer],
    guesses: Array | None,
) -> list[Answer]:
    """Try an offset for each inexact answer whose guess shows one, or else whose own field does."""
    rows = np.flatnonzero([not (one.score.exact or one.offset) for one in answers])
    if len(rows) == 0 or out_of_time():
        return answers
    signals = signals_of(traits.design, answers) if guesses is None else guesses
    starts, shown = offset_starts(traits.design, problem.readings[targets[rows]], signals[rows])
    answers, rows = answers.copy(), rows[shown]
    if due := [answers[row] for row in rows]:
        tried = with_offsets(traits, finish, problem, targets[rows], due, starts[shown])
        for row, answer in zip(rows, tried, strict=True):
            answers[row] = answer
    return answers


def _earns_offset(traits: Traits, new: Answer, old: Answer) -> bool:
    if not (new.offset and new.coef.any() and _may_have_offset(traits.design, new.score)):
        return False
    dense = new.is_filled and (new.prior != "sparse" or new.size > MOST_COLUMNS)
    if dense:  # any further unknown takes up some of a model's misfit
        better = not fits_as_well(new.score, math.log(old.score.noise / new.score.noise))
    else:
        better = merit(new) > merit(old)
    # A dense fit has all columns for free, and an instrument's background is part of its signal.
    is_free = traits.fit_offset == "auto" and (dense or traits.design.matrix.instrument)
    return better and not (is_free and traits.spans_constant)


def _may_have_offset(design: Design, score: Score) -> bool:
    """Whether a fit explains y, or at least describes it better than a normal field does.

    A constant is nearer to any amplitudes than a failed fit is, which is no reason to keep it.
    """
    flatness = (1 - EVENNESS[design.field_dof]) / score.contrast
    return score.explains or score.evidence + score.free / 2 * math.log(flatness) > LEAST_NATS


def always_with_offset(design: Design, readings: Readings, answers: list[Answer]) -> list[Answer]:
    """Fit an offset beside the entries of each answer that has none."""
    rows = [row for row, one in enumerate(answers) if one.coef.any() and not one.offset]
    if not rows or out_of_time():
        return answers
    due, answers, model = [answers[row] for row in rows], answers.copy(), design.with_offset
    signals = signals_of(model, due)
    support = (signals != 0) | (np.arange(model.shape[1]) >= model.n_features)
    fits = refit(model, readings[rows], signals, support)
    for row, answer in zip(rows, rescored(model, readings[rows], fits, due), strict=True):
        answers[row] = answer
    return answers


def stepwise_refit(
    traits: Traits,
    readings: Readings,
    answer: Answer,
    width: int = WIDTH,
    size: int | None = None,
    known: Answer | None = None,
) -> Answer:
    """Return the best answer near this one by floating selection, for the one target.

    ``known`` is an answer that has been through it already.
    """
    for design in [traits.design.with_offset] * bool(traits.fit_offset) + [traits.design]:
        start = signals_of(design, [answer])[0]
        goal = known and known.alike and Refit(signals_of(design, [known])[0], known.alike)
        signal, alike = floating_selection(design, readings, start, width, size, goal)
        if design.positive:
            own = signal[None] * np.sign(signal[: design.n_features].sum())
            signal = design.from_coef(np.maximum(design.to_coef(own), 0), design.to_offsets(own))[0]
        signals = signal[None].astype(design.signal_dtype)
        new = rescored(design, readings, Fits(signals, design.forward(signals)), [answer])[0]
        if not new.offset or _may_have_offset(design, new.score):
            break
    if size is None and not new.score.exact and new.score.risk > _ASTRAY * answer.score.risk:
        return answer._replace(score=answer.score._replace(exact=False))
    # An exact fit that others match proves nothing, and a sparser one may yet be found.
    score = new.score._replace(exact=new.score.exact and not alike.distance)
    return new._replace(score=score, alike=alike, support=None)


def where_correlated(
    traits: Traits, readings: Readings, answers: list[Answer], searching: bool
) -> list[Answer]:
    """Give floating selection to each answer that needs it. New columns are to its credit."""
    answers = answers.copy()
    for row, answer in enumerate(answers):
        if _needs_stepwise(traits, answer, searching):
            new = stepwise_refit(traits, readings[[row]], answer)
            if not np.array_equal(new.coef != 0, answer.coef != 0):
                answers[row] = new._replace(solver=STEPWISE)
            elif not (answer.score.exact and new.score.exact):
                answers[row] = new
    return answers


def _needs_stepwise(traits: Traits, answer: Answer, searching: bool) -> bool:
    """Whether an answer explains y on columns that others resemble, the offset's among them."""
    score, design = answer.score, traits.design
    if not (score.explains and answer.size <= MOST_COLUMNS and traits.suits_stepwise):
        return False
    if out_of_time() or (score.exact and not design.matrix.stored):
        return False
    doubtful = not score.exact and (answer.size > _MANY or not score.plausible)
    if searching and doubtful and traits.correlated:  # the stepwise search is still to come
        return False
    uncentred = not score.exact and bool(traits.fit_offset) and traits.centred is not design
    return uncentred or answer.offset != 0 or traits.is_correlated(signals_of(design, [answer])[0])
