"""Refit sparse candidates by floating selection, which heeds groups and correlated columns."""

import numpy as np

from ..._data.design.design import Design
from ..._data.design.groups import MOST_GROUPS
from ..._data.design.rounding import rounding_level
from ..._data.design.setup import Setup
from ..._stepwise.prices import support_nats
from ..._utils import Array, phase, real_view
from ..criterion import rescored
from ..law.detector import Measurements
from ..records.candidate import Candidate, Estimates, signals_of
from ..refine.newton import fit_on_support
from ..refine.offset import designs_to_try, may_have_offset
from .column_moves import few_concentrated
from .floating import Selected, floating_selection
from .ties import ambiguity_of

#: The width of the beam of a refit.
REFIT_WIDTH = 4
# A refit of many dependent columns can go astray. It is dropped if it multiplies the risk by this.
_ASTRAY = 2.0
# More columns than this may take longer to remove than forward selection takes from the start.
_MANY = 16


def stepwise_refit(
    setup: Setup,
    measurements: Measurements,
    candidates: list[Candidate],
    width: int = REFIT_WIDTH,
    size: int | None = None,
    known: list[Candidate] | None = None,
) -> list[Candidate]:
    """Return the best candidates near these on one support, one for each target.

    ``known`` are candidates that have been through it already.
    """
    found = candidates
    for design in designs_to_try(setup):
        starts = signals_of(design, candidates)
        if not (starts.any() and np.isfinite(abs(starts).sum())):
            return candidates
        goals = None if known is None else signals_of(design, known)
        selected = floating_selection(
            design, measurements, starts, width, size, goals, is_tall=setup.is_tall
        )
        if selected is None:
            assert known is not None
            return [
                new._replace(origin=old.origin) for new, old in zip(known, candidates, strict=True)
            ]
        found = _candidates(setup, design, measurements, selected, candidates)
        if any(not new.offset or may_have_offset(design, new.score) for new in found):
            break
    old, new = candidates[0].score, found[0].score
    went_astray = not new.is_exact and new.criteria.risk > _ASTRAY * old.criteria.risk
    if went_astray and size is None and not setup.is_structured:
        return [candidates[0]._replace(score=old._replace(is_exact=False))]
    return found


def _candidates(
    setup: Setup,
    design: Design,
    measurements: Measurements,
    selected: Selected,
    starts: list[Candidate],
) -> list[Candidate]:
    """Return the result of a selection, scored. The targets share the nats of their support."""
    signals = selected.signals.astype(design.signal_dtype)
    groups = design.groups
    signals *= abs(signals) > 2 * rounding_level(design)
    fits = _positive_fits(design, measurements, signals) if design.positive else None
    fits = fits or Estimates(signals=signals, fields=design.forward(signals))
    support = None
    if setup.is_structured:
        support = groups.completed(groups.columns_of(selected.support))
        named = np.count_nonzero(groups.selected(support)) - len(groups.forced)
        named += np.count_nonzero(signals[:, design.n_features :].any(axis=0))
        fits = fits._replace(
            support_nats=support_nats(design, np.full(len(starts), named)) / len(starts)
        )
    found = rescored(design, measurements, fits, starts)
    joint_gain = None
    if len(found) > 1:  # A target without a valid score must not make the sum infinite.
        joint_gain = sum(max(new.score.criteria.gain, -1e9) for new in found)
    for target, new in enumerate(found):
        ambiguity = ambiguity_of(setup, selected.ties, target)
        # An exact fit that others match proves nothing, and a sparser one may yet be found.
        score = new.score._replace(is_exact=new.score.is_exact and not ambiguity.distance)
        found[target] = new._replace(
            score=score, ambiguity=ambiguity, support=support, joint_gain=joint_gain
        )
    return found


def _positive_fits(design: Design, measurements: Measurements, signals: Array) -> Estimates:
    """Return the signals at their positive sign, and refitted if they have negative entries."""
    signals = signals * np.sign(signals[:, : design.n_features].sum(axis=1, keepdims=True))
    coef = design.to_coef(signals)
    signals = design.from_coef(np.maximum(coef, 0), design.to_offsets(signals))
    if (coef < 0).any():
        return fit_on_support(design, measurements, signals, signals != 0)
    return Estimates(signals=signals, fields=design.forward(signals))


def can_select(setup: Setup, candidates: list[Candidate]) -> bool:
    """Whether floating selection is affordable. Larger groups are first cut to what it can hold."""
    design, groups = setup.design, setup.design.groups
    n_forced = 0
    if len(groups.forced):
        n_forced = int(np.count_nonzero(groups.forced_columns(design.n_features)))
    if not setup.suits_stepwise or n_forced > MOST_GROUPS:
        return False
    is_cut = groups.labels is not None or len(candidates) > 1
    return is_cut or candidates[0].size <= MOST_GROUPS + n_forced


def reselected_where_needed(
    setup: Setup, measurements: Measurements, candidates: list[Candidate], solved: bool
) -> list[Candidate]:
    """Return the candidates, after floating selection for each that needs it."""
    candidates = candidates.copy()
    for row, candidate in enumerate(candidates):
        if _needs_stepwise(setup, candidate, solved):
            (new,) = stepwise_refit(setup, measurements[[row]], [candidate])
            completed = setup.design.groups.completed
            if not np.array_equal(completed(new.coef != 0), completed(candidate.coef != 0)):
                new = new._replace(origin=new.origin._replace(is_stepwise=True))
            elif candidate.score.is_exact and new.score.is_exact and not setup.is_structured:
                new = candidate
            candidates[row] = new
    return candidates


def _needs_stepwise(setup: Setup, candidate: Candidate, solved: bool) -> bool:
    """Whether a candidate explains y, but has ignored groups or the likeness of its columns.

    The offset counts as such a column. Targets that share a support are refitted together later.
    """
    score, design = candidate.score, setup.design
    if setup.shared_support or not (score.explains and can_select(setup, [candidate])):
        return False
    if setup.is_structured:
        return True
    if score.is_exact and not design.matrix.stored:
        return False
    rough = not score.is_exact and (candidate.size > _MANY or not score.is_plausible)
    if solved and rough and setup.statistics.is_correlated:  # Forward selection is still to come.
        return False
    uncentred = not score.is_exact and bool(setup.fit_offset) and setup.centred is not design
    if uncentred or candidate.offset != 0:
        return True
    signal = signals_of(design, [candidate])[0]
    if setup.statistics.is_correlated_at(signal):
        return True
    # Either sign of a column that acts on few rows is a local minimum.
    return not score.is_exact and bool(
        few_concentrated(design.columns(np.flatnonzero(signal))).any()
    )


def on_same_columns(
    design: Design, measurements: Measurements, starts: list[Candidate]
) -> list[Candidate]:
    """Return the best fit on each start's own columns, from the signs or phases of its field."""
    signals = signals_of(design, starts)
    fields = design.forward(signals)
    goals = measurements.law.amplitudes(fields) * phase(fields)
    for signal, goal in zip(signals, goals, strict=True):
        index = np.flatnonzero(signal)
        columns = design.columns(index)
        if design.entry_dof == 1:
            columns = real_view(columns)
            goal = real_view(goal)
        signal[index] = np.linalg.lstsq(columns.T, goal, rcond=None)[0]
    fits = fit_on_support(design, measurements, signals, signals != 0)
    return rescored(design, measurements, fits, starts)
