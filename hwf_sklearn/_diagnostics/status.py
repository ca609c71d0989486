"""Decide whether each target's estimate is converged, and estimate its error."""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._design.distances import FAR
from .._design.setup import Setup
from .._law.detector import Measurements
from .._law.spline import Link
from .._multistart.agreement import UNCHECKED, Agreement, agreement_of
from .._records.candidate import Ambiguity, Candidate, Ranking, from_same_start, signals_of
from .._records.prior import Prior
from .._utils import Array
from .error import LocalError, counts_by_spread, dark_level_error, local_errors

# A bound on the entries has cut real ones if it multiplies the risk by more than this.
_CUT_GROWTH = 1.5**2


class Failure(Enum):
    """Why an estimate is not converged. ``explanation.py`` words each cause for the user."""

    NO_SIGNAL = auto()
    UNEXPLAINED = auto()
    UNCONFIRMED = auto()
    DISAGREEMENT = auto()
    AMBIGUOUS = auto()
    COLLINEAR = auto()
    NOISE = auto()
    MISFIT = auto()
    SEVERAL_FIELDS = auto()
    BOUND = auto()
    BOX = auto()
    ONE_MASK = auto()
    ONE_AXIS = auto()
    DARK = auto()
    SYMMETRY = auto()
    PARTS = auto()
    UNLIT = auto()
    TIME = auto()


class Diagnosis(NamedTuple):
    """The estimated relative error of an estimate, and its failure unless it is converged."""

    error: float = math.inf
    failure: Failure | None = Failure.UNEXPLAINED


class Result(NamedTuple):
    """What is reported of one target."""

    #: The final estimate. Its coefficients and its offset are in the user's units.
    candidate: Candidate
    intercept: float = 0.0
    residual: float = 1.0
    diagnosis: Diagnosis = Diagnosis(failure=Failure.TIME)
    #: The priors whose solvers have run.
    solved_under: frozenset[Prior] = frozenset()
    #: The link in the user's units, unless the named law is kept.
    link: Link | None = None
    #: Where no signal was found, the best estimate under the named law.
    attempt: Candidate | None = None


def diagnose(
    setup: Setup,
    measurements: Measurements,
    candidates: list[Candidate],
    rankings: list[Ranking],
) -> list[Diagnosis]:
    """Judge the final estimate of each target, which need not be its best candidate."""
    diagnoses, due = [Diagnosis()] * len(candidates), {}
    for row, (candidate, ranking) in enumerate(zip(candidates, rankings, strict=True)):
        if candidate.score.is_exact:
            found = _ruled_out(setup, candidate, ranking, UNCHECKED)
            diagnoses[row] = found or _weighed(setup, candidate, ranking, UNCHECKED, None)
        else:
            stands = agreement_of(setup, candidate, ranking)
            if found := _ruled_out(setup, candidate, ranking, stands):
                diagnoses[row] = found
            else:
                due[row] = stands
    if due:
        errors = local_errors(
            setup.design, measurements[list(due)], [candidates[row] for row in due]
        )
        for (row, stands), error in zip(due.items(), errors, strict=True):
            diagnoses[row] = _weighed(setup, candidates[row], rankings[row], stands, error)
    trusted = [row for row, diagnosis in enumerate(diagnoses) if not diagnosis.failure]
    for row in trusted if measurements.fit_intercept and not setup.is_stable else ():
        if not candidates[row].prior.has_denoiser:
            own = dark_level_error(setup.design, measurements[[row]], candidates[row])
            total = math.hypot(diagnoses[row].error, own)
            diagnoses[row] = Diagnosis(error=total, failure=None if total < FAR else Failure.DARK)
    return diagnoses


def provisional_diagnosis(setup: Setup, candidate: Candidate) -> Diagnosis:
    """Judge a candidate that has had no uniqueness check, because time has run out."""
    score = candidate.score
    is_sure = score.is_exact or (score.is_plausible and setup.is_stable)
    if not is_sure or score.leaves_rows or setup.error_of_holes:
        return Diagnosis(failure=Failure.TIME)
    failure = symmetry_failure(setup, candidate)
    return (
        Diagnosis(failure=failure) if failure else Diagnosis(error=score.error.total, failure=None)
    )


