"""The last steps of the search, from the candidates of each target to its one estimate."""

from collections.abc import Sequence

from ..records.candidate import Candidate
from ..records.problem import Problem
from ..refine.offset import always_with_offset
from .search import Search
from .second_solutions import with_ambiguity


def final_estimates(
    search: Search, problem: Problem, chosen: Sequence[Candidate | None] = ()
) -> list[Candidate]:
    """Return the estimate of each target, with an offset if ``fit_offset`` is True."""
    setup = search.setup
    candidates = search.estimates(problem, chosen)
    if setup.fit_offset is True:
        return always_with_offset(setup.design, problem.measurements, candidates)
    return candidates


def with_second_solutions(
    search: Search, problem: Problem, candidates: list[Candidate]
) -> list[Candidate]:
    """Return each target's candidate, after its plan has looked for a second solution."""
    candidates = candidates.copy()
    for target, candidate in enumerate(candidates):
        if candidate.prior in search.plan_numbers:
            plan = search.plans[search.plan_numbers[candidate.prior]]
            candidates[target] = with_ambiguity(plan, problem, target, candidate)
    return candidates
