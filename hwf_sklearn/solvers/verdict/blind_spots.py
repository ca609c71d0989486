"""What X hides from y, so that even an exact fit says nothing of it."""

import numpy as np

from ..._arrays import row_energy
from ...sensing.design import Design


def unlit_error(design: Design) -> float:
    """Return the relative error to expect from dark entries that lie between lit ones.

    Those are taken to be like their neighbours. Entries outside an aperture are left out.
    """
    if design.matrix.dims is None or design.live.all():
        return 0.0
    lit = design.live.reshape(design.matrix.dims)
    inside = np.ones(lit.shape, bool)
    for axis in range(lit.ndim):
        for step in (1, -1):
            turn = (slice(None),) * axis + (slice(None, None, step),)
            inside &= np.logical_or.accumulate(lit[turn], axis=axis)[turn]
    holes = np.count_nonzero(inside & ~lit)
    return (holes / (holes + np.count_nonzero(lit))) ** 0.5


def shift_factor(design: Design) -> complex | None:
    """Return what a shift multiplies a pair of entries by, if y stays the same; else None.

    It is 1 for plain Fourier magnitudes. Behind one mask it is not, and every shift of the signal
    then has a scrambled twin that y cannot tell from it.
    """
    triples = np.flatnonzero(design.live[:-2] & design.live[1:-1] & design.live[2:])
    if len(triples) == 0 or design.field_dof == 1:
        return None
    factors = []
    for start in triples[:: len(triples) // 3 + 1]:
        first, second, third = (design.quickest.columns(np.array([start + i])) for i in range(3))
        before, after = first.conj() * second, second.conj() * third
        factor = np.vdot(before, after) / np.sqrt(row_energy(before) * row_energy(after))[0]
        if not abs(factor) > 0.999:
            return None
        factors.append(complex(factor))
    return max(factors, key=lambda factor: abs(factor - 1))
