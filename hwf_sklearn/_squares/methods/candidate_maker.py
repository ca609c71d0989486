"""Turn iterates into candidates: refine, score, and try an offset and floating selection."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._data.design.conditioning import uncentre
from ..._data.design.design import Design
from ..._data.design.setup import Setup
from ..._utils import Array, blocks, row_energy
from ..comparison import merit
from ..criterion import rescored
from ..law.detector import Measurements
from ..records.candidate import Candidate, Iterate
from ..records.prior import Prior
from ..records.problem import Problem
from ..refine.newton import Refinement
from ..refine.offset import where_offset_shows, with_offsets
from ..refine.sparse import initial_support
from ..selection.refit import reselected_where_needed
from .base import most_fields

# An iterate with this share of its energy in its real part is also refined as a real signal.
_NEARLY_REAL = 0.9
# The deviation, in radians, of the phases that lead it away from the real signals.
_PHASE_PERTURBATION = 0.1


@dataclass(frozen=True)
class CandidateMaker:
    """Turns the iterates of any solver into candidates under one prior."""

    setup: Setup
    #: The form of A in which ``refinement`` works.
    design: Design
    prior: Prior
    refinement: Refinement
    #: How many restarts of one batch are refined when it ends.
    n_refined: int
    #: Whether the refinement can fit an offset, and X may need one.
    tries_offset: bool

    def make(
        self, problem: Problem, design: Design, iterates: list[Iterate], *, solved: bool = True
    ) -> list[Candidate]:
        """Return a candidate for each iterate, which is a signal of ``design``.

        ``solved`` says that the iterates come from a solver, rather than from a guess.
        """
        candidates: list[Candidate] = []
        for part in blocks(len(iterates), width=1, entries=most_fields(self.design)):
            candidates += self._make_block(problem, design, iterates[part], solved)
        return candidates

    def _make_block(
        self, problem: Problem, design: Design, iterates: list[Iterate], solved: bool
    ) -> list[Candidate]:
        """Return the candidates of as many iterates as there is room for at once."""
        measurements = problem.measurements[[iterate.target for iterate in iterates]]
        starts = np.array([iterate.signal for iterate in iterates])
        signals = self._in_design_of_refinement(design, measurements, starts)
        # Refinement works in place, so these stay the latest estimates.
        latest = [iterate._replace(signal=signals[row]) for row, iterate in enumerate(iterates)]
        problem.unfinished.append(partial(self.unrefined, self.design, latest))
        if self.setup.symmetries.is_conjugate_invariant:
            candidates = self._as_real_and_complex(measurements, signals, iterates)
        else:
            fits = self.refinement(self.design, measurements, signals)
            candidates = rescored(self.design, measurements, fits, self._blanks(iterates))
        if design.n_features < len(design.column_gain):  # The solver has found an offset.
            candidates = with_offsets(self.setup, self.refinement, measurements, candidates, starts)
        rows = list(range(len(iterates)))
        if solved:
            rows = self._leading(problem, iterates, candidates)
        if rows:
            leaders = [candidates[row] for row in rows]
            guesses = None if solved else starts
            improved = self._with_offset_and_selection(measurements[rows], leaders, guesses)
            for row, candidate in zip(rows, improved, strict=True):
                candidates[row] = candidate
        return candidates

    def unrefined(self, design: Design, iterates: list[Iterate]) -> list[tuple[int, Candidate]]:
        """Return the target and the unscored candidate of each iterate."""
        found = []
        for iterate, blank in zip(iterates, self._blanks(iterates), strict=True):
            signal = iterate.signal[None]
            if self.prior.selects_entries:
                signal = signal * initial_support(design, signal)
            signal = np.maximum(signal, 0) if design.positive else signal
            found.append((iterate.target, blank.with_signal(design, signal[0])))
        return found

    def _blanks(self, iterates: list[Iterate]) -> list[Candidate]:
        """Return candidates that say where each iterate came from, and nothing else yet."""
        n_active = self.setup.design.n_active
        blank = Candidate(coef=np.empty(0), prior=self.prior, n_active=n_active)
        return [blank.found_by(iterate) for iterate in iterates]

    def _in_design_of_refinement(
        self, design: Design, measurements: Measurements, starts: Array
    ) -> Array:
        """Return signals of ``design`` as a new array of those of ``self.design``."""
        if design.means is not None:  # The tests of the refinement need centred columns too.
            fits = self.refinement(design, measurements, starts.astype(design.signal_dtype))
            return uncentre(fits.signals, design, self.design)
        if design is self.design:
            return starts.astype(design.signal_dtype)
        return self.design.from_coef(design.to_coef(starts))

    def _as_real_and_complex(
        self, measurements: Measurements, signals: Array, iterates: list[Iterate]
    ) -> list[Candidate]:
        """Return the candidates of complex signals behind a real X.

        There, a real signal stays real, and a complex one never quite becomes so. One that is
        nearly real is therefore refined both ways.
        """
        real = (signals * np.exp(-0.5j * np.angle((signals**2).sum(axis=1)))[:, None]).real
        nearly = row_energy(real) > _NEARLY_REAL * row_energy(signals)
        turns = _PHASE_PERTURBATION * np.random.default_rng(0).standard_normal(signals.shape[1])
        turned = signals * np.exp(1j * turns).astype(signals.dtype)
        design = self.design
        signals[nearly] = real[nearly]
        fits = self.refinement(design, measurements, signals)
        found = rescored(design, measurements, fits, self._blanks(iterates))
        rows = [row for row in np.flatnonzero(nearly).tolist() if not found[row].score.is_exact]
        if rows:
            fits = self.refinement(design, measurements[rows], turned[rows])
            others = rescored(design, measurements[rows], fits, [found[row] for row in rows])
            for row, other in zip(rows, others, strict=True):
                # The phase of each entry costs a nat.
                if other.score.criteria.gain - other.size > found[row].score.criteria.gain:
                    found[row] = other
        return found

    def _leading(
        self, problem: Problem, iterates: list[Iterate], candidates: list[Candidate]
    ) -> list[int]:
        """Return the place of each target's best candidate, if it beats those known already."""
        leading: dict[int, int] = {}
        for row in sorted(range(len(candidates)), key=lambda row: merit(candidates[row])):
            target = iterates[row].target
            known = [fit for fit in problem.rankings[target] if fit.prior == self.prior]
            if not known or merit(candidates[row]) > merit(known[0]):
                leading[target] = row
        return sorted(leading.values())

    def _with_offset_and_selection(
        self, measurements: Measurements, candidates: list[Candidate], guesses: Array | None
    ) -> list[Candidate]:
        """Return the candidates, refitted where they need an offset or floating selection."""
        if self.tries_offset:
            candidates = where_offset_shows(
                self.setup, self.refinement, measurements, candidates, guesses
            )
        if not self.prior.selects_entries:
            return candidates
        return reselected_where_needed(self.setup, measurements, candidates, guesses is None)
