"""An estimate at each step of its way: from a solver, refined, and scored.

A solver gives an ``Iterate`` for each restart. Refinement turns some into ``Estimates``, and the
criterion each of those into a ``Candidate``.
"""

from typing import NamedTuple

import numpy as np

from ..._data.design.design import Design
from ..._utils import Array, abs2
from .origin import Origin, StartId
from .prior import DENSE, SPARSE, Prior
from .score import Score

# An entry is faint if it has less than this share of the mean power.
_FAINT = 0.1
# The share of normal entries that are, if they are real and if they are complex.
_FAINT_SHARE = {1: 0.248, 2: 0.095}


class Iterate(NamedTuple):
    """The estimate of one restart, before it is refined."""

    #: The number of its target in the problem.
    target: int
    signal: Array
    origin: Origin
    #: Its amplitude residual, by which the restarts of one batch are compared.
    residual: float = 0.0


class Estimates(NamedTuple):
    """Refined signals as rows, and their fields, on their way to being scored."""

    signals: Array
    fields: Array
    #: The degrees of freedom of each, unless they are its nonzero entries.
    dof: Array | None = None
    #: The relative error of each for noise of size 1, if the refinement has measured that.
    sensitivity: Array | None = None
    #: The nats that name each support, unless it was chosen entry by entry.
    support_nats: Array | None = None

    def of(self, rows: Array) -> "Estimates":
        """Return some of the estimates."""
        return Estimates._make(None if part is None else part[rows] for part in self)


class Ambiguity(NamedTuple):
    """The distance of another signal that fits as well, and the columns in which they differ.

    The distance is 0 if there is none. There are no columns if the two differ only in signs.
    """

    columns: tuple[int, ...] = ()
    distance: float = 0.0
    #: Whether that is because the support falls into parts that share no row.
    in_parts: bool = False


class Candidate(NamedTuple):
    """One scored estimate of one target."""

    coef: Array
    #: The constant that it adds to ``X @ coef``.
    offset: complex = 0.0
    score: Score = Score()
    prior: Prior = SPARSE
    origin: Origin = Origin()
    #: The entries judged to be nonzero, where those are not simply the nonzero ones.
    support: Array | None = None
    #: How many columns it could have used, if that is not all of them.
    n_active: int | None = None
    #: What floating selection has found, or None if that has not run.
    ambiguity: Ambiguity | None = None
    #: What a published method ranks it by, from the lowest up. That method stops at -inf.
    published_loss: float = 0.0
    #: The nats that it saves together with the other targets of its shared support, if it has any.
    joint_gain: float | None = None
    #: What a published method has ranked the columns by, if it selects them so.
    scores: Array | None = None

    @property
    def start(self) -> StartId:
        return self.origin.start

    @property
    def selected(self) -> Array:
        """The mask of the entries that are judged to be nonzero."""
        return self.coef != 0 if self.support is None else self.support

    @property
    def size(self) -> int:
        """The number of those entries."""
        return int(np.count_nonzero(self.coef if self.support is None else self.support))

    @property
    def is_dense(self) -> bool:
        """Whether most of the entries that it could have used are nonzero."""
        return self.prior.selects_region or 2 * self.size > (self.n_active or len(self.coef))

    @property
    def effective_prior(self) -> Prior:
        """Its prior, or the dense one for a fit that could select entries and has kept most."""
        return DENSE if self.prior.selects_entries and self.is_dense else self.prior

    def with_signal(self, design: Design, signal: Array) -> "Candidate":
        """Return the candidate with the coefficients and the offset of a signal of the design."""
        coef = design.to_coef(signal[None])[0]
        offset = design.to_offsets(signal[None]).item()
        return self._replace(coef=coef, offset=offset)

    def with_start(self, start: StartId) -> "Candidate":
        """Return the candidate as if it had come from this start."""
        return self._replace(origin=self.origin._replace(start=start))

    def found_by(self, iterate: Iterate) -> "Candidate":
        """Return the candidate as this restart found it. Stepwise selection keeps its credit."""
        if self.origin.is_stepwise:
            return self._replace(origin=iterate.origin._replace(is_stepwise=True))
        return self._replace(origin=iterate.origin)

    @classmethod
    def zero(cls, design: Design) -> "Candidate":
        """Return the candidate of a target for which nothing has been found."""
        return cls(coef=np.zeros(design.matrix.shape[1], design.signal_dtype))


#: The candidates of one target, with the best first.
Ranking = list[Candidate]


class RankFinding(NamedTuple):
    """What the search on the ranks of one target has found."""

    #: Its field has a mean square of about 1.
    candidate: Candidate
    #: Whether its support describes the ranks better than no column at all.
    is_significant: bool


def signals_of(design: Design, candidates: list[Candidate]) -> Array:
    """Return the candidates as signals of the design, one in each row."""
    coef = np.array([candidate.coef for candidate in candidates])
    offsets = np.array([candidate.offset for candidate in candidates])
    return design.from_coef(coef, offsets)


def design_of(design: Design, candidates: list[Candidate]) -> Design:
    """Return the form of the design that these candidates need: with an offset, or without."""
    return design.with_offset if any(candidate.offset for candidate in candidates) else design


def field_of(design: Design, candidate: Candidate) -> Array:
    """Return a candidate's field on the rows of a design, as one row."""
    design = design_of(design, [candidate])
    return design.forward(signals_of(design, [candidate]))


def has_faint_entries(design: Design, candidate: Candidate) -> bool:
    """Whether a candidate has twice as many entries near 0 as a normal signal has."""
    power = abs2(signals_of(design, [candidate])[0, design.active])
    return bool(np.mean(power < _FAINT * power.mean()) > 2 * _FAINT_SHARE[design.entry_dof])


def from_same_start(candidate: Candidate, ranking: Ranking) -> dict[Prior, Candidate]:
    """Return the candidate and its refits under other priors, by their prior."""
    return {fit.prior: fit for fit in [*ranking, candidate] if fit.start == candidate.start}
