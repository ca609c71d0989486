"""Restart the targets of a fixed support from random signs.

A group, or a support that other targets have chosen, can be right while a target's values on it
are in a local minimum.
"""

import numpy as np

from ..._data.design.distances import FAR
from ..._stepwise.beam import Beam
from ..._stepwise.columns import WeightedColumns
from ..._utils import Array, blocks, gaussian, phase, row_energy

_RESTARTS = 16
# Each takes so many reflections, and then so many projections.
_REFLECTIONS = 60
_PROJECTIONS = 15


def after_reflections(
    columns: WeightedColumns, chosen: Array, values: Array, amplitudes: Array
) -> Array:
    """Return the fields at which restarts from these values on the ``chosen`` columns end."""
    basis = columns.whitening(columns.inner(chosen, chosen)[None])[0].conj() @ chosen

    def project(fields: Array) -> Array:
        flat = fields.reshape(-1, fields.shape[-1])
        return (columns.inner(basis, flat).T @ basis).reshape(fields.shape)

    fields = values @ chosen
    for _ in range(_REFLECTIONS):
        measured = amplitudes * phase(fields)
        fields += 0.5 * (project(2 * measured - fields) - measured)
    for _ in range(_PROJECTIONS):
        fields = project(amplitudes * phase(fields))
    return fields


def restarted_fields(columns: WeightedColumns, beam: Beam, amplitudes: Array) -> Array:
    """Return each target's closest field on the best support, and the closest that is distant."""
    chosen = columns[beam.members[0]]
    rng = np.random.default_rng(0)
    turns = phase(gaussian(rng, (_RESTARTS, 1, len(chosen)), columns.design.signal_dtype))
    ends = []
    for part in blocks(beam.values.shape[1], _RESTARTS * chosen.shape[1]):
        amplitude, current = amplitudes[part], beam.fields[0, part]
        sizes = abs(beam.values[0, part])
        values = turns * np.where(sizes.any(axis=1, keepdims=True), sizes, 1)
        fields = after_reflections(columns, chosen, values, amplitude)
        misfits = row_energy(abs(fields) - amplitude)
        energy = row_energy(current)
        overlaps = abs((fields * current.conj()).sum(axis=2))
        near = row_energy(fields) + energy - 2 * overlaps < FAR**2 * energy
        rows = np.array([misfits.argmin(axis=0), np.where(near, np.inf, misfits).argmin(axis=0)])
        ends.append(fields[rows, np.arange(len(current))])
    return np.concatenate(ends, axis=1)
