"""The plan for a sparse signal whose y is invariant to shifts, as plain Fourier magnitudes are."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._data.design.design import most_entries
from ..._utils import lazy
from ..methods.base import Restarts
from ..methods.solver import SolverMethod
from ..solvers.projections import SparseReflections
from ..solvers.starts import random_starts
from .sparse import SparsePlan

# Reflections find up to about this many entries times the square root of the measurements.
_REACH = 4.0
# They tolerate a size that is 1.4 times too large. So the sizes span these factors.
_SIZE_RANGE = 6.0
_SIZE_RANGE_UNDER_BOUND = 1.5
_SPARSE_REFLECTION_STEPS = 3000
# One batch of them holds this many entries, since it runs long enough for the cache to matter.
_REFLECTED_ENTRIES = 2**13
_MOST_REFLECTED = 32
# All of their restarts hold this many entries, and their number is within this range.
_ALL_REFLECTED_ENTRIES = 2**17
_RESTART_RANGE = (16, 256)


@dataclass(eq=False)
class FourierSparsePlan(SparsePlan):
    """Relaxed reflections from random starts, since no column is a better start than another.

    Each restart keeps its own number of entries.
    """

    #: The most entries, if that is known.
    bound: int | None

    def first(self) -> list[Restarts]:
        return self.initial()

    def initial(self) -> list[Restarts]:
        return [Restarts(method=self._reflections, ranks=range(self.n_restarts)[: self._n_initial])]

    def further(self) -> list[Restarts]:
        ranks = range(self._n_initial, self.n_restarts)
        return [Restarts(method=self._reflections, ranks=ranks, batch_size=self._batch_size)]

    @lazy
    def n_restarts(self) -> int:  # type: ignore[override]
        affordable = np.clip(
            _ALL_REFLECTED_ENTRIES // self.setup.design.max_length, *_RESTART_RANGE
        )
        return self.limits.n_restarts or int(affordable)

    @property
    def _batch_size(self) -> int:
        return min(max(_REFLECTED_ENTRIES // self.setup.design.max_length, 1), _MOST_REFLECTED)

    @property
    def _n_initial(self) -> int:
        return 1 if self.bound else self._batch_size

    @lazy
    def _reflections(self) -> SolverMethod:
        """The method, with the range of sizes that its restarts keep."""
        design, bound = self.setup.design, self.bound
        most = min(round(_REACH * design.matrix.independent_rows**0.5), most_entries(design))
        most = most if bound is None else min(bound, design.shape[1])
        fewest = max(round(most / (_SIZE_RANGE if bound is None else _SIZE_RANGE_UNDER_BOUND)), 1)
        inverse = self.setup.least_squares
        solver = partial(SparseReflections, inverse=inverse, fewest=fewest, most=most)
        max_iter = self.limits.max_iter or _SPARSE_REFLECTION_STEPS
        return SolverMethod(
            maker=self.maker,
            design=design,
            make_starts=random_starts,
            make_solver=solver,
            max_iter=max_iter,
            period=10,
            refine_below=0.2,
        )
