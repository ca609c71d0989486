"""What a plan of restarts offers, and how many restarts an X of a given size can afford."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, SupportsIndex

import numpy as np

from ..._data.design.design import Design
from ..._data.design.setup import Setup
from ..._data.inputs.validation import RawMeasurements
from ..._utils import Array
from ..law.detector import Measurements
from ..methods.base import Limits, Restarts
from ..methods.candidate_maker import CandidateMaker
from ..methods.uniqueness import UniquenessCheck
from ..records.candidate import Candidate, Ranking
from ..records.prior import Prior
from ..units.model import MeasurementModel

# An operator runs restarts one by one, and the larger it is, the less further ones help. So by
# default it gets fewer, and a fit that fails costs only a few times one that succeeds.
_ONE_RESTART_LENGTH = 120_000
_FEWEST_RESTARTS = 3
# The more columns a stored X has, the likelier it is that none of the best anchors is true. So
# beyond this many entries it gets fewer restarts too, down to the initial ones.
_ALL_RESTARTS_SIZE = 2**23
#: This many anchors get a short restart, before any restart runs to ``max_iter``.
INITIAL_ANCHORS = 4
# The restarts of a small X are refined up to this many entries of X in all, and so many restarts.
_REFINED_ENTRIES = 2**17
_MOST_REFINED = 16
#: A restart of alternating projections takes this many steps.
PROJECTION_STEPS = 50
#: The restarts of a uniqueness check. If each finds a second solution half of the time, all of
#: them miss it in one fit of 64.
N_CHECKS = 6
# Their ranks begin here, so that their random starts differ from those of other stages.
_FIRST_CHECK = 1200
# A batch of them holds about this many entries, since it runs long enough for the cache to matter.
_CHECK_ENTRIES = 2**16


def default_restarts(design: Design, most: int) -> int:
    """Return how many restarts to run if the user sets no number."""
    if design.matrix.stored:
        share = min(_ALL_RESTARTS_SIZE / math.prod(design.shape), 1) ** 2
        return min(max(int(share * most), INITIAL_ANCHORS), most)
    return min(max(int((_ONE_RESTART_LENGTH / design.max_length) ** 2), _FEWEST_RESTARTS), most)


def count_refined(design: Design) -> int:
    """Return how many restarts of a batch to refine. A small X cannot rank them beforehand."""
    return min(max(_REFINED_ENTRIES // (design.shape[0] * design.shape[1]), 1), _MOST_REFINED)


def check_ranks(design: Design) -> range:
    """Return the ranks of a uniqueness check from random starts."""
    return range(_FIRST_CHECK, _FIRST_CHECK + default_restarts(design, N_CHECKS))


def check_restarts(method: UniquenessCheck, ranks: range) -> list[Restarts]:
    """Return the restarts of a check in batches, unless cores had better share such long ones."""
    length = method.design.max_length
    size = int(np.clip(_CHECK_ENTRIES // length, _FEWEST_RESTARTS, _MOST_REFINED))
    alone = length > _CHECK_ENTRIES and not method.design.matrix.stored
    return [Restarts(method=method, ranks=ranks, batch_size=1 if alone else size)]


@dataclass(eq=False)
class Plan(ABC):
    """The restarts of each stage under one prior, and what they can do for a fit."""

    setup: Setup
    limits: Limits
    prior: ClassVar[Prior]
    #: Whether its refinement is so slow that it refits another prior's candidate only at the end.
    is_slow: ClassVar[bool] = False
    #: Whether its first restart begins at ``X.first_guess(y)``, if X has that method.
    takes_first_guess: ClassVar[bool] = False

    @property
    @abstractmethod
    def maker(self) -> CandidateMaker:
        """What turns the iterates of its solvers into candidates."""

    @abstractmethod
    def initial(self) -> list[Restarts]:
        """Return the cheap and likely restarts, which run until a candidate is plausible."""

    @abstractmethod
    def uniqueness_check(self) -> list[Restarts]:
        """Return restarts from independent starts, which may find a second solution."""

    @abstractmethod
    def further(self) -> list[Restarts]:
        """Return the restarts for a problem that has resisted the others."""

    def first(self) -> list[Restarts]:
        """Return the first of the initial restarts."""
        return self.initial()[:1]

    def from_offset(self) -> list[Restarts]:
        """Return a restart that begins at an offset alone, if the field may have one."""
        return []

    @property
    def n_restarts(self) -> int:
        """The total that a progress bar shows, or 0 for that of each stage."""
        return 0

    def likelihood(self, measurements: Measurements) -> Array:
        """Return how much each target's y looks like this prior's, from 0 to 1.

        The likeliest priors run all of their restarts before any other begins.
        """
        return np.full(len(measurements), 0.5)

    def can_improve(self, best: Candidate) -> bool:
        """Whether its refinement could improve another prior's candidate."""
        return not best.score.is_exact

    def can_beat(self, best: Candidate) -> bool:
        """Whether its restarts could beat another prior's candidate that explains y."""
        return True

    @property
    def escapes_rough_minima(self) -> bool:
        """Whether its initial restarts must run even where others agree on a rough candidate."""
        return False

    def overflows(
        self, model: MeasurementModel, y: RawMeasurements, candidate: Candidate, seed: SupportsIndex
    ) -> bool:
        """Whether the one target of y is fitted much better by a signal beyond the given frame."""
        return False

    def estimates(self, measurements: Measurements, rankings: list[Ranking]) -> list[Candidate]:
        """Return the final estimate of each target whose best candidate is of this prior."""
        return [ranking[0] for ranking in rankings]
