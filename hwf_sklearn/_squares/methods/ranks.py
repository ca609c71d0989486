"""Search the ranks of a y that no square explains, to learn whether it depends on X at all."""

from dataclasses import dataclass

import numpy as np

from ..._data.design.setup import Setup
from ..._data.shape import has_one_sign
from ..._stepwise.anchors import count_paired_columns
from ..._stepwise.moments import moment_searches
from ..._stepwise.ranks import rank_searches
from ..comparison import merit
from ..records.candidate import Candidate, RankFinding, field_of
from ..records.origin import Origin, StartId, StartKind
from ..records.problem import Problem
from ..refine.offset import designs_to_try
from ..selection.refit import can_select, on_same_columns, stepwise_refit
from ..units.model import MeasurementModel, PlainRows
from .base import Method

#: A support is significant if it describes the ranks by this many nats better than no column does.
LEAST_EVIDENCE = 1.0
_RANKS = StartId(kind=StartKind(name="ranks"))


@dataclass(frozen=True)
class RankSearch(Method):
    """Gives each target a ``RankFinding``. On a tall table, the square also starts from that."""

    model: MeasurementModel
    plain: PlainRows
    max_iter: int

    def run(self, problem: Problem, restarts: range) -> None:
        setup = self.model.setup
        for targets in setup.sharing_sets(len(problem)):
            part = problem[targets]
            findings = list(filter(None, part.rank_findings)) or self._search(part)
            for target, finding in zip(targets, findings, strict=True):
                problem.rank_findings[target] = finding
            if self._may_lead_to_square(part, findings):
                squares = _squares_from(setup, part, findings)
                for target, square in zip(targets, squares, strict=True):
                    problem.found[target].append(square)

    def _may_lead_to_square(self, problem: Problem, findings: list[RankFinding]) -> bool:
        """Whether y rises with a field on a tall table, whose rows no other start has all seen."""
        setup, measurements = self.model.setup, problem.measurements
        if not (setup.is_tall and findings[0].is_significant and measurements.unit.all()):
            return False
        field = field_of(setup.design, findings[0].candidate)[0]
        return has_one_sign(field) or np.corrcoef(abs(field), measurements.y[0])[0, 1] > 0

    def _search(self, problem: Problem) -> list[RankFinding]:
        """Return the best field of each target, on one support."""
        assert problem.given is not None
        setup, weights = self.plain
        design = designs_to_try(setup)[0]
        y = self.plain.values_of(problem.given)
        if setup.is_tall:
            best = moment_searches(design, y, weights)[0]
        else:
            guesses = None if problem.coef_init is None else design.from_coef(problem.coef_init)
            paired = count_paired_columns(self.model.setup)
            best = rank_searches(design, y, weights, self.max_iter, guesses, paired)[0]
        origin = Origin(start=_RANKS, losses=best.losses, is_stepwise=True)
        blank = Candidate(coef=np.empty(0), origin=origin, n_active=setup.design.n_active)
        is_significant = best.evidence > LEAST_EVIDENCE
        return [
            RankFinding(candidate=blank.with_signal(design, signal), is_significant=is_significant)
            for signal in best.signals
        ]


def _squares_from(setup: Setup, problem: Problem, findings: list[RankFinding]) -> list[Candidate]:
    """Return the squares on the columns of some findings, selected anew if they are close."""
    measurements = problem.measurements
    design, *simpler = designs_to_try(setup)
    found = on_same_columns(design, measurements, [finding.candidate for finding in findings])
    is_close = all(candidate.score.is_plausible for candidate in found)
    if is_close and simpler:
        pairs = zip(on_same_columns(simpler[0], measurements, found), found, strict=True)
        found = [max(pair, key=merit) for pair in pairs]
    if (is_close or len(found) > 1) and can_select(setup, found):
        found = stepwise_refit(setup, measurements, found)
    return found
