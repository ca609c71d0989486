"""Decide whether each target's estimate is converged, and estimate its error."""

import math

import numpy as np

from ..._data.design.distances import FAR
from ..._data.design.setup import Setup
from ..._utils import Array
from ..law.detector import Measurements
from ..multistart.agreement import UNCHECKED, Agreement, agreement_of
from ..records.candidate import Ambiguity, Candidate, Ranking, from_same_start, signals_of
from .error import LocalError, counts_by_deviation, dark_level_error, local_errors
from .result import Diagnosis, Failure

# A bound on the entries has cut real ones if it multiplies the risk by more than this.
_CUT_GROWTH = 1.5**2


def diagnose(
    setup: Setup,
    measurements: Measurements,
    candidates: list[Candidate],
    rankings: list[Ranking],
) -> list[Diagnosis]:
    """Return the diagnosis of each target's estimate, which need not be its best candidate."""
    diagnoses = [Diagnosis()] * len(candidates)
    inexact: dict[int, Agreement] = {}  # the rows whose error is still to be estimated
    for row, (candidate, ranking) in enumerate(zip(candidates, rankings, strict=True)):
        is_exact = candidate.score.is_exact
        agreement = UNCHECKED if is_exact else agreement_of(setup, candidate, ranking)
        ruled_out = _ruled_out(setup, candidate, ranking, agreement)
        if ruled_out is not None:
            diagnoses[row] = ruled_out
        elif is_exact:
            diagnoses[row] = _weighed(setup, candidate, ranking, agreement, local=None)
        else:
            inexact[row] = agreement
    if inexact:
        rows = list(inexact)
        errors = local_errors(setup.design, measurements[rows], [candidates[row] for row in rows])
        for row, local in zip(rows, errors, strict=True):
            diagnoses[row] = _weighed(setup, candidates[row], rankings[row], inexact[row], local)
    if measurements.fit_intercept and not setup.is_stable:
        for row, (candidate, diagnosis) in enumerate(zip(candidates, diagnoses, strict=True)):
            if not diagnosis.failure and not candidate.prior.has_denoiser:
                of_level = dark_level_error(setup.design, measurements[[row]], candidate)
                error = math.hypot(diagnosis.error, of_level)
                diagnoses[row] = Diagnosis(
                    error=error, failure=None if error < FAR else Failure.DARK
                )
    return diagnoses


def provisional_diagnosis(setup: Setup, candidate: Candidate) -> Diagnosis:
    """Return the diagnosis of a candidate for whose uniqueness check there was no time."""
    score = candidate.score
    is_sure = score.is_exact or (score.is_plausible and setup.is_stable)
    if not is_sure or score.leaves_rows or setup.error_of_holes:
        return Diagnosis(failure=Failure.TIME)
    failure = symmetry_failure(setup, candidate)
    if failure:
        return Diagnosis(failure=failure)
    return Diagnosis(error=score.error.total, failure=None)


def symmetry_failure(setup: Setup, candidate: Candidate) -> Failure | None:
    """Return the reason why another signal gives exactly the same y, if there is one."""
    if not candidate.prior.has_denoiser:  # Otherwise a denoiser tells the two apart.
        if setup.symmetries.has_one_mask:
            return Failure.ONE_MASK
        if setup.symmetries.is_dense_on_one_axis(candidate.coef, candidate.score.is_exact):
            return Failure.ONE_AXIS
    return Failure.SYMMETRY if setup.symmetries.has_equivalent(candidate.coef) else None


def _ruled_out(
    setup: Setup, candidate: Candidate, ranking: Ranking, agreement: Agreement
) -> Diagnosis | None:
    """Return the diagnosis of a candidate whose error cannot be told, and None for any other."""
    if _was_cut_short(candidate, ranking):
        return Diagnosis(failure=Failure.BOUND)
    if not (candidate.score.explains or agreement.is_reproducible):
        return Diagnosis()
    if failure := symmetry_failure(setup, candidate):
        return Diagnosis(failure=failure)
    ambiguity = candidate.ambiguity or Ambiguity()
    if ambiguity.distance > FAR and candidate.score.explains:
        if ambiguity.in_parts:
            return Diagnosis(error=ambiguity.distance, failure=Failure.PARTS)
        failure = Failure.COLLINEAR if ambiguity.columns else Failure.AMBIGUOUS
        return Diagnosis(error=ambiguity.distance, failure=failure)
    if agreement.distant and not agreement.n_confirming:
        return Diagnosis(failure=Failure.DISAGREEMENT)
    if agreement.is_unconfirmed and not (agreement.distant or agreement.is_reproducible):
        return Diagnosis(failure=Failure.UNCONFIRMED)
    return None


def _weighed(
    setup: Setup,
    candidate: Candidate,
    ranking: Ranking,
    agreement: Agreement,
    local: LocalError | None,
) -> Diagnosis:
    """Return the sum of the parts of the error. An exact candidate has no ``local`` one."""
    score = candidate.score
    denoised = candidate.prior.has_denoiser  # which fills holes
    errors = {
        Failure.UNLIT: 0.0 if denoised else setup.error_of_holes,
        Failure.NOISE: score.error.total,
        Failure.PARTS: (candidate.ambiguity or Ambiguity()).distance,
    }
    if local is not None:
        errors[Failure.NOISE], errors[Failure.MISFIT] = local
        errors[Failure.AMBIGUOUS] = _deviation_of_ties(setup, candidate, ranking, agreement)
    error = math.hypot(*errors.values())
    if math.isnan(error):
        return Diagnosis()
    if agreement.distant:
        return Diagnosis(error=max(error, FAR), failure=Failure.AMBIGUOUS)
    if agreement.is_unconfirmed:
        return Diagnosis(error=max(error, FAR), failure=Failure.UNCONFIRMED)
    if not score.explains:
        return Diagnosis(error=max(error, FAR), failure=Failure.UNEXPLAINED)
    return Diagnosis.of_parts(errors)


def _was_cut_short(candidate: Candidate, ranking: Ranking) -> bool:
    """Whether a plausible candidate has been cut to fewer entries than it needs."""
    return any(
        uncut.score.is_plausible
        and _CUT_GROWTH * uncut.score.criteria.risk < candidate.score.criteria.risk
        for uncut in ranking
        if uncut.start == candidate.start and uncut.prior == candidate.prior
    )


def _deviation_of_ties(
    setup: Setup, candidate: Candidate, ranking: Ranking, agreement: Agreement
) -> float:
    """Return the deviation of the candidates that fit, from their distances to this one."""
    others = agreement.near + agreement.distant
    if not others:
        return 0.0
    design = setup.design

    def entries(candidates: list[Candidate]) -> Array:
        if counts_by_deviation(design, candidate):
            return signals_of(design, candidates)
        return np.array([other.coef for other in candidates]) * design.active

    refits = entries(list(from_same_start(candidate, ranking).values()))
    fitting = entries(others)
    return math.sqrt(np.mean(setup.distances.between_sets(refits, fitting).min(axis=0) ** 2) / 2)
