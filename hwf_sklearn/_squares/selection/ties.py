"""The fits that y cannot tell from the best one, and how far they are from it."""

from typing import NamedTuple

import numpy as np

from ..._data.design.design import Design
from ..._data.design.distances import FAR
from ..._data.design.setup import Setup
from ..._stepwise.beam import Beam
from ..._stepwise.columns import PADDING
from ..._utils import Array, abs2, phase, row_energy
from ..criterion import CHANCE_NATS
from ..records.candidate import Ambiguity

# A column is named if it has at least this share of the largest squared change.
_NAMED = 0.1


class Ties(NamedTuple):
    """Some columns of X, and values on them of the shape (fits, targets, columns), best first."""

    columns: Array
    values: Array


def ties_of(design: Design, best: Beam, others: list[Beam]) -> Ties:
    """Return the best fit, and those of the others that are within chance of it."""
    beams = [best.take(slice(1))]
    n = design.n_features
    for beam in others:
        close = beam.losses < best.losses[0] + CHANCE_NATS
        if best.members[0].max() < n:  # The offset replaces no column of X.
            close &= beam.members.max(axis=1) < n
        beams.append(beam.take(close))
    index = np.unique(np.concatenate([beam.members.ravel() for beam in beams]))
    values = np.concatenate([_on_columns(beam, index) for beam in beams])
    of_x = (index != PADDING) & (index < n)
    return Ties(columns=index[of_x], values=values[:, :, of_x])


def _on_columns(beam: Beam, index: Array) -> Array:
    """Return the values of each fit, with a place for each of these sorted columns."""
    values = np.zeros((*beam.values.shape[:2], len(index)), beam.values.dtype)
    np.put_along_axis(values, np.searchsorted(index, beam.members)[:, None], beam.values, axis=2)
    return values


def ambiguity_of(setup: Setup, ties: Ties, target: int) -> Ambiguity:
    """Return how far one target's tied fits are from its best, and in which columns."""
    if len(ties.columns) == 0 or len(ties.values) == 1:
        return Ambiguity()
    index, values = setup.distances.comparable(ties.columns, ties.values[:, target])
    changes = squared_changes(values)
    distances = np.sqrt(changes.sum(axis=1))
    if not distances.max() > FAR:
        return Ambiguity()
    far = changes[(distances > FAR) & ((values != 0) != (values[0] != 0)).any(axis=1)]
    named = (far > _NAMED * far.max(axis=1, keepdims=True, initial=0)).any(axis=0)
    return Ambiguity(columns=tuple(index[named].tolist()), distance=float(distances.max()))


def squared_changes(values: Array) -> Array:
    """Return how each row's entries differ from the first's, at the best phase, over its energy."""
    turn = phase(values.conj() @ values[0])
    turned = values * np.where(turn == 0, 1, turn)[:, None]
    return abs2(turned - values[0]) / (row_energy(values[:1]) + 1e-100)
