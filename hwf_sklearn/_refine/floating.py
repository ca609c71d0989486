"""Refit a finished answer without what its finish assumed: no offset, and uncorrelated columns."""

import numpy as np

from .._design.properties import Properties
from .._detector import Measurements
from .._problem import STEPWISE, Candidate, Estimates, signals_of
from .._score import rescored
from .._stepwise.beam import MOST_COLUMNS
from .._stepwise.floating import Selected, floating_selection
from .offset import may_have_offset

WIDTH = 4  # of the beam of a refit
_ASTRAY = 2.0  # times the risk: a refit of many dependent columns can end far from where it began
_MANY = 16  # columns. More may take longer to remove than a new search takes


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
        goal = (
            known and known.ambiguity and Selected(signals_of(design, [known])[0], known.ambiguity)
        )
        signal, ambiguity = floating_selection(design, measurements, start, width, size, goal)
        if design.positive:
            own = signal[None] * np.sign(signal[: design.n_features].sum())
            signal = design.from_coef(np.maximum(design.to_coef(own), 0), design.to_offsets(own))[0]
        signals = signal[None].astype(design.signal_dtype)
        new = rescored(
            design, measurements, Estimates(signals, design.forward(signals)), [candidate]
        )[0]
        if not new.offset or may_have_offset(design, new.score):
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
    if score.exact and not design.matrix.stored:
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
