"""Run any method for targets that share a support, and refit them together."""

from dataclasses import dataclass

from ..._data.design.setup import Setup
from ..comparison import merit
from ..records.candidate import Candidate
from ..records.problem import Problem
from ..selection.refit import stepwise_refit
from .base import Method

# At most this many targets take part in a search. All are refitted on the support that it finds.
_MOST_SEARCHED = 16


@dataclass(frozen=True)
class OnSharedSupport(Method):
    """A method whose best candidates are refitted on one support, if any of them explains its y."""

    setup: Setup
    method: Method

    def run(self, problem: Problem, restarts: range) -> None:
        count = min(len(problem), _MOST_SEARCHED) if self.method.searches else len(problem)
        searched = problem[list(range(count))]
        searched.found, searched.unfinished = problem.found[:count], problem.unfinished
        self.method.run(searched, restarts)
        best = [max(found, key=_merit_alone, default=None) for found in problem.found]
        explaining = [found for found in best if found is not None and found.score.explains]
        if not explaining:
            return
        leader = max(explaining, key=_merit_alone)
        if count < len(problem) or not all(_is_of_fit(found, leader) for found in best):
            starts = [_start_from(found, leader) for found in best]
            best[:] = stepwise_refit(self.setup, problem.measurements, starts)
        for found, candidate in zip(problem.found, best, strict=True):
            assert candidate is not None
            found[:] = [candidate]


def _merit_alone(candidate: Candidate) -> tuple[int, float]:
    """Return a candidate's merit for its own target, whatever it does for the others."""
    return merit(candidate._replace(joint_gain=None))


def _is_of_fit(candidate: Candidate | None, leader: Candidate) -> bool:
    """Whether a candidate comes from the same joint fit as the leader."""
    if candidate is None or candidate.joint_gain is None:
        return False
    return candidate.joint_gain == leader.joint_gain and candidate.start == leader.start


def _start_from(candidate: Candidate | None, leader: Candidate) -> Candidate:
    """Return a target's start: its own fit if that explains its y, and else the leader's."""
    if candidate is None or not candidate.score.explains:
        return leader
    return leader._replace(coef=candidate.coef, offset=candidate.offset)
