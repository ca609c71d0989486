"""SparseAltMinPhase (Netrapalli et al., 2015), as published."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, amplitude_of, blocks, largest, phase, real_view
from ...sensing.design import Design
from ..core.problem import Problem
from .base import Attempt, SizedMethod, top_eigenvector


def amplitude_ranking(design: Design, amplitude: Array) -> Array:
    """Return ``amplitude @ |A|``, a few columns at a time."""
    m, n = design.shape
    columns = (abs(design.columns(np.arange(part.start, part.stop))) for part in blocks(n, m))
    return np.concatenate([block @ amplitude for block in columns])


@dataclass
class AlternatingMinimisation(SizedMethod):
    """Alternate between phases and least squares, on a support that is never revised."""

    def attempt_size(self, problem: Problem, y: Array, restarts: range, size: int) -> Attempt:
        design, amplitude = self.design, amplitude_of(y[0])
        support = largest(amplitude_ranking(design, amplitude)[None], size)[0]
        parts: Callable[[Array], Array] = real_view if design.real else np.asarray
        inverse = np.linalg.pinv(parts(design.columns(np.flatnonzero(support))))

        def update(signals: Array, fields: Array, _: int) -> Array:
            moved = np.zeros_like(signals)
            moved[:, support] = parts(amplitude * phase(fields)) @ inverse
            return moved

        start = top_eigenvector(design, support, lambda _: y[0])
        signals, losses = self.descend(y, start[None], update)
        return Attempt(signals[0], losses[0])
