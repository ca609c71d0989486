"""The records that pass between the stages of a fit.

A method receives a ``Problem``. Its solver gives an ``Iterate`` for each restart, and refinement
turns that into a ``Candidate`` with a ``Score``. All of them are in normalised units, in which y
has mean 1.
"""

from typing import NamedTuple

import numpy as np

from .._design.design import Design
from .._design.distances import FAR
from .._utils import Array, abs2

#: The ``start_id`` of a candidate that began at ``X.first_guess(y)``.
FIRST_GUESS = ("first_guess_starts", 0)
#: The name of stepwise selection in ``solver_``.
STEPWISE = "stepwise"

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
    """Refined signals as rows, and their fields, on their way to being scored."""

    signals: Array
    fields: Array
    #: The degrees of freedom of each, unless they are its nonzero entries.
    dof: Array | None = None
    #: The relative error of each for noise of size 1, where a denoiser decides that.
    sensitivity: Array | None = None
    #: The nats that name each support, unless it was chosen entry by entry.
    choice: Array | None = None


class Score(NamedTuple):
    """How well one fit describes y. It says nothing of other fits."""

    #: The nats by which it shortens the description length of y, net of describing itself.
    mdl_gain: float = -np.inf
    #: The same under the learnt noise, up to a constant, if it is sparse and explains y.
    learnt_gain: float = -np.inf
    #: The mean squared amplitude error to expect on new rows, by generalised cross-validation.
    risk: float = np.inf
    #: The same in the loss that suits the learnt noise, if it explains y.
    learnt_risk: float = np.inf
    #: The variance of the amplitudes around the fit.
    noise: float = np.inf
    #: The variance of the amplitudes around their own mean.
    contrast: float = 1.0
    #: The number of its real unknowns, and the residual degrees of freedom.
    dof: float = 1.0
    free: float = 1.0
    #: The nats that it pays for rows which it takes for outliers or saturated. It is 0 for none.
    excuse_nats: float = 0.0
    #: Whether it explains y but for a few rows, which it fits far worse than the others.
    has_gross_misfits: bool = False
    #: Its relative error for noise of size 1, where a denoiser decides that.
    sensitivity: float | None = None
    #: The dark level that goes with it.
    dark: float = 0.0
    #: The share of ``noise`` that is not plainly detector noise or shot noise.
    unexplained: float = 1.0
    #: The share of the signal's energy that it lacks, if all that is unexplained is signal.
    missing: float = np.inf
    #: The relative error that this and the noise would leave behind a random X.
    rough_error: float = np.inf
    #: Whether it describes y better than the best of many restarts would by chance.
    explains: bool = False
    #: Whether its residual is at rounding level, with no row left out as an outlier.
    exact: bool = False

    @property
    def plausible(self) -> bool:
        """Whether it could be the signal, as far as its own residual tells."""
        return self.explains and self.rough_error < FAR

    def holds(self, is_label: bool) -> bool:
        """Whether it shows that y follows its law. For a y of two values, it must be exact."""
        return self.exact if is_label else self.plausible

    @property
    def leaves_rows(self) -> bool:
        """Whether it excuses some rows, or fails on a few."""
        return self.excuse_nats > 0 or self.has_gross_misfits

    @property
    def leaves_noise(self) -> bool:
        """Whether most of its residual is plainly noise, and the rest is small."""
        return self.unexplained < 0.5 and self.missing < (FAR / 2) ** 2


class Ambiguity(NamedTuple):
    """The distance of another signal that fits as well, and the columns in which they differ.

    The distance is 0 if there is none. There are no columns if the two differ only in signs.
    """

    columns: tuple[int, ...] = ()
    distance: float = 0.0
    #: Whether that is because the support falls into parts that share no row.
    in_parts: bool = False


class Candidate(NamedTuple):
    """One estimate of one target, and where it came from."""

    coef: Array
    score: Score = Score()
    #: The loss of its solver at each step.
    losses: Array = np.zeros(1)
    prior: str = "sparse"
    #: The kind and the rank of its start. Only different starts can confirm each other.
    start_id: tuple[str, int] = ("", 0)
    #: The entries judged to be nonzero, where those are not simply the nonzero ones.
    support: Array | None = None
    #: How many columns it could have used, if that is not all of them.
    n_active: int | None = None
    #: Whether it is dense within a compact support that it has estimated.
    compact: bool = False
    #: The constant that it adds to ``X @ coef``.
    offset: complex = 0.0
    #: The solver that found it, as ``solver_`` reports it.
    solver: str = "none"
    #: What floating selection has found, or None if that has not run.
    ambiguity: Ambiguity | None = None
    #: What ranks it, from the lowest up, if its score does not. A published method stops at -inf.
    criterion: float = 0.0
    #: The nats that it saves together with the other targets of its shared support, if it has any.
    joint_gain: float | None = None

    @property
    def selected(self) -> Array:
        """Mask the entries that are judged to be nonzero."""
        return self.coef != 0 if self.support is None else self.support

    @property
    def size(self) -> int:
        """The number of those entries."""
        return int(np.count_nonzero(self.coef if self.support is None else self.support))

    @property
    def is_dense(self) -> bool:
        """Whether most of the entries that it could have used are nonzero."""
        return self.compact or 2 * self.size > (self.n_active or len(self.coef))

    @property
    def assumption(self) -> str:
        """Its prior, or "dense" for a fit under the sparse prior that has kept most entries."""
        return "dense" if self.prior == "sparse" and self.is_dense else self.prior

    def with_signal(self, design: Design, signal: Array) -> "Candidate":
        """Return the candidate with the coefficients and the offset of a signal of the design."""
        coef, offset = design.to_coef(signal[None])[0], design.to_offsets(signal[None]).item()
        return self._replace(coef=coef, offset=offset)

    def found_by(self, iterate: Iterate) -> "Candidate":
        """Return the candidate as this restart found it. Stepwise selection keeps its credit."""
        solver = STEPWISE if self.solver == STEPWISE else iterate.solver
        return self._replace(losses=iterate.losses, start_id=iterate.start_id, solver=solver)

    @classmethod
    def zero(cls, design: Design) -> "Candidate":
        return cls(np.zeros(design.matrix.shape[1], design.signal_dtype))


#: The candidates of one target, with the best first.
Ranking = list[Candidate]


class LinkFit(NamedTuple):
    """What the search on the ranks of one target has found, refitted under a link if it may be."""

    #: Its coefficients belong to the measurement model under a link.
    candidate: Candidate
    #: Whether its support describes y better than no column at all.
    significant: bool
    #: The length of its description of y, in nats.
    nats: float = np.inf
    #: Whether the named law could hold on its columns, and whether it could once they are more.
    may_be_square: bool = False
    may_lack_columns: bool = False
    #: Whether it is preferred to the best candidate under the named law.
    preferred: bool = False
    #: Whether it is a fit to a sample of the rows, and so only a start for one to all.
    of_sample: bool = False


def signals_of(design: Design, candidates: list[Candidate]) -> Array:
    """Return the candidates as signals of the design, one in each row."""
    coef, offsets = zip(
        *((candidate.coef, candidate.offset) for candidate in candidates), strict=True
    )
    return design.from_coef(np.array(coef), np.array(offsets))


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


def from_same_start(candidate: Candidate, ranking: Ranking) -> dict[str, Candidate]:
    """Return the candidate and its refits under other priors, by the name of the prior."""
    return {one.prior: one for one in [*ranking, candidate] if one.start_id == candidate.start_id}