def symmetry_failure(setup: Setup, candidate: Candidate) -> Failure | None:
    """Return the reason why another signal gives exactly the same y, if there is one."""
    if not candidate.prior.has_denoiser:  # Otherwise a denoiser tells the two apart.
        if setup.symmetries.has_one_mask:
            return Failure.ONE_MASK
        if setup.symmetries.is_dense_on_one_axis(candidate.coef, candidate.score.is_exact):
            return Failure.ONE_AXIS
    return Failure.SYMMETRY if setup.symmetries.has_equivalent(candidate.coef) else None


def _ruled_out(
    setup: Setup, candidate: Candidate, ranking: Ranking, found: Agreement
) -> Diagnosis | None:
    """Return the diagnosis of a candidate whose error cannot be told, and None for any other."""
    if _was_cut_short(candidate, ranking):
        return Diagnosis(failure=Failure.BOUND)
    if not (candidate.score.explains or found.is_reproducible):
        return Diagnosis()
    if failure := symmetry_failure(setup, candidate):
        return Diagnosis(failure=failure)
    ambiguity = candidate.ambiguity or Ambiguity()
    if ambiguity.distance > FAR and candidate.score.explains:
        if ambiguity.in_parts:
            return Diagnosis(error=ambiguity.distance, failure=Failure.PARTS)
        failure = Failure.COLLINEAR if ambiguity.columns else Failure.AMBIGUOUS
        return Diagnosis(error=ambiguity.distance, failure=failure)
    if found.distant and not found.n_confirming:
        return Diagnosis(failure=Failure.DISAGREEMENT)
    if found.is_unconfirmed and not (found.distant or found.is_reproducible):
        return Diagnosis(failure=Failure.UNCONFIRMED)
    return None


def _weighed(
    setup: Setup,
    candidate: Candidate,
    ranking: Ranking,
    found: Agreement,
    local: LocalError | None,
) -> Diagnosis:
    """Add up the parts of the error. An exact candidate has no ``local`` one."""
    score = candidate.score
    denoised = candidate.prior.has_denoiser  # which fills holes
    errors = {
        Failure.UNLIT: 0.0 if denoised else setup.error_of_holes,
        Failure.NOISE: score.error.total,
        Failure.PARTS: (candidate.ambiguity or Ambiguity()).distance,
    }
    if local is not None:
        errors[Failure.NOISE], errors[Failure.MISFIT] = local
        errors[Failure.AMBIGUOUS] = _spread(setup, candidate, ranking, found)
    error = math.hypot(*errors.values())
    if math.isnan(error):
        return Diagnosis()
    for applies, failure in (
        (found.distant, Failure.AMBIGUOUS),
        (found.is_unconfirmed, Failure.UNCONFIRMED),
        (not score.explains, Failure.UNEXPLAINED),
    ):
        if applies:
            return Diagnosis(error=max(error, FAR), failure=failure)
    return Diagnosis(
        error=error, failure=None if error < FAR else max(errors, key=errors.__getitem__)
    )


def _was_cut_short(candidate: Candidate, ranking: Ranking) -> bool:
    """Whether a plausible candidate has been cut to fewer entries than it needs."""
    uncut = (
        one.score for one in ranking if (one.start, one.prior) == (candidate.start, candidate.prior)
    )
    return any(
        one.is_plausible and _CUT_GROWTH * one.criteria.risk < candidate.score.criteria.risk
        for one in uncut
    )


def _spread(setup: Setup, candidate: Candidate, ranking: Ranking, found: Agreement) -> float:
    """Return the deviation of the candidates that fit, from their distances to this one."""
    if not (others := found.near + found.distant):
        return 0.0
    design = setup.design

    def entries(candidates: list[Candidate]) -> Array:
        if counts_by_spread(design, candidate):
            return signals_of(design, candidates)
        return np.array([other.coef for other in candidates]) * design.active

    own_fits, fitting = entries(list(from_same_start(candidate, ranking).values())), entries(others)
    return math.sqrt(np.mean(setup.distances.between_sets(own_fits, fitting).min(axis=0) ** 2) / 2)
