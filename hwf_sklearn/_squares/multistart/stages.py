"""The stages in which restarts come, and the state of a target from one stage to the next."""

from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import NamedTuple

from ..._utils import Array
from ..records.candidate import Candidate, RankFinding, Ranking
from ..records.score import Score


class Kind(IntEnum):
    """The kinds of stage. Where targets wait for different ones, the earliest here runs first."""

    #: A method as its paper states it, whose best candidate is the final estimate.
    PUBLISHED = auto()
    #: All stages on a sample of the rows, and a refit on all of them.
    SAMPLE = auto()
    #: The refinement of the user's ``coef_init``.
    COEF_INIT = auto()
    #: The first restart.
    FIRST = auto()
    #: The other cheap restarts.
    INITIAL = auto()
    #: A restart from an offset alone.
    OFFSET = auto()
    #: The search on the ranks of y, which tells whether y depends on X at all.
    RANKS = auto()
    #: The refinement of the best candidate on the rows that it takes for outliers or saturated.
    EXCUSED_ROWS = auto()
    #: The refinement of the best candidate under another prior.
    REFIT = auto()
    #: Restarts that confirm the best candidate, or find a second solution.
    UNIQUENESS = auto()
    #: The refinement of half of a sparse candidate that no other start has found.
    HALF_SUPPORT = auto()
    #: All remaining restarts.
    FURTHER = auto()


#: These stages read y as the user gave it, and heed a shared support by themselves.
READS_Y = (Kind.SAMPLE, Kind.RANKS)


class Stage(NamedTuple):
    """One kind of stage, under the plan with this number."""

    kind: Kind
    plan: int = 0


@dataclass(eq=False)
class Target:
    """What is known of one target so far."""

    #: Its row in y, and the user's guess at its coefficients.
    index: int
    coef_init: Array | None = None
    #: Whether its values are unlike those of a square that is hard to find.
    is_unlikely: bool = False
    #: Whether the loop has looked at its y, which sets the next three.
    is_read: bool = False
    #: The modulus that 1 stands for in its normalised measurements. It is 0 if y has no light.
    unit: float = 0.0
    #: The numbers of the plans whose prior its y looks most like.
    likely_plans: list[int] = field(default_factory=lambda: [0])
    #: Whether its ranks may be searched, and y is not all 0.
    has_ranks: bool = False
    ranking: Ranking = field(default_factory=list)
    rank_finding: RankFinding | None = None
    #: The estimate of a published method, or of an interrupted one, if that is to be reported.
    chosen: Candidate | None = None
    #: The stages that it has had, each with what identifies the candidate that it was about.
    done: set[tuple[Stage, object]] = field(default_factory=set)
    cache: dict[str, Array] = field(default_factory=dict)

    @property
    def best(self) -> Candidate:
        return self.ranking[0]

    @property
    def score(self) -> Score:
        """The score of its best candidate, or the worst score if it has none."""
        return self.best.score if self.ranking else Score()

    def has_had(self, stage: Stage, about: object = None) -> bool:
        return (stage, about) in self.done

    def note(self, stage: Stage, about: object = None) -> None:
        """Remember that it has had a stage."""
        self.done.add((stage, about))
