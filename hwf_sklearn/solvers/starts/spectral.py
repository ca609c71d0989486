"""Starts from the top eigenvector of ``A^H diag(w) A``, where w grows with y."""

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ..._arrays import Array, abs2, gaussian, row_dot, row_energy
from ..._watch import OutOfTime, in_time
from ...sensing.design import Design
from ..core.problem import Problem
from ..core.search import Starts
from .anchors import bounded_weights

#: The weighting of each restart in turn. A small offset is nearer the optimum for Gaussian rows;
#: a large one is steadier, and its eigenvector is found in fewer steps.
OFFSETS = (0.5, 0.03, 0.15)
_MOST_STEPS, _SETTLED = 40, 0.01


def top_eigenvector(design: Design, y: Array, offset: float) -> Array:
    """Return the eigenvector for the one row of ``y``, roughly, by Lanczos iteration."""
    weights = bounded_weights(y, offset)
    vector = gaussian(np.random.default_rng(0), (1, design.shape[1]), design.signal_dtype)
    vector *= design.live / np.sqrt(row_energy(vector * design.live))
    basis, diagonal, beside, previous = [], [], [0.0], 0 * vector
    for _ in in_time(range(min(_MOST_STEPS, design.shape[1] * design.entry_dof))):
        basis.append(vector)
        fields = design.forward(vector)
        fields *= weights
        image = design.adjoint(fields)
        diagonal.append(float(row_dot(vector, image)[0]))
        image -= diagonal[-1] * vector + beside[-1] * previous
        beside.append(float(np.sqrt(row_energy(image)[0])))
        values, mixtures = eigh_tridiagonal(diagonal, beside[1:-1], check_finite=False)
        if not beside[-1] * abs(mixtures[-1, -1]) > _SETTLED * abs(values[-1]):
            break
        previous, vector = vector, image / beside[-1]
    if not basis:
        raise OutOfTime
    eigenvector = 0 * vector[0]
    for share, member in zip(mixtures[:, -1].tolist(), basis, strict=True):
        eigenvector += share * member[0]
    return eigenvector


def spectral_starts(design: Design, problem: Problem, targets: Array, restarts: range) -> Starts:
    """Return eigenvectors in which the entries that do not stand out are shrunk."""
    signals = np.array(
        [
            top_eigenvector(design, problem.search_y[target, None], OFFSETS[rank])
            for target in targets
            for rank in restarts
        ]
    )
    power = abs2(signals)
    signals *= power / (power + 4 * power.mean(axis=1, keepdims=True) + 1e-30)
    if design.positive:
        signals = np.maximum(signals * np.sign((signals**3).sum(axis=1, keepdims=True)), 0)
    signals /= np.sqrt(row_energy(signals))[:, None] + 1e-30
    return Starts.of(problem, targets, restarts, signals)
