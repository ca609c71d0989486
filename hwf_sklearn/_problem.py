"""The records that pass between the stages of a fit.

A method receives a ``Problem``. Its solver gives an ``Iterate`` for each restart, and refinement
turns that into a ``Candidate`` with a ``Score``. All of them are in normalised units, in which y
has mean 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, SupportsIndex

import numpy as np

from ._design.design import Design
from ._detector import Measurements
from ._loss import without_spikes
from ._utils import Array, abs2, lazy

#: The relative distance beyond which two estimates count as different signals.
FAR = 0.25
#: The ``start_id`` of a candidate that began at ``X.first_guess(y)``.
FIRST_GUESS = ("first_guess_starts", 0)
#: The name of stepwise selection in ``solver_``.
STEPWISE = "stepwise"

# Solvers see no intensity above this multiple of the mean.
_BRIGHTEST = 20.0
# This share of normal entries, real and complex, has less than a tenth of the mean power.
_FAINT, _FAINT_SHARE = 0.1, {1: 0.248, 2: 0.095}


class Iterate(NamedTuple):
    """The estimate of one restart, before it is refined."""

    #: The number of its target in the problem.
    target: int
    signal: Array
    #: Its amplitude residual, by which the restarts of one batch are compared.
    residual: float
    losses: Array
    start_id: tuple[str, int]
    solver: str


class Estimates(NamedTuple):
    """Finished signals as rows, and their fields."""

    signals: Array
    fields: Array
    #: How many real numbers each has fitted, where that is not told by its nonzero entries.
    dof: Array | None = None
    #: The relative error of each for noise of size 1, where a prior decides that.
    sensitivity: Array | None = None


class Score(NamedTuple):
    """What one fit is worth, by which answers are ranked. It says nothing of other answers."""

    #: The nats that it saves in describing y, net of the price of describing itself.
    mdl_gain: float = -np.inf
    #: For a sparse fit that explains y, the same under its learnt noise, but for a constant.
    learnt_gain: float = -np.inf
    #: The mean squared amplitude error to expect on new rows.
    risk: float = np.inf
    #: For a fit that explains y, the same in the loss that suits its noise.
    learnt_risk: float = np.inf
    #: The variance of the amplitudes around the fit, and around their own mean.
    noise: float = np.inf
    contrast: float = 1.0
    #: The rows that the fit leaves free.
    free: float = 1.0
    #: Its relative error for noise of size 1, where a denoiser decides that.
    sensitivity: float | None = None
    dark: float = 0.0
    #: The share of ``noise`` that is not plainly the detector's or that of counting photons.
    unexplained: float = 1.0
    #: The share of the signal's energy that it lacks, if all that is unexplained is signal.
    missing: float = np.inf
    #: The relative error that this and the noise would then leave behind a random X.
    rough_error: float = np.inf
    #: Whether it describes y better than a long search would by chance.
    explains: bool = False
    #: Whether it leaves no more of y than rounding does.
    exact: bool = False

    @property
    def plausible(self) -> bool:
        """Whether it could be the signal, as far as its own residual tells."""
        return self.explains and self.rough_error < FAR

    @property
    def leaves_noise(self) -> bool:
        """Whether most of its residual is plainly noise, and the rest is small."""
        return self.unexplained < 0.5 and self.missing < (FAR / 2) ** 2


class Ambiguity(NamedTuple):
    """How far away a signal is that fits as well, if any is, and the columns in which they differ.

    There are no such columns if they differ only in signs.
    """

    columns: tuple[int, ...] = ()
    distance: float = 0.0


class Candidate(NamedTuple):
    """One target's coefficients, in units where y has mean 1."""

    coef: Array
    score: Score = Score()
    losses: Array = np.zeros(1)
    prior: str = "sparse"
    #: Names its start. Only answers from different starts can confirm each other.
    start_id: tuple[str, int] = ("", 0)
    #: The entries judged to be nonzero, where those are not simply the nonzero ones.
    support: Array | None = None
    #: How many entries it could have used, if that is not all: those that X lights.
    n_active: int | None = None
    #: Whether it has chosen an outline, within which it is dense.
    compact: bool = False
    #: The constant that it adds to ``X @ coef``.
    offset: complex = 0.0
    #: The search that found it, as ``solver_`` reports it.
    solver: str = "none"
    #: What floating selection has found, if the answer has been through it.
    ambiguity: Ambiguity | None = None
    #: A published method keeps the restart where this is lowest, and stops at minus infinity.
    criterion: float = 0.0

    @property
    def size(self) -> int:
        """How many entries it has."""
        return int(np.count_nonzero(self.coef if self.support is None else self.support))

    @property
    def is_dense(self) -> bool:
        """Whether it uses most of its room, as it may well after a search for few entries."""
        return self.compact or 2 * self.size > (self.n_active or len(self.coef))

    @property
    def assumption(self) -> str:
        """Its prior; but "dense" for a search for few entries that has kept most."""
        return "dense" if self.prior == "sparse" and self.is_dense else self.prior

    def with_signal(self, design: Design, signal: Array) -> "Candidate":
        """Return the answer with the coefficients and the offset of a signal of the design."""
        coef, offset = design.to_coef(signal[None])[0], design.to_offsets(signal[None]).item()
        return self._replace(coef=coef, offset=offset)

    def found_by(self, iterate: Iterate) -> "Candidate":
        """Return the candidate as the result of this restart. Stepwise selection keeps its credit."""
        solver = STEPWISE if self.solver == STEPWISE else iterate.solver
        return self._replace(losses=iterate.losses, start_id=iterate.start_id, solver=solver)

    @classmethod
    def zero(cls, design: Design) -> "Candidate":
        return cls(np.zeros(design.matrix.shape[1], design.signal_dtype))


