"""Which columns can y not choose between? The fits that come close to the best one tell."""

import numpy as np

from .._design.design import Design
from .._problem import FAR, Ambiguity
from .._score import CHANCE_NATS
from .._utils import Array, abs2, blocks, phase, row_energy
from .beam import Beam

_NAMED = 0.1  # of the largest squared change: a column that changes less is not named


def find_ambiguity(design: Design, best: Beam, others: list[Beam]) -> Ambiguity:
    """Compare the best fit with those of the others that are within chance of it."""
    beams = [best.take(slice(1))]
    for beam in others:
        close = beam.losses < best.losses[0] + CHANCE_NATS
        if best.supports[0].max() < design.n_features:  # the offset is no rival to X's columns
            close &= beam.supports.max(axis=1) < design.n_features
        beams.append(beam.take(close))
    index = np.unique(np.concatenate([beam.supports.ravel() for beam in beams]))
    values = np.vstack([_on_columns(beam, index) for beam in beams])
    values, index = values[:, index < design.n_features], index[index < design.n_features]
    if len(index) == 0:
        return Ambiguity()
    # Columns count by their size and by their spread, so that a large mean hides no other column.
    parts = blocks(len(index), design.max_length)
    spreads = np.concatenate([design.columns(index[part]).std(axis=1) for part in parts])
    both = squared_changes(values), squared_changes(values * spreads)
    changes = max(both, key=lambda one: one.sum(axis=1).max())
    distances = np.sqrt(changes.sum(axis=1))
    if distances.max() <= FAR:
        return Ambiguity()
    far = changes[(distances > FAR) & ((values != 0) != (values[0] != 0)).any(axis=1)]
    named = (far > _NAMED * far.max(axis=1, keepdims=True, initial=0)).any(axis=0)
    return Ambiguity(tuple(index[named].tolist()), float(distances.max()))


def _on_columns(beam: Beam, index: Array) -> Array:
    """Return the values of each fit, as a row with a place for each of these sorted columns."""
    values = np.zeros((len(beam.values), len(index)), beam.values.dtype)
    np.put_along_axis(values, np.searchsorted(index, beam.supports), beam.values, axis=1)
    return values


def squared_changes(values: Array) -> Array:
    """Return how each row's entries differ from the first's, at the best phase, over its energy."""
    turn = phase(values.conj() @ values[0])
    turned = values * np.where(turn == 0, 1, turn)[:, None]
    return abs2(turned - values[0]) / (row_energy(values[:1]) + 1e-100)
