"""Refit a sparse candidate by floating selection, which does not assume orthogonal columns."""

import numpy as np

from .._design.properties import Properties
from .._detector import Measurements
from .._problem import STEPWISE, Candidate, Estimates, signals_of
from .._score import rescored
from .._stepwise.beam import MOST_COLUMNS
from .._stepwise.floating import Selected, floating_selection
from .offset import designs_to_try, may_have_offset

#: The width of the beam of a refit.
WIDTH = 4
# A refit of many dependent columns can go astray. It is dropped if it multiplies the risk by this.
_ASTRAY = 2.0
# More columns than this may take longer to remove than forward selection takes from the start.
_MANY = 16


def stepwise_refit(
    properties: Properties,
    measurements: Measurements,
    candidate: Candidate,
    width: int = WIDTH,
    size: int | None = None,
    known: Candidate | None = None,
) -> Candidate:
    """Return the best candidate near this one by floating selection, for the one target.

    ``known`` is a candidate that has been through it already.
    """
    for design in designs_to_try(properties):
        start, goal = signals_of(design, [candidate])[0], None
        if known is not None and known.ambiguity is not None:
            goal = Selected(signals_of(design, [known])[0], known.ambiguity)
        signal, ambiguity = floating_selection(design, measurements, start, width, size, goal)
        if design.positive:
            own = signal[None] * np.sign(signal[: design.n_features].sum())
            signal = design.from_coef(np.maximum(design.to_coef(own), 0), design.to_offsets(own))[0]
        signals = signal[None].astype(design.signal_dtype)
        fits = Estimates(signals, design.forward(signals))
        (new,) = rescored(design, measurements, fits, [candidate])
        if not new.offset or may_have_offset(design, new.score):
            break
    if size is None and not new.score.exact and new.score.risk > _ASTRAY * candidate.score.risk:
        return candidate._replace(score=candidate.score._replace(exact=False))
    # An exact fit that others match proves nothing, and a sparser one may yet be found.
    score = new.score._replace(exact=new.score.exact and not ambiguity.distance)
    return new._replace(score=score, ambiguity=ambiguity, support=None)


def where_correlated(
    properties: Properties, measurements: Measurements, candidates: list[Candidate], solved: bool
) -> list[Candidate]:
    """Run floating selection on each candidate that needs it. New columns are to its credit."""
    candidates = candidates.copy()
    for row, candidate in enumerate(candidates):
        if _needs_stepwise(properties, candidate, solved):
            new = stepwise_refit(properties, measurements[[row]], candidate)
            if not np.array_equal(new.coef != 0, candidate.coef != 0):
                candidates[row] = new._replace(solver=STEPWISE)
            elif not (candidate.score.exact and new.score.exact):
                candidates[row] = new
    return candidates


def _needs_stepwise(properties: Properties, candidate: Candidate, solved: bool) -> bool:
    """Whether a candidate explains y on columns that others resemble, the offset's among them."""
    score, design = candidate.score, properties.design
    if not (score.explains and candidate.size <= MOST_COLUMNS and properties.suits_stepwise):
        return False
    if score.exact and not design.matrix.stored:
        return False
    rough = not score.exact and (candidate.size > _MANY or not score.plausible)
    if solved and rough and properties.correlated:  # Forward selection is still to come.
        return False
    uncentred = not score.exact and bool(properties.fit_offset) and properties.centred is not design
    return (
        uncentred
        or candidate.offset != 0
        or properties.is_correlated(signals_of(design, [candidate])[0])
    )
