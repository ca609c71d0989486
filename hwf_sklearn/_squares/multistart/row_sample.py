"""Search a sample of the rows, and refit what is found on all of them.

The sample is a draw from a tall table, or else the rows that sample weights do not make faint.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._data.design.conditioning import draw_sample, heavy_rows
from ..._data.inputs.validation import RawMeasurements, as_matrix
from ..._utils import Array
from ..criterion import rescored
from ..law.detector import Measurements
from ..methods.base import Method
from ..records.candidate import Candidate, RankFinding, Ranking, design_of, signals_of
from ..records.problem import Problem
from ..records.score import Score
from ..refine.newton import fit_on_support
from ..selection.refit import can_select, stepwise_refit
from ..units.model import MeasurementModel
from ..units.models import MeasurementModels
from .agreement import agreement_of
from .loop import Multistart
from .search import Search
from .stages import Target


class SampledRows(NamedTuple):
    """The rows of X in a sample, and their weights if those differ."""

    rows: Array
    weights: Array | None


def sampled_rows(model: MeasurementModel) -> SampledRows | None:
    """Return the rows of X to search and their weights, or None if the table is not tall."""
    if model.plain is None:
        return None
    design = model.plain.setup.design
    drawn = draw_sample(design, model.plain.weights)
    if drawn is None:
        return None
    places, weights = drawn
    return SampledRows(rows=design.rows_at(places), weights=weights if np.ptp(weights) else None)


def _heavy_rows(model: MeasurementModel) -> SampledRows | None:
    """Return the rows of a stored X that are not faint, or None if few are faint."""
    weights, design = model.weights, model.setup.design
    if weights is None or not model.matrix.stored:
        return None
    places = heavy_rows(weights.scales)
    if places is None:
        return None
    given = weights.given[places].astype(float)
    return SampledRows(rows=design.rows_at(places), weights=given if np.ptp(given) else None)


def sample_search(
    model: MeasurementModel, make_search: Callable[[MeasurementModel], Search]
) -> "SampleSearch | None":
    """Return the search on a sample of the rows, or None if X needs none."""
    drawn = sampled_rows(model) or _heavy_rows(model)
    if drawn is None:
        return None
    rows, weights = drawn
    blank = np.broadcast_to(1.0, (len(model.targets), len(rows)))
    y = RawMeasurements(values=blank, measured=None, is_one_target=False, weights=weights)
    sample = MeasurementModels(as_matrix(model.matrix.data[rows]), y, model.settings).make(0)
    if not sample.setup.design.n_active:
        return None
    search = replace(make_search(sample), is_sample=True)
    return SampleSearch(model=model, sample=sample, search=search, rows=rows, weights=weights)


@dataclass(frozen=True)
class SampleSearch(Method):
    """Runs a whole schedule on the sample, and carries its candidates over to all rows."""

    model: MeasurementModel
    sample: MeasurementModel
    search: Search
    #: The rows of X in the sample, and their weights if those differ.
    rows: Array
    weights: Array | None

    def run(self, problem: Problem, restarts: range) -> None:
        assert problem.given is not None
        y = RawMeasurements(
            values=problem.given.values[:, self.rows],
            measured=None,
            is_one_target=False,
            weights=self.weights,
        )
        guesses = [None] * len(problem) if problem.coef_init is None else problem.coef_init
        targets = [Target(index=row, coef_init=guess) for row, guess in enumerate(guesses)]
        problem.unfinished.append(lambda: self._best_so_far(problem, y, targets))
        loop = Multistart(self.search, self.sample, y, problem.seed)
        loop.run(targets, loop.schedule.all_stages)
        for row, target in enumerate(targets):
            if target.rank_finding is not None and target.rank_finding.is_significant:
                problem.rank_findings[row] = self._on_all_rows(target.rank_finding)
        for rows in self.model.setup.sharing_sets(len(problem)):
            due = [targets[row] for row in rows if problem.measurements.unit[row]]
            if due and all(target.ranking for target in due):
                self._refit(problem, y, due)

    def _carried(self, problem: Problem, y: RawMeasurements, target: Target) -> Ranking:
        """Return a target's candidates in the units of all rows."""
        part = self.sample.read(y.of([target.index]))
        whole = problem.measurements[[target.index]]
        return [
            _in_other_units(self.sample, part, self.model, whole, found) for found in target.ranking
        ]

    def _best_so_far(
        self, problem: Problem, y: RawMeasurements, targets: list[Target]
    ) -> list[tuple[int, Candidate]]:
        """Return the row and the best candidate of each target that has one, if time runs out."""
        begun = [target for target in targets if target.ranking]
        return [(target.index, self._carried(problem, y, target)[0]) for target in begun]

    def _on_all_rows(self, finding: RankFinding) -> RankFinding:
        """Return a finding with the offset that it has beside the columns of all rows."""
        candidate = finding.candidate
        old, new = (
            model.setup.design.matrix.offset_change(candidate.coef).item()
            for model in (self.sample, self.model)
        )
        return finding._replace(candidate=candidate._replace(offset=candidate.offset - old + new))

    def _refit(self, problem: Problem, y: RawMeasurements, targets: list[Target]) -> None:
        """Refit the best candidates of targets on one support, if they explain the sample."""
        if not any(target.score.explains for target in targets):
            return
        setup = self.model.setup
        measurements = problem.measurements[[target.index for target in targets]]
        rankings = [self._carried(problem, y, target) for target in targets]
        starts = [ranking[0] for ranking in rankings]
        if can_select(setup, starts):
            refitted = stepwise_refit(setup, measurements, starts, width=1)
        else:
            design = design_of(setup.design, starts)
            signals = signals_of(design, starts)
            fits = self.search.plans[0].maker.refinement(design, measurements, signals)
            refitted = rescored(design, measurements, fits, starts)
        for target, ranking, best in zip(targets, rankings, refitted, strict=True):
            problem.found[target.index] += [best, *self._others(problem, target, ranking, best)]

    def _others(
        self, problem: Problem, target: Target, ranking: Ranking, best: Candidate
    ) -> list[Candidate]:
        """Return what the other starts say of the best candidate.

        Those that ended near it would have the same refit. A distant one is scored on all rows.
        """
        agreement = agreement_of(self.sample.setup, target.ranking[0], target.ranking)
        others = [best.with_start(near.start) for near in agreement.near]
        if agreement.distant:
            start = agreement.distant[0].start
            rivals = [next(found for found in ranking if found.start == start)]
            design = design_of(self.model.setup.design, rivals)
            signals = signals_of(design, rivals)
            measurements = problem.measurements[[target.index]]
            fits = fit_on_support(design, measurements, signals, signals != 0)
            others += rescored(design, measurements, fits, rivals)
        return others


def _in_other_units(
    old: MeasurementModel,
    old_measurements: Measurements,
    new: MeasurementModel,
    new_measurements: Measurements,
    candidate: Candidate,
) -> Candidate:
    """Return one target's candidate as another measurement model has it, and yet to be scored."""
    coef, offsets, _ = old.in_user_units(old_measurements, [candidate])
    moved = new.in_normalised_units(new_measurements, coef[0], offsets[0].item())
    return candidate._replace(
        coef=moved.coef,
        offset=moved.offset,
        score=Score(),
        support=None,
        n_active=new.setup.design.n_active,
        ambiguity=None,
        joint_gain=None,
    )
