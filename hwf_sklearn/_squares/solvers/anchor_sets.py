"""Starts of several anchors at once, found by beam search.

With very few measurements no single entry says enough to start message passing, but the dozen
largest together do. A partial signal is scored by its likelihood when the unexplained rest of
the field is Gaussian noise, and the best partial signals are extended one entry at a time.
"""

from dataclasses import dataclass

import numpy as np

from ..._data.design.design import Design
from ..._utils import Array, abs2, amplitude_of, blocks, gaussian, phase
from ..records.origin import StartKind
from ..records.problem import Problem
from .amp import output_channel
from .base import Starts
from .starts import Anchors

# A set has up to this many anchors.
_SET_SIZE = 11
# Each set is extended in this many ways.
_CHILDREN = 10
# The beam holds up to this many sets, and so many for each column.
_MOST_SETS = 1500
_SETS_PER_COLUMN = 6
# It narrows as A grows, so that a product takes at most this many multiplications.
_SET_WORK = 2**28


@dataclass(frozen=True)
class AnchorSets:
    """Grow sets from every second anchor, so that two batches share the work."""

    anchors: Anchors
    half: int

    def __call__(self, design: Design, problem: Problem, restarts: range) -> Starts:
        scores = self.anchors.scores(design, problem)
        signals = []
        for target, target_scores in enumerate(scores):
            roots = np.roll(np.argsort(-target_scores), -self.half)[::2]
            signals.append(_beam_search(design, problem, target, roots, len(restarts)))
        starts = Starts.of(problem, restarts, np.vstack(signals), StartKind(name="set of anchors"))
        return starts._replace(scores=scores.repeat(len(restarts), axis=0), sized=True)


def _log_likelihood(amplitude: Array, fields: Array, variance: float) -> Array:
    """Return the log-likelihood of the amplitudes around each field, less a constant."""
    if fields.dtype.kind == "c":
        power = abs2(fields)
        root = np.sqrt(power * (2 * amplitude / variance) ** 2 + 2.25)
        return (root - 0.5 * np.log(root + 0.5) - power / variance).sum(axis=-1)  # log I0
    b = abs(fields) * (amplitude / variance)
    return (b - np.log(1 + np.tanh(b)) - fields * fields * (0.5 / variance)).sum(axis=-1)


def _sizes(design: Design) -> list[float]:
    """Return the largest moduli of a typical signal that this many rows can just find."""
    first = 0.42 * min(120 * design.entry_dof / design.shape[0], 1) ** (1 / 3)
    return [first * 0.89**rank for rank in range(min(_SET_SIZE, design.shape[1] // 4 + 1))]


def _beam_search(design: Design, problem: Problem, target: int, roots: Array, count: int) -> Array:
    """Return ``count`` partial signals whose largest entry is in ``roots``, likeliest first."""
    m, n = design.shape
    amplitude = amplitude_of(problem.clipped_y[target])
    sizes = _sizes(design)
    width = max(min(_MOST_SETS, _SETS_PER_COLUMN * n, _SET_WORK // (m * n)), 1)
    children = min(_CHILDREN, n - len(sizes) + 1)
    labels = gaussian(np.random.default_rng(0), (n,), float)  # their sum identifies a support
    index = roots[:width, None]
    values = np.full(index.shape, sizes[0], design.signal_dtype)
    fields = values * design.columns(index[:, 0])
    variance = 1 - sizes[0] ** 2
    for size in sizes[1:]:
        residual, unsure = output_channel(amplitude, fields, variance)
        gradient = design.adjoint(residual)
        rows = np.arange(len(index))[:, None]
        bend = design.energy(abs2(residual) + (unsure / variance - 1) / variance)
        gain = (gradient if design.positive else abs(gradient)) + (size / 2) * bend
        gain[rows, index] = -np.inf
        added = np.argpartition(gain, n - children, axis=1)[:, n - children :]
        steps = size * phase(
            abs(gradient[rows, added]) if design.positive else gradient[rows, added]
        )
        scores = np.empty(added.shape)
        for part in blocks(len(index), m * children, 2**17):
            grown = fields[part, None] + steps[part, :, None] * design.columns(added[part])
            scores[part] = _log_likelihood(amplitude, grown, variance - size**2)
        order = np.argsort(-scores, axis=None)
        supports = (labels[index].sum(axis=1, keepdims=True) + labels[added]).round(9).ravel()
        distinct = np.sort(np.unique(supports[order], return_index=True)[1])
        parent, child = np.divmod(order[distinct[:width]], children)
        index = np.column_stack([index[parent], added[parent, child]])
        values = np.column_stack([values[parent], steps[parent, child]])
        fields = fields[parent] + values[:, -1:] * design.columns(index[:, -1])
        variance -= size**2
    signals = np.zeros((count, n), design.signal_dtype)
    best = np.arange(count) % len(index)
    np.put_along_axis(signals, index[best], values[best], axis=1)
    return signals
