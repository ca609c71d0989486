"""Restart the targets of a fixed support from random signs.

A group, or a support that other targets have chosen, can be right while a target's values on it
are in a local minimum.
"""

import numpy as np

from .._design.distances import FAR
from .._utils import Array, blocks, gaussian, phase, row_energy
from .beam import Beam
from .columns import WeightedColumns

_RESTARTS = 16
# Each takes so many reflections, and then so many projections.
_REFLECTIONS = 60
_PROJECTIONS = 15


def restarted_fields(columns: WeightedColumns, beam: Beam, amplitudes: Array) -> Array:
    """Return each target's closest field on the best support, and the closest that is distant."""
    chosen = columns[beam.members[:1]]
    basis = (columns.whitening(columns.inner(chosen, chosen)).conj() @ chosen)[0]
    rng = np.random.default_rng(0)
    dtype = columns.design.signal_dtype
    turns = phase(gaussian(rng, (_RESTARTS, 1, len(basis)), dtype))

    def project(fields: Array) -> Array:
        flat = fields.reshape(-1, fields.shape[-1])
        return (columns.inner(basis, flat).T @ basis).reshape(fields.shape)

    ends = []
    for part in blocks(beam.values.shape[1], _RESTARTS * chosen.shape[2]):
        amplitude, current = amplitudes[part], beam.fields[0, part]
        values = abs(beam.values[0, part])
        fields = (turns * np.where(values.any(axis=1, keepdims=True), values, 1)) @ chosen[0]
        for _ in range(_REFLECTIONS):
            measured = amplitude * phase(fields)
            fields += 0.5 * (project(2 * measured - fields) - measured)
        for _ in range(_PROJECTIONS):
            fields = project(amplitude * phase(fields))
        misfits = row_energy(abs(fields) - amplitude)
        energy = row_energy(current)
        overlaps = abs((fields * current.conj()).sum(axis=2))
        near = row_energy(fields) + energy - 2 * overlaps < FAR**2 * energy
        rows = np.array([misfits.argmin(axis=0), np.where(near, np.inf, misfits).argmin(axis=0)])
        ends.append(fields[rows, np.arange(len(current))])
    return np.concatenate(ends, axis=1)
