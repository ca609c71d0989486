"""Give final estimates the columns of ``always_select``, and as many groups as were asked for."""

import numpy as np

from .._design.properties import Properties
from .._detector import Measurements
from .._problem import Candidate, Structure, SupportSize
from .._utils import Array, abs2
from .groups import group_refit


def with_structure(
    properties: Properties,
    structure: Structure,
    measurements: Measurements,
    candidates: list[Candidate],
    wanted: SupportSize | None,
    *,
    refits: bool = True,
) -> list[Candidate]:
    """Return one candidate for each target. Without ``refits``, that takes no time."""
    candidates = candidates.copy()
    for rows in structure.sets_of(len(candidates)):
        lit = [row for row in rows if measurements.unit[row] and candidates[row].coef.any()]
        if refits and lit:
            own = _refitted(
                properties, structure, measurements[lit], [candidates[row] for row in lit], wanted
            )
            for row, one in zip(lit, own, strict=True):
                candidates[row] = one
        support = _support(properties, structure, [candidates[row] for row in rows], wanted)
        for row in rows:
            one = candidates[row]
            candidates[row] = one._replace(coef=one.coef * support, support=support)
    return candidates


def _groups_of(structure: Structure, candidates: list[Candidate]) -> Array:
    """Mask the groups in which any of the candidates has a column."""
    used = np.any([one.coef != 0 if one.support is None else one.support for one in candidates], 0)
    return np.bincount(structure.labels, used) > 0


def _refitted(
    properties: Properties,
    structure: Structure,
    measurements: Measurements,
    candidates: list[Candidate],
    wanted: SupportSize | None,
) -> list[Candidate]:
    """Refit candidates that lack a forced group, or have the wrong number of groups."""
    exact = all(one.score.exact for one in candidates)
    if not exact and (structure.forced & ~_groups_of(structure, candidates)).any():
        found = group_refit(properties, structure, measurements, candidates)
        candidates = [
            _with_earlier_ties(structure, *pair) for pair in zip(found, candidates, strict=True)
        ]
    count = np.count_nonzero(structure.forced | _groups_of(structure, candidates))
    if (
        wanted is None
        or count == wanted.size
        or (count < wanted.size and (exact or not wanted.exact))
    ):
        return candidates
    found = group_refit(properties, structure, measurements, candidates, wanted)
    if count > wanted.size:
        return found
    # The score of a widened candidate stays that of the groups which y asks for.
    pairs = zip(found, candidates, strict=True)
    return [new._replace(score=old.score, ambiguity=old.ambiguity) for new, old in pairs]


def _with_earlier_ties(structure: Structure, new: Candidate, old: Candidate) -> Candidate:
    """Keep an ambiguity that the search has found, unless a forced column takes part in it."""
    tie = old.ambiguity
    if not (tie and tie.distance) or structure.forced[structure.labels[list(tie.columns)]].any():
        return new
    return new._replace(ambiguity=tie, score=new.score._replace(exact=False))


def _support(
    properties: Properties,
    structure: Structure,
    candidates: list[Candidate],
    wanted: SupportSize | None,
) -> Array:
    """Mask the columns of the candidates' groups, cut or padded to the size by their energy."""
    chosen = structure.forced | _groups_of(structure, candidates)
    if wanted is not None:
        design = properties.design
        power = abs2(design.from_coef(np.array([one.coef for one in candidates]))).sum(axis=0)
        order = np.lexsort([-np.bincount(structure.labels, power), ~chosen, ~structure.forced])
        size = wanted.size if wanted.exact else min(wanted.size, chosen.sum())
        chosen = np.isin(np.arange(len(chosen)), order[:size])
    return chosen[structure.labels]
