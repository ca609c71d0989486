"""SparsePhaseMax (Hand and Voroninski, 2016): a linear programme, for real data."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from ..._arrays import Array, amplitude_of, largest
from ..._watch import checkpoint
from ..core.noise import amplitude_residual
from ..core.problem import Problem
from .base import Attempt, PublishedMethod, SizedMethod, top_eigenvector

#: Of X. The solver holds it as a sparse matrix, twice, and its time grows about as the square.
MOST_ENTRIES = 2**21


def solve_programme(rows: Array, amplitude: Array, anchor: Array, alpha: float) -> Array:
    """Maximise ``anchor @ x - alpha * norm(x, 1)`` subject to ``abs(rows @ x) <= amplitude``.

    The signal is split into its positive and negative parts. Where the programme is unbounded,
    which a small alpha allows, the answer is 0.
    """
    limits = LinearConstraint(np.hstack([rows, -rows]), -amplitude, amplitude)
    parts = milp(np.r_[alpha - anchor, alpha + anchor], constraints=limits, bounds=Bounds(0)).x
    return np.zeros(len(anchor)) if parts is None else np.subtract(*parts.reshape(2, -1))


@dataclass
class AnchoredProgramme(SizedMethod):
    """Go as far along the sparse spectral vector as the amplitudes allow."""

    #: None is this share of the size that the anchor's entries have if they are all alike.
    alpha: float | None
    share = 0.5

    def attempt_size(self, problem: Problem, y: Array, restarts: range, size: int) -> Attempt:
        design = self.design
        checkpoint()
        anchor = top_eigenvector(design, largest(design.energy(y), size)[0], lambda _: y[0])
        alpha = self.share / size**0.5 if self.alpha is None else self.alpha
        rows = design.columns(np.arange(design.shape[1])).T
        signal = solve_programme(rows, amplitude_of(y[0]), anchor, alpha).astype(design.dtype)
        return Attempt(signal, amplitude_residual(y, design.forward(signal[None])) ** 2)

    def support(self, y: Array, signals: Array) -> Array:
        return PublishedMethod.support(self, y, signals)  # the size binds only the anchor
