"""Starts of several anchors at once, found by beam search.

With very few measurements no single entry says enough to start message passing, but the dozen
largest together do. A partial signal is scored by its likelihood when the unexplained rest of
the field is Gaussian noise, and the best partial signals are extended one entry at a time.
"""

import numpy as np

from .._arrays import Array, abs2, amplitude_of, blocks, gaussian, phase
from ..sensing.design import Design
from .messages import observe
from .problem import Problem
from .starts import Starts, blank_starts

_DEPTH, _CHILDREN, _WIDTH = 11, 10, 1500
_WORK = 2**28  # the beam narrows as A grows
_MOST_ROWS, _MOST_ENTRIES = 300, 2**21


def _log_likelihood(amplitude: Array, fields: Array, variance: float) -> Array:
    """Sum over measurements, up to terms that are the same for every field."""
    if fields.dtype.kind == "c":
        power = abs2(fields)
        root = np.sqrt(power * (2 * amplitude / variance) ** 2 + 2.25)
        return (root - 0.5 * np.log(root + 0.5) - power / variance).sum(axis=-1)  # log I0
    b = abs(fields) * (amplitude / variance)
    return (b - np.log(1 + np.tanh(b)) - fields * fields * (0.5 / variance)).sum(axis=-1)


def _sizes(design: Design) -> Array:
    """The moduli of the largest entries of a typical signal that this many rows can just find."""
    first = 0.42 * min(120 * design.parts / design.shape[0], 1) ** (1 / 3)
    return first * 0.89 ** np.arange(_DEPTH)


def set_starts(problem: Problem, targets: Array, restarts: range, half: int) -> Starts:
    """Return starts grown from one ``half`` (0 or 1) of the anchors, grouped by target."""
    starts = blank_starts(problem, targets, restarts)
    for number, target in enumerate(targets):
        rows = slice(number * len(restarts), (number + 1) * len(restarts))
        roots = np.argsort(-problem.scores[target])[half::2]
        starts.scores[rows] = problem.scores[target]
        starts.signals[rows] = _beam_search(problem, starts.y[rows.start], roots, len(restarts))
    return starts


def sets_pay(design: Design) -> bool:
    """Whether there are few enough rows for the search to help, and room for two copies of A."""
    m, n = design.shape
    small = m <= _MOST_ROWS * design.parts and m * n <= _MOST_ENTRIES
    return small and design.matrix.stored and design.live.sum() > 4 * _DEPTH


def _beam_search(problem: Problem, y: Array, roots: Array, count: int) -> Array:
    """Return ``count`` partial signals whose largest entry is in ``roots``, likeliest first."""
    design = problem.design.single
    sizes, width = _sizes(design), min(_WIDTH, _WORK // (design.shape[0] * design.shape[1]))
    roots = roots[:width]
    (m, n), amplitude = design.shape, amplitude_of(y)
    columns = np.ascontiguousarray(design.columns(np.arange(n)))
    squares = abs2(columns)
    labels = gaussian(np.random.default_rng(0), (n,), float)  # their sum identifies a support
    index, values = roots[:, None], np.full((len(roots), 1), sizes[0], design.dtype)
    fields, variance = values * columns[roots], 1 - float(sizes[0]) ** 2
    for size in sizes[1:].tolist():
        added = np.empty((len(index), _CHILDREN), int)
        steps, scores = np.empty(added.shape, design.dtype), np.empty(added.shape)
        for part in blocks(len(index), max(n, m * _CHILDREN), 2**17):
            problem.checkpoint()
            residual, curvature = observe(amplitude, fields[part], variance)
            pull, rows = design.adjoint(residual), np.arange(len(residual))[:, None]
            gain = abs(pull) + (size / 2) * ((abs2(residual) - curvature) @ squares.T)
            gain[rows, index[part]] = -np.inf
            added[part] = np.argpartition(gain, n - _CHILDREN, axis=1)[:, n - _CHILDREN :]
            steps[part] = size * phase(pull[rows, added[part]])
            grown = fields[part, None] + steps[part, :, None] * columns[added[part]]
            scores[part] = _log_likelihood(amplitude, grown, variance - size**2)
        order = np.argsort(-scores, axis=None)
        supports = (labels[index].sum(axis=1, keepdims=True) + labels[added]).round(9).ravel()
        distinct = np.sort(np.unique(supports[order], return_index=True)[1])
        parent, child = np.divmod(order[distinct[:width]], _CHILDREN)
        index = np.column_stack([index[parent], added[parent, child]])
        values = np.column_stack([values[parent], steps[parent, child]])
        fields = fields[parent] + values[:, -1:] * columns[index[:, -1]]
        variance -= size**2
    signals, best = np.zeros((count, n), design.dtype), np.arange(count) % len(index)
    np.put_along_axis(signals, index[best], values[best], axis=1)
    return signals
