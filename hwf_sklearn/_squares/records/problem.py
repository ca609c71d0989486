"""What a method receives: some targets, and what earlier stages have found of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import SupportsIndex

import numpy as np

from ..._data.inputs.validation import RawMeasurements
from ..._data.shape import without_spikes
from ..._utils import Array, lazy
from ..law.detector import Measurements
from .candidate import Candidate, RankFinding, Ranking

# Solvers see no intensity above this multiple of the mean.
_BRIGHTEST_FOR_SOLVERS = 20.0


@dataclass(eq=False)
class Problem:
    """Some targets, as one batch of restarts sees them. The lists have one entry a target."""

    measurements: Measurements
    #: The candidates that earlier stages have found.
    rankings: list[Ranking]
    #: Arrays that are computed once for all restarts, such as the scores of the columns.
    caches: list[dict[str, Array]]
    #: The number from which restarts derive their randomness. It may be drawn on first use.
    seed: SupportsIndex = 0
    #: The user's guess at each target's coefficients, if there is one.
    coef_init: Array | None = None
    #: y as the user gave it, and what the search on its ranks has found.
    given: RawMeasurements | None = None
    rank_findings: list[RankFinding | None] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.rank_findings = self.rank_findings or [None] * len(self.rankings)
        #: The method adds its candidates here, one by one, so that an interruption loses none.
        self.found: list[list[Candidate]] = [[] for _ in self.rankings]
        #: Functions that return the unrefined estimates of an interrupted method, by target.
        self.unfinished: list[Callable[[], list[tuple[int, Candidate]]]] = []

    def __len__(self) -> int:
        return len(self.rankings)

    def __getitem__(self, targets: list[int]) -> "Problem":
        """Return the problem of some of the targets."""
        return Problem(
            measurements=self.measurements[targets],
            rankings=[self.rankings[target] for target in targets],
            caches=[self.caches[target] for target in targets],
            seed=self.seed,
            coef_init=None if self.coef_init is None else self.coef_init[targets],
            given=None if self.given is None else self.given.of(targets),
            rank_findings=[self.rank_findings[target] for target in targets],
        )

    def cached(self, name: str, compute: Callable[[], Array]) -> Array:
        """Return one row for each target, which is computed only the first time."""
        if any(name not in cache for cache in self.caches):
            for cache, row in zip(self.caches, compute(), strict=True):
                cache.setdefault(name, row)
        return np.array([cache[name] for cache in self.caches])

    @lazy
    def clipped_y(self) -> Array:
        """The intensities in single precision, with none so bright as to upset a solver."""
        y = self.measurements.expected().astype(np.float32)
        if self.measurements.may_have_outliers:
            y = without_spikes(y, self.measurements.scales)
        return np.minimum(y, _BRIGHTEST_FOR_SOLVERS)

    def rng(self, restart: int) -> np.random.Generator:
        """Return the random numbers of a restart, which no other restart disturbs."""
        return np.random.default_rng([self.seed.__index__(), restart])
