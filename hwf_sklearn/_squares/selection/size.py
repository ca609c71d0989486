"""Give final estimates their whole groups, the forced ones, and ``n_nonzero_coefs`` of them.

Because no solver sees that number, every bound that is large enough gives the same fit.
"""

import numpy as np

from ..._data.design.design import Design, most_entries
from ..._data.design.groups import MOST_GROUPS
from ..._data.design.setup import Setup
from ..._data.inputs.settings import SupportSize
from ..._utils import Array, abs2
from ..criterion import rescored
from ..law.base import Loss
from ..law.detector import Measurements
from ..records.candidate import Candidate, Estimates, design_of, signals_of
from ..refine.newton import fit_on_support
from ..units.model import MeasurementModel
from .refit import REFIT_WIDTH, can_select, stepwise_refit


def resized(
    model: MeasurementModel,
    measurements: Measurements,
    candidates: list[Candidate],
    *,
    refits: bool = True,
    has_size: bool = True,
) -> list[Candidate]:
    """Return each candidate with the groups and the size of support that the estimator asks for."""
    setup, wanted = model.setup, model.settings.support_size if has_size else None
    if wanted is None and not setup.is_structured:
        return candidates
    candidates = candidates.copy()
    for rows in setup.sharing_sets(len(candidates)):
        rows = [row for row in rows if measurements.unit[row]] or rows
        found = with_support(
            setup, measurements[rows], [candidates[row] for row in rows], wanted, refits=refits
        )
        for row, candidate in zip(rows, found, strict=True):
            candidates[row] = candidate
    return candidates


def with_support(
    setup: Setup,
    measurements: Measurements,
    candidates: list[Candidate],
    wanted: SupportSize | None,
    *,
    refits: bool = True,
) -> list[Candidate]:
    """Return the candidates of targets that share a support, on one that is admissible.

    Without ``refits``, that takes no time. The score of a widened candidate stays that of the
    groups which y asks for. A plausible one is not widened: the selector fills its spare places.
    """
    design = setup.design
    refits = refits and any(candidate.coef.any() for candidate in candidates)
    if setup.is_structured:
        candidates = _completed(setup, measurements, candidates, refits)
    if wanted is None:
        return candidates
    if _count_groups(design, candidates) > wanted.size:
        candidates = _cut(setup, measurements, candidates, wanted.size, refits)
    if not wanted.is_exact or all(candidate.score.is_plausible for candidate in candidates):
        return candidates
    if _count_groups(design, candidates) < wanted.size and refits:
        wider = _reselected(setup, measurements, candidates, wanted.size)
        candidates = [
            old._replace(coef=new.coef, offset=new.offset, support=new.support)
            for old, new in zip(candidates, wider, strict=True)
        ]
    if _count_groups(design, candidates) != wanted.size:
        candidates = _padded(design, measurements, candidates, wanted.size, refits)
    return candidates


def _support(candidates: list[Candidate]) -> Array:
    """Mask the columns that any of the candidates has selected."""
    return np.any([candidate.selected for candidate in candidates], axis=0)


def _count_groups(design: Design, candidates: list[Candidate]) -> int:
    """Return the number of groups that are forced, or that any of the candidates has selected."""
    return int(np.count_nonzero(design.groups.selected(_support(candidates))))


def _completed(
    setup: Setup, measurements: Measurements, candidates: list[Candidate], refits: bool
) -> list[Candidate]:
    """Return the candidates on whole groups and one support, refitted unless a selection was."""
    is_selected = all(candidate.support is not None for candidate in candidates)
    if refits and not is_selected and can_select(setup, candidates):
        candidates = stepwise_refit(setup, measurements, candidates)
    design = setup.design
    support = design.groups.completed(_support(candidates))
    lacks_columns = any(
        candidate.support is None and not candidate.score.is_exact for candidate in candidates
    )
    if refits and lacks_columns and support.sum() <= most_entries(design):
        candidates = _on_support(design, measurements, candidates, support, refits)
    return [candidate._replace(support=support) for candidate in candidates]


def _reselected(
    setup: Setup, measurements: Measurements, candidates: list[Candidate], size: int
) -> list[Candidate]:
    """Return a new selection of this size, where the largest entries need not be the best."""
    design = setup.design
    is_small = size <= most_entries(design) and size - len(design.groups.forced) < MOST_GROUPS
    if not (is_small and can_select(setup, candidates)):
        return candidates
    if setup.is_structured or setup.statistics.is_correlated_at(signals_of(design, candidates)[0]):
        return stepwise_refit(setup, measurements, candidates, 4 * REFIT_WIDTH, size)
    return candidates


def _cut(
    setup: Setup,
    measurements: Measurements,
    candidates: list[Candidate],
    size: int,
    refits: bool,
) -> list[Candidate]:
    """Return the best ``size`` groups, refitted under the noise that the whole fit leaves.

    What is cut is signal. Were it taken for noise, the other entries would grow to replace it.
    """
    design, loss = setup.design, None
    if refits:
        whole = design_of(design, candidates)
        loss = measurements.law.learnt_loss(whole.forward(signals_of(whole, candidates)))
        candidates = _reselected(setup, measurements, candidates, size)
    energy = design.groups.sums(abs2(signals_of(design, candidates)).sum(axis=0))
    count = min(size, _count_groups(design, candidates))
    support = design.groups.columns_of(design.groups.best(energy, count))
    return _on_support(design, measurements, candidates, support, refits, loss)


def _padded(
    design: Design, measurements: Measurements, candidates: list[Candidate], size: int, refits: bool
) -> list[Candidate]:
    """Return the candidates with the groups of the largest gradient added, and refitted."""
    groups = design.groups
    with_offset = design_of(design, candidates)
    fields = with_offset.forward(signals_of(with_offset, candidates))
    slope, gap = measurements.law.search_loss(fields).linearise(fields)
    gradient = design.adjoint(slope * gap)
    scores = groups.sums(abs2(gradient).sum(axis=0)) / groups.sums(np.ones(design.n_features))
    scores = np.where(
        groups.selected(_support(candidates)), np.finfo(float).max, scores.astype(float)
    )
    support = groups.columns_of(groups.best(scores, size))
    refits = refits and support.sum() <= most_entries(design)
    wider = _on_support(design, measurements, candidates, support, refits)
    return [new._replace(score=old.score) for new, old in zip(wider, candidates, strict=True)]


def _on_support(
    design: Design,
    measurements: Measurements,
    candidates: list[Candidate],
    support: Array,
    refits: bool,
    loss: Loss | None = None,
) -> list[Candidate]:
    """Return the candidates on these columns of X. Each keeps any offset that it has."""
    design = design_of(design, candidates)
    signals = signals_of(design, candidates)
    used = signals != 0
    used[:, : design.n_features] = support & design.active[: design.n_features]
    if refits:
        fits = fit_on_support(design, measurements, signals, used, loss)
    else:
        fits = Estimates(signals=signals * used, fields=design.forward(signals * used))
    return [
        new._replace(support=support) for new in rescored(design, measurements, fits, candidates)
    ]