#: The answers that one target has so far, the best first.
Ranking = list[Candidate]


def signals_of(design: Design, candidates: list[Candidate]) -> Array:
    """Return the answers as signals of the design, one a row."""
    coef, offsets = zip(
        *((candidate.coef, candidate.offset) for candidate in candidates), strict=True
    )
    return design.from_coef(np.array(coef), np.array(offsets))


def design_of(design: Design, candidates: list[Candidate]) -> Design:
    """Return the form of the design in which signals give the fields of these answers."""
    return design.with_offset if any(candidate.offset for candidate in candidates) else design


def has_faint_entries(design: Design, candidate: Candidate) -> bool:
    """Whether it has twice as many entries near 0 as a signal of normal ones has."""
    power = abs2(signals_of(design, [candidate])[0, design.active])
    return bool(np.mean(power < _FAINT * power.mean()) > 2 * _FAINT_SHARE[design.entry_dof])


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

    def __post_init__(self) -> None:
        #: The method adds its candidates here, one by one, so that an interruption loses none.
        self.found: list[list[Candidate]] = [[] for _ in self.rankings]
        #: Functions that return the unrefined estimates of an interrupted method, by target.
        self.unfinished: list[Callable[[], list[tuple[int, Candidate]]]] = []

    def __len__(self) -> int:
        return len(self.rankings)

    def __getitem__(self, targets: list[int]) -> "Problem":
        """Return the problem of some of the targets, without their ``coef_init``."""
        rankings, caches = [self.rankings[t] for t in targets], [self.caches[t] for t in targets]
        return Problem(self.measurements[targets], rankings, caches, self.seed)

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
        return np.minimum(without_spikes(y) if self.measurements.outliers else y, _BRIGHTEST)

    def rng(self, restart: int) -> np.random.Generator:
        """Return the random numbers of a restart, which no other restart disturbs."""
        return np.random.default_rng([self.seed.__index__(), restart])


def most_entries(design: Design) -> int:
    """Return the largest support that the measurements can pin down."""
    m, n = min(design.shape[0], design.matrix.independent_rows), design.shape[1]
    return min(max(m // (2 * design.entry_dof), 1), n) if n * design.entry_dof > 0.7 * m else n


def from_same_start(candidate: Candidate, ranking: Ranking) -> dict[str, Candidate]:
    """Return the answer and its refits, by their prior."""
    return {one.prior: one for one in [*ranking, candidate] if one.start_id == candidate.start_id}


class SupportSize(NamedTuple):
    """What ``n_nonzero_coefs`` asks for: at most, or exactly, this many columns."""

    size: int
    exact: bool = False
